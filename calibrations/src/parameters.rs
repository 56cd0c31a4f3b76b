//! What a profile may set: the calibrations' counts and thresholds, and values known by hand.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

/// A key and what is wrong with its value.
pub type Mistake = (String, String);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Parameters {
    /// Random heater settings in a round of `mzis`; by default seven for each port.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mzi_settings: Option<usize>,
    /// Those of `crosstalk` with the laser between the resonances, and then across them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub far_settings: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub near_settings: Option<usize>,
    /// How many of the nearest heaters are taken to warm each part.
    pub neighbours: usize,
    /// The most sweeps spent on a ring that shows no sidebands.
    pub search_sweeps: usize,
    /// Sweeps of each ring in a round of `rings`, and the most rounds.
    pub ring_sweeps: usize,
    pub ring_rounds: usize,
    /// The standard errors at which `rings` stops. That of κ is a share of it.
    pub kappa_error: f64,
    pub eta_error: f64,
    pub fsr_error_ghz: f64,
    pub rf_rounds: usize,
    /// The share of a tone by which it may be off.
    pub rf_tolerance: f64,
    /// How often the laser may be sent to one place, until it lands close enough.
    pub landings: usize,
    /// The error, in linewidths, to which a ring is held on the grid.
    pub hold_tolerance: f64,
    /// A larger leak, or a larger rms error of the fabric's amplitudes, gives a warning.
    pub warn_leak_db: f64,
    pub warn_residual: f64,
    /// With a larger rms error of its amplitudes, the fabric is surveyed and fitted once more.
    pub retry_residual: f64,
}

impl Default for Parameters {
    fn default() -> Self {
        Self {
            mzi_settings: None,
            far_settings: None,
            near_settings: None,
            neighbours: 28,
            search_sweeps: 80,
            ring_sweeps: 4,
            ring_rounds: 6,
            kappa_error: 0.012,
            eta_error: 0.005,
            fsr_error_ghz: 0.003,
            rf_rounds: 6,
            rf_tolerance: 0.01,
            landings: 8,
            hold_tolerance: 0.04,
            warn_leak_db: -15.0,
            warn_residual: 0.03,
            retry_residual: 0.012,
        }
    }
}

fn within(key: &str, value: Option<f64>, range: RangeInclusive<f64>) -> Result<(), Mistake> {
    match value {
        Some(value) if !range.contains(&value) => {
            let (least, most) = range.into_inner();
            Err((
                key.to_owned(),
                format!("{value} is not from {least} to {most}"),
            ))
        }
        _ => Ok(()),
    }
}

impl Parameters {
    pub fn check(&self) -> Result<(), Mistake> {
        let count = |count: Option<usize>| count.map(|it| it as f64);
        let all = [
            ("mzi_settings", count(self.mzi_settings), 16.0..=2000.0),
            ("far_settings", count(self.far_settings), 16.0..=500.0),
            ("near_settings", count(self.near_settings), 16.0..=500.0),
            ("neighbours", count(Some(self.neighbours)), 1.0..=40.0),
            (
                "search_sweeps",
                count(Some(self.search_sweeps)),
                8.0..=400.0,
            ),
            ("ring_sweeps", count(Some(self.ring_sweeps)), 4.0..=40.0),
            ("ring_rounds", count(Some(self.ring_rounds)), 1.0..=20.0),
            ("kappa_error", Some(self.kappa_error), 1e-4..=0.2),
            ("eta_error", Some(self.eta_error), 1e-4..=0.2),
            ("fsr_error_ghz", Some(self.fsr_error_ghz), 1e-5..=0.1),
            ("rf_rounds", count(Some(self.rf_rounds)), 1.0..=20.0),
            ("rf_tolerance", Some(self.rf_tolerance), 1e-3..=0.5),
            ("landings", count(Some(self.landings)), 1.0..=100.0),
            ("hold_tolerance", Some(self.hold_tolerance), 0.005..=0.5),
            ("warn_leak_db", Some(self.warn_leak_db), -60.0..=0.0),
            ("warn_residual", Some(self.warn_residual), 1e-3..=1.0),
            ("retry_residual", Some(self.retry_residual), 1e-3..=1.0),
        ];
        all.into_iter()
            .try_for_each(|(key, value, range)| within(key, value, range))
    }
}

/// The fits hold these values.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ByHand {
    /// The resistance that all heaters' currents share.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub return_ohm: Option<f64>,
    /// The time constant with which the whole chip warms.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub warming_time_s: Option<f64>,
    /// The standard deviation of the laser's landings.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub laser_scatter_ghz: Option<f64>,
    /// By their numbers, which count from 1.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub rings: BTreeMap<usize, RingByHand>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RingByHand {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kappa_ghz: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub eta: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fsr_ghz: Option<f64>,
}

impl ByHand {
    pub fn ring(&self, waveguide: usize) -> RingByHand {
        self.rings
            .get(&(waveguide + 1))
            .copied()
            .unwrap_or_default()
    }

    /// `waveguides` are those that have a ring.
    pub fn check(&self, waveguides: &[usize], nominal_fsr_ghz: f64) -> Result<(), Mistake> {
        within("return_ohm", self.return_ohm, 0.0..=100.0)?;
        within("warming_time_s", self.warming_time_s, 0.5..=300.0)?;
        within("laser_scatter_ghz", self.laser_scatter_ghz, 0.0..=2.0)?;
        for (number, ring) in &self.rings {
            if !waveguides.iter().any(|waveguide| waveguide + 1 == *number) {
                return Err(("rings".to_owned(), format!("the chip has no ring {number}")));
            }
            let key = |name| format!("rings.{number}.{name}");
            within(
                &key("kappa_ghz"),
                ring.kappa_ghz,
                0.01..=nominal_fsr_ghz / 2.0,
            )?;
            within(&key("eta"), ring.eta, 0.01..=1.0)?;
            within(
                &key("fsr_ghz"),
                ring.fsr_ghz,
                0.95 * nominal_fsr_ghz..=1.05 * nominal_fsr_ghz,
            )?;
        }
        Ok(())
    }
}
