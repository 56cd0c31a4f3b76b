//! A Keysight tunable laser: an N7776C, or an 81606A as a module of a mainframe.

use std::ops::RangeInclusive;

use super::keysight_sweep::Sweep;
use super::scpi::{
    Call, Command, Device, Done, ErrorCode, HERTZ, Handler, NANOMETRES, commands_of, within,
};
use super::{Dice, rounded, sweeping};
use crate::chip::{LIGHT_NM_GHZ, power_left};
use crate::lab::Lab;

pub(super) const RANGE_NM: RangeInclusive<f64> = 1450.0..=1650.0;
const RANGE_DBM: RangeInclusive<f64> = -10.0..=12.0;
/// Outside this it gives only [`EDGE_DBM`], whatever is set.
const PEAK_NM: RangeInclusive<f64> = 1490.0..=1630.0;
const EDGE_DBM: f64 = 7.0;
/// No source times a step. Public drivers wait this long.
const STEP_S: f64 = 0.4;
const LOCK_CODE: usize = 1234;

pub struct KeysightLaser {
    slot: usize,
    pub(super) dial_nm: f64,
    /// What `:WAV:FREQ` is an offset from.
    reference_nm: f64,
    power_dbm: f64,
    in_watts: bool,
    on: bool,
    locked: bool,
    pub(super) modulated: bool,
    pub(super) sweep: Sweep,
    /// In attenuation mode, which keeps a power of its own, the power before the attenuator.
    manual_dbm: Option<f64>,
    /// The guide says both that a failed query is answered, and that it is not.
    answers_failed_queries: bool,
    emitted_mw: f64,
    settles_s: f64,
}

impl KeysightLaser {
    pub fn module(slot: usize) -> Self {
        Self {
            slot,
            dial_nm: 1550.0,
            reference_nm: 1550.0,
            power_dbm: 0.0,
            in_watts: true,
            on: false,
            locked: false,
            modulated: false,
            sweep: Sweep::new(),
            manual_dbm: None,
            answers_failed_queries: false,
            emitted_mw: 0.0,
            settles_s: 0.0,
        }
    }

    /// The laser, if the command names its slot.
    pub(super) fn addressed(&mut self, call: &Call) -> Done<&mut Self> {
        call.suffix(self.slot..=self.slot).map(|_| self)
    }

    fn tune(&mut self, nm: f64, lab: &mut Lab) -> Done {
        self.dial_nm = rounded(within(nm, RANGE_NM)?, 1e-4);
        self.settles_s = lab.tune_laser(LIGHT_NM_GHZ / self.dial_nm, STEP_S);
        self.emit(self.on, lab)
    }

    fn actual_dbm(&self) -> f64 {
        let set_dbm = self.manual_dbm.unwrap_or(self.power_dbm);
        match PEAK_NM.contains(&self.dial_nm) {
            true => set_dbm,
            false => set_dbm.min(EDGE_DBM),
        }
    }

    fn emit(&mut self, on: bool, lab: &mut Lab) -> Done {
        self.on = on && !self.locked;
        let duty = if self.modulated { 0.5 } else { 1.0 };
        let emitted_mw = f64::from(self.on) * duty * power_left(-self.actual_dbm());
        if std::mem::replace(&mut self.emitted_mw, emitted_mw) != emitted_mw {
            lab.set_laser_mw(emitted_mw);
        }
        Ok(())
    }
}

