//! One trait for each role. A driver knows its instrument's commands, and nothing of the chip,
//! the limits or retries.

mod awg;
mod heater_dac;
mod optics;
mod options;
mod tec;

use async_trait::async_trait;

use crate::error::{Fault, Reply};
use crate::link::{Framing, Link};
pub use awg::*;
pub use heater_dac::*;
pub use optics::*;
pub use options::*;
pub use tec::*;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Identity {
    /// In the instrument's own words.
    pub text: String,
    pub serial_number: String,
}

impl Identity {
    /// The second field of the text.
    pub fn model(&self) -> &str {
        self.text
            .split(',')
            .nth(1)
            .map_or("", crate::reply::unquoted)
    }

    /// Asks `*IDN?`, whose second field must start with one of `models`.
    pub async fn ask(link: &mut Link, models: &[&str]) -> Reply<Self> {
        let text = link.free_text("*IDN?").await?;
        let fields: Vec<_> = text.split(',').map(crate::reply::unquoted).collect();
        match fields[..] {
            [_, model, serial_number, ..] if models.iter().any(|m| model.starts_with(m)) => {
                let serial_number = serial_number.to_owned();
                Ok(Self {
                    text,
                    serial_number,
                })
            }
            _ => Err(Fault::WrongModel(crate::reply::excerpt(text.as_bytes()))),
        }
    }
}

#[async_trait]
pub trait Driver: Send + Sync {
    fn framing(&self) -> Framing {
        Framing::lines("\n")
    }

    /// One for each box that it drives.
    fn framings(&self) -> Vec<Framing> {
        vec![self.framing()]
    }

    /// Checks the instrument's model. Changes no output.
    async fn identify(&mut self, link: &mut Link) -> Reply<Identity>;

    /// Comes before `identify`, once on each connection.
    async fn log_in(&mut self, _: &mut Link) -> Reply {
        Ok(())
    }
}
