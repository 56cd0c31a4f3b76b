//! Carries out an operation on an open bench.

use synfab_calibrations::Step;
use synfab_model::ring::Drive;
use tokio_util::sync::CancellationToken;

use super::design::design;
use super::endpoints;
use super::instruments::inspect;
use super::request::Operation;
use super::result::OperationResult;
use crate::failure::{Failure, Outcome};
use crate::router::Connection;
use crate::session::{Calibrated, Needs, RunOptions, Session, Workload};
use crate::store::RunId;

/// What becomes of the bench after a calibration or a measurement.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Afterwards {
    /// It is made safe, and no step is done that the operation did not need.
    #[default]
    SwitchOff,
    /// Every calibration is brought up to date, so that connections can be served again.
    Serve,
}

/// What the bench's holder brings to an operation. A command brings nothing.
#[derive(Default)]
pub struct Context<'a> {
    pub afterwards: Afterwards,
    /// The drive that an earlier operation chose, in place of the profile's or the default design.
    pub drives: Option<Vec<Drive>>,
    /// The calibrations in use, for an operation that may not take the bench.
    pub in_use: Option<&'a Calibrated>,
    /// Ends a search. The session's own token ends the exchanges with the bench.
    pub cancel: CancellationToken,
    /// Cancelled if the bench is to be switched off, and not merely this operation to end.
    pub stop: CancellationToken,
}

pub struct Executed {
    pub result: OperationResult,
    /// To serve connections with, if the operation took the bench and left it on.
    pub calibrated: Option<Calibrated>,
    /// For the next operation's context.
    pub drives: Option<Vec<Drive>>,
    /// The connections that it programmed, in place of all earlier ones.
    pub planned: Option<Vec<Connection>>,
}

/// Does `operation` on a connected bench. All but a `set` is stored as a run, whose id `began` is
/// told.
pub async fn execute(
    operation: &Operation,
    session: &mut Session,
    context: Context<'_>,
    began: impl FnOnce(RunId),
) -> Outcome<Executed> {
    if let Operation::Set { .. } = operation {
        return carry_out(operation, session, context).await;
    }
    let work = async |session: &mut Session| {
        began(session.run_id());
        if let Some(note) = operation.note() {
            session.store.set_note(session.run_id(), note)?;
        }
        let executed = carry_out(operation, session, context).await?;
        session
            .store
            .keep_result(session.run_id(), &executed.result)?;
        Ok(executed)
    };
    session.as_run(operation.name(), work).await
}

async fn carry_out(
    operation: &Operation,
    session: &mut Session,
    context: Context<'_>,
) -> Outcome<Executed> {
    let profile = session.target.profile.clone();
    operation.check(&profile)?;
    let (mut drives, mut planned) = (context.drives, None);
    let serves = context.afterwards == Afterwards::Serve;
    let everything = |drives: &Option<Vec<Drive>>| Needs {
        drives: drives.clone(),
        ..Needs::through(Step::Smatrix)
    };
    let (result, calibrated): (OperationResult, _) = match operation {
        Operation::Calibrate { steps, all, .. } => {
            let last = steps.iter().copied().max().filter(|_| !serves && !all);
            let needs = Needs {
                through: last.unwrap_or(Step::Smatrix),
                redo: if *all { &Step::ALL[..] } else { steps }.to_vec(),
                ..everything(&drives)
            };
            let (result, calibrated) = session.calibration_run(&needs).await?;
            if !serves {
                session.make_safe().await?;
            }
            (result.into(), serves.then_some(calibrated))
        }
        Operation::Measure { settings, .. } => {
            let mut measured = session.measure(settings).await?;
            let calibrated = match serves {
                true => Some(session.calibrate(&everything(&drives)).await?),
                false => session.make_safe().await.map(|()| None)?,
            };
            measured.bench = session.bench_use();
            (measured.into(), calibrated)
        }
        Operation::Design {
            requests, apply, ..
        } => {
            let requests = endpoints::requests(requests, &profile)?;
            if *apply {
                let fitted = session.calibrate(&Needs::through(Step::Rings)).await?;
                let designed = design(session, &fitted, requests, &context.cancel).await?;
                drives = Some(designed.drives.clone());
                let calibrated = session.calibrate(&everything(&drives)).await?;
                (designed.into(), Some(calibrated))
            } else {
                let uncalibrated = || Failure::refused("the chip is not calibrated");
                let fitted = context.in_use.ok_or_else(uncalibrated)?;
                let designed = design(session, fitted, requests, &context.cancel).await?;
                (designed.into(), None)
            }
        }
        Operation::Run {
            requests,
            traffic_seed,
            design_for_requests,
            ..
        } => {
            let requests = endpoints::requests(requests, &profile)?;
            let options = RunOptions {
                workload: requests.map_or(Workload::Paper(*traffic_seed), Workload::Requests),
                design_for_requests: *design_for_requests,
            };
            let (result, calibrated, connections) = session.whole_loop(&options).await?;
            drives = design_for_requests.then(|| calibrated.drives.clone());
            // The plan of a chip without a fabric is on paper only.
            planned = (profile.describe().fabric).map(|_| connections);
            (result.into(), Some(calibrated))
        }
        Operation::Set { settings, .. } => (session.set(settings).await?.into(), None),
        Operation::Sweep { .. } => (
            session
                .sweep(&operation.span(&profile)?, &context.stop)
                .await?
                .into(),
            None,
        ),
        Operation::Inspect {} => {
            let inspection = inspect(&mut session.rig.bench, &session.target).await;
            (inspection.into(), None)
        }
    };

    Ok(Executed {
        result,
        calibrated,
        drives,
        planned,
    })
}
