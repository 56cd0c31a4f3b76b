//! The ring in the fabric: blocking and delivered power under each drive and switch model.

use synfab_model::metrics::{isolation_db, mean, median};
use synfab_model::ring::Drive;
use synfab_model::units::to_db;

use super::device::PAPER_DRIVE;
use super::drives;
use super::findings::Analysis;
use super::ideal::BLOCKING;
use super::parking;
use super::plane::{self, RingPlane};
use super::table::{Column, Format, Table, row};
use super::trials::{CLEAN_DB, Samples, Trial};
use crate::failure::Outcome;
use crate::router::Switches;

pub const SWITCH_MODELS: &str = "The paper's figures need per-channel switches, in which each \
    channel sets its own bar or cross state. A heated MZI sets one state for all channels, so only \
    the broadband figures describe such a chip.";

const THRESHOLDS_DB: std::ops::RangeInclusive<i8> = -12..=-2;
const MOST_CONVERSIONS: u8 = 8;

pub fn study(analysis: &mut Analysis) -> Outcome {
    let settings = analysis.settings;
    analysis.describe(plane::traffic(settings), "inner waveguide");
    analysis.note(settings.device.describe());
    analysis.note(SWITCH_MODELS);
    let driven = RingPlane::driven(settings)?;
    let mut planes = vec![
        RingPlane::rf_off(settings)?,
        driven.clone(),
        driven.bypassed(),
    ];
    let mut shown = vec![("", driven.clone())];
    if settings.device.modelled {
        let mut others = Vec::new();
        if driven.key != PAPER_DRIVE.0 {
            others.push(RingPlane::modelled(settings, PAPER_DRIVE, Drive::PAPER)?);
        }
        others.push(drives::three_tones(settings)?);
        shown.extend(others.iter().map(|plane| ("", plane.clone())));
        planes.extend(others);
        analysis.note(parking::note(settings));
    } else {
        analysis.note(drives::NO_MODEL);
    }
    for (switches, key, name) in [
        (Switches::PerChannel, "per_channel", "Per-channel"),
        (Switches::Broadband, "broadband", "Broadband"),
    ] {
        let mut planes = planes.clone();
        if settings.device.modelled {
            planes.push(drives::designed(analysis, switches)?);
            shown.extend(planes.last().cloned().map(|plane| (name, plane)));
        }
        let trials = planes.iter().map(|plane| plane.trial(settings, switches));
        let model = Model {
            key,
            name,
            trials: trials.collect(),
            planes,
        };
        model.against_threshold(analysis)?;
        model.against_conversion_limit(analysis)?;
    }
    drives::tabulate(analysis, &shown);
    analysis.note(format!(
        "A noisy connection is less than {CLEAN_DB} dB above its crosstalk; clean blocking admits \
         none. The gain is over RF off, seed by seed. Drives stay fixed along each sweep."
    ));
    Ok(())
}

/// One switch model, and a trial for each plane. The first is RF off and the second is driven.
struct Model {
    key: &'static str,
    name: &'static str,
    planes: Vec<RingPlane>,
    trials: Vec<Trial>,
}

impl Model {
    fn varied(&self, change: impl Fn(&mut crate::router::Case)) -> Vec<Trial> {
        let mut trials = self.trials.clone();
        trials.iter_mut().for_each(|trial| change(&mut trial.case));
        trials
    }

    /// The paper's figures have plain keys.
    fn result_key(&self, key: &str) -> String {
        match self.trials[0].case.switches {
            Switches::PerChannel => key.to_owned(),
            _ => format!("{}_{key}", self.key),
        }
    }

    fn against_threshold(&self, analysis: &mut Analysis) -> Outcome {
        let Self { key, name, .. } = self;
        let own_db = analysis.settings.threshold_db;
        let thresholds = analysis
            .settings
            .with_own_threshold(THRESHOLDS_DB.map(f64::from));
        let sweep = analysis.sweep(&format!("{key}_threshold"), &thresholds, |threshold_db| {
            self.varied(|case| case.threshold_db = threshold_db)
        })?;
        for (_, at_own) in sweep.0.iter().filter(|point| point.0 == own_db) {
            self.at_threshold(analysis, at_own)?;
        }
        let along = || Column::plain("threshold_db", "Threshold, dB");
        let table = sweep.blocking(
            &format!("{key}_blocking_by_threshold"),
            &format!("{name}: blocking against threshold, %"),
            along(),
        );
        analysis.show(table.lines(BLOCKING).svg(), table);
        let table = sweep.table(
            (
                &format!("{key}_power_by_threshold"),
                &format!("{name}: delivered power against threshold, %"),
            ),
            along(),
            Format::Percent,
            Samples::power_per_request,
        );
        analysis.show(
            table.lines("Delivered power for each request, %").svg(),
            table,
        );
        Ok(())
    }

