//! One file for each calibration.

pub mod crosstalk;
mod free_phases;
pub mod heaters;
pub mod mzis;
pub mod resonances;
pub mod rf;
pub mod rings;
pub mod smatrix;
pub mod tuning;
