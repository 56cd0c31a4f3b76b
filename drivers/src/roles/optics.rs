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

    /// Fails if a first look shows that its driver is wrong. For drivers that users write.
    async fn try_out(&mut self, _: &mut Link, _near: Gigahertz) -> Reply {
        Ok(())
    }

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
    /// The wavelength that it is set to, in whatever mode it is.
    async fn dial(&mut self, link: &mut Link) -> Reply<Nanometres>;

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

    fn scanner(&mut self) -> Option<&mut dyn Scanner> {
        None
    }
}

/// One pass of a laser towards longer wavelengths, with a trigger at each step.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pass {
    pub start: Nanometres,
    pub step_nm: f64,
    pub points: usize,
    pub nm_per_s: f64,
}

impl Pass {
    /// A sensor in a mainframe averages for at least 100 µs, which is half of this period.
    pub const MOST_TRIGGERS_HZ: f64 = 5e3;
    /// A pass that can be this slow is.
    const USUAL_S: f64 = 2.0;

    /// Covers `span_nm` from `start` in whole steps of 0.1 pm, at the first of these ascending
    /// speeds that is quick enough, and no finer than that speed allows.
    pub fn over(start: Nanometres, span_nm: f64, step_nm: f64, speeds: &[f64]) -> Self {
        let useful = (span_nm / Self::USUAL_S).min(step_nm * Self::MOST_TRIGGERS_HZ);
        let speed = speeds
            .iter()
            .rfind(|&&speed| speed <= useful)
            .or(speeds.first());
        Self::at_speed(start, span_nm, step_nm, speed.copied().unwrap_or(1.0))
    }

    pub fn at_speed(start: Nanometres, span_nm: f64, step_nm: f64, nm_per_s: f64) -> Self {
        let least = (1e4 * nm_per_s / Self::MOST_TRIGGERS_HZ - 1e-6).ceil();
        let step_nm = (1e4 * step_nm).round().max(least).max(1.0) / 1e4;
        let points = (span_nm / step_nm - 1e-6).ceil() as usize + 1;
        Self {
            start,
            step_nm,
            points,
            nm_per_s,
        }
    }

    pub fn span_nm(&self) -> f64 {
        self.step_nm * (self.points - 1) as f64
    }

    pub fn seconds(&self) -> f64 {
        self.span_nm() / self.nm_per_s
    }
}

/// A laser that can sweep without stopping, and logs its wavelength at each trigger.
#[async_trait]
pub trait Scanner: Send {
    /// Sets up a pass over at least this range, in about these steps. With `inside`, the triggers
    /// go to the other modules of its mainframe.
    async fn arm(
        &mut self,
        link: &mut Link,
        range: [Nanometres; 2],
        step_nm: f64,
        inside: bool,
    ) -> Reply<Pass>;

    /// Makes the pass, and gives the logged wavelengths. It then takes settings again.
    async fn run(&mut self, link: &mut Link, pass: Pass) -> Reply<Vec<Nanometres>>;
}

/// A meter that takes one sample at each trigger.
#[async_trait]
pub trait Logger: Send {
    /// A log cannot change its range, so it is told the most that a port will see.
    async fn arm(&mut self, link: &mut Link, pass: Pass, most: Milliwatts) -> Reply;

    /// Each port's samples. It then reads as before.
    async fn collect(&mut self, link: &mut Link, pass: Pass) -> Reply<Vec<Vec<Milliwatts>>>;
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

    /// As [`Analyser::try_out`].
    async fn try_out(&mut self, _: &mut Link) -> Reply {
        Ok(())
    }

    fn logger(&mut self) -> Option<&mut dyn Logger> {
        None
    }
}

/// Ports are as labelled.
#[async_trait]
pub trait Switch: Driver {
    async fn highest_port(&mut self, link: &mut Link) -> Reply<usize>;

    /// Returns once the mechanism has settled.
    async fn select(&mut self, link: &mut Link, port: usize) -> Reply;

    async fn selected(&mut self, link: &mut Link) -> Reply<usize>;
}
