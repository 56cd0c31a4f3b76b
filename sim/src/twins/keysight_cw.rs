//! Keysight N5183B and E8257D CW generators.

use std::f64::consts::PI;

use super::scpi::{Command, DBM, Device, Done, ErrorCode, HERTZ, PLAIN, Real, Units, set};
use super::synthesiser::Synthesiser;
use super::{Dice, rounded};
use crate::lab::Lab;

const RANGE_HZ: std::ops::RangeInclusive<f64> = 1e5..=4e10;
/// What it can hold before its attenuator.
const LEVELLED_DBM: std::ops::RangeInclusive<f64> = -20.0..=19.0;
const ANGLES: &Units = &[("", 1.0), ("RAD", 1.0), ("DEG", PI / 180.0)];
const ATTENUATOR_RAD_PER_DB: f64 = 0.11;
const TUNING_S: f64 = 0.01;
const UNITS: [&str; 2] = ["DBM", "DBUV"];
/// The level in dBµV minus that in dBm.
const DBUV: f64 = 106.99;
const LEVEL_MODES: [&str; 2] = ["FIXed", "LIST"];
const FREQUENCY_MODES: [&str; 2] = ["CW", "LIST"];

pub struct KeysightCw {
    model: &'static str,
    nth: usize,
    tone: Synthesiser,
    /// As shown, with the offset.
    level_dbm: f64,
    offset_db: f64,
    cap_dbm: f64,
    /// `None` is automatic.
    attenuation_db: Option<f64>,
    phase_rad: f64,
    /// No source says whether its phase is a lead or a lag.
    sign: f64,
    multiplier: usize,
    unit: usize,
    /// These are remembered, and do nothing to the tone.
    level_mode: usize,
    frequency_mode: usize,
    capped: bool,
    modulated: bool,
    relative_level: bool,
    relative_frequency: bool,
    offset_frequency: bool,
    follows: bool,
}

impl KeysightCw {
    pub fn new(model: &'static str, nth: usize) -> Self {
        Self {
            model,
            nth,
            tone: Synthesiser::new(nth),
            level_dbm: -130.0,
            offset_db: 0.0,
            cap_dbm: 30.0,
            attenuation_db: None,
            phase_rad: 0.0,
            sign: 1.0,
            multiplier: 1,
            unit: 0,
            level_mode: 0,
            frequency_mode: 0,
            capped: false,
            modulated: true,
            relative_level: false,
            relative_frequency: false,
            offset_frequency: false,
            follows: true,
        }
    }

    fn wanted_dbm(&self) -> f64 {
        (self.level_dbm - self.offset_db).min(if self.capped { self.cap_dbm } else { f64::MAX })
    }

    fn attenuator_db(&self) -> f64 {
        self.attenuation_db
            .unwrap_or(rounded(-self.wanted_dbm(), 5.0).clamp(0.0, 115.0))
    }

    fn output_dbm(&self) -> f64 {
        let before_dbm = self.wanted_dbm() + self.attenuator_db();
        before_dbm.clamp(*LEVELLED_DBM.start(), *LEVELLED_DBM.end()) - self.attenuator_db()
    }

    fn has_cap(&mut self) -> Done<&mut Self> {
        (self.model == "N5183B")
            .then_some(self)
            .ok_or(ErrorCode::UndefinedHeader)
    }
}

