//! Tektronix AWG70001A arbitrary waveform generator, with its one channel.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use scpi::error::Error;

use super::scpi::{Call, Command, Device, Done, ErrorCode, HERTZ, Real, VOLTS, set};
use super::{Dice, UPLOAD_S, rounded};
use crate::defect::Defect;
use crate::lab::Lab;
use crate::tones::Tones;

/// The real memory is far larger than anything that is worth simulating.
const LENGTHS: RangeInclusive<usize> = 4800..=1 << 22;
const GRANULE: usize = 2;
const RATES_HZ: RangeInclusive<f64> = 1.49e3..=50e9;
const AMPLITUDES_VPP: RangeInclusive<f64> = 0.25..=0.5;
const CLOCKS: [&str; 4] = ["INTernal", "EFIXed", "EVARiable", "EXTernal"];
const RUN_MODES: [&str; 3] = ["CONTinuous", "TRIGgered", "TCONtinuous"];
const PATHS: [&str; 2] = ["DIRect", "AC"];
/// The gain of the amplified path, and the grid of rates under jitter reduction. No source gives
/// either.
const AC_GAIN: f64 = 10.0;
const QUIET_RATE_STEP_HZ: f64 = 1e8;

/// What no source settles, and so differs from one untidy unit to the next.
#[derive(Clone, Copy, Default)]
struct Habits {
    quotes_an_empty_list: bool,
    master_switch_shows_in_state: bool,
}

pub struct Awg70001 {
    habits: Habits,
    /// `None` without the option that adds the amplified path.
    path: Option<usize>,
    all_off: bool,
    reduces_jitter: bool,
    waveforms: BTreeMap<String, Vec<f32>>,
    assigned: Option<String>,
    rate_hz: f64,
    clock: usize,
    amplitude_vpp: f64,
    bits: usize,
    run_mode: usize,
    on: bool,
    running: bool,
    /// Whether the message in progress may have changed the output.
    touched: bool,
}

impl Awg70001 {
    pub fn new() -> Self {
        Self {
            habits: Habits::default(),
            path: None,
            all_off: false,
            reduces_jitter: false,
            waveforms: BTreeMap::new(),
            assigned: None,
            rate_hz: 50e9,
            clock: 0,
            amplitude_vpp: 0.5,
            bits: 10,
            run_mode: 0,
            on: false,
            running: false,
            touched: true,
        }
    }

    /// For commands that change the output. Any channel that they name must be the first.
    fn output(&mut self, call: &Call) -> Done<&mut Self> {
        if !call.suffixes.is_empty() {
            call.suffix(1..=1)?;
        }
        self.touched = true;
        Ok(self)
    }

    fn create(&mut self, call: &mut Call) -> Done {
        let (name, length) = (call.text(0)?, call.whole(1, LENGTHS)?);
        if !length.is_multiple_of(GRANULE) {
            return Err(ErrorCode::DataOutOfRange);
        }
        if self.waveforms.contains_key(&name) {
            return Err(ErrorCode::SettingsConflict);
        }
        if self.waveforms.values().map(Vec::len).sum::<usize>() + length > *LENGTHS.end() {
            return Err(ErrorCode::OutOfMemory);
        }
        self.waveforms.insert(name, vec![0.0; length]);
        Ok(())
    }

    fn load(&mut self, call: &mut Call) -> Done {
        let waveform = self.output(call)?.waveforms.get_mut(&call.text(0)?);
        let waveform = waveform.ok_or(ErrorCode::IllegalParameterValue)?;
        let start = call.whole(1, 0..=waveform.len())?;
        let count = call.whole(2, 0..=waveform.len() - start)?;
        let (words, rest) = call.block(3)?.as_chunks();
        let samples: Vec<_> = words.iter().map(|&word| f32::from_le_bytes(word)).collect();
        if samples.len() != count || !rest.is_empty() {
            return Err(ErrorCode::InvalidBlockData);
        }
        if !samples.iter().all(|sample| sample.abs() <= 1.0) {
            return Err(ErrorCode::DataOutOfRange);
        }
        waveform[start..][..count].copy_from_slice(&samples);
        call.lab.clock.advance(f64::from(start == 0) * UPLOAD_S);
        Ok(())
    }

