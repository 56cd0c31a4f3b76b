//! The functions of a Keysight meter. Only a log of the laser's triggers ever completes.

use super::keysight_meter::{KeysightMeter, SECONDS};
use super::scpi::{Call, Command, Done, ErrorCode};
use crate::lab::Lab;

pub const FUNCTIONS: [&str; 3] = ["LOGGing", "STABility", "MINMax"];
const BLOCK_POINTS: usize = 4_000;
/// Over a network.
const READING_S_PER_POINT: f64 = 1e-5;

#[derive(Clone, Copy, Default)]
pub struct Log {
    /// A place in [`FUNCTIONS`].
    pub function: Option<usize>,
    points: usize,
    /// The laser's last sweep before it started.
    after_sweep: u64,
}

impl KeysightMeter {
    /// The light at each trigger, once the log is full.
    fn logged<'a>(&self, port: usize, lab: &'a Lab) -> Option<&'a [Vec<f64>]> {
        let leader = self.leader(port);
        let triggered = lab.triggered_since(leader.log.after_sweep, self.beside_laser);
        let logs = leader.log.function == Some(0) && leader.trigger == 1 && leader.log.points > 0;
        triggered.get(..leader.log.points).filter(|_| logs)
    }

    fn say_log(&mut self, call: &mut Call, first: usize, points: usize) -> Done {
        let port = self.port(call)?;
        let logged = self
            .logged(port, call.lab)
            .ok_or(ErrorCode::ExecutionError)?;
        let logged = Vec::from_iter(logged.iter().skip(first).take(points).cloned());
        if logged.len() > BLOCK_POINTS {
            return Err(ErrorCode::TooMuchData);
        }
        call.lab
            .clock
            .advance(READING_S_PER_POINT * logged.len() as f64);
        let watts = Vec::from_iter(
            logged
                .iter()
                .map(|it| self.watts(port, it, call.lab) as f32),
        );
        call.say_block(watts.into_iter().flat_map(f32::to_le_bytes))
    }
}

pub const COMMANDS: &[Command<KeysightMeter>] = &[
    (
        ":SENSe#[:CHANnel#]:FUNCtion:STATe <function>,<action>",
        |t, c| {
            let function = Some(c.word(0, &FUNCTIONS)?);
            match c.word(1, &["STOP", "STARt"])? {
                1 => {
                    let log = &mut t.idle_leading(c)?.log;
                    (log.function, log.after_sweep) = (function, c.lab.triggers.sweep);
                }
                _ if t.leading(c)?.log.function == function => t.leading(c)?.log.function = None,
                _ => return Err(ErrorCode::Custom(-286, b"No function currently running")),
            }
            Ok(())
        },
    ),
    (":SENSe#[:CHANnel#]:FUNCtion:STATe?", |t, c| {
        let function = t.leading(c)?.log.function;
        let state = match function {
            None => "NONE,COMPLETE",
            Some(2) => "MINMAX,PROGRESS",
            Some(_) if t.logged(t.port(c)?, c.lab).is_some() => "LOGGING_STABILITY,COMPLETE",
            Some(_) => "LOGGING_STABILITY,PROGRESS",
        };
        c.say(state)
    }),
    (
        ":SENSe#[:CHANnel#]:FUNCtion:PARameter:LOGGing <points>,<time>",
        |t, c| {
            let sensor = t.idle_leading(c)?;
            sensor.log.points = c.whole(0, 1..=100_000)?;
            sensor.averaging_s = c.number(1, SECONDS, 1e-6..=10.0)?;
            Ok(())
        },
    ),
    (":SENSe#[:CHANnel#]:FUNCtion:RESult?", |t, c| {
        t.say_log(c, 0, usize::MAX)
    }),
    (
        ":SENSe#[:CHANnel#]:FUNCtion:RESult:BLOCk? <first>,<points>",
        |t, c| t.say_log(c, c.whole(0, 0..=100_000)?, c.whole(1, 1..=BLOCK_POINTS)?),
    ),
    (
        ":SENSe#[:CHANnel#]:FUNCtion:RESult:MAXBlocksize?",
        |t, c| {
            t.port(c)?;
            c.say_signed(BLOCK_POINTS)
        },
    ),
    // Its own triggers lead nowhere.
    (":TRIGger#[:CHANnel#]:OUTPut <when>", |t, c| {
        t.idle_leading(c)?;
        c.word(0, &["DISabled", "AVGover", "MEASure"]).map(drop)
    }),
    (":TRIGger:CONFiguration <route>", |_, c| {
        c.word(0, &["DEFault"]).map(drop)
    }),
];
