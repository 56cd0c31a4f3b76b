//! A source of heater voltages or currents.

use std::ops::Range;

use async_trait::async_trait;
use synfab_model::units::{Milliamps, Volts};

use super::Driver;
use crate::error::Reply;
use crate::link::Link;

/// What is true of every unit of a model.
#[derive(Clone, Copy, Debug)]
pub struct DacSpec {
    /// One write can set consecutive channels within a module of this many.
    pub module_channels: usize,
    /// Whether measuring every channel after every change would take too long.
    pub measures_slowly: bool,
    /// The worst offset of its current limit and of its current readings.
    pub current_error: Milliamps,
    /// Follows the message about a channel that does not hold its voltage.
    pub read_back_hint: &'static str,
    /// What to do about heaters that need more than its full scale.
    pub too_weak: &'static str,
}

/// A DAC's own limits for one channel.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Guard {
    pub channel: usize,
    pub volts: Volts,
    pub current: Milliamps,
}

/// Why a DAC says that it has cut an output. It does not say reliably which.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Trip {
    Other,
    OverVoltage,
    OverCurrent,
}

/// Channels count from 0.
#[async_trait]
pub trait HeaterDac: Driver {
    fn spec(&self) -> DacSpec;

    /// Whether a write cannot reach on from the channel before this one.
    fn starts_module(&self, channel: usize) -> bool {
        channel.is_multiple_of(self.spec().module_channels)
    }

    /// Fails if the wired channels cannot be set and read truly. Changes no output.
    async fn check_calibration(&mut self, _: &mut Link) -> Reply {
        Ok(())
    }

    /// The most that each of these channels can give.
    async fn full_scale(
        &mut self,
        link: &mut Link,
        channels: &[usize],
    ) -> Reply<Vec<(Volts, Milliamps)>>;

    /// Sets its own limits. A limit may be all that holds an output down, so each of these
    /// channels must have been written first.
    async fn guard(&mut self, link: &mut Link, guards: &[Guard]) -> Reply;

    /// Fails if it has lost this limit, as by a restart. False if it cannot tell.
    async fn guard_stands(&mut self, link: &mut Link, guard: Guard) -> Reply<bool>;

    /// Whether it is known to read a voltage as it is meant. Until then only zero may be written.
    fn is_proven(&self) -> bool {
        true
    }

    /// The channels of each box that is not.
    fn unproven(&self) -> Vec<Range<usize>> {
        Vec::from_iter((!self.is_proven()).then_some(0..usize::MAX))
    }

    /// The channels of each box, since each can restart by itself.
    fn units(&self) -> Vec<Range<usize>> {
        Vec::from_iter(Some(0..usize::MAX))
    }

    /// Finds that out on a channel that is at zero, and leaves it there under `guard`.
    async fn prove(&mut self, _: &mut Link, _: Guard) -> Reply {
        Ok(())
    }

    async fn write(&mut self, link: &mut Link, first: usize, volts: &[Volts]) -> Reply;

    /// As [`Self::write`], for a profile that drives by current. It is then never given a voltage,
    /// and a guard's voltage is what holds an open heater.
    async fn write_currents(
        &mut self,
        link: &mut Link,
        first: usize,
        currents: &[Milliamps],
    ) -> Reply;

    /// Sends zero to these channels in the plainest way that it has, whatever it answers.
    async fn force_zero(&mut self, link: &mut Link, channels: &[usize]) -> Reply;

    async fn measure_volts(&mut self, link: &mut Link, channels: &[usize]) -> Reply<Vec<Volts>> {
        let readings = self.measure(link, channels).await?;
        Ok(readings.into_iter().map(|(volts, _)| volts).collect())
    }

    async fn measure(
        &mut self,
        link: &mut Link,
        channels: &[usize],
    ) -> Reply<Vec<(Volts, Milliamps)>>;

    /// What it has announced since the last call, on this connection or an earlier one.
    fn take_trip(&mut self) -> Option<Trip> {
        None
    }
}
