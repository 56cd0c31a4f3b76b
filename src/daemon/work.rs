//! What each kind of job takes, and does.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use synfab_calibrations::{BENES, Chip, Step};
use synfab_model::ring::Drive;
use tokio_util::sync::CancellationToken;
use utoipa::ToSchema;

use super::hub::Hub;
use super::jobs::IfLive;
use super::refusal::{Answer, Kind};
use crate::design::{Assessment, Effort};
use crate::failure::{Failure, Outcome};
use crate::router::{Connection, Request, Version};
use crate::session::{Calibrated, Needs, RunOptions, Session, Workload};
use crate::{design, measure};

/// Traffic that the design has not seen, as in `synfab design`.
const ASSESSED_SEEDS: std::ops::RangeInclusive<u64> = 100..=299;
const ASSESSMENT_TIME: Duration = Duration::from_secs(10);

/// A request as a client writes it, counting from 1.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Request)]
pub struct Ends {
    #[serde(deserialize_with = "whole")]
    pub input: i64,
    #[serde(deserialize_with = "whole")]
    pub output: i64,
    #[serde(deserialize_with = "whole")]
    pub channel: i64,
}

/// A row of a pandas table, and LabVIEW, write 3 as 3.0.
pub fn whole<'de, D: serde::Deserializer<'de>>(from: D) -> Result<i64, D::Error> {
    let number = f64::deserialize(from)?;
    as_whole(number)
        .ok_or_else(|| serde::de::Error::custom(format!("{number:?} is not a whole number")))
}

pub fn as_whole(number: f64) -> Option<i64> {
    (number.fract() == 0.0 && number.abs() < 1e15).then_some(number as i64)
}

/// `number` counted from 0, if there is such a thing.
pub fn index(what: &str, number: i64, count: usize) -> Answer<usize> {
    let index = usize::try_from(number)
        .ok()
        .filter(|number| (1..=count).contains(number));
    let cause = || format!("there is no {what} {number}: they count from 1 to {count}");
    Ok(index.ok_or_else(|| Kind::BadRequest.because(cause()))? - 1)
}

impl Ends {
    pub(super) fn request(self, chip: &Chip) -> Answer<Request> {
        Ok(Request {
            input: index("input", self.input, BENES.ports())?,
            output: index("output", self.output, BENES.ports())?,
            channel: index("channel", self.channel, chip.channels)?,
            output_channel: None,
        })
    }
}

impl From<Request> for Ends {
    fn from(request: Request) -> Self {
        let [input, output, channel] =
            [request.input, request.output, request.channel].map(|k| k as i64 + 1);
        Self {
            input,
            output,
            channel,
        }
    }
}

fn requests(listed: &Option<Vec<Ends>>, chip: &Chip) -> Outcome<Option<Vec<Request>>> {
    let Some(listed) = listed else {
        return Ok(None);
    };
    let mut requests: Vec<Request> = Vec::new();
    for (ends, number) in listed.iter().zip(1..) {
        let bad = |cause| Failure::bad_input(format!("request {number}: {cause}"));
        let new = ends.request(chip).map_err(|refusal| bad(refusal.reason))?;
        let same = |old: &Request| (old.input, old.channel) == (new.input, new.channel);
        if let Some(first) = requests.iter().position(same) {
            return Err(bad(format!(
                "request {} has the same input and channel",
                first + 1
            )));
        }
        requests.push(new);
    }
    Ok(Some(requests))
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(tag = "kind", rename_all = "lowercase", deny_unknown_fields)]
#[schema(as = NewJob)]
pub enum Work {
    /// Redoes `steps`, or `all`, and whatever is stale.
    Calibrate {
        #[serde(default)]
        #[schema(value_type = Vec<String>)]
        steps: Vec<Step>,
        #[serde(default)]
        all: bool,
        #[serde(default)]
        if_live: IfLive,
    },
    /// As `synfab measure`.
    Measure {
        #[serde(default)]
        #[schema(value_type = Object)]
        settings: measure::Request,
        #[serde(default)]
        if_live: IfLive,
    },
    /// Finds the drive that blocks least on this chip's rings, for `requests` or the paper's
    /// traffic. Only with `apply` does it take the bench, to put that drive into use.
    Design {
        #[serde(default)]
        requests: Option<Vec<Ends>>,
        #[serde(default)]
        apply: bool,
        #[serde(default)]
        if_live: IfLive,
    },
    /// As `synfab run`. Its connections take the place of the daemon's.
    Run {
        #[serde(default)]
        requests: Option<Vec<Ends>>,
        #[serde(default)]
        traffic_seed: u64,
        #[serde(default)]
        design_for_requests: bool,
        #[serde(default)]
        if_live: IfLive,
    },
    /// Checks each calibration and measures every connection, all of which stay lit.
    Check {},
    /// As `synfab check`: asks each instrument how it stands, and changes no output.
    Inspect {},
}

/// What a job that took the bench leaves.
pub struct Done {
    pub result: Value,
    pub calibrated: Calibrated,
    /// To go on using, if they are not what the profile gives.
    pub drives: Option<Vec<Drive>>,
    /// In place of the present connections.
    pub planned: Option<Vec<Connection>>,
}

impl Work {
    pub(super) fn redo(steps: Vec<Step>, if_live: IfLive) -> Self {
        Self::Calibrate {
            steps,
            all: false,
            if_live,
        }
    }

