//! What the profile says of the chip and its bench, before anything is measured.

use std::ops::{Deref, RangeInclusive};

use synfab_drivers::Tones;
use synfab_model::benes::{Route, State};
use synfab_model::chip::{Chip, Part};
use synfab_model::ring::peak;
use synfab_model::units::Volts;

use crate::parameters::{ByHand, Parameters};

#[derive(Clone, Debug, PartialEq)]
pub struct Datasheet {
    pub chip: Chip,
    pub first_channel_ghz: f64,
    pub nominal_fsr_ghz: f64,
    pub channels: usize,
    /// Where each ring's matrix is measured besides on resonance.
    pub detunings_ghz: Vec<f64>,
    pub ring_loss_db: f64,
    pub tap_db: f64,
    /// Of each RF group, as labelled on the AWG.
    pub awg_channels: Vec<usize>,
    pub test_tone_v: f64,
    pub rf_peak_v: f64,
    /// The tones come from separate generators, so the phases between them are found by light, and
    /// are lost with every change of frequency.
    pub free_phases: bool,
    pub heaters_total_mw: f64,
    pub parameters: Parameters,
    pub by_hand: ByHand,
}

impl Deref for Datasheet {
    type Target = Chip;

    fn deref(&self) -> &Chip {
        &self.chip
    }
}

impl Datasheet {
    /// The waveguides of the rings in this RF group.
    pub fn group(&self, group: usize) -> Vec<usize> {
        let members = self
            .rings
            .iter()
            .filter(|ring| ring.rf_group == Some(group));
        members.map(|ring| ring.waveguide).collect()
    }

    /// The channel on which a ring is held exactly; it lies between two if their number is even.
    pub fn middle(&self) -> f64 {
        (self.channels as f64 - 1.0) / 2.0
    }

    /// The channels that a matrix covers: the band, and four more on each side.
    pub fn swept_channels(&self) -> RangeInclusive<i32> {
        -4..=self.channels as i32 + 3
    }

    /// The MZIs, and then the waveguides of the ring plane, are the elements of the thermal map.
    pub fn element(&self, part: Part) -> usize {
        match part {
            Part::Mzi(mzi) => mzi,
            Part::Ring(ring) => self.mzis().end + ring,
        }
    }

    pub fn part(&self, element: usize) -> Part {
        (element.checked_sub(self.mzis().end)).map_or(Part::Mzi(element), Part::Ring)
    }

    pub fn elements(&self) -> usize {
        self.mzis().end + self.ports()
    }

    /// The heater of `part`, unless it has none that is driven.
    pub fn driven_heater(&self, part: Part) -> Option<usize> {
        self.heater_of(part)
            .filter(|&heater| self.heaters[heater].driven)
    }

    /// A little under the heater's limit, which the bench rounds down.
    pub fn most_volts(&self, heater: usize) -> f64 {
        let heater = &self.heaters[heater];
        (heater.level_v(heater.limit_mw) - 0.002).max(0.0)
    }

    /// Each heater's power as the limits count it, which is never less than the true one.
    pub fn counted_mw(&self, volts: &[Volts]) -> impl Iterator<Item = f64> {
        let both = self.heaters.iter().zip(volts);
        both.map(|(heater, volts)| heater.counted_mw(volts.0))
    }

    /// What counts against `rf_peak_v`.
    pub fn peak_v(&self, tones: &Tones) -> f64 {
        let volts = tones.volts.map(|volts| volts.0);
        match self.free_phases {
            true => volts.iter().sum(),
            false => peak(volts, tones.phase_rad),
        }
    }

    /// The way from `input` under these states, if there is a fabric.
    pub fn route(&self, input: usize, states: &[State]) -> Option<Route> {
        Some(self.fabric?.benes.route_under(input, states))
    }

    /// The waveguide of the ring plane that `input` lights under these states, and its output.
    pub fn path(&self, input: usize, states: &[State]) -> (usize, usize) {
        match self.fabric.zip(self.route(input, states)) {
            Some((fabric, route)) => (route.waveguides[fabric.ring_stage], route.output()),
            None => (input, input),
        }
    }

    /// The MZIs that `route` passes.
    pub fn mzis_on(&self, route: &Route) -> Vec<usize> {
        let stages = route.waveguides.iter().enumerate();
        stages
            .map(|(stage, waveguide)| (stage * self.ports() + waveguide) / 2)
            .collect()
    }
}
