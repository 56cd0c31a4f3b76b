//! What a source of heater voltages can do.

use async_trait::async_trait;
use synfab_model::units::{Milliamps, Volts};

use super::Driver;
use crate::error::Reply;
use crate::link::Link;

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
