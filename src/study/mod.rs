//! The paper's studies. Each is a function of its settings that fills in its findings.

mod banks;
mod colouring;
mod detuning;
mod device;
mod drives;
mod elements;
mod fabric;
mod findings;
mod headline;
mod ideal;
mod max_min;
mod measured;
mod names;
mod paper;
mod parking;
mod plane;
mod progress;
pub mod report;
mod ring;
mod schedule;
mod settings;
mod shared_rf;
mod statistics;
mod table;
mod tones;
mod trials;

pub use device::{Device, Given};
pub use findings::{FORMAT_VERSION, Findings};
pub use measured::Measured;
pub use names::Study;
pub use schedule::read_pairs;
pub use settings::Settings;
pub use table::Table;

use crate::failure::{Failure, Outcome};
use findings::Analysis;
use progress::Progress;
use settings::Knob;

/// How a study runs, and what bears on it.
struct Recipe {
    title: &'static str,
    run: fn(&mut Analysis) -> Outcome,
    knobs: &'static [Knob],
    /// The paper's channel count, if it has only one here.
    channels: Option<usize>,
}

impl Study {
    fn recipe(self) -> Recipe {
        use Knob::*;
        const TRAFFIC: &[Knob] = &[Ports, Load, Unavailability];
        const FABRIC: &[Knob] = &[Ports, Load, Unavailability, Threshold, RingLimits, Ring];
        const PARKED: &[Knob] = &[
            Ports,
            Load,
            Unavailability,
            Threshold,
            RingLimits,
            Ring,
            Fsr,
        ];
        let recipe = |title, run, knobs, channels| Recipe {
            title,
            run,
            knobs,
            channels,
        };
        match self {
            Self::Headline => recipe(
                "Headline figures",
                headline::study as fn(&mut Analysis) -> _,
                FABRIC,
                None,
            ),
            Self::Ideal => recipe("Ideal switching", ideal::study, TRAFFIC, Some(8)),
            Self::Tones => recipe("Tone sets", tones::study, TRAFFIC, Some(8)),
            Self::Schedule => recipe(
                "Scheduling with free channels",
                schedule::study,
                &[Ports, Load],
                Some(8),
            ),
            Self::Elements => recipe("Element counts", elements::study, &[Ports], Some(4)),
            Self::Banks => recipe("Converter banks", banks::study, TRAFFIC, Some(4)),
            Self::Ring => recipe("The ring", ring::study, FABRIC, Some(8)),
            Self::Fabric => recipe("The ring in the fabric", fabric::study, PARKED, Some(8)),
            Self::SharedRf => recipe(
                "Shared RF",
                shared_rf::study,
                &[Threshold, Starts, Ring],
                Some(8),
            ),
        }
    }

    pub fn title(self) -> &'static str {
        self.recipe().title
    }

    pub fn uses_rings(self) -> bool {
        self.recipe().knobs.contains(&Knob::Ring)
    }

    /// Refuses, before any work, settings under which this study has no meaning.
    pub fn check(self, settings: &Settings) -> Outcome {
        match self {
            Self::SharedRf => return shared_rf::check(settings),
            Self::Schedule if settings.requests.is_some() => return Ok(()),
            Self::Ideal | Self::Tones | Self::Schedule => {}
            Self::Elements => return settings.benes().map(drop),
            Self::Headline | Self::Banks | Self::Ring | Self::Fabric => {
                settings.benes().map(drop)?
            }
        }
        let own = settings.channels.unwrap_or(4);
        let fewest_channels = own.min(4).min(settings.ring_channels());
        let lightest = crate::traffic::Traffic {
            channels: fewest_channels,
            ..settings.traffic(4, 0.0)
        };
        if lightest.request_count() == 0 {
            let (load, ports) = (settings.load, settings.ports);
            return Err(Failure::bad_input(format!(
                "--load {load} gives no request on {ports} ports and {fewest_channels} channels"
            )));
        }
        Ok(())
    }
}

/// Runs `studies` in turn, each of which must have passed its check.
pub fn run(studies: &[Study], settings: &Settings) -> impl Iterator<Item = Outcome<Findings>> {
    let changed = settings.changed();
    let one = move |(place, &study): (usize, &Study)| {
        let label = match studies.len() {
            1 => study.to_string(),
            count => format!("[{}/{count}] {study}", place + 1),
        };
        let recipe = study.recipe();
        let mut analysis = Analysis::new(study, settings, Progress::new(label));
        (recipe.run)(&mut analysis)?;
        let (bearing, idle): (Vec<&Knob>, _) =
            changed.iter().partition(|knob| recipe.knobs.contains(knob));
        analysis.findings.comparable = bearing.is_empty()
            && settings
                .channels
                .is_none_or(|own| Some(own) == recipe.channels);
        for knob in idle.iter().filter(|_| studies.len() == 1) {
            analysis.warn(format!("This study does not depend on {}.", knob.options()));
        }
        analysis.finish()
    };
    studies.iter().enumerate().map(one)
}
