//! The Benes fabric as seen from its edge: there are no taps inside the chip, and several paths
//! join each input to each output.

mod fields;
pub mod model;
pub mod phases;
mod powers;
mod regression;
pub mod survey;

pub use regression::Observation;
