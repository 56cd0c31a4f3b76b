//! How bytes reach an instrument. Drivers are the same over every kind of wire.

pub mod hardware;
pub mod log;
pub mod replay;
pub mod shared;
mod visa;

use async_trait::async_trait;
use serde::{Deserialize, Serialize};

use crate::setup::Role;

const CONNECT_WITHIN_S: f64 = 3.0;
const CHUNK_BYTES: usize = 16 << 10;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[serde(rename_all = "snake_case")]
pub enum WireError {
    #[error("cannot connect: {0}")]
    Unreachable(String),
    #[error("the port is in use")]
    InUse,
    #[error("{0}")]
    NoVisa(String),
    #[error("no answer in time")]
    TimedOut,
    #[error("the link closed")]
    Closed,
    /// A replay cannot follow what the program now does.
    #[error("{0}")]
    Diverged(String),
}

/// An open connection to one instrument. Dropping it closes it.
#[async_trait]
pub trait Wire: Send {
    /// Starts a deadline that all sends and receives share until the next one. With 0, a
    /// receive gives only what has already arrived.
    fn allow(&mut self, seconds: f64);

    /// Sends one whole message in one write.
    async fn send(&mut self, bytes: &[u8]) -> Result<(), WireError>;

    /// As [`Self::send`], for a message that no log may hold.
    async fn send_secret(&mut self, bytes: &[u8]) -> Result<(), WireError> {
        self.send(bytes).await
    }

    /// Some bytes, at least one, or `TimedOut` once the deadline has passed.
    async fn receive(&mut self) -> Result<Vec<u8>, WireError>;
}

/// Where the instruments are.
#[async_trait]
pub trait Lab: Send + Sync {
    /// `baud` matters only to a serial port.
    async fn connect(
        &self,
        role: Role,
        address: &str,
        baud: u32,
    ) -> Result<Box<dyn Wire>, WireError>;

    /// As [`Self::connect`], where an instrument can take a while to accept.
    async fn connect_within(
        &self,
        role: Role,
        address: &str,
        baud: u32,
        _seconds: f64,
    ) -> Result<Box<dyn Wire>, WireError> {
        self.connect(role, address, baud).await
    }

    /// Has the fibre of a manual switch moved to the chip's `port`, which counts from 0.
    async fn move_fibre(&self, role: Role, port: usize) -> Result<(), String>;

    /// The password in this environment variable. A lab that is not real needs none.
    fn password(&self, _variable: &str) -> Option<String> {
        Some("1234".to_owned())
    }
}
