//! The one task that owns the bench: it stops it, runs the jobs, and holds the connections.

use std::panic::AssertUnwindSafe;

use futures_util::FutureExt;
use serde_json::{Value, json};
use synfab_calibrations::Step;
use tokio_util::sync::CancellationToken;

use super::hub::{Hub, Plane};
use super::jobs::Job;
use super::status::Phase;
use super::upkeep::Upkeep;
use super::work::{self, Work};
use crate::failure::{Failure, Outcome};
use crate::router::{Connection, Version};
use crate::session::{Calibrated, Session};

/// Runs until the hub quits, and leaves the bench safe. `idle` waits for at most so many of the
/// bench's seconds, and returns early when the hub changes.
pub async fn keep(
    hub: &Hub,
    session: &mut Session,
    idle: impl AsyncFnMut(&Session, f64),
) -> Outcome {
    let mut keeper = Keeper { hub, upkeep: None };
    match AssertUnwindSafe(keeper.serve(session, idle))
        .catch_unwind()
        .await
    {
        Ok(ended) => ended,
        Err(_) => Err(session
            .fail_safe(Failure::job("synfab met a fault of its own"))
            .await),
    }
}

struct Keeper<'a> {
    hub: &'a Hub,
    /// While the chip is calibrated and powered.
    upkeep: Option<Upkeep<'a>>,
}

