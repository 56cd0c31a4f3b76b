//! The heaters as a DAC sees them, by its channel numbers.

use super::Lab;
use crate::defect::Defect;
use crate::watchdog::raise;

/// What is left of a shorted heater: its leads.
const SHORT_OHM: f64 = 2.0;

impl Lab {
    fn heater_on(&self, channel: usize) -> Option<usize> {
        let channels = &self.layout.heater_channels;
        channels.iter().position(|&wired| wired == channel)
    }

    /// The load on a channel that is held at `volts`.
    pub fn load_ohm(&self, channel: usize, volts: f64) -> f64 {
        match self.heater_on(channel) {
            Some(heater) if self.has(Defect::ShortedHeater(heater)) => SHORT_OHM,
            Some(heater) if !self.has(Defect::OpenHeater(heater)) => {
                self.chip.heaters[heater].ohm(volts)
            }
            _ => f64::INFINITY,
        }
    }

    pub fn current_ma(&self, channel: usize, volts: f64) -> f64 {
        1e3 * volts / self.load_ohm(channel, volts)
    }

    /// The voltage that drives `current_ma` through a channel's load, up to `most_v`.
    pub fn volts_for(&self, channel: usize, current_ma: f64, most_v: f64) -> f64 {
        if current_ma == 0.0 {
            return 0.0;
        }
        let better = |volts, _| (current_ma / 1e3 * self.load_ohm(channel, volts)).min(most_v);
        (0..12).fold(0.0, better)
    }

    /// A commanded change of a channel's voltage.
    pub fn drive(&mut self, channel: usize, volts: f64) {
        let Some(heater) = self.heater_on(channel) else {
            return;
        };
        let (before_v, since_s) = self.heater_drive[heater];
        let before_mw = self.warmth.power_mw[heater];
        if volts != before_v {
            self.apply(heater, volts);
            let step_mw = self.warmth.power_mw[heater] - before_mw;
            (self.record).saw_step(step_mw, volts - before_v, self.now_s() - since_s);
        }
    }

    /// The channel falls to zero by itself.
    pub fn cut(&mut self, channel: usize) {
        if let Some(heater) = self.heater_on(channel)
            && self.heater_drive[heater].0 != 0.0
        {
            self.apply(heater, 0.0);
        }
    }

    fn apply(&mut self, heater: usize, volts: f64) {
        let now_s = self.now_s();
        let broken =
            self.has(Defect::OpenHeater(heater)) || self.has(Defect::ShortedHeater(heater));
        let power_mw = f64::from(!broken) * self.chip.heaters[heater].power_mw(volts);
        self.warmth.set(heater, power_mw, now_s);
        self.heater_drive[heater] = (volts, now_s);
        self.changes_at(now_s);
        let record = &mut self.record;
        raise(&mut record.heater_peak_mw[heater], power_mw);
        raise(&mut record.heater_peak_v, volts);
        raise(&mut record.total_peak_mw, self.warmth.power_mw.iter().sum());
    }
}
