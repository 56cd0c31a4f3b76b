//! From what is wanted of the chip to the heater voltages and laser dial that give it.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use synfab_model::benes::State;
use synfab_model::chip::Part;
use synfab_model::units::{Volts, to_db, wrap};

use crate::datasheet::Datasheet;
use crate::error::Result;
use crate::resistances::Heaters;
use crate::thermal::{NEGLIGIBLE, Target, ThermalMap};
use crate::warming::Warming;

/// The scatter of a laser that repeats to 1 pm, which is allowed for until it has been measured.
const ASSUMED_SCATTER_GHZ: f64 = 0.07;

/// An MZI that its heater does not move.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stuck {
    pub switch: usize,
    /// The share of its light that stays on its side.
    pub bar_share: f64,
}

impl Stuck {
    /// The state that it is nearer to.
    pub fn state(&self) -> State {
        if self.bar_share > 0.5 {
            State::Bar
        } else {
            State::Cross
        }
    }

    /// Whether it leaks little enough to carry connections in that state.
    pub fn is_usable(&self) -> bool {
        to_db(self.bar_share.min(1.0 - self.bar_share)) < -15.0
    }
}

/// What is known of one ring beside its place in the thermal map.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RingScale {
    pub fsr_ghz: f64,
    pub linewidth_ghz: f64,
    /// True GHz for each of the map's: an undriven ring shows only its detuning over κ.
    pub stretch: f64,
}

/// All that the calibrations so far say about setting the chip.
#[derive(Clone, Debug)]
pub struct Controls {
    pub chip: Arc<Datasheet>,
    pub(crate) heaters: Heaters,
    pub(crate) map: ThermalMap,
    pub(crate) rings: Vec<RingScale>,
    pub(crate) warming: Warming,
    /// The standard deviation of the laser's landings.
    pub scatter_ghz: f64,
    pub stuck: Vec<Stuck>,
    /// Rings that have an RF line, but that no tone moves.
    pub dead_rings: Vec<usize>,
    /// Rings that carry traffic, which going over to the next resonance would interrupt.
    pub lit_rings: Vec<usize>,
    /// By waveguide: how far the channels are to lie above the resonances of a live ring.
    pub(crate) detunings_ghz: Vec<f64>,
    /// The spacing of the channels and of the tones.
    pub fsr_ghz: f64,
}

impl Controls {
    /// Of a chip of which nothing has been measured.
    pub(crate) fn unknown(chip: Arc<Datasheet>) -> Self {
        let (elements, heaters) = (chip.elements(), chip.heaters.len());
        let ring = RingScale {
            fsr_ghz: chip.nominal_fsr_ghz,
            linewidth_ghz: chip.nominal_fsr_ghz / 8.0,
            stretch: 1.0,
        };
        Self {
            heaters: Heaters::nominal(&chip),
            map: ThermalMap {
                centre_mw: vec![0.0; heaters],
                centre_value: vec![0.0; elements],
                slope_per_mw: vec![vec![0.0; heaters]; elements],
                held: vec![true; elements],
            },
            rings: vec![ring; chip.ports()],
            warming: Warming {
                time_s: chip
                    .by_hand
                    .warming_time_s
                    .unwrap_or(Warming::ASSUMED.time_s),
                // A lone ring's heater is measured together with the warming that it causes.
                ghz_per_w: if heaters > 1 {
                    Warming::ASSUMED.ghz_per_w
                } else {
                    0.0
                },
            },
            scatter_ghz: chip
                .by_hand
                .laser_scatter_ghz
                .unwrap_or(ASSUMED_SCATTER_GHZ),
            stuck: Vec::new(),
            dead_rings: Vec::new(),
            lit_rings: Vec::new(),
            detunings_ghz: vec![0.0; chip.ports()],
            fsr_ghz: chip.nominal_fsr_ghz,
            chip,
        }
    }