    /// Deleting the waveform in use also stops the run and turns the channel off.
    fn delete(&mut self, call: &mut Call) -> Done {
        if call.word(0, &["ALL"]).is_ok() {
            self.waveforms.clear();
        } else if self.waveforms.remove(&call.text(0)?).is_none() {
            return Err(ErrorCode::IllegalParameterValue);
        }
        if (self
            .assigned
            .take_if(|name| !self.waveforms.contains_key(name)))
        .is_some()
        {
            (self.running, self.on, self.touched) = (false, false, true);
        }
        Ok(())
    }

    fn tones(&self, fsr_ghz: f64) -> Option<Tones> {
        // Nothing is connected to its clock input.
        let clocked = CLOCKS[self.clock] != "EXTernal";
        let plays = self.running && self.on && self.run_mode == 0 && clocked && !self.all_off;
        let waveform = self
            .waveforms
            .get(self.assigned.as_ref().filter(|_| plays)?)?;
        let step = 1.0 / f64::from((1 << (self.bits - 1)) - 1);
        let samples: Vec<_> = waveform.iter().map(|&x| rounded(x.into(), step)).collect();
        let gain = if self.path == Some(1) { AC_GAIN } else { 1.0 };
        Some(Tones::of(&samples, self.rate_hz, fsr_ghz).scaled(gain * self.amplitude_vpp / 2.0))
    }
}

