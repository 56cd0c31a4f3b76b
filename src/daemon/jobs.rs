//! The queue of jobs.

use std::collections::VecDeque;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio_util::sync::CancellationToken;
use utoipa::ToSchema;

use super::hub::{Hub, State};
use super::refusal::{Answer, Kind};
use super::status::Phase;
use super::work::Work;
use crate::failure::{Failure, Outcome};
use crate::store::RunId;

const MOST_QUEUED: usize = 32;
/// Older jobs are forgotten; their runs stay in the store.
const MOST_ENDED: usize = 50;
/// Progress is announced this many times in each step.
const ANNOUNCEMENTS: usize = 20;

/// What a job that needs the whole bench does about live connections.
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
    pub kind: String,
    pub state: JobState,
    /// The daemon queued it itself, to start or to redo what is stale.
    pub automatic: bool,
    pub progress: Option<StepProgress>,
    /// The stored run that holds its readings.
    #[schema(value_type = Option<i64>)]
    pub run: Option<RunId>,
    /// Why it waits, failed or was cancelled.
    pub reason: Option<String>,
    /// What the command of the same name prints with `--json`. Lists and events leave it out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    pub result: Option<Arc<Value>>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct StepProgress {
    pub step: String,
    pub readings: usize,
    /// An estimate, for this step.
    pub expected_readings: usize,
}

#[derive(Clone)]
pub struct Job {
    /// Without the result.
    pub view: JobView,
    pub work: Work,
    pub cancel: CancellationToken,
    result: Option<Arc<Value>>,
}

impl Job {
    pub fn with_result(&self) -> JobView {
        JobView {
            result: self.result.clone(),
            ..self.view.clone()
        }
    }
}

/// The oldest first.
#[derive(Default)]
pub struct Jobs {
    all: VecDeque<Job>,
    last_id: u64,
}

impl Jobs {
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &Job> {
        self.all.iter()
    }

    pub fn that_are(&self, state: JobState) -> impl Iterator<Item = &Job> {
        self.iter().filter(move |job| job.view.state == state)
    }

    pub fn get(&self, id: u64) -> Answer<&Job> {
        let found = self.iter().find(|job| job.view.id == id);
        found.ok_or_else(|| {
            Kind::NotFound.because(format!(
                "there is no job {id}; the last {MOST_ENDED} are kept"
            ))
        })
    }
}

fn would_disturb(live: usize) -> String {
    format!(
        "this job would interrupt the live connections ({live}); remove them, or set `if_live` \
         (--if-live) to `wait` or `disturb`"
    )
}

impl State {
    pub fn queue(&mut self, work: Work, automatic: bool) -> JobView {
        self.jobs.last_id += 1;
        let waits = work.if_live() == Some(IfLive::Wait);
        let view = JobView {
            id: self.jobs.last_id,
            kind: work.kind().to_owned(),
            state: JobState::Queued,
            automatic,
            progress: None,
            run: None,
            reason: waits.then(|| "it waits until no connection is live".to_owned()),
            result: None,
        };
        tracing::info!(id = view.id, kind = view.kind, automatic, "queued a job");
        self.events.send("job", &view);
        self.jobs.all.push_back(Job {
            view: view.clone(),
            work,
            cancel: self.halt.child_token(),
            result: None,
        });
        view
    }

    fn edit_job(&mut self, id: u64, edit: impl FnOnce(&mut Job)) {
        if let Some(job) = self.jobs.all.iter_mut().find(|job| job.view.id == id) {
            edit(job);
            self.events.send("job", &job.view);
        }
    }

    /// A job that fails after it was cancelled counts as cancelled.
    pub fn end_job(&mut self, id: u64, outcome: Outcome<Value>) {
        self.edit_job(
            id,
            |Job {
                 view,
                 cancel,
                 result,
                 ..
             }| {
                (view.state, view.reason) = match outcome {
                    Ok(value) => {
                        *result = Some(value.into());
                        (JobState::Done, None)
                    }
                    Err(cause) if cancel.is_cancelled() => {
                        (JobState::Cancelled, Some(cause.to_string()))
                    }
                    Err(cause) => (JobState::Failed, Some(cause.to_string())),
                };
                view.progress = None;
                tracing::info!(
                    id,
                    state = view.state.name(),
                    reason = view.reason,
                    "a job ended"
                );
            },
        );
        let all = &mut self.jobs.all;
        let ended = |job: &Job| job.view.state.has_ended();
        if all.iter().filter(|job| ended(job)).count() > MOST_ENDED
            && let Some(oldest) = all.iter().position(|job| ended(job) && job.view.id != id)
        {
            all.remove(oldest);
        }
    }

