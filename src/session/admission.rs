//! Whether the limits allow a set of connections or a drive, decided without the bench.

use synfab_calibrations::{Controls, Rings, first_tones};
use synfab_model::benes::State;
use synfab_model::chip::Fabric;
use synfab_model::ring::Drive;
use synfab_model::units::Gigahertz;

use super::connect::ring_of;
use super::{Calibrated, Session, positions};
use crate::failure::{Failure, Outcome};
use crate::router::Connection;

/// An idle MZI is moved only to save at least this much, so a stuck one is left alone.
const LEAST_SAVING_MW: f64 = 0.5;

/// The limits and the calibrations, as any thread may hold them.
pub struct Admission {
    limits: synfab_drivers::Admission,
    fabric: Option<Fabric>,
    controls: Controls,
    rings: Option<Rings>,
}

impl Session {
    pub fn admission(&self, calibrated: &Calibrated) -> Admission {
        Admission {
            limits: self.rig.bench.admission(),
            fabric: self.rig.chip.fabric,
            controls: self.programmed(calibrated),
            rings: calibrated.results.rings.clone(),
        }
    }
}

impl Admission {
    /// Every MZI's state under `connections`, and the controls that put their rings in place.
    /// What none of them uses stays as it is, with the MZIs as in `present` or else at rest. If the
    /// limits forbid this, idle MZIs take their cooler state and idle rings go back to resonance.
    pub fn setting(
        &self,
        present: &[State],
        connections: &[Connection],
    ) -> Outcome<(Vec<State>, Controls)> {
        let resting = self.controls.resting_states();
        let idle = if present.is_empty() {
            &resting
        } else {
            present
        };
        self.admit(idle.to_vec(), self.controls.clone(), connections)
            .or_else(|_| {
                let mut controls = self.controls.clone();
                let is_used = |ring| {
                    connections
                        .iter()
                        .any(|it| ring_of(&self.controls.chip, it) == ring)
                };
                for ring in (0..controls.chip.ports()).filter(|&ring| !is_used(ring)) {
                    controls.place(ring, 0.0);
                }
                self.admit(self.coolest(resting)?, controls, connections)
            })
    }

    fn admit(
        &self,
        mut states: Vec<State>,
        mut controls: Controls,
        connections: &[Connection],
    ) -> Outcome<(Vec<State>, Controls)> {
        positions::place(&mut controls, connections);
        if let Some(Fabric { benes, .. }) = self.fabric {
            for route in connections.iter().map(|connection| connection.route(benes)) {
                for (stage, &waveguide) in route.waveguides.iter().enumerate() {
                    states[benes.switch_at(stage, waveguide)] = route.states[stage];
                }
            }
        }
        let volts = controls.volts(&states).map_err(Failure::refused)?;
        self.limits.heaters(&volts)?;
        Ok((states, controls))
    }

    fn coolest(&self, mut states: Vec<State>) -> Outcome<Vec<State>> {
        let all = |state| self.controls.powers_mw(&vec![state; states.len()]);
        let (bar_mw, cross_mw) = (all(State::Bar)?, all(State::Cross)?);
        for (mzi, state) in states.iter_mut().enumerate() {
            if cross_mw[mzi] + LEAST_SAVING_MW < bar_mw[mzi] {
                *state = State::Cross;
            }
        }
        Ok(states)
    }

    /// Refuses a drive whose tones, by the fitted RF gains, the limits or the AWG would not allow.
    pub fn drive(&self, drive: &Drive) -> Outcome {
        let Some(rings) = &self.rings else {
            return Ok(());
        };
        let tones = (0..self.controls.chip.awg_channels.len())
            .map(|group| first_tones(rings, &self.controls.chip, group, drive));
        let tones: Vec<_> = tones.collect::<Result<_, _>>().map_err(Failure::refused)?;
        Ok(self.limits.tones(Gigahertz(rings.fsr_ghz), &tones)?)
    }
}