impl Device for Awg70001 {
    const COMMANDS: &'static [Command<Self>] = &[
        ("*IDN?", |_, c| {
            c.say("TEKTRONIX,AWG70001A,SIM070001,FV:6.1.0054.0")
        }),
        ("*OPT?", |_, c| c.say("150")),
        (":INSTrument:MODE <mode>", |_, c| {
            c.word(0, &["AWG"]).map(drop)
        }),
        (":INSTrument:MODE?", |_, c| c.say("AWG")),
        (":CLOCk:SRATe <rate>", |t, c| {
            let rate_hz = match c.number(0, HERTZ, RATES_HZ)? {
                rate_hz if t.reduces_jitter => rounded(rate_hz, QUIET_RATE_STEP_HZ),
                rate_hz => rate_hz,
            };
            set(&mut t.output(c)?.rate_hz, Ok(rate_hz))
        }),
        (":CLOCk:JITTer <on>", |t, c| {
            set(&mut t.reduces_jitter, c.flag())
        }),
        (":OUTPut:OFF <off>", |t, c| {
            set(&mut t.output(c)?.all_off, c.flag())
        }),
        (":OUTPut:OFF?", |t, c| c.say_flag(t.all_off)),
        (":OUTPut#:PATH <path>", |t, c| {
            let path = t.output(c)?.path.as_mut();
            set(path.ok_or(ErrorCode::UndefinedHeader)?, c.word(0, &PATHS))
        }),
        (":OUTPut#:PATH?", |t, c| {
            c.say_word(PATHS[t.path.ok_or(ErrorCode::UndefinedHeader)?])
        }),
        (":CLOCk:SRATe? <limit>", |t, c| {
            let rate_hz = c.or_limit(t.rate_hz, RATES_HZ)?;
            c.say(Real(rate_hz, 10))
        }),
        (":CLOCk:SOURce <source>", |t, c| {
            set(&mut t.output(c)?.clock, c.word(0, &CLOCKS))
        }),
        (":CLOCk:SOURce?", |t, c| c.say_word(CLOCKS[t.clock])),
        (":WLISt:WAVeform:NEW <name>,<samples>", Self::create),
        (
            ":WLISt:WAVeform:DATA <name>,<start>,<samples>,<block>",
            Self::load,
        ),
        (":WLISt:WAVeform:DELete <name>", Self::delete),
        (":WLISt:WAVeform:LMINimum?", |_, c| c.say(LENGTHS.start())),
        (":WLISt:WAVeform:LMAXimum?", |_, c| c.say(LENGTHS.end())),
        (":WLISt:WAVeform:GRANularity?", |_, c| c.say(GRANULE)),
        (":WLISt:LIST?", |t, c| {
            let names: Vec<_> = t.waveforms.keys().map(String::as_str).collect();
            match names.is_empty() && !t.habits.quotes_an_empty_list {
                true => c.say(""),
                false => c.say(format_args!("\"{}\"", names.join(","))),
            }
        }),
        ("[:SOURce#]:CASSet:WAVeform <name>", |t, c| {
            let name = Some(c.text(0)?).filter(|name| t.waveforms.contains_key(name));
            t.output(c)?.assigned = Some(name.ok_or(ErrorCode::IllegalParameterValue)?);
            Ok(())
        }),
        ("[:SOURce#]:CASSet?", |t, c| {
            c.suffix(1..=1)?;
            c.say(format_args!("\"{}\"", t.assigned.as_deref().unwrap_or("")))
        }),
        (
            "[:SOURce#]:VOLTage[:LEVel][:IMMediate][:AMPLitude] <volts>",
            |t, c| {
                set(
                    &mut t.output(c)?.amplitude_vpp,
                    c.number(0, VOLTS, AMPLITUDES_VPP),
                )
            },
        ),
        (
            "[:SOURce#]:VOLTage[:LEVel][:IMMediate][:AMPLitude]? <limit>",
            |t, c| {
                let volts = c
                    .suffix(1..=1)
                    .and(c.or_limit(t.amplitude_vpp, AMPLITUDES_VPP))?;
                c.say(Real(volts, 10))
            },
        ),
        ("[:SOURce#]:DAC:RESolution <bits>", |t, c| {
            set(&mut t.output(c)?.bits, c.whole(0, 8..=10))
        }),
        ("[:SOURce#]:DAC:RESolution?", |t, c| {
            c.suffix(1..=1).and_then(|_| c.say(t.bits))
        }),
        ("[:SOURce#]:RMODe <mode>", |t, c| {
            set(&mut t.output(c)?.run_mode, c.word(0, &RUN_MODES))
        }),
        ("[:SOURce#]:RMODe?", |t, c| {
            c.suffix(1..=1)
                .and_then(|_| c.say_word(RUN_MODES[t.run_mode]))
        }),
        (":OUTPut#[:STATe] <on>", |t, c| {
            set(&mut t.output(c)?.on, c.flag())
        }),
        (":OUTPut#[:STATe]?", |t, c| {
            let held_off = t.all_off && t.habits.master_switch_shows_in_state;
            c.suffix(1..=1).and_then(|_| c.say_flag(t.on && !held_off))
        }),
        (":AWGControl:RUN[:IMMediate]", |t, c| {
            t.assigned.as_ref().ok_or(ErrorCode::SettingsConflict)?;
            set(&mut t.output(c)?.running, Ok(true))
        }),
        (":AWGControl:STOP[:IMMediate]", |t, c| {
            set(&mut t.output(c)?.running, Ok(false))
        }),
        (":AWGControl:RSTate?", |t, c| {
            c.say(u8::from(t.running) * (1 + u8::from(t.run_mode == 0)))
        }),
    ];

    fn reset(&mut self, lab: &mut Lab) {
        let amplified = lab.has(Defect::AmplifiedAwg).then_some(1);
        *self = Self {
            habits: self.habits,
            path: self.path.map_or(amplified, |_| Some(0)),
            ..Self::new()
        };
        lab.set_rf(0, None);
    }

    fn last_user(&mut self, dice: &mut Dice, _: &mut Lab) -> Vec<String> {
        self.habits = Habits {
            quotes_an_empty_list: dice.chance(0.5),
            master_switch_shows_in_state: dice.chance(0.5),
        };
        self.path = self.path.or(dice.chance(0.5).then_some(0));
        let mut sent = Vec::new();
        if dice.chance(0.7) {
            self.waveforms
                .insert("theirs".into(), vec![1.0; *LENGTHS.start()]);
            let playing = ["SOUR1:CASS:WAV \"theirs\"", "OUTP1 1", "AWGC:RUN"];
            sent.extend(playing.map(String::from));
        }
        sent.push(format!("SOUR1:VOLT {}", dice.pick(&[0.25, 0.5])));
        sent.extend(dice.some_of(&["CLOC:JITT 1", "SOUR1:DAC:RES 8"]));
        let silencer = dice.pick(&["OUTP:OFF 1", "SOUR1:RMOD TRIG", "CLOC:SOUR EXT"]);
        sent.extend(dice.some_of(&[silencer]));
        sent
    }

    fn commit(&mut self, lab: &mut Lab) -> Done {
        if std::mem::take(&mut self.touched) {
            lab.set_rf(0, self.tones(lab.layout.fsr_ghz));
        }
        Ok(())
    }

    /// The real one breaks this error's line inside the quotes.
    fn describe(error: Error) -> String {
        match error == ErrorCode::DataOutOfRange {
            true => error.extended(b" value refused\r\n").to_string(),
            false => error.to_string(),
        }
    }
}
