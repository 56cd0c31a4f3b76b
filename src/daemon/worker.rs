//! The one task that owns the bench: it stops it, runs the jobs, and holds the connections.

use std::panic::AssertUnwindSafe;
use std::sync::{Arc, OnceLock};

use futures_util::FutureExt;
use synfab_calibrations::Setting;
use synfab_drivers::BenchError;
use tokio_util::sync::CancellationToken;

use super::by_hand::attend;
use super::job::{CheckResult, JobResult, Work};
use super::monitor::{Monitor, Repairs};
use super::planner::Planner;
use super::policy::Policy;
use super::queue::Job;
use super::service::Service;
use super::state::BY_HAND;
use super::status::Phase;
use crate::bench::Target;
use crate::failure::{Failure, FailureKind, Outcome};
use crate::operation::{self, Afterwards, Context, Executed, Operation, SwitchedOff};
use crate::router::{Connection as Path, Version};
use crate::session::{Calibrated, Progress, Session};

/// How long the connections are held without readings, after those could not be taken or stored.
const STAND_BY_S: f64 = 60.0;

/// Takes the bench's lock and reads what was saved. Opens no instrument.
pub fn open(target: Target, holder: &str, policy: Policy) -> Outcome<(Arc<Service>, Session)> {
    let relay = Arc::new(Relay::default());
    let session = Session::reserve(target, holder, relay.clone())?;
    let service = Arc::new(Service::new(&session, policy)?);
    relay.0.get_or_init(|| service.clone());
    Ok((service, session))
}

/// Runs until the service quits, and leaves the bench safe. `idle` waits for at most so many of
/// the bench's seconds, and returns early when the state changes.
pub async fn work(
    service: &Service,
    session: &mut Session,
    idle: impl AsyncFnMut(&Session, f64),
) -> Outcome {
    let mut worker = Worker {
        service,
        monitor: None,
        next_watch_s: 0.0,
    };
    let served = AssertUnwindSafe(worker.serve(session, idle));
    match served.catch_unwind().await {
        Ok(ended) => ended,
        Err(_) => Err(session
            .fail_safe(Failure::job("synfab met a fault of its own"))
            .await),
    }
}

pub(super) struct Worker<'a> {
    pub service: &'a Service,
    /// While the chip is calibrated and powered.
    pub monitor: Option<Monitor<'a>>,
    /// When a bench that is set by hand is next asked for a restart or an alarm.
    pub next_watch_s: f64,
}

