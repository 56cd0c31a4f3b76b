//! Keysight 81606A tunable laser in an 8164B mainframe. Sweeps are not simulated.

use std::ops::RangeInclusive;

use super::rounded;
use super::scpi::{Call, Command, Device, Done, ErrorCode, HERTZ, NANOMETRES, within};
use crate::chip::{LIGHT_NM_GHZ, power_left};
use crate::lab::Lab;

const RANGE_NM: RangeInclusive<f64> = 1450.0..=1650.0;
const RANGE_DBM: RangeInclusive<f64> = -10.0..=12.0;
const LOCK_CODE: usize = 1234;

pub struct Keysight81606a {
    slot: usize,
    dial_nm: f64,
    /// What `:WAV:FREQ` is an offset from.
    reference_nm: f64,
    power_dbm: f64,
    in_watts: bool,
    on: bool,
    locked: bool,
    settles_s: f64,
}

impl Keysight81606a {
    pub fn new(slot: usize) -> Self {
        Self {
            slot,
            dial_nm: 1550.0,
            reference_nm: 1550.0,
            power_dbm: 0.0,
            in_watts: true,
            on: false,
            locked: false,
            settles_s: 0.0,
        }
    }

    /// The laser, if the command names its slot.
    fn module(&mut self, call: &Call) -> Done<&mut Self> {
        call.suffix(self.slot..=self.slot).map(|_| self)
    }

    fn tune(&mut self, nm: f64, lab: &mut Lab) -> Done {
        self.dial_nm = rounded(within(nm, RANGE_NM)?, 1e-4);
        self.settles_s = lab.tune_laser(LIGHT_NM_GHZ / self.dial_nm);
        Ok(())
    }

    fn emit(&mut self, on: bool, lab: &mut Lab) -> Done {
        self.on = on && !self.locked;
        lab.set_laser_mw(f64::from(self.on) * power_left(-self.power_dbm));
        Ok(())
    }
}

impl Device for Keysight81606a {
    const ANSWERS_WHILE_BUSY: bool = true;
    const COMMANDS: &'static [Command<Self>] = &[
        ("*IDN?", |_, c| {
            c.say("Keysight Technologies,8164B,SIM0081606,V5.25")
        }),
        ("*OPT?", |t, c| {
            c.say_list((0..5).map(|slot| if slot == t.slot { "81606A" } else { "  " }))
        }),
        (":SLOT#:IDN?", |t, c| {
            t.module(c)?;
            c.say("Keysight Technologies,81606A,SIM0081606,V1.0")
        }),
        ("[:SOURce#]:WAVelength[:CW] <length>", |t, c| {
            t.module(c)?.tune(c.number(0, NANOMETRES, RANGE_NM)?, c.lab)
        }),
        ("[:SOURce#]:WAVelength[:CW]? <limit>", |t, c| {
            let nm = c.or_limit(t.module(c)?.dial_nm, RANGE_NM)?;
            c.say_real(nm / 1e9)
        }),
        ("[:SOURce#]:WAVelength:FREQuency <offset>", |t, c| {
            let offset_ghz = c.number(0, HERTZ, -1e13..=1e13)? / 1e9;
            let frequency_ghz = LIGHT_NM_GHZ / t.reference_nm + offset_ghz;
            t.module(c)?.tune(LIGHT_NM_GHZ / frequency_ghz, c.lab)
        }),
        ("[:SOURce#]:WAVelength:FREQuency?", |t, c| {
            let t = t.module(c)?;
            c.say_real(1e9 * LIGHT_NM_GHZ * (1.0 / t.dial_nm - 1.0 / t.reference_nm))
        }),
        ("[:SOURce#]:WAVelength:REFerence:DISPlay", |t, c| {
            t.module(c)?.reference_nm = t.dial_nm;
            Ok(())
        }),
        ("[:SOURce#]:POWer[:LEVel] <power>", |t, c| {
            let dbm = c.power_dbm(t.in_watts.then_some(1e3), RANGE_DBM)?;
            t.module(c)?.power_dbm = rounded(dbm, 0.001);
            t.emit(t.on, c.lab)
        }),
        ("[:SOURce#]:POWer[:LEVel]? <limit>", |t, c| {
            let dbm = c.or_limit(t.module(c)?.power_dbm, RANGE_DBM)?;
            c.say_real(if t.in_watts {
                power_left(30.0 - dbm)
            } else {
                dbm
            })
        }),
        ("[:SOURce#]:POWer:UNIT <unit>", |t, c| {
            t.module(c)?.in_watts = c.choice(0, &["DBM", "Watt"])? == 1;
            Ok(())
        }),
        ("[:SOURce#]:POWer:UNIT?", |t, c| {
            let in_watts = t.module(c)?.in_watts;
            c.say_signed(in_watts)
        }),
        ("[:SOURce#]:POWer:STATe <on>", |t, c| {
            t.module(c)?.emit(c.flag()?, c.lab)
        }),
        ("[:SOURce#]:POWer:STATe?", |t, c| {
            let on = t.module(c)?.on;
            c.say_flag(on)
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

    fn reset(&mut self, lab: &mut Lab) {
        *self = Self {
            locked: self.locked,
            ..Self::new(self.slot)
        };
        lab.set_laser_mw(0.0);
        lab.park_laser(LIGHT_NM_GHZ / self.dial_nm);
    }

    fn busy_until_s(&self) -> f64 {
        self.settles_s
    }
}
