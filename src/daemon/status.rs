//! How the daemon and its calibrations stand.

use serde::{Deserialize, Serialize};
use synfab_calibrations::{BENES, Step};
use utoipa::ToSchema;

use super::hub::{Hub, State};
use super::jobs::{JobState, JobView};
use super::refusal::{Kind, Refusal};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Phase {
    /// A job has the whole bench.
    Busy,
    Ready,
    /// RF, laser and heaters are being switched off.
    Stopping,
    /// They are off, on request.
    Stopped,
    /// A fault ended the work, and what could be reached is off.
    Failed,
}

impl Phase {
    pub fn name(self) -> &'static str {
        match self {
            Self::Busy => "busy",
            Self::Ready => "ready",
            Self::Stopping => "stopping",
            Self::Stopped => "stopped",
            Self::Failed => "failed",
        }
    }
}

/// What the keeper knows of the calibrations in use.
#[derive(Clone, Default)]
pub struct Health {
    pub records: Vec<Record>,
    pub warnings: Vec<String>,
    pub checks: u64,
    pub upkeep_s: f64,
    pub corrected_ghz: Vec<f64>,
}

#[derive(Clone)]
pub struct Record {
    pub step: Step,
    pub run: i64,
    pub time_s: f64,
    pub fresh: bool,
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
    /// Why it is not ready.
    pub reason: Option<String>,
    pub chip: String,
    pub simulated: bool,
    /// 1 on a single ring.
    pub ports: usize,
    pub channels: usize,
    pub heaters: usize,
    /// Unix time on a real bench.
    pub bench_time_s: f64,
    pub connections: usize,
    /// The one that is running.
    pub job: Option<JobView>,
    pub queued_jobs: usize,
    pub calibrations: Vec<CalibrationStatus>,
    pub warnings: Vec<String>,
    pub upkeep: Upkeep,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct CalibrationStatus {
    pub step: String,
    /// The stored run that holds its readings.
    pub run: i64,
    pub age_s: f64,
    /// Since its last check, if it has had one.
    pub check_age_s: Option<f64>,
    /// Why it should be redone; null if it is good.
    pub stale: Option<String>,
}

/// The work against drift, since the daemon started.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Upkeep {
    pub tracking: bool,
    pub checks: u64,
    /// Bench time spent on checks, corrections and repairs.
    pub seconds: f64,
    /// The same, over all the time that has passed.
    pub share: f64,
    /// For each ring, the sum of its corrections; positive if it was found under the grid.
    pub corrected_ghz: Vec<f64>,
}

impl Record {
    pub fn stale(&self) -> Option<String> {
        let too_old = || (!self.fresh).then(|| "it is older than the profile allows".to_owned());
        self.fault.clone().or_else(too_old)
    }
}

impl State {
    pub fn not_ready(&self) -> Refusal {
        let way_on = match self.phase {
            Phase::Stopped | Phase::Failed => "Resume on the page, or POST /api/v1/resume",
            _ => "Wait until the status says `ready`",
        };
        let reason = self.reason.trim_end_matches('.');
        Kind::NotReady.because(format!("not ready: {reason}. {way_on}"))
    }
}

impl Hub {
    pub fn status(&self) -> Status {
        self.status_of(&self.state())
    }

    pub fn status_of(&self, state: &State) -> Status {
        let (now_s, health) = (self.clock.now_s(), &state.health);
        let ready = state.phase == Phase::Ready;
        let calibrations = health.records.iter().map(|record| CalibrationStatus {
            step: record.step.to_string(),
            run: record.run,
            age_s: now_s - record.time_s,
            check_age_s: record.checked_s.map(|checked_s| now_s - checked_s),
            stale: record.stale(),
        });
        let running = state.jobs.that_are(JobState::Running).next();
        Status {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            ready,
            phase: state.phase,
            reason: (!ready).then(|| state.reason.clone()),
            chip: self.profile.chip.clone(),
            simulated: self.simulated,
            ports: if self.chip.has_fabric {
                BENES.ports()
            } else {
                1
            },
            channels: self.chip.channels,
            heaters: self.chip.heaters,
            bench_time_s: now_s,
            connections: state.kept.links.len(),
            job: running.map(|job| job.view.clone()),
            queued_jobs: state.jobs.that_are(JobState::Queued).count(),
            calibrations: calibrations.collect(),
            warnings: health.warnings.clone(),
            upkeep: Upkeep {
                tracking: self.policy.tracking,
                checks: health.checks,
                seconds: health.upkeep_s,
                share: health.upkeep_s / (now_s - self.started_s).max(1.0),
                corrected_ghz: health.corrected_ghz.clone(),
            },
        }
    }
}
