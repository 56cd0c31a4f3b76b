//! The instrument drivers inside synfab, and the limits that guard them.
//!
//! [`Bench`] is the one way to an instrument: it enforces the limits, retries after faults and
//! confirms the bench's state behind every reading. It reaches instruments through a [`Lab`],
//! which is [`Hardware`], a simulator or a [`Replay`], and waits through a [`Clock`].

mod address;
mod bench;
mod clock;
mod device;
mod error;
mod instrument;
mod link;
mod models;
mod options;
mod reply;
mod roles;
mod rules;
mod setup;
#[cfg(test)]
mod testing;
mod waveform;
mod wire;

pub use address::Address;
pub use bench::{Admission, Bench, Counts, Finding};
pub use clock::{Clock, TimeSource};
pub use device::Device;
pub use error::{BenchError, Problem};
pub use models::MODELS;
pub use options::{BadKey, Word};
pub use rules::check_instruments;
pub use setup::{Instrument, Instruments, Limits, Role, Setup, Timing, Wiring};
pub use waveform::Tones;
pub use wire::hardware::Hardware;
pub use wire::log::Recorder;
pub use wire::replay::Replay;
pub use wire::{Lab, Wire, WireError};
