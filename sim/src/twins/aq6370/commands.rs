//! The analyser's commands, in its native set.

use std::ops::RangeInclusive;

use scpi::error::Error;

use super::sweep::{Analyser, NO_MASK_DBM, POINTS, SENSITIVITIES, TRACES, Zeroing};
use crate::lab::Lab;
use crate::twins::scpi::{
    Call, Command, DBM, Device, Done, ErrorCode, NANOMETRES, Real, Units, set, within,
};
use crate::twins::{Dice, rounded};

const CENTRE_NM: RangeInclusive<f64> = 600.0..=1700.0;
const SPAN_NM: RangeInclusive<f64> = 0.0..=1100.0;
const RESOLUTIONS_NM: [f64; 7] = [0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0];
const DECIBELS: &Units = &[("", 1.0), ("DB", 1.0)];
const SWEEP_MODES: [&str; 4] = ["SINGle", "REPeat", "AUTO", "SEGMent"];

fn wavelength_nm(call: &Call, range: RangeInclusive<f64>) -> Done<f64> {
    Ok(rounded(call.number(0, NANOMETRES, range)?, 0.001))
}

impl Analyser {
    /// An end that passes the other takes it along.
    fn set_ends(&mut self, start_nm: f64, stop_nm: f64) -> Done {
        let span_nm = within(stop_nm - start_nm, SPAN_NM)?;
        self.centre_nm = within(start_nm + span_nm / 2.0, CENTRE_NM)?;
        set(&mut self.span_nm, Ok(span_nm))
    }

    fn is_idle(&self, lab: &mut Lab) -> bool {
        self.sweeping.as_ref().is_none_or(|sweep| lab.poll(sweep.0))
    }

    fn say_axis(&self, values: &[f64], call: &mut Call) -> Done {
        if values.is_empty() {
            return Err(ErrorCode::ExecutionError);
        }
        let mut values = values;
        if call.arguments.len() > 1 {
            let first = call.whole(1, 1..=values.len())?;
            values = &values[first - 1..call.whole(2, first..=values.len())?];
        }
        match self.binary {
            None => call.say_list(values.iter().map(|&value| Real(value, 8))),
            Some(32) => call.say_block(values.iter().flat_map(|&x| (x as f32).to_le_bytes())),
            Some(_) => call.say_block(values.iter().flat_map(|x| x.to_le_bytes())),
        }
    }

    fn set_attribute(&mut self, trace: usize, call: &Call) -> Done {
        self.traces[trace].fixed = call.choice(0, &["WRITe", "FIX"])? == 1;
        set(&mut self.active, Ok(trace))
    }
}

