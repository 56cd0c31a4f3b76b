//! A current source, seen as the source of voltages that the limits and ramps are written for.
//!
//! Exchanging volts and currents, through each heater's highest resistance, turns the one into the
//! other. The set current becomes the level, the voltage guard the current guard, and an open
//! heater a short.

use std::collections::BTreeMap;
use std::ops::Range;

use async_trait::async_trait;
use synfab_model::units::{Milliamps, Volts};

use super::limits::{Reading, exchanged};
use crate::error::Reply;
use crate::link::{Framing, Link};
use crate::roles::{DacSpec, Driver, Guard, HeaterDac, Identity, Trip};
use crate::setup::Setup;

pub struct ByCurrent {
    source: Box<dyn HeaterDac>,
    /// By channel.
    most_ohm: BTreeMap<usize, f64>,
}

impl ByCurrent {
    pub fn new(source: Box<dyn HeaterDac>, setup: &Setup) -> Self {
        let most_ohm = setup.chip.heaters.iter().map(|it| it.rated_ohm());
        Self {
            source,
            most_ohm: setup
                .wiring
                .dac_channels()
                .into_iter()
                .zip(most_ohm)
                .collect(),
        }
    }

    fn exchange(&self, channels: &[usize], readings: Vec<Reading>) -> Vec<Reading> {
        let each = channels.iter().zip(readings);
        each.map(|(channel, it)| exchanged(it, self.most_ohm[channel]))
            .collect()
    }

    fn own(&self, guard: Guard) -> Guard {
        let (volts, current) =
            exchanged((guard.volts, guard.current), self.most_ohm[&guard.channel]);
        Guard {
            volts,
            current,
            ..guard
        }
    }
}

#[async_trait]
impl Driver for ByCurrent {
    fn framings(&self) -> Vec<Framing> {
        self.source.framings()
    }

    async fn identify(&mut self, link: &mut Link) -> Reply<Identity> {
        self.source.identify(link).await
    }

    async fn log_in(&mut self, link: &mut Link) -> Reply {
        self.source.log_in(link).await
    }
}

#[async_trait]
impl HeaterDac for ByCurrent {
    fn spec(&self) -> DacSpec {
        self.source.spec()
    }

    fn starts_module(&self, channel: usize) -> bool {
        self.source.starts_module(channel)
    }

    async fn check_calibration(&mut self, link: &mut Link) -> Reply {
        self.source.check_calibration(link).await
    }

    async fn full_scale(&mut self, link: &mut Link, channels: &[usize]) -> Reply<Vec<Reading>> {
        let scales = self.source.full_scale(link, channels).await?;
        Ok(self.exchange(channels, scales))
    }

    async fn guard(&mut self, link: &mut Link, guards: &[Guard]) -> Reply {
        let guards = Vec::from_iter(guards.iter().map(|&it| self.own(it)));
        self.source.guard(link, &guards).await
    }

    async fn guard_stands(&mut self, link: &mut Link, guard: Guard) -> Reply<bool> {
        let guard = self.own(guard);
        self.source.guard_stands(link, guard).await
    }

    fn is_proven(&self) -> bool {
        self.source.is_proven()
    }

    fn unproven(&self) -> Vec<Range<usize>> {
        self.source.unproven()
    }

    fn units(&self) -> Vec<Range<usize>> {
        self.source.units()
    }

    async fn prove(&mut self, link: &mut Link, guard: Guard) -> Reply {
        let guard = self.own(guard);
        self.source.prove(link, guard).await
    }

    async fn write(&mut self, link: &mut Link, first: usize, levels: &[Volts]) -> Reply {
        let current =
            |(channel, level): (usize, &Volts)| Milliamps(1e3 * level.0 / self.most_ohm[&channel]);
        let currents = Vec::from_iter((first..).zip(levels).map(current));
        self.write_currents(link, first, &currents).await
    }

    async fn write_currents(
        &mut self,
        link: &mut Link,
        first: usize,
        currents: &[Milliamps],
    ) -> Reply {
        self.source.write_currents(link, first, currents).await
    }

    async fn force_zero(&mut self, link: &mut Link, channels: &[usize]) -> Reply {
        self.source.force_zero(link, channels).await
    }

    async fn measure(&mut self, link: &mut Link, channels: &[usize]) -> Reply<Vec<Reading>> {
        let readings = self.source.measure(link, channels).await?;
        Ok(self.exchange(channels, readings))
    }

    fn take_trip(&mut self) -> Option<Trip> {
        self.source.take_trip().map(|trip| match trip {
            Trip::OverVoltage => Trip::OverCurrent,
            Trip::OverCurrent | Trip::Other => Trip::Other,
        })
    }
}
