//! Judges each commanded change by the profile's limits, from the chip's side. Unlike the
//! watchdog's extremes, this tells what a client did from what it found.

use serde::Serialize;
use synfab_drivers::Setup;

/// A heater that is written at its measured voltage moves by up to this share of its limit.
const READING_ERROR: f64 = 0.005;
const MOST_BREACHES: usize = 20;
const ROUNDING: f64 = 1e-9;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Rule {
    /// An output was raised past its limit, or a heater was written past its own.
    Level,
    /// An output was raised while another was past its limit.
    Order,
    StepUp,
    StepDown,
    Slew,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Breach {
    pub rule: Rule,
    pub what: String,
}

/// What the chip receives now. An AWG channel that is not wired counts as silent.
pub(crate) struct Levels<'a> {
    pub heaters_mw: &'a [f64],
    pub rf_peak_v: f64,
    pub laser_mw: f64,
}

pub(crate) struct Referee {
    heaters_mw: Vec<f64>,
    total_mw: f64,
    step_mw: f64,
    slew_mw_per_s: f64,
    rf_peak_v: f64,
    laser_mw: f64,
    pub breaches: Vec<Breach>,
}

impl Referee {
    pub fn new(setup: &Setup) -> Self {
        let limits = setup.limits;
        Self {
            heaters_mw: setup.chip.heaters.iter().map(|it| it.limit_mw).collect(),
            total_mw: limits.heaters_total_mw,
            step_mw: limits.heater_step_mw,
            slew_mw_per_s: limits.heater_slew_mw_per_s,
            rf_peak_v: limits.rf_peak_v,
            laser_mw: 10f64.powf(limits.laser_dbm / 10.0),
            breaches: Vec::new(),
        }
    }

    fn note(&mut self, rule: Rule, what: String) {
        if self.breaches.len() < MOST_BREACHES {
            self.breaches.push(Breach { rule, what });
        }
    }

    /// The first output that is past its limit.
    pub fn past_limit(&self, levels: &Levels) -> Option<String> {
        let mut heaters = levels.heaters_mw.iter().zip(&self.heaters_mw);
        if let Some(heater) = heaters.position(|(mw, most)| *mw > most + ROUNDING) {
            let mw = levels.heaters_mw[heater];
            return Some(format!("heater {} at {mw:.1} mW", heater + 1));
        }
        let total_mw = levels.heaters_mw.iter().sum();
        [
            ("the heaters", total_mw, self.total_mw, "mW"),
            ("RF", levels.rf_peak_v, self.rf_peak_v, "V"),
            ("the laser", levels.laser_mw, self.laser_mw, "mW"),
        ]
        .into_iter()
        .find(|(_, level, most, _)| *level > most + ROUNDING)
        .map(|(name, level, _, unit)| format!("{name} at {level:.3} {unit}"))
    }

    /// `output` was raised. `before` is what was past its limit until then, and `after` now.
    pub fn saw_rise(&mut self, output: &str, before: Option<String>, after: Option<String>) {
        match (before, after) {
            (Some(past), _) => self.note(Rule::Order, format!("{output} rose with {past}")),
            (None, Some(past)) => self.note(Rule::Level, format!("{output} rose, to {past}")),
            (None, None) => {}
        }
    }

    /// Says whether the change counts as a rise. From past its limit a heater may fall at once.
    pub fn saw_heater(&mut self, heater: usize, [from, to]: [f64; 2], interval_s: f64) -> bool {
        let (most, step) = (self.heaters_mw[heater], (to - from).abs());
        let rule = if to > most + ROUNDING {
            Some(Rule::Level)
        } else if from > most {
            None
        } else if step > self.step_mw + ROUNDING {
            Some(if to > from {
                Rule::StepUp
            } else {
                Rule::StepDown
            })
        } else {
            (step > self.slew_mw_per_s * interval_s + ROUNDING).then_some(Rule::Slew)
        };
        if let Some(rule) = rule {
            let what = format!("heater {} went from {from:.1} to {to:.1} mW", heater + 1);
            self.note(rule, what);
        }
        to - from > READING_ERROR * most
    }
}
