//! Commands and their replies over one wire, each within a deadline.

mod replies;
mod scpi;

use std::collections::BTreeMap;
use std::sync::Arc;

use tokio_util::sync::CancellationToken;

use crate::clock::Clock;
use crate::error::{Fault, Reply};
use crate::options::Word;
use crate::reply::excerpt;
use crate::setup::{Instrument, Role};
use crate::wire::{Lab, Wire, WireError};
pub use scpi::{Neutral, Patience};

const DEFAULT_TIMEOUT_S: f64 = 3.0;
/// How many time-outs an upload, a trace or a mechanism may take.
const SLOW: f64 = 10.0;
const LONGEST_LINE: usize = 64 << 10;
/// More entries than any error queue holds, and more stale lines than any reply has.
const MOST_LINES: usize = 200;

/// How a model frames its messages.
#[derive(Clone, Copy, Debug)]
pub struct Framing {
    /// Ends each command. Its last byte ends each reply.
    pub line_end: &'static str,
    pub baud: u32,
    /// How long a reply may take, unless the profile says.
    pub timeout_s: f64,
}

impl Framing {
    pub const fn lines(line_end: &'static str) -> Self {
        Self {
            line_end,
            baud: 115_200,
            timeout_s: DEFAULT_TIMEOUT_S,
        }
    }
}

/// The connection to one box.
struct Port {
    instrument: Instrument,
    framing: Framing,
    wire: Option<Box<dyn Wire>>,
    received: Vec<u8>,
    /// The exchange in progress, for errors.
    command: String,
    /// Which optional queries this connection has found the instrument to know.
    knows: BTreeMap<String, bool>,
}

impl Port {
    fn new((instrument, framing): (Instrument, Framing)) -> Self {
        Self {
            instrument,
            framing,
            wire: None,
            received: Vec::new(),
            command: String::new(),
            knows: BTreeMap::new(),
        }
    }

    fn close(&mut self) {
        self.wire = None;
        self.received.clear();
        self.command.clear();
        self.knows.clear();
    }
}

/// A role's link to its boxes. It speaks to one at a time, so a fault is always that one's.
pub struct Link {
    lab: Arc<dyn Lab>,
    role: Role,
    pub clock: Clock,
    pub cancel: CancellationToken,
    port: Port,
    /// The other boxes, and this one's place among them.
    others: Vec<Port>,
    at: usize,
    /// The deadline of the exchange in progress, for errors.
    allowed_s: f64,
}

impl Link {
    pub fn new(
        lab: Arc<dyn Lab>,
        clock: Clock,
        role: Role,
        instrument: Instrument,
        framing: Framing,
    ) -> Self {
        Self {
            lab,
            role,
            clock,
            cancel: CancellationToken::new(),
            port: Port::new((instrument, framing)),
            others: Vec::new(),
            at: 0,
            allowed_s: 0.0,
        }
    }

    /// Adds the role's later boxes.
    pub fn and(mut self, others: impl Iterator<Item = (Instrument, Framing)>) -> Self {
        self.others.extend(others.map(Port::new));
        self
    }

    pub fn boxes(&self) -> usize {
        1 + self.others.len()
    }

    /// The box that it speaks to.
    pub fn at(&self) -> usize {
        self.at
    }

    pub fn turn_to(&mut self, at: usize) {
        while self.at != at {
            let next = if at > self.at {
                self.at + 1
            } else {
                self.at - 1
            };
            std::mem::swap(&mut self.port, &mut self.others[self.at.min(next)]);
            self.at = next;
        }
    }

    /// In the profile's order.
    pub fn instruments(&self) -> impl Iterator<Item = &Instrument> {
        let (before, after) = self.others.split_at(self.at);
        let all = before.iter().chain([&self.port]).chain(after);
        all.map(|port| &port.instrument)
    }

    pub fn role(&self) -> Role {
        self.role
    }

    pub fn instrument(&self) -> &Instrument {
        &self.port.instrument
    }

    pub fn timeout_s(&self) -> f64 {
        self.port
            .instrument
            .timeout_s
            .unwrap_or(self.port.framing.timeout_s)
    }

    /// As [`Self::timeout_s`], without a model's allowance for its pauses.
    fn prompt_timeout_s(&self) -> f64 {
        self.port.instrument.timeout_s.unwrap_or(DEFAULT_TIMEOUT_S)
    }

    pub fn slow_timeout_s(&self) -> f64 {
        self.timeout_s().max(SLOW * self.prompt_timeout_s())
    }

