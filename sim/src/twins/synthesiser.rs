//! What any CW generator does to its tone: the phase that it takes, loses and drifts by.

use num_complex::Complex64;

use crate::defect::Defect;
use crate::lab::{Lab, Sine};
use crate::layout::Role;

/// For each 10 GHz. No source gives it; this is 1 ps in an hour.
const DRIFT_RAD_PER_S: f64 = 0.063 / 3600.0;
const OUTAGE_S: f64 = 10.0;

pub struct Synthesiser {
    /// Its place among the generators.
    nth: usize,
    hertz: f64,
    pub on: bool,
    /// At its connector.
    pub dbm: f64,
    /// What its settings add to the phase.
    pub lead_rad: f64,
    start_rad: f64,
    was_adrift: bool,
}

impl Synthesiser {
    pub fn new(nth: usize) -> Self {
        Self {
            nth,
            hertz: 4e10,
            on: false,
            dbm: -130.0,
            lead_rad: 0.0,
            start_rad: 0.0,
            was_adrift: false,
        }
    }

    pub fn hertz(&self) -> f64 {
        self.hertz
    }

    /// Any write gives a new phase, also of the frequency that it has.
    pub fn tune(&mut self, hertz: f64, lab: &mut Lab) {
        (self.hertz, self.start_rad) = (hertz, lab.noise(100.0));
    }

    /// The first generator gives the reference, and the others follow it.
    pub fn is_locked(&self, lab: &Lab) -> bool {
        let is_last = self.nth + 1 == lab.layout.instruments.boxes(Role::Awg).len();
        let since_s = lab.now_s() - lab.started_s;
        let is_lost = |defect: &Defect| match *defect {
            Defect::LostReference(from_s) => {
                from_s.is_none_or(|it| (it..it + OUTAGE_S).contains(&since_s))
            }
            _ => false,
        };
        self.nth > 0 && !(is_last && lab.defects.iter().any(is_lost))
    }

    /// Without its reference it runs off frequency, so its phase is anything at each moment.
    pub fn put_out(&mut self, lab: &mut Lab) {
        let is_adrift = self.nth > 0 && !self.is_locked(lab);
        if std::mem::replace(&mut self.was_adrift, is_adrift) || is_adrift {
            self.tune(self.hertz, lab);
        }
        let minutes = ((lab.now_s() - lab.started_s) / 60.0).floor();
        let drift_rad =
            60.0 * minutes * DRIFT_RAD_PER_S * self.hertz / 1e10 * [0.0, 1.0, -0.5][self.nth];
        let volts = Complex64::from_polar(
            10f64.powf((self.dbm - 10.0) / 20.0),
            self.start_rad + self.lead_rad + drift_rad,
        );
        lab.set_sine(
            self.nth,
            self.on.then_some(Sine {
                hertz: self.hertz,
                volts,
            }),
        );
    }
}
