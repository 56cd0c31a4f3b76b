//! The wires and the clock that join the real drivers to a simulated bench.

use std::sync::Arc;

use async_trait::async_trait;
use synfab_drivers::{Bench, BenchError, Clock, Lab, Role, Setup, TimeSource, Wire, WireError};
use tokio::task::coop::consume_budget;

use crate::bench::SimBench;
use crate::clock::SimClock;
use crate::layout::Side;
use crate::link::{LinkError, SimLink};

/// What an operator takes to move a fibre.
const FIBRE_MOVE_S: f64 = 10.0;

impl SimBench {
    /// The real drivers on this bench's wires and clock, not yet connected.
    pub fn drivers(&self, setup: &Setup) -> Result<Bench, BenchError> {
        Bench::new(
            setup.clone(),
            Arc::new(self.clone()),
            Clock::new(self.clock()),
        )
    }
}

#[async_trait]
impl Lab for SimBench {
    async fn connect(&self, role: Role, address: &str, _: u32) -> Result<Box<dyn Wire>, WireError> {
        Ok(Box::new(SimWire {
            link: self.connect_at(role, address).map_err(wire_error)?,
            clock: self.clock(),
            deadline_s: 0.0,
        }))
    }

    async fn move_fibre(&self, role: Role, port: usize) -> Result<(), String> {
        let side = match role {
            Role::InputSwitch => Side::Input,
            _ => Side::Output,
        };
        self.clock().advance(FIBRE_MOVE_S);
        SimBench::move_fibre(self, side, port);
        Ok(())
    }
}

fn wire_error(error: LinkError) -> WireError {
    match error {
        LinkError::Unreachable => WireError::Unreachable(error.to_string()),
        LinkError::InUse => WireError::InUse,
        LinkError::Closed => WireError::Closed,
    }
}

struct SimWire {
    link: SimLink,
    clock: SimClock,
    deadline_s: f64,
}

#[async_trait]
impl Wire for SimWire {
    fn allow(&mut self, seconds: f64) {
        self.deadline_s = self.clock.now_s() + seconds;
    }

    async fn send(&mut self, bytes: &[u8]) -> Result<(), WireError> {
        // Nothing here ever waits, yet the runtime must get its turn to notice a signal.
        consume_budget().await;
        self.link.send(bytes).map_err(wire_error)
    }

    async fn receive(&mut self) -> Result<Vec<u8>, WireError> {
        self.link.receive().map_err(wire_error)?.ok_or_else(|| {
            self.clock.advance(self.deadline_s - self.clock.now_s());
            WireError::TimedOut
        })
    }
}

#[async_trait]
impl TimeSource for SimClock {
    fn now_s(&self) -> f64 {
        SimClock::now_s(self)
    }

    async fn sleep(&self, seconds: f64) {
        self.advance(seconds);
        consume_budget().await;
    }
}
