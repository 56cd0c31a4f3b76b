//! A chain of Qontrol Q8iv modules, or of others in the Q8 family.

use std::collections::BTreeMap;

use async_trait::async_trait;
use synfab_model::units::{Milliamps, Volts};

use crate::error::{Fault, Reply};
use crate::link::{Link, mismatch};
use crate::reply::quantity;
use crate::roles::{Driver, HeaterDac, Identity};
use crate::setup::{Instrument, Setup};

const MODULE_CHANNELS: usize = 8;
/// Replies have no end marker. This much silence ends one whose length is unknown.
const QUIET_S: f64 = 0.1;
/// A limit reads back to within a few of the DAC's steps.
const LIMIT_TOLERANCE: f64 = 0.005;

pub fn build(_: &Instrument, setup: &Setup) -> Box<dyn HeaterDac> {
    Box::new(Q8iv {
        channels: setup.wiring.dac_channels(),
        modules: 0,
        tripped: false,
    })
}

struct Q8iv {
    channels: Vec<usize>,
    modules: usize,
    tripped: bool,
}

/// The code of a line such as `E02:03`. What follows the colon may count within a module or
/// along the chain, so it cannot name a channel.
pub fn error_code(line: &str) -> Option<u8> {
    let (code, detail) = line.strip_prefix('E')?.split_once(':')?;
    let two_digits = |text: &str| text.len() == 2 && text.bytes().all(|b| b.is_ascii_digit());
    (two_digits(code) && two_digits(detail)).then(|| code.parse().ok())?
}

/// The place and name in a line such as `Q8iv-0001: 0`.
pub fn chain_entry(line: &str) -> Option<(usize, &str)> {
    let (name, place) = line.split_once(':')?;
    is_name(name).then_some((place.trim().parse().ok()?, name))
}

fn is_name(line: &str) -> bool {
    line.starts_with("Q8") && line.contains('-') && !line.contains(':')
}

impl Q8iv {
    /// Error lines come unasked, before or after any reply.
    fn note_error(&mut self, code: u8, line: &str) -> Reply {
        let meaning = match code {
            1 | 2 => {
                self.tripped = true;
                return Ok(());
            }
            90 => return Err(Fault::Restarted),
            3 => "supply fault",
            4 => "calibration fault",
            10 => "unknown command",
            11 => "bad parameter",
            12 => "bad channel",
            13 => "not permitted",
            14 => "buffer overflow",
            15 => "serial fault",
            _ => "internal fault",
        };
        Err(Fault::Rejected {
            doing: "driving the heaters".to_owned(),
            error: format!("{line} ({meaning})"),
        })
    }

    /// Sends `command` and returns its `count` lines of reply, parsed.
    async fn exchange<T>(
        &mut self,
        link: &mut Link,
        command: &str,
        count: usize,
        parse: impl Fn(&str) -> Option<T>,
    ) -> Reply<Vec<T>> {
        // A restart has zeroed the outputs, and must be heard of before the next write.
        for line in link.unasked(0.0).await? {
            let code = error_code(&line).ok_or_else(|| link.garbled(&line))?;
            self.note_error(code, &line)?;
        }
        link.write(command).await?;
        let mut values = Vec::with_capacity(count);
        while values.len() < count {
            let line = link.line().await?;
            match error_code(&line) {
                Some(code) => self.note_error(code, &line)?,
                None => values.push(parse(&line).ok_or_else(|| link.garbled(&line))?),
            }
        }
        Ok(values)
    }

    async fn set(&mut self, link: &mut Link, command: &str) -> Reply {
        let ok = |line: &str| (line == "OK").then_some(());
        self.exchange(link, command, 1, ok).await.map(drop)
    }

    /// The quantity `name` on these channels, in one exchange.
    async fn read(
        &mut self,
        link: &mut Link,
        name: &str,
        unit: &str,
        channels: &[usize],
    ) -> Reply<Vec<f64>> {
        let parse = |line: &str| quantity(line, unit);
        if let [only] = channels {
            return (self.exchange(link, &format!("{name}{only}?"), 1, parse)).await;
        }
        let (query, count) = (format!("{name}ALL?"), self.modules * MODULE_CHANNELS);
        let all = self.exchange(link, &query, count, parse).await?;
        Ok(channels.iter().map(|&channel| all[channel]).collect())
    }

    async fn limit(&mut self, link: &mut Link, name: &str, unit: &str, value: f64) -> Reply {
        let channels = self.channels.clone();
        let differs = |got: f64| (got - value).abs() > LIMIT_TOLERANCE;
        let before = self.read(link, name, unit, &channels).await?;
        for (channel, _) in channels.iter().zip(before).filter(|(_, got)| differs(*got)) {
            (self.set(link, &format!("{name}{channel}={value:.3}"))).await?;
        }
        let after = self.read(link, name, unit, &channels).await?;
        match channels.iter().zip(after).find(|(_, got)| differs(*got)) {
            Some((channel, got)) => Err(mismatch(&format!("{name}{channel}?"), value, got)),
            None => Ok(()),
        }
    }

