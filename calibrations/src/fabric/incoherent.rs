//! The fabric as if powers added instead of fields. Its only properties are the MZIs' phases, so
//! it can be fitted from no knowledge at all; the interference that it leaves out acts as noise.

use nalgebra::DMatrix;

use super::regression::Readings;
use super::{BENES, PORTS, READINGS};

/// `[position][port]`.
type Powers = [[f64; PORTS]; PORTS];

/// The share of the light that stays on its side: none at phase 0, all at π.
pub fn bar_share(phase_rad: f64) -> f64 {
    (1.0 - phase_rad.cos()) / 2.0
}

fn mix(powers: &mut Powers, phases: &[f64]) {
    for ([upper, lower], &phase) in powers.as_chunks_mut().0.iter_mut().zip(phases) {
        let crossing = 1.0 - bar_share(phase);
        for (upper, lower) in upper.iter_mut().zip(lower) {
            let moved = crossing * (*upper - *lower);
            *upper -= moved;
            *lower += moved;
        }
    }
}

/// The power at each output, input after input.
pub fn response(phases: &[f64], slopes: Option<&mut DMatrix<f64>>) -> Readings {
    let identity: Powers = std::array::from_fn(|a| std::array::from_fn(|b| f64::from(a == b)));
    let of_stage = |stage: usize| &phases[stage * PORTS / 2..][..PORTS / 2];
    let mut entering = [identity; BENES.stages() + 1];
    for stage in 0..BENES.stages() {
        let mut leaving = entering[stage];
        mix(&mut leaving, of_stage(stage));
        for (waveguide, powers) in leaving.into_iter().enumerate() {
            entering[stage + 1][BENES.next_position(stage, waveguide)] = powers;
        }
    }
    if let Some(slopes) = slopes {
        let mut onward = identity;
        for stage in (0..BENES.stages()).rev() {
            onward = std::array::from_fn(|waveguide| onward[BENES.next_position(stage, waveguide)]);
            for upper in (0..PORTS).step_by(2) {
                let switch = BENES.switch_at(stage, upper);
                let rate = phases[switch].sin() / 2.0;
                let column = &mut slopes.as_mut_slice()[switch * READINGS..][..READINGS];
                for (input, cells) in column.chunks_exact_mut(PORTS).enumerate() {
                    let lit = entering[stage][upper][input] - entering[stage][upper + 1][input];
                    for (output, cell) in cells.iter_mut().enumerate() {
                        *cell = rate * lit * (onward[upper][output] - onward[upper + 1][output]);
                    }
                }
            }
            mix(&mut onward, of_stage(stage));
        }
    }
    std::array::from_fn(|reading| entering[BENES.stages()][reading % PORTS][reading / PORTS])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fabric::SWITCHES;

    #[test]
    fn slopes_are_derivatives() {
        let phases: Vec<_> = (0..SWITCHES).map(|k| 0.7 * k as f64 + 0.2).collect();
        crate::fabric::regression::assert_slopes(response, &phases);
    }

    #[test]
    fn all_bar_joins_each_input_to_its_own_output() {
        let readings = response(&[std::f64::consts::PI; SWITCHES], None);
        assert!((0..PORTS).all(|port| (readings[port * PORTS + port] - 1.0).abs() < 1e-12));
    }
}
