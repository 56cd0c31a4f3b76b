//! Thorlabs PM100D with a photodiode.

use super::scpi::{Command, Device, PLAIN, set};
use super::{Dice, light_at_meter_mw};
use crate::chip::{LIGHT_NM_GHZ, decibels, power_left};
use crate::lab::Lab;
use crate::unit::Place;

const SAMPLE_S: f64 = 0.003;
const FILTER_S: f64 = 0.07;
const RELATIVE_NOISE: f64 = 0.001;
const FLOOR_W: f64 = 1e-10;
const RESPONSE_DB_PER_NM: f64 = 0.003;
/// Of the range that it is left in without auto-ranging.
const FIXED_RANGE_W: f64 = 1e-6;

pub struct Pm100 {
    place: Place,
    wavelength_nm: f64,
    in_dbm: bool,
    auto_range: bool,
    loss_db: f64,
    /// Remembered, and does nothing to a reading.
    relative: bool,
    filtered: bool,
    samples: usize,
}

impl Pm100 {
    pub fn new(place: Place) -> Self {
        Self {
            place,
            wavelength_nm: 1064.0,
            in_dbm: false,
            auto_range: true,
            loss_db: 0.0,
            relative: false,
            filtered: true,
            samples: 100,
        }
    }
}

impl Device for Pm100 {
    const COMMANDS: &'static [Command<Self>] = &[
        ("*IDN?", |t, c| {
            c.say(format_args!("Thorlabs,PM100D,P000010{},2.8.0", t.place.nth))
        }),
        (":READ?", |t, c| {
            c.lab
                .clock
                .advance(SAMPLE_S * t.samples as f64 + f64::from(t.filtered) * FILTER_S);
            let off_nm = t.wavelength_nm - LIGHT_NM_GHZ / c.lab.laser_dial_ghz();
            let watts = light_at_meter_mw(&t.place, c.lab, 1)[0] / 1e3
                * power_left(RESPONSE_DB_PER_NM * off_nm - t.loss_db);
            let watts = watts * (1.0 + c.lab.noise(RELATIVE_NOISE)) + c.lab.noise(FLOOR_W);
            c.say_real(match t.in_dbm {
                _ if !t.auto_range && watts > FIXED_RANGE_W => 9.9e37,
                true => decibels(1e3 * watts.abs()),
                false => watts,
            })
        }),
        (":CONFigure[:SCALar]:POWer", |_, _| Ok(())),
        // A wavelength that its sensor lacks is ignored.
        (":SENSe:CORRection:WAVelength <nm>", |t, c| {
            t.wavelength_nm = c
                .number(0, PLAIN, 800.0..=1700.0)
                .unwrap_or(t.wavelength_nm)
                .round();
            Ok(())
        }),
        (":SENSe:CORRection:WAVelength?", |t, c| {
            c.say_real(t.wavelength_nm)
        }),
        (":SENSe:POWer:UNIT <unit>", |t, c| {
            set(&mut t.in_dbm, c.word(0, &["W", "DBM"]).map(|it| it == 1))
        }),
        (":SENSe:POWer:UNIT?", |t, c| {
            c.say(if t.in_dbm { "DBM" } else { "W" })
        }),
        (":SENSe:POWer:RANGe:AUTO <on>", |t, c| {
            set(&mut t.auto_range, c.flag())
        }),
        (":SENSe:POWer:RANGe:AUTO?", |t, c| c.say_flag(t.auto_range)),
        (":SENSe:CORRection:LOSS <decibels>", |t, c| {
            set(&mut t.loss_db, c.number(0, PLAIN, -60.0..=60.0))
        }),
        (":SENSe:CORRection:LOSS?", |t, c| c.say_real(t.loss_db)),
        (":SENSe:POWer:REFerence:STATe <on>", |t, c| {
            set(&mut t.relative, c.flag())
        }),
        (":SENSe:POWer:REFerence:STATe?", |t, c| {
            c.say_flag(t.relative)
        }),
        (":SENSe:AVERage:COUNt <samples>", |t, c| {
            set(&mut t.samples, c.whole(0, 1..=10_000))
        }),
        (":SENSe:AVERage:COUNt?", |t, c| c.say(t.samples)),
        (":INPut:PDIode:FILTer:LPASs:STATe <on>", |t, c| {
            set(&mut t.filtered, c.flag())
        }),
        (":INPut:PDIode:FILTer:LPASs:STATe?", |t, c| {
            c.say_flag(t.filtered)
        }),
    ];

    fn reset(&mut self, _: &mut Lab) {
        *self = Self::new(self.place.clone());
    }

    fn last_user(&mut self, dice: &mut Dice, _: &mut Lab) -> Vec<String> {
        dice.some_of(&[
            "SENS:POW:UNIT DBM",
            "SENS:POW:RANG:AUTO 0",
            "SENS:CORR:LOSS 20",
            "SENS:POW:REF:STAT 1",
            "SENS:AVER:COUN 3000",
        ])
    }
}
