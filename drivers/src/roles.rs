//! One trait for each role. A driver knows its instrument's commands, and nothing of the chip,
//! the limits or retries.

use async_trait::async_trait;
use synfab_model::spectrum::Spectrum;
use synfab_model::units::{Dbm, Gigahertz, Milliamps, Milliwatts, Nanometres, Volts};

use crate::error::{Fault, Reply};
use crate::link::{Framing, Link};
use crate::waveform::{AwgRange, Program};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Identity {
    /// In the instrument's own words.
    pub text: String,
    pub serial_number: String,
}

impl Identity {
    /// Asks `*IDN?`, whose second field must start with one of `models`.
    pub async fn ask(link: &mut Link, models: &[&str]) -> Reply<Self> {
        let text = link.text("*IDN?").await?;
        let fields: Vec<_> = text.split(',').map(str::trim).collect();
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

    /// Checks the instrument's model. Changes no output.
    async fn identify(&mut self, link: &mut Link) -> Reply<Identity>;

    /// Comes before `identify`, once on each connection.
    async fn log_in(&mut self, _: &mut Link) -> Reply {
        Ok(())
    }
}

#[async_trait]
pub trait Awg: Driver {
    fn range(&self) -> AwgRange;

    /// Checks that the wired channels exist, and says whether any is on.
    async fn inspect(&mut self, link: &mut Link) -> Reply<bool>;

    /// Plays `program`. What `loaded` holds is known to be in the instrument already.
    async fn play(&mut self, link: &mut Link, program: &Program, loaded: Option<&Program>)
    -> Reply;

    /// Fails unless `program` is still playing.
    async fn confirm(&mut self, link: &mut Link, program: &Program) -> Reply;

    async fn stop(&mut self, link: &mut Link) -> Reply;
}

/// Channels count from 0.
#[async_trait]
pub trait HeaterDac: Driver {
    /// One write can set consecutive channels within a module of this many.
    fn module_channels(&self) -> usize;

    /// Whether measuring every channel after every change would take too long.
    fn measures_slowly(&self) -> bool;

    /// The most that each wired channel can give.
    async fn full_scale(&mut self, link: &mut Link) -> Reply<(Volts, Milliamps)>;

    /// Sets the instrument's own limits on the wired channels.
    async fn guard(&mut self, link: &mut Link, volts: Volts, current: Milliamps) -> Reply;

    /// Makes sure that those limits still stand, or fails.
    async fn keep_guard(&mut self, link: &mut Link, volts: Volts, current: Milliamps) -> Reply;

    async fn write(&mut self, link: &mut Link, first: usize, volts: &[Volts]) -> Reply;

    async fn measure_volts(&mut self, link: &mut Link, channels: &[usize]) -> Reply<Vec<Volts>>;

    async fn measure(
        &mut self,
        link: &mut Link,
        channels: &[usize],
    ) -> Reply<Vec<(Volts, Milliamps)>>;

    /// Whether it has announced an over-voltage or over-current since the last call.
    fn take_trip(&mut self) -> bool {
        false
    }
}

#[async_trait]
pub trait Analyser: Driver {
    fn resolution(&self, at: Gigahertz) -> Gigahertz;

    /// Says why not, unless one sweep can cover this range.
    fn covers(&self, start: Gigahertz, stop: Gigahertz) -> Result<(), String>;

    /// The largest input that it reads truly.
    fn saturation(&self) -> Dbm;

    async fn prepare(&mut self, link: &mut Link) -> Reply;

    /// A sweep that starts after this call and covers at least this range. Fails if the
    /// instrument has lost what `prepare` set.
    async fn sweep(
        &mut self,
        link: &mut Link,
        start: Gigahertz,
        stop: Gigahertz,
    ) -> Reply<Spectrum>;
}

/// The provided methods speak the SCPI that these lasers share, in metres and dBm.
#[async_trait]
pub trait Laser: Driver {
    /// The node under which `:WAV` and `:POW` lie.
    fn node(&self) -> &str;

    /// Checks that it can give `power` at `wavelength`.
    async fn check_range(&mut self, link: &mut Link, wavelength: Nanometres, power: Dbm) -> Reply;

    /// Sets units and modes.
    async fn prepare(&mut self, link: &mut Link) -> Reply;

    /// Whether it still has the units that `prepare` set.
    async fn is_prepared(&mut self, link: &mut Link) -> Reply<bool>;

    /// Returns, once it has settled, the wavelength that it took.
    async fn tune(&mut self, link: &mut Link, wavelength: Nanometres) -> Reply<Nanometres> {
        let command = format!("{}:WAV", self.node());
        (link.write(&format!("{command} {:.4}NM", wavelength.0))).await?;
        link.wait_until_done().await?;
        link.no_errors("tuning").await?;
        let query = format!("{command}?");
        let metres = link.expect(&query, wavelength.0 * 1e-9, 1.1e-13).await?;
        Ok(Nanometres(metres * 1e9))
    }

    async fn set_power(&mut self, link: &mut Link, power: Dbm) -> Reply {
        let command = format!("{}:POW", self.node());
        link.write(&format!("{command} {:.2}DBM", power.0)).await?;
        link.no_errors("setting its power").await?;
        link.expect(&format!("{command}?"), power.0, 0.011).await?;
        Ok(())
    }

    /// Needs no `prepare`.
    async fn switch(&mut self, link: &mut Link, on: bool) -> Reply {
        let command = format!("{}:POW:STAT", self.node());
        link.write(&format!("{command} {}", u8::from(on))).await?;
        link.wait_until_done().await?;
        link.expect_integer(&format!("{command}?"), on.into()).await
    }

    async fn is_on(&mut self, link: &mut Link) -> Reply<bool> {
        let query = format!("{}:POW:STAT?", self.node());
        Ok(link.integer(&query).await? != 0)
    }

    /// Fails unless it is on, at this wavelength and power.
    async fn confirm(&mut self, link: &mut Link, wavelength: Nanometres, power: Dbm) -> Reply {
        let node = self.node();
        link.expect_integer(&format!("{node}:POW:STAT?"), 1).await?;
        (link.expect(&format!("{node}:WAV?"), wavelength.0 * 1e-9, 0.6e-13)).await?;
        link.expect(&format!("{node}:POW?"), power.0, 0.011).await?;
        Ok(())
    }
}

#[async_trait]
pub trait Meter: Driver {
    fn ports(&self) -> usize;

    async fn prepare(&mut self, link: &mut Link, wavelength: Nanometres, averaging_s: f64)
    -> Reply;

    /// A new reading of every port. Fails if the instrument has lost what `prepare` set.
    async fn read(&mut self, link: &mut Link) -> Reply<Vec<Milliwatts>>;
}

/// Ports are as labelled.
#[async_trait]
pub trait Switch: Driver {
    async fn highest_port(&mut self, link: &mut Link) -> Reply<usize>;

    /// Returns once the mechanism has settled.
    async fn select(&mut self, link: &mut Link, port: usize) -> Reply;

    async fn selected(&mut self, link: &mut Link) -> Reply<usize>;
}

#[derive(Clone, Copy, Debug)]
pub struct TecState {
    pub on: bool,
    pub temperature_c: f64,
}

#[async_trait]
pub trait Tec: Driver {
    /// The lowest and highest set point that its own limits allow.
    async fn range_c(&mut self, link: &mut Link) -> Reply<(f64, f64)>;

    /// Fails with [`Fault::Alarm`] if it has one.
    async fn state(&mut self, link: &mut Link) -> Reply<TecState>;

    async fn regulate(&mut self, link: &mut Link, temperature_c: f64) -> Reply;
}
