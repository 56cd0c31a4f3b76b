//! The keys that say which parts the chip has, and what each heater can take.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use synfab_model::chip::Part;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Layout {
    /// A Benes network, with a plane of rings after one of its stages.
    Fabric,
    SingleRing,
}

/// Numbers count from 1, and a ring has that of its waveguide.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Rings {
    /// By default the stage before the middle one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub after_stage: Option<usize>,
    /// By default all.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub waveguides: Option<Vec<usize>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub without_heater: Vec<usize>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub without_rf: Vec<usize>,
}

impl Rings {
    pub fn is_default(&self) -> bool {
        *self == Self::default()
    }
}

/// What differs from `limits` for some heaters.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct HeaterLimit {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub heater_mw: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub heater_least_ohm: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub heater_most_ohm: Option<f64>,
}

/// By a kind of heater or by one heater, as [`heater_keys`] spells them.
pub type HeaterLimits = BTreeMap<String, HeaterLimit>;

/// The keys of `heater_limits` that apply to a heater. The first wins.
pub fn heater_keys(part: Part) -> [String; 2] {
    let (kind, index) = match part {
        Part::Mzi(index) => ("mzi", index),
        Part::Ring(index) => ("ring", index),
    };
    [format!("{kind}-{}", index + 1), format!("{kind}s")]
}
