//! Measurements and corrections on a chip that carries traffic. None changes a switch or a tone.

use synfab_calibrations::drift::{self, Finding};
use synfab_calibrations::{Calibration, Error, Step, send_light};
use synfab_drivers::BenchError;

use super::connect::ring_of;
use super::{Calibrated, Session};
use crate::failure::Outcome;
use crate::router::Connection;

/// One cheap check.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DriftCheck {
    Heaters,
    Fabric,
    /// Also corrects the ring.
    Ring(usize),
    Column {
        ring: usize,
        channel: usize,
    },
}

#[derive(Debug, Default)]
pub struct Checked {
    pub findings: Vec<Finding>,
    /// How far a ring was off the grid, if it is now back on it.
    pub corrected_ghz: Option<f64>,
}

impl Calibrated {
    /// The rings that the drive moves enough to need, and to allow, tracking.
    pub fn driven_rings(&self) -> Vec<usize> {
        let (state, rings) = (
            &self.results,
            self.results.controls.live_rings().into_iter(),
        );
        let can_track = |ring: &usize| {
            state
                .driven(*ring)
                .is_some_and(|model| drift::can_track(&model))
        };
        rings
            .filter(|&ring| state.controls.is_steered(ring))
            .filter(can_track)
            .collect()
    }
}

impl Session {
    /// Names this bench's records in the store.
    pub fn own_scope(&self) -> &str {
        &self.own_scope
    }

    /// The power that a programmed connection delivers, or why no light of it could be read.
    pub async fn measure_connection(
        &mut self,
        calibrated: &Calibrated,
        to: &Connection,
    ) -> Outcome<Result<f64, String>> {
        self.rig.begin();
        match send_light(
            &mut self.rig,
            &calibrated.results,
            to.input,
            to.output,
            to.channel,
        )
        .await
        {
            Ok(arrival) => Ok(Ok(arrival.power_db(to.output_channel))),
            Err(Error::Rejected(cause)) => Ok(Err(cause)),
            Err(other) => Err(other.into()),
        }
    }

    /// `lit` are the connections that are programmed. Only a fault of the bench is an error.
    pub async fn check_drift(
        &mut self,
        calibrated: &mut Calibrated,
        lit: &[Connection],
        check: DriftCheck,
    ) -> Outcome<Checked> {
        let mut controls = self.programmed(calibrated);
        controls.lit_rings = lit.iter().map(|it| ring_of(&self.rig.chip, it)).collect();
        self.rig.begin();
        let (rig, known) = (&mut self.rig, &mut calibrated.results);
        let states = rig.states().to_vec();
        let mut corrected_ghz = None;
        let (step, found) = match check {
            DriftCheck::Heaters => (Step::Heaters, drift::check_heaters(rig, known).await),
            DriftCheck::Fabric => (Step::Crosstalk, drift::check_fabric(rig, known).await),
            DriftCheck::Ring(ring) => {
                let held = drift::hold_ring(rig, known, &mut controls, ring).await;
                let findings = held.map(|(moved_ghz, findings)| {
                    corrected_ghz = moved_ghz;
                    findings
                });
                (Step::Resonances, findings)
            }
            DriftCheck::Column { ring, channel } => (
                Step::Smatrix,
                drift::check_column(rig, known, ring, channel).await,
            ),
        };
        let findings = match found {
            Err(Error::Rejected(cause) | Error::Bench(BenchError::Refused(cause))) => {
                // A correction that was under way is taken back.
                rig.program(&controls, &states).await?;
                vec![Finding {
                    step,
                    fault: Some(cause),
                }]
            }
            other => other?,
        };
        if corrected_ghz.is_some() {
            // The record stays as old as it was, until every ring has been looked at.
            self.keep_resonances(calibrated, &controls, false)?;
        }
        Ok(Checked {
            findings,
            corrected_ghz,
        })
    }

    /// Notes that every ring that can be tracked has been found since `time_s`.
    pub fn renew_resonances(&self, calibrated: &mut Calibrated, time_s: f64) -> Outcome {
        let found = Calibration::Resonances((&calibrated.results.controls).into());
        self.keep(calibrated, found, time_s)
    }
}
