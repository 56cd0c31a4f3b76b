//! A lab whose wires can be overheard and tampered with, and which keeps to its deadlines.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use synfab_drivers::{Clock, Lab, Wire, WireError};

use super::*;

/// Takes the role, the last command and the reply.
pub type Change = fn(Role, &str, Vec<u8>) -> Vec<u8>;

#[derive(Clone)]
pub struct Shim {
    sim: SimBench,
    change: Change,
    connections: Arc<AtomicUsize>,
    sent: Arc<Mutex<Vec<(Role, String)>>>,
}

impl Shim {
    pub fn new(sim: &SimBench, change: Change) -> Self {
        Self {
            sim: sim.clone(),
            change,
            sent: Arc::default(),
            connections: Arc::default(),
        }
    }

    pub fn plain(sim: &SimBench) -> Self {
        Self::new(sim, |_, _, reply| reply)
    }

    pub fn bench(&self, design: &Design) -> Bench {
        let clock = Clock::new(self.sim.clock());
        Bench::new(design.setup.clone(), Arc::new(self.clone()), clock).unwrap()
    }

    pub fn connections(&self) -> usize {
        self.connections.load(Ordering::Relaxed)
    }

    /// What was sent to `role` since the last call, less the queries.
    pub fn take_writes(&self, role: Role) -> Vec<String> {
        let sent = std::mem::take(&mut *self.sent.lock().unwrap()).into_iter();
        let writes = sent.filter(|(to, command)| *to == role && !command.contains('?'));
        writes.map(|(_, command)| command).collect()
    }
}

#[async_trait]
impl Lab for Shim {
    async fn connect(&self, role: Role, at: &str, baud: u32) -> Result<Box<dyn Wire>, WireError> {
        self.connections.fetch_add(1, Ordering::Relaxed);
        Ok(Box::new(Shimmed {
            wire: Lab::connect(&self.sim, role, at, baud).await?,
            shim: self.clone(),
            role,
            command: String::new(),
            deadline_s: 0.0,
        }))
    }

    async fn move_fibre(&self, role: Role, port: usize) -> Result<(), String> {
        Lab::move_fibre(&self.sim, role, port).await
    }
}

struct Shimmed {
    wire: Box<dyn Wire>,
    shim: Shim,
    role: Role,
    command: String,
    deadline_s: f64,
}

#[async_trait]
impl Wire for Shimmed {
    fn allow(&mut self, seconds: f64) {
        self.deadline_s = self.shim.sim.clock().now_s() + seconds;
        self.wire.allow(seconds);
    }

    async fn send(&mut self, bytes: &[u8]) -> Result<(), WireError> {
        self.command = String::from_utf8_lossy(bytes).trim().to_owned();
        (self.shim.sent.lock().unwrap()).push((self.role, self.command.clone()));
        self.wire.send(bytes).await
    }

    async fn receive(&mut self) -> Result<Vec<u8>, WireError> {
        if self.shim.sim.clock().now_s() > self.deadline_s + 1e-6 {
            return Err(WireError::TimedOut);
        }
        let reply = self.wire.receive().await?;
        Ok((self.shim.change)(self.role, &self.command, reply))
    }
}
