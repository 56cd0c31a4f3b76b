//! An open bench with its store: the operations that the command line and the daemon share.

mod admission;
mod calibrate;
mod connect;
mod drive;
mod hands;
mod journal;
mod live;
mod measure;
mod phases;
mod positions;
mod refit;
mod staleness;
mod summary;
mod sweep;
#[cfg(test)]
pub mod tests;
mod whole_loop;

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use futures_util::FutureExt;
use synfab_calibrations::Rig;
use synfab_drivers::Counts;
use tokio_util::sync::CancellationToken;

use crate::bench::{Lock, Target};
use crate::failure::{Failure, FailureKind, Outcome};
use crate::report::{self, Section};
use crate::results::BenchUse;
use crate::store::{NewRun, RunId, Status, Store};
pub use admission::Admission;
pub use calibrate::{Calibrated, Needs};
pub use connect::{predicted_db, ring_of};
use hands::Hands;
pub use hands::forget_panel;
use journal::Journal;
pub use journal::Progress;
pub use live::DriftCheck;
pub use positions::position_of;
pub use refit::{Refitted, refit};
pub use whole_loop::{RunOptions, Workload};

pub struct Session {
    pub rig: Rig,
    pub target: Target,
    pub store: Store,
    /// Whose calibrations this bench may use.
    scope: String,
    /// Where its own go, which differs in a replay.
    own_scope: String,
    journal: Journal,
    cancel: CancellationToken,
    /// When the present run began, and the readings made until then.
    began: (f64, Counts),
    /// By the computer's clock, also on a simulated bench.
    opened: std::time::SystemTime,
    /// What its steps have found so far, and whether a report of that has been written.
    sections: Vec<Section>,
    has_report: bool,
    hands: Hands,
    #[cfg(test)]
    pub sim: Option<synfab_sim::SimBench>,
    _lock: Lock,
}

impl Session {
    /// Takes the bench's lock in `holder`'s name. Connects to nothing yet.
    pub fn reserve(target: Target, holder: &str, progress: Arc<dyn Progress>) -> Outcome<Self> {
        let store = Store::open(&target.data)?;
        if let Some(kb) = target
            .simulated
            .as_ref()
            .and_then(|sim| sim.options.disk_kb)
        {
            store.pretend_room_kb(kb)?;
        }
        let scope = staleness::scope(&target);
        let open = target.reserve(holder, store.last_time_s(&scope)?.unwrap_or(0.0))?;
        let journal = Journal::new(store.clone(), progress);
        Ok(Self {
            began: (0.0, open.bench.counts()),
            opened: std::time::SystemTime::now(),
            rig: Rig::new(
                open.bench,
                target.profile.datasheet(),
                Box::new(journal.clone()),
            ),
            own_scope: match target.replay {
                Some(_) => format!("{scope}, replayed {}", jiff::Timestamp::now()),
                None => scope.clone(),
            },
            scope,
            target,
            store,
            journal,
            sections: Vec::new(),
            has_report: false,
            hands: Hands::default(),
            cancel: CancellationToken::new(),
            #[cfg(test)]
            sim: open.sim,
            _lock: open.lock,
        })
    }

    /// Once `cancel` is cancelled, the work in hand stops before its next exchange.
    pub fn set_cancel(&mut self, cancel: CancellationToken) {
        self.rig.set_cancel(cancel.clone());
        self.cancel = cancel;
    }

    /// Reads every instrument's identity and state. It changes only an output that is past its limit.
    pub async fn connect(&mut self) -> Outcome {
        self.rig.bench.connect().await?;
        self.hands.note_connected();
        Ok(())
    }

    pub fn now_s(&self) -> f64 {
        self.rig.bench.clock().now_s()
    }

    pub fn is_simulated(&self) -> bool {
        self.target.is_simulated()
    }

    /// Names what the next readings are for, to the store and to whoever watches.
    pub fn step(&self, name: &str) {
        self.journal.step(name);
    }

    pub fn run_id(&self) -> RunId {
        self.journal.run()
    }

    /// What the present run has cost so far.
    pub fn bench_use(&self) -> BenchUse {
        let (now, (start_s, before)) = (self.rig.bench.counts(), self.began);
        BenchUse {
            seconds: self.now_s() - start_s,
            osa_sweeps: now.osa_sweeps - before.osa_sweeps,
            meter_readings: now.meter_readings - before.meter_readings,
        }
    }

