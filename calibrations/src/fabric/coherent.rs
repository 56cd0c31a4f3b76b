//! The fabric with its fields: imperfect couplers, every waveguide's phase and loss, and the
//! undriven rings.

use std::f64::consts::FRAC_PI_4;

use nalgebra::DMatrix;
use num_complex::Complex64;

use super::regression::Readings;
use super::{BENES, PORTS, READINGS, RING_STAGE, SWITCHES};

/// Where each kind of property starts. The first two kinds depend on the heaters.
pub mod property {
    use super::{BENES, PORTS, SWITCHES};

    pub const MZI_PHASE: usize = 0;
    pub const DETUNING: usize = MZI_PHASE + SWITCHES;
    /// The error of each MZI's two coupling angles.
    pub const COUPLER: usize = DETUNING + PORTS;
    /// Of the waveguides between stages.
    pub const LINK_PHASE: usize = COUPLER + 2 * SWITCHES;
    /// The logarithm of the amplitude kept by each input, then by what leaves each stage.
    pub const GAIN: usize = LINK_PHASE + (BENES.stages() - 1) * PORTS;
    pub const KAPPA: usize = GAIN + (BENES.stages() + 1) * PORTS;
    pub const ETA: usize = KAPPA + PORTS;
    pub const COUNT: usize = ETA + PORTS;
}
use property::*;

/// `[position][port]`.
type Fields = [[Complex64; PORTS]; PORTS];

/// What is compared in place of power. It weighs the nulls, which hold the phases, and stays
/// smooth in them.
pub fn amplitude(power: f64) -> f64 {
    (power.max(0.0) + 1e-4).sqrt()
}

