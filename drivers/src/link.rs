//! Commands and their replies over one wire, each within a deadline.

mod scpi;

use std::collections::BTreeMap;
use std::sync::Arc;

use tokio_util::sync::CancellationToken;

use crate::clock::Clock;
use crate::error::{Fault, Reply};
use crate::reply::{self, Block, excerpt};
use crate::setup::{Instrument, Role};
use crate::wire::{Lab, Wire, WireError};
pub use scpi::{Neutral, Patience};

const DEFAULT_TIMEOUT_S: f64 = 3.0;
/// How many time-outs an upload, a trace or a mechanism may take.
const SLOW: f64 = 10.0;
const LONGEST_LINE: usize = 64 << 10;
const LONGEST_REPLY: usize = 16 << 20;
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

pub struct Link {
    lab: Arc<dyn Lab>,
    role: Role,
    instrument: Instrument,
    framing: Framing,
    pub clock: Clock,
    pub cancel: CancellationToken,
    wire: Option<Box<dyn Wire>>,
    received: Vec<u8>,
    /// The exchange in progress and its deadline, for errors.
    command: String,
    allowed_s: f64,
    /// Which optional queries this connection has found the instrument to know.
    knows: BTreeMap<String, bool>,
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
            instrument,
            framing,
            clock,
            cancel: CancellationToken::new(),
            wire: None,
            received: Vec::new(),
            command: String::new(),
            allowed_s: 0.0,
            knows: BTreeMap::new(),
        }
    }

    pub fn role(&self) -> Role {
        self.role
    }

    pub fn instrument(&self) -> &Instrument {
        &self.instrument
    }

    pub fn timeout_s(&self) -> f64 {
        self.instrument.timeout_s.unwrap_or(self.framing.timeout_s)
    }

    /// As [`Self::timeout_s`], without a model's allowance for its pauses.
    fn prompt_timeout_s(&self) -> f64 {
        self.instrument.timeout_s.unwrap_or(DEFAULT_TIMEOUT_S)
    }

    pub fn slow_timeout_s(&self) -> f64 {
        self.timeout_s().max(SLOW * self.prompt_timeout_s())
    }

    /// The password, if the profile names one.
    pub fn password(&self) -> Reply<Option<String>> {
        let Some(variable) = &self.instrument.password_env else {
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
        self.close();
        self.not_cancelled()?;
        let baud = self.instrument.baud.unwrap_or(self.framing.baud);
        let address = &self.instrument.address;
        let seconds = self.prompt_timeout_s().max(DEFAULT_TIMEOUT_S);
        let connected = self.lab.connect_within(self.role, address, baud, seconds);
        let connected = self.cancel.run_until_cancelled(connected).await;
        self.wire = Some(connected.ok_or(Fault::Cancelled)??);
        Ok(())
    }

    pub fn close(&mut self) {
        self.wire = None;
        self.received.clear();
        self.command.clear();
        self.knows.clear();
    }

    /// Whether anything has been sent on this connection.
    pub fn has_spoken(&self) -> bool {
        !self.command.is_empty()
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

    /// Waits for the light to settle after a move, if the profile asks for that.
    pub async fn settle(&mut self) -> Reply {
        match self.instrument.settle_s {
            Some(seconds) => self.sleep(seconds).await,
            None => Ok(()),
        }
    }

    fn allow(&mut self, seconds: f64) -> Reply<&mut Box<dyn Wire>> {
        self.allowed_s = seconds;
        let wire = self.wire.as_mut().ok_or(WireError::Closed)?;
        wire.allow(seconds);
        Ok(wire)
    }

    fn fault(&self, error: WireError) -> Fault {
        match error {
            WireError::TimedOut => Fault::TimedOut {
                command: self.command.clone(),
                seconds: self.allowed_s,
                partial: excerpt(self.received.trim_ascii()),
            },
            other => other.into(),
        }
    }

    /// The fault for a reply to the last command that makes no sense.
    pub fn garbled(&self, reply: impl AsRef<[u8]>) -> Fault {
        Fault::Garbled {
            command: self.command.clone(),
            reply: excerpt(reply.as_ref()),
        }
    }

    /// Sends `head`, then `tail` and the line end. Only `head` appears in errors.
    async fn send(&mut self, head: &str, tail: &[u8], seconds: f64, secret: bool) -> Reply {
        self.not_cancelled()?;
        tracing::trace!("{} <- {head}", self.role);
        self.command = head.lines().next().unwrap_or("the login").to_owned();
        let bytes = [head.as_bytes(), tail, self.framing.line_end.as_bytes()].concat();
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

    async fn receive(&mut self) -> Reply {
        if self.received.len() > LONGEST_REPLY {
            return Err(self.garbled(&self.received));
        }
        let wire = self.wire.as_mut().ok_or(WireError::Closed)?;
        let bytes = self.cancel.run_until_cancelled(wire.receive()).await;
        let bytes = bytes.ok_or(Fault::Cancelled)?;
        let bytes = bytes.map_err(|error| self.fault(error))?;
        self.received.extend(bytes);
        Ok(())
    }

    /// Drops what is left of the last reply's terminator. So a block may or may not have one.
    fn skip_blanks(&mut self) {
        let blanks = self
            .received
            .iter()
            .take_while(|byte| is_blank(byte))
            .count();
        self.received.drain(..blanks);
    }

    fn take_line(&mut self) -> Option<Vec<u8>> {
        self.skip_blanks();
        let end = self.framing.line_end.as_bytes().last()?;
        let length = self.received.iter().position(|byte| byte == end)?;
        Some(self.received.drain(..=length).collect())
    }

    async fn raw_line(&mut self) -> Reply<Vec<u8>> {
        loop {
            if let Some(line) = self.take_line() {
                return Ok(line);
            }
            if self.received.len() > LONGEST_LINE {
                return Err(self.garbled(&self.received));
            }
            self.receive().await?;
        }
    }

    /// The next line, within the deadline of the last command.
    pub async fn line(&mut self) -> Reply<String> {
        let line = self.raw_line().await?;
        text(&line).ok_or_else(|| self.garbled(line.trim_ascii()))
    }

    /// The lines that come within `seconds` without being asked for.
    pub async fn unasked(&mut self, seconds: f64) -> Reply<Vec<String>> {
        self.allow(seconds)?;
        let mut lines = Vec::new();
        while lines.len() < MOST_LINES {
            match self.raw_line().await {
                Ok(line) => lines.push(text(&line).unwrap_or_else(|| excerpt(&line))),
                Err(Fault::TimedOut { .. }) => break,
                Err(fault) => return Err(fault),
            }
        }
        Ok(lines)
    }

    /// Sends `command`, and skips lines until one is `wanted`. A serial port keeps late replies
    /// across a new connection, and this is how to get past them.
    pub async fn skip_to(&mut self, command: &str, wanted: fn(&str) -> bool) -> Reply<String> {
        self.skip_to_noting(command, wanted, &mut Vec::new()).await
    }

    /// As [`Self::skip_to`], and adds the lines that it skips to `noted`.
    pub async fn skip_to_noting(
        &mut self,
        command: &str,
        wanted: fn(&str) -> bool,
        noted: &mut Vec<String>,
    ) -> Reply<String> {
        self.write(command).await?;
        let mut skipped = None;
        for _ in 0..MOST_LINES {
            match self.raw_line().await {
                Ok(line) => match free_text(&line) {
                    Some(line) if wanted(&line) => return self.proven(command, line).await,
                    _ => {
                        noted.extend(text(&line));
                        skipped = Some(line);
                    }
                },
                Err(Fault::TimedOut { .. }) if skipped.is_some() => break,
                Err(fault) => return Err(fault),
            }
        }
        let last = skipped.unwrap_or_default();
        Err(Fault::WrongModel(excerpt(last.trim_ascii())))
    }

    fn nothing_follows(&mut self) -> Reply {
        self.skip_blanks();
        match self.received.is_empty() {
            true => Ok(()),
            false => Err(self.garbled(&self.received)),
        }
    }

    /// The one line that answers the last command.
    async fn answer<T>(&mut self, parse: impl Fn(&str) -> Option<T>) -> Reply<T> {
        let line = self.line().await?;
        self.nothing_follows()?;
        parse(&line).ok_or_else(|| self.garbled(line))
    }

    pub async fn ask<T>(&mut self, query: &str, parse: impl Fn(&str) -> Option<T>) -> Reply<T> {
        self.write(query).await?;
        self.answer(parse).await
    }

    pub async fn text(&mut self, query: &str) -> Reply<String> {
        self.ask(query, |line| Some(line.to_owned())).await
    }

    /// A reply that may be empty. A bare line end could not be told from the last reply's, so
    /// `*OPC?` goes with the query to mark the end.
    pub async fn list(&mut self, query: &str) -> Reply<String> {
        let listed = |line: &str| {
            let (list, done) = line.rsplit_once(';').unwrap_or(("", line));
            (reply::integer(done) == Some(1)).then(|| list.trim().to_owned())
        };
        self.ask(&format!("{query};*OPC?"), listed).await
    }

    /// The next line, which may hold letters beyond ASCII.
    async fn free_line(&mut self) -> Reply<String> {
        let line = self.raw_line().await?;
        free_text(&line).ok_or_else(|| self.garbled(line.trim_ascii()))
    }

    /// Line noise looks like letters beyond ASCII, so a reply with any counts once it has come
    /// twice.
    async fn proven(&mut self, query: &str, reply: String) -> Reply<String> {
        if !reply.is_ascii() {
            self.write(query).await?;
            if self.free_line().await? != reply {
                return Err(self.garbled(reply));
            }
        }
        Ok(reply)
    }

    /// A reply in the maker's own words, such as an identity.
    pub async fn free_text(&mut self, query: &str) -> Reply<String> {
        self.write(query).await?;
        let reply = self.free_line().await?;
        self.nothing_follows()?;
        self.proven(query, reply).await
    }

    pub async fn number(&mut self, query: &str) -> Reply<f64> {
        self.ask(query, reply::number).await
    }

    pub async fn integer(&mut self, query: &str) -> Reply<i64> {
        self.ask(query, reply::integer).await
    }

    pub async fn block(&mut self, query: &str) -> Reply<Vec<u8>> {
        self.write_within(query, self.slow_timeout_s()).await?;
        loop {
            self.skip_blanks();
            match reply::block(&self.received) {
                Block::Incomplete => self.receive().await?,
                Block::Malformed => return Err(self.garbled(&self.received)),
                Block::Data(range) => {
                    let data = self.received.drain(..range.end).skip(range.start).collect();
                    self.nothing_follows()?;
                    return Ok(data);
                }
            }
        }
    }

    /// All that arrives until it is `complete`, or the other end closes.
    pub async fn bytes_until(&mut self, complete: fn(&[u8]) -> bool) -> Reply<Vec<u8>> {
        while !complete(&self.received) {
            match self.receive().await {
                Err(Fault::Wire(WireError::Closed)) if !self.received.is_empty() => break,
                other => other?,
            }
        }
        Ok(std::mem::take(&mut self.received))
    }
}

/// Some instruments pad their replies with NUL.
fn is_blank(byte: &u8) -> bool {
    *byte == 0 || byte.is_ascii_whitespace()
}

/// A line without its end, if it is printable. Qontrol starts some lines with an ACK.
fn free_text(line: &[u8]) -> Option<String> {
    let line = line.strip_prefix(b"\x06").unwrap_or(line);
    let end = line.iter().rposition(|byte| !is_blank(byte));
    let line = reply::decode(line[..end.map_or(0, |end| end + 1)].trim_ascii());
    (!line.contains(|c: char| c.is_control() && c != '\t')).then_some(line)
}

fn text(line: &[u8]) -> Option<String> {
    free_text(line).filter(|line| line.is_ascii())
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
