//! What a job is asked to do, and how it is shown.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use synfab_calibrations::Step;
use utoipa::ToSchema;

use super::connection::ConnectionView;
use crate::failure::FailureKind;
use crate::operation::{IfLive, Operation, OperationResult};
use crate::router::Version;
use crate::store::RunId;

#[derive(Clone, Debug, Serialize, ToSchema)]
#[serde(untagged)]
#[schema(as = NewJob)]
#[expect(clippy::large_enum_variant, reason = "a queue holds under a hundred")]
pub enum Work {
    Operation(Operation),
    Monitoring(Monitoring),
}

/// What only a daemon can do, since only it has connections to watch.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(tag = "kind", rename_all = "lowercase", deny_unknown_fields)]
pub enum Monitoring {
    /// Checks each calibration and measures every connection, all of which stay lit.
    Check {},
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum JobKind {
    Calibrate,
    Measure,
    Design,
    Run,
    Check,
    Inspect,
    Set,
    Sweep,
}

impl JobKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Calibrate => "calibrate",
            Self::Measure => "measure",
            Self::Design => "design",
            Self::Run => "run",
            Self::Check => "check",
            Self::Inspect => "inspect",
            Self::Set => "set",
            Self::Sweep => "sweep",
        }
    }
}

impl From<Operation> for Work {
    fn from(operation: Operation) -> Self {
        Self::Operation(operation)
    }
}

impl Work {
    pub const CHECK: Self = Self::Monitoring(Monitoring::Check {});

    pub fn kind(&self) -> JobKind {
        match self {
            Self::Operation(Operation::Calibrate { .. }) => JobKind::Calibrate,
            Self::Operation(Operation::Measure { .. }) => JobKind::Measure,
            Self::Operation(Operation::Design { .. }) => JobKind::Design,
            Self::Operation(Operation::Run { .. }) => JobKind::Run,
            Self::Operation(Operation::Inspect {}) => JobKind::Inspect,
            Self::Operation(Operation::Set { .. }) => JobKind::Set,
            Self::Operation(Operation::Sweep { .. }) => JobKind::Sweep,
            Self::Monitoring(Monitoring::Check {}) => JobKind::Check,
        }
    }

    pub fn is_by_hand(&self) -> bool {
        matches!(self, Self::Operation(operation) if operation.is_by_hand())
    }

    /// `None` if it disturbs no connection.
    pub fn if_live(&self) -> Option<IfLive> {
        match self {
            Self::Operation(operation) => operation.if_live(),
            Self::Monitoring(_) => None,
        }
    }
}

#[derive(Debug, Serialize, ToSchema)]
#[serde(untagged)]
pub enum JobResult {
    Operation(OperationResult),
    Check(CheckResult),
}

#[derive(Debug, Serialize, ToSchema)]
pub struct CheckResult {
    #[schema(value_type = u32)]
    pub version: Version,
    pub calibrations: Vec<CalibrationStatus>,
    pub connections: Vec<ConnectionView>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct CalibrationStatus {
    pub step: Step,
    /// The stored run that holds its readings.
    pub run: i64,
    pub age_s: f64,
    /// Since its last check, if it has had one.
    pub check_age_s: Option<f64>,
    /// Why it should be redone; null if it is good.
    pub stale: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum JobState {
    Queued,
    Running,
    Done,
    Failed,
    Cancelled,
}

impl JobState {
    pub fn has_ended(self) -> bool {
        !matches!(self, Self::Queued | Self::Running)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Queued => "queued",
            Self::Running => "running",
            Self::Done => "done",
            Self::Failed => "failed",
            Self::Cancelled => "cancelled",
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = Job)]
pub struct JobView {
    pub id: u64,
    pub kind: JobKind,
    pub state: JobState,
    /// The daemon queued it itself, to start or to redo what is stale.
    pub automatic: bool,
    pub progress: Option<StepProgress>,
    /// The stored run that holds its readings.
    #[schema(value_type = Option<i64>)]
    pub run: Option<RunId>,
    /// Why it waits, failed or was cancelled.
    pub reason: Option<String>,
    /// The kind of that reason, if it failed or was cancelled.
    #[serde(default)]
    pub failure: Option<FailureKind>,
    /// What the command of the same name prints with `--json`. Lists and events leave it out.
    #[serde(default, deserialize_with = "unread")]
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<JobResult>)]
    pub result: Option<Arc<JobResult>>,
}

/// A client knows which result it waits for, and reads that itself.
fn unread<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Option<Arc<JobResult>>, D::Error> {
    serde::de::IgnoredAny::deserialize(from).map(|_| None)
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct StepProgress {
    pub step: String,
    pub readings: usize,
    /// An estimate, for this step.
    pub expected_readings: usize,
}
