//! From what is wanted of the chip to the heater voltages and laser dial that give it.

use std::f64::consts::{PI, TAU};

use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};
use synfab_model::benes::State;
use synfab_model::units::{Volts, wrap};

use crate::chip::Chip;
use crate::error::{Result, reject};
use crate::fabric::{BENES, RING_STAGE, Stuck};
use crate::heaters::Heaters;

/// How the heaters move the chip. Its elements are the MZIs, then the rings, and element `k` has
/// heater `k`. An MZI's value is its phase in rad, 0 for cross and π for bar. A ring's is how far
/// the first channel lies above its resonance, in GHz.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ThermalMap {
    pub centre_mw: Vec<f64>,
    /// Each element's value with the heaters at `centre_mw`.
    pub centre_value: Vec<f64>,
    /// `[element][heater]`.
    pub slope_per_mw: Vec<Vec<f64>>,
    /// The element is not steered, and its heater stays at `centre_mw`.
    pub held: Vec<bool>,
}

impl ThermalMap {
    /// A chip of which nothing is known: cold MZIs, and the rings' heaters at `ring_mw`.
    pub(crate) fn unknown(chip: &Chip, ring_mw: f64) -> Self {
        let elements = chip.switches() + chip.rings();
        let centre = |heater| {
            if heater < chip.switches() {
                0.0
            } else {
                ring_mw
            }
        };
        Self {
            centre_mw: (0..chip.heaters).map(centre).collect(),
            centre_value: vec![0.0; elements],
            slope_per_mw: vec![vec![0.0; chip.heaters]; elements],
            held: vec![true; elements],
        }
    }

    pub(crate) fn value(&self, element: usize, powers_mw: &[f64]) -> f64 {
        let away = powers_mw.iter().zip(&self.centre_mw).map(|(p, c)| p - c);
        let moved: f64 = away
            .zip(&self.slope_per_mw[element])
            .map(|(a, s)| a * s)
            .sum();
        self.centre_value[element] + moved
    }

    /// The phase that stands for `state`. It is the same whatever the other switches do, so that
    /// a switch in use never passes through its other state; and it is the lowest that leaves
    /// room to give way to the neighbours' heat.
    fn phase_for(&self, switch: usize, state: State) -> f64 {
        let slopes = &self.slope_per_mw[switch];
        let own = slopes[switch];
        let others = slopes.iter().map(|slope| slope.abs()).sum::<f64>() - own;
        let cold = self.centre_value[switch] - own * self.centre_mw[switch];
        let least = cold + 1.25 * PI * others / own;
        let wanted = if state == State::Bar { PI } else { 0.0 };
        least + (wanted - least).rem_euclid(TAU)
    }

    /// The powers at which every steered element has its value in `wanted`.
    pub(crate) fn powers_for(&self, wanted: impl Fn(usize) -> f64) -> Result<Vec<f64>> {
        let steered: Vec<_> = (0..self.held.len()).filter(|&k| !self.held[k]).collect();
        let mut powers = self.centre_mw.clone();
        if steered.is_empty() {
            return Ok(powers);
        }
        let count = steered.len();
        let slopes = DMatrix::from_fn(count, count, |a, b| {
            self.slope_per_mw[steered[a]][steered[b]]
        });
        let gaps = DVector::from_fn(count, |a, _| {
            wanted(steered[a]) - self.centre_value[steered[a]]
        });
        let Some(changes) = slopes.lu().solve(&gaps) else {
            reject!("the heaters do not act independently; run `synfab calibrate --all`");
        };
        for (&heater, change) in steered.iter().zip(&changes) {
            powers[heater] += change;
        }
        Ok(powers)
    }
}

/// All that the calibrations so far say about setting the chip.
#[derive(Clone, Debug)]
pub struct Controls {
    pub(crate) chip: Chip,
    pub(crate) heaters: Heaters,
    pub(crate) map: ThermalMap,
    pub stuck: Vec<Stuck>,
    /// Rings that no tone moves.
    pub dead_rings: Vec<usize>,
    /// Rings that carry traffic, which going over to the next resonance would interrupt.
    pub lit_rings: Vec<usize>,
    pub fsr_ghz: f64,
}

