//! The fabric with its fields: imperfect couplers, every waveguide's phase and loss, the undriven
//! rings, and light that follows no switch.

use std::f64::consts::{FRAC_PI_4, PI, TAU};
use std::ops::Range;

use nalgebra::DMatrix;
use num_complex::Complex64;
use synfab_model::chip::Fabric;

use super::regression::Response;

/// The kinds of property, in their order. The first three depend on the heaters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Between an MZI's arms.
    Phase,
    Detuning,
    /// What heat adds to both arms of an MZI.
    Common,
    /// The error of each MZI's two coupling angles.
    Coupler,
    /// The phase of each waveguide between stages.
    Link,
    /// The logarithm of the amplitude kept by each input, then by what leaves each stage.
    Gain,
    Kappa,
    Eta,
}

/// What is compared in place of power. It weighs the nulls, which hold the phases, and stays
/// smooth in them.
pub fn amplitude(power: f64) -> f64 {
    (power.max(0.0) + 1e-3).sqrt()
}

#[derive(Clone)]
pub struct Fields {
    pub fabric: Fabric,
    pub fsr_ghz: f64,
    /// The power that each reading holds whatever the switches do, as of the other polarisation.
    pub unswitched: Vec<f64>,
    /// The readings are summed over blocks of this many inputs and outputs. Summing over the two
    /// ports of an edge MZI takes that MZI out, and with it the waveguides that leave it.
    pub block: usize,
}

/// One part of the chip. Each is a symmetric matrix, so it acts alike forwards and backwards.
enum Part {
    Coupler {
        upper: usize,
        turn: Complex64,
        property: usize,
    },
    /// A factor on one waveguide, with the derivatives of its logarithm.
    Factor {
        position: usize,
        value: Complex64,
        by: [Option<(usize, Complex64)>; 3],
    },
    WiringAfter(usize),
}

impl Fields {
    pub fn new(fabric: Fabric, fsr_ghz: f64) -> Self {
        Self {
            fabric,
            fsr_ghz,
            unswitched: vec![0.0; fabric.benes.ports().pow(2)],
            block: 1,
        }
    }

    pub fn range(&self, kind: Kind) -> Range<usize> {
        let benes = self.fabric.benes;
        let (mzis, ports, stages) = (benes.switches(), benes.ports(), benes.stages());
        let counts = [
            mzis,
            ports,
            mzis,
            2 * mzis,
            (stages - 1) * ports,
            (stages + 1) * ports,
            ports,
            ports,
        ];
        let start = counts[..kind as usize].iter().sum();
        start..start + counts[kind as usize]
    }

    pub fn at(&self, kind: Kind, index: usize) -> usize {
        self.range(kind).start + index
    }

    /// Where the reading from `input` to `output` is summed.
    fn cell(&self, reading: usize) -> usize {
        let ports = self.fabric.benes.ports();
        reading / ports / self.block * (ports / self.block) + reading % ports / self.block
    }

    /// What this response would give for `powers`.
    pub fn pooled(&self, powers: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut sums = vec![0.0; (self.fabric.benes.ports() / self.block).pow(2)];
        powers
            .enumerate()
            .for_each(|(reading, power)| sums[self.cell(reading)] += power);
        sums.into_iter().map(amplitude).collect()
    }

    /// `fields` holds one position after another, each for every port.
    fn act(&self, part: &Part, fields: &mut [Complex64], forwards: bool) {
        let ports = self.fabric.benes.ports();
        match *part {
            Part::Coupler { upper, turn, .. } => {
                let (a, b) = fields[upper * ports..][..2 * ports].split_at_mut(ports);
                let across = Complex64::new(0.0, turn.im);
                for (a, b) in a.iter_mut().zip(b) {
                    (*a, *b) = (*a * turn.re + *b * across, *b * turn.re + *a * across);
                }
            }
            Part::Factor {
                position, value, ..
            } => {
                fields[position * ports..][..ports]
                    .iter_mut()
                    .for_each(|field| *field *= value);
            }
            Part::WiringAfter(stage) => {
                let before = fields.to_vec();
                for waveguide in 0..ports {
                    let next = self.fabric.benes.next_position(stage, waveguide);
                    let (from, to) = if forwards {
                        (waveguide, next)
                    } else {
                        (next, waveguide)
                    };
                    fields[to * ports..][..ports].copy_from_slice(&before[from * ports..][..ports]);
                }
            }
        }
    }