/// One part of the chip. Each is a symmetric matrix, so it acts alike forwards and backwards.
enum Part {
    Coupler {
        upper: usize,
        angle: f64,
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

impl Part {
    fn act(&self, fields: &mut Fields, forwards: bool) {
        match *self {
            Self::Coupler { upper, angle, .. } => {
                let (across, along) = angle.sin_cos();
                let across = Complex64::new(0.0, across);
                let (a, b) = (fields[upper], fields[upper + 1]);
                fields[upper] = std::array::from_fn(|port| a[port] * along + b[port] * across);
                fields[upper + 1] = std::array::from_fn(|port| b[port] * along + a[port] * across);
            }
            Self::Factor {
                position, value, ..
            } => fields[position]
                .iter_mut()
                .for_each(|field| *field *= value),
            Self::WiringAfter(stage) => {
                let before = *fields;
                for waveguide in 0..PORTS {
                    let next = BENES.next_position(stage, waveguide);
                    if forwards {
                        fields[next] = before[waveguide];
                    } else {
                        fields[waveguide] = before[next];
                    }
                }
            }
        }
    }
}

fn ring(properties: &[f64], position: usize) -> Part {
    let [detuning, kappa, eta] = [DETUNING, KAPPA, ETA].map(|kind| properties[kind + position]);
    let pole = Complex64::new(kappa / 2.0, -detuning).inv();
    let value = 1.0 - eta * kappa * pole;
    let by = |kind: usize, slope: Complex64| Some((kind + position, slope / value));
    Part::Factor {
        position,
        value,
        by: [
            by(DETUNING, -Complex64::I * eta * kappa * pole * pole),
            by(KAPPA, eta * pole * (kappa / 2.0 * pole - 1.0)),
            by(ETA, -kappa * pole),
        ],
    }
}

/// The chip's parts in the order that light meets them.
fn parts(properties: &[f64]) -> Vec<Part> {
    let factor = |position, gain: Option<usize>, phase: Option<usize>| {
        let [log, angle] = [gain, phase].map(|index| index.map_or(0.0, |k| properties[k]));
        Part::Factor {
            position,
            value: Complex64::from_polar(log.exp(), angle),
            by: [
                gain.map(|k| (k, Complex64::ONE)),
                phase.map(|k| (k, Complex64::I)),
                None,
            ],
        }
    };
    let mut parts = Vec::with_capacity(128);
    parts.extend((0..PORTS).map(|input| factor(input, Some(GAIN + input), None)));
    for stage in 0..BENES.stages() {
        for upper in (0..PORTS).step_by(2) {
            let switch = BENES.switch_at(stage, upper);
            let coupler = |property| Part::Coupler {
                upper,
                angle: FRAC_PI_4 + properties[property],
                property,
            };
            // Heating the other arm gives the same powers with other link phases.
            parts.extend([
                coupler(COUPLER + 2 * switch),
                factor(upper, None, Some(MZI_PHASE + switch)),
                coupler(COUPLER + 2 * switch + 1),
            ]);
        }
        for waveguide in 0..PORTS {
            let link = stage * PORTS + waveguide;
            let phase = (stage + 1 < BENES.stages()).then_some(LINK_PHASE + link);
            parts.push(factor(waveguide, Some(GAIN + PORTS + link), phase));
            if stage == RING_STAGE {
                parts.push(ring(properties, waveguide));
            }
        }
        parts.push(Part::WiringAfter(stage));
    }
    parts
}

/// The [`amplitude`] at each output, input after input.
pub fn response(properties: &[f64], slopes: Option<&mut DMatrix<f64>>) -> Readings {
    let identity: Fields =
        std::array::from_fn(|a| std::array::from_fn(|b| f64::from(a == b).into()));
    let parts = parts(properties);
    let mut fields = identity;
    let mut trail = Vec::new();
    for part in &parts {
        part.act(&mut fields, true);
        if slopes.is_some() {
            trail.push(match *part {
                Part::Coupler { upper, .. } => [fields[upper], fields[upper + 1]],
                Part::Factor { position, .. } => [fields[position]; 2],
                Part::WiringAfter(_) => [fields[0]; 2],
            });
        }
    }
    let out: [_; READINGS] = std::array::from_fn(|k| fields[k % PORTS][k / PORTS]);
    let readings = out.map(|field| amplitude(field.norm_sqr()));
    let Some(slopes) = slopes else {
        return readings;
    };

    let weight: [_; READINGS] = std::array::from_fn(|k| out[k].conj() / readings[k]);
    let mut write = |property: usize, by: Complex64, change: &[Complex64; READINGS]| {
        let column = &mut slopes.as_mut_slice()[property * READINGS..][..READINGS];
        for (cell, change) in column.iter_mut().zip(change) {
            *cell = (by * change).re;
        }
    };
    let mut onward = identity;
    for (part, [upper_field, lower_field]) in parts.iter().zip(trail).rev() {
        match *part {
            Part::Coupler {
                upper, property, ..
            } => {
                let change = std::array::from_fn(|k| {
                    let (input, output) = (k / PORTS, k % PORTS);
                    weight[k]
                        * (onward[upper][output] * lower_field[input]
                            + onward[upper + 1][output] * upper_field[input])
                });
                write(property, Complex64::I, &change);
            }
            Part::Factor { position, by, .. } => {
                let change = std::array::from_fn(|k| {
                    weight[k] * onward[position][k % PORTS] * upper_field[k / PORTS]
                });
                for (property, by) in by.into_iter().flatten() {
                    write(property, by, &change);
                }
            }
            Part::WiringAfter(_) => {}
        }
        part.act(&mut onward, false);
    }
    readings
}

/// The share of an MZI's light that stays on its side.
pub fn bar_share(properties: &[f64], switch: usize) -> f64 {
    debug_assert!(switch < SWITCHES);
    let [first, second] = [0, 1].map(|k| FRAC_PI_4 + properties[COUPLER + 2 * switch + k]);
    let heated = Complex64::from_polar(first.cos() * second.cos(), properties[MZI_PHASE + switch]);
    (heated - first.sin() * second.sin()).norm_sqr()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fabric::incoherent;

    #[test]
    fn slopes_are_derivatives() {
        let mut properties: Vec<_> = (0..COUNT).map(|k| (1.3 * k as f64).sin()).collect();
        properties[GAIN..KAPPA].iter_mut().for_each(|g| *g *= 0.1);
        properties[KAPPA..ETA].fill(1.2);
        properties[ETA..].fill(0.9);
        crate::fabric::regression::assert_slopes(response, &properties);
    }

    #[test]
    fn with_every_switch_set_fields_and_powers_agree() {
        let mut properties = vec![0.0; COUNT];
        properties[KAPPA..].fill(1.0);
        for switch in (0..SWITCHES).filter(|switch| switch % 3 == 0) {
            properties[switch] = std::f64::consts::PI;
        }
        let powers = incoherent::response(&properties[..SWITCHES], None);
        for (field, power) in response(&properties, None).into_iter().zip(powers) {
            assert!((field - amplitude(power)).abs() < 1e-9);
        }
        assert!((bar_share(&properties, 3) - 1.0).abs() < 1e-12);
    }
}
