//! What a temperature controller can do.

use async_trait::async_trait;

use super::Driver;
use crate::error::Reply;
use crate::link::Link;

#[derive(Clone, Copy, Debug)]
pub struct TecState {
    pub on: bool,
    pub temperature_c: f64,
}

#[async_trait]
pub trait Tec: Driver {
    /// The lowest and highest set point that its own limits allow.
    async fn range_c(&mut self, link: &mut Link) -> Reply<(f64, f64)>;

    /// Fails with [`crate::error::Fault::Alarm`] if it has one.
    async fn state(&mut self, link: &mut Link) -> Reply<TecState>;

    async fn regulate(&mut self, link: &mut Link, temperature_c: f64) -> Reply;
}
