//! The files that synfab reads and writes, one module for each kind.

pub mod manifest;
pub mod matrix;
pub mod powers;
pub mod requests;
pub mod rings;
pub mod sweeps;
#[cfg(test)]
mod tests;
pub mod trace;

/// The highest channel or waveguide that a file may name.
pub const MAX_INDEX: usize = 128;
/// The largest detuning that a file may hold, either way.
const MAX_DETUNING_GHZ: f64 = 1000.0;
