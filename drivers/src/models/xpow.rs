//! Nicslab XPOW, in either of its two dialects.

use async_trait::async_trait;
use synfab_model::units::{Milliamps, Volts};

use crate::error::{Fault, Reply};
use crate::link::{Link, mismatch};
use crate::reply::{number, quantity};
use crate::roles::{Driver, HeaterDac, Identity};
use crate::setup::{Dialect, Instrument, Setup};

const MOST_VOLTS: f64 = 34.0;
const MOST_MILLIAMPS: f64 = 300.0;
/// The voltage that the code 65535 stands for.
const CODE_VOLTS: f64 = 40.0;
const QUIET_S: f64 = 0.1;

pub fn build(instrument: &Instrument, setup: &Setup) -> Box<dyn HeaterDac> {
    Box::new(Xpow {
        dialect: instrument.dialect.unwrap_or(Dialect::Volts),
        channels: setup.wiring.dac_channels(),
    })
}

struct Xpow {
    dialect: Dialect,
    channels: Vec<usize>,
}

/// The answer to `CH:n:VAL?`, whose shape shows the unit's dialect.
pub fn reading(line: &str, n: usize) -> Option<(Dialect, Volts, Milliamps)> {
    if let Some(fields) = line.strip_prefix(&format!("<val:{n}:")) {
        let (volts, current) = fields.strip_suffix('>')?.split_once(':')?;
        let (volts, current) = (number(volts)?, number(current)?);
        return Some((Dialect::Volts, Volts(volts), Milliamps(current)));
    }
    let (volts, current) = line.rsplit_once('=')?.1.split_once(',')?;
    let (volts, current) = (quantity(volts, "V")?, quantity(current, "mA")?);
    Some((Dialect::Codes, Volts(volts), Milliamps(current)))
}

impl Xpow {
    async fn set(&self, link: &mut Link, channel: usize, what: &str, value: f64) -> Reply {
        let head = format!("CH:{}:{what}:", channel + 1);
        if self.dialect == Dialect::Codes {
            let full = if what == "VOLT" {
                CODE_VOLTS
            } else {
                MOST_MILLIAMPS
            };
            let code = (value / full * 65535.0).floor();
            // No source gives this dialect's acknowledgement, so any line counts as one.
            return link.text(&format!("{head}{code}")).await.map(drop);
        }
        let echo = |line: &str| {
            let rest = line.strip_prefix('<')?.strip_prefix(&head)?;
            number(rest.strip_suffix(":OK>")?)
        };
        let command = format!("{head}{value:.4}");
        match link.ask(&command, echo).await? {
            got if (got - value).abs() <= 0.006 => Ok(()),
            got => Err(mismatch(&command, value, got)),
        }
    }

    async fn read(&self, link: &mut Link, channel: usize) -> Reply<(Volts, Milliamps)> {
        let n = channel + 1;
        let query = format!("CH:{n}:VAL?");
        let (dialect, volts, current) = link.ask(&query, |line| reading(line, n)).await?;
        if dialect != self.dialect {
            let dialect = format!("{dialect:?}").to_lowercase();
            return Err(Fault::Unsuitable(format!(
                "it answers in the `{dialect}` dialect, and would misread the profile's"
            )));
        }
        Ok((volts, current))
    }
}

#[async_trait]
impl Driver for Xpow {
    async fn identify(&mut self, link: &mut Link) -> Reply<Identity> {
        let line = link.skip_to("*IDN?", |line| line.contains("XPOW")).await?;
        link.unasked(QUIET_S).await?;
        // Before any write: a code sent to a unit that takes volts asks for a thousandfold.
        let highest = self.channels.iter().max().copied().unwrap_or(0);
        self.read(link, highest).await?;
        let text = line.rsplit(">>").next().unwrap_or(&line).trim().to_owned();
        Ok(Identity {
            // It states no serial number.
            serial_number: text.clone(),
            text,
        })
    }
}

#[async_trait]
impl HeaterDac for Xpow {
    fn module_channels(&self) -> usize {
        1
    }

    /// Each channel takes 393 ms.
    fn measures_slowly(&self) -> bool {
        true
    }

    async fn full_scale(&mut self, _: &mut Link) -> Reply<(Volts, Milliamps)> {
        Ok((Volts(MOST_VOLTS), Milliamps(MOST_MILLIAMPS)))
    }

    /// It has a current limit, but no voltage limit.
    async fn guard(&mut self, link: &mut Link, _: Volts, current: Milliamps) -> Reply {
        for &channel in &self.channels {
            self.set(link, channel, "CUR", current.0).await?;
        }
        Ok(())
    }

    /// The limit cannot be read, so it is set again.
    async fn keep_guard(&mut self, link: &mut Link, volts: Volts, current: Milliamps) -> Reply {
        self.guard(link, volts, current).await
    }

    async fn write(&mut self, link: &mut Link, first: usize, volts: &[Volts]) -> Reply {
        for (channel, volts) in (first..).zip(volts) {
            self.set(link, channel, "VOLT", volts.0).await?;
        }
        Ok(())
    }

    async fn measure_volts(&mut self, link: &mut Link, channels: &[usize]) -> Reply<Vec<Volts>> {
        let readings = self.measure(link, channels).await?;
        Ok(readings.into_iter().map(|(volts, _)| volts).collect())
    }

    async fn measure(
        &mut self,
        link: &mut Link,
        channels: &[usize],
    ) -> Reply<Vec<(Volts, Milliamps)>> {
        let mut readings = Vec::new();
        for &channel in channels {
            readings.push(self.read(link, channel).await?);
        }
        Ok(readings)
    }
}