impl Device for KeysightCw {
    const COMMANDS: &'static [Command<Self>] = &[
        ("*IDN?", |t, c| {
            c.say(format_args!(
                "Agilent Technologies, {}, SIM000000{}, B.01.96",
                t.model,
                t.nth + 1
            ))
        }),
        (":OUTPut[:STATe] <on>", |t, c| set(&mut t.tone.on, c.flag())),
        (":OUTPut[:STATe]?", |t, c| c.say_flag(t.tone.on)),
        ("[:SOURce]:FREQuency[:CW] <frequency>", |t, c| {
            let hertz = rounded(c.number(0, HERTZ, RANGE_HZ)?, 0.01).round();
            c.lab.clock.advance(TUNING_S);
            t.tone.tune(hertz / t.multiplier as f64, c.lab);
            Ok(())
        }),
        ("[:SOURce]:FREQuency[:CW]? <limit>", |t, c| {
            c.say(Real(
                c.or_limit(t.tone.hertz() * t.multiplier as f64, RANGE_HZ)?,
                13,
            ))
        }),
        ("[:SOURce]:POWer[:LEVel] <level>", |t, c| {
            let shift_db = t.unit as f64 * DBUV;
            t.level_dbm = rounded(
                c.number(0, DBM, shift_db - 130.0..=shift_db + 19.0)? - shift_db,
                0.01,
            );
            Ok(())
        }),
        ("[:SOURce]:POWer[:LEVel]?", |t, c| {
            c.say_real(t.level_dbm + t.unit as f64 * DBUV)
        }),
        ("[:SOURce]:PHASe[:ADJust] <angle>", |t, c| {
            set(&mut t.phase_rad, c.number(0, ANGLES, -PI..=PI))
        }),
        ("[:SOURce]:PHASe[:ADJust]?", |t, c| c.say_real(t.phase_rad)),
        ("[:SOURce]:POWer:ATTenuation <decibels>", |t, c| {
            t.attenuation_db = Some(rounded(c.number(0, PLAIN, 0.0..=115.0)?, 5.0));
            Ok(())
        }),
        ("[:SOURce]:POWer:ATTenuation?", |t, c| {
            c.say_real(t.attenuator_db())
        }),
        ("[:SOURce]:POWer:ATTenuation:AUTO <on>", |t, c| {
            t.attenuation_db = (!c.flag()?).then(|| t.attenuator_db());
            Ok(())
        }),
        ("[:SOURce]:POWer:ATTenuation:AUTO?", |t, c| {
            c.say_flag(t.attenuation_db.is_none())
        }),
        ("[:SOURce]:POWer:USER:MAX <level>", |t, c| {
            set(&mut t.has_cap()?.cap_dbm, c.number(0, DBM, -130.0..=30.0))
        }),
        ("[:SOURce]:POWer:USER:ENABle <on>", |t, c| {
            set(&mut t.has_cap()?.capped, c.flag())
        }),
        // The output stays, and the level that is shown moves.
        ("[:SOURce]:POWer:OFFSet <decibels>", |t, c| {
            let offset_db = c.number(0, PLAIN, -200.0..=200.0)?;
            t.level_dbm += offset_db - std::mem::replace(&mut t.offset_db, offset_db);
            Ok(())
        }),
        ("[:SOURce]:POWer:OFFSet?", |t, c| c.say_real(t.offset_db)),
        (":UNIT:POWer <unit>", |t, c| {
            set(&mut t.unit, c.word(0, &UNITS))
        }),
        (":UNIT:POWer?", |t, c| c.say(UNITS[t.unit])),
        ("[:SOURce]:POWer:MODE <mode>", |t, c| {
            set(&mut t.level_mode, c.word(0, &LEVEL_MODES))
        }),
        ("[:SOURce]:POWer:MODE?", |t, c| {
            c.say_word(LEVEL_MODES[t.level_mode])
        }),
        ("[:SOURce]:FREQuency:MODE <mode>", |t, c| {
            set(&mut t.frequency_mode, c.word(0, &FREQUENCY_MODES))
        }),
        ("[:SOURce]:FREQuency:MODE?", |t, c| {
            c.say(FREQUENCY_MODES[t.frequency_mode])
        }),
        ("[:SOURce]:FREQuency:MULTiplier <factor>", |t, c| {
            set(&mut t.multiplier, c.whole(0, 1..=1000))
        }),
        ("[:SOURce]:FREQuency:MULTiplier?", |t, c| {
            c.say_signed(t.multiplier)
        }),
        ("[:SOURce]:POWer:REFerence:STATe <on>", |t, c| {
            set(&mut t.relative_level, c.flag())
        }),
        ("[:SOURce]:POWer:REFerence:STATe?", |t, c| {
            c.say_flag(t.relative_level)
        }),
        ("[:SOURce]:FREQuency:REFerence:STATe <on>", |t, c| {
            set(&mut t.relative_frequency, c.flag())
        }),
        ("[:SOURce]:FREQuency:REFerence:STATe?", |t, c| {
            c.say_flag(t.relative_frequency)
        }),
        ("[:SOURce]:FREQuency:OFFSet:STATe <on>", |t, c| {
            set(&mut t.offset_frequency, c.flag())
        }),
        ("[:SOURce]:FREQuency:OFFSet:STATe?", |t, c| {
            c.say_flag(t.offset_frequency)
        }),
        (":OUTPut:MODulation[:STATe] <on>", |t, c| {
            set(&mut t.modulated, c.flag())
        }),
        (":OUTPut:MODulation[:STATe]?", |t, c| {
            c.say_flag(t.modulated)
        }),
        ("[:SOURce]:ROSCillator:SOURce:AUTO <on>", |t, c| {
            set(&mut t.follows, c.flag())
        }),
        ("[:SOURce]:ROSCillator:SOURce:AUTO?", |t, c| {
            c.say_flag(t.follows)
        }),
        ("[:SOURce]:ROSCillator:SOURce?", |t, c| {
            let is_locked = t.follows && t.tone.is_locked(c.lab);
            c.say(if is_locked { "EXT" } else { "INT" })
        }),
        (":STATus:QUEStionable:FREQuency:CONDition?", |_, c| {
            c.say_signed(false)
        }),
        (":STATus:QUEStionable:POWer:CONDition?", |t, c| {
            let is_unlevelled = t.tone.on && (t.output_dbm() - t.wanted_dbm()).abs() > 1e-6;
            c.say_signed(2 * usize::from(is_unlevelled))
        }),
    ];

    fn reset(&mut self, lab: &mut Lab) {
        *self = Self {
            sign: self.sign,
            ..Self::new(self.model, self.nth)
        };
        self.tone.tune(*RANGE_HZ.end(), lab);
        self.tone.put_out(lab);
    }

    /// Generators of one make agree on the sign.
    fn last_user(&mut self, dice: &mut Dice, lab: &mut Lab) -> Vec<String> {
        self.sign = lab.chip.laser_error_pm.signum();
        let mut sent = vec![
            format!(":FREQ {:.3}GHZ", dice.between(5.0..35.0)),
            format!(":POW {}", dice.pick(&[-30, 0, 19, 19])),
            format!(":OUTP {}", u8::from(dice.chance(0.8))),
        ];
        sent.extend(dice.some_of(&[
            ":PHAS 1.5",
            ":POW:OFFS -30",
            ":POW:ATT 0",
            ":POW:REF:STAT 1",
            ":FREQ:MULT 2",
            ":FREQ:OFFS:STAT 1",
            ":FREQ:MODE LIST",
            ":UNIT:POW DBUV",
        ]));
        sent
    }

    fn commit(&mut self, lab: &mut Lab) -> Done {
        self.tone.dbm = self.output_dbm();
        self.tone.lead_rad =
            self.sign * self.phase_rad + ATTENUATOR_RAD_PER_DB * self.attenuator_db();
        self.tone.put_out(lab);
        Ok(())
    }
}
