//! The Benes network of MZIs on both sides of the ring plane.

use std::f64::consts::PI;
use std::ops::Range;

use num_complex::Complex64;

use super::{MZIS, PORTS, STAGES};

/// The ring plane lies on the waveguides that leave the last of these stages.
pub const BEFORE_RINGS: Range<usize> = 0..2;
pub const AFTER_RINGS: Range<usize> = 2..STAGES;

/// Where the waveguide that leaves each stage at each position arrives.
const WIRING: [[usize; PORTS]; STAGES] = [
    [0, 4, 1, 5, 2, 6, 3, 7],
    [0, 2, 1, 3, 4, 6, 5, 7],
    [0, 2, 1, 3, 4, 6, 5, 7],
    [0, 2, 4, 6, 1, 3, 5, 7],
    [0, 1, 2, 3, 4, 5, 6, 7],
];

pub type Fields = [Complex64; PORTS];

/// Crossed at a phase of 0, and barred at π.
#[derive(Clone, Copy)]
pub struct Mzi {
    pub cold_phase_rad: f64,
    pub pi_power_mw: f64,
    /// The share of power that crosses in each coupler.
    pub splits: [f64; 2],
}

impl Mzi {
    pub fn phase_rad(self, heat_mw: f64) -> f64 {
        self.cold_phase_rad + PI * heat_mw / self.pi_power_mw
    }

    pub fn ideal_phase_rad(crossed: bool) -> f64 {
        if crossed { 0.0 } else { PI }
    }

    fn matrix(self, phase_rad: f64) -> [[Complex64; 2]; 2] {
        let [(t1, k1), (t2, k2)] = self.splits.map(|s| ((1.0 - s).sqrt(), s.sqrt()));
        let (arm, i) = (Complex64::cis(phase_rad), Complex64::I);
        [
            [arm * t1 * t2 - k1 * k2, i * (arm * k1 * t2 + t1 * k2)],
            [i * (arm * t1 * k2 + k1 * t2), t1 * t2 - arm * k1 * k2],
        ]
    }
}

pub struct Fabric {
    pub mzis: [Mzi; MZIS],
    /// The field that survives each waveguide, by the stage and position that it leaves.
    pub waveguides: [Fields; STAGES],
}

/// The fabric with every MZI at a given phase.
pub struct Setting<'a> {
    fabric: &'a Fabric,
    matrices: [[[Complex64; 2]; 2]; MZIS],
}

impl Fabric {
    pub fn set(&self, phase_rad: impl Fn(usize) -> f64) -> Setting<'_> {
        Setting {
            fabric: self,
            matrices: std::array::from_fn(|mzi| self.mzis[mzi].matrix(phase_rad(mzi))),
        }
    }
}

impl Setting<'_> {
    /// Carries fields from the waveguides that leave the stage before `stages` (or the inputs) to
    /// those that leave the last of them.
    pub fn carry(&self, mut fields: Fields, stages: Range<usize>) -> Fields {
        for stage in stages {
            let mut arriving = fields;
            if stage > 0 {
                for (&field, &position) in fields.iter().zip(&WIRING[stage - 1]) {
                    arriving[position] = field;
                }
            }
            fields = std::array::from_fn(|position| {
                let row = self.matrices[(stage * PORTS + position) / 2][position % 2];
                let mixed = row[0] * arriving[position & !1] + row[1] * arriving[position | 1];
                mixed * self.fabric.waveguides[stage][position]
            });
        }
        fields
    }
}

/// The output that perfect switches in these states would send `input` to.
pub fn destination(input: usize, crossed: &[bool]) -> usize {
    (0..STAGES).fold(input, |position, stage| {
        let crosses = crossed[(stage * PORTS + position) / 2];
        WIRING[stage][position ^ usize::from(crosses)]
    })
}
