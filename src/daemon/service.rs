//! What HTTP, SCPI and the page ask of the daemon, and what they share with the worker. No lock
//! here is held while an instrument is waited for.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use synfab_calibrations::{Datasheet, Highest, Step};
use synfab_drivers::Clock;
use synfab_model::chip::Chip;
use tokio::sync::{Notify, oneshot, watch};

use super::job::{CalibrationStatus, JobKind, JobState, JobView, Work};
use super::metrics::Metrics;
use super::policy::Policy;
use super::refusal::{Answer, Kind};
use super::state::{BY_HAND, Saved, State};
use super::status::{Phase, Status, Tracking};
use crate::failure::Outcome;
use crate::hands::Readout;
use crate::operation::{IfLive, Operation, require_instruments};
use crate::profile::Profile;
use crate::router::Version;
use crate::session::Session;
use crate::store::Store;
use crate::verdict::{Finding, Verdict};

/// How long a reading waits for a job to let go of the bench.
const READ_WAIT: Duration = Duration::from_secs(3);
const SAVED_ROW: &str = "daemon";
/// A row of its own, so that a stop need not wait for a decision to be saved.
const STOP_ROW: &str = "stop";

#[derive(Serialize, Deserialize)]
struct SavedStop {
    version: Version,
    stopped: bool,
}

pub struct Service {
    pub chip: Chip,
    pub profile: Profile,
    pub simulated: bool,
    pub policy: Policy,
    pub scope: String,
    /// A connection of its own, so that no viewer's query holds up a reading.
    pub reader: Store,
    pub metrics: Metrics,
    datasheet: Datasheet,
    clock: Clock,
    started_s: f64,
    store: Store,
    state: Mutex<State>,
    /// Held from reading the connections until their change is saved. Taken before `state`.
    deciding: Mutex<()>,
    /// Likewise for a stop or a resume.
    saving_stop: Mutex<()>,
    changes: watch::Sender<()>,
    wake: Notify,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// For a change that must go ahead even when the disk is full.
pub fn warn_unless(saved: Outcome) {
    if let Err(cause) = saved {
        tracing::error!(%cause, "the last change will not survive a restart");
    }
}

impl Service {
    /// Reads what was saved, and queues the first calibration unless a stop is in force.
    pub fn new(session: &Session, policy: Policy) -> Outcome<Self> {
        let (profile, scope) = (&session.target.profile, session.own_scope());
        let mut saved: Saved = session.store.saved(scope, SAVED_ROW)?.unwrap_or_default();
        let groups = profile.rf.groups.len();
        saved.drives.take_if(|drives| drives.len() != groups);
        let stop: Option<SavedStop> = session.store.saved(scope, STOP_ROW)?;
        let stopped = stop.map_or(saved.stopped, |stop| stop.stopped);
        let service = Self {
            chip: profile.describe(),
            datasheet: profile.datasheet(),
            profile: profile.clone(),
            simulated: session.is_simulated(),
            policy,
            scope: scope.to_owned(),
            reader: Store::open_existing(&session.target.data)?,
            metrics: Metrics::new(),
            clock: session.rig.bench.clock(),
            started_s: session.now_s(),
            store: session.store.clone(),
            state: Mutex::new(State::new(saved, stopped)),
            deciding: Mutex::default(),
            saving_stop: Mutex::default(),
            changes: watch::Sender::new(()),
            wake: Notify::new(),
        };
        if !stopped && !policy.by_hand {
            service.change(|state| service.start(state));
        }
        Ok(service)
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    pub fn deciding(&self) -> MutexGuard<'_, ()> {
        lock(&self.deciding)
    }

    /// Changes the state, and wakes the worker and whoever waits.
    pub fn change<T>(&self, edit: impl FnOnce(&mut State) -> T) -> T {
        let edited = edit(&mut self.state());
        self.changes.send_replace(());
        self.wake.notify_one();
        edited
    }

    pub async fn woken(&self) {
        self.wake.notified().await;
    }

    /// Waits until `found` finds something.
    pub async fn until<T>(&self, found: impl Fn(&State) -> Option<T>) -> T {
        let mut changes = self.changes.subscribe();
        loop {
            if let Some(found) = found(&self.state()) {
                return found;
            }
            // The sender lives as long as `self`.
            let _ = changes.changed().await;
        }
    }

