//! A ring's resonances in a transmission spectrum, from a saved trace or a laser's sweep.

use serde::{Deserialize, Serialize};

use super::dial::mean_spacing_ghz;
use super::dips::{Dip, Levels, usual_gap_ghz};
use super::{Spectrum, dip_fit};
use crate::units::{from_db, to_db};

/// A dip is fitted out to this many widths on either side.
const REACH: f64 = 8.0;
/// Wider dips cannot be told from an interferometer's fringes.
const LEAST_FINESSE: f64 = 2.3;
/// Broader dips belong to the source or to a filter.
const LEAST_Q: f64 = 500.0;
/// Real fringes keep their period only over a short stretch, so few dips are fitted at once.
const FITTED_TOGETHER: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Resonance {
    pub ghz: f64,
    /// The full width at half depth, in power.
    pub kappa_ghz: f64,
    /// Positive.
    pub depth_db: f64,
    /// The loaded Q.
    pub q: f64,
}

impl Resonance {
    /// The two values of η that give this depth: under-coupled and over-coupled.
    pub fn etas(&self) -> [f64; 2] {
        [-0.5, 0.5].map(|side| 0.5 + side * from_db(-self.depth_db / 2.0))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Resonances {
    /// In ascending frequency.
    pub resonances: Vec<Resonance>,
    /// The mean spacing, if there are several and they are evenly spaced.
    pub fsr_ghz: Option<f64>,
}

impl Resonances {
    /// Finds none in fringes, noise or a comb. A dip needs about three samples across its width,
    /// and fringes should be less than half as deep as the dips, in dB.
    pub fn find(spectrum: &Spectrum) -> Self {
        let samples = spectrum.frequency_ghz.iter().zip(&spectrum.power_mw);
        let lit = samples.filter(|(ghz, mw)| ghz.is_finite() && mw.is_normal() && **mw > 0.0);
        let mut lit: Vec<_> = lit.map(|(&ghz, &mw)| (ghz, to_db(mw))).collect();
        lit.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (ghz, db) = lit.into_iter().unzip();
        let Some((levels, dips)) = (Levels { ghz, db }).dips() else {
            return Self::default();
        };
        let gap_ghz = usual_gap_ghz(&dips.iter().map(|dip| dip.ghz).collect::<Vec<_>>());
        let span_ghz = levels.ghz[levels.ghz.len() - 1] - levels.ghz[0];
        let room_ghz = gap_ghz.unwrap_or(span_ghz / dips.len() as f64);
        let reach_ghz = |dip: &Dip| REACH * dip.width_ghz;
        let beside_ghz = |dip: &Dip| reach_ghz(dip).min(gap_ghz.unwrap_or(f64::MAX) * 0.6);
        let touch = |a: &Dip, b: &Dip| b.ghz - a.ghz < reach_ghz(a) + reach_ghz(b);
        let mut resonances = Vec::new();
        for row in dips.chunk_by(touch) {
            for group in row.chunks(row.len().div_ceil(row.len().div_ceil(FITTED_TOGETHER))) {
                let (first, last) = (&group[0], &group[group.len() - 1]);
                let range =
                    levels.between(first.ghz - beside_ghz(first), last.ghz + beside_ghz(last));
                let fitted = dip_fit::fit(&levels, range, group, gap_ghz);
                let found = group.iter().zip(&fitted).filter_map(confirmed);
                resonances.extend(found.filter(|one| one.kappa_ghz < room_ghz / LEAST_FINESSE));
            }
        }
        resonances.sort_by(|a, b| a.ghz.total_cmp(&b.ghz));
        let places: Vec<_> = resonances.iter().map(|resonance| resonance.ghz).collect();
        Self {
            fsr_ghz: usual_gap_ghz(&places).map(|gap_ghz| mean_spacing_ghz(&places, gap_ghz)),
            resonances,
        }
    }
}

/// A dip that the fit takes away, or turns into a piece of the baseline, was a fringe.
fn confirmed((seen, fitted): (&Dip, &Dip)) -> Option<Resonance> {
    let stays = fitted.depth_db > 0.2 * seen.depth_db
        && fitted.ghz > LEAST_Q * fitted.width_ghz
        && (fitted.ghz - seen.ghz).abs() < seen.width_ghz.max(fitted.width_ghz)
        && (0.1..10.0).contains(&(fitted.width_ghz / seen.width_ghz));
    stays.then(|| Resonance {
        ghz: fitted.ghz,
        kappa_ghz: fitted.width_ghz,
        // Noise hides a bottom that lies far below the lowest sample.
        depth_db: fitted.depth_db.min(2.0 * seen.depth_db),
        q: fitted.ghz / fitted.width_ghz,
    })
}

#[cfg(test)]
mod tests;
