//! A chain of Qontrol Q8iv modules, or of others in the Q8 family.

use std::collections::BTreeMap;

use async_trait::async_trait;
use synfab_model::units::{Milliamps, Volts};

use crate::device::{Built, Capability, Device};
use crate::error::{Fault, Reply};
use crate::link::{Link, mismatch};
use crate::options::NoOptions;
use crate::reply::{integer, quantity};
use crate::roles::{DacSpec, Driver, Guard, HeaterDac, Identity, Trip};
use crate::setup::{Instrument, Setup};

const MODULE_CHANNELS: usize = 8;
/// Replies have no end marker. This much silence ends one whose length is unknown.
const QUIET_S: f64 = 0.1;
/// A limit reads back to within a few of the DAC's steps.
const LIMIT_TOLERANCE: f64 = 0.005;
/// No log shows a `VVEC` or `IVEC` line being taken. After this many failures in a row it is given up.
const MOST_VECTOR_FAILURES: usize = 3;
/// The errors for a command that it does not know, and for a line that is too long.
const NOT_TAKEN: [u8; 2] = [10, 14];

pub const DEVICE: Device = Device::new::<NoOptions>(
    "q8iv",
    "Qontrol Q8iv, Q8a and Q8b",
    &[Capability::Heaters(build)],
);

fn build(instrument: &Instrument, setup: &Setup) -> Built<dyn HeaterDac> {
    Ok(Box::new(Q8iv {
        channels: setup.dac_channels_of(instrument),
        modules: 0,
        trip: None,
        last_error: None,
        vector_failures: 0,
    }))
}

struct Q8iv {
    channels: Vec<usize>,
    /// 0 until it has been identified.
    modules: usize,
    trip: Option<Trip>,
    /// The error that ended the last exchange.
    last_error: Option<u8>,
    vector_failures: usize,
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
    fn note_trip(&mut self, code: u8) {
        self.trip = self.trip.max(match code {
            2 => Some(Trip::OverCurrent),
            1 => Some(Trip::OverVoltage),
            // This stands for errors that it has suppressed, which may be trips.
            30 => Some(Trip::Other),
            _ => None,
        });
    }

