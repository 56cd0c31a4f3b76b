//! What a chip is made of, as its owner knows it from the design.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::benes::Benes;

/// A Benes network, and where its ring plane lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fabric {
    pub benes: Benes,
    /// The rings sit on the waveguides that leave this stage.
    pub ring_stage: usize,
}

/// A part that a heater can tune.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Part {
    /// Counted stage by stage, as in [`Benes::switch_at`].
    Mzi(usize),
    /// Named after its waveguide, so a missing ring leaves a gap in the numbers.
    Ring(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Heater {
    pub part: Part,
    pub limit_mw: f64,
    /// Under a set voltage, powers are held to the limits at this resistance.
    pub least_ohm: f64,
    /// False for a broken heater, which stays at zero.
    pub driven: bool,
    /// `None` if its driver sets the voltage.
    pub by_current: Option<ByCurrent>,
}

/// Of a heater whose driver sets the current. Its power then rises with its resistance.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ByCurrent {
    /// When hot. Powers are held to the limits at this resistance.
    pub most_ohm: f64,
    /// The driver may give this much more than it is set to.
    pub error_ma: f64,
}

/// A heater's *level* is the voltage that its setting gives at the resistance at which the limits
/// are reckoned. So one scale serves for both kinds of drive.
impl Heater {
    pub fn rated_ohm(&self) -> f64 {
        self.by_current.map_or(self.least_ohm, |it| it.most_ohm)
    }

    /// The level by which the driver may miss.
    pub fn error_v(&self) -> f64 {
        self.by_current
            .map_or(0.0, |it| it.error_ma * it.most_ohm / 1e3)
    }

    /// The power that counts against the limits, which is never less than the true one.
    pub fn counted_mw(&self, level_v: f64) -> f64 {
        let volts = level_v + f64::from(level_v > 0.0) * self.error_v();
        1e3 * volts * volts / self.rated_ohm()
    }

    /// The level that counts as this power.
    pub fn level_v(&self, counted_mw: f64) -> f64 {
        ((counted_mw.max(0.0) * self.rated_ohm() / 1e3).sqrt() - self.error_v()).max(0.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RingSite {
    /// Without a fabric, this is also the ring's input and output port.
    pub waveguide: usize,
    /// The RF line that drives it, as an index into the profile's groups.
    pub rf_group: Option<usize>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Chip {
    pub fabric: Option<Fabric>,
    /// In the order of their waveguides.
    pub rings: Vec<RingSite>,
    /// Every MZI's, and then those of the rings that have one. Lists of voltages and powers are in
    /// this order.
    pub heaters: Vec<Heater>,
}

impl Chip {
    /// The number of inputs, which is also that of outputs and of waveguides in the ring plane.
    pub fn ports(&self) -> usize {
        match self.fabric {
            Some(fabric) => fabric.benes.ports(),
            None => self.rings.last().map_or(1, |ring| ring.waveguide + 1),
        }
    }

    pub fn mzis(&self) -> Range<usize> {
        0..self.fabric.map_or(0, |fabric| fabric.benes.switches())
    }

    pub fn ring(&self, waveguide: usize) -> Option<&RingSite> {
        self.rings.iter().find(|ring| ring.waveguide == waveguide)
    }

    /// The waveguides that have a ring.
    pub fn ring_waveguides(&self) -> Vec<usize> {
        self.rings.iter().map(|ring| ring.waveguide).collect()
    }

    pub fn rf_group(&self, waveguide: usize) -> Option<usize> {
        self.ring(waveguide)?.rf_group
    }

    /// The place in [`Self::heaters`] of the heater on `part`.
    pub fn heater_of(&self, part: Part) -> Option<usize> {
        self.heaters.iter().position(|heater| heater.part == part)
    }

    /// A part as a person would look for it.
    pub fn name(&self, part: Part) -> String {
        match part {
            Part::Ring(waveguide) => format!("ring {}", waveguide + 1),
            Part::Mzi(mzi) => {
                let in_a_stage = (self.ports() / 2).max(1);
                let (stage, place) = (mzi / in_a_stage + 1, mzi % in_a_stage + 1);
                format!("MZI {} (stage {stage}, switch {place})", mzi + 1)
            }
        }
    }

    pub fn heater_name(&self, heater: usize) -> String {
        format!("the heater of {}", self.name(self.heaters[heater].part))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_keep_their_numbers_when_rings_are_missing() {
        let heater = |part| Heater {
            part,
            limit_mw: 90.0,
            least_ohm: 450.0,
            driven: true,
            by_current: None,
        };
        let site = |waveguide| RingSite {
            waveguide,
            rf_group: None,
        };
        let parts = (0..6).map(Part::Mzi).chain([Part::Ring(3)]);
        let chip = Chip {
            fabric: Benes::new(4).map(|benes| Fabric {
                benes,
                ring_stage: 0,
            }),
            rings: vec![site(1), site(3)],
            heaters: parts.map(heater).collect(),
        };
        assert_eq!(chip.heater_of(Part::Ring(1)), None);
        assert_eq!(chip.heater_name(6), "the heater of ring 4");
        assert_eq!(chip.name(Part::Mzi(3)), "MZI 4 (stage 2, switch 2)");
    }
}