impl Controls {
    /// The laser's dial value for a channel. The grid follows a lone ring that has no heater.
    pub fn dial_ghz(&self, channel: i32) -> f64 {
        let follows = self.chip.heaters == 0;
        let shift = if follows {
            self.map.centre_value[0]
        } else {
            0.0
        };
        self.chip.first_channel_ghz - shift + f64::from(channel) * self.fsr_ghz
    }

    pub fn live_rings(&self) -> Vec<usize> {
        let rings = 0..self.chip.rings();
        rings
            .filter(|ring| !self.dead_rings.contains(ring))
            .collect()
    }

    /// Bar, wherever a switch can be.
    pub fn resting_states(&self) -> Vec<State> {
        self.all(State::Bar)
    }

    pub(crate) fn all(&self, state: State) -> Vec<State> {
        let mut states = vec![state; self.chip.switches()];
        for stuck in &self.stuck {
            states[stuck.switch] = stuck.state();
        }
        states
    }

    /// States under which light passes `ring`, between the given ports if possible.
    pub(crate) fn states_through(
        &self,
        ring: usize,
        input: Option<usize>,
        output: Option<usize>,
    ) -> Vec<State> {
        let ports = BENES.ports();
        let mut ends: Vec<_> = (0..ports * ports).map(|k| (k / ports, k % ports)).collect();
        ends.sort_by_key(|&(i, o)| u8::from(Some(i) != input) + u8::from(Some(o) != output));
        let routes = ends.into_iter().flat_map(|(i, o)| BENES.routes(i, o));
        let mut candidates = routes
            .filter(|route| route.waveguides[RING_STAGE] == ring)
            .map(|route| {
                let mut states = self.resting_states();
                for (stage, &waveguide) in route.waveguides.iter().enumerate() {
                    states[BENES.switch_at(stage, waveguide)] = route.states[stage];
                }
                states
            });
        candidates
            .find(|states| self.stuck.iter().all(|s| states[s.switch] == s.state()))
            .unwrap_or_else(|| self.resting_states())
    }

    pub fn powers_mw(&self, states: &[State]) -> Result<Vec<f64>> {
        self.map.powers_for(|element| match states.get(element) {
            Some(&state) => self.map.phase_for(element, state),
            None => 0.0,
        })
    }

    pub fn volts(&self, states: &[State]) -> Result<Vec<Volts>> {
        let powers = self.powers_mw(states)?;
        for (heater, &power) in powers.iter().enumerate() {
            let most = self.heaters.most_mw(heater);
            // A hair below zero is the fit's noise, not a lack of range.
            if !(-0.05..=most).contains(&power) {
                reject!(
                    "{} needs {power:.1} mW, and its range is 0 to {most:.1} mW; \
                     raise `limits.heater_mw` if the chip allows",
                    self.chip.heater_name(heater)
                );
            }
        }
        Ok(self.heaters.volts(&powers))
    }

    /// Takes in that `ring` was found `detuning_ghz` under its channel. A ring whose heater nears
    /// the end of its range goes over to its next resonance.
    pub(crate) fn correct(&mut self, ring: usize, detuning_ghz: f64) {
        let element = self.chip.switches() + ring;
        let map = &mut self.map;
        map.centre_value[element] += detuning_ghz;
        if map.held[element] {
            if map.centre_value[element].abs() > 0.75 * self.fsr_ghz {
                map.centre_value[element] = wrap(map.centre_value[element], self.fsr_ghz);
            }
            return;
        }
        let (slope, most) = (
            map.slope_per_mw[element][element],
            self.heaters.most_mw(element),
        );
        let needed = map.centre_mw[element] - map.centre_value[element] / slope;
        let edge = if self.lit_rings.contains(&ring) {
            0.04
        } else {
            0.1
        };
        if !(edge * most..=(1.0 - edge) * most).contains(&needed) {
            let orders = ((needed - most / 2.0) * slope / self.fsr_ghz).round();
            map.centre_value[element] += orders * self.fsr_ghz;
        }
    }

    /// Each ring's detuning with the heaters at the map's centre.
    pub(crate) fn ring_values(&self) -> Vec<f64> {
        self.map.centre_value[self.chip.switches()..].to_vec()
    }
}
