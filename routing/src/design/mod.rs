//! Chooses the RF drive of each group of rings.
//!
//! [`design`] minimises blocking itself, and [`paper_drive`] maximises the paper's proxy.

mod assess;
mod climb;
mod effort;
mod judge;
mod menu;
mod parking;
mod problem;
mod proxy;
mod search;
#[cfg(test)]
mod tests;
mod tuning;

pub use assess::{Assessment, assess};
pub use effort::Effort;
pub use problem::{ASSUMED_FSR_GHZ, Parking, PlaneRing, Problem, Tolerance, mean_ring};
pub use proxy::{paper_drive, paper_drives};
pub use search::{Design, design, redesign};
pub use tuning::Tuning;
