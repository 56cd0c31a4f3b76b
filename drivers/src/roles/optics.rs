//! What lasers, power meters, fibre switches and spectrum analysers can do.

use async_trait::async_trait;
use synfab_model::spectrum::Spectrum;
use synfab_model::units::{Dbm, Gigahertz, Milliwatts, Nanometres};

use super::Driver;
use crate::error::Reply;
use crate::link::Link;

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
