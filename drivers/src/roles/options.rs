//! The keys that every model of a role takes.

use serde::Deserialize;

use crate::options::{BadKey, Options, within};

/// Of a laser or a switch.
#[derive(Deserialize)]
pub struct Settling {
    /// The wait after it says that it has moved.
    pub settle_s: Option<f64>,
}

impl Options for Settling {
    fn check(&self) -> Result<(), BadKey> {
        within("settle_s", self.settle_s, 0.0..=600.0)
    }
}

#[derive(Deserialize)]
pub struct AnalyserOptions {
    /// The level at which it counts as saturated.
    pub saturation_dbm: Option<f64>,
}

impl Options for AnalyserOptions {
    fn check(&self) -> Result<(), BadKey> {
        within("saturation_dbm", self.saturation_dbm, -60.0..=30.0)
    }
}

#[derive(Deserialize)]
pub struct TecOptions {
    pub temperature_c: f64,
    /// How far the temperature may stray before the bench stops.
    pub tolerance_c: Option<f64>,
    /// The most that the mount's cooler may be given. A TEC whose own limit is higher is refused.
    pub current_limit_a: Option<f64>,
}

impl Options for TecOptions {
    fn check(&self) -> Result<(), BadKey> {
        within("temperature_c", self.temperature_c, -20.0..=100.0)?;
        within("tolerance_c", self.tolerance_c, 0.01..=10.0)?;
        within("current_limit_a", self.current_limit_a, 0.01..=100.0)
    }
}

/// What a heater driver sets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum HeaterDrive {
    #[default]
    Voltage,
    Current,
}

#[derive(Deserialize)]
pub struct HeaterOptions {
    #[serde(default)]
    pub drive: HeaterDrive,
}

impl Options for HeaterOptions {}
