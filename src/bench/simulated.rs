//! The simulated bench that a profile describes.

use std::path::Path;

use synfab_sim::{self as sim, Defect, Design, Effects, EffectsFile, RingModel, SimBench};

use crate::failure::{Failure, Outcome};
use crate::profile::{Profile, built_in};
use crate::text;

const HEADING: &str = "Simulated bench";

#[derive(Clone, Debug, Default, PartialEq, clap::Args)]
pub struct SimOptions {
    /// `plain` is near perfect, `drawn` has the flaws of real benches, and a YAML file lists effects
    #[arg(long = "sim-chip", value_name = "plain|drawn|FILE", default_value = "plain", value_parser = effects, help_heading = HEADING)]
    pub chip: Effects,
    /// The equations that the simulated rings follow
    #[arg(long = "sim-ring", value_name = "MODEL", value_enum, ignore_case = true, default_value_t, help_heading = HEADING)]
    pub ring: SimRing,
    /// Inject random faults, this many in 10,000 messages
    #[arg(long = "sim-faults", value_name = "RATE", default_value_t = 0.0, value_parser = fault_rate, help_heading = HEADING)]
    pub faults: f64,
    /// Which random faults [default: the chip's seed]
    #[arg(long = "sim-fault-seed", value_name = "N", requires = "faults", help_heading = HEADING)]
    pub fault_seed: Option<u64>,
    #[arg(long = "sim-defect", value_name = "DEFECT", help = format!("Break something; may be repeated: {}", Defect::FORMS), help_heading = HEADING)]
    pub defects: Vec<Defect>,
    /// Start the instruments as some last user left them [default: by the chip's seed]
    #[arg(long = "sim-untidy", value_name = "N", help_heading = HEADING)]
    pub untidy: Option<Option<u64>>,
    /// The disk is full once the store has grown by this much
    #[arg(long = "sim-disk-kb", value_name = "N", help_heading = HEADING)]
    pub disk_kb: Option<u64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum SimRing {
    #[default]
    CoupledMode,
    RoundTrip,
}

fn fault_rate(text: &str) -> Result<f64, &'static str> {
    let rate = text.parse().ok().filter(|rate| (0.0..=1e4).contains(rate));
    rate.ok_or("give a number from 0 to 10000")
}

/// Reads the value of `--sim-chip`.
pub fn effects(source: &str) -> Result<Effects, String> {
    let read = |file: &Path| {
        let text = text::read(file)?;
        let stated: EffectsFile = text::parse_document(file, &text)?;
        (stated.effects())
            .map_err(|(place, cause)| text::document_error(file, &text, &place, cause))
    };
    match source.to_lowercase().as_str() {
        "plain" => Ok(Effects::plain()),
        "drawn" => Ok(Effects::drawn()),
        _ => read(Path::new(source)).map_err(|failure| failure.to_string()),
    }
}

impl SimOptions {
    /// Tells apart the chips of one seed.
    pub fn ring_name(&self) -> String {
        let ring = match self.ring {
            SimRing::CoupledMode => "coupled-mode",
            SimRing::RoundTrip => "round-trip",
        };
        (self.chip.label()).map_or_else(|| ring.to_owned(), |label| format!("{ring}-{label}"))
    }

    /// For chip `seed`, with a clock that starts at `start_s`.
    pub fn for_chip(&self, seed: u64, start_s: f64) -> sim::Options {
        sim::Options {
            seed,
            effects: self.chip.clone(),
            start_s,
            untidy: self.untidy.map(|given| given.unwrap_or(seed)),
            ring_model: match self.ring {
                SimRing::CoupledMode => RingModel::CoupledMode,
                SimRing::RoundTrip => RingModel::RoundTrip,
            },
            settles_at_once: false,
            defects: self.defects.clone(),
            fault_rate: self.faults,
            fault_seed: self.fault_seed.unwrap_or(seed),
        }
    }
}

/// As [`Profile::load`]. A built-in profile takes the nominal values and limits that suit the chip.
pub fn load_profile(source: &Path, options: &sim::Options) -> Outcome<(Profile, String)> {
    let (profile, text) = Profile::load(source)?;
    match source.to_str().and_then(built_in) == Some(&text) {
        true => suited(profile, text, options),
        false => Ok((profile, text)),
    }
}

/// A profile for the plain chip and its text, as the owner of this chip would write them.
pub fn suited(
    mut profile: Profile,
    text: String,
    options: &sim::Options,
) -> Outcome<(Profile, String)> {
    let Some(label) = options.effects.label() else {
        return Ok((profile, text));
    };
    let suited = design(&profile).suited_to(options);
    profile.chip = format!("{}-{label}", profile.chip);
    profile.grid.fsr_ghz = suited.fsr_ghz;
    profile.limits = suited.setup.limits;
    profile.routing.threshold_db = suited.threshold_db;
    let text = profile.to_yaml()?;
    Ok((Profile::parse(Path::new(&profile.name), &text)?, text))
}

/// A cold chip, wired as the profile says to twins of its instruments.
pub fn build(profile: &Profile, options: &sim::Options) -> Outcome<SimBench> {
    design(profile).build(options).map_err(Failure::bad_input)
}

fn design(profile: &Profile) -> Design {
    let rf = &profile.rf;
    Design {
        setup: profile.setup(),
        fsr_ghz: profile.grid.fsr_ghz,
        channels: profile.grid.channels,
        ring_loss_db: profile.ring_loss_db,
        group_awg_channels: rf.groups.iter().map(|group| group.awg_channel).collect(),
        probe_awg_channel: rf.probe.map(|probe| probe.awg_channel),
        test_tone_v: rf.test_tone_v,
        threshold_db: profile.routing.threshold_db,
    }
}

/// The profile as it applies to twins, which are not the units that it may name.
pub fn for_twins(profile: &Profile) -> Profile {
    let mut for_twins = profile.clone();
    for (_, instrument) in for_twins.instruments.iter_mut() {
        instrument.serial_number = None;
    }
    for_twins
}
