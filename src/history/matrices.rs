//! How the measured lines of each ring changed between two measurements.

use serde::Serialize;
use synfab_model::metrics::mean;
use synfab_model::units::to_db;

use super::SIGNIFICANT;
use crate::measure::{Line, Measurement, RingMeasurement};
use crate::router::numbering;

/// A line that is weaker in both runs carries no connection, and is mostly noise.
pub const LEAST_LINE_DB: f64 = -20.0;

#[derive(Debug, Serialize)]
pub struct MatrixChange {
    #[serde(with = "numbering")]
    pub ring: usize,
    /// How many were compared, at the detunings that both runs have.
    pub lines: usize,
    pub rms_db: f64,
    /// How many changed beyond their errors; null unless both runs have repeats.
    pub significant: Option<usize>,
    pub largest: LineChange,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct LineChange {
    pub detuning_ghz: f64,
    pub input_channel: i32,
    pub output_channel: i32,
    pub change_db: f64,
    pub sigma_db: Option<f64>,
}

fn of_ring(before: &RingMeasurement, after: &RingMeasurement) -> Option<MatrixChange> {
    let mut changes = Vec::new();
    for old in &before.points {
        let same = |ghz: f64| (ghz - old.detuning_ghz).abs() < 1e-6;
        let Some(new) = after.points.iter().find(|it| same(it.detuning_ghz)) else {
            continue;
        };
        let place = |line: &Line| (line.input_channel, line.output_channel);
        let others = new.lines();
        changes.extend(old.lines().iter().filter_map(|was| {
            let is = others[others.binary_search_by_key(&place(was), place).ok()?];
            (to_db(was.power.max(is.power)) > LEAST_LINE_DB).then(|| LineChange {
                detuning_ghz: old.detuning_ghz,
                input_channel: was.input_channel,
                output_channel: was.output_channel,
                change_db: to_db(is.power) - to_db(was.power),
                sigma_db: was.sigma_db.zip(is.sigma_db).map(|(a, b)| a.hypot(b)),
            })
        }));
    }
    let size = |line: &LineChange| line.change_db.abs();
    let largest = *changes.iter().max_by(|a, b| size(a).total_cmp(&size(b)))?;
    // A few repeats fix one line's error poorly, so none counts as better known than the typical.
    let errors = || changes.iter().filter_map(|line| line.sigma_db);
    let typical_db = mean(errors().map(|db| db * db)).sqrt();
    let counts = |line: &&LineChange| {
        size(line) > SIGNIFICANT * line.sigma_db.unwrap_or(0.0).max(typical_db)
    };
    Some(MatrixChange {
        ring: before.waveguide,
        lines: changes.len(),
        rms_db: mean(changes.iter().map(|line| size(line).powi(2))).sqrt(),
        significant: errors()
            .next()
            .map(|_| changes.iter().filter(counts).count()),
        largest,
    })
}

/// For each ring that both have measured at a common detuning.
pub fn changes(before: &Measurement, after: &Measurement) -> Vec<MatrixChange> {
    let both = |old: &RingMeasurement| {
        of_ring(
            old,
            after
                .rings
                .iter()
                .find(|new| new.waveguide == old.waveguide)?,
        )
    };
    before.rings.iter().filter_map(both).collect()
}
