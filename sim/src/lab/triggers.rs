//! A laser's sweep as a logging meter sees it.

use super::{Lab, Landing, Moving};
use crate::chip::LIGHT_NM_GHZ;
use crate::defect::Defect;

/// What a laser's own measure of its wavelength scatters by from one sweep to the next.
const REPEATS_PM: f64 = 0.15;

#[derive(Default)]
pub struct Triggers {
    /// How many sweeps there have been.
    pub sweep: u64,
    pub ends_s: f64,
    /// Whether they go to the other modules of its mainframe, and not to its trigger output.
    inside: bool,
    /// At each, the power at the meters' ports.
    powers_mw: Vec<Vec<f64>>,
}

impl Lab {
    /// Sweeps through these logged wavelengths, and says when that ends. The light is that of the
    /// present moment. `extra_error` is the share by which the dial errs more than when it steps.
    pub fn sweep_laser(
        &mut self,
        axis_nm: &[f64],
        seconds: f64,
        extra_error: f64,
        inside: bool,
    ) -> f64 {
        let miss_pm = extra_error * self.chip.laser_error_pm + self.noise(REPEATS_PM);
        let at_trigger = |nm: &f64| {
            self.laser = Moving::still(Landing {
                dial_ghz: LIGHT_NM_GHZ / nm,
                miss_pm,
            });
            self.at_meter_mw()
        };
        let powers_mw = axis_nm.iter().map(at_trigger).collect();
        let (sweep, ends_s) = (self.triggers.sweep + 1, self.begin(seconds));
        self.triggers = Triggers {
            sweep,
            ends_s,
            inside,
            powers_mw,
        };
        self.changes_at(ends_s);
        ends_s
    }

    /// What a meter that was armed after `sweep` has been triggered to read.
    pub fn triggered_since(&self, sweep: u64, beside_laser: bool) -> &[Vec<f64>] {
        let Triggers {
            inside, powers_mw, ..
        } = &self.triggers;
        let cabled = self.layout.trigger_cable && !self.has(Defect::NoTriggerCable);
        let arrive = if *inside { beside_laser } else { cabled };
        match arrive && self.triggers.sweep > sweep && self.now_s() >= self.triggers.ends_s {
            true => powers_mw,
            false => &[],
        }
    }
}
