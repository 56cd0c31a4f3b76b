//! Setting, reading and sweeping by hand: the settings' names, and what comes of a sweep.

mod findings;
mod lines;
mod names;
mod panel;
mod sweep;

use serde::{Deserialize, Serialize};
use synfab_model::units::{Milliwatts, to_db};
use utoipa::ToSchema;

use crate::router::Version;
pub use findings::{Findings, Resonance};
pub use lines::{Lines, REACH, window};
pub use names::{Level, Name, Settings, disturbs, parse};
pub use panel::{Change, Panel, Rf};
pub use sweep::{Detector, Span, Swept};

/// A meter that averages for a millisecond shows its own noise ten times under this.
const DARK_MW: f64 = 1e-7;

/// What leaves each output of the chip, from what the meter reads behind its tap.
pub fn outputs_dbm(read: &[Milliwatts], tap_db: f64) -> Vec<Option<f64>> {
    let level = |power: &Milliwatts| (power.0 > DARK_MW).then(|| to_db(power.0) + tap_db);
    read.iter().map(level).collect()
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = SetResult)]
pub struct Taken {
    #[schema(value_type = u32)]
    pub version: Version,
    pub simulated: bool,
    /// The value that each of the given settings took.
    #[schema(value_type = std::collections::BTreeMap<String, serde_json::Value>)]
    pub settings: Settings,
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Readout {
    #[schema(value_type = u32)]
    pub version: Version,
    pub simulated: bool,
    /// Every setting of this bench; null where it is not known.
    #[schema(value_type = std::collections::BTreeMap<String, serde_json::Value>)]
    pub settings: Settings,
    /// The power that leaves each output; null where it is dark, or no detector sees it.
    pub outputs_dbm: Vec<Option<f64>>,
    pub warnings: Vec<String>,
}