    pub(super) fn kind(&self) -> &'static str {
        match self {
            Self::Calibrate { .. } => "calibrate",
            Self::Measure { .. } => "measure",
            Self::Design { .. } => "design",
            Self::Run { .. } => "run",
            Self::Check {} => "check",
            Self::Inspect {} => "inspect",
        }
    }

    /// `None` if it disturbs no connection.
    pub(super) fn if_live(&self) -> Option<IfLive> {
        match *self {
            Self::Design { apply: false, .. } | Self::Check {} | Self::Inspect {} => None,
            Self::Calibrate { if_live, .. }
            | Self::Measure { if_live, .. }
            | Self::Design { if_live, .. }
            | Self::Run { if_live, .. } => Some(if_live),
        }
    }

    /// Refuses bad input before it is queued.
    pub(super) fn check(&self, hub: &Hub) -> Answer {
        let checked = match self {
            Self::Calibrate { steps, .. } => {
                match steps.iter().find(|step| !step.applies_to(&hub.chip)) {
                    Some(step) => Err(Failure::bad_input(format!(
                        "this chip has no `{step}` to calibrate"
                    ))),
                    None => Ok(()),
                }
            }
            Self::Measure { settings, .. } => settings.check(&hub.profile),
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
            } => requests(listed, &hub.chip).map(drop),
            Self::Check {} | Self::Inspect {} => Ok(()),
        };
        checked.map_err(|cause| Kind::BadRequest.because(cause))
    }

    /// Does the work as the session's present run, and ends with every calibration fresh.
    pub(super) async fn take_bench(
        &self,
        session: &mut Session,
        mut drives: Option<Vec<Drive>>,
        cancel: &CancellationToken,
    ) -> Outcome<Done> {
        let needs = |drives: &Option<Vec<Drive>>| Needs {
            drives: drives.clone(),
            ..Needs::through(Step::Smatrix)
        };
        let mut planned = None;
        let (result, calibrated) = match self {
            Self::Calibrate { steps, all, .. } => {
                let redo = if *all {
                    Step::ALL.to_vec()
                } else {
                    steps.clone()
                };
                let needs = Needs {
                    redo,
                    ..needs(&drives)
                };
                let (result, calibrated) = session.calibration_run(&needs).await?;
                (json!(result), calibrated)
            }
            Self::Measure { settings, .. } => {
                let mut result = json!(session.measure(settings).await?);
                result["bench"] = json!(session.bench_use());
                (result, session.calibrate(&needs(&drives)).await?)
            }
            Self::Design { requests, .. } => {
                let fitted = session.calibrate(&Needs::through(Step::Rings)).await?;
                let designed = design(session, &fitted, requests, cancel).await?;
                drives = Some(designed.drives.clone());
                let calibrated = session.calibrate(&needs(&drives)).await?;
                session.store.keep_result(session.run_id(), &designed)?;
                (json!(designed), calibrated)
            }
            Self::Run {
                requests: listed,
                traffic_seed,
                design_for_requests,
                ..
            } => {
                let requests = requests(listed, &session.rig.chip)?;
                let options = RunOptions {
                    workload: requests.map_or(Workload::Paper(*traffic_seed), Workload::Requests),
                    design_for_requests: *design_for_requests,
                };
                let (result, calibrated) = session.whole_loop(&options).await?;
                drives = design_for_requests.then(|| calibrated.drives.clone());
                // The plan of a single ring is on paper only.
                planned = (session.rig.chip.has_fabric).then(|| result.plan.connections.clone());
                (json!(result), calibrated)
            }
            Self::Check {} | Self::Inspect {} => {
                return Err(Failure::job("this job does not take the bench"));
            }
        };
        Ok(Done {
            result,
            calibrated,
            drives,
            planned,
        })
    }
}

#[derive(Serialize)]
pub struct Designed {
    version: Version,
    /// Of the first group.
    #[serde(flatten)]
    drive: Drive,
    /// One for each RF group.
    drives: Vec<Drive>,
    designed: Assessment,
    with_rf_off: Assessment,
}

pub fn cancelled() -> Failure {
    Failure::job(synfab_drivers::BenchError::Cancelled)
}

/// On another thread, so that a stop need not wait for the search.
pub async fn design(
    session: &Session,
    calibrated: &Calibrated,
    listed: &Option<Vec<Ends>>,
    cancel: &CancellationToken,
) -> Outcome<Designed> {
    session.step("design");
    let problem = session.design_problem(calibrated, requests(listed, &session.rig.chip)?)?;
    let groups = session.rig.chip.groups.len();
    let search = tokio::task::spawn_blocking(move || {
        let mut drives = design::design(&problem, &Effort::QUICK)?.drives;
        drives.resize(groups, Drive::OFF);
        let assess =
            |drives: &[Drive]| design::assess(&problem, drives, ASSESSED_SEEDS, ASSESSMENT_TIME);
        Ok(Designed {
            version: Version,
            drive: drives[0],
            designed: assess(&drives)?,
            with_rf_off: assess(&vec![Drive::OFF; groups])?,
            drives,
        })
    });
    let ended = cancel.run_until_cancelled(search).await;
    ended.ok_or_else(cancelled)?.map_err(Failure::job)?
}
