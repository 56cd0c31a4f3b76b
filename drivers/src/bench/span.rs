//! The boxes that play one role together, each with its share of the wiring's numbers.

use async_trait::async_trait;

use crate::device::Built;
use crate::error::Reply;
use crate::link::{Framing, Link};
use crate::options::BadKey;
use crate::roles::{Driver, Identity};
use crate::setup::Instrument;

pub struct Span<D: ?Sized> {
    pub drivers: Vec<Box<D>>,
    /// For each box, how many of the wiring's numbers belong to those before it.
    before: Vec<usize>,
}

impl<D: ?Sized> Span<D> {
    pub fn new(
        boxes: &[Instrument],
        build: impl FnMut(&Instrument) -> Built<D>,
    ) -> Result<Self, BadKey> {
        Ok(Self {
            drivers: boxes.iter().map(build).collect::<Result<_, _>>()?,
            before: boxes.iter().map(Instrument::numbers_before).collect(),
        })
    }

    /// The box that has this port or channel of the wiring, and its own number for it. Both
    /// numbers count from 1.
    pub fn locate(&self, number: usize) -> (usize, usize) {
        let at = self.before.iter().rposition(|&before| before < number);
        at.map_or((0, number), |at| (at, number - self.before[at]))
    }

    /// The wiring's number for a box's own.
    pub fn number(&self, at: usize, own: usize) -> usize {
        self.before[at] + own
    }

    /// The wiring's numbers that a box has, counting from 0.
    pub fn channels(&self, at: usize) -> std::ops::Range<usize> {
        self.before[at]..self.before.get(at + 1).copied().unwrap_or(usize::MAX)
    }

    /// Turns the link to a box, and gives its driver.
    pub fn turn_to(&mut self, link: &mut Link, at: usize) -> &mut D {
        link.turn_to(at);
        &mut self.drivers[at]
    }

    pub fn boxes(&self) -> std::ops::Range<usize> {
        0..self.drivers.len()
    }
}

#[async_trait]
impl<D: Driver + ?Sized> Driver for Span<D> {
    fn framings(&self) -> Vec<Framing> {
        self.drivers.iter().map(|driver| driver.framing()).collect()
    }

    async fn identify(&mut self, link: &mut Link) -> Reply<Identity> {
        self.drivers[link.at()].identify(link).await
    }

    async fn log_in(&mut self, link: &mut Link) -> Reply {
        self.drivers[link.at()].log_in(link).await
    }
}