    /// By the round-trip model. With `η = 0` there is no ring.
    fn ring(&self, properties: &[f64], position: usize) -> Part {
        let places = [Kind::Detuning, Kind::Kappa, Kind::Eta].map(|kind| self.at(kind, position));
        let [detuning, kappa, eta] = places.map(|place| properties[place]);
        let rate = PI / self.fsr_ghz;
        let passed = (-rate * eta * kappa).exp();
        let trip = Complex64::from_polar(
            (-rate * (1.0 - eta) * kappa).exp(),
            TAU * detuning / self.fsr_ghz,
        );
        let (above, below) = (passed - trip, 1.0 - passed * trip);
        let of_passed = passed / above + passed * trip / below;
        let of_trip = -trip / above + passed * trip / below;
        let slopes = [
            of_trip * Complex64::new(0.0, 2.0 * rate),
            -rate * (eta * of_passed + (1.0 - eta) * of_trip),
            rate * kappa * (of_trip - of_passed),
        ];
        Part::Factor {
            position,
            value: above / below,
            by: [0, 1, 2].map(|k| Some((places[k], slopes[k]))),
        }
    }

    /// The chip's parts in the order that light meets them.
    fn parts(&self, properties: &[f64]) -> Vec<Part> {
        let (benes, ports) = (self.fabric.benes, self.fabric.benes.ports());
        let [common, coupler, link, gain] =
            [Kind::Common, Kind::Coupler, Kind::Link, Kind::Gain].map(|kind| self.at(kind, 0));
        let factor = |position, gain: Option<usize>, phases: [Option<usize>; 2]| {
            let angle = phases.iter().flatten().map(|&k| properties[k]).sum();
            let [first, second] = phases.map(|phase| phase.map(|k| (k, Complex64::I)));
            Part::Factor {
                position,
                value: Complex64::from_polar(gain.map_or(1.0, |k| properties[k].exp()), angle),
                by: [gain.map(|k| (k, Complex64::ONE)), first, second],
            }
        };
        let mut parts = Vec::with_capacity(4 * ports * (benes.stages() + 1));
        parts.extend((0..ports).map(|input| factor(input, Some(gain + input), [None; 2])));
        for stage in 0..benes.stages() {
            for upper in (0..ports).step_by(2) {
                let mzi = benes.switch_at(stage, upper);
                let [first, second] = [0, 1].map(|k| Part::Coupler {
                    upper,
                    turn: Complex64::cis(FRAC_PI_4 + properties[coupler + 2 * mzi + k]),
                    property: coupler + 2 * mzi + k,
                });
                // Heating the other arm gives the same powers with other couplers and links.
                parts.extend([first, factor(upper, None, [Some(mzi), None]), second]);
            }
            for waveguide in 0..ports {
                let place = stage * ports + waveguide;
                let phases = [
                    (stage + 1 < benes.stages()).then_some(link + place),
                    Some(common + place / 2),
                ];
                parts.push(factor(waveguide, Some(gain + ports + place), phases));
                if stage == self.fabric.ring_stage
                    && properties[self.at(Kind::Eta, waveguide)] != 0.0
                {
                    parts.push(self.ring(properties, waveguide));
                }
            }
            parts.push(Part::WiringAfter(stage));
        }
        parts
    }

    /// The share of an MZI's light that stays on its side.
    pub fn bar_share(&self, properties: &[f64], mzi: usize) -> f64 {
        let [first, second] =
            [0, 1].map(|k| FRAC_PI_4 + properties[self.at(Kind::Coupler, 2 * mzi + k)]);
        let heated = Complex64::from_polar(first.cos() * second.cos(), properties[mzi]);
        (heated - first.sin() * second.sin()).norm_sqr()
    }
}