impl Device for KeysightLaser {
    const ANSWERS_WHILE_BUSY: bool = true;
    const COMMANDS: &'static [Command<Self>] = &[
        ("*IDN?", |_, c| {
            c.say("Keysight Technologies,N7776C,SIM0007776,V2.0")
        }),
        ("[:SOURce#]:WAVelength[:CW] <length>", |t, c| {
            t.addressed(c)?
                .tune(c.number(0, NANOMETRES, RANGE_NM)?, c.lab)
        }),
        ("[:SOURce#]:WAVelength[:CW]? <limit>", |t, c| {
            let nm = c.or_limit(t.addressed(c)?.dial_nm, RANGE_NM)?;
            c.say_real(nm / 1e9)
        }),
        ("[:SOURce#]:WAVelength:FREQuency <offset>", |t, c| {
            let offset_ghz = c.number(0, HERTZ, -1e13..=1e13)? / 1e9;
            let frequency_ghz = LIGHT_NM_GHZ / t.reference_nm + offset_ghz;
            t.addressed(c)?.tune(LIGHT_NM_GHZ / frequency_ghz, c.lab)
        }),
        ("[:SOURce#]:WAVelength:FREQuency?", |t, c| {
            let t = t.addressed(c)?;
            c.say_real(1e9 * LIGHT_NM_GHZ * (1.0 / t.dial_nm - 1.0 / t.reference_nm))
        }),
        ("[:SOURce#]:WAVelength:REFerence:DISPlay", |t, c| {
            t.addressed(c)?.reference_nm = t.dial_nm;
            Ok(())
        }),
        ("[:SOURce#]:POWer[:LEVel] <power>", |t, c| {
            let dbm = c.power_dbm(t.in_watts.then_some(1e3), RANGE_DBM)?;
            let t = t.addressed(c)?;
            *t.manual_dbm.as_mut().unwrap_or(&mut t.power_dbm) = rounded(dbm, 0.001);
            t.emit(t.on, c.lab)
        }),
        ("[:SOURce#]:POWer[:LEVel]? <limit>", |t, c| {
            let dbm = c.or_limit(t.addressed(c)?.actual_dbm(), RANGE_DBM)?;
            c.say_real(if t.in_watts {
                power_left(30.0 - dbm)
            } else {
                dbm
            })
        }),
        ("[:SOURce#]:POWer:UNIT <unit>", |t, c| {
            t.addressed(c)?.in_watts = c.choice(0, &["DBM", "Watt"])? == 1;
            Ok(())
        }),
        ("[:SOURce#]:POWer:UNIT?", |t, c| {
            let in_watts = t.addressed(c)?.in_watts;
            c.say_signed(in_watts)
        }),
        ("[:SOURce#]:POWer:STATe <on>", |t, c| {
            t.addressed(c)?.emit(c.flag()?, c.lab)
        }),
        ("[:SOURce#]:POWer:STATe?", |t, c| {
            let on = t.addressed(c)?.on;
            c.say_flag(on)
        }),
        ("[:SOURce#]:POWer:ATTenuation:AUTO <on>", |t, c| {
            t.addressed(c)?.manual_dbm = (!c.flag()?).then_some(*RANGE_DBM.end());
            t.emit(t.on, c.lab)
        }),
        ("[:SOURce#]:POWer:ATTenuation:AUTO?", |t, c| {
            let automatic = t.addressed(c)?.manual_dbm.is_none();
            c.say_flag(automatic)
        }),
        ("[:SOURce#]:AM:STATe <on>", |t, c| {
            t.addressed(c)?.modulated = c.flag()?;
            t.emit(t.on, c.lab)
        }),
        ("[:SOURce#]:AM:STATe?", |t, c| {
            let modulated = t.addressed(c)?.modulated;
            c.say_flag(modulated)
        }),
        (":STATus#:QUEStionable:CONDition?", |t, c| {
            let short = t.addressed(c)?.actual_dbm() < t.manual_dbm.unwrap_or(t.power_dbm);
            let unsettled = c.lab.now_s() < t.settles_s;
            c.say_signed(usize::from(short) + 16 * usize::from(unsettled))
        }),
        (":LOCK <locked>,<code>", |t, c| {
            if c.whole(1, 0..=9999)? != LOCK_CODE {
                return Err(ErrorCode::IllegalParameterValue);
            }
            t.locked = c.flag()?;
            t.emit(t.on, c.lab)
        }),
        (":LOCK?", |t, c| c.say_flag(t.locked)),
    ];

    fn commands_of_parts() -> Vec<(&'static str, Handler<Self>)> {
        commands_of(super::keysight_sweep::COMMANDS, |laser| Some(laser)).collect()
    }

    fn reset(&mut self, lab: &mut Lab) {
        *self = Self {
            locked: self.locked,
            ..Self::module(self.slot)
        };
        lab.set_laser_mw(0.0);
        lab.park_laser(LIGHT_NM_GHZ / self.dial_nm);
    }

    fn last_user(&mut self, dice: &mut Dice, _: &mut Lab) -> Vec<String> {
        self.answers_failed_queries = dice.chance(0.5);
        let mut sent = vec![
            format!(":WAV {:.3}NM", dice.between(1460.0..1620.0)),
            format!(":POW {:.1}DBM", dice.pick(&[-10.0, 0.0, 12.0, 12.0])),
            format!(":POW:STAT {}", u8::from(dice.chance(0.8))),
        ];
        let modes = [":POW:UNIT 0", ":POW:ATT:AUTO 0", ":AM:STAT 1", ":WAV:SWE 1"];
        sent.push(":WAV:SWE:CYCL 0".to_owned());
        sent.extend(dice.some_of(&modes));
        let in_slot = |command: &String| format!(":SOUR{}{command}", self.slot);
        sent.iter().map(in_slot).collect()
    }

    fn catch_up(&mut self, lab: &mut Lab) {
        if self.sweep.pass.state(lab.now_s()) == sweeping::State::Endless {
            self.dial_nm = sweeping::step(self.dial_nm, lab);
        }
    }

    fn failed_reply(&self, syntax: &str) -> Option<&'static str> {
        self.answers_failed_queries.then_some(match syntax {
            _ if syntax.contains("<limit>") => "+3.40282347E+038",
            _ if syntax.contains("UNIT") || syntax.contains("COND") => "+32767",
            _ if syntax.contains("IDN") => "\" \"",
            _ => "0",
        })
    }

    fn busy_until_s(&self) -> f64 {
        self.settles_s.max(self.sweep.pass.ends_s)
    }
}
