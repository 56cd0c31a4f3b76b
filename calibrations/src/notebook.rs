//! Where readings go as they arrive, before any fit.

use serde::Serialize;
use synfab_drivers::Tones;
use synfab_model::spectrum::Spectrum;
use synfab_model::units::{Milliamps, Milliwatts, Volts};

pub trait Notebook: Send {
    /// An error stops the procedure: a reading that cannot be kept is not used.
    fn record(&mut self, reading: &Reading) -> Result<(), String>;

    /// About this many more readings will end the present step.
    fn expect(&mut self, readings: usize);
}

pub struct Reading<'a> {
    pub time_s: f64,
    pub setting: &'a Setting,
    pub value: Value<'a>,
}

pub enum Value<'a> {
    Heaters(&'a [(Volts, Milliamps)]),
    Meter(&'a [Milliwatts]),
    Sweep(&'a Spectrum),
}

/// What the instruments were set to. `None` is off, or not yet set.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Setting {
    pub heaters_v: Vec<Volts>,
    pub laser_ghz: Option<f64>,
    #[serde(serialize_with = "from_one")]
    pub input: Option<usize>,
    #[serde(serialize_with = "from_one")]
    pub output: Option<usize>,
    pub fundamental_ghz: Option<f64>,
    pub tones: Vec<Tones>,
}

fn from_one<S: serde::Serializer>(port: &Option<usize>, out: S) -> Result<S::Ok, S::Error> {
    port.map(|port| port + 1).serialize(out)
}
