//! What an analyser makes of the lines that reach it.

use std::f64::consts::TAU;

use crate::chip::{LIGHT_NM_GHZ, lengthened, power_left};
use crate::defect::Defect;
use crate::effects::Effect;
use crate::lab::{Lab, Line};

/// 0.05 dB.
const RELATIVE_NOISE: f64 = 0.0115;
/// Where a defective analyser clips.
const SATURATED_DBM: f64 = -30.0;
/// The skirts' height at the middle of a line.
const SKIRT: f64 = 0.076;
const UNEVEN_PERIOD_NM: f64 = 4.7;
/// The dial's errors are stated for this resolution. A finer one has them smaller in proportion.
const GRATING_GHZ: f64 = 2.4;

pub struct Detector {
    /// The noise with no light.
    pub floor_dbm: f64,
    pub ceiling_dbm: f64,
    pub averages: usize,
}

/// The response at this many resolution widths from a line. It is 3 dB down at a half, 37 dB at
/// five and 54 dB at ten.
fn shape(widths: f64) -> f64 {
    let square = widths * widths;
    let core = if square < 9.0 {
        (-3.0 * square).exp()
    } else {
        0.0
    };
    (1.0 - SKIRT) * core + skirt(square)
}

fn skirt(square: f64) -> f64 {
    SKIRT / (1.0 + square / 4.0).powi(3)
}

/// The same for a line that is Gaussian at a `flatness` of 1, on skirts that are 10 dB lower.
fn flattened(widths: f64, flatness: f64) -> f64 {
    let square = widths * widths;
    let core = if square < 9.0 {
        (-(4.0 * square).powf(flatness)).exp2()
    } else {
        0.0
    };
    core + (1.0 - core) * skirt(square) / 10.0
}

/// For one sweep, the frequency at which a line seems to be, before the dial's fixed error.
fn dial(lab: &mut Lab, resolution_ghz: f64) -> impl Fn(f64) -> f64 + use<> {
    let jitter_pm = lab.scatter(Effect::AnalyserJitterPm);
    let uneven_pm = lab.chip.flaws.size(Effect::AnalyserUnevenPm);
    let phase_rad = lab.chip.flaws.uneven_phase_rad;
    move |frequency_ghz| {
        let angle = TAU * LIGHT_NM_GHZ / frequency_ghz / UNEVEN_PERIOD_NM + phase_rad;
        match (jitter_pm + uneven_pm * angle.sin()) * (resolution_ghz / GRATING_GHZ).min(1.0) {
            0.0 => frequency_ghz,
            error_pm => lengthened(frequency_ghz, error_pm),
        }
    }
}

impl Detector {
    /// The power at each point of `axis`, which noise may make negative. `place` gives where a
    /// frequency appears on that axis, and `resolution` is in the same unit.
    pub fn sweep_mw(
        &self,
        lab: &mut Lab,
        axis: &[f64],
        resolution: f64,
        place: impl Fn(f64) -> f64,
    ) -> Vec<f64> {
        let steadying = (self.averages as f64).sqrt();
        let floor_mw = power_left(-self.floor_dbm) / steadying;
        let ceiling_mw = power_left(match lab.has(Defect::SaturatedAnalyser) {
            true => -SATURATED_DBM,
            false => -self.ceiling_dbm,
        });
        let visible = |line: &Line| line.power_mw > 1e-3 * floor_mw;
        let centre_ghz = lab.layout.centre_ghz;
        let dial = dial(
            lab,
            resolution / (place(centre_ghz + 1.0) - place(centre_ghz)).abs(),
        );
        let flatness = lab.chip.flaws.values.get(&Effect::LineFlatness).copied();
        let shape = |widths| flatness.map_or_else(|| shape(widths), |it| flattened(widths, it));
        let lines: Vec<_> = (lab.at_analyser().into_iter().filter(visible))
            .map(|line| (place(dial(line.frequency_ghz)), line.power_mw))
            .collect();
        let sample = |&x: &f64| {
            let seen = |&(at, power_mw): &(f64, f64)| power_mw * shape((x - at) / resolution);
            let light_mw: f64 = lines.iter().map(seen).sum();
            let variance = (light_mw * RELATIVE_NOISE / steadying).powi(2) + floor_mw.powi(2);
            (light_mw + lab.noise(variance.sqrt())).min(ceiling_mw)
        };
        axis.iter().map(sample).collect()
    }
}

#[cfg(test)]
mod tests {
    use crate::chip::decibels;

    #[test]
    fn the_line_is_one_resolution_wide_and_has_skirts() {
        for (widths, level_db, within_db) in
            [(0.5, -3.01, 0.02), (5.0, -37.0, 0.5), (10.0, -54.0, 0.5)]
        {
            assert!((decibels(super::shape(widths)) - level_db).abs() < within_db);
        }
    }
}
