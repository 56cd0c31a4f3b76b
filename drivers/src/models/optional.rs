//! SCPI settings that only some options or firmware have.

use crate::error::{Fault, Reply};
use crate::link::{Link, mismatch};
use crate::reply::number;

/// The queries that an instrument has turned out not to know.
#[derive(Default)]
pub struct Optional {
    unknown: Vec<String>,
}

/// A word may come back in its long form, and a number in any.
fn agrees(got: &str, value: &str) -> bool {
    match (number(got), number(value)) {
        (Some(got), Some(value)) => (got - value).abs() < 1e-3,
        (None, Some(value)) => got == if value == 0.0 { "OFF" } else { "ON" },
        (_, None) => got.trim_matches('"').starts_with(value),
    }
}

impl Optional {
    /// `None` if it does not know `query`, which starts with a colon. An unknown query gets no
    /// answer, so `*OPC?` goes before it to save waiting for the deadline.
    pub async fn ask(&mut self, link: &mut Link, query: &str) -> Reply<Option<String>> {
        if self.unknown.iter().any(|unknown| unknown == query) {
            return Ok(None);
        }
        match link.text(&format!("*OPC?;{query}")).await {
            Ok(line) => match line.split_once(';').map(|(_, value)| value.trim()) {
                Some("") => {}
                Some(value) => return Ok(Some(value.to_owned())),
                None if number(&line).is_some() => {}
                None => return Err(link.garbled(line)),
            },
            // Some parsers drop the whole line. A late answer would spoil the next exchange.
            Err(Fault::TimedOut { partial, .. }) if partial.is_empty() => {}
            Err(fault) => return Err(fault),
        }
        link.take_errors().await?;
        self.unknown.push(query.to_owned());
        Ok(None)
    }

    /// Fails if it has the setting `header`, at another value.
    pub async fn expect(&mut self, link: &mut Link, header: &str, value: &str) -> Reply {
        let query = format!("{header}?");
        match self.ask(link, &query).await? {
            Some(got) if !agrees(&got, value) => Err(mismatch(&query, value, got)),
            _ => Ok(()),
        }
    }

    /// Gives the setting `header` this value, if it has such a setting.
    pub async fn set(&mut self, link: &mut Link, header: &str, value: &str) -> Reply {
        let got = self.ask(link, &format!("{header}?")).await?;
        if got.is_none_or(|got| agrees(&got, value)) {
            return Ok(());
        }
        link.write(&format!("{header} {value}")).await?;
        self.expect(link, header, value).await
    }
}