    /// Whether the channels follow the resonances of a lone ring that has no heater.
    fn grid_follows(&self) -> bool {
        self.chip.heaters.is_empty() && self.chip.rings.len() == 1
    }

    /// The laser's dial value for a channel.
    pub fn dial_ghz(&self, channel: i32) -> f64 {
        let shift_ghz = match self.chip.rings.first().filter(|_| self.grid_follows()) {
            Some(ring) => self.ring_ghz(ring.waveguide, &[]) - self.ring_target_ghz(ring.waveguide),
            None => 0.0,
        };
        self.chip.first_channel_ghz - shift_ghz + f64::from(channel) * self.fsr_ghz
    }

    /// How far the profile's first channel lies above a resonance of `ring`.
    fn ring_ghz(&self, ring: usize, powers_mw: &[f64]) -> f64 {
        self.rings[ring].stretch
            * self
                .map
                .value(self.chip.element(Part::Ring(ring)), powers_mw)
    }

    /// How far a laser at `laser_ghz`, near `channel`, should be above the nearest resonance.
    pub(crate) fn detuning_ghz(
        &self,
        ring: usize,
        channel: i32,
        laser_ghz: f64,
        volts: &[Volts],
    ) -> f64 {
        let fsr_ghz = self.rings[ring].fsr_ghz;
        let above_ghz = laser_ghz - self.chip.first_channel_ghz - f64::from(channel) * fsr_ghz;
        wrap(
            above_ghz + self.ring_ghz(ring, &self.heaters.powers_mw(volts)),
            fsr_ghz,
        )
    }

    /// The dial value of the resonance of `ring` that is nearest to `channel`.
    pub(crate) fn resonance_ghz(&self, ring: usize, channel: i32, volts: &[Volts]) -> f64 {
        let dial_ghz = self.dial_ghz(channel);
        dial_ghz - self.detuning_ghz(ring, channel, dial_ghz, volts)
    }

    /// How far a milliwatt in its own heater moves the resonances of `ring`.
    pub fn tuning_ghz_per_mw(&self, ring: usize) -> Option<f64> {
        let (element, heater) = (
            self.chip.element(Part::Ring(ring)),
            self.chip.driven_heater(Part::Ring(ring))?,
        );
        Some(-self.map.slope_per_mw[element][heater] * self.rings[ring].stretch)
    }

    /// The rings that tones move.
    pub fn live_rings(&self) -> Vec<usize> {
        let driven = self
            .chip
            .rings
            .iter()
            .filter(|ring| ring.rf_group.is_some());
        let rings = driven.map(|ring| ring.waveguide);
        rings
            .filter(|ring| !self.dead_rings.contains(ring))
            .collect()
    }

    /// Whether `ring` can be put on the grid, by its heater or by moving the grid.
    pub fn is_steered(&self, ring: usize) -> bool {
        !self.map.held[self.chip.element(Part::Ring(ring))] || self.grid_follows()
    }

    /// A live ring has its detuning in the middle of the band, and any other is parked.
    fn ring_target_ghz(&self, ring: usize) -> f64 {
        let slip_ghz = self.rings[ring].fsr_ghz - self.fsr_ghz;
        let detuning_ghz = match self.live_rings().contains(&ring) {
            true => self.detunings_ghz[ring],
            false => self.fsr_ghz / 2.0,
        };
        self.chip.middle() * slip_ghz + detuning_ghz
    }

    /// Bar, wherever a switch can be.
    pub fn resting_states(&self) -> Vec<State> {
        self.all(State::Bar)
    }

    pub(crate) fn all(&self, state: State) -> Vec<State> {
        let mut states = vec![state; self.chip.mzis().end];
        for stuck in &self.stuck {
            states[stuck.switch] = stuck.state();
        }
        states
    }

