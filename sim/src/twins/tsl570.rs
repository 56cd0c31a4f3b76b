//! Santec TSL-570 tunable laser, in both of its command sets. Sweeps are not simulated.

use std::ops::RangeInclusive;

use super::rounded;
use super::scpi::{Call, Command, Device, Done, HERTZ, NANOMETRES, PLAIN, set};
use crate::chip::{LIGHT_NM_GHZ, power_left};
use crate::lab::Lab;

const RANGE_NM: RangeInclusive<f64> = 1480.0..=1640.0;
const RANGE_DBM: RangeInclusive<f64> = -15.0..=13.0;
const FINE_GHZ: f64 = 0.05;

pub struct Tsl570 {
    /// The Legacy set has the same headers, but takes and gives nm and THz.
    scpi_units: bool,
    dial_ghz: f64,
    fine: f64,
    power_dbm: f64,
    in_mw: bool,
    on: bool,
    coherence_control: bool,
    /// These two are remembered, and do nothing to the light.
    auto_power: bool,
    modulated: bool,
    settles_s: f64,
}

impl Tsl570 {
    pub fn new() -> Self {
        Self {
            scpi_units: false,
            dial_ghz: LIGHT_NM_GHZ / 1550.0,
            fine: 0.0,
            power_dbm: 0.0,
            in_mw: false,
            on: false,
            coherence_control: false,
            auto_power: true,
            modulated: false,
            settles_s: 0.0,
        }
    }

    fn tune(&mut self, dial_ghz: f64, fine: f64, lab: &mut Lab) -> Done {
        (self.dial_ghz, self.fine) = (dial_ghz, fine);
        self.settles_s = lab.tune_laser(dial_ghz + FINE_GHZ * fine);
        Ok(())
    }

    fn set_frequency(&mut self, call: &mut Call) -> Done {
        let units = if self.scpi_units {
            HERTZ
        } else {
            &[("", 1e12)]
        };
        let hertz = |nm: &f64| 1e9 * LIGHT_NM_GHZ / nm;
        let frequency = call.number(0, units, hertz(RANGE_NM.end())..=hertz(RANGE_NM.start()))?;
        self.tune(rounded(frequency / 1e9, 0.01), 0.0, call.lab)
    }

    fn say_frequency(&mut self, call: &mut Call) -> Done {
        match self.scpi_units {
            true => call.say_real(self.dial_ghz * 1e9),
            false => call.say(format_args!("{:.5}", self.dial_ghz / 1e3)),
        }
    }

    fn say_wavelength(&self, nm: f64, call: &mut Call) -> Done {
        match self.scpi_units {
            true => call.say_real(rounded(nm, 1e-4) / 1e9),
            false => call.say(format_args!("{nm:.4}")),
        }
    }

    fn say_power(&self, dbm: f64, call: &mut Call) -> Done {
        let power = if self.in_mw { power_left(-dbm) } else { dbm };
        match self.scpi_units {
            true => call.say_real(power),
            false => call.say(format_args!("{power:.2}")),
        }
    }

    fn emit(&mut self, on: bool, lab: &mut Lab) -> Done {
        self.on = on;
        lab.set_laser_mw(f64::from(on) * power_left(-self.power_dbm));
        Ok(())
    }
}

impl Device for Tsl570 {
    const COMMAND_END: u8 = b'\r';
    const REPLY_END: &'static str = "\r";
    const ANSWERS_WHILE_BUSY: bool = true;
    const COMMANDS: &'static [Command<Self>] = &[
        ("*IDN?", |_, c| {
            c.say("SANTEC,TSL-570,00000570,0026.0026.0011")
        }),
        (":WAVelength <length>", |t, c| {
            let nm = c.number(0, if t.scpi_units { NANOMETRES } else { PLAIN }, RANGE_NM)?;
            t.tune(LIGHT_NM_GHZ / rounded(nm, 1e-4), 0.0, c.lab)
        }),
        (":WAVelength? <limit>", |t, c| {
            t.say_wavelength(c.or_limit(LIGHT_NM_GHZ / t.dial_ghz, RANGE_NM)?, c)
        }),
        ("[:WAVelength]:FREQuency <frequency>", Self::set_frequency),
        ("[:WAVelength]:FREQuency?", Self::say_frequency),
        (":WAVelength:FINe <steps>", |t, c| {
            let fine = rounded(c.number(0, PLAIN, -100.0..=100.0)?, 0.01);
            t.tune(t.dial_ghz, fine, c.lab)
        }),
        (":WAVelength:FINe?", |t, c| {
            c.say(format_args!("{:.2}", t.fine))
        }),
        (":WAVelength:FINetuning:DISable", |t, c| {
            t.tune(t.dial_ghz, 0.0, c.lab)
        }),
        (":WAVelength:SWEep[:STATe]?", |_, c| c.say_signed(false)),
        (":WAVelength:SWEep:RANGe:MINimum?", |t, c| {
            t.say_wavelength(*RANGE_NM.start(), c)
        }),
        (":WAVelength:SWEep:RANGe:MAXimum?", |t, c| {
            t.say_wavelength(*RANGE_NM.end(), c)
        }),
        (":POWer[:LEVel] <power>", |t, c| {
            t.power_dbm = rounded(c.power_dbm(t.in_mw.then_some(1.0), RANGE_DBM)?, 0.01);
            t.emit(t.on, c.lab)
        }),
        (":POWer[:LEVel]?", |t, c| t.say_power(t.power_dbm, c)),
        (":POWer:ACTual[:LEVel]?", |t, c| {
            let monitored = rounded(t.power_dbm + c.lab.noise(0.005), 0.01);
            t.say_power(if t.on { monitored } else { -50.0 }, c)
        }),
        (":POWer:UNIT <0 for dBm, 1 for mW>", |t, c| {
            set(&mut t.in_mw, c.flag())
        }),
        (":POWer:UNIT?", |t, c| c.say_signed(t.in_mw)),
        (":POWer:STATe <on>", |t, c| t.emit(c.flag()?, c.lab)),
        (":POWer:STATe?", |t, c| c.say_signed(t.on)),
        (":POWer:SHUTter <closed>", |t, c| t.emit(!c.flag()?, c.lab)),
        (":POWer:SHUTter?", |t, c| c.say_signed(!t.on)),
        (":COHCtrl <on>", |t, c| {
            set(&mut t.coherence_control, c.flag())
        }),
        ("[:SOURce]:POWer:ATTenuation:AUTo <on>", |t, c| {
            set(&mut t.auto_power, c.flag())
        }),
        ("[:SOURce]:POWer:ATTenuation:AUTo?", |t, c| {
            c.say_signed(t.auto_power)
        }),
        ("[:SOURce]:AM:STATe <on>", |t, c| {
            set(&mut t.modulated, c.flag())
        }),
        ("[:SOURce]:AM:STATe?", |t, c| c.say_signed(t.modulated)),
        (":SYSTem:LOCK?", |_, c| c.say_signed(false)),
        (":COHCtrl?", |t, c| c.say_signed(t.coherence_control)),
        (":SYSTem:COMMunicate:CODe <set>", |t, c| {
            set(&mut t.scpi_units, c.flag())
        }),
        (":SYSTem:COMMunicate:CODe?", |t, c| {
            c.say_signed(t.scpi_units)
        }),
    ];

    fn reset(&mut self, lab: &mut Lab) {
        *self = Self {
            scpi_units: self.scpi_units,
            ..Self::new()
        };
        lab.set_laser_mw(0.0);
        lab.park_laser(self.dial_ghz);
    }

    fn busy_until_s(&self) -> f64 {
        self.settles_s
    }
}
