//! The queue of jobs.

use std::collections::VecDeque;
use std::sync::Arc;

use tokio_util::sync::CancellationToken;

use super::events::Events;
use super::job::{JobResult, JobState, JobView, StepProgress, Work};
use super::refusal::{Answer, Kind};
use crate::failure::{Failure, FailureKind, Outcome};
use crate::operation::IfLive;
use crate::store::RunId;

const MOST_QUEUED: usize = 32;
/// Older jobs are forgotten; their runs stay in the store.
const MOST_ENDED: usize = 50;
/// Progress is announced this many times in each step.
const ANNOUNCEMENTS: usize = 20;

#[derive(Clone)]
pub struct Job {
    /// Without the result.
    pub view: JobView,
    pub work: Work,
    pub cancel: CancellationToken,
    result: Option<Arc<JobResult>>,
}

impl Job {
    pub fn with_result(&self) -> JobView {
        JobView {
            result: self.result.clone(),
            ..self.view.clone()
        }
    }
}

/// The oldest first. Wherever `live` is asked for, it is the number of live connections.
pub struct Queue {
    all: VecDeque<Job>,
    last_id: u64,
    events: Events,
}

fn refuse_if_live(work: &Work, live: usize) -> Outcome {
    match work.if_live() {
        Some(IfLive::Refuse) if live > 0 => Err(Failure::refused(format!(
            "this job would interrupt the live connections ({live}); remove them, or set \
             `if_live` (--if-live) to `wait` or `disturb`"
        ))),
        _ => Ok(()),
    }
}

impl Queue {
    pub fn new(events: Events) -> Self {
        Self {
            all: VecDeque::new(),
            last_id: 0,
            events,
        }
    }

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

    /// Whether a client may add `work`.
    pub fn admit(&self, work: &Work, live: usize) -> Answer {
        refuse_if_live(work, live)?;
        match self.that_are(JobState::Queued).count() {
            MOST_QUEUED.. => {
                Err(Kind::TooMany.because(format!("{MOST_QUEUED} jobs are already queued")))
            }
            _ => Ok(()),
        }
    }

    pub fn push(&mut self, work: Work, automatic: bool, cancel: CancellationToken) -> JobView {
        self.last_id += 1;
        let waits = work.if_live() == Some(IfLive::Wait);
        let view = JobView {
            id: self.last_id,
            kind: work.kind(),
            state: JobState::Queued,
            automatic,
            progress: None,
            run: None,
            reason: waits.then(|| "it waits until no connection is live".to_owned()),
            failure: None,
            result: None,
        };
        tracing::info!(
            id = view.id,
            kind = view.kind.name(),
            automatic,
            "queued a job"
        );
        self.events.send("job", &view);
        self.all.push_back(Job {
            view: view.clone(),
            work,
            cancel,
            result: None,
        });
        view
    }

    fn edit(&mut self, id: u64, edit: impl FnOnce(&mut Job)) {
        if let Some(job) = self.all.iter_mut().find(|job| job.view.id == id) {
            edit(job);
            self.events.send("job", &job.view);
        }
    }

    /// A job that fails after it was cancelled counts as cancelled.
    pub fn end(&mut self, id: u64, outcome: Outcome<JobResult>) {
        self.edit(id, |job| {
            let (view, failure) = (&mut job.view, outcome.as_ref().err());
            view.state = match failure {
                None => JobState::Done,
                Some(_) if job.cancel.is_cancelled() => JobState::Cancelled,
                Some(_) => JobState::Failed,
            };
            view.reason = failure.map(Failure::to_string);
            view.failure = failure.map(Failure::kind);
            (view.progress, job.result) = (None, outcome.ok().map(Arc::new));
            let state = view.state.name();
            tracing::info!(id, state, reason = view.reason, "a job ended");
        });
        let ended = |job: &Job| job.view.state.has_ended();
        if self.iter().filter(|job| ended(job)).count() > MOST_ENDED
            && let Some(oldest) = (self.all.iter()).position(|job| ended(job) && job.view.id != id)
        {
            self.all.remove(oldest);
        }
    }

    /// A queued job ends at once, and a running one before its next exchange.
    pub fn cancel(&mut self, id: u64, why: &str) -> Answer {
        let job = self.get(id)?;
        if job.view.state.has_ended() {
            let state = job.view.state.name();
            return Err(Kind::Conflict.because(format!("job {id} has ended: it is {state}")));
        }
        job.cancel.cancel();
        if job.view.state == JobState::Queued {
            self.end(id, Err(FailureKind::Cancelled.because(why)));
        }
        Ok(())
    }

    pub fn cancel_queued(&mut self, why: &str) {
        for id in Vec::from_iter(self.that_are(JobState::Queued).map(|job| job.view.id)) {
            // A queued job can always be cancelled.
            let _ = self.cancel(id, why);
        }
    }

    /// The first job whose turn has come. One that waits holds up none behind it.
    pub fn next(&self, live: usize) -> Option<&Job> {
        let waits = |job: &&Job| job.work.if_live() == Some(IfLive::Wait) && live > 0;
        self.that_are(JobState::Queued).find(|job| !waits(job))
    }

    /// Marks the next job as running. Connections may have come since it was accepted.
    pub fn begin_next(&mut self, live: usize) -> Option<Job> {
        loop {
            let job = self.next(live)?.clone();
            if let Err(refusal) = refuse_if_live(&job.work, live) {
                self.end(job.view.id, Err(refusal));
                continue;
            }
            self.edit(job.view.id, |Job { view, .. }| {
                (view.state, view.reason) = (JobState::Running, None);
            });
            return Some(job);
        }
    }

    fn edit_running(&mut self, edit: impl FnOnce(&mut JobView) -> bool) {
        let mut views = self.all.iter_mut().map(|job| &mut job.view);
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
