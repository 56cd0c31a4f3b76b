//! A laser that sweeps without end, as far as a client that wants it still can tell.

use crate::chip::LIGHT_NM_GHZ;
use crate::lab::Lab;

const SPAN_NM: f64 = 10.0;
const STEP_NM: f64 = 0.137;

/// Moves a sweep on between two commands, and gives the wavelength that it has reached.
pub fn step(nm: f64, lab: &mut Lab) -> f64 {
    let nm = 1545.0 + (nm + STEP_NM - 1545.0).rem_euclid(SPAN_NM);
    lab.park_laser(LIGHT_NM_GHZ / nm);
    nm
}
