//! The Benes network of MZIs on both sides of the ring plane.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use num_complex::Complex64;

pub const MOST_PORTS: usize = 16;

/// One for each waveguide, and zero beyond the chip's last.
pub type Fields = [Complex64; MOST_PORTS];

/// Crossed when its upper arm leads the lower by 0, and barred at π.
#[derive(Clone, Copy)]
pub struct Mzi {
    pub cold_phase_rad: f64,
    pub pi_power_mw: f64,
    /// The share of power that crosses in each coupler.
    pub splits: [f64; 2],
    pub heats_lower_arm: bool,
}

/// The phases of an MZI's two arms.
#[derive(Clone, Copy)]
pub struct Arms {
    /// The upper arm's over the lower's, which alone switches.
    pub lead_rad: f64,
    pub lower_rad: f64,
}

impl Arms {
    pub fn leading_by(lead_rad: f64) -> Self {
        Self {
            lead_rad,
            lower_rad: 0.0,
        }
    }
}

impl Mzi {
    /// With `heat_mw` in the heater's arm, and `shared_mw` in both.
    pub fn arms(self, heat_mw: f64, shared_mw: f64) -> Arms {
        let [heat_rad, shared_rad] = [heat_mw, shared_mw].map(|mw| PI * mw / self.pi_power_mw);
        match self.heats_lower_arm {
            true => Arms {
                lead_rad: self.cold_phase_rad - heat_rad,
                lower_rad: shared_rad + heat_rad,
            },
            false => Arms {
                lead_rad: self.cold_phase_rad + heat_rad,
                lower_rad: shared_rad,
            },
        }
    }

    pub fn ideal_phase_rad(crossed: bool) -> f64 {
        if crossed { 0.0 } else { PI }
    }

    fn matrix(self, arms: Arms) -> [[Complex64; 2]; 2] {
        let [(t1, k1), (t2, k2)] = self.splits.map(|s| ((1.0 - s).sqrt(), s.sqrt()));
        let (arm, i) = (Complex64::cis(arms.lead_rad), Complex64::I);
        let both = Complex64::cis(arms.lower_rad);
        [
            [arm * t1 * t2 - k1 * k2, i * (arm * k1 * t2 + t1 * k2)],
            [i * (arm * t1 * k2 + k1 * t2), t1 * t2 - arm * k1 * k2],
        ]
        .map(|row| row.map(|entry| entry * both))
    }
}

#[derive(Clone, Copy)]
pub struct Waveguide {
    /// The field that survives it, in the middle of the channels.
    pub field: Complex64,
    pub delay_ns: f64,
}

/// Without stages, each input runs straight to its output.
pub struct Fabric {
    pub ports: usize,
    pub mzis: Vec<Mzi>,
    /// By the stage and position that they leave.
    pub waveguides: Vec<Vec<Waveguide>>,
}

/// The fabric with every MZI at given phases.
pub struct Setting<'a> {
    fabric: &'a Fabric,
    matrices: Vec<[[Complex64; 2]; 2]>,
}

impl Fabric {
    pub fn stages(&self) -> usize {
        self.waveguides.len()
    }

    pub fn set(&self, arms: impl Fn(usize) -> Arms) -> Setting<'_> {
        let mzis = self.mzis.iter().enumerate();
        Setting {
            fabric: self,
            matrices: mzis.map(|(k, mzi)| mzi.matrix(arms(k))).collect(),
        }
    }

    /// Where the waveguide that leaves `stage` at `position` arrives. Before the middle, the low
    /// bits of the position turn right by one; after it they turn back.
    fn arrival(&self, stage: usize, position: usize) -> usize {
        let last = self.stages() - 1;
        if stage == last {
            return position;
        }
        let bits = self.ports.ilog2() as usize - stage.min(last - 1 - stage);
        let (mask, by) = ((1 << bits) - 1, if stage < last / 2 { 1 } else { bits - 1 });
        let low = position & mask;
        (position & !mask) | (((low >> by) | (low << (bits - by))) & mask)
    }

    /// The output that perfect switches in these states would send `input` to.
    pub fn destination(&self, input: usize, crossed: &[bool]) -> usize {
        (0..self.stages()).fold(input, |position, stage| {
            let crosses = crossed[(stage * self.ports + position) / 2];
            self.arrival(stage, position ^ usize::from(crosses))
        })
    }
}

impl Setting<'_> {
    /// Carries light that is `offset_ghz` above the middle of the channels from the waveguides that
    /// leave the stage before `stages` (or the inputs) to those that leave the last of them.
    pub fn carry(&self, mut fields: Fields, stages: Range<usize>, offset_ghz: f64) -> Fields {
        let (fabric, ports) = (self.fabric, self.fabric.ports);
        for stage in stages {
            let mut arriving = fields;
            if stage > 0 {
                for (position, &field) in fields[..ports].iter().enumerate() {
                    arriving[fabric.arrival(stage - 1, position)] = field;
                }
            }
            for (position, waveguide) in fabric.waveguides[stage].iter().enumerate() {
                let row = self.matrices[(stage * ports + position) / 2][position % 2];
                let mixed = row[0] * arriving[position & !1] + row[1] * arriving[position | 1];
                fields[position] = mixed * waveguide.field;
                if waveguide.delay_ns != 0.0 {
                    fields[position] *= Complex64::cis(TAU * offset_ghz * waveguide.delay_ns);
                }
            }
        }
        fields
    }
}