impl Worker<'_> {
    async fn serve(
        &mut self,
        session: &mut Session,
        mut idle: impl AsyncFnMut(&Session, f64),
    ) -> Outcome {
        loop {
            attend(self.service, session).await;
            let (phase, quitting) = {
                let state = self.service.state();
                (state.phase, state.quitting)
            };
            if phase == Phase::Stopping || quitting {
                let safe = self.stop(session).await;
                if quitting {
                    return safe;
                }
            } else if let Some((job, before)) = self.take_job() {
                self.run(session, job, before).await;
            } else if phase == Phase::Ready {
                if let Err(failure) = self.hold(session, &mut idle).await {
                    self.fail(session, failure).await;
                }
            } else if phase == Phase::Busy {
                let failure = FailureKind::Cancelled.because("the starting job was cancelled");
                self.fail(session, failure).await;
            } else if phase != Phase::Manual || !self.watch_manual(session).await {
                idle(session, 1.0).await;
            }
        }
    }

    async fn stop(&mut self, session: &mut Session) -> Outcome {
        self.monitor = None;
        session.keep_light(false);
        session.rig.forget_setting();
        let off = operation::switch_off(&mut session.rig.bench, &session.target).await;
        let safe = (off.as_ref().map_err(Failure::clone)).and_then(SwitchedOff::confirmed);
        self.service.change(|state| {
            (state.switched_off, state.halt) = (off.ok(), CancellationToken::new());
            state.setting = safe.is_ok().then(|| session.rig.present());
            state.by_hand = false;
            let (phase, reason) = match &safe {
                Ok(()) if self.service.policy.by_hand && !state.stopped && !state.quitting => {
                    return self.service.enter_manual(state);
                }
                Ok(()) => (Phase::Stopped, state.reason.clone()),
                Err(cause) => (Phase::Failed, cause.to_string()),
            };
            self.service.enter(state, phase, reason);
        });
        safe
    }

    /// Makes the bench safe, unless a stop is about to. It stays off until someone asks for more.
    pub async fn fail(&mut self, session: &mut Session, failure: Failure) -> Failure {
        self.monitor = None;
        session.keep_light(false);
        if self.service.state().halt.is_cancelled() {
            return failure;
        }
        let failure = session.fail_safe(failure).await;
        tracing::error!(%failure, "the bench failed");
        self.service.change(|state| {
            if state.phase != Phase::Stopping {
                (state.setting, state.by_hand) = (None, false);
                state.jobs.cancel_queued("the bench failed before its turn");
                (self.service).enter(state, Phase::Failed, failure.to_string());
            }
        });
        failure
    }

    /// Between decisions, so that no connection slips in under a job that would cut it.
    /// Also gives the phase and the reason that the job found.
    fn take_job(&self) -> Option<(Job, (Phase, String))> {
        self.service.state().next_job()?;
        let _deciding = self.service.deciding();
        self.service.change(|state| {
            let live = state.live();
            let job = state.jobs.begin_next(live)?;
            let before = (state.phase, state.reason.clone());
            if job.work.if_live().is_some() || (job.work.is_by_hand() && live == 0) {
                let (id, kind) = (job.view.id, job.view.kind.name());
                let reason = format!("job {id} ({kind}) has the bench");
                self.service.enter(state, Phase::Busy, reason);
            }
            Some((job, before))
        })
    }

    /// All that happens between two jobs is one stored run.
    async fn hold(
        &mut self,
        session: &mut Session,
        idle: &mut impl AsyncFnMut(&Session, f64),
    ) -> Outcome {
        let (service, monitor) = (
            self.service,
            self.monitor.as_mut().ok_or_else(uncalibrated)?,
        );
        session.set_cancel(service.state().halt.clone());
        let called_away = || {
            let state = service.state();
            state.phase != Phase::Ready || state.next_job().is_some()
        };
        let held = async |session: &mut Session| {
            while !called_away() {
                attend(service, session).await;
                if !monitor.advance(session).await? {
                    idle(session, monitor.due_in_s(session)).await;
                }
            }
            Ok(())
        };
        match session.as_run("serve", held).await {
            Err(failure) if spares_the_bench(&failure) => {
                tracing::error!(%failure, "the connections are held, but not checked");
                let until_s = session.now_s() + STAND_BY_S;
                while !called_away() && session.now_s() < until_s {
                    monitor.stand_by(session, &failure).await?;
                    attend(service, session).await;
                    idle(session, until_s - session.now_s()).await;
                }
                Ok(())
            }
            outcome => outcome,
        }
    }

    async fn run(&mut self, session: &mut Session, job: Job, before: (Phase, String)) {
        let outcome = match &job.work {
            Work::Operation(operation) if operation.is_by_hand() => {
                return self.run_by_hand(session, &job, operation, before).await;
            }
            Work::Operation(operation) if operation.if_live().is_some() => {
                self.run_alone(session, &job, operation).await
            }
            _ => self.run_beside(session, &job).await,
        };
        self.service.change(|state| {
            state.jobs.end(job.view.id, outcome);
            if state.phase == Phase::Busy && self.monitor.is_some() && !state.by_hand {
                self.service.enter(state, Phase::Ready, String::new());
            }
        });
    }

    /// A job that takes the whole bench. The connections come back after it.
    async fn run_alone(
        &mut self,
        session: &mut Session,
        job: &Job,
        operation: &Operation,
    ) -> Outcome<JobResult> {
        let (service, began_s) = (self.service, session.now_s());
        let (before, mut repairs) = match self.monitor.take() {
            Some(monitor) => (Some(monitor.calibrated), monitor.repairs),
            None => (None, Repairs::default()),
        };
        let context = Context {
            afterwards: Afterwards::Serve,
            drives: service.state().saved.drives.clone(),
            cancel: job.cancel.clone(),
            ..Context::default()
        };
        service.state().by_hand = false;
        session.keep_light(false);
        session.set_cancel(job.cancel.clone());
        let began = |run| service.state().jobs.note_run(run);
        let executed = match session.connect().await {
            Ok(()) => operation::execute(operation, session, context, began).await,
            Err(failure) => Err(failure),
        };
        let ended_s = session.now_s();
        match operation {
            Operation::Calibrate { steps, .. } if job.view.automatic && before.is_some() => {
                service.state().health.upkeep_s += ended_s - began_s;
                repairs.note(steps, began_s, ended_s);
            }
            _ => repairs.redone.clear(),
        }
        let (calibrated, planned, result) = match executed {
            Ok(Executed {
                result,
                calibrated,
                drives,
                planned,
            }) => {
                service.state().saved.drives = drives;
                (calibrated, planned, Ok(JobResult::Operation(result)))
            }
            // Nothing is wrong with the bench, so the calibrations from before still serve.
            Err(failure) if before.is_some() && failure.kind() != FailureKind::Fault => {
                (before, None, Err(failure))
            }
            Err(failure) => return Err(self.fail(session, failure).await),
        };
        let calibrated = calibrated.ok_or_else(uncalibrated);
        match calibrated.and_then(|it| self.adopt(session, it, planned.as_deref(), repairs)) {
            Ok(()) => result,
            Err(failure) => Err(self.fail(session, failure).await),
        }
    }

    fn adopt(
        &mut self,
        session: &Session,
        calibrated: Calibrated,
        planned: Option<&[Path]>,
        repairs: Repairs,
    ) -> Outcome {
        (self.service).adopt(Planner::new(session, &calibrated)?, planned)?;
        self.monitor = Some(Monitor::new(self.service, session, calibrated, repairs));
        Ok(())
    }

    /// A job that leaves the connections lit. Only a stop cuts an exchange of it short.
    async fn run_beside(&mut self, session: &mut Session, job: &Job) -> Outcome<JobResult> {
        let (service, monitor) = (self.service, self.monitor.as_mut());
        session.set_cancel(service.state().halt.clone());
        let began = |run| service.state().jobs.note_run(run);
        if let Work::Operation(operation) = &job.work {
            let context = Context {
                in_use: monitor.map(|monitor| &monitor.calibrated),
                cancel: job.cancel.clone(),
                ..Context::default()
            };
            // These write to no instrument, so their faults are not the bench's.
            let executed = operation::execute(operation, session, context, began).await?;
            return Ok(JobResult::Operation(executed.result));
        }
        if service.state().by_hand {
            return Err(Failure::refused(BY_HAND));
        }
        let work = async |session: &mut Session| {
            began(session.run_id());
            check(
                service,
                session,
                monitor.ok_or_else(uncalibrated)?,
                &job.cancel,
            )
            .await
        };
        match session.as_run(job.view.kind.name(), work).await {
            Err(failure @ Failure::Fault(_)) => Err(self.fail(session, failure).await),
            outcome => outcome,
        }
    }
}