impl Device for Analyser {
    const REPLY_END: &'static str = "\r\n";
    const COMMANDS: &'static [Command<Self>] = &[
        (":STATus:OPERation[:EVENt]?", |t, c| {
            t.is_idle(c.lab);
            c.say_flag(std::mem::take(&mut t.sweep_ended))
        }),
        (":STATus:OPERation:CONDition?", |t, c| {
            let idle = t.is_idle(c.lab);
            c.say_flag(idle)
        }),
        ("*IDN?", |_, c| c.say("YOKOGAWA,AQ6370D,SIM006370,02.08")),
        // It leaves the AQ6317 set, and so is unknown in this one.
        (":CFORM1", |_, _| Err(ErrorCode::CommandError)),
        (":SYSTem:COMMunicate:CFORmat <set>", |_, c| {
            c.word(0, &["AQ6370C", "AQ6370D"]).map(drop)
        }),
        (":SYSTem:COMMunicate:CFORmat?", |_, c| c.say(1)),
        (":INITiate[:IMMediate]", |t, c| {
            t.start(c.lab);
            Ok(())
        }),
        (":ABORt", |t, _| set(&mut t.sweeping, Ok(None))),
        (":INITiate:SMODe <mode>", |t, c| {
            let named = c.word(0, &SWEEP_MODES).map(|mode| mode + 1);
            set(&mut t.sweep_mode, named.or_else(|_| c.whole(0, 1..=4)))
        }),
        (":INITiate:SMODe?", |t, c| c.say(t.sweep_mode)),
        (":SENSe:WAVelength:CENTer <length>", |t, c| {
            set(&mut t.centre_nm, wavelength_nm(c, CENTRE_NM))
        }),
        (":SENSe:WAVelength:CENTer?", |t, c| {
            c.say_real(t.centre_nm / 1e9)
        }),
        (":SENSe:WAVelength:SPAN <length>", |t, c| {
            set(
                &mut t.span_nm,
                wavelength_nm(c, SPAN_NM).map(|nm| rounded(nm, 0.1)),
            )
        }),
        (":SENSe:WAVelength:SPAN?", |t, c| {
            c.say_real(t.span_nm / 1e9)
        }),
        (":SENSe:WAVelength:STARt <length>", |t, c| {
            let start_nm = wavelength_nm(c, 50.0..=1700.0)?;
            t.set_ends(start_nm, t.stop_nm().max(start_nm))
        }),
        (":SENSe:WAVelength:STARt?", |t, c| {
            c.say_real(t.start_nm() / 1e9)
        }),
        (":SENSe:WAVelength:STOP <length>", |t, c| {
            let stop_nm = wavelength_nm(c, 600.0..=2250.0)?;
            t.set_ends(t.start_nm().min(stop_nm), stop_nm)
        }),
        (":SENSe:WAVelength:STOP?", |t, c| {
            c.say_real(t.stop_nm() / 1e9)
        }),
        (":SENSe:BANDwidth|BWIDth[:RESolution] <length>", |t, c| {
            let wanted_nm = wavelength_nm(c, 0.02..=2.0)?;
            let listed = RESOLUTIONS_NM
                .into_iter()
                .find(|nm| (nm - wanted_nm).abs() < 1e-6);
            set(
                &mut t.resolution_nm,
                listed.ok_or(ErrorCode::IllegalParameterValue),
            )
        }),
        (":SENSe:BANDwidth|BWIDth[:RESolution]?", |t, c| {
            c.say_real(t.resolution_nm / 1e9)
        }),
        (":SENSe:SENSe <sensitivity>", |t, c| {
            set(&mut t.sensitivity, c.choice(0, &SENSITIVITIES))
        }),
        (":SENSe:SENSe?", |t, c| c.say(t.sensitivity)),
        (":SENSe:SWEep:POINts <count>", |t, c| {
            set(&mut t.points, c.whole(0, POINTS).map(Some))
        }),
        (":SENSe:SWEep:POINts?", |t, c| c.say(t.point_count())),
        (":SENSe:SWEep:POINts:AUTO <on>", |t, c| {
            t.points = (!c.flag()?).then(|| t.point_count());
            Ok(())
        }),
        (":SENSe:SWEep:POINts:AUTO?", |t, c| {
            c.say_flag(t.points.is_none())
        }),
        (":SENSe:SWEep:STEP <length>", |t, c| {
            let points = (t.span_nm / c.number(0, NANOMETRES, 0.001..=1100.0)?).round() + 1.0;
            let points = within(points, *POINTS.start() as f64..=*POINTS.end() as f64)?;
            set(&mut t.points, Ok(Some(points as usize)))
        }),
        (":SENSe:SWEep:STEP?", |t, c| c.say_real(t.step_nm() / 1e9)),
        (":SENSe:SWEep:SPEed <double>", |t, c| {
            set(&mut t.double_speed, c.flag())
        }),
        (":SENSe:SWEep:SPEed?", |t, c| c.say_flag(t.double_speed)),
        (":SENSe:AVERage:COUNt <count>", |t, c| {
            set(&mut t.averages, c.whole(0, 1..=999))
        }),
        (":SENSe:AVERage:COUNt?", |t, c| c.say(t.averages)),
        (":SENSe:CORRection:RVELocity:MEDium <medium>", |t, c| {
            set(&mut t.in_vacuum, Ok(c.choice(0, &["AIR", "VACuum"])? == 1))
        }),
        (":SENSe:CORRection:RVELocity:MEDium?", |t, c| {
            c.say_flag(t.in_vacuum)
        }),
        (":SENSe:CORRection:LEVel:SHIFt <level>", |t, c| {
            set(&mut t.level_shift_db, c.number(0, DECIBELS, -60.0..=60.0))
        }),
        (":SENSe:CORRection:LEVel:SHIFt?", |t, c| {
            c.say_real(t.level_shift_db)
        }),
        (":SENSe:CORRection:WAVelength:SHIFt <length>", |t, c| {
            set(&mut t.wavelength_shift_nm, wavelength_nm(c, -5.0..=5.0))
        }),
        (":SENSe:CORRection:WAVelength:SHIFt?", |t, c| {
            c.say_real(t.wavelength_shift_nm / 1e9)
        }),
        (":SENSe:WAVelength:SRANge <on>", |t, c| {
            set(&mut t.between_markers, c.flag())
        }),
        (":SENSe:WAVelength:SRANge?", |t, c| {
            c.say_flag(t.between_markers)
        }),
        (":SENSe:CHOPper <mode>", |t, c| {
            set(
                &mut t.chopped,
                Ok(c.choice(0, &["OFF", "SWITch", "SWITch"])? > 0),
            )
        }),
        (":SENSe:CHOPper?", |t, c| c.say(2 * u8::from(t.chopped))),
        (":TRIGger[:SEQuence]:STATe <on>", |t, c| {
            set(&mut t.external_trigger, c.flag())
        }),
        (":TRIGger[:SEQuence]:STATe?", |t, c| {
            c.say_flag(t.external_trigger)
        }),
        (":TRIGger[:SEQuence]:INPut <use>", |t, c| {
            set(
                &mut t.trigger_input,
                c.choice(0, &["ETRigger", "STRigger", "SENable"]),
            )
        }),
        (":TRIGger[:SEQuence]:INPut?", |t, c| c.say(t.trigger_input)),
        (":DISPlay[:WINDow]:TRACe:Y:NMASk <level>", |t, c| {
            set(&mut t.mask_dbm, c.number(0, DECIBELS, NO_MASK_DBM..=0.0))
        }),
        (":DISPlay[:WINDow]:TRACe:Y:NMASk?", |t, c| {
            c.say_real(t.mask_dbm)
        }),
        (":UNIT:X <unit>", |t, c| {
            set(
                &mut t.frequency_axis,
                Ok(c.choice(0, &["WAVelength", "FREQuency"])? == 1),
            )
        }),
        (":UNIT:X?", |t, c| c.say_flag(t.frequency_axis)),
        (
            ":DISPlay[:WINDow]:TRACe:Y1[:SCALe]:SPACing <scale>",
            |t, c| {
                set(
                    &mut t.linear,
                    Ok(c.choice(0, &["LOGarithmic", "LINear"])? == 1),
                )
            },
        ),
        (":DISPlay[:WINDow]:TRACe:Y1[:SCALe]:SPACing?", |t, c| {
            c.say_flag(t.linear)
        }),
        (":DISPlay[:WINDow]:TRACe:Y1[:SCALe]:UNIT <unit>", |t, c| {
            set(
                &mut t.per_nm,
                Ok(c.choice(0, &["DBM", "W", "DBM/NM", "W/NM"])? >= 2),
            )
        }),
        (":DISPlay[:WINDow]:TRACe:Y1[:SCALe]:UNIT?", |t, c| {
            c.say(2 * u8::from(t.per_nm) + u8::from(t.linear))
        }),
        (
            ":DISPlay[:WINDow]:TRACe:Y1[:SCALe]:RLEVel <level>",
            |t, c| set(&mut t.reference_dbm, c.number(0, DBM, -90.0..=30.0)),
        ),
        (":DISPlay[:WINDow]:TRACe:Y1[:SCALe]:RLEVel?", |t, c| {
            c.say_real(t.reference_dbm)
        }),
        (":CALibration:ZERO[:AUTO] <mode>", |t, c| {
            match c.word(0, &["ONCE"]) {
                Ok(_) => Ok(()),
                Err(_) => set(&mut t.auto_zero, c.flag()),
            }
        }),
        (":CALibration:ZERO[:AUTO]?", |t, c| c.say_flag(t.auto_zero)),
        (":CALibration:ZERO[:AUTO]:STATus?", |_, c| c.say(0)),
        (":FORMat[:DATA] <type>,<bits>", |t, c| {
            t.binary = match (c.word(0, &["ASCii", "REAL"])?, c.arguments.len()) {
                (0, 1) => None,
                (1, 1) => Some(64),
                (1, _) if matches!(c.whole(1, 32..=64)?, 32 | 64) => c.whole(1, 32..=64).ok(),
                _ => return Err(ErrorCode::IllegalParameterValue),
            };
            Ok(())
        }),
        (":FORMat[:DATA]?", |t, c| match t.binary {
            None => c.say("ASCII"),
            Some(bits) => c.say(format_args!("REAL,{bits}")),
        }),
        (":TRACe:ACTive <trace>", |t, c| {
            set(&mut t.active, c.word(0, &TRACES))
        }),
        (":TRACe:ACTive?", |t, c| c.say(TRACES[t.active])),
        (":TRACe:ATTRibute <mode>", |t, c| {
            t.set_attribute(t.active, c)
        }),
        (":TRACe:ATTRibute?", |t, c| {
            c.say_flag(t.traces[t.active].fixed)
        }),
        (":TRACe:ATTRibute:TRA <mode>", |t, c| t.set_attribute(0, c)),
        (":TRACe:ATTRibute:TRA?", |t, c| {
            c.say_flag(t.traces[0].fixed)
        }),
        (":TRACe[:DATA]:SNUMber? <trace>", |t, c| {
            let trace = c.word(0, &TRACES)?;
            c.say(t.traces[trace].powers_mw.len())
        }),
        (":TRACe[:DATA]:X? <trace>,<first>,<last>", |t, c| {
            let axis_nm = t.traces[c.word(0, &TRACES)?].wavelengths_nm.iter();
            t.say_axis(&axis_nm.map(|nm| nm / 1e9).collect::<Vec<_>>(), c)
        }),
        (":TRACe[:DATA]:Y? <trace>,<first>,<last>", |t, c| {
            t.say_axis(&t.levels(&t.traces[c.word(0, &TRACES)?]), c)
        }),
    ];

    fn reset(&mut self, _: &mut Lab) {
        *self = Self::new();
    }

    fn busy_until_s(&self) -> f64 {
        self.sweeping.as_ref().map_or(0.0, |sweep| sweep.0)
    }

    fn catch_up(&mut self, lab: &mut Lab) {
        self.stall(lab);
        self.finish_if_due(lab);
    }

    fn last_user(&mut self, dice: &mut Dice, lab: &mut Lab) -> Vec<String> {
        self.zeroing = Some(Zeroing {
            next_s: lab.now_s() + dice.between(1.0..120.0),
            stalls: dice.chance(0.5),
        });
        // Its sweep would otherwise draw on the chip's noise.
        if dice.chance(0.5) {
            self.sweeping = Some((f64::INFINITY, Default::default()));
        }
        dice.some_of(&[
            ":SENS:CORR:LEV:SHIF 4DB",
            ":SENS:CORR:WAV:SHIF 0.05NM",
            ":SENS:CORR:RVEL:MED AIR",
            ":SENS:WAV:SRAN ON",
            ":SENS:BAND:RES 1NM",
            ":SENS:SENS HIGH3",
            ":SENS:AVER:COUN 20",
            ":SENS:SWE:SPE 1",
            ":SENS:CHOP SWIT",
            ":TRIG:STAT ON",
            ":TRIG:INP SEN",
            ":DISP:TRAC:Y:NMAS -35",
            ":DISP:TRAC:Y1:SPAC LIN",
            ":DISP:TRAC:Y1:UNIT DBM/NM",
            ":UNIT:X FREQ",
            ":TRAC:ATTR:TRA FIX",
            ":FORM:DATA REAL,32",
            ":INIT:SMOD REP",
        ])
    }

    fn clear_status(&mut self) {
        self.sweep_ended = false;
    }

    fn describe(error: Error) -> String {
        error.get_code().to_string()
    }
}
