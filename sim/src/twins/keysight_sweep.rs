//! The continuous sweep of a Keysight laser, with its triggers and its log.

use super::keysight_laser::{KeysightLaser, RANGE_NM};
use super::scpi::{Call, Command, Done, ErrorCode, NANOMETRES, Units};
use super::sweeping::{Pass, State};

const SPEEDS: [f64; 9] = [0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 40.0, 50.0, 80.0];
const PER_SECOND: &Units = &[("", 1e9), ("M/S", 1e9), ("NM/S", 1.0)];
const MODES: [&str; 3] = ["STEPped", "MANual", "CONTinuous"];
const INPUTS: [&str; 3] = ["IGNore", "NEXTstep", "SWStart"];
const OUTPUTS: [&str; 4] = ["DISabled", "STFinished", "SWFinished", "SWSTarted"];
const ROUTES: [&str; 4] = ["DISabled", "DEFault", "PASSthrough", "LOOPback"];
const REPEATS: [&str; 2] = ["ONEWay", "TWOWay"];
/// The guide has a shortest sweep, and does not say what it is.
const SHORTEST_S: f64 = 0.3;
const BLOCK_POINTS: usize = 20_000;
/// The share by which the dial errs more than when it steps.
const EXTRA_ERROR: f64 = 0.1;

pub struct Sweep {
    pub pass: Pass,
    /// Places in the lists above.
    mode: usize,
    input: usize,
    output: usize,
    route: usize,
    repeat: usize,
    logs: bool,
}

impl Sweep {
    pub fn new() -> Self {
        Self {
            pass: Pass::new(1),
            mode: 0,
            input: 0,
            output: 0,
            route: 1,
            repeat: 0,
            logs: false,
        }
    }
}

impl KeysightLaser {
    /// Settings cannot change while a sweep runs.
    fn settings(&mut self, call: &Call) -> Done<&mut Sweep> {
        let sweep = &mut self.addressed(call)?.sweep;
        match sweep.pass.state(call.lab.now_s()) {
            State::Idle => Ok(sweep),
            _ => Err(ErrorCode::Custom(-284, b"Function currently running")),
        }
    }

    fn conflict(&self) -> Option<(u16, &'static str)> {
        let Sweep { pass, logs, .. } = &self.sweep;
        let (steps, is_continuous) = (1e4 * pass.step_nm, self.sweep.mode == 2);
        let conflicts = [
            (pass.stop_nm <= pass.start_nm, 368, "stop not above start"),
            (
                is_continuous && pass.seconds() < SHORTEST_S,
                369,
                "sweep time too small",
            ),
            (
                is_continuous && pass.nm_per_s / pass.step_nm > 1e6,
                371,
                "trigger frequency too large",
            ),
            (pass.points() > 100_001, 373, "too many triggers"),
            (*logs && self.modulated, 374, "logging with modulation"),
            (
                *logs && self.sweep.output != 1,
                375,
                "logging without step-finished triggers",
            ),
            (*logs && !is_continuous, 376, "logging in stepped mode"),
            (
                (steps - steps.round()).abs() > 1e-6,
                377,
                "step no multiple of 0.1 pm",
            ),
        ];
        conflicts.into_iter().find(|it| it.0).map(|it| (it.1, it.2))
    }

    /// Logging turns itself off after every sweep.
    fn run_pass(&mut self, call: &mut Call) {
        let sweep = &mut self.sweep;
        sweep
            .pass
            .run(call.lab, sweep.output == 1, EXTRA_ERROR, sweep.route == 3);
        if !std::mem::take(&mut sweep.logs) {
            sweep.pass.log_nm.clear();
        }
        self.dial_nm = sweep.pass.stop_nm;
    }

    fn say_log(&mut self, call: &mut Call, first: usize, points: usize) -> Done {
        call.word(0, &["LLOGging"])?;
        let log_nm = self
            .addressed(call)?
            .sweep
            .pass
            .log_nm
            .iter()
            .skip(first)
            .take(points);
        match log_nm.len() {
            ..=BLOCK_POINTS => call.say_block(log_nm.flat_map(|nm| (nm / 1e9).to_le_bytes())),
            _ => Err(ErrorCode::TooMuchData),
        }
    }
}

/// A setting that is one of some words, and its query.
macro_rules! choice {
    (set $header:literal, $field:ident, $words:ident) => {
        (concat!($header, " <word>"), |t, c| {
            t.addressed(c)?;
            t.settings(c)?.$field = c.word(0, &$words)?;
            Ok(())
        })
    };
    (ask $header:literal, $field:ident, $words:ident) => {
        (concat!($header, "?"), |t, c| {
            let word = $words[t.addressed(c)?.sweep.$field];
            c.say_word(word)
        })
    };
}

/// The same for a length.
macro_rules! length {
    (set $node:literal, $field:ident, $range:expr) => {
        (
            concat!("[:SOURce#]:WAVelength:SWEep:", $node, " <length>"),
            |t, c| {
                t.settings(c)?.pass.$field = c.number(0, NANOMETRES, $range)?;
                Ok(())
            },
        )
    };
    (ask $node:literal, $field:ident, $range:expr) => {
        (
            concat!("[:SOURce#]:WAVelength:SWEep:", $node, "? <limit>"),
            |t, c| {
                let nm = c.or_limit(t.addressed(c)?.sweep.pass.$field, $range)?;
                c.say_real(nm / 1e9)
            },
        )
    };
}