    /// Saves what `edit` makes of the state, which itself stays as it is, so that a change that
    /// cannot be saved need not be undone.
    pub fn save(&self, _deciding: &MutexGuard<()>, edit: impl FnOnce(&mut Saved)) -> Outcome {
        let mut saved = self.state().saved.clone();
        edit(&mut saved);
        self.store.save(&self.scope, SAVED_ROW, &saved)
    }

    fn save_stop(&self) {
        let _saving = lock(&self.saving_stop);
        let stop = SavedStop {
            version: Version,
            stopped: self.state().stopped,
        };
        warn_unless(self.store.save_durably(&self.scope, STOP_ROW, &stop));
    }

    /// Of the calibrations last in use, and of the failure that switched the bench off, if any.
    pub fn verdict(&self) -> Vec<Finding> {
        let state = self.state();
        let known = state.health.verdict.clone();
        let mut verdict = known.unwrap_or_else(|| Verdict::unknown(&self.chip));
        if state.phase == Phase::Failed {
            verdict.blame(None, &state.reason);
        }
        verdict.findings()
    }

    pub fn status(&self) -> Status {
        self.status_of(&self.state())
    }

    pub fn status_of(&self, state: &State) -> Status {
        let (now_s, health) = (self.clock.now_s(), &state.health);
        let holds = state.phase == Phase::Ready;
        let calibrations = health.records.iter().map(|record| CalibrationStatus {
            step: record.step,
            run: record.run,
            age_s: now_s - record.time_s,
            check_age_s: record.checked_s.map(|checked_s| now_s - checked_s),
            stale: record.stale(),
        });
        let running = state.jobs.that_are(JobState::Running).next();
        let positions = Option::unwrap_or_default(holds.then(|| health.positions.clone()));
        Status {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            ready: state.can_route(),
            phase: state.phase,
            reason: (!holds).then(|| state.reason.clone()),
            chip: self.profile.chip.clone(),
            simulated: self.simulated,
            ports: self.chip.ports(),
            ring_stage: self.chip.fabric.map(|fabric| fabric.ring_stage + 1),
            rings: Vec::from_iter(self.chip.rings.iter().map(|ring| ring.waveguide + 1)),
            channels: self.profile.grid.channels,
            heaters: self.chip.heaters.len(),
            bench_time_s: now_s,
            connections: state.saved.connections.len(),
            parked_rings: positions.parked_rings,
            ring_detunings_ghz: positions.ring_detunings_ghz,
            worst_signal_to_crosstalk_db: (state.saved.connections.iter())
                .filter_map(|it| it.signal_to_crosstalk_db())
                .reduce(f64::min),
            outputs: (state.setting.as_ref())
                .map(|it| Highest::of(&self.datasheet, &it.heaters_v, it)),
            job: running.map(|job| job.view.clone()),
            queued_jobs: state.jobs.that_are(JobState::Queued).count(),
            calibrations: calibrations.collect(),
            warnings: Vec::from_iter(health.warnings.iter().chain(&health.unchecked).cloned()),
            upkeep: Tracking {
                tracking: self.policy.tracking,
                checks: health.checks,
                seconds: health.upkeep_s,
                share: health.upkeep_s / (now_s - self.started_s).max(1.0),
                corrected_ghz: health.corrected_ghz.clone(),
            },
            switched_off: state.switched_off.clone(),
        }
    }

    pub fn enter(&self, state: &mut State, phase: Phase, reason: String) {
        tracing::info!(phase = phase.name(), reason, "the daemon's phase changed");
        (state.phase, state.reason) = (phase, reason);
        if matches!(phase, Phase::Busy | Phase::Stopping) {
            state.switched_off = None;
        }
        state.events.send("status", &self.status_of(state));
        for connection in &state.saved.connections {
            state.announce(connection);
        }
    }

    fn start(&self, state: &mut State) {
        state.queue(
            Operation::calibrate(Vec::new(), IfLive::Disturb).into(),
            true,
        );
        self.enter(state, Phase::Busy, "the daemon is starting".to_owned());
    }

