//! What a sweep is asked for, and what it gives.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use synfab_calibrations::Highest;
use synfab_drivers::Role;
use utoipa::ToSchema;

use super::{Findings, Level, Name, Settings};
use crate::failure::{Failure, Outcome};
use crate::profile::Profile;
use crate::results::BenchUse;
use crate::router::Version;
use crate::store::RunId;

const MOST_POINTS: usize = 20_001;
/// Each point of the analyser's stores a whole trace.
const MOST_TRACES: usize = 2001;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Detector {
    Meter,
    Analyser,
}

impl Detector {
    /// The meter, unless the analyser is asked for or is all that there is.
    pub fn choose(profile: &Profile, analyser: bool) -> Option<Self> {
        match [Role::Meter, Role::Osa].map(|role| profile.instruments.has(role)) {
            [true, _] if !analyser => Some(Self::Meter),
            [_, true] => Some(Self::Analyser),
            _ => None,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Span {
    pub name: Name,
    pub values: Vec<f64>,
    pub detector: Detector,
}

impl Span {
    /// It runs from `first` towards `last`, whatever the sign of `step`.
    pub fn new(
        name: &str,
        [first, last, step]: [f64; 3],
        analyser: bool,
        profile: &Profile,
    ) -> Outcome<Self> {
        let name = Name::find(name, profile)?;
        let detector =
            Detector::choose(profile, analyser).filter(|_| profile.instruments.has(Role::Laser));
        let detector = detector.ok_or_else(|| {
            let which = if analyser {
                "`osa`"
            } else {
                "`meter` or `osa`"
            };
            Failure::bad_input(format!(
                "this sweep needs `laser`, and {which}, among the profile's instruments"
            ))
        })?;
        if matches!(name, Name::LaserOn | Name::State(_)) {
            return Err(Failure::bad_input(format!(
                "`{name}` is not a number, so it cannot be swept"
            )));
        }
        let check = |value: f64| match name.level(&value.to_string().into(), profile)? {
            Level::Number(value) => Ok(value),
            _ => Err(Failure::job("a swept setting is a number")),
        };
        let steps = ((check(last)? - check(first)?) / step).abs() + 1e-6;
        let most = if detector == Detector::Meter {
            MOST_POINTS
        } else {
            MOST_TRACES
        };
        if !(1.0..most as f64).contains(&steps) {
            return Err(Failure::bad_input(format!(
                "a step of {step} from {first} to {last} does not make 2 to {most} points"
            )));
        }
        let at = |k: usize| ((first + k as f64 * step.copysign(last - first)) * 1e8).round() / 1e8;
        let within = |value: f64| value.clamp(first.min(last), first.max(last));
        let values = Result::from_iter((0..=steps as usize).map(at).map(within).map(check))?;
        Ok(Self {
            name,
            values,
            detector,
        })
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = SweepResult)]
pub struct Swept {
    #[schema(value_type = u32)]
    pub version: Version,
    #[schema(value_type = i64)]
    pub run: RunId,
    pub chip: String,
    pub simulated: bool,
    pub name: String,
    pub unit: String,
    pub detector: Detector,
    /// Whether the laser swept without stopping, so that `values` are those that it logged.
    pub continuous: bool,
    /// Every setting as it stood before.
    #[schema(value_type = std::collections::BTreeMap<String, serde_json::Value>)]
    pub settings: Settings,
    /// As the setting took them.
    pub values: Vec<f64>,
    /// `[point][output]`; null where it is dark, or the detector does not see it.
    pub outputs_dbm: Vec<Vec<Option<f64>>>,
    /// By the analyser: `[point][line]`, from three channels under the laser to three above.
    pub lines_dbm: Vec<Vec<Option<f64>>>,
    #[serde(flatten)]
    pub findings: Findings,
    pub warnings: Vec<String>,
    pub highest: Highest,
    pub bench: BenchUse,
    #[schema(value_type = String)]
    pub report: PathBuf,
}
