//! The procedures inside synfab that measure and fit the chip.
//!
//! Each one sets, waits, measures, fits and judges, from instrument readings alone. It returns a
//! result only if that result passed; the [`Notebook`] gets every reading as it arrives.

mod chip;
mod controls;
pub mod drift;
mod error;
mod fabric;
mod heaters;
mod measure;
mod notebook;
mod probe;
mod resonances;
mod rf;
mod rig;
mod rings;
mod scan;
mod smatrix;
mod steps;
mod tuning;
mod verify;

pub use chip::{Chip, RfGroup};
pub use controls::{Controls, ThermalMap};
pub use error::Error;
pub use fabric::{BENES, Crosstalk, Mzis, RING_STAGE, Stuck};
pub use heaters::Heaters;
pub use measure::{Measure, Pass, Passes};
pub use notebook::{Notebook, Reading, Setting, Value};
pub use probe::Probe;
pub use resonances::{Resonances, track};
pub use rf::{Rf, drive_only};
pub use rig::{Comb, Level, Rig};
pub use rings::{RingResult, Rings};
pub use scan::{Column, Scan, near_samples};
pub use smatrix::{RingMatrix, SMatrices};
pub use steps::{Calibration, Calibrations, Step, need};
pub use verify::{Arrival, shine, worst_leak_db};