    /// The password in this environment variable, which keeps it out of stored profiles.
    pub fn password(&self, variable: Option<&Word>) -> Reply<Option<String>> {
        let Some(Word(variable)) = variable else {
            return Ok(None);
        };
        match self.lab.password(variable) {
            Some(password) if !password.contains(char::is_control) => Ok(Some(password)),
            _ => Err(Fault::Unsuitable(format!(
                "the environment variable {variable} does not hold a password of one line"
            ))),
        }
    }

    /// Starts a new connection, so that nothing of the old one can be taken for an answer.
    pub async fn open(&mut self) -> Reply {
        self.port.close();
        self.not_cancelled()?;
        let baud = self.port.instrument.baud.unwrap_or(self.port.framing.baud);
        let address = &self.port.instrument.address;
        let seconds = self.prompt_timeout_s().max(DEFAULT_TIMEOUT_S);
        let connected = self.lab.connect_within(self.role, address, baud, seconds);
        let connected = self.cancel.run_until_cancelled(connected).await;
        self.port.wire = Some(connected.ok_or(Fault::Cancelled)??);
        Ok(())
    }

    /// Closes the connection to every box.
    pub fn close(&mut self) {
        self.port.close();
        self.others.iter_mut().for_each(Port::close);
    }

    /// Whether anything has been sent on this connection.
    pub fn has_spoken(&self) -> bool {
        !self.port.command.is_empty()
    }

    fn not_cancelled(&self) -> Reply {
        if self.cancel.is_cancelled() {
            return Err(Fault::Cancelled);
        }
        Ok(())
    }

    pub async fn sleep(&mut self, seconds: f64) -> Reply {
        let slept = self.cancel.run_until_cancelled(self.clock.sleep(seconds));
        slept.await.ok_or(Fault::Cancelled)
    }

    pub async fn settle(&mut self, seconds: Option<f64>) -> Reply {
        match seconds {
            Some(seconds) => self.sleep(seconds).await,
            None => Ok(()),
        }
    }

    fn allow(&mut self, seconds: f64) -> Reply<&mut Box<dyn Wire>> {
        self.allowed_s = seconds;
        let wire = self.port.wire.as_mut().ok_or(WireError::Closed)?;
        wire.allow(seconds);
        Ok(wire)
    }

    fn fault(&self, error: WireError) -> Fault {
        match error {
            WireError::TimedOut => Fault::TimedOut {
                command: self.port.command.clone(),
                seconds: self.allowed_s,
                partial: excerpt(self.port.received.trim_ascii()),
            },
            other => other.into(),
        }
    }

    /// The fault for a reply to the last command that makes no sense.
    pub fn garbled(&self, reply: impl AsRef<[u8]>) -> Fault {
        Fault::Garbled {
            command: self.port.command.clone(),
            reply: excerpt(reply.as_ref()),
        }
    }

    /// Sends `head`, then `tail` and the line end. Only `head` appears in errors.
    async fn send(&mut self, head: &str, tail: &[u8], seconds: f64, secret: bool) -> Reply {
        self.not_cancelled()?;
        tracing::trace!("{} <- {head}", self.role);
        self.port.command = head.lines().next().unwrap_or("the login").to_owned();
        let bytes = [head.as_bytes(), tail, self.port.framing.line_end.as_bytes()].concat();
        let wire = self.allow(seconds)?;
        let sent = match secret {
            true => wire.send_secret(&bytes).await,
            false => wire.send(&bytes).await,
        };
        sent.map_err(|error| self.fault(error))
    }

    pub async fn write(&mut self, command: &str) -> Reply {
        self.send(command, &[], self.timeout_s(), false).await
    }

    /// As [`Self::write`], with another deadline for its reply.
    pub async fn write_within(&mut self, command: &str, seconds: f64) -> Reply {
        self.send(command, &[], seconds, false).await
    }

    pub async fn write_each(&mut self, commands: &[&str]) -> Reply {
        for command in commands {
            self.write(command).await?;
        }
        Ok(())
    }

    pub async fn write_secret(&mut self, head: &str, secret: &str) -> Reply {
        (self.send(head, secret.as_bytes(), self.timeout_s(), true)).await
    }

    /// Sends `head` followed by `data` as a definite-length block.
    pub async fn write_block(&mut self, head: &str, data: &[u8]) -> Reply {
        let count = data.len().to_string();
        let block = [format!("#{}{count}", count.len()).as_bytes(), data].concat();
        self.send(head, &block, self.slow_timeout_s(), false).await
    }
}

pub fn mismatch(query: &str, wanted: impl ToString, got: impl ToString) -> Fault {
    Fault::Mismatch {
        query: query.to_owned(),
        wanted: wanted.to_string(),
        got: got.to_string(),
    }
}

#[cfg(test)]
mod tests;
