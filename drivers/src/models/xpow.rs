//! Nicslab XPOW, in either of its two dialects.

use std::collections::BTreeMap;

use async_trait::async_trait;
use serde::Deserialize;
use synfab_model::units::{Milliamps, Volts};

use crate::device::{Built, Capability, Device};
use crate::error::{Fault, Reply};
use crate::link::{Link, mismatch};
use crate::options::Options;
use crate::reply::{number, quantity};
use crate::roles::{DacSpec, Driver, Guard, HeaterDac, HeaterDrive, HeaterOptions, Identity};
use crate::setup::{Instrument, Setup};

const MOST_VOLTS: f64 = 34.0;
const MOST_MILLIAMPS: f64 = 300.0;
/// The voltage that the code 65535 stands for.
const CODE_VOLTS: f64 = 40.0;
/// Of a current that it sets, by its manual.
const WORST_OFFSET_MA: f64 = 1.2;
const QUIET_S: f64 = 0.1;
/// The code 1 is 0.6 mV. Read as 1 V under 1 mA, it gives at least this, or this much current.
const MISREAD_V: f64 = 0.012;
const MISREAD_MA: f64 = 0.5;

pub const DEVICE: Device =
    Device::new::<Keys>("xpow", "Nicslab XPOW", &[Capability::Heaters(build)])
        .with_current_error(WORST_OFFSET_MA);

/// How it takes its set points. Either dialect misreads the other's numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Dialect {
    Volts,
    Codes,
}

#[derive(Deserialize)]
struct Keys {
    dialect: Dialect,
}

impl Options for Keys {}

fn build(instrument: &Instrument, setup: &Setup) -> Built<dyn HeaterDac> {
    Ok(Box::new(Xpow {
        dialect: Keys::of(instrument)?.dialect,
        channels: setup.dac_channels_of(instrument),
        proven: false,
        by_current: HeaterOptions::of(instrument)?.drive == HeaterDrive::Current,
        compliance: BTreeMap::new(),
    }))
}

struct Xpow {
    dialect: Dialect,
    channels: Vec<usize>,
    /// Whether it has been seen to read a number as a code.
    proven: bool,
    by_current: bool,
    /// For each channel that is driven by current: its guard's voltage, and whether it has that.
    compliance: BTreeMap<usize, (Option<Volts>, bool)>,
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
        self.compliance.values_mut().for_each(|it| it.1 = false);
        link.unasked(QUIET_S).await?;
        // Before any write: a code sent to a unit that takes volts asks for a thousandfold.
        if let Some(&channel) = self.channels.last() {
            // If this channel does not answer, the next connection asks another.
            self.channels.rotate_right(1);
            self.read(link, channel).await?;
            self.channels.rotate_left(1);
        }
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
    fn spec(&self) -> DacSpec {
        DacSpec {
            module_channels: 1,
            // Each channel takes 393 ms.
            measures_slowly: true,
            // The manual gives 1.2 mA at worst.
            current_error: Milliamps(1.5),
            read_back_hint: "Check that its voltage range (SVR) is the highest, and that it was \
                             built for 300 mA: synfab assumes both, and can read neither.",
            too_weak: "Lower the limit.",
        }
    }

    async fn full_scale(
        &mut self,
        _: &mut Link,
        channels: &[usize],
    ) -> Reply<Vec<(Volts, Milliamps)>> {
        let each = (Volts(MOST_VOLTS), Milliamps(MOST_MILLIAMPS));
        Ok(vec![each; channels.len()])
    }

    /// The lower of a channel's voltage and current rules, so the one that is not set is the guard.
    /// A voltage waits for a current above zero, since the current's offset would flow under it.
    async fn guard(&mut self, link: &mut Link, guards: &[Guard]) -> Reply {
        for guard in guards {
            if self.by_current {
                self.compliance
                    .insert(guard.channel, (Some(guard.volts), false));
            } else {
                (self.set(link, guard.channel, "CUR", guard.current.0)).await?;
            }
        }
        Ok(())
    }

    /// No setting can be read.
    async fn guard_stands(&mut self, _: &mut Link, _: Guard) -> Reply<bool> {
        Ok(false)
    }

    /// Volts that are read as codes do no harm, but codes that are read as volts do.
    fn is_proven(&self) -> bool {
        self.proven || self.dialect == Dialect::Volts
    }

    /// A voltage of 1 under a current of 1 is at most 1 mW in either dialect.
    async fn prove(&mut self, link: &mut Link, guard: Guard) -> Reply {
        let n = guard.channel + 1;
        link.text(&format!("CH:{n}:CUR:1")).await?;
        let before = self.read(link, guard.channel).await?;
        link.text(&format!("CH:{n}:VOLT:1")).await?;
        let (volts, current) = self.read(link, guard.channel).await?;
        link.text(&format!("CH:{n}:VOLT:0")).await?;
        if volts.0 - before.0.0 > MISREAD_V || current.0 - before.1.0 > MISREAD_MA {
            return Err(Fault::Unfit {
                cause: format!(
                    "it answers in the `codes` dialect, but gave {volts:.3} and {current:.2} for \
                     the code 1, so it takes volts"
                ),
                remedy: "synfab cannot drive a unit that mixes the dialects. Ask Nicslab for \
                         firmware that follows its manual.",
            });
        }
        self.proven = true;
        self.guard(link, &[guard]).await
    }

    /// Zero means the same in both dialects.
    async fn force_zero(&mut self, link: &mut Link, channels: &[usize]) -> Reply {
        for channel in channels {
            link.write(&format!("CH:{}:VOLT:0", channel + 1)).await?;
            link.unasked(QUIET_S / 2.0).await?;
        }
        Ok(())
    }

    async fn write(&mut self, link: &mut Link, first: usize, volts: &[Volts]) -> Reply {
        for (channel, volts) in (first..).zip(volts) {
            self.set(link, channel, "VOLT", volts.0).await?;
        }
        Ok(())
    }

    async fn write_currents(
        &mut self,
        link: &mut Link,
        first: usize,
        currents: &[Milliamps],
    ) -> Reply {
        for (channel, current) in (first..).zip(currents) {
            self.set(link, channel, "CUR", current.0).await?;
            let (guard, is_set) = self.compliance.get(&channel).copied().unwrap_or_default();
            let volts = if current.0 == 0.0 {
                Some(Volts(0.0))
            } else {
                guard.filter(|_| !is_set)
            };
            if let Some(volts) = volts {
                self.set(link, channel, "VOLT", volts.0).await?;
                self.compliance.insert(channel, (guard, volts.0 > 0.0));
            }
        }
        Ok(())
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
