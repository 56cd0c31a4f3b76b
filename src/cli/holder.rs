//! Who carries out a bench command: this process, or a daemon.

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::de::DeserializeOwned;
use tokio_util::sync::CancellationToken;

use super::bench_args::BenchArgs;
use super::progress::Bars;
use super::remote::{Remote, RemoteArgs};
use crate::bench::{self, Target};
use crate::failure::{Failure, Outcome};
use crate::hands::Readout;
use crate::operation::{
    self, Context, Inspection, Operation, OperationResult, SwitchedOff, routed_ports,
};
use crate::session::{self, Session};

pub enum Holder {
    ThisProcess(Box<Target>),
    Daemon(Remote),
}

impl Holder {
    /// Opens no instrument.
    pub fn choose(bench: &BenchArgs, remote: &RemoteArgs) -> Outcome<Self> {
        Ok(match remote.daemon()? {
            Some(daemon) => Self::Daemon(daemon),
            None => Self::ThisProcess(bench.target()?.into()),
        })
    }

    /// The ports and the channels that a request may name.
    pub fn grid(&self) -> Outcome<(usize, usize)> {
        let (fabric_ports, channels) = match self {
            Self::ThisProcess(target) => {
                let fabric = target.profile.describe().fabric;
                let ports = fabric.map(|fabric| fabric.benes.ports());
                (ports, target.profile.grid.channels)
            }
            Self::Daemon(daemon) => {
                let status = daemon.status()?;
                (status.ring_stage.map(|_| status.ports), status.channels)
            }
        };
        Ok((routed_ports(fabric_ports), channels))
    }

    /// How a calibration or a measurement leaves the bench.
    pub fn afterwards(&self) -> &'static str {
        match self {
            Self::ThisProcess(_) => "RF, laser and heaters are off.",
            Self::Daemon(_) => "The daemon has the bench again.",
        }
    }

    /// `T` is the operation's result. Ctrl-C cancels it.
    pub fn perform<T>(self, operation: &Operation) -> Outcome<T>
    where
        T: DeserializeOwned + TryFrom<OperationResult, Error = Failure>,
    {
        match self {
            Self::ThisProcess(target) => execute(*target, operation)?.try_into(),
            Self::Daemon(daemon) => daemon.job(operation),
        }
    }

    /// Shows a reading every `period`, until `show` returns false or Ctrl-C. Changes no output.
    pub fn watch(
        self,
        period: Duration,
        mut show: impl FnMut(Readout) -> Outcome<bool>,
    ) -> Outcome {
        bench::block_on(async {
            let mut source = match self {
                Self::ThisProcess(target) => Ok(Session::reserve(
                    *target,
                    "synfab read",
                    Arc::new(Bars::new(true)),
                )?),
                Self::Daemon(daemon) => Err(daemon),
            };
            let watching = async {
                loop {
                    let due = Instant::now() + period;
                    let readout = match &mut source {
                        Ok(session) => session.read().await?,
                        Err(daemon) => daemon.read()?,
                    };
                    if !show(readout)? {
                        return Ok(());
                    }
                    tokio::time::sleep_until(due.into()).await;
                }
            };
            tokio::select! {
            ended = watching => ended,
            () = bench::stop_signal() => Ok(()),
            }
        })
    }

    /// In this process it opens no store.
    pub fn inspect(&self) -> Outcome<Inspection> {
        match self {
            Self::ThisProcess(target) => bench::block_on(async {
                let mut open = target.reserve("synfab check", 0.0)?;
                Ok(operation::inspect(&mut open.bench, target).await)
            }),
            Self::Daemon(daemon) => daemon.job(&Operation::Inspect {}),
        }
    }

    /// Waits in no queue, and opens no store.
    pub fn switch_off(&self) -> Outcome<SwitchedOff> {
        match self {
            Self::ThisProcess(target) => bench::block_on(async {
                // Listening is what keeps Ctrl-C from ending the ramp half way.
                let _signals = bench::stop_signal();
                let mut open = target.reserve("synfab off", 0.0)?;
                let off = operation::switch_off(&mut open.bench, target).await?;
                session::forget_panel(target).map(|()| off)
            }),
            Self::Daemon(daemon) => daemon.stop(),
        }
    }
}

/// Nobody is left to hold the bench after a failure or a signal, so each leaves it safe.
fn execute(target: Target, operation: &Operation) -> Outcome<OperationResult> {
    operation.check(&target.profile)?;
    // A bar would draw over the request to move a fibre.
    let by_hand = target.profile.setup().manual_switch().is_some();
    let bars = Bars::new(by_hand && target.simulated.is_none());
    bench::block_on(async {
        let holder = format!("synfab {}", operation.name());
        let mut session = Session::reserve(target, &holder, Arc::new(bars))?;
        let cancel = cancel_on_signal(&mut session);
        let context = Context {
            cancel: cancel.clone(),
            stop: cancel,
            ..Context::default()
        };
        let work = async {
            if !operation.is_by_hand() {
                session.connect().await?;
            } else {
                session.take_up(true).await?;
            }
            operation::execute(operation, &mut session, context, drop).await
        };
        let outcome = work.await;
        Ok(session.leave(outcome, operation.is_by_hand()).await?.result)
    })
}

fn cancel_on_signal(session: &mut Session) -> CancellationToken {
    let (cancel, stop) = (CancellationToken::new(), bench::stop_signal());
    session.set_cancel(cancel.clone());
    let cancelled = cancel.clone();
    tokio::spawn(async move {
        stop.await;
        cancelled.cancel();
    });
    cancel
}
