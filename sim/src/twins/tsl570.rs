//! Santec TSL-570 tunable laser, in both of its command sets.

use std::ops::RangeInclusive;

use super::scpi::{Call, Command, Device, Done, ErrorCode, HERTZ, NANOMETRES, PLAIN, set};
use super::sweeping::{self, Pass, State};
use super::{Dice, rounded};
use crate::chip::{LIGHT_NM_GHZ, power_left};
use crate::lab::Lab;

const RANGE_NM: RangeInclusive<f64> = 1480.0..=1640.0;
const RANGE_DBM: RangeInclusive<f64> = -15.0..=13.0;
/// Further than this from its peak it gives only [`EDGE_DBM`], whatever is set.
const PEAK_NM: RangeInclusive<f64> = 1500.0..=1630.0;
const EDGE_DBM: f64 = 7.0;
const MONITOR_ERROR_DB: f64 = 0.04;
const FINE_GHZ: f64 = 0.05;
const STEP_S: f64 = 0.1;
/// Each speed in nm/s, and the finest step in pm between its triggers.
const SPEEDS: [(f64, f64); 8] = [
    (1.0, 0.2),
    (2.0, 0.2),
    (5.0, 0.5),
    (10.0, 1.0),
    (20.0, 1.0),
    (50.0, 2.5),
    (100.0, 5.0),
    (200.0, 10.0),
];
/// The share by which its dial errs more in a sweep than when it steps.
const EXTRA_ERROR: f64 = 0.6;

