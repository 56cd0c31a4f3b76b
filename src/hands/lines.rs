//! The lines in an analyser's trace, read without any calibration.

use synfab_model::metrics::median;
use synfab_model::spectrum::Spectrum;
use synfab_model::units::{Gigahertz, to_db, wrap};

/// The lines that are read on each side of the laser's.
pub const REACH: i32 = 3;
/// A line counts once it stands this many times above the trace's noise.
const ABOVE_NOISE: f64 = 20.0;

/// What the analyser sweeps, with room for the error of its dial and for some bare floor.
pub fn window(laser_ghz: f64, spacing_ghz: f64) -> [Gigahertz; 2] {
    [-1.0, 1.0]
        .map(|side| Gigahertz(laser_ghz + side * (f64::from(REACH + 1) * spacing_ghz + 40.0)))
}

/// A line's area is steadier than its top, which depends on where the samples fall.
pub struct Lines {
    /// From `-REACH` to `REACH`; `None` under the noise.
    areas: Vec<Option<f64>>,
    /// The strongest line's top over its area.
    top_per_area: Option<f64>,
}

impl Lines {
    /// The analyser's dial must be right to half a spacing.
    pub fn read(trace: &Spectrum, laser_ghz: f64, spacing_ghz: f64) -> Self {
        let samples = || {
            trace
                .frequency_ghz
                .iter()
                .copied()
                .zip(trace.power_mw.iter().copied())
        };
        let strongest = samples().max_by(|a, b| a.1.total_cmp(&b.1));
        let carrier_ghz = laser_ghz
            + wrap(
                strongest.map_or(laser_ghz, |it| it.0) - laser_ghz,
                spacing_ghz,
            );
        let beyond =
            samples().filter(|it| (it.0 - carrier_ghz).abs() > f64::from(REACH + 1) * spacing_ghz);
        let noise_mw = median(beyond.map(|it| it.1).filter(|&mw| mw > 1e-15)).max(1e-9);
        let line = |step: i32| {
            let centre_ghz = carrier_ghz + f64::from(step) * spacing_ghz;
            let own = samples().filter(|it| (it.0 - centre_ghz).abs() < spacing_ghz / 2.0);
            let (top, area) = own.fold((0.0, 0.0), |(top, area), (_, mw)| (mw.max(top), area + mw));
            // The skirts of a strong neighbour are highest at the edge.
            let near = samples().filter(|it| (it.0 - centre_ghz).abs() < spacing_ghz / 4.0);
            (top > ABOVE_NOISE * noise_mw && near.map(|it| it.1).any(|mw| mw == top))
                .then_some((top, area))
        };
        let lines = Vec::from_iter((-REACH..=REACH).map(line));
        let strongest = lines.iter().flatten().max_by(|a, b| a.0.total_cmp(&b.0));
        Self {
            top_per_area: strongest.map(|(top, area)| top / area),
            areas: lines.iter().map(|line| line.map(|it| it.1)).collect(),
        }
    }

    /// For each trace: its lines together, and each by itself, in dBm.
    pub fn levels_dbm(all: &[Self]) -> Vec<(Option<f64>, Vec<Option<f64>>)> {
        let scale = median(all.iter().filter_map(|it| it.top_per_area));
        let dbm = |area: Option<f64>| area.map(|area| to_db(scale * area));
        let of = |it: &Self| {
            let total = it.areas.iter().flatten().copied().reduce(|a, b| a + b);
            (dbm(total), it.areas.iter().copied().map(dbm).collect())
        };
        all.iter().map(of).collect()
    }
}
