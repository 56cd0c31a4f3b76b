//! The chip at one moment, and what it does to light.

use num_complex::Complex64;

use crate::chip::fabric::{Arms, Fields, MOST_PORTS};
use crate::chip::ring::{self, Comb, Modulation};
use crate::chip::{Chip, RingModel, power_left};

/// Lines closer than this beat too slowly for any instrument to average, and so interfere.
const COHERENT_GHZ: f64 = 1e-6;
/// Fields weaker than this, relative to the input's, are dropped.
pub const FAINTEST: f64 = 1e-7;

/// One for each port, and zero beyond the chip's last.
pub type Powers = [f64; MOST_PORTS];

pub struct Scene<'a> {
    pub(super) chip: &'a Chip,
    pub ring_model: RingModel,
    pub(super) centre_ghz: f64,
    pub arms: Vec<Arms>,
    /// One resonance of the ring on each waveguide.
    pub resonances_ghz: Vec<f64>,
    pub drives: Vec<Option<Modulation>>,
}

impl Scene<'_> {
    /// What the ring plane does to light in one waveguide, before its loss.
    pub fn scatter(&self, waveguide: usize, frequency_ghz: f64) -> Comb {
        if !self.chip.shape.has_ring(waveguide) {
            return Comb::single(Complex64::ONE);
        }
        let detuning_ghz = frequency_ghz - self.resonances_ghz[waveguide];
        self.chip.rings[waveguide].scatter(self.ring_model, self.drives[waveguide], detuning_ghz)
    }

    /// The powers at the chip's outputs for each offset from `carrier_ghz`, when `source`, fields
    /// by offset, enters `input`.
    pub fn cross(
        &self,
        input: usize,
        carrier_ghz: f64,
        source: &[(f64, Complex64)],
    ) -> Vec<(f64, Powers)> {
        let chip = self.chip;
        let setting = chip.fabric.set(|mzi| self.arms[mzi]);
        let before = chip.shape.stages_before_rings.unwrap_or(0);
        let from_centre_ghz = carrier_ghz - self.centre_ghz;
        let guided = 1.0 - chip.inputs[input].other_polarisation;
        let mut entering = Fields::default();
        entering[input] = (guided * power_left(ring::LOSS_DB)).sqrt().into();

        let mut leaving = Vec::new();
        for &(offset_ghz, field) in source {
            let at_rings = setting.carry(entering, 0..before, from_centre_ghz + offset_ghz);
            for ring in (0..chip.shape.ports).filter(|&ring| at_rings[ring] != Complex64::ZERO) {
                let spacing_ghz = self.drives[ring].map_or(0.0, |drive| drive.spacing_ghz);
                let comb = self.scatter(ring, carrier_ghz + offset_ghz);
                for (shift, s) in comb.lines() {
                    if (s * field).norm_sqr() > FAINTEST * FAINTEST {
                        let line_ghz = offset_ghz + shift as f64 * spacing_ghz;
                        leaving.push((line_ghz, ring, s * field * at_rings[ring]));
                    }
                }
            }
        }
        leaving.sort_by(|a, b| a.0.total_cmp(&b.0));
        let joined = |line: &[(f64, usize, Complex64)]| {
            let (offset_ghz, mut fields) = (line[0].0, Fields::default());
            for &(_, ring, field) in line {
                fields[ring] += field;
            }
            let after = before..chip.fabric.stages();
            let fields = setting.carry(fields, after, from_centre_ghz + offset_ghz);
            (offset_ghz, fields.map(|field| field.norm_sqr()))
        };
        let lines = leaving.chunk_by(|a, b| b.0 - a.0 < COHERENT_GHZ);
        let mut lines: Vec<_> = lines.map(joined).collect();
        if let Some(shares) = chip.flaws.bypass.get(input) {
            for &(offset_ghz, field) in source {
                add(&mut lines, offset_ghz, shares, field.norm_sqr());
            }
        }
        lines
    }
}

/// Adds light that interferes with none that is there.
fn add(lines: &mut Vec<(f64, Powers)>, offset_ghz: f64, shares: &[f64], power: f64) {
    let same = |line: &(f64, Powers)| (line.0 - offset_ghz).abs() < COHERENT_GHZ;
    let line = lines.iter().position(same).unwrap_or_else(|| {
        lines.push((offset_ghz, Powers::default()));
        lines.len() - 1
    });
    for (sum, share) in lines[line].1.iter_mut().zip(shares) {
        *sum += share * power;
    }
}
