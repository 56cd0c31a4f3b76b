//! A temperature controller.

use async_trait::async_trait;

use super::Driver;
use crate::error::Reply;
use crate::link::Link;

#[derive(Clone, Copy, Debug)]
pub struct TecState {
    pub on: bool,
    pub temperature_c: f64,
}

/// The settings that belong to the mount, which synfab reads and never changes.
#[derive(Clone, Debug, PartialEq)]
pub struct TecMount {
    /// The lowest and highest set point that its own limits allow.
    pub range_c: (f64, f64),
    pub current_limit_a: f64,
    /// `None` where the unit does not say.
    pub sensor: Option<String>,
    pub channel: Option<i64>,
}

#[async_trait]
pub trait Tec: Driver {
    async fn mount(&mut self, link: &mut Link) -> Reply<TecMount>;

    /// Fails with [`crate::error::Fault::Alarm`] if it has one.
    async fn state(&mut self, link: &mut Link) -> Reply<TecState>;

    /// Raises the alarm, once, if its output is off and it has a record of cutting it.
    async fn check_cut_out(&mut self, link: &mut Link) -> Reply;

    /// Whether it is on, and set to hold this temperature.
    async fn regulates_at(&mut self, link: &mut Link, temperature_c: f64) -> Reply<bool>;

    async fn regulate(&mut self, link: &mut Link, temperature_c: f64) -> Reply;
}
