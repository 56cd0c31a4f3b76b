//! The wires and the clock that join the real drivers to a simulated bench.

use async_trait::async_trait;
use synfab_drivers::{Lab, Role, TimeSource, Wire, WireError};
use synfab_sim::{LinkError, Side, SimBench, SimClock, SimLink};
use tokio::task::coop::consume_budget;

use super::simulated::sim_role;

/// What an operator takes to move a fibre.
const FIBRE_MOVE_S: f64 = 10.0;

pub struct SimLab(pub SimBench);

#[async_trait]
impl Lab for SimLab {
    async fn connect(&self, role: Role, _: &str, _: u32) -> Result<Box<dyn Wire>, WireError> {
        Ok(Box::new(SimWire {
            link: self.0.connect(sim_role(role)).map_err(wire_error)?,
            clock: self.0.clock(),
            deadline_s: 0.0,
        }))
    }

    async fn move_fibre(&self, role: Role, port: usize) -> Result<(), String> {
        let side = match role {
            Role::InputSwitch => Side::Input,
            _ => Side::Output,
        };
        self.0.clock().advance(FIBRE_MOVE_S);
        self.0.move_fibre(side, port);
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

pub struct SimTime(pub SimClock);

#[async_trait]
impl TimeSource for SimTime {
    fn now_s(&self) -> f64 {
        self.0.now_s()
    }

    async fn sleep(&self, seconds: f64) {
        self.0.advance(seconds);
        consume_budget().await;
    }
}