    /// The least of a quantity that each module states, over the wired modules.
    async fn least(&mut self, link: &mut Link, query: &str, unit: &str) -> Reply<f64> {
        let parse = |line: &str| quantity(line, unit);
        let each = self.exchange(link, query, self.modules, parse).await?;
        let wired = self.channels.iter().map(|c| each[c / MODULE_CHANNELS]);
        Ok(wired.fold(f64::INFINITY, f64::min))
    }
}

#[async_trait]
impl Driver for Q8iv {
    async fn identify(&mut self, link: &mut Link) -> Reply<Identity> {
        link.skip_to("ID?", is_name).await?;
        link.skip_to("NUP=0", |line| line == "OK").await?;
        let highest = self.channels.iter().max().copied().unwrap_or(0);
        let needed = highest / MODULE_CHANNELS + 1;
        let mut chain = BTreeMap::new();
        let mut enter = |line: &str| {
            chain.extend(chain_entry(line).map(|(place, name)| (place, name.to_owned())));
            chain.len()
        };
        let first = link.skip_to("NUPALL?", |line| chain_entry(line).is_some());
        let mut found = enter(&first.await?);
        while found < needed {
            match link.line().await {
                Ok(line) => found = enter(&line),
                Err(Fault::TimedOut { .. }) => {
                    return Err(Fault::Unsuitable(format!(
                        "the wiring uses channel {}, but the chain ends at channel {}",
                        highest + 1,
                        found * MODULE_CHANNELS
                    )));
                }
                Err(fault) => return Err(fault),
            }
        }
        for line in link.unasked(QUIET_S).await? {
            enter(&line);
        }
        if !chain.keys().copied().eq(0..chain.len()) {
            return Err(link.garbled(format!("{chain:?}")));
        }
        (self.modules, self.tripped) = (chain.len(), false);
        let names: Vec<_> = chain.into_values().collect();
        let version = |line: &str| line.starts_with('v').then(|| line.to_owned());
        let firmware = self.exchange(link, "FIRMWARE?", 1, version).await?.concat();
        Ok(Identity {
            text: format!("{}, firmware {firmware}", names.join(" ")),
            serial_number: names[0].clone(),
        })
    }
}

#[async_trait]
impl HeaterDac for Q8iv {
    fn module_channels(&self) -> usize {
        MODULE_CHANNELS
    }

    fn measures_slowly(&self) -> bool {
        false
    }

    async fn full_scale(&mut self, link: &mut Link) -> Reply<(Volts, Milliamps)> {
        let volts = self.least(link, "VFULLALL?", "V").await?;
        let current = self.least(link, "IFULLALL?", "mA").await?;
        Ok((Volts(volts), Milliamps(current)))
    }

    async fn guard(&mut self, link: &mut Link, volts: Volts, current: Milliamps) -> Reply {
        self.limit(link, "VMAX", "V", volts.0).await?;
        self.limit(link, "IMAX", "mA", current.0).await
    }

    async fn keep_guard(&mut self, link: &mut Link, volts: Volts, _: Milliamps) -> Reply {
        let first: Vec<_> = self.channels.iter().copied().take(1).collect();
        let got = self.read(link, "VMAX", "V", &first).await?;
        match got.iter().all(|v| (v - volts.0).abs() <= LIMIT_TOLERANCE) {
            true => Ok(()),
            false => Err(Fault::Restarted),
        }
    }

    async fn write(&mut self, link: &mut Link, first: usize, volts: &[Volts]) -> Reply {
        // Four decimals are finer than the DAC's step, and keep the line short of its buffer.
        let values: Vec<_> = volts.iter().map(|v| format!("{:.4}", v.0)).collect();
        let command = match &values[..] {
            [only] => format!("V{first}={only}"),
            _ => format!("VVEC{first}={}", values.join(",")),
        };
        self.set(link, &command).await
    }

    async fn measure_volts(&mut self, link: &mut Link, channels: &[usize]) -> Reply<Vec<Volts>> {
        let volts = self.read(link, "V", "V", channels).await?;
        Ok(volts.into_iter().map(Volts).collect())
    }

    async fn measure(
        &mut self,
        link: &mut Link,
        channels: &[usize],
    ) -> Reply<Vec<(Volts, Milliamps)>> {
        let volts = self.measure_volts(link, channels).await?;
        let currents = self.read(link, "I", "mA", channels).await?;
        let currents = currents.into_iter().map(Milliamps);
        Ok(volts.into_iter().zip(currents).collect())
    }

    fn take_trip(&mut self) -> bool {
        std::mem::take(&mut self.tripped)
    }
}
