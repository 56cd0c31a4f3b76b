//! The extremes that the chip has been put through, whatever the software believes.

use serde::Serialize;

/// Steps and slews count commanded changes only, not an output that trips or loses power.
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
}

impl Watchdog {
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
