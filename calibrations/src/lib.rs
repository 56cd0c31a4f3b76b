//! The procedures inside synfab that measure and fit the chip.
//!
//! Each calibration is a protocol: it acquires a [`Dataset`], fits it without the bench, and is
//! judged and plotted; its result then updates the [`ChipState`]. All work from instrument readings
//! alone, and the [`Notebook`] gets every reading as it arrives.

mod by_hand;
mod controls;
mod dataset;
mod datasheet;
mod dip;
pub mod drift;
mod error;
mod fabric;
mod fibres;
mod figure;
mod hold;
mod leaks;
mod locate;
mod measure;
mod parameters;
mod positions;
mod probe;
mod protocol;
mod protocols;
mod resistances;
mod results;
mod rig;
mod ring_fit;
mod scan;
mod state;
mod steps;
mod thermal;
mod verify;
mod warming;

pub use by_hand::{Holds, Light};
pub use controls::{Controls, Stuck};
pub use dataset::{Dataset, Notebook, Purpose, Reading, Setting, Task, Value};
pub use datasheet::Datasheet;
pub use error::Error;
pub use figure::Figure;
pub use measure::{Measure, Pass, Passes};
pub use parameters::{ByHand, Parameters};
pub use probe::Probe;
pub use protocol::Calibration;
pub use protocols::rf::first_tones;
pub use protocols::rf::has_phases;
pub use resistances::Heaters;
pub use results::{
    Column, Crosstalk, Level, Resonances, Rf, RingMatrix, RingResult, Rings, SMatrices,
};
pub use rig::{Highest, Rig};
pub use state::{ChipState, Known, Step, need};
pub use steps::Ended;
pub use thermal::ThermalMap;
pub use verify::{Arrival, send_light, worst_leak_db};
