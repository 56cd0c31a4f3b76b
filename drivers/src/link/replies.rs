//! Lines and blocks out of the bytes that arrive.

use super::{LONGEST_LINE, Link, MOST_LINES};
use crate::error::{Fault, Reply};
use crate::reply::{self, Block, excerpt};
use crate::wire::WireError;

const LONGEST_REPLY: usize = 16 << 20;

impl Link {
    async fn receive(&mut self) -> Reply {
        if self.port.received.len() > LONGEST_REPLY {
            return Err(self.garbled(&self.port.received));
        }
        let wire = self.port.wire.as_mut().ok_or(WireError::Closed)?;
        let bytes = self.cancel.run_until_cancelled(wire.receive()).await;
        let bytes = bytes.ok_or(Fault::Cancelled)?;
        let bytes = bytes.map_err(|error| self.fault(error))?;
        self.port.received.extend(bytes);
        Ok(())
    }

    /// Drops what is left of the last reply's terminator. So a block may or may not have one.
    fn skip_blanks(&mut self) {
        let blanks = self
            .port
            .received
            .iter()
            .take_while(|byte| is_blank(byte))
            .count();
        self.port.received.drain(..blanks);
    }

    fn take_line(&mut self) -> Option<Vec<u8>> {
        self.skip_blanks();
        let end = self.port.framing.line_end.as_bytes().last()?;
        let length = self.port.received.iter().position(|byte| byte == end)?;
        Some(self.port.received.drain(..=length).collect())
    }

    async fn raw_line(&mut self) -> Reply<Vec<u8>> {
        loop {
            if let Some(line) = self.take_line() {
                return Ok(line);
            }
            if self.port.received.len() > LONGEST_LINE {
                return Err(self.garbled(&self.port.received));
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

    pub(super) fn nothing_follows(&mut self) -> Reply {
        self.skip_blanks();
        match self.port.received.is_empty() {
            true => Ok(()),
            false => Err(self.garbled(&self.port.received)),
        }
    }

    /// The one line that answers the last command.
    pub(super) async fn answer<T>(&mut self, parse: impl Fn(&str) -> Option<T>) -> Reply<T> {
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
    pub(super) async fn free_line(&mut self) -> Reply<String> {
        let line = self.raw_line().await?;
        free_text(&line).ok_or_else(|| self.garbled(line.trim_ascii()))
    }

    /// Line noise looks like letters beyond ASCII, so a reply with any counts once it has come
    /// twice.
    pub(super) async fn proven(&mut self, query: &str, reply: String) -> Reply<String> {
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
            match reply::block(&self.port.received) {
                Block::Incomplete => self.receive().await?,
                Block::Malformed => return Err(self.garbled(&self.port.received)),
                Block::Data(range) => {
                    let data = self
                        .port
                        .received
                        .drain(..range.end)
                        .skip(range.start)
                        .collect();
                    self.nothing_follows()?;
                    return Ok(data);
                }
            }
        }
    }

    /// All that arrives until it is `complete`, or the other end closes.
    pub async fn bytes_until(&mut self, complete: fn(&[u8]) -> bool) -> Reply<Vec<u8>> {
        while !complete(&self.port.received) {
            match self.receive().await {
                Err(Fault::Wire(WireError::Closed)) if !self.port.received.is_empty() => break,
                other => other?,
            }
        }
        Ok(std::mem::take(&mut self.port.received))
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