pub struct Tsl570 {
    /// The Legacy set has the same headers, but takes and gives nm and THz.
    scpi_units: bool,
    dial_ghz: f64,
    fine: f64,
    power_dbm: f64,
    in_mw: bool,
    on: bool,
    coherence_control: bool,
    auto_power: bool,
    attenuation_db: f64,
    pass: Pass,
    /// 3 gives a trigger at each step.
    trigger_output: usize,
    modulated: bool,
    emitted_mw: f64,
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
            attenuation_db: 0.0,
            pass: Pass::new(0),
            trigger_output: 0,
            modulated: false,
            emitted_mw: 0.0,
            settles_s: 0.0,
        }
    }

    fn tune(&mut self, dial_ghz: f64, fine: f64, lab: &mut Lab) -> Done {
        (self.dial_ghz, self.fine) = (dial_ghz, fine);
        self.settles_s = lab.tune_laser(dial_ghz + FINE_GHZ * fine, STEP_S);
        self.refresh(lab)
    }

    fn length(&self, call: &Call, range_nm: RangeInclusive<f64>) -> Done<f64> {
        call.number(
            0,
            if self.scpi_units { NANOMETRES } else { PLAIN },
            range_nm,
        )
    }

    fn run_pass(&mut self, lab: &mut Lab) {
        self.pass
            .run(lab, self.trigger_output == 3, EXTRA_ERROR, false);
        self.dial_ghz = LIGHT_NM_GHZ / self.pass.stop_nm;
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

    fn actual_dbm(&self) -> f64 {
        let most_dbm = match PEAK_NM.contains(&(LIGHT_NM_GHZ / self.dial_ghz)) {
            true => *RANGE_DBM.end(),
            false => EDGE_DBM,
        };
        match self.auto_power {
            true => self.power_dbm.min(most_dbm),
            false => most_dbm - self.attenuation_db,
        }
    }

    fn emit(&mut self, on: bool, lab: &mut Lab) -> Done {
        self.on = on;
        self.refresh(lab)
    }

    fn refresh(&mut self, lab: &mut Lab) -> Done {
        let duty = if self.modulated { 0.5 } else { 1.0 };
        let emitted_mw = f64::from(self.on) * duty * power_left(-self.actual_dbm());
        if std::mem::replace(&mut self.emitted_mw, emitted_mw) != emitted_mw {
            lab.set_laser_mw(emitted_mw);
        }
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
            let nm = t.length(c, RANGE_NM)?;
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
        (":WAVelength:SWEep[:STATe] <on>", |t, c| {
            t.pass.ends_s = 0.0;
            if c.flag()? && t.pass.begin(c.lab) {
                t.run_pass(c.lab);
            }
            Ok(())
        }),
        (":WAVelength:SWEep[:STATe]?", |t, c| {
            c.say_signed(match t.pass.state(c.lab.now_s()) {
                State::Idle => 0_usize,
                State::Running | State::Endless => 1,
                State::Waiting => 3,
                State::Preparing => 4,
            })
        }),
        (":TRIGger:INPut:SOFTtrigger", |t, c| {
            match t.pass.state(c.lab.now_s()) {
                State::Waiting => t.run_pass(c.lab),
                _ => return Err(ErrorCode::TriggerIgnored),
            }
            Ok(())
        }),
        (":WAVelength:SWEep:STARt <length>", |t, c| {
            let nm = t.length(c, RANGE_NM);
            set(&mut t.pass.start_nm, nm)
        }),
        (":WAVelength:SWEep:STOP <length>", |t, c| {
            let nm = t.length(c, RANGE_NM);
            set(&mut t.pass.stop_nm, nm)
        }),
        (":WAVelength:SWEep:SPEed <speed>", |t, c| {
            let wanted = c.number(0, PLAIN, 1.0..=200.0)?;
            let speed = SPEEDS.iter().find(|it| it.0 == wanted).map(|it| it.0);
            set(&mut t.pass.nm_per_s, speed.ok_or(ErrorCode::DataOutOfRange))
        }),
        (":WAVelength:SWEep:CYCLes <count>", |t, c| {
            set(&mut t.pass.cycles, c.whole(0, 0..=999))
        }),
        // It has only the mode, the kind of step and the kind of trigger that a logged sweep needs.
        (":WAVelength:SWEep:MODe <mode>", |_, c| {
            c.whole(0, 1..=1).map(drop)
        }),
        (":TRIGger:OUTPut:SETTing <kind>", |_, c| {
            c.whole(0, 0..=0).map(drop)
        }),
        (":TRIGger:INPut:EXTernal <on>", |_, c| {
            c.whole(0, 0..=0).map(drop)
        }),
        (":TRIGger:INPut:STANdby <on>", |t, c| {
            set(&mut t.pass.waits_for_trigger, c.flag())
        }),
        (":TRIGger:OUTPut <when>", |t, c| {
            set(&mut t.trigger_output, c.whole(0, 0..=3))
        }),
        (":TRIGger:OUTPut:STEP[:WIDTh] <length>", |t, c| {
            let finest_pm = SPEEDS
                .iter()
                .find(|it| it.0 == t.pass.nm_per_s)
                .map_or(0.1, |it| it.1);
            t.pass.step_nm = rounded(t.length(c, 1e-4..=160.0)?.max(finest_pm / 1e3), 1e-4);
            Ok(())
        }),
        (":TRIGger:OUTPut:STEP[:WIDTh]?", |t, c| {
            t.say_wavelength(t.pass.step_nm, c)
        }),
        (":READout:POINts?", |t, c| c.say_signed(t.pass.log_nm.len())),
        (":READout:DATa?", |t, c| {
            let log_nm = t.pass.log_nm.iter();
            match t.scpi_units {
                true => c.say_block(log_nm.flat_map(|nm| (nm / 1e9).to_le_bytes())),
                false => {
                    c.say_block(log_nm.flat_map(|nm| ((1e4 * nm).round() as i32).to_le_bytes()))
                }
            }
        }),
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
            let monitored = rounded(t.actual_dbm() + MONITOR_ERROR_DB, 0.01);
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
            t.auto_power = c.flag()?;
            t.refresh(c.lab)
        }),
        ("[:SOURce]:POWer:ATTenuation <decibels>", |t, c| {
            t.attenuation_db = c.number(0, PLAIN, 0.0..=30.0)?;
            t.refresh(c.lab)
        }),
        ("[:SOURce]:POWer:ATTenuation:AUTo?", |t, c| {
            c.say_signed(t.auto_power)
        }),
        ("[:SOURce]:AM:STATe <on>", |t, c| {
            t.modulated = c.flag()?;
            t.refresh(c.lab)
        }),
        ("[:SOURce]:AM:STATe?", |t, c| c.say_signed(t.modulated)),
        (":SYSTem:ALERt?", |t, c| {
            let short = t.on && t.auto_power && t.actual_dbm() < t.power_dbm;
            c.say(if short {
                "No04 Power setting error"
            } else {
                "No alert"
            })
        }),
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

    fn last_user(&mut self, dice: &mut Dice, _: &mut Lab) -> Vec<String> {
        let mut sent = vec![
            format!(":WAV {:.3}", dice.between(1490.0..1610.0)),
            format!(":POW {:.1}", dice.pick(&[-10.0, 0.0, 13.0, 13.0])),
            format!(":POW:STAT {}", u8::from(dice.chance(0.8))),
        ];
        sent.extend(dice.some_of(&[
            ":WAV:FIN 40",
            ":POW:UNIT 1",
            ":POW:ATT:AUT 0",
            ":COHC 1",
            ":AM:STAT 1",
            ":WAV:SWE 1",
            ":SYST:COMM:COD 1",
        ]));
        sent
    }

    fn catch_up(&mut self, lab: &mut Lab) {
        if self.pass.state(lab.now_s()) == State::Endless {
            self.dial_ghz = LIGHT_NM_GHZ / sweeping::step(LIGHT_NM_GHZ / self.dial_ghz, lab);
        }
    }

    fn busy_until_s(&self) -> f64 {
        self.settles_s
    }
}
