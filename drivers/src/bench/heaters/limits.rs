//! The heaters' limits, and what a reading says against them. No I/O.

use synfab_model::chip::Chip;
use synfab_model::units::{Milliamps, Volts};

use crate::setup::{Setup, rounded_down};

pub type Reading = (Volts, Milliamps);

/// The voltage that the current would give at `ohm`, and the current that the voltage would.
pub fn exchanged((volts, current): Reading, ohm: f64) -> Reading {
    (Volts(current.0 * ohm / 1e3), Milliamps(1e3 * volts.0 / ohm))
}

/// The DAC's own limits sit this far outside the profile's.
const GUARD_MARGIN: f64 = 1.02;
/// A reading this far above a limit's voltage is past it, and not merely in error.
const READING_MARGIN: f64 = 1.01;
/// The highest resistance of a return that the heaters share, over a heater's least.
const RETURN_SHARE: f64 = 0.0025;

#[derive(Clone, Debug)]
pub struct HeaterLimits {
    chip: Chip,
    pub total_mw: f64,
    pub step_mw: f64,
    pub slew_mw_per_s: f64,
}

impl HeaterLimits {
    pub fn new(setup: &Setup) -> Self {
        // Under a set current a step also raises the resistance, and so the power further: by the
        // hot resistance over the cold at most.
        let heaters = setup.chip.heaters.iter();
        let share = heaters.fold(1.0, |least, it| (it.least_ohm / it.rated_ohm()).min(least));
        Self {
            chip: setup.chip.clone(),
            total_mw: setup.limits.heaters_total_mw,
            step_mw: share * setup.limits.heater_step_mw,
            slew_mw_per_s: share * setup.limits.heater_slew_mw_per_s,
        }
    }

    pub fn count(&self) -> usize {
        self.chip.heaters.len()
    }

    pub fn name(&self, heater: usize) -> String {
        self.chip.heater_name(heater)
    }

    fn ohm(&self, heater: usize) -> f64 {
        self.chip.heaters[heater].rated_ohm()
    }

    pub fn is_by_current(&self) -> bool {
        self.chip.heaters.iter().any(|it| it.by_current.is_some())
    }

    /// The level by which its driver may miss.
    pub fn error_v(&self, heater: usize) -> f64 {
        self.chip.heaters[heater].error_v()
    }

    /// A reading in terms of the level, as the instrument gave it.
    pub fn as_read(&self, heater: usize, reading: Reading) -> Reading {
        match self.is_by_current() {
            true => exchanged(reading, self.ohm(heater)),
            false => reading,
        }
    }

    /// The same for a message.
    pub fn show(&self, heater: usize, reading: Reading) -> String {
        let (volts, current) = self.as_read(heater, reading);
        format!("{volts:.3} and {current:.2}")
    }

    /// A level for a message, as the voltage or current that it sets.
    pub fn show_level(&self, heater: usize, level: Volts) -> String {
        match self.is_by_current() {
            true => format!("{:.3}", self.current(heater, level)),
            false => format!("{level:.3}"),
        }
    }

    /// The power that counts against the limits.
    pub fn power_mw(&self, heater: usize, volts: Volts) -> f64 {
        self.chip.heaters[heater].counted_mw(volts.0)
    }

    pub fn sum_mw(&self, volts: &[Volts]) -> f64 {
        let each = volts.iter().enumerate();
        each.map(|(heater, &v)| self.power_mw(heater, v)).sum()
    }

    pub fn volts_for(&self, heater: usize, power_mw: f64) -> Volts {
        Volts(self.chip.heaters[heater].level_v(power_mw))
    }

    /// The current at the resistance at which the limits are reckoned.
    pub fn current(&self, heater: usize, volts: Volts) -> Milliamps {
        Milliamps(1e3 * volts.0 / self.ohm(heater))
    }

    pub fn max_volts(&self, heater: usize) -> Volts {
        rounded_down(self.volts_for(heater, self.chip.heaters[heater].limit_mw).0)
    }

    pub fn guard_volts(&self, heater: usize) -> Volts {
        Volts(GUARD_MARGIN * (self.max_volts(heater).0 + self.error_v(heater)))
    }

    /// Says which limit `volts` pass, if any.
    pub fn admit(&self, volts: &[Volts]) -> Result<(), String> {
        match (volts.len(), self.count()) {
            (asked, wired) if asked == wired => {}
            (_, 0) => return Err("the bench has no heaters".to_owned()),
            (asked, wired) => return Err(format!("{asked} voltages for {wired} heaters")),
        }
        for (heater, volts) in volts.iter().enumerate() {
            let most = self.max_volts(heater);
            if !(0.0..=most.0 + 1e-9).contains(&volts.0) {
                return Err(format!(
                    "{} on {} is outside the 0 to {} of limits.heater_mw",
                    self.show_level(heater, *volts),
                    self.name(heater),
                    self.show_level(heater, most)
                ));
            }
            if volts.0 != 0.0 && !self.chip.heaters[heater].driven {
                let name = self.name(heater);
                return Err(format!("{name} is in calibration.unheated_mzis"));
            }
        }
        match self.sum_mw(volts) {
            sum_mw if sum_mw > self.total_mw + 1e-6 => Err(self.above_total(sum_mw)),
            _ => Ok(()),
        }
    }

