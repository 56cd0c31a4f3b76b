//! The first look at a bench, as its last user left it.

use serde::{Deserialize, Serialize};

use super::recovery::{FIRST_PAUSE_S, RETRIES_ON_CONNECTING, blame};
use super::station::Station;
use super::stations::OUTPUTS;
use super::{Bench, Done};
use crate::error::{BenchError, Fault, Problem};
use crate::setup::Role;
use crate::wire::WireError;

/// What one instrument looks like.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Finding {
    pub role: Role,
    pub model: String,
    pub address: String,
    pub identity: Option<String>,
    pub state: Option<String>,
    pub problem: Option<Problem>,
}

/// Also says whether its fault is an output past its limit.
async fn inspect(station: &mut Station, retries: usize) -> (Finding, bool) {
    let (mut accidents, mut mistakes) = (0, 0);
    let state = loop {
        let fault = match station.inspect().await {
            Ok(state) => break Ok(state),
            Err(fault) => fault,
        };
        station.reset();
        let (count, allowed) = match fault {
            // These show at once, so trying again costs little.
            Fault::Wire(WireError::Closed)
            | Fault::Garbled { .. }
            | Fault::Rejected { .. }
            | Fault::Restarted => (&mut accidents, retries),
            Fault::Wire(WireError::Unreachable(_)) => (&mut mistakes, 1),
            _ => (&mut mistakes, RETRIES_ON_CONNECTING),
        };
        if *count >= fault.retries(allowed) || station.link.sleep(FIRST_PAUSE_S).await.is_err() {
            break Err(fault);
        }
        *count += 1;
    };
    let finding = Finding {
        role: station.link.role(),
        model: station.of_boxes(|it| &it.model),
        address: station.of_boxes(|it| &it.address),
        identity: station.identity(),
        state: state.clone().ok(),
        problem: state.as_ref().err().map(|fault| station.problem(fault)),
    };
    (finding, matches!(state, Err(Fault::PastLimit(_))))
}

impl Bench {
    /// Tries every instrument and reads its state, without changing any output. An output that
    /// is on above its limit is a problem.
    pub async fn inspect(&mut self) -> Vec<Finding> {
        let findings = self.inspect_all().await.into_iter();
        findings.map(|(finding, _)| finding).collect()
    }

    async fn inspect_all(&mut self) -> Vec<(Finding, bool)> {
        self.begin();
        let mut findings = Vec::new();
        for station in self.stations.all_mut() {
            findings.push(inspect(station, self.setup.timing.retries).await);
        }
        self.busy = false;
        findings
    }

    /// As [`Self::inspect`], but fails with every instrument at fault. An output that is past its
    /// limit stays so, and is returned.
    pub async fn observe(&mut self) -> Done<Vec<Problem>> {
        let (mut excesses, mut faults) = (Vec::new(), Vec::new());
        for (found, is_past_limit) in self.inspect_all().await {
            if is_past_limit {
                &mut excesses
            } else {
                &mut faults
            }
            .extend(found.problem);
        }
        if self.cancel.is_cancelled() {
            return Err(BenchError::Cancelled);
        }
        blame(faults).map(|()| excesses)
    }

    /// As [`Self::inspect`], but brings down every output that is past its limit. Fails with
    /// every instrument that is then at fault.
    pub async fn connect(&mut self) -> Done {
        let mut findings = self.inspect_all().await;
        let mut problems = Vec::new();
        let excessive = |(found, past): &(Finding, bool)| past.then_some(found.role);
        let excessive = Vec::from_iter(findings.iter().filter_map(excessive));
        for role in OUTPUTS.into_iter().filter(|role| excessive.contains(role)) {
            let held = self.retry(|all| Box::pin(async move { all.hold_to_limits(&[role]).await }));
            match held.await {
                Ok(()) => {}
                Err(BenchError::Instruments(unreached)) => problems.extend(unreached),
                Err(other) => return Err(other),
            }
        }
        if problems.is_empty() && !excessive.is_empty() {
            findings = self.inspect_all().await;
        }
        if self.cancel.is_cancelled() {
            return Err(BenchError::Cancelled);
        }
        problems.extend(findings.into_iter().filter_map(|(found, _)| found.problem));
        blame(problems)
    }
}
