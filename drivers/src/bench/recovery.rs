//! Retrying after faults, and the safe state.

use std::collections::BTreeMap;
use std::pin::Pin;

use tokio_util::sync::CancellationToken;

use super::awg::Rf;
use super::laser::Beam;
use super::station::{Attempt, Control, Failed, Station};
use super::stations::{CONDITIONS, OUTPUTS, Stations};
use super::{Bench, Done};
use crate::error::{BenchError, Fault, Problem};

pub(super) const FIRST_PAUSE_S: f64 = 0.25;
const LONGEST_PAUSE_S: f64 = 30.0;
/// On connecting, a fault is more likely a mistake than an accident, and someone is waiting.
pub(super) const RETRIES_ON_CONNECTING: usize = 2;

fn pause_s(retry: usize) -> f64 {
    (FIRST_PAUSE_S * 2f64.powi(retry as i32)).min(LONGEST_PAUSE_S)
}

pub(super) fn blame(problems: Vec<Problem>) -> Done {
    match problems.is_empty() {
        true => Ok(()),
        false => Err(BenchError::Instruments(problems)),
    }
}

impl Bench {
    fn want_off(&mut self) {
        let stations = &mut self.stations;
        // Nothing is taken on trust: each is told again, and read back.
        if let Some(awg) = &mut stations.awg {
            awg.control.forget();
            awg.control.wanted = Some(Rf::Off);
        }
        if let Some(laser) = &mut stations.laser {
            laser.control.forget();
            laser.control.wanted = Beam {
                on: Some(false),
                wavelength: None,
            };
        }
        if let Some(heaters) = &mut stations.heaters {
            heaters.control.want_zero();
        }
    }

    /// Turns RF and laser off and ramps the heaters to zero; the TEC stays on. It needs no
    /// earlier `connect`, ignores cancellation, and names every instrument that it has not read
    /// back as off. Those too are sent all that turns them off, whatever they answer.
    pub async fn make_safe(&mut self) -> Done {
        self.begin();
        let cancel = self.cancel.clone();
        self.set_cancel(CancellationToken::new());
        self.want_off();
        // In rounds, so that one instrument's retries do not keep the others on.
        let (mut pending, mut problems) = (OUTPUTS.to_vec(), Vec::new());
        let allowed = self.setup.timing.retries.max(RETRIES_ON_CONNECTING);
        for retry in 0.. {
            for role in std::mem::take(&mut pending) {
                if let Some(station) = self.stations.get(role)
                    && let Err(Failed { fault, .. }) = station.sync().await
                {
                    let (identified, problem) = (station.is_greeted(), station.problem(&fault));
                    station.reset();
                    // One failure to identify it may be an accident, which the next round mends.
                    if !identified && retry == 1 {
                        station.turn_off_unidentified(false).await;
                    }
                    if retry < fault.retries(allowed) {
                        pending.push(role);
                    } else {
                        station.turn_off_unidentified(true).await;
                        problems.push(problem);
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

    /// Makes the bench safe, but keeps what is wanted, so that the next `sync` brings it back.
    async fn suspend(&mut self) -> Done {
        let all = &self.stations;
        let rf = all.awg.as_ref().and_then(|awg| awg.control.wanted.clone());
        let beam = all.laser.as_ref().map(|laser| laser.control.wanted);
        let volts = self.heater_volts().to_vec();
        self.busy = false;
        self.make_safe().await?;
        self.busy = true;
        let all = &mut self.stations;
        if let Some(awg) = &mut all.awg {
            awg.control.wanted = rf;
        }
        if let Some((laser, beam)) = all.laser.as_mut().zip(beam) {
            laser.control.wanted = beam;
            laser.control.forget();
        }
        match &mut all.heaters {
            Some(heaters) => heaters.control.want(&volts).map_err(BenchError::Refused),
            None => Ok(()),
        }
    }

    pub(super) fn begin(&mut self) {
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
        let mut suspended = false;
        let done = loop {
            let tried = async {
                if suspended {
                    self.stations.sync(&CONDITIONS).await?;
                    suspended = false;
                }
                attempt(&mut self.stations).await
            };
            let Failed { role, fault } = match tried.await {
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
            if let Fault::Strayed(_) = fault {
                suspended = true;
                if let Err(error) = self.suspend().await {
                    break Err(error);
                }
            }
        };
        if suspended {
            self.want_off();
        }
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
            (Fault::Alarm(_) | Fault::Strayed(_), _) => {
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
