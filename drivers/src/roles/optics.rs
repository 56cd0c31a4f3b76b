//! What lasers, power meters, fibre switches and spectrum analysers can do.

use async_trait::async_trait;
use serde_json::Value;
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

#[async_trait]
pub trait Laser: Driver {
    /// Checks that it can give `power` at `wavelength`. Changes no output.
    async fn check_range(&mut self, link: &mut Link, wavelength: Nanometres, power: Dbm) -> Reply;

    /// The most that it may be sending to the chip, in whatever mode it is. `None` if it is off.
    async fn output(&mut self, link: &mut Link) -> Reply<Option<Dbm>>;

    /// What it warns of, in its own words.
    async fn warning(&mut self, link: &mut Link) -> Reply<Option<String>>;

    /// Sets units and modes, and ends any sweep or modulation. It never raises the output, and
    /// may switch it off.
    async fn prepare(&mut self, link: &mut Link) -> Reply;

    /// Whether it still has the units that `prepare` set.
    async fn is_prepared(&mut self, link: &mut Link) -> Reply<bool>;

    /// Returns, once it has settled, the wavelength that it took.
    async fn tune(&mut self, link: &mut Link, wavelength: Nanometres) -> Reply<Nanometres>;

    async fn set_power(&mut self, link: &mut Link, power: Dbm) -> Reply;

    /// Switching off needs no `prepare`, and is written before anything is read.
    async fn switch(&mut self, link: &mut Link, on: bool) -> Reply;

    /// Fails unless it is on, and set to this wavelength and power.
    async fn confirm(&mut self, link: &mut Link, wavelength: Nanometres, power: Dbm) -> Reply;

    /// Fails unless it still has every mode that `prepare` set.
    async fn confirm_modes(&mut self, link: &mut Link) -> Reply;

    /// Says how its own sensors show it to fall short of a steady `power`, if they do.
    async fn shortfall(&mut self, link: &mut Link, power: Dbm) -> Reply<Option<String>>;

    /// What the light depends on that the identity does not name.
    fn conditions(&self) -> Value {
        Value::Null
    }
}

#[async_trait]
pub trait Meter: Driver {
    fn ports(&self) -> usize;

    /// Ends any log, and sets units and modes.
    async fn prepare(&mut self, link: &mut Link, averaging_s: f64) -> Reply;

    async fn set_wavelength(&mut self, link: &mut Link, wavelength: Nanometres) -> Reply;

    /// Fails unless every port still has all that was set.
    async fn confirm(&mut self, link: &mut Link) -> Reply;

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
