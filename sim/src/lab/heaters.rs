//! The heaters as a DAC sees them, by its channel numbers.

use super::Lab;
use crate::defect::Defect;
use crate::effects::Effect;
use crate::watchdog::raise;

/// What is left of a shorted heater: its leads.
const SHORT_OHM: f64 = 2.0;
const HIGH_CURRENT_OHM: f64 = 300.0;

impl Lab {
    fn heater_on(&self, channel: usize) -> Option<usize> {
        let channels = &self.layout.heater_channels;
        let channel = self.dac.clone().nth(channel)?;
        channels.iter().position(|&wired| wired == channel)
    }

    /// Whether the heater on this channel has this kind of defect.
    pub fn channel_has(&self, channel: usize, defect: fn(usize) -> Defect) -> bool {
        (self.heater_on(channel)).is_some_and(|heater| self.has(defect(heater)))
    }

    /// What a DAC's converter makes of `volts` on this channel.
    pub fn sensed_v(&mut self, channel: usize, volts: f64) -> f64 {
        if self.channel_has(channel, Defect::MisreadHeater) {
            11.0
        } else if self.channel_has(channel, Defect::FlickeringHeater) {
            if self.noise(1.0) > 0.0 { 1.65 } else { 0.2 }
        } else {
            volts
        }
    }

    /// A heater's resistance with `volts` across it.
    fn heater_ohm(&self, heater: usize, volts: f64) -> f64 {
        match heater {
            _ if self.has(Defect::ShortedHeater(heater)) => SHORT_OHM,
            _ if self.has(Defect::OpenHeater(heater)) => f64::INFINITY,
            _ => self.chip.heaters[heater].ohm(volts),
        }
    }

    /// The voltage of the common return if `changed`, a heater and its voltage, were applied.
    fn return_v_with(&self, changed: (usize, f64)) -> f64 {
        let return_ohm = self.chip.flaws.return_ohm;
        if return_ohm == 0.0 {
            return 0.0;
        }
        // The resistances depend a little on the answer.
        let better = |return_v: f64, _| {
            let (mut amps, mut siemens) = (0.0, 1.0 / return_ohm);
            for heater in 0..self.layout.heater_channels.len() {
                if let Some((forced_ma, _)) = self.forced[heater].filter(|_| heater != changed.0) {
                    amps += forced_ma / 1e3;
                    continue;
                }
                let volts = if heater == changed.0 {
                    changed.1
                } else {
                    self.heater_drive[heater].0
                };
                let ohm = self.heater_ohm(heater, volts - return_v);
                amps += volts / ohm;
                siemens += 1.0 / ohm;
            }
            amps / siemens
        };
        (0..2).fold(self.return_v, better)
    }

    /// For a channel that is held at `volts`. One that is below the common return sinks current.
    pub fn current_ma(&self, channel: usize, volts: f64) -> f64 {
        self.heater_on(channel).map_or(0.0, |heater| {
            let across_v = volts - self.return_v_with((heater, volts));
            1e3 * across_v / self.heater_ohm(heater, across_v)
        })
    }

    /// The voltage that drives `current_ma` through a channel's load, up to `most_v`.
    pub fn volts_for(&self, channel: usize, current_ma: f64, most_v: f64) -> f64 {
        if current_ma == 0.0 {
            return 0.0;
        }
        let Some(heater) = self.heater_on(channel) else {
            return most_v;
        };
        let better = |volts: f64, _| {
            let return_v = self.return_v_with((heater, volts));
            (return_v + current_ma / 1e3 * self.heater_ohm(heater, volts - return_v)).min(most_v)
        };
        (0..12).fold(0.0, better)
    }

    /// Whether the heaters need modules of 100 mA, which their owner would know from the design.
    pub fn needs_high_current(&self) -> bool {
        let designed_ohm = self.chip.flaws.values.get(&Effect::HeaterOhm);
        designed_ohm.is_some_and(|&ohm| ohm < HIGH_CURRENT_OHM)
    }

    /// A commanded change of a channel's voltage.
    pub fn drive(&mut self, channel: usize, volts: f64) {
        self.drive_or_force(channel, volts, None);
    }

    /// The same for a source that then holds this current, which `volts` gives now.
    pub fn force(&mut self, channel: usize, volts: f64, current_ma: f64) {
        self.drive_or_force(channel, volts, Some(current_ma));
    }

    /// The voltage of a channel that holds a current, which moves with the common return.
    pub fn forced_v(&self, channel: usize) -> Option<f64> {
        let heater = self.heater_on(channel)?;
        self.forced[heater].map(|_| self.heater_drive[heater].0)
    }

    fn drive_or_force(&mut self, channel: usize, mut volts: f64, current_ma: Option<f64>) {
        let Some(heater) = self.heater_on(channel) else {
            return;
        };
        self.forced[heater] = current_ma.map(|ma| (ma, 0.0));
        if let Some(ma) = current_ma {
            let return_v = self.return_v_with((usize::MAX, 0.0));
            volts = if ma == 0.0 { return_v } else { volts };
            self.forced[heater] = Some((ma, volts - return_v));
        }
        let (before_v, since_s) = self.heater_drive[heater];
        let before_mw = self.warmth.power_mw[heater];
        if volts != before_v {
            let (past, interval_s) = (self.past_limit(), self.now_s() - since_s);
            self.apply(heater, volts);
            let after_mw = self.warmth.power_mw[heater];
            (self.record).saw_step(after_mw - before_mw, volts - before_v, interval_s);
            // A client that waits in real time leaves no trace of it on the simulated clock.
            let interval_s = if self.settles_at_once {
                f64::INFINITY
            } else {
                interval_s
            };
            let referee = self.referee.as_mut();
            if referee.is_some_and(|it| it.saw_heater(heater, [before_mw, after_mw], interval_s)) {
                self.report_rise("a heater", past);
            }
        }
    }

    /// The channel falls to zero by itself.
    pub fn cut(&mut self, channel: usize) {
        if let Some(heater) = self.heater_on(channel)
            && (self.forced[heater].take().is_some() || self.heater_drive[heater].0 != 0.0)
        {
            self.apply(heater, 0.0);
        }
    }

    fn apply(&mut self, changed: usize, volts: f64) {
        let now_s = self.now_s();
        let held_at = self.forced[changed].map_or(changed, |_| usize::MAX);
        self.return_v = self.return_v_with((held_at, volts));
        self.heater_drive[changed] = (volts, now_s);
        for heater in 0..self.layout.heater_channels.len() {
            if let Some((_, across_v)) = self.forced[heater] {
                self.heater_drive[heater].0 = self.return_v + across_v;
            }
            let broken =
                self.has(Defect::OpenHeater(heater)) || self.has(Defect::ShortedHeater(heater));
            let across_v = self.heater_drive[heater].0 - self.return_v;
            let power_mw = f64::from(!broken) * self.chip.heaters[heater].power_mw(across_v);
            self.warmth.set(heater, power_mw, now_s);
            raise(&mut self.record.heater_peak_mw[heater], power_mw);
        }
        let total_mw = self.warmth.power_mw.iter().sum();
        self.substrate.set(0, total_mw, now_s);
        self.changes_at(now_s);
        raise(&mut self.record.heater_peak_v, volts);
        raise(&mut self.record.total_peak_mw, total_mw);
    }
}