    /// Does `work` as one stored run. A panic in it becomes a failure, so that the caller can
    /// still make the bench safe.
    pub async fn as_run<T>(
        &mut self,
        command: &str,
        work: impl AsyncFnOnce(&mut Self) -> Outcome<T>,
    ) -> Outcome<T> {
        self.began = (self.now_s(), self.rig.bench.counts());
        let run = self.store.begin_run(&NewRun {
            command,
            chip: &self.target.profile.chip,
            simulated: self.is_simulated(),
            scope: &self.own_scope,
            profile: &self.target.profile_text,
            instruments: &self.rig.bench.identities(),
            start_s: self.began.0,
        })?;
        self.journal.begin(run);
        (self.sections, self.has_report) = (Vec::new(), false);
        let outcome = AssertUnwindSafe(work(self)).catch_unwind().await;
        let outcome =
            outcome.unwrap_or_else(|_| Err(Failure::job("synfab met a fault of its own")));
        let outcome = outcome.map_err(|failure| self.report_failure(failure));
        let status = match &outcome {
            Ok(_) => Status::Done,
            Err(_) if self.cancel.is_cancelled() => Status::Stopped,
            Err(_) => Status::Failed,
        };
        self.journal.end();
        if command != sweep::SWEEP {
            self.hands.forget_calibrations();
        }
        let error = outcome.as_ref().err().map(Failure::to_string);
        let ended = self
            .store
            .end_run(run, status, error.as_deref(), self.now_s());
        outcome.and_then(|value| ended.map(|()| value))
    }

    fn write_report(&mut self, body: &maud::Markup) -> Outcome {
        self.has_report = true;
        let run = self.store.run(self.run_id())?;
        report::write(&self.store.report_path(run.id), &run.command, &run, body)
    }

    /// Leaves a page of what the steps saw, and points to it if it was a fit that failed.
    fn report_failure(&mut self, failure: Failure) -> Failure {
        if self.sections.is_empty() || self.has_report {
            return failure;
        }
        let page = report::of_failure(&self.rig.chip, &failure, &self.sections);
        match (self.write_report(&page), failure) {
            (Ok(()), Failure::Rejected(cause)) => {
                let path = self.store.report_path(self.run_id());
                Failure::rejected(format!("{cause}\nReport: {}", path.display()))
            }
            (_, failure) => failure,
        }
    }

    /// RF and laser off, and the heaters ramped to zero.
    pub async fn make_safe(&mut self) -> Outcome {
        self.rig.forget_setting();
        Ok(self.rig.bench.make_safe().await?)
    }

    /// Makes the bench safe, and adds to `failure` how that went.
    pub async fn fail_safe(&mut self, failure: Failure) -> Failure {
        let safe = self.make_safe().await;
        let kind = match (&safe, failure.kind()) {
            (Err(_), _) => FailureKind::Fault,
            // The bench has been changed, which the exit status for bad input would deny.
            (_, FailureKind::BadInput) => FailureKind::Refused,
            (_, kind) => kind,
        };
        let after = match safe {
            Ok(()) => "RF and laser are off, and the heaters are at zero.".to_owned(),
            Err(cause) => format!(
                "The bench may NOT be safe. What could be reached is off; switch off by hand, or \
                 with `synfab off` once it answers: {cause}"
            ),
        };
        kind.because(format!("{failure}\n{after}"))
    }

    /// Connects and does `work` as one run. Any failure ends in the safe state.
    #[cfg(test)]
    pub async fn once<T>(
        &mut self,
        command: &str,
        work: impl AsyncFnOnce(&mut Self) -> Outcome<T>,
    ) -> Outcome<T> {
        let outcome = match self.connect().await {
            Ok(()) => self.as_run(command, work).await,
            Err(failure) => Err(failure),
        };
        self.leave(outcome, false).await
    }

    /// Ends a command's use of the bench. A failure makes it safe, unless the work was `by_hand` and
    /// has left everything as it was.
    pub async fn leave<T>(&mut self, outcome: Outcome<T>, by_hand: bool) -> Outcome<T> {
        let is_grave = |failure: &Failure| {
            matches!(failure.kind(), FailureKind::Fault | FailureKind::Cancelled)
        };
        let outcome = match outcome {
            Err(failure) if !by_hand || is_grave(&failure) => Err(self.fail_safe(failure).await),
            other => other,
        };
        self.save_panel();
        outcome
    }
}