impl Keeper<'_> {
    async fn serve(
        &mut self,
        session: &mut Session,
        mut idle: impl AsyncFnMut(&Session, f64),
    ) -> Outcome {
        loop {
            let (phase, quitting) = {
                let state = self.hub.state();
                (state.phase, state.quitting)
            };
            if phase == Phase::Stopping || quitting {
                let safe = self.stop(session).await;
                if quitting {
                    return safe;
                }
            } else if let Some(job) = self.take_job() {
                self.run(session, job).await;
            } else if phase == Phase::Ready {
                if let Err(failure) = self.hold(session, &mut idle).await {
                    self.fail(session, failure).await;
                }
            } else if phase == Phase::Busy {
                self.fail(session, Failure::job("the starting job was cancelled"))
                    .await;
            } else {
                idle(session, 1.0).await;
            }
        }
    }

    async fn stop(&mut self, session: &mut Session) -> Outcome {
        self.upkeep = None;
        let safe = session.make_safe().await.map_err(|cause| {
            Failure::job(format!(
                "the bench may NOT be safe; switch off by hand: {cause}"
            ))
        });
        self.hub.store_or_warn(&self.hub.deciding());
        self.hub.change(|state| {
            (state.safe, state.halt) = (safe.is_ok(), CancellationToken::new());
            match &safe {
                Ok(()) => self.hub.enter(state, Phase::Stopped, state.reason.clone()),
                Err(cause) => self.hub.enter(state, Phase::Failed, cause.to_string()),
            }
        });
        safe
    }

    /// Makes the bench safe, unless a stop is about to. It stays off until someone asks for more.
    async fn fail(&mut self, session: &mut Session, failure: Failure) -> Failure {
        self.upkeep = None;
        if self.hub.state().halt.is_cancelled() {
            return failure;
        }
        let failure = session.fail_safe(failure).await;
        tracing::error!(%failure, "the bench failed");
        self.hub.change(|state| {
            if state.phase != Phase::Stopping {
                state.drop_queue("the bench failed before its turn");
                self.hub.enter(state, Phase::Failed, failure.to_string());
            }
        });
        failure
    }

    /// Between decisions, so that no connection slips in under a job that would cut it.
    fn take_job(&self) -> Option<Job> {
        self.hub.state().next_job()?;
        let _deciding = self.hub.deciding();
        self.hub.change(|state| {
            let job = state.begin_job()?;
            if job.work.if_live().is_some() {
                let reason = format!("job {} ({}) has the bench", job.view.id, job.view.kind);
                self.hub.enter(state, Phase::Busy, reason);
            }
            Some(job)
        })
    }

    /// All that happens between two jobs is one stored run.
    async fn hold(
        &mut self,
        session: &mut Session,
        idle: &mut impl AsyncFnMut(&Session, f64),
    ) -> Outcome {
        let (hub, upkeep) = (self.hub, self.upkeep.as_mut().ok_or_else(uncalibrated)?);
        session.set_cancel(hub.state().halt.clone());
        let called_away = || {
            let state = hub.state();
            state.phase != Phase::Ready || state.next_job().is_some()
        };
        let held = async |session: &mut Session| {
            while !called_away() {
                if !upkeep.tend(session).await? {
                    idle(session, upkeep.due_in_s(session)).await;
                }
            }
            Ok(())
        };
        session.as_run("serve", held).await
    }

    async fn run(&mut self, session: &mut Session, job: Job) {
        let outcome = match job.work.if_live() {
            Some(_) => self.run_alone(session, &job).await,
            None => self.run_beside(session, &job).await,
        };
        self.hub.change(|state| {
            state.end_job(job.view.id, outcome);
            if state.phase == Phase::Busy && self.upkeep.is_some() {
                self.hub.enter(state, Phase::Ready, String::new());
            }
        });
    }

    /// A job that takes the whole bench. The connections come back after it.
    async fn run_alone(&mut self, session: &mut Session, job: &Job) -> Outcome<Value> {
        let (hub, began_s) = (self.hub, session.now_s());
        let before = self.upkeep.take().map(|upkeep| upkeep.calibrated);
        let drives = hub.state().kept.drives.clone();
        session.set_cancel(job.cancel.clone());
        let work = async |session: &mut Session| {
            hub.state().note_run(session.run_id());
            job.work.take_bench(session, drives, &job.cancel).await
        };
        let done = match session.connect().await {
            Ok(()) => session.as_run(&job.view.kind, work).await,
            Err(failure) => Err(failure),
        };
        let mut repaired = Vec::new();
        if let Work::Calibrate { steps, .. } = &job.work
            && job.view.automatic
            && before.is_some()
        {
            hub.state().health.upkeep_s += session.now_s() - began_s;
            repaired.clone_from(steps);
        }
        let (adopted, result) = match (done, before) {
            (Ok(done), _) => {
                hub.state().kept.drives = done.drives;
                let planned = done.planned.as_deref();
                (
                    self.adopt(session, done.calibrated, planned, repaired),
                    Ok(done.result),
                )
            }
            // Nothing is wrong with the bench, so the calibrations from before still serve.
            (Err(failure), Some(before))
                if job.cancel.is_cancelled() || matches!(failure, Failure::BadInput(_)) =>
            {
                (self.adopt(session, before, None, repaired), Err(failure))
            }
            (Err(failure), _) => return Err(self.fail(session, failure).await),
        };
        match adopted {
            Ok(()) => result,
            Err(failure) => Err(self.fail(session, failure).await),
        }
    }

    fn adopt(
        &mut self,
        session: &Session,
        calibrated: Calibrated,
        planned: Option<&[Connection]>,
        repaired: Vec<Step>,
    ) -> Outcome {
        let plane = Plane {
            case: session.case(&calibrated)?,
            results: calibrated.results.clone(),
            id: calibrated
                .stored
                .get(&Step::Smatrix)
                .map_or(0, |stored| stored.id),
        };
        self.hub.adopt(plane, planned)?;
        self.upkeep = Some(Upkeep::new(self.hub, session, calibrated, repaired));
        Ok(())
    }

    /// A job that leaves the connections lit. Only a stop cuts an exchange of it short.
    async fn run_beside(&mut self, session: &mut Session, job: &Job) -> Outcome<Value> {
        let (hub, upkeep) = (self.hub, self.upkeep.as_mut());
        session.set_cancel(hub.state().halt.clone());
        let mut bench_fault = false;
        let work = async |session: &mut Session| {
            hub.state().note_run(session.run_id());
            let result = match (&job.work, upkeep) {
                (Work::Inspect {}, _) => {
                    let instruments = session.rig.bench.inspect().await;
                    let ok = instruments.iter().all(|found| found.problem.is_none());
                    json!({ "ok": ok, "simulated": hub.simulated, "instruments": instruments })
                }
                (_, None) => return Err(uncalibrated()),
                (Work::Design { requests, .. }, Some(upkeep)) => {
                    json!(work::design(session, &upkeep.calibrated, requests, &job.cancel).await?)
                }
                (_, Some(upkeep)) => {
                    upkeep.begin_check(session, usize::MAX);
                    while upkeep.is_checking() {
                        if job.cancel.is_cancelled() {
                            return Err(work::cancelled());
                        }
                        (upkeep.tend(session).await).inspect_err(|_| bench_fault = true)?;
                    }
                    let calibrations = hub.status().calibrations;
                    let connections = hub.state().views();
                    json!({ "version": Version, "calibrations": calibrations, "connections": connections })
                }
            };
            session.store.keep_result(session.run_id(), &result)?;
            Ok(result)
        };
        match session.as_run(&job.view.kind, work).await {
            Err(failure) if bench_fault => Err(self.fail(session, failure).await),
            outcome => outcome,
        }
    }
}

fn uncalibrated() -> Failure {
    Failure::job("the chip is not calibrated")
}
