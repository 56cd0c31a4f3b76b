//! Analyser traces.

use serde::{Deserialize, Serialize};

/// One sweep, in ascending optical frequency. A sample without a reading holds no power.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Spectrum {
    pub frequency_ghz: Vec<f64>,
    pub power_mw: Vec<f64>,
}
