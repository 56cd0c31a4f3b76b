//! Connecting, retrying after faults, and the safe state.

use std::collections::BTreeMap;
use std::pin::Pin;

use serde::{Deserialize, Serialize};
use tokio_util::sync::CancellationToken;

use super::awg::Rf;
use super::laser::Beam;
use super::station::{Attempt, Control, Failed, Station};
use super::stations::Stations;
use super::{Bench, Done};
use crate::error::{BenchError, Fault, Problem};
use crate::setup::Role;
use crate::wire::WireError;

const FIRST_PAUSE_S: f64 = 0.25;
const LONGEST_PAUSE_S: f64 = 30.0;
/// On connecting, a fault is more likely a mistake than an accident, and someone is waiting.
const RETRIES_ON_CONNECTING: usize = 2;
/// RF goes first and the heaters last, because their ramp takes the longest.
const OUTPUTS: [Role; 3] = [Role::Awg, Role::Laser, Role::Heaters];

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

fn pause_s(retry: usize) -> f64 {
    (FIRST_PAUSE_S * 2f64.powi(retry as i32)).min(LONGEST_PAUSE_S)
}

fn blame(problems: Vec<Problem>) -> Done {
    match problems.is_empty() {
        true => Ok(()),
        false => Err(BenchError::Instruments(problems)),
    }
}

async fn inspect(station: &mut Station, retries: usize) -> Finding {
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
            break Err(station.problem(&fault));
        }
        *count += 1;
    };
    let instrument = station.link.instrument();
    Finding {
        role: station.link.role(),
        model: instrument.model.clone(),
        address: instrument.address.clone(),
        identity: station.identity(),
        state: state.clone().ok(),
        problem: state.err(),
    }
}

impl Bench {
    /// Tries every instrument and reads its state, without changing any output.
    pub async fn inspect(&mut self) -> Vec<Finding> {
        self.begin();
        let mut findings = Vec::new();
        for station in self.stations.all_mut() {
            findings.push(inspect(station, self.setup.timing.retries).await);
        }
        self.busy = false;
        findings
    }

    /// As [`Self::inspect`], and fails with every instrument that is at fault.
    pub async fn connect(&mut self) -> Done {
        let findings = self.inspect().await.into_iter();
        if self.cancel.is_cancelled() {
            return Err(BenchError::Cancelled);
        }
        blame(findings.filter_map(|finding| finding.problem).collect())
    }

    /// Turns RF and laser off and ramps the heaters to zero; the TEC stays on. It needs no
    /// earlier `connect`, ignores cancellation, and names every instrument that it could not reach.
    pub async fn make_safe(&mut self) -> Done {
        self.begin();
        let cancel = self.cancel.clone();
        self.set_cancel(CancellationToken::new());
        let stations = &mut self.stations;
        // Nothing is taken on trust: each is told again, and read back.
        stations.awg.control.forget();
        stations.awg.control.wanted = Some(Rf::Off);
        stations.laser.control.forget();
        stations.laser.control.wanted = Beam {
            on: Some(false),
            wavelength: None,
        };
        if let Some(heaters) = &mut stations.heaters {
            heaters.control.want_zero();
        }
        // In rounds, so that one instrument's retries do not keep the others on.
        let (mut pending, mut problems) = (OUTPUTS.to_vec(), Vec::new());
        let allowed = self.setup.timing.retries.max(RETRIES_ON_CONNECTING);
        for retry in 0.. {
            for role in std::mem::take(&mut pending) {
                if let Some(station) = self.stations.get(role)
                    && let Err(Failed { fault, .. }) = station.sync().await
                {
                    station.reset();
                    match retry < fault.retries(allowed) {
                        true => pending.push(role),
                        false => problems.push(station.problem(&fault)),
                    }
                }
            }
            if pending.is_empty() {
                break;
            }
            // The first fault may be that of a link that died long ago.
            if retry > 0 {
                self.clock.sleep(pause_s(retry - 1)).await;
            }
        }
        self.set_cancel(cancel);
        self.busy = false;
        blame(problems)
    }

    fn begin(&mut self) {
        if std::mem::replace(&mut self.busy, true) {
            self.stations.all_mut().into_iter().for_each(Station::reset);
        }
    }

    /// Repeats `attempt` until it succeeds, each time with the instrument at fault connected anew.
    pub(super) async fn retry<T: Send>(
        &mut self,
        attempt: impl Fn(&mut Stations) -> Pin<Box<dyn Future<Output = Attempt<T>> + Send + '_>>,
    ) -> Done<T> {
        if self.cancel.is_cancelled() {
            return Err(BenchError::Cancelled);
        }
        self.begin();
        // Counted apart, or one instrument's accident could take the blame for another's death.
        let mut retries = BTreeMap::new();
        let done = loop {
            let Failed { role, fault } = match attempt(&mut self.stations).await {
                Ok(value) => break Ok(value),
                Err(failed) => failed,
            };
            let Some(station) = self.stations.get(role) else {
                unreachable!("only a station can fail");
            };
            station.reset();
            let problem = station.problem(&fault);
            let retry = retries.entry(role).or_insert(0);
            if *retry >= fault.retries(self.setup.timing.retries) {
                break Err(self.give_up(fault, problem).await);
            }
            tracing::warn!("{role}: {fault}; trying again");
            if station.link.sleep(pause_s(*retry)).await.is_err() {
                break Err(BenchError::Cancelled);
            }
            *retry += 1;
        };
        self.busy = false;
        done
    }

    async fn give_up(&mut self, fault: Fault, problem: Problem) -> BenchError {
        let mut problems = vec![problem];
        match (fault, &mut self.stations.heaters) {
            (Fault::Cancelled, _) => return BenchError::Cancelled,
            (
                Fault::Heater {
                    heater, message, ..
                },
                Some(heaters),
            ) => {
                heaters.control.stay(Some(heater));
                if heaters.sync().await.is_err() {
                    // The next operation will try again to bring it to zero.
                    heaters.reset();
                }
                return BenchError::Heater { heater, message };
            }
            (Fault::Alarm(_), _) => {
                self.busy = false;
                if let Err(BenchError::Instruments(unreached)) = self.make_safe().await {
                    problems.extend(unreached);
                }
            }
            _ => {}
        }
        BenchError::Instruments(problems)
    }
}