    /// Ends the work in hand before its next exchange, empties the queue, and has the worker
    /// switch everything off.
    fn halt(&self, state: &mut State, why: &str) {
        state.halt.cancel();
        state.jobs.cancel_queued(why);
        self.enter(state, Phase::Stopping, why.to_owned());
    }

    /// A stop that lasts until `resume`. It is saved at once, since the daemon may not live to see
    /// the end of the ramp.
    pub fn stop(&self) {
        self.change(|state| {
            state.stopped = true;
            self.halt(state, "the bench was stopped on request");
        });
        self.save_stop();
    }

    pub fn quit(&self) {
        self.change(|state| {
            state.quitting = true;
            self.halt(state, "the daemon is shutting down");
        });
    }

    /// Waits for the end of a stop.
    pub async fn halted(&self) -> Answer {
        let ended = |state: &State| match state.phase {
            Phase::Stopping => None,
            Phase::Failed => Some(Err(Kind::Failed.because(&state.reason))),
            _ => Some(Ok(())),
        };
        self.until(ended).await
    }

    pub fn enter_manual(&self, state: &mut State) {
        state.by_hand = true;
        self.enter(state, Phase::Manual, BY_HAND.to_owned());
    }

    fn require_calibrating(&self) -> Answer {
        require_instruments(&self.profile, Step::Smatrix, "the daemon's calibration")
            .map_err(|cause| Kind::BadRequest.because(cause))
    }

    /// After a stop, a failure or a setting by hand: calibrates what is stale, and restores the
    /// connections.
    pub fn resume(&self) -> Answer {
        self.change(|state| match state.phase {
            Phase::Stopped if self.policy.by_hand => {
                (state.stopped, state.planner) = (false, None);
                self.enter_manual(state);
                Ok(())
            }
            Phase::Stopped | Phase::Failed | Phase::Manual => {
                self.require_calibrating()?;
                state.stopped = false;
                self.start(state);
                Ok(())
            }
            phase => Err(Kind::Conflict.because(format!(
                "there is nothing to resume: the daemon is {}",
                phase.name()
            ))),
        })?;
        self.save_stop();
        Ok(())
    }

    pub fn submit(&self, work: Work) -> Answer<JobView> {
        if let Work::Operation(operation) = &work {
            (operation.check(&self.profile)).map_err(|cause| Kind::BadRequest.because(cause))?;
            if operation.if_live().is_some() && !operation.is_by_hand() {
                self.require_calibrating()?;
            }
            let planner = self.state().planner.clone();
            planner.map_or(Ok(()), |planner| operation.admit(&planner.admission))?;
        }
        self.change(|state| {
            match (state.phase, work.if_live()) {
                // A job that takes the bench starts it afresh, and may be what repairs it.
                (Phase::Failed, Some(_)) if !state.stopped => {}
                (Phase::Failed, _) if !state.stopped && work.is_by_hand() => {}
                (Phase::Ready | Phase::Busy, _) => {}
                (Phase::Manual, _) if work.kind() != JobKind::Check => {}
                (Phase::Failed | Phase::Stopped, _) if work.kind() == JobKind::Inspect => {}
                _ => return Err(state.not_ready()),
            }
            state.jobs.admit(&work, state.live())?;
            Ok(state.queue(work, false))
        })
    }

    /// Has the worker read the bench between two pieces of its work. All who ask meanwhile get the
    /// same reading.
    pub async fn read(&self) -> Answer<Readout> {
        let (reader, mut answer) = oneshot::channel();
        self.change(|state| {
            state.readers.retain(|reader| !reader.is_closed());
            state.readers.push(reader);
        });
        loop {
            if let Ok(answer) = tokio::time::timeout(READ_WAIT, &mut answer).await {
                return Ok(
                    answer.map_err(|_| Kind::NotReady.because("the daemon is shutting down"))??
                );
            }
            if let Some(job) = self.state().jobs.that_are(JobState::Running).next() {
                let (id, kind) = (job.view.id, job.view.kind.name());
                return Err(Kind::NotReady.because(format!("job {id} ({kind}) has the bench")));
            }
        }
    }

    pub fn cancel(&self, id: u64) -> Answer {
        self.change(|state| state.jobs.cancel(id, "stopped on request"))
    }
}
