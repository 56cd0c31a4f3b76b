//! Rings off resonance: parked between two channels, or at a detuning whose matrix was measured.

use synfab_model::chip::Part;
use synfab_model::ring::{Drive, Ring, Transfer};
use synfab_model::units::wrap;

use crate::controls::Controls;
use crate::rig::Rig;
use crate::state::ChipState;
use crate::thermal::NEGLIGIBLE;

impl Controls {
    /// The detuning of a parked ring, whichever side its heater has taken it to.
    pub fn parked_ghz(&self) -> f64 {
        self.fsr_ghz / 2.0
    }

    /// These controls with each ring where `rig` last put it.
    pub fn as_programmed(&self, rig: &Rig) -> Self {
        let detunings_ghz = (0..self.chip.ports()).map(|ring| rig.detuning_ghz(ring));
        Self {
            detunings_ghz: detunings_ghz.collect(),
            ..self.clone()
        }
    }

    /// How far the channels are to lie above the resonances of `ring`.
    pub fn position_ghz(&self, ring: usize) -> f64 {
        match self.detunings_ghz[ring] {
            ghz if self.is_same_position(ghz, self.parked_ghz()) => self.parked_ghz(),
            ghz => ghz,
        }
    }

    fn is_same_position(&self, a_ghz: f64, b_ghz: f64) -> bool {
        wrap(a_ghz - b_ghz, self.fsr_ghz).abs() < 1e-6
    }

    /// A ring is parked on the side where its heater has more room. It then keeps that side, since
    /// the way to the other leads through the resonance.
    pub fn place(&mut self, ring: usize, detuning_ghz: f64) {
        if self.is_same_position(self.detunings_ghz[ring], detuning_ghz) {
            return;
        }
        self.detunings_ghz[ring] = detuning_ghz;
        if self.is_same_position(detuning_ghz, self.parked_ghz()) {
            let room = self.room(ring);
            self.detunings_ghz[ring] = -detuning_ghz;
            if self.room(ring) < room {
                self.detunings_ghz[ring] = detuning_ghz;
            }
        }
    }

    /// Whether the heater of `ring` can hold it at this detuning.
    pub fn can_place(&self, ring: usize, detuning_ghz: f64) -> bool {
        let mut trial = self.clone();
        trial.place(ring, detuning_ghz);
        let is_there = self.is_same_position(self.detunings_ghz[ring], detuning_ghz);
        let reaches = |room: f64| room > -NEGLIGIBLE || self.range_fsrs(ring) > Some(1.0);
        self.live_rings().contains(&ring) && (is_there || trial.room(ring).is_some_and(reaches))
    }

    /// How far the heater of `ring` can move it.
    fn range_fsrs(&self, ring: usize) -> Option<f64> {
        let heater = self.chip.driven_heater(Part::Ring(ring))?;
        let range_ghz = self.heaters.range_mw(&self.chip)[heater] * self.tuning_ghz_per_mw(ring)?;
        Some(range_ghz.abs() / self.fsr_ghz)
    }

    /// How far `ring` could go from its place before its heater's range ends, in FSRs, with the
    /// other heaters at the map's centre. `None` if no heater steers it.
    fn room(&self, ring: usize) -> Option<f64> {
        let element = self.chip.element(Part::Ring(ring));
        let targets = self.targets(&[], &self.heaters.range_mw(&self.chip));
        let target = targets.into_iter().find(|it| it.element == element)?;
        let mut powers_mw = self.map.centre_mw.clone();
        self.map.meet(&[target], &mut powers_mw).ok()?;
        let period_mw = target.period / self.map.slope_per_mw[element][target.heater];
        let power_mw = powers_mw[target.heater];
        Some(power_mw.min(target.most_mw - power_mw) / period_mw.abs())
    }
}

impl ChipState {
    /// What `ring` delivers when it is parked. The round-trip model gives it from the fitted ring
    /// and drive, since that far from resonance the neighbouring mode counts as much as the nearest.
    pub fn parked_transfer(&self, ring: usize) -> Option<Transfer> {
        let found = self.rings.as_ref()?.rings[ring].as_ref()?;
        let drive = self.driven(ring).map_or(Drive::OFF, |model| model.drive);
        let model = Ring {
            fsr_ghz: Some(found.fsr_ghz),
            loss_db: self.chip().ring_loss_db,
            ..found.fit.parameters.ring
        };
        Some(model.transfer(&drive, self.controls.parked_ghz(), self.chip().channels))
    }
}

impl Rig {
    /// How far above a channel the laser is between two resonances of the ring that `input` meets.
    pub(crate) fn clear_ghz(&self, controls: &Controls, input: usize) -> f64 {
        let is_programmed = self.states().len() == self.chip.mzis().end;
        let ring = is_programmed.then(|| self.chip.path(input, self.states()).0);
        let detuning_ghz = ring.map_or(0.0, |ring| self.detuning_ghz(ring));
        match controls.is_same_position(detuning_ghz, controls.parked_ghz()) {
            true => 0.0,
            false => controls.parked_ghz() - detuning_ghz,
        }
    }
}