    pub fn drop_queue(&mut self, why: &str) {
        let queued: Vec<_> = self.jobs.that_are(JobState::Queued).cloned().collect();
        for job in queued {
            job.cancel.cancel();
            self.end_job(job.view.id, Err(Failure::job(why)));
        }
    }

    /// The first job whose turn has come. One that waits holds up none behind it.
    pub fn next_job(&self) -> Option<&Job> {
        let waits = |job: &&Job| job.work.if_live() == Some(IfLive::Wait) && self.live() > 0;
        self.jobs.that_are(JobState::Queued).find(|job| !waits(job))
    }

    /// Marks the next job as running. Connections may have come since it was accepted.
    pub fn begin_job(&mut self) -> Option<Job> {
        loop {
            let (job, live) = (self.next_job()?.clone(), self.live());
            if job.work.if_live() == Some(IfLive::Refuse) && live > 0 {
                self.end_job(job.view.id, Err(Failure::job(would_disturb(live))));
                continue;
            }
            self.edit_job(job.view.id, |Job { view, .. }| {
                (view.state, view.reason) = (JobState::Running, None);
            });
            return Some(job);
        }
    }

    fn edit_running(&mut self, edit: impl FnOnce(&mut JobView) -> bool) {
        let mut views = self.jobs.all.iter_mut().map(|job| &mut job.view);
        if let Some(view) = views.find(|view| view.state == JobState::Running)
            && edit(view)
        {
            self.events.send("job", view);
        }
    }

    pub fn note_run(&mut self, run: RunId) {
        self.edit_running(|view| view.run.replace(run).is_none());
    }

    pub fn note_step(&mut self, step: &str) {
        self.edit_running(|view| {
            view.progress = Some(StepProgress {
                step: step.to_owned(),
                readings: 0,
                expected_readings: 0,
            });
            true
        });
    }

    pub fn note_readings(&mut self, taken: usize, expected: usize) {
        let part = |readings: usize| ANNOUNCEMENTS * readings / expected.max(1);
        self.edit_running(|view| {
            view.progress.as_mut().is_some_and(|progress| {
                progress.expected_readings = expected;
                part(std::mem::replace(&mut progress.readings, taken)) != part(taken)
            })
        });
    }
}

impl Hub {
    pub fn submit(&self, work: Work) -> Answer<JobView> {
        work.check(self)?;
        self.change(|state| {
            match (state.phase, work.if_live()) {
                // A job that takes the bench starts it afresh, and may be what mends it.
                (Phase::Failed, Some(_)) if !state.kept.stopped => {}
                (Phase::Ready | Phase::Busy, _) => {}
                (Phase::Failed | Phase::Stopped, _) if matches!(work, Work::Inspect {}) => {}
                _ => return Err(state.not_ready()),
            }
            if work.if_live() == Some(IfLive::Refuse) && state.live() > 0 {
                return Err(Kind::Conflict.because(would_disturb(state.live())));
            }
            if state.jobs.that_are(JobState::Queued).count() >= MOST_QUEUED {
                return Err(Kind::TooMany.because(format!("{MOST_QUEUED} jobs are already queued")));
            }
            Ok(state.queue(work, false))
        })
    }

    /// A queued job ends at once, and a running one before its next exchange.
    pub fn cancel(&self, id: u64) -> Answer<JobView> {
        self.change(|state| {
            let job = state.jobs.get(id)?.clone();
            if job.view.state.has_ended() {
                let state = job.view.state.name();
                return Err(Kind::Conflict.because(format!("job {id} has ended: it is {state}")));
            }
            job.cancel.cancel();
            if job.view.state == JobState::Queued {
                state.end_job(id, Err(Failure::job("stopped on request")));
            }
            Ok(state.jobs.get(id)?.view.clone())
        })
    }
}
