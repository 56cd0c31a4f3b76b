//! A fibre switch, or several in cascade.

use async_trait::async_trait;
use serde_json::{Value, json};

use super::detectors::no_port;
use super::span::Span;
use super::station::Control;
use crate::error::Reply;
use crate::link::{Link, mismatch};
use crate::options::{BadKey, Options};
use crate::roles::{Driver, Settling, Switch};
use crate::setup::Instrument;

/// Ports have the wiring's numbers, which run on from one switch to the next.
pub struct Selector {
    switches: Span<dyn Switch>,
    /// The port that feeds each switch.
    behind: Vec<Option<usize>>,
    settle_s: Vec<Option<f64>>,
    /// The port for each of the chip's.
    pub ports: Vec<usize>,
    /// `None` leaves it as it was found.
    pub wanted: Option<usize>,
    /// Where each switch is known to stand, by its own numbers.
    applied: Vec<Option<usize>>,
    /// Where the cascade ended when it was last inspected.
    found: Option<usize>,
}

impl Selector {
    pub fn new(
        switches: Span<dyn Switch>,
        boxes: &[Instrument],
        ports: &[usize],
    ) -> Result<Self, BadKey> {
        let settle_s = boxes.iter().map(|it| Ok(Settling::of(it)?.settle_s));
        Ok(Self {
            settle_s: settle_s.collect::<Result<_, _>>()?,
            switches,
            behind: boxes.iter().map(|it| it.behind_port).collect(),
            ports: ports.to_vec(),
            wanted: None,
            applied: vec![None; boxes.len()],
            found: None,
        })
    }

    /// Each switch on the way to `port` with its own port, from the chip's end. In that order
    /// the light reaches no other input of the chip while they move.
    fn route(&self, port: Option<usize>) -> Vec<(usize, usize)> {
        let locate = |port| self.switches.locate(port);
        let feeding = |&(at, _): &(usize, usize)| self.behind[at].map(locate);
        let route = std::iter::successors(port.map(locate), feeding);
        route.take(self.behind.len()).collect()
    }

    async fn expect(&mut self, link: &mut Link, at: usize, port: usize) -> Reply {
        match self.switches.turn_to(link, at).selected(link).await? {
            got if got == port => Ok(()),
            got => Err(mismatch("its route", port, got)),
        }
    }

    /// The port that is wanted, or else the one at which it was found.
    pub fn stands_for(&self) -> Option<usize> {
        self.wanted.or(self.found)
    }

    /// The chip's port that it reaches, if any.
    pub fn reaches(&self) -> Option<usize> {
        let port = self.stands_for()?;
        self.ports.iter().position(|&wired| wired == port)
    }

    fn applied_route(&self) -> Option<Vec<(usize, usize)>> {
        let route = self.route(self.wanted);
        let stands = |&(at, port): &(usize, usize)| self.applied[at] == Some(port);
        route.iter().all(stands).then_some(route)
    }
}

#[async_trait]
impl Control for Selector {
    fn driver(&mut self) -> &mut dyn Driver {
        &mut self.switches
    }

    async fn inspect(&mut self, link: &mut Link) -> Reply<String> {
        let used = self.ports.iter().flat_map(|&port| self.route(Some(port)));
        let (used, mut end) = (Vec::from_iter(used), None);
        for at in self.switches.boxes() {
            let switch = self.switches.turn_to(link, at);
            let highest = switch.highest_port(link).await?;
            if let Some(&(_, port)) = used.iter().find(|&&(of, port)| of == at && port > highest) {
                return Err(no_port(port));
            }
            let port = switch.selected(link).await?;
            if self.behind[at] == end {
                end = Some(self.switches.number(at, port));
            }
        }
        self.found = end;
        Ok(format!("at port {}", end.unwrap_or_default()))
    }

    async fn apply(&mut self, link: &mut Link) -> Reply {
        for (at, port) in self.route(self.wanted) {
            if self.applied[at] != Some(port) {
                self.switches.turn_to(link, at).select(link, port).await?;
                link.settle(self.settle_s[at]).await?;
                self.applied[at] = Some(port);
                self.expect(link, at, port).await?;
            }
        }
        Ok(())
    }

    async fn confirm(&mut self, link: &mut Link) -> Reply {
        for (at, port) in self.applied_route().unwrap_or_default() {
            self.expect(link, at, port).await?;
        }
        Ok(())
    }

    fn forget(&mut self) {
        self.applied.fill(None);
    }

    fn settings(&self) -> Value {
        json!({"port": self.applied_route().and(self.wanted)})
    }
}