    /// Whether the light from `input` meets a stuck MZI.
    pub(crate) fn meets_stuck(&self, input: usize, states: &[State]) -> bool {
        let mzis = self
            .chip
            .route(input, states)
            .map(|route| self.chip.mzis_on(&route));
        mzis.is_some_and(|mzis| self.stuck.iter().any(|stuck| mzis.contains(&stuck.switch)))
    }

    /// States under which light passes `ring`, between the given ports if possible.
    pub(crate) fn states_through(
        &self,
        ring: usize,
        input: Option<usize>,
        output: Option<usize>,
    ) -> Vec<State> {
        let Some(fabric) = self.chip.fabric else {
            return Vec::new();
        };
        let ports = fabric.benes.ports();
        let mut ends: Vec<_> = (0..ports * ports).map(|k| (k / ports, k % ports)).collect();
        ends.sort_by_key(|&(i, o)| u8::from(Some(i) != input) + u8::from(Some(o) != output));
        let routes = ends
            .into_iter()
            .flat_map(|(i, o)| fabric.benes.routes(i, o));
        let through = routes.filter(|route| route.waveguides[fabric.ring_stage] == ring);
        let mut candidates = through.map(|route| {
            let mut states = self.resting_states();
            for (mzi, state) in self.chip.mzis_on(&route).into_iter().zip(route.states) {
                states[mzi] = state;
            }
            states
        });
        candidates
            .find(|states| self.stuck.iter().all(|s| states[s.switch] == s.state()))
            .unwrap_or_else(|| self.resting_states())
    }

    /// The phase that stands for `state`. It is the same whatever the other switches do, so that
    /// a switch in use does not pass through its other state; and it is the lowest that leaves
    /// room to give way to the neighbours' heat, unless the next has less room still.
    fn phase_for(&self, mzi: usize, state: State, most_mw: f64) -> f64 {
        let (slopes, centre) = (&self.map.slope_per_mw[mzi], self.map.centre_value[mzi]);
        let own = slopes[mzi];
        let of_others = slopes
            .iter()
            .zip(&self.map.centre_mw)
            .map(|(slope, mw)| (slope * mw).powi(2));
        let room = 2.0
            * (of_others.sum::<f64>() - (own * self.map.centre_mw[mzi]).powi(2))
                .max(0.0)
                .sqrt();
        let cold = centre - own * self.map.centre_mw[mzi];
        let wanted = if state == State::Bar { PI } else { 0.0 };
        let above_cold = room + (wanted - cold - room).rem_euclid(TAU);
        let lower_is_roomier = above_cold - TAU > own * most_mw - above_cold;
        cold + above_cold - if lower_is_roomier { TAU } else { 0.0 }
    }

    /// Of the steered rings, and with `states` also of the MZIs.
    pub(crate) fn targets(&self, states: &[State], most_mw: &[f64]) -> Vec<Target> {
        let target = |element: usize| {
            let part = self.chip.part(element);
            let heater = self
                .chip
                .driven_heater(part)
                .filter(|_| !self.map.held[element])?;
            let (value, period) = match part {
                Part::Mzi(mzi) => (self.phase_for(mzi, *states.get(mzi)?, most_mw[heater]), TAU),
                Part::Ring(ring) => {
                    let RingScale {
                        fsr_ghz, stretch, ..
                    } = self.rings[ring];
                    (self.ring_target_ghz(ring) / stretch, fsr_ghz / stretch)
                }
            };
            Some(Target {
                element,
                heater,
                value,
                period,
                most_mw: most_mw[heater],
            })
        };
        (0..self.chip.elements()).filter_map(target).collect()
    }

    pub fn powers_mw(&self, states: &[State]) -> Result<Vec<f64>> {
        let mut targets = self.targets(states, &self.heaters.range_mw(&self.chip));
        let mut powers_mw = self.map.centre_mw.clone();
        self.map.approach(targets.clone(), &mut powers_mw)?;
        if self.heaters.return_ohm > 0.0 {
            let most_mw = self.heaters.most_mw(&self.chip, &powers_mw);
            targets
                .iter_mut()
                .for_each(|it| it.most_mw = most_mw[it.heater]);
            self.map.approach(targets, &mut powers_mw)?;
        }
        Ok(powers_mw)
    }