    fn at_threshold(&self, analysis: &mut Analysis, routed: &[Samples]) -> Outcome {
        let Self { key, name, .. } = self;
        let (mut trials, mut routed) = (self.trials.clone(), routed.to_vec());
        if analysis.settings.device.modelled {
            let parked = parking::trials(analysis, &self.trials[1])?;
            routed.extend(analysis.evaluate(&format!("{key}_parking"), &parked)?);
            trials.extend(parked);
        }
        for trial in &mut trials {
            trial.case.min_signal_to_crosstalk_db = Some(CLEAN_DB);
        }
        let clean = analysis.evaluate(&format!("{key}_crosstalk_limit"), &trials)?;
        for samples in &routed {
            analysis.state(&self.result_key(&samples.key), samples.blocking());
        }
        let mut table = Table::new(
            *key,
            format!("{name} switches at {} dB", analysis.settings.threshold_db),
            [
                Column::plain("configuration", "Ring plane"),
                Column::percent("blocking", BLOCKING),
                Column::percent("clean_blocking", "Clean blocking, %"),
                Column::percent("gain", "Gain, points"),
                Column::percent("power_per_request", "Power, %"),
                Column::percent("noisy_share", "Noisy, %"),
            ],
            routed.iter().zip(&clean).map(|(s, clean)| {
                let gain = super::statistics::Estimate::of(s.gains_over(&routed[0]));
                let rest = [gain, s.power_per_request(), s.noisy_share()];
                row![s.name.as_str(), s.blocking(), clean.blocking(); rest]
            }),
        );
        table.leading = true;
        analysis.show(
            table
                .bars_of(&table.title, BLOCKING, 1..3)
                .reaching(100.0)
                .svg(),
            table,
        );
        analysis.tabulate(self.converted_paths(&routed));
        Ok(())
    }

    fn converted_paths(&self, routed: &[Samples]) -> Table {
        let converting = self.planes.iter().zip(routed);
        let converting = converting.filter(|(plane, samples)| {
            plane.key != RingPlane::BYPASS && samples.conversions().next().is_some()
        });
        Table::new(
            format!("{}_converted_paths", self.key),
            format!("{}: the converted connections", self.name),
            [
                Column::plain("configuration", "Ring plane"),
                Column::percent("share", "Of all, %"),
                Column::percent("mean_power", "Mean power, %"),
                Column::db("median_loss_db", "Median loss, dB"),
                Column::db("median_isolation_db", "Median isolation, dB"),
            ],
            converting.map(|(RingPlane { transfer, name, .. }, samples)| {
                let powers = || samples.conversions().map(|(n, m)| transfer[n][m]);
                row![
                    *name,
                    samples.share(|sample| sample.conversions.len()),
                    mean(powers()),
                    median(powers().map(|power| -to_db(power))),
                    median(
                        samples
                            .conversions()
                            .map(|(n, m)| isolation_db(transfer, n, m))
                    ),
                ]
            }),
        )
    }

    fn against_conversion_limit(&self, analysis: &mut Analysis) -> Outcome {
        let Self { key, name, .. } = self;
        let limits: Vec<_> = (1..=MOST_CONVERSIONS).map(f64::from).collect();
        let sweep = analysis.sweep(&format!("{key}_conversion_limit"), &limits, |limit| {
            self.varied(|case| case.max_conversions = Some(limit as usize))
        })?;
        if let Some((_, unlimited)) = sweep.0.last() {
            let driven = &unlimited[1];
            let key = format!("{}_{MOST_CONVERSIONS}_conversions", driven.key);
            analysis.state(&self.result_key(&key), driven.blocking());
        }
        let table = sweep.blocking(
            &format!("{key}_blocking_by_max_conversions"),
            &format!("{name}: blocking against n_sim, %"),
            Column::plain("max_conversions", "Conversions for each ring"),
        );
        analysis.show(table.lines(BLOCKING).svg(), table);
        Ok(())
    }
}
