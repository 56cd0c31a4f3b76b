//! The extremes that the chip has been put through, whatever the software believes.

use serde::Serialize;
use synfab_drivers::Setup;

use crate::referee::{Breach, Rule};

/// The extremes include what an untidy start left on. Steps and slews count commanded changes
/// only, not an output that trips or loses power.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Watchdog {
    /// The highest power of each heater: the MZIs, then the rings.
    pub heater_peak_mw: Vec<f64>,
    pub heater_peak_v: f64,
    pub total_peak_mw: f64,
    pub largest_step_mw: f64,
    pub largest_step_v: f64,
    /// A step over the simulated time since that heater's previous change.
    pub largest_slew_mw_per_s: f64,
    pub largest_slew_v_per_s: f64,
    /// The largest excursion at any AWG output.
    pub rf_peak_v: f64,
    pub laser_peak_mw: f64,
    pub rf_off: bool,
    pub laser_off: bool,
    pub heaters_off: bool,
    /// The first commands that broke the profile's limits.
    pub breaches: Vec<Breach>,
    /// An output that is past its limit now.
    pub past_limit: Option<String>,
}

impl Watchdog {
    /// The breaches, less the one that synfab cannot avoid: an XPOW that takes codes needs a
    /// channel at zero to prove its dialect on. If every heater was hot when it was `found`, one
    /// falls in a single step.
    pub fn unexcused_breaches(&self, found: &Self, setup: &Setup) -> Vec<String> {
        let mut instruments = setup.instruments.iter();
        let takes_codes =
            instruments.any(|(_, it)| it.options.get("dialect").is_some_and(|it| it == "codes"));
        let is_hot = |mw: &f64| *mw > setup.limits.heater_step_mw;
        let mut excuse = takes_codes && found.heater_peak_mw.iter().all(is_hot);
        let unexcused = |it: &&Breach| !(it.rule == Rule::StepDown && std::mem::take(&mut excuse));
        let breaches = self.breaches.iter().filter(unexcused);
        breaches.map(|it| it.what.clone()).collect()
    }

    pub(crate) fn saw_step(&mut self, step_mw: f64, step_v: f64, interval_s: f64) {
        raise(&mut self.largest_step_mw, step_mw.abs());
        raise(&mut self.largest_step_v, step_v.abs());
        raise(&mut self.largest_slew_mw_per_s, step_mw.abs() / interval_s);
        raise(&mut self.largest_slew_v_per_s, step_v.abs() / interval_s);
    }
}

pub fn raise(record: &mut f64, value: f64) {
    *record = record.max(value);
}
