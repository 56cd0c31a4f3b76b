//! The simulated chip and instruments inside synfab.
//!
//! A [`SimBench`] is a chip drawn from a seed with some [`Effects`], wired as a [`Design`] says,
//! behind twins of real instruments that speak their wire protocols. [`Design::simulate`] joins the
//! real drivers to them in memory, and [`SimBench::serve`] puts them on loopback ports and
//! pseudo-terminals.
//!
//! Everything counts from 0, except in what is printed or parsed.

mod adapter;
mod bench;
mod chip;
mod clock;
mod defect;
mod design;
mod dice;
mod effects;
mod faults;
mod lab;
mod layout;
mod link;
mod options;
mod referee;
mod serve;
#[cfg(test)]
mod tests;
mod tones;
mod truth;
mod twins;
mod unit;
mod watchdog;

pub use bench::SimBench;
pub use chip::{RingModel, Shape};
pub use clock::SimClock;
pub use defect::Defect;
pub use design::{Design, Simulation};
pub use effects::{Amount, Effect, Effects, EffectsFile};
pub use faults::{Fault, Injected};
pub use layout::{Layout, LayoutError, Role, Side};
pub use link::{LinkError, SimLink};
pub use options::Options;
pub use referee::{Breach, Rule};
pub use serve::{Endpoint, Served};
pub use truth::{DeliveredDrive, MziTruth, Oracle, RingNow, RingTruth, Truth};
pub use watchdog::Watchdog;
