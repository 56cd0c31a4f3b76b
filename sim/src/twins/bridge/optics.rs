//! The laser, meter, switch and analyser behind a simulated bridge.

use serde_json::{Value, json};

use super::{Arguments, Called, Served};
use crate::chip::{LIGHT_NM_GHZ, decibels, power_left};
use crate::lab::Lab;
use crate::twins::spectrum::Detector;
use crate::twins::{Dice, keysight_switch, light_at_meter_mw, rounded};
use crate::unit::Place;

const STEP_S: f64 = 0.1;
const READING_S: f64 = 0.005;
const SWEEP_S: f64 = 1.0;
const METER_PORTS: usize = 16;
const SWITCH_PORTS: usize = 17;
const RESOLUTION_NM: f64 = 0.02;

pub struct Laser {
    nm: f64,
    dbm: f64,
    on: bool,
}

impl Laser {
    pub fn new(lab: &mut Lab) -> Self {
        lab.set_laser_mw(0.0);
        lab.park_laser(LIGHT_NM_GHZ / 1550.0);
        Self {
            nm: 1550.0,
            dbm: 0.0,
            on: false,
        }
    }

    fn emit(&self, lab: &mut Lab) {
        lab.set_laser_mw(f64::from(self.on) * power_left(-self.dbm));
    }
}

impl Served for Laser {
    const METHODS: &'static [&'static str] = &[
        "set_wavelength_nm",
        "wavelength_nm",
        "set_power_dbm",
        "power_dbm",
        "set_on",
        "is_on",
    ];

    fn call(&mut self, method: &str, given: Arguments, lab: &mut Lab) -> Called {
        match method {
            "wavelength_nm" => return Ok(json!(self.nm)),
            "power_dbm" => return Ok(json!(self.dbm)),
            "is_on" => return Ok(json!(self.on)),
            "set_on" => self.on = given.get(0)?,
            "set_power_dbm" => self.dbm = given.within(0, -15.0..=13.0)?,
            _ => {
                self.nm = rounded(given.within(0, 1480.0..=1640.0)?, 1e-4);
                let settles_s = lab.tune_laser(LIGHT_NM_GHZ / self.nm, STEP_S);
                lab.wait_until(settles_s);
            }
        }
        self.emit(lab);
        Ok(Value::Null)
    }

    fn leave_untidy(&mut self, dice: &mut Dice, lab: &mut Lab) {
        (self.dbm, self.on) = (dice.pick(&[-10.0, 0.0, 13.0, 13.0]), dice.chance(0.8));
        self.emit(lab);
    }
}

pub struct Meter(pub Place);

impl Served for Meter {
    const METHODS: &'static [&'static str] = &["powers_mw"];

    fn attributes(&self) -> Value {
        json!({"ports": METER_PORTS})
    }

    fn call(&mut self, _: &str, _: Arguments, lab: &mut Lab) -> Called {
        lab.clock.advance(READING_S);
        let light_mw = light_at_meter_mw(&self.0, lab, METER_PORTS).into_iter();
        Ok(light_mw
            .map(|mw| mw * (1.0 + lab.noise(0.00115)) + lab.noise(1e-8))
            .collect())
    }
}

pub struct Switch(keysight_switch::Switch);

impl Switch {
    pub fn new(place: &Place, lab: &mut Lab) -> Self {
        let mut switch = keysight_switch::Switch::new(place);
        switch.rest(lab);
        Self(switch)
    }
}

impl Served for Switch {
    const METHODS: &'static [&'static str] = &["select", "selected"];

    fn attributes(&self) -> Value {
        json!({"ports": SWITCH_PORTS})
    }

    fn call(&mut self, method: &str, given: Arguments, lab: &mut Lab) -> Called {
        if method == "select"
            && let Some(settles_s) = self.0.move_to(given.index(SWITCH_PORTS)?, lab)
        {
            lab.wait_until(settles_s);
        }
        Ok(json!(self.0.port + 1))
    }

    fn leave_untidy(&mut self, dice: &mut Dice, lab: &mut Lab) {
        self.0.move_to(dice.pick(&[1, 2, 16]), lab);
    }
}

pub struct Analyser;

impl Served for Analyser {
    const METHODS: &'static [&'static str] = &["sweep"];

    fn attributes(&self) -> Value {
        json!({"resolution_nm": RESOLUTION_NM})
    }

    fn call(&mut self, _: &str, given: Arguments, lab: &mut Lab) -> Called {
        let start_nm = given.within(0, 1200.0..=1700.0)?;
        let (stop_nm, step_nm) = (
            given.within(1, start_nm..=start_nm + 100.0)?,
            RESOLUTION_NM / 10.0,
        );
        let points = 0..=((stop_nm - start_nm) / step_nm).round() as usize;
        let axis_nm = Vec::from_iter(points.map(|k| rounded(start_nm + k as f64 * step_nm, 1e-6)));
        let error_nm = RESOLUTION_NM * lab.chip.analyser_error;
        let detector = Detector {
            floor_dbm: -72.0,
            ceiling_dbm: 20.0,
            averages: 1,
        };
        let powers_mw = detector.sweep_mw(lab, &axis_nm, RESOLUTION_NM, |ghz| {
            LIGHT_NM_GHZ / ghz + error_nm
        });
        lab.clock.advance(SWEEP_S);
        let levels = powers_mw
            .into_iter()
            .map(|mw| (mw > 0.0).then(|| (1e3 * decibels(mw)).round() / 1e3));
        Ok(json!([axis_nm, Vec::from_iter(levels)]))
    }
}
