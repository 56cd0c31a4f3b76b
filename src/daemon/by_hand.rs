//! The worker's part in setting, reading and sweeping by hand.

use super::job::JobResult;
use super::monitor::WATCH_S;
use super::queue::Job;
use super::service::Service;
use super::status::Phase;
use super::worker::Worker;
use crate::failure::Failure;
use crate::operation::{self, Context, Operation};
use crate::session::Session;

/// Tells the service how the outputs stand, and reads the bench for those who wait.
pub async fn attend(service: &Service, session: &mut Session) {
    let (readers, halt) = {
        let mut state = service.state();
        if matches!(state.phase, Phase::Ready | Phase::Manual) {
            state.setting = Some(session.rig.present());
        }
        if state.phase == Phase::Stopping {
            return;
        }
        (std::mem::take(&mut state.readers), state.halt.clone())
    };
    if readers.iter().any(|reader| !reader.is_closed()) {
        session.set_cancel(halt);
        // A fault that matters shows at the next watch.
        let readout = session.read().await;
        readers
            .into_iter()
            .for_each(|reader| drop(reader.send(readout.clone())));
    }
}

impl Worker<'_> {
    /// Notices a restart, an alarm or a hand at a panel. Returns whether that was due.
    pub(super) async fn watch_manual(&mut self, session: &mut Session) -> bool {
        let now_s = session.now_s();
        // The computer's clock may have been set back.
        if now_s < self.next_watch_s && self.next_watch_s <= now_s + WATCH_S {
            return false;
        }
        self.next_watch_s = now_s + WATCH_S;
        session.set_cancel(self.service.state().halt.clone());
        if let Err(error) = session.rig.bench.verify().await {
            self.fail(session, error.into()).await;
        }
        true
    }

    /// `before` is the phase that the job found, with its reason. A sweep and a refusal go back to it.
    pub(super) async fn run_by_hand(
        &mut self,
        session: &mut Session,
        job: &Job,
        operation: &Operation,
        before: (Phase, String),
    ) {
        let service = self.service;
        let (stop, is_beside) = {
            let state = service.state();
            (state.halt.clone(), state.phase == Phase::Ready)
        };
        let is_set = matches!(operation, Operation::Set { .. });
        // A setting is never left half made, unless the bench is to be switched off.
        session.set_cancel(if is_set {
            stop.clone()
        } else {
            job.cancel.clone()
        });
        let context = Context {
            stop,
            ..Context::default()
        };
        let began = |run| service.state().jobs.note_run(run);
        let work = async {
            if before.0 == Phase::Ready {
                session.rest().await?;
            }
            session.take_up(true).await?;
            operation::execute(operation, session, context, began).await
        };
        let outcome = match work.await {
            Err(failure @ Failure::Fault(_)) => Err(self.fail(session, failure).await),
            outcome => outcome.map(|executed| JobResult::Operation(executed.result)),
        };
        let is_left = is_set && outcome.is_ok();
        if is_left {
            session.keep_light(is_beside);
        }
        service.change(|state| {
            match (state.phase, before.0) {
                (Phase::Busy, Phase::Ready) if !is_left => {
                    if operation.if_live().is_some() {
                        state.doubt_connections();
                    }
                    service.enter(state, Phase::Ready, String::new());
                }
                (Phase::Busy, Phase::Failed) if !is_left => {
                    service.enter(state, before.0, before.1)
                }
                (Phase::Busy, _) => {
                    state.planner.take_if(|_| self.monitor.is_none());
                    state.setting = Some(session.rig.present());
                    service.enter_manual(state);
                }
                _ => {}
            }
            state.jobs.end(job.view.id, outcome);
        });
    }
}