    /// Error lines come unasked, before or after any reply.
    fn note_error(&mut self, code: u8, line: &str) -> Reply {
        self.note_trip(code);
        let meaning = match code {
            1 | 2 | 30 => return Ok(()),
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
        self.last_error = Some(code);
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
        self.last_error = None;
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

    fn note_trips(&mut self, lines: &[String]) {
        let codes = lines.iter().filter_map(|line| error_code(line));
        codes.for_each(|code| self.note_trip(code));
    }

    /// Whether the last exchange failed because it cannot take such a line. If so, this waits
    /// out the further errors that the line may draw.
    async fn was_not_taken(&mut self, link: &mut Link) -> Reply<bool> {
        if !self.last_error.is_some_and(|it| NOT_TAKEN.contains(&it)) {
            return Ok(false);
        }
        let lines = link.unasked(QUIET_S).await?;
        self.note_trips(&lines);
        match lines.iter().any(|line| error_code(line) == Some(90)) {
            true => Err(Fault::Restarted),
            false => Ok(true),
        }
    }

    async fn set(&mut self, link: &mut Link, command: &str) -> Reply {
        let ok = |line: &str| (line == "OK").then_some(());
        self.exchange(link, command, 1, ok).await.map(drop)
    }

    /// The quantity `name` on these channels: in one exchange, once the chain's length is known.
    async fn read(
        &mut self,
        link: &mut Link,
        name: &str,
        unit: &str,
        channels: &[usize],
    ) -> Reply<Vec<f64>> {
        let parse = |line: &str| quantity(line, unit);
        if channels.len() <= 1 || self.modules == 0 {
            let mut values = Vec::new();
            for channel in channels {
                let query = format!("{name}{channel}?");
                values.extend(self.exchange(link, &query, 1, parse).await?);
            }
            return Ok(values);
        }
        let (query, count) = (format!("{name}ALL?"), self.modules * MODULE_CHANNELS);
        let all = self.exchange(link, &query, count, parse).await?;
        Ok(channels.iter().map(|&channel| all[channel]).collect())
    }

    /// Sets the limit `name` on those of the channels where it differs.
    async fn limit(
        &mut self,
        link: &mut Link,
        (name, unit): (&str, &str),
        limits: Vec<(usize, f64)>,
    ) -> Reply {
        let channels = Vec::from_iter(limits.iter().map(|(channel, _)| *channel));
        let differing = |read: Vec<f64>| -> Vec<_> {
            (limits.iter().copied().zip(read))
                .filter(|((_, value), got)| (got - value).abs() > LIMIT_TOLERANCE)
                .collect()
        };
        let before = differing(self.read(link, name, unit, &channels).await?);
        if before.is_empty() {
            return Ok(());
        }
        for ((channel, value), _) in before {
            (self.set(link, &format!("{name}{channel}={value:.3}"))).await?;
        }
        match differing(self.read(link, name, unit, &channels).await?).first() {
            Some(((n, value), got)) => Err(mismatch(&format!("{name}{n}?"), value, got)),
            None => Ok(()),
        }
    }

    /// Sets the voltages or the currents of consecutive channels.
    async fn write_all(
        &mut self,
        link: &mut Link,
        name: char,
        first: usize,
        values: Vec<f64>,
    ) -> Reply {
        // Four decimals are finer than the DAC's step.
        let values: Vec<_> = values.iter().map(|it| format!("{it:.4}")).collect();
        if values.len() > 1 && self.vector_failures < MOST_VECTOR_FAILURES {
            let command = format!("{name}VEC{first}={}", values.join(","));
            let sent = self.set(link, &command).await;
            self.vector_failures = sent.as_ref().map_or(self.vector_failures + 1, |()| 0);
            if sent.is_ok() || !self.was_not_taken(link).await? {
                return sent;
            }
            tracing::info!("the heater driver takes no {name}VEC line; writing channel by channel");
            self.vector_failures = MOST_VECTOR_FAILURES;
        }
        for (channel, value) in (first..).zip(values) {
            self.set(link, &format!("{name}{channel}={value}")).await?;
        }
        Ok(())
    }

    /// A quantity that each module states.
    async fn of_modules(&mut self, link: &mut Link, query: &str, unit: &str) -> Reply<Vec<f64>> {
        let parse = |line: &str| quantity(line, unit);
        self.exchange(link, query, self.modules, parse).await
    }

    /// Lists the chain, and adds whatever else it hears meanwhile to `heard`.
    async fn list_chain(&self, link: &mut Link, heard: &mut Vec<String>) -> Reply<Vec<String>> {
        link.skip_to_noting("ID?", is_name, heard).await?;
        (link.skip_to_noting("NUP=0", |line| line == "OK", heard)).await?;
        let first = link.skip_to_noting("NUPALL?", |line| chain_entry(line).is_some(), heard);
        let first = first.await?;
        let highest = self.channels.iter().max().copied().unwrap_or(0);
        let needed = highest / MODULE_CHANNELS + 1;
        let mut chain = BTreeMap::new();
        let mut enter = |line: &str| {
            heard.push(line.to_owned());
            chain.extend(chain_entry(line).map(|(place, name)| (place, name.to_owned())));
            chain.len()
        };
        let mut found = enter(&first);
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
        Ok(chain.into_values().collect())
    }
}

/// Whether the four coefficients in a line such as `+1152,-4448,-75,-6` are a calibration. A
/// module that has lost its own answers `+1,+0,+0,+0` or zeros, and reads about 0.2 V too high.
fn is_calibration(line: &str) -> Option<bool> {
    let coefficients: Vec<_> = line.split(',').map(integer).collect::<Option<_>>()?;
    (coefficients.len() == 4).then(|| !matches!(coefficients[..], [0 | 1, 0, 0, 0]))
}

#[async_trait]
impl Driver for Q8iv {
    async fn identify(&mut self, link: &mut Link) -> Reply<Identity> {
        let mut heard = Vec::new();
        let names = self.list_chain(link, &mut heard).await;
        self.note_trips(&heard);
        let names = names?;
        self.modules = names.len();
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
    fn spec(&self) -> DacSpec {
        DacSpec {
            module_channels: MODULE_CHANNELS,
            measures_slowly: false,
            current_error: Milliamps(0.05),
            read_back_hint: "",
            too_weak: "Lower the limit, or use a stronger driver: a Q8iv gives 24 mA, a Q8b \
                       83 mA, a Q8a 100 mA and an XPOW 300 mA.",
        }
    }

    async fn check_calibration(&mut self, link: &mut Link) -> Reply {
        let count = self.modules * MODULE_CHANNELS;
        let read = self.exchange(link, "VCALALL?", count, is_calibration).await;
        if read.is_err() && self.was_not_taken(link).await? {
            return Ok(());
        }
        let calibrated = read?;
        match self.channels.iter().find(|&&channel| !calibrated[channel]) {
            None => Ok(()),
            Some(channel) => Err(Fault::Unfit {
                cause: format!(
                    "module {} of the chain is uncalibrated: channel {} has no voltage calibration",
                    channel / MODULE_CHANNELS + 1,
                    channel + 1
                ),
                remedy: "Use another module, or ask Qontrol to calibrate this one.",
            }),
        }
    }

    async fn full_scale(
        &mut self,
        link: &mut Link,
        channels: &[usize],
    ) -> Reply<Vec<(Volts, Milliamps)>> {
        let volts = self.of_modules(link, "VFULLALL?", "V").await?;
        let currents = self.of_modules(link, "IFULLALL?", "mA").await?;
        let modules = channels.iter().map(|channel| channel / MODULE_CHANNELS);
        Ok(Vec::from_iter(
            modules.map(|m| (Volts(volts[m]), Milliamps(currents[m]))),
        ))
    }

    async fn guard(&mut self, link: &mut Link, guards: &[Guard]) -> Reply {
        let volts = guards.iter().map(|it| (it.channel, it.volts.0)).collect();
        self.limit(link, ("VMAX", "V"), volts).await?;
        let currents = guards.iter().map(|it| (it.channel, it.current.0)).collect();
        self.limit(link, ("IMAX", "mA"), currents).await
    }

    async fn guard_stands(&mut self, link: &mut Link, guard: Guard) -> Reply<bool> {
        let got = self.read(link, "VMAX", "V", &[guard.channel]).await?;
        match (got[0] - guard.volts.0).abs() <= LIMIT_TOLERANCE {
            true => Ok(true),
            false => Err(Fault::Restarted),
        }
    }

    async fn write(&mut self, link: &mut Link, first: usize, volts: &[Volts]) -> Reply {
        self.write_all(link, 'V', first, volts.iter().map(|it| it.0).collect())
            .await
    }

    /// It has no mode: the last write decides what a channel holds.
    async fn write_currents(
        &mut self,
        link: &mut Link,
        first: usize,
        currents: &[Milliamps],
    ) -> Reply {
        self.write_all(link, 'I', first, currents.iter().map(|it| it.0).collect())
            .await
    }

    async fn force_zero(&mut self, link: &mut Link, channels: &[usize]) -> Reply {
        for channel in channels {
            link.write(&format!("V{channel}=0")).await?;
            link.unasked(QUIET_S / 2.0).await?;
        }
        Ok(())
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

    fn take_trip(&mut self) -> Option<Trip> {
        self.trip.take()
    }
}
