//! The fabric as if powers added instead of fields. Its only properties are the MZIs' phases, so
//! it can be fitted from no knowledge at all; the interference that it leaves out acts as noise.

use nalgebra::DMatrix;
use synfab_model::benes::Benes;

use super::regression::Response;

/// The share of the light that stays on its side: none at phase 0, all at π.
pub fn bar_share(phase_rad: f64) -> f64 {
    (1.0 - phase_rad.cos()) / 2.0
}

pub struct Powers(pub Benes);

impl Powers {
    /// Each column of `powers` is a position, and each row a port.
    fn mix(powers: &mut DMatrix<f64>, shares: &[f64]) {
        let ports = powers.nrows();
        for (pair, share) in powers
            .as_mut_slice()
            .chunks_exact_mut(2 * ports)
            .zip(shares)
        {
            let (upper, lower) = pair.split_at_mut(ports);
            for (upper, lower) in upper.iter_mut().zip(lower) {
                let moved = (1.0 - share) * (*upper - *lower);
                *upper -= moved;
                *lower += moved;
            }
        }
    }

    /// The power at each output, input after input, for these bar shares. It is linear in each, and
    /// `slopes` takes the derivatives.
    pub fn of_shares(&self, shares: &[f64], slopes: Option<&mut DMatrix<f64>>) -> Vec<f64> {
        let (benes, ports) = (self.0, self.0.ports());
        let of_stage = |stage: usize| &shares[stage * ports / 2..][..ports / 2];
        let mut entering = vec![DMatrix::identity(ports, ports); benes.stages() + 1];
        for stage in 0..benes.stages() {
            let mut leaving = entering[stage].clone();
            Self::mix(&mut leaving, of_stage(stage));
            for (waveguide, powers) in leaving.column_iter().enumerate() {
                entering[stage + 1].set_column(benes.next_position(stage, waveguide), &powers);
            }
        }
        if let Some(slopes) = slopes {
            let mut onward = DMatrix::<f64>::identity(ports, ports);
            for stage in (0..benes.stages()).rev() {
                let next: Vec<_> = (0..ports)
                    .map(|it| benes.next_position(stage, it))
                    .collect();
                onward = onward.select_columns(&next);
                for upper in (0..ports).step_by(2) {
                    let gained = onward.column(upper) - onward.column(upper + 1);
                    let first = benes.switch_at(stage, upper) * ports * ports;
                    let column = &mut slopes.as_mut_slice()[first..][..ports * ports];
                    for (input, cells) in column.chunks_exact_mut(ports).enumerate() {
                        let lit =
                            entering[stage][(input, upper)] - entering[stage][(input, upper + 1)];
                        cells
                            .iter_mut()
                            .zip(&gained)
                            .for_each(|(cell, gained)| *cell = lit * gained);
                    }
                }
                Self::mix(&mut onward, of_stage(stage));
            }
        }
        entering[benes.stages()].transpose().as_slice().to_vec()
    }
}

impl Response for Powers {
    fn respond(&self, phases: &[f64], mut slopes: Option<&mut DMatrix<f64>>) -> Vec<f64> {
        let shares: Vec<_> = phases.iter().copied().map(bar_share).collect();
        let powers = self.of_shares(&shares, slopes.as_deref_mut());
        for (mut column, phase) in slopes
            .into_iter()
            .flat_map(|it| it.column_iter_mut())
            .zip(phases)
        {
            column *= phase.sin() / 2.0;
        }
        powers
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slopes_are_derivatives() {
        let phases: Vec<_> = (0..20).map(|k| 0.7 * f64::from(k) + 0.2).collect();
        crate::fabric::regression::assert_slopes(&Powers(Benes::new(8).unwrap()), &phases);
    }

    #[test]
    fn all_bar_joins_each_input_to_its_own_output() {
        let readings = Powers(Benes::new(4).unwrap()).of_shares(&[1.0; 6], None);
        assert!((0..4).all(|port| (readings[port * 4 + port] - 1.0).abs() < 1e-12));
    }
}
