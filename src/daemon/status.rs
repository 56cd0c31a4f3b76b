//! How the daemon and its calibrations stand.

use serde::{Deserialize, Serialize};
use synfab_calibrations::{Highest, Step};
use utoipa::ToSchema;

use super::job::{CalibrationStatus, JobView};
use crate::operation::SwitchedOff;
use crate::results::RingPositions;
use crate::router::numbering;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Phase {
    /// A job has the whole bench.
    Busy,
    Ready,
    /// The bench stays as a person has set it, and nothing follows the drift.
    Manual,
    /// RF, laser and heaters are being switched off.
    Stopping,
    /// They are off, on request.
    Stopped,
    /// A fault ended the work, or the chip could not be calibrated, and what could be reached is off.
    Failed,
}

impl Phase {
    pub fn name(self) -> &'static str {
        match self {
            Self::Busy => "busy",
            Self::Ready => "ready",
            Self::Manual => "manual",
            Self::Stopping => "stopping",
            Self::Stopped => "stopped",
            Self::Failed => "failed",
        }
    }
}

/// What the worker knows of the calibrations in use.
#[derive(Clone, Default)]
pub struct Health {
    pub records: Vec<Record>,
    pub warnings: Vec<String>,
    pub verdict: Option<crate::verdict::Verdict>,
    /// Why the last check could not be finished.
    pub unchecked: Option<String>,
    pub checks: u64,
    pub upkeep_s: f64,
    pub positions: RingPositions,
    pub corrected_ghz: Vec<f64>,
}

#[derive(Clone)]
pub struct Record {
    pub step: Step,
    pub run: i64,
    pub time_s: f64,
    pub too_old: bool,
    pub checked_s: Option<f64>,
    pub fault: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Status {
    /// Of synfab.
    pub version: String,
    /// Whether it can route now.
    pub ready: bool,
    pub phase: Phase,
    /// Why the phase is not `ready`.
    pub reason: Option<String>,
    pub chip: String,
    pub simulated: bool,
    /// 1 on a single ring.
    pub ports: usize,
    /// The stage that the rings follow; null without a fabric.
    #[serde(default)]
    pub ring_stage: Option<usize>,
    /// The waveguides that have a ring.
    #[serde(default)]
    pub rings: Vec<usize>,
    pub channels: usize,
    pub heaters: usize,
    /// Unix time on a real bench.
    pub bench_time_s: f64,
    pub connections: usize,
    /// The waveguides of the rings that stand between two channels. Empty unless it is ready.
    #[serde(default, with = "numbering")]
    pub parked_rings: Vec<usize>,
    /// For each of `rings`, as in a run's result. Empty unless it is ready.
    #[serde(default)]
    pub ring_detunings_ghz: Vec<Option<f64>>,
    /// Predicted, over all connections; null if none leaks into another.
    #[serde(default)]
    pub worst_signal_to_crosstalk_db: Option<f64>,
    /// What the chip is being given now; null while that is not known.
    #[serde(default)]
    pub outputs: Option<Highest>,
    /// The one that is running.
    pub job: Option<JobView>,
    pub queued_jobs: usize,
    pub calibrations: Vec<CalibrationStatus>,
    pub warnings: Vec<String>,
    pub upkeep: Tracking,
    /// What the last stop confirmed, until the bench is powered again.
    #[serde(default)]
    pub switched_off: Option<SwitchedOff>,
}

/// The work against drift, since the daemon started.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = Upkeep)]
pub struct Tracking {
    pub tracking: bool,
    pub checks: u64,
    /// Bench time spent on checks, corrections and repairs.
    pub seconds: f64,
    /// The same, over all the time that has passed.
    pub share: f64,
    /// For each waveguide, the sum of its ring's corrections; positive if it was found under the grid.
    pub corrected_ghz: Vec<f64>,
}

impl Record {
    pub fn stale(&self) -> Option<String> {
        let too_old = || {
            self.too_old
                .then(|| "it is older than the profile allows".to_owned())
        };
        self.fault.clone().or_else(too_old)
    }
}