/// Whether the connections can be held as they are. What the limits refuse even after the
/// connections have been planned anew cannot be held.
fn spares_the_bench(failure: &Failure) -> bool {
    matches!(failure.kind(), FailureKind::Storage | FailureKind::Rejected)
}

async fn check(
    service: &Service,
    session: &mut Session,
    monitor: &mut Monitor<'_>,
    cancel: &CancellationToken,
) -> Outcome<JobResult> {
    monitor.begin_check(session, usize::MAX);
    while monitor.is_checking() {
        if cancel.is_cancelled() {
            return Err(BenchError::Cancelled.into());
        }
        monitor.advance(session).await?;
    }
    let calibrations = service.status().calibrations;
    let result = CheckResult {
        version: Version,
        calibrations,
        connections: service.state().views(),
    };
    session.store.keep_result(session.run_id(), &result)?;
    Ok(JobResult::Check(result))
}

fn uncalibrated() -> Failure {
    Failure::refused("the chip is not calibrated")
}

/// Passes the session's progress to the service, which is made after it.
#[derive(Default)]
struct Relay(OnceLock<Arc<Service>>);

impl Progress for Relay {
    fn step(&self, name: &str) {
        if let Some(service) = self.0.get() {
            service.state().jobs.note_step(name);
        }
    }

    fn readings(&self, taken: usize, expected: usize) {
        if let Some(service) = self.0.get() {
            service.state().jobs.note_readings(taken, expected);
        }
    }

    fn end(&self) {}

    fn setting(&self, setting: &Setting) {
        if let Some(service) = self.0.get() {
            service.state().setting = Some(setting.clone());
        }
    }
}