    pub fn volts(&self, states: &[State]) -> Result<Vec<Volts>> {
        Ok(self.heaters.volts(&self.chip, &self.powers_mw(states)?))
    }

    /// A remark on each part that its heater's range keeps from its place under `states`.
    pub fn out_of_range(&self, states: &[State]) -> Result<Vec<String>> {
        let (powers_mw, range_mw) = (self.powers_mw(states)?, self.heaters.range_mw(&self.chip));
        let remark = |target: Target| {
            let miss = wrap(
                self.map.value(target.element, &powers_mw) - target.value,
                target.period,
            );
            let part = self.chip.part(target.element);
            let unit = if matches!(part, Part::Mzi(_)) {
                "rad"
            } else {
                "GHz"
            };
            (miss.abs() > NEGLIGIBLE * target.period).then(|| {
                format!(
                    "{} stays {:.2} {unit} from its place, with its heater at the end of its range \
                     ({:.1} mW); a higher limit, if the chip allows, would reach it",
                    self.chip.name(part),
                    miss.abs(),
                    powers_mw[target.heater]
                )
            })
        };
        Ok(self
            .targets(states, &range_mw)
            .into_iter()
            .filter_map(remark)
            .collect())
    }

    /// Takes in that the resonances of `ring` lie `offset_ghz` above where they were expected.
    pub(crate) fn shift(&mut self, ring: usize, offset_ghz: f64) {
        let element = self.chip.element(Part::Ring(ring));
        self.map.centre_value[element] -= offset_ghz / self.rings[ring].stretch;
    }

    /// Goes over to another resonance of `ring`, if under `states` its heater nears the end of its
    /// range, or the grid that follows it has wandered far.
    pub(crate) fn choose_resonance(&mut self, ring: usize, states: &[State]) -> Result {
        let element = self.chip.element(Part::Ring(ring));
        if self.grid_follows() && self.map.centre_value[element].abs() > 0.75 * self.fsr_ghz {
            self.map.centre_value[element] = wrap(self.map.centre_value[element], self.fsr_ghz);
        }
        let mut powers_mw = self.powers_mw(states)?;
        let targets = self.targets(&[], &self.heaters.most_mw(&self.chip, &powers_mw));
        let Some(&target) = targets.iter().find(|target| target.element == element) else {
            return Ok(());
        };
        self.map.meet(&[target], &mut powers_mw)?;
        let period_mw = target.period / self.map.slope_per_mw[element][target.heater];
        let off_middle = (powers_mw[target.heater] - target.most_mw / 2.0) / period_mw;
        let half_range = (target.most_mw / 2.0 / period_mw).abs();
        let margin = if self.lit_rings.contains(&ring) {
            0.92
        } else {
            0.8
        };
        // The other resonance must be clearly nearer to the middle, or the two would take turns.
        let least = if off_middle.abs() > half_range {
            0.5 + NEGLIGIBLE
        } else {
            0.53
        };
        if off_middle.abs() > least.max(margin * half_range) {
            self.map.centre_value[element] += off_middle.round() * target.period;
        }
        Ok(())
    }

    /// Each ring's value in the map, with the heaters at its centre.
    pub(crate) fn ring_values(&self) -> Vec<f64> {
        self.map.centre_value[self.chip.mzis().end..].to_vec()
    }

    /// Of the live rings.
    pub(crate) fn least_linewidth_ghz(&self) -> f64 {
        let each = self
            .live_rings()
            .into_iter()
            .map(|ring| self.rings[ring].linewidth_ghz);
        each.reduce(f64::min).unwrap_or(self.fsr_ghz / 8.0)
    }
}