impl Response for Fields {
    /// The [`amplitude`] at each output, input after input.
    fn respond(&self, properties: &[f64], slopes: Option<&mut DMatrix<f64>>) -> Vec<f64> {
        let ports = self.fabric.benes.ports();
        let identity: Vec<Complex64> = (0..ports * ports)
            .map(|k| f64::from(k / ports == k % ports).into())
            .collect();
        let (parts, mut fields, mut trail) = (self.parts(properties), identity.clone(), Vec::new());
        for part in &parts {
            self.act(part, &mut fields, true);
            match *part {
                _ if slopes.is_none() => {}
                Part::Coupler { upper, .. } => {
                    trail.extend_from_slice(&fields[upper * ports..][..2 * ports])
                }
                Part::Factor { position, .. } => {
                    trail.extend_from_slice(&fields[position * ports..][..ports])
                }
                Part::WiringAfter(_) => {}
            }
        }
        let out: Vec<_> = (0..ports * ports)
            .map(|k| fields[k % ports * ports + k / ports])
            .collect();
        let readings = self.pooled(
            out.iter()
                .zip(&self.unswitched)
                .map(|(field, more)| field.norm_sqr() + more),
        );
        let Some(slopes) = slopes else {
            return readings;
        };

        slopes.fill(0.0);
        let cells: Vec<_> = (0..out.len()).map(|reading| self.cell(reading)).collect();
        let weights: Vec<_> = out
            .iter()
            .zip(&cells)
            .map(|(field, &cell)| field.conj() / readings[cell])
            .collect();
        // What a change of the field at one place does, from each input to each output.
        let mut add =
            |property: usize, by: Complex64, arrived: &[Complex64], onward: &[Complex64]| {
                let column =
                    &mut slopes.as_mut_slice()[property * readings.len()..][..readings.len()];
                let rows = weights.chunks_exact(ports).zip(cells.chunks_exact(ports));
                for ((weights, cells), arrived) in
                    rows.zip(arrived).filter(|it| *it.1 != Complex64::ZERO)
                {
                    let change = by * arrived;
                    for ((weight, &cell), onward) in weights.iter().zip(cells).zip(onward) {
                        column[cell] += (change * onward * weight).re;
                    }
                }
            };
        let mut onward = identity;
        for part in parts.iter().rev() {
            match *part {
                Part::Coupler {
                    upper, property, ..
                } => {
                    let arrived = trail.split_off(trail.len() - 2 * ports);
                    add(
                        property,
                        Complex64::I,
                        &arrived[ports..],
                        &onward[upper * ports..],
                    );
                    add(
                        property,
                        Complex64::I,
                        &arrived[..ports],
                        &onward[(upper + 1) * ports..],
                    );
                }
                Part::Factor { position, by, .. } => {
                    let arrived = trail.split_off(trail.len() - ports);
                    for (property, by) in by.into_iter().flatten() {
                        add(property, by, &arrived, &onward[position * ports..]);
                    }
                }
                Part::WiringAfter(_) => {}
            }
            self.act(part, &mut onward, false);
        }
        readings
    }
}

#[cfg(test)]
mod tests {
    use synfab_model::benes::Benes;

    use super::*;
    use crate::fabric::powers::Powers;

    fn fields() -> Fields {
        let benes = Benes::new(8).unwrap();
        Fields::new(
            Fabric {
                benes,
                ring_stage: 1,
            },
            9.0,
        )
    }

    #[test]
    fn slopes_are_derivatives() {
        let mut fields = fields();
        let mut properties: Vec<_> = (0..fields.range(Kind::Eta).end)
            .map(|k| (1.3 * k as f64).sin())
            .collect();
        properties[fields.range(Kind::Gain)]
            .iter_mut()
            .for_each(|g| *g *= 0.1);
        properties[fields.range(Kind::Kappa)].fill(1.2);
        properties[fields.range(Kind::Eta)].fill(0.9);
        for block in [1, 2] {
            fields.block = block;
            crate::fabric::regression::assert_slopes(&fields, &properties);
        }
    }

    #[test]
    fn with_every_switch_set_fields_and_powers_agree() {
        let fields = fields();
        let mut properties = vec![0.0; fields.range(Kind::Eta).end];
        (0..20).step_by(3).for_each(|mzi| properties[mzi] = PI);
        let powers = Powers(fields.fabric.benes).respond(&properties[..20], None);
        for (field, power) in fields.respond(&properties, None).into_iter().zip(powers) {
            assert!((field - amplitude(power)).abs() < 1e-9);
        }
        assert!((fields.bar_share(&properties, 3) - 1.0).abs() < 1e-12);
    }
}
