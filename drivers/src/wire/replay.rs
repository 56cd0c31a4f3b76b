//! A lab that answers from a wire log, for as long as the program sends what it sent then.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use async_trait::async_trait;

use super::log::{Entry, Event, MASK, latin1};
use super::{Lab, Wire, WireError};
use crate::clock::{Clock, TimeSource};
use crate::reply::excerpt;
use crate::setup::Role;

#[derive(Clone, Debug)]
pub struct Replay(Arc<Mutex<Tape>>);

/// A line's number, and its fault.
type Fault = (usize, String);

/// Holds one entry at a time, so that a log of any length can be replayed.
struct Tape {
    lines: Box<dyn Iterator<Item = (usize, String)> + Send>,
    /// With its line.
    next: Option<(usize, Entry)>,
    time_s: f64,
    diverged: Option<WireError>,
}

impl fmt::Debug for Tape {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        (f.debug_struct("Tape").field("next", &self.next)).finish_non_exhaustive()
    }
}

fn entry((number, line): (usize, String)) -> Result<(usize, Entry), Fault> {
    match serde_json::from_str(&line) {
        Ok(entry) => Ok((number, entry)),
        Err(_) => Err((number, "this is not an entry of a wire log".to_owned())),
    }
}

fn bytes(text: &str) -> Vec<u8> {
    text.chars().map(|c| c as u8).collect()
}

impl Replay {
    /// Finds a fault in numbered lines before a replay would.
    pub fn check(lines: impl Iterator<Item = (usize, String)>) -> Result<(), Fault> {
        lines.map(entry).try_for_each(|entry| entry.map(drop))
    }

    /// Takes numbered lines as it needs them. The log ends at a line that is no entry.
    pub fn new(lines: impl Iterator<Item = (usize, String)> + Send + 'static) -> Self {
        let mut tape = Tape {
            lines: Box::new(lines),
            next: None,
            time_s: 0.0,
            diverged: None,
        };
        tape.advance();
        tape.time_s = tape.next.as_ref().map_or(0.0, |(_, entry)| entry.time_s);
        Self(Arc::new(Mutex::new(tape)))
    }

    /// Shows the recorded times, and never waits.
    pub fn clock(&self) -> Clock {
        Clock::new(self.clone())
    }

    fn tape(&self) -> MutexGuard<'_, Tape> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Tape {
    fn advance(&mut self) {
        self.next = self.lines.next().and_then(|line| entry(line).ok());
    }

    /// Takes the next entry if it is `role`'s and `read` knows it.
    fn take<T>(&mut self, role: Option<Role>, read: impl Fn(&Event) -> Option<T>) -> Option<T> {
        let (_, entry) = self.next.as_ref().filter(|(_, it)| it.role == role)?;
        let value = read(&entry.event)?;
        self.time_s = entry.time_s;
        self.advance();
        Some(value)
    }

    fn take_clock(&mut self) -> bool {
        let clock = |event: &Event| (*event == Event::Clock).then_some(());
        self.take(None, clock).is_some()
    }

    /// As [`Self::take`], but the replay ends for good if the entry is another.
    fn expect<T>(
        &mut self,
        role: Role,
        doing: impl FnOnce() -> String,
        read: impl Fn(&Event) -> Option<T>,
    ) -> Result<T, WireError> {
        if let Some(error) = &self.diverged {
            return Err(error.clone());
        }
        while self.take_clock() {}
        self.take(Some(role), read).ok_or_else(|| {
            let there = match &self.next {
                Some((line, _)) => format!("line {line} of the wire log holds something else"),
                None => "the wire log has ended".to_owned(),
            };
            let error = WireError::Diverged(format!("the replay {}, but {there}", doing()));
            self.diverged.insert(error).clone()
        })
    }
}

#[async_trait]
impl TimeSource for Replay {
    fn now_s(&self) -> f64 {
        let mut tape = self.tape();
        tape.take_clock();
        tape.time_s
    }

    fn steady_s(&self) -> f64 {
        self.tape().time_s
    }

    async fn sleep(&self, _: f64) {
        tokio::task::yield_now().await;
    }
}

#[async_trait]
impl Lab for Replay {
    async fn connect(&self, role: Role, _: &str, _: u32) -> Result<Box<dyn Wire>, WireError> {
        let outcome = |event: &Event| match event {
            Event::Connected => Some(Ok(())),
            Event::Failed(error) => Some(Err(error.clone())),
            _ => None,
        };
        self.tape().expect(role, || "connects".into(), outcome)??;
        let replay = self.clone();
        Ok(Box::new(Replayed { replay, role }))
    }

    async fn move_fibre(&self, role: Role, port: usize) -> Result<(), String> {
        let outcome = |event: &Event| match event {
            Event::FibreMoved(to) if *to == port + 1 => Some(Ok(())),
            Event::FibreNotMoved(why) => Some(Err(why.clone())),
            _ => None,
        };
        let moved = self.tape().expect(role, || "moves a fibre".into(), outcome);
        moved.map_err(|error| error.to_string())?
    }
}

struct Replayed {
    replay: Replay,
    role: Role,
}

#[async_trait]
impl Wire for Replayed {
    fn allow(&mut self, _: f64) {}

    async fn send(&mut self, message: &[u8]) -> Result<(), WireError> {
        let (mut tape, sent) = (self.replay.tape(), Event::Sent(latin1(message)));
        let doing = || format!("sends `{}`", excerpt(message.trim_ascii_end()));
        tape.expect(self.role, doing, |event| (*event == sent).then_some(()))?;
        let failure = tape.take(Some(self.role), |event| match event {
            Event::NotSent(error) => Some(error.clone()),
            _ => None,
        });
        failure.map_or(Ok(()), Err)
    }

    async fn send_secret(&mut self, _: &[u8]) -> Result<(), WireError> {
        self.send(MASK.as_bytes()).await
    }

    async fn receive(&mut self) -> Result<Vec<u8>, WireError> {
        let outcome = |event: &Event| match event {
            Event::Received(text) => Some(Ok(bytes(text))),
            Event::Failed(error) => Some(Err(error.clone())),
            _ => None,
        };
        let doing = || "waits for a reply".into();
        self.replay.tape().expect(self.role, doing, outcome)?
    }
}