    fn above_total(&self, sum_mw: f64) -> String {
        format!(
            "{sum_mw:.0} mW on the heaters together is above the {} mW of limits.heaters_total_mw",
            self.total_mw
        )
    }

    /// `volts`, lowered as far as it takes to admit them.
    pub fn lowered(&self, volts: &[Volts]) -> Vec<Volts> {
        let each = |(heater, volts): (usize, &Volts)| match self.chip.heaters[heater].driven {
            true => Volts(volts.0.min(self.max_volts(heater).0)),
            false => Volts(0.0),
        };
        let volts = Vec::from_iter(volts.iter().enumerate().map(each));
        let share = self.total_mw / self.sum_mw(&volts);
        let shared = |(heater, &v): (usize, &Volts)| match share < 1.0 {
            true => self.volts_for(heater, share * self.power_mw(heater, v)),
            false => v,
        };
        volts.iter().enumerate().map(shared).collect()
    }

    /// How far a good channel at zero may read from it.
    pub fn tolerance_v(&self, heater: usize) -> f64 {
        (0.015 * self.max_volts(heater).0).max(0.02) + self.error_v(heater)
    }

    /// The most that a shared return can lift the heaters' common end.
    pub fn return_v(&self, volts: impl Iterator<Item = Volts>) -> f64 {
        let amperes = |(h, v): (usize, Volts)| v.0.clamp(0.0, self.max_volts(h).0) / self.ohm(h);
        self.return_ohm() * volts.enumerate().map(amperes).sum::<f64>()
    }

    pub fn return_ohm(&self) -> f64 {
        RETURN_SHARE * (0..self.count()).fold(0.0, |most, h| self.ohm(h).max(most))
    }

    /// A channel that cannot sink current floats up to the return.
    pub fn holds(&self, heater: usize, set: Volts, read: Volts, return_v: f64) -> bool {
        let tolerance_v = self.tolerance_v(heater) + 0.01 * set.0;
        (set.0 - tolerance_v..=set.0.max(return_v) + tolerance_v).contains(&read.0)
    }

    fn is_past_limit(&self, heater: usize, read: Volts) -> bool {
        read.0 > READING_MARGIN * (self.max_volts(heater).0 + self.error_v(heater))
    }

    /// Says how these readings, one for each heater, pass a limit, if they do.
    pub fn excess(&self, readings: &[Reading]) -> Option<String> {
        let volts = Vec::from_iter(readings.iter().map(|(volts, _)| *volts));
        let return_v = self.return_v(volts.iter().copied());
        for (heater, &(volts, current)) in readings.iter().enumerate() {
            let limit = if self.is_past_limit(heater, volts) {
                format!(
                    "above the {} of limits.heater_mw",
                    self.show_level(heater, self.max_volts(heater))
                )
            } else if !self.chip.heaters[heater].driven
                && volts.0 > return_v + self.tolerance_v(heater)
            {
                "although it is in calibration.unheated_mzis".to_owned()
            } else {
                continue;
            };
            let name = self.name(heater);
            return Some(format!(
                "{name} reads {}, {limit}",
                self.show(heater, (volts, current))
            ));
        }
        // A reading already holds the driver's error.
        let set = |(heater, v): (usize, &Volts)| Volts(v.0 - self.error_v(heater));
        let sum_mw = self.sum_mw(&Vec::from_iter(volts.iter().enumerate().map(set)));
        (sum_mw > READING_MARGIN.powi(2) * self.total_mw).then(|| self.above_total(sum_mw))
    }

    /// Where a ramp may start after this reading. That is its voltage, unless the current is too
    /// low for it by more than `slack_v` explains. One of the two is then wrong, and the voltage
    /// that the current implies cannot raise the output.
    pub fn start(&self, heater: usize, (volts, current): Reading, slack_v: f64) -> Volts {
        let most = self.max_volts(heater);
        let implied_v = current.0.max(0.0) * self.ohm(heater) / 1e3;
        // From past the limit the first step is large in any case, so doubt costs little.
        let ohm_ratio = if volts > most { 1.5 } else { 2.0 };
        let fits = volts.0 <= ohm_ratio * implied_v + slack_v + self.tolerance_v(heater);
        let start_v = if fits { volts.0 } else { implied_v };
        // Adding zero turns -0, which would be sent with its sign, into 0.
        Volts(start_v.clamp(0.0, most.0) + 0.0)
    }
}
