//! Each operation's settings, and what can be refused of them without the bench.

use serde::{Deserialize, Serialize};
use synfab_calibrations::Step;
use synfab_drivers::Role;
use utoipa::ToSchema;

use super::endpoints::{Endpoints, requests};
use crate::failure::{Failure, Outcome};
use crate::hands::{self, Settings, Span};
use crate::measure;
use crate::profile::Profile;
use crate::session::Admission;
use crate::store::check_note;

/// What an operation that needs the whole bench does about a daemon's live connections.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema, clap::ValueEnum,
)]
#[serde(rename_all = "lowercase")]
pub enum IfLive {
    /// Do not run
    #[default]
    Refuse,
    /// Wait until there are none
    Wait,
    /// Interrupt them
    Disturb,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(tag = "kind", rename_all = "lowercase", deny_unknown_fields)]
pub enum Operation {
    /// Redoes `steps`, or `all`, and whatever is stale.
    Calibrate {
        #[serde(default)]
        steps: Vec<Step>,
        #[serde(default)]
        all: bool,
        #[serde(default)]
        if_live: IfLive,
        /// Kept with the stored run.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        note: Option<String>,
    },
    /// As `synfab measure`.
    Measure {
        #[serde(default)]
        settings: measure::Request,
        #[serde(default)]
        if_live: IfLive,
        /// Kept with the stored run.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        note: Option<String>,
    },
    /// Finds the drive that blocks least on this chip's rings, for `requests` or the paper's
    /// traffic. Only with `apply` does it take the bench, to put that drive into use.
    Design {
        #[serde(default)]
        requests: Option<Vec<Endpoints>>,
        #[serde(default)]
        apply: bool,
        #[serde(default)]
        if_live: IfLive,
    },
    /// As `synfab run`. Its connections take the place of the daemon's.
    Run {
        #[serde(default)]
        requests: Option<Vec<Endpoints>>,
        #[serde(default)]
        traffic_seed: u64,
        #[serde(default)]
        design_for_requests: bool,
        #[serde(default)]
        if_live: IfLive,
        /// Kept with the stored run.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        note: Option<String>,
    },
    /// As `synfab set`: all of the settings or none. The laser, `input` and `output` disturb no
    /// connection.
    Set {
        #[schema(value_type = std::collections::BTreeMap<String, serde_json::Value>)]
        settings: Settings,
        #[serde(default)]
        if_live: IfLive,
    },
    /// As `synfab sweep`.
    Sweep {
        name: String,
        first: f64,
        last: f64,
        step: f64,
        /// Reads the analyser in place of the meter.
        #[serde(default)]
        analyser: bool,
        #[serde(default)]
        if_live: IfLive,
        /// Kept with the stored run.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        note: Option<String>,
    },
    /// As `synfab check`: asks each instrument how it stands, and changes no output.
    Inspect {},
}

/// The calibrations that this profile's chip has.
pub fn steps_of(profile: &Profile) -> Vec<Step> {
    let chip = profile.datasheet();
    Vec::from_iter(Step::ALL.into_iter().filter(|step| step.applies_to(&chip)))
}

/// Refuses `work` if the profile lacks an instrument that the calibrations up to `last` use.
pub fn require_instruments(profile: &Profile, last: Step, work: &str) -> Outcome {
    let setup = profile.setup();
    let uses = |step: Step| match step {
        Step::Heaters => &[Role::Heaters][..],
        Step::Mzis | Step::Crosstalk => &[Role::Heaters, Role::Laser, Role::Meter],
        _ => &[Role::Awg, Role::Osa, Role::Laser],
    };
    let steps = steps_of(profile).into_iter().filter(|&step| step <= last);
    let roles = std::collections::BTreeSet::from_iter(steps.flat_map(uses).copied());
    (setup.require(&Vec::from_iter(roles), work)).map_err(Failure::bad_input)
}

impl Operation {
    /// Redoes `steps`, and whatever is stale.
    pub fn calibrate(steps: Vec<Step>, if_live: IfLive) -> Self {
        Self::Calibrate {
            steps,
            all: false,
            if_live,
            note: None,
        }
    }