pub const COMMANDS: &[Command<KeysightLaser>] = &[
    ("[:SOURce#]:WAVelength:SWEep[:STATe] <state>", |t, c| {
        if c.choice(0, &["STOP", "STARt"])? == 0 {
            t.addressed(c)?.sweep.pass.ends_s = 0.0;
            return Ok(());
        }
        let sweep = t.settings(c)?;
        sweep.pass.waits_for_trigger = sweep.input == 2;
        if t.conflict().is_some() {
            t.sweep.logs = false;
            return Err(ErrorCode::SettingsConflict);
        }
        if t.sweep.pass.begin(c.lab) {
            t.run_pass(c);
        }
        Ok(())
    }),
    ("[:SOURce#]:WAVelength:SWEep[:STATe]?", |t, c| {
        let ends_s = t.addressed(c)?.sweep.pass.ends_s;
        let is_over = c.lab.poll(ends_s);
        c.say_signed(!is_over)
    }),
    ("[:SOURce#]:WAVelength:SWEep:FLAG?", |t, c| {
        let state = t.addressed(c)?.sweep.pass.state(c.lab.now_s());
        c.say_signed(state == State::Waiting)
    }),
    ("[:SOURce#]:WAVelength:SWEep:SOFTtrigger", |t, c| {
        match t.addressed(c)?.sweep.pass.state(c.lab.now_s()) {
            State::Waiting => t.run_pass(c),
            _ => return Err(ErrorCode::TriggerIgnored),
        }
        Ok(())
    }),
    length!(set "STARt", start_nm, RANGE_NM),
    length!(ask "STARt", start_nm, RANGE_NM),
    length!(set "STOP", stop_nm, RANGE_NM),
    length!(ask "STOP", stop_nm, RANGE_NM),
    length!(set "STEP", step_nm, 1e-4..=200.0),
    length!(ask "STEP", step_nm, 1e-4..=200.0),
    ("[:SOURce#]:WAVelength:SWEep:SPEed <speed>", |t, c| {
        let wanted = c.number(0, PER_SECOND, 0.0..=1e3)?;
        let speed = SPEEDS.into_iter().find(|it| (it - wanted).abs() < 1e-6);
        t.settings(c)?.pass.nm_per_s = speed.ok_or(ErrorCode::DataOutOfRange)?;
        Ok(())
    }),
    ("[:SOURce#]:WAVelength:SWEep:SPEed? <limit>", |t, c| {
        let speed = c.or_limit(t.addressed(c)?.sweep.pass.nm_per_s, SPEEDS[0]..=SPEEDS[8])?;
        c.say_real(speed / 1e9)
    }),
    ("[:SOURce#]:WAVelength:SWEep:CYCLes <count>", |t, c| {
        t.settings(c)?.pass.cycles = c.whole(0, 0..=999)?;
        Ok(())
    }),
    choice!(set "[:SOURce#]:WAVelength:SWEep:MODE", mode, MODES),
    choice!(ask "[:SOURce#]:WAVelength:SWEep:MODE", mode, MODES),
    choice!(set "[:SOURce#]:WAVelength:SWEep:REPeat", repeat, REPEATS),
    choice!(ask "[:SOURce#]:WAVelength:SWEep:REPeat", repeat, REPEATS),
    choice!(set ":TRIGger#:INPut", input, INPUTS),
    choice!(ask ":TRIGger#:INPut", input, INPUTS),
    choice!(set ":TRIGger#:OUTPut", output, OUTPUTS),
    choice!(ask ":TRIGger#:OUTPut", output, OUTPUTS),
    (":TRIGger:CONFiguration <route>", |t, c| {
        t.sweep.route = c.choice(0, &ROUTES)?;
        Ok(())
    }),
    ("[:SOURce#]:WAVelength:SWEep:LLOGging <on>", |t, c| {
        t.settings(c)?.logs = c.flag()?;
        Ok(())
    }),
    ("[:SOURce#]:WAVelength:SWEep:LLOGging?", |t, c| {
        let logs = t.addressed(c)?.sweep.logs;
        c.say_flag(logs)
    }),
    ("[:SOURce#]:WAVelength:SWEep:CHECkparams?", |t, c| {
        let (code, text) = t.addressed(c)?.conflict().unwrap_or((0, "OK"));
        c.say(format_args!("{code},{text}"))
    }),
    ("[:SOURce#]:WAVelength:SWEep:EXPectedtriggers?", |t, c| {
        let points = t.addressed(c)?.sweep.pass.points();
        c.say_signed(points)
    }),
    ("[:SOURce#]:READout:POINts? <log>", |t, c| {
        c.word(0, &["LLOGging"])?;
        let points = t.addressed(c)?.sweep.pass.log_nm.len();
        c.say_signed(points)
    }),
    ("[:SOURce#]:READout:DATA? <log>", |t, c| {
        t.say_log(c, 0, usize::MAX)
    }),
    (
        "[:SOURce#]:READout:DATA:BLOCk? <log>,<first>,<points>",
        |t, c| t.say_log(c, c.whole(1, 0..=100_000)?, c.whole(2, 1..=BLOCK_POINTS)?),
    ),
    ("[:SOURce#]:READout:DATA:MAXBlocksize?", |t, c| {
        t.addressed(c)?;
        c.say_signed(BLOCK_POINTS)
    }),
];
