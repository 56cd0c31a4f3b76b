//! Whole runs on simulated chips, judged against what the simulator hides.

mod chips;
mod defects;
mod drawn;
mod faults;
mod instruments;
mod positions;
mod staleness;
pub mod trial;
mod truth;
