//! Several heater DACs as one, so that the limits and ramps cover them together.

use std::ops::Range;

use async_trait::async_trait;
use synfab_model::units::{Milliamps, Volts};

use crate::bench::span::Span;
use crate::error::Reply;
use crate::link::Link;
use crate::roles::{DacSpec, Guard, HeaterDac, Trip};

impl Span<dyn HeaterDac> {
    /// A channel's box, and that box's number for it.
    fn channel(&self, channel: usize) -> (usize, usize) {
        let (at, own) = self.locate(channel + 1);
        (at, own - 1)
    }

    /// Each box that has some of these channels, with its own numbers for them.
    fn shares(&self, channels: &[usize]) -> Vec<(usize, Vec<usize>)> {
        let share = |at| {
            let located = channels.iter().map(|&channel| self.channel(channel));
            let own = Vec::from_iter(located.filter(|it| it.0 == at).map(|it| it.1));
            (!own.is_empty()).then_some((at, own))
        };
        self.boxes().filter_map(share).collect()
    }

    /// Puts what the boxes gave for their shares back in the order of `channels`.
    fn merged<T>(&self, channels: &[usize], mut each: Vec<(usize, Vec<T>)>) -> Vec<T> {
        let next = |&channel: &usize| {
            let (_, values) = each.iter_mut().find(|it| it.0 == self.channel(channel).0)?;
            (!values.is_empty()).then(|| values.remove(0))
        };
        channels.iter().filter_map(next).collect()
    }

    fn own(&self, guard: Guard) -> (usize, Guard) {
        let (at, channel) = self.channel(guard.channel);
        (at, Guard { channel, ..guard })
    }
}

#[async_trait]
impl HeaterDac for Span<dyn HeaterDac> {
    /// That of the box whose currents are the least exact, and slow if any is.
    fn spec(&self) -> DacSpec {
        let each = self.drivers.iter().map(|dac| dac.spec());
        let worse = |a: DacSpec, b: DacSpec| DacSpec {
            measures_slowly: a.measures_slowly || b.measures_slowly,
            ..if b.current_error > a.current_error {
                b
            } else {
                a
            }
        };
        each.fold(self.drivers[0].spec(), worse)
    }

    fn starts_module(&self, channel: usize) -> bool {
        let (at, own) = self.channel(channel);
        self.drivers[at].starts_module(own)
    }

    async fn check_calibration(&mut self, link: &mut Link) -> Reply {
        for at in self.boxes() {
            self.turn_to(link, at).check_calibration(link).await?;
        }
        Ok(())
    }

    async fn full_scale(
        &mut self,
        link: &mut Link,
        channels: &[usize],
    ) -> Reply<Vec<(Volts, Milliamps)>> {
        let mut each = Vec::new();
        for (at, own) in self.shares(channels) {
            each.push((at, self.turn_to(link, at).full_scale(link, &own).await?));
        }
        Ok(self.merged(channels, each))
    }

    async fn guard(&mut self, link: &mut Link, guards: &[Guard]) -> Reply {
        for at in self.boxes() {
            let located = guards.iter().map(|&guard| self.own(guard));
            let own = Vec::from_iter(located.filter(|it| it.0 == at).map(|it| it.1));
            if !own.is_empty() {
                self.turn_to(link, at).guard(link, &own).await?;
            }
        }
        Ok(())
    }

    async fn guard_stands(&mut self, link: &mut Link, guard: Guard) -> Reply<bool> {
        let (at, guard) = self.own(guard);
        self.turn_to(link, at).guard_stands(link, guard).await
    }

    fn is_proven(&self) -> bool {
        self.drivers.iter().all(|dac| dac.is_proven())
    }

    fn unproven(&self) -> Vec<Range<usize>> {
        let unproven = self.boxes().filter(|&at| !self.drivers[at].is_proven());
        unproven.map(|at| self.channels(at)).collect()
    }

    fn units(&self) -> Vec<Range<usize>> {
        self.boxes().map(|at| self.channels(at)).collect()
    }

    async fn prove(&mut self, link: &mut Link, guard: Guard) -> Reply {
        let (at, guard) = self.own(guard);
        self.turn_to(link, at).prove(link, guard).await
    }

    async fn write(&mut self, link: &mut Link, first: usize, volts: &[Volts]) -> Reply {
        let (at, first) = self.channel(first);
        self.turn_to(link, at).write(link, first, volts).await
    }

    async fn write_currents(
        &mut self,
        link: &mut Link,
        first: usize,
        currents: &[Milliamps],
    ) -> Reply {
        let (at, first) = self.channel(first);
        self.turn_to(link, at)
            .write_currents(link, first, currents)
            .await
    }

    /// A box that fails does not keep the others on.
    async fn force_zero(&mut self, link: &mut Link, channels: &[usize]) -> Reply {
        let mut outcome = Ok(());
        for (at, own) in self.shares(channels) {
            outcome = outcome.and(self.turn_to(link, at).force_zero(link, &own).await);
        }
        outcome
    }

    async fn measure_volts(&mut self, link: &mut Link, channels: &[usize]) -> Reply<Vec<Volts>> {
        let mut each = Vec::new();
        for (at, own) in self.shares(channels) {
            each.push((at, self.turn_to(link, at).measure_volts(link, &own).await?));
        }
        Ok(self.merged(channels, each))
    }

    async fn measure(
        &mut self,
        link: &mut Link,
        channels: &[usize],
    ) -> Reply<Vec<(Volts, Milliamps)>> {
        let mut each = Vec::new();
        for (at, own) in self.shares(channels) {
            each.push((at, self.turn_to(link, at).measure(link, &own).await?));
        }
        Ok(self.merged(channels, each))
    }

    fn take_trip(&mut self) -> Option<Trip> {
        self.drivers
            .iter_mut()
            .filter_map(|dac| dac.take_trip())
            .max()
    }
}
