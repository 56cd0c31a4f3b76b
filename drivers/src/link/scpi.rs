//! The habits that SCPI instruments share: read-backs, polls, the error queue, and commands that
//! only some firmware has.

use super::{LONGEST_LINE, Link, MOST_LINES, mismatch};
use crate::error::{Fault, Reply};
use crate::reply::{self, excerpt};

/// The wait for a reply that may never come. A later one is still taken.
const DOUBT_S: f64 = 1.0;

/// A setting that an earlier user may have changed, with the value at which it does nothing.
pub struct Neutral {
    header: String,
    value: &'static str,
    /// That value as a number in a reply.
    reads: f64,
}

impl Neutral {
    pub fn new(header: impl Into<String>, value: &'static str, reads: f64) -> Self {
        Self {
            header: header.into(),
            value,
            reads,
        }
    }

    pub fn zero(header: impl Into<String>) -> Self {
        Self::new(header, "0", 0.0)
    }

    fn is(&self, reply: &str) -> bool {
        reply::unquoted(reply).eq_ignore_ascii_case(self.value)
            || reply::number(reply) == Some(self.reads)
    }
}

impl Link {
    /// Reads a setting back, and returns the value that the instrument really took.
    pub async fn expect(&mut self, query: &str, wanted: f64, tolerance: f64) -> Reply<f64> {
        let got = self.number(query).await?;
        if (got - wanted).abs() > tolerance {
            return Err(mismatch(query, format!("{wanted:?}"), format!("{got:?}")));
        }
        Ok(got)
    }

    pub async fn expect_integer(&mut self, query: &str, wanted: i64) -> Reply {
        match self.integer(query).await? {
            got if got == wanted => Ok(()),
            got => Err(mismatch(query, wanted, got)),
        }
    }

    /// Asks again and again, for at most `seconds`, until the answer is `done`.
    pub async fn poll(&mut self, query: &str, seconds: f64, done: fn(i64) -> bool) -> Reply {
        let mut patience = Patience::new(seconds);
        loop {
            self.write_within(query, self.slow_timeout_s()).await?;
            if done(self.answer(reply::integer).await?) {
                return Ok(());
            }
            patience.wait(self).await?;
        }
    }

    /// Some instruments hold their answer to `*OPC?` back, and others answer 0 while busy.
    pub async fn wait_until_done(&mut self) -> Reply {
        (self.poll("*OPC?", self.slow_timeout_s(), |done| done == 1)).await
    }

    /// Empties the error queue, and returns what it held.
    pub async fn take_errors(&mut self) -> Reply<Vec<String>> {
        let mut errors = Vec::new();
        while errors.len() < MOST_LINES {
            self.write(":SYST:ERR?").await?;
            let mut entry = self.free_line().await?;
            // Tektronix puts line ends inside the quotes.
            while entry.matches('"').count() % 2 == 1 && entry.len() < LONGEST_LINE {
                entry = format!("{entry} {}", self.free_line().await?);
            }
            self.nothing_follows()?;
            match reply::error_code(&entry) {
                Some(0) => break,
                Some(_) => errors.push(entry),
                None => return Err(self.garbled(entry)),
            }
        }
        Ok(errors)
    }

    /// Fails with the first entry of the error queue, if it has any.
    pub async fn no_errors(&mut self, doing: &str) -> Reply {
        match self.take_errors().await?.first() {
            None => Ok(()),
            Some(error) => Err(Fault::Rejected {
                doing: doing.to_owned(),
                error: format!("error {}", excerpt(error.as_bytes())),
            }),
        }
    }

    /// Asks what only some units know, and gives `None` if this one does not. Such a unit stays
    /// silent, or queues an error and answers with a made-up value.
    pub async fn ask_if_known<T>(
        &mut self,
        query: &str,
        parse: impl Fn(&str) -> Option<T>,
    ) -> Reply<Option<T>> {
        // What holds for one port holds for all.
        let kind = format!(
            "{}{}",
            self.role,
            query.replace(|c: char| c.is_ascii_digit(), "")
        );
        let reply = match self.port.knows.get(&kind) {
            Some(false) => None,
            Some(true) => Some(self.free_text(query).await?),
            None => self.try_query(query).await?,
        };
        self.port.knows.insert(kind, reply.is_some());
        query.clone_into(&mut self.port.command);
        let parsed = |reply: String| parse(&reply).ok_or_else(|| self.garbled(reply));
        reply.map(parsed).transpose()
    }

    async fn try_query(&mut self, query: &str) -> Reply<Option<String>> {
        // An error behind the first answer may be an old one.
        for _ in 0..2 {
            let reply = self.answer_or_silence(query).await?;
            let errors = self.take_errors().await?;
            match reply {
                None => break,
                Some(reply) if errors.is_empty() => {
                    return self.proven(query, reply).await.map(Some);
                }
                Some(_) => {}
            }
        }
        Ok(None)
    }

    /// Replies keep their order, so an identity that comes first proves the silence.
    async fn answer_or_silence(&mut self, query: &str) -> Reply<Option<String>> {
        (self.write_within(query, self.timeout_s().min(DOUBT_S))).await?;
        match self.free_line().await {
            Err(Fault::TimedOut { .. }) => {}
            other => return other.map(Some),
        }
        self.write("*IDN?").await?;
        let first = self.free_line().await?;
        if first.matches(',').count() >= 2 {
            // A module's identity looks the same, and then the mainframe's follows it.
            let follows = query.ends_with("IDN?") && !self.unasked(DOUBT_S).await?.is_empty();
            return Ok(follows.then_some(first));
        }
        self.free_line().await?;
        Ok(Some(first))
    }

    /// Makes a setting neutral, and logs what it was: a lab may have set it on purpose.
    pub async fn neutralise(&mut self, setting: &Neutral) -> Reply {
        let Neutral { header, value, .. } = setting;
        let found = self.text_if_known(&format!("{header}?")).await?;
        if found.as_ref().is_some_and(|found| setting.is(found)) {
            return Ok(());
        }
        self.write(&format!("{header} {value}")).await?;
        self.take_errors().await?;
        self.expect_neutral(setting).await?;
        if let Some(found) = found {
            tracing::warn!("{}: {header} was {found}, and is now {value}", self.role);
        }
        Ok(())
    }

    pub async fn expect_neutral(&mut self, setting: &Neutral) -> Reply {
        let query = format!("{}?", setting.header);
        match self.text_if_known(&query).await? {
            Some(found) if !setting.is(&found) => Err(mismatch(&query, setting.value, found)),
            _ => Ok(()),
        }
    }

    pub async fn text_if_known(&mut self, query: &str) -> Reply<Option<String>> {
        self.ask_if_known(query, |line| Some(line.to_owned())).await
    }
}

/// The pauses of a poll. They are counted and not timed, so that a replay takes the same turns.
pub struct Patience {
    seconds: f64,
    waited_s: f64,
}

impl Patience {
    pub fn new(seconds: f64) -> Self {
        Self {
            seconds,
            waited_s: 0.0,
        }
    }

    pub async fn wait(&mut self, link: &mut Link) -> Reply {
        if self.waited_s > self.seconds {
            return Err(Fault::Busy {
                command: link.port.command.clone(),
                seconds: self.seconds,
            });
        }
        let pause_s = (0.05 * self.waited_s).clamp(0.01, 1.0);
        self.waited_s += pause_s;
        link.sleep(pause_s).await
    }
}
