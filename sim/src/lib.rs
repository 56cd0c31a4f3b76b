//! The simulated chip and instruments inside synfab.
//!
//! A [`SimBench`] is a chip drawn from a seed, wired as a [`Layout`] says, behind twins of real
//! instruments that speak their wire protocols. [`SimBench::connect`] gives an in-memory link to
//! one of them, and [`SimBench::serve`] puts them on loopback ports and pseudo-terminals.
//!
//! Everything counts from 0, except in what is printed or parsed.

mod adapter;
mod bench;
mod chip;
mod clock;
mod defect;
mod design;
mod faults;
mod lab;
mod layout;
mod link;
mod registry;
mod serve;
#[cfg(test)]
mod tests;
mod tones;
mod truth;
mod twins;
mod watchdog;

pub use bench::{Options, SimBench};
pub use chip::RingModel;
pub use clock::SimClock;
pub use defect::Defect;
pub use design::Design;
pub use faults::{Fault, Injected};
pub use layout::{ChipKind, Layout, LayoutError, Role, Side};
pub use link::{LinkError, SimLink};
pub use serve::{Endpoint, Served};
pub use truth::{DeliveredDrive, MziTruth, Oracle, RingTruth, Truth};
pub use twins::{Model, XpowDialect};
pub use watchdog::Watchdog;