    /// What its stored run is listed as.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Calibrate { .. } => "calibrate",
            Self::Measure { .. } => "measure",
            Self::Design { .. } => "design",
            Self::Run { .. } => "run",
            Self::Set { .. } => "set",
            Self::Sweep { .. } => "sweep",
            Self::Inspect {} => "inspect",
        }
    }

    pub fn note(&self) -> Option<&str> {
        match self {
            Self::Calibrate { note, .. }
            | Self::Measure { note, .. }
            | Self::Run { note, .. }
            | Self::Sweep { note, .. } => note.as_deref(),
            _ => None,
        }
    }

    /// Whether it needs no calibration, and leaves the bench as it was unless it succeeds.
    pub fn is_by_hand(&self) -> bool {
        matches!(self, Self::Set { .. } | Self::Sweep { .. })
    }

    /// Of a sweep.
    pub(super) fn span(&self, profile: &Profile) -> Outcome<Span> {
        match self {
            Self::Sweep {
                name,
                first,
                last,
                step,
                analyser,
                ..
            } => Span::new(name, [*first, *last, *step], *analyser, profile),
            _ => Err(Failure::job("this operation is no sweep")),
        }
    }

    /// `None` if it disturbs no connection.
    pub fn if_live(&self) -> Option<IfLive> {
        match self {
            Self::Design { apply: false, .. } | Self::Inspect {} => None,
            Self::Set { settings, .. } if !settings.keys().any(|name| hands::disturbs(name)) => {
                None
            }
            Self::Sweep { name, .. } if !hands::disturbs(name) => None,
            Self::Calibrate { if_live, .. }
            | Self::Measure { if_live, .. }
            | Self::Design { if_live, .. }
            | Self::Run { if_live, .. }
            | Self::Set { if_live, .. }
            | Self::Sweep { if_live, .. } => Some(*if_live),
        }
    }

    /// The last calibration that it needs, if it needs any.
    fn last_step(&self) -> Option<Step> {
        match self {
            Self::Inspect {} | Self::Set { .. } | Self::Sweep { .. } => None,
            Self::Calibrate {
                steps, all: false, ..
            } if !steps.is_empty() => steps.iter().copied().max(),
            _ => Some(Step::Smatrix),
        }
    }

    /// Refuses bad input, and what the profile has no instruments for.
    pub fn check(&self, profile: &Profile) -> Outcome {
        self.note().map_or(Ok(()), check_note)?;
        if let Some(last) = self.last_step() {
            let work = match self {
                Self::Calibrate { .. } => format!("calibrating up to `{last}`"),
                _ => format!("`{}`", self.name()),
            };
            require_instruments(profile, last, &work)?;
        }
        match self {
            Self::Calibrate { steps, .. } => {
                let known = steps_of(profile);
                match steps.iter().find(|step| !known.contains(step)) {
                    Some(step) => Err(Failure::bad_input(format!(
                        "this profile's chip has no `{step}` to calibrate"
                    ))),
                    None => Ok(()),
                }
            }
            Self::Measure { settings, .. } => settings.check(profile),
            Self::Run {
                requests: None,
                design_for_requests: true,
                ..
            } => Err(Failure::bad_input("`design_for_requests` needs `requests`")),
            Self::Design {
                requests: listed, ..
            }
            | Self::Run {
                requests: listed, ..
            } => requests(listed, profile).map(drop),
            Self::Set { settings, .. } => hands::parse(settings, profile).map(drop),
            Self::Sweep { .. } => self.span(profile).map(drop),
            Self::Inspect {} => Ok(()),
        }
    }

    /// Refuses what the limits would not allow on the chip as it is calibrated.
    pub fn admit(&self, admission: &Admission) -> Outcome {
        match self {
            Self::Measure { settings, .. } => {
                (settings.drive()).map_or(Ok(()), |drive| admission.drive(&drive))
            }
            _ => Ok(()),
        }
    }
}
