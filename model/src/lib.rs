//! The mathematics inside synfab: rings, the Benes fabric and spectra.
//!
//! No I/O and no async. Indices count from 0, and matrices are `[output][input]`.

pub mod benes;
pub mod chip;
pub mod fit;
pub mod fringe;
pub mod least_squares;
pub mod metrics;
pub mod numbering;
pub mod probe;
pub mod ring;
pub mod spectrum;
pub mod sweep_fit;
pub mod units;
pub mod version;
