//! Levenberg–Marquardt on the normal equations, with a Gaussian prior on every unknown.
//!
//! The fits of a whole chip have up to thousands of unknowns, of which each reading depends on
//! few. A general solver's Jacobian would cost seconds a step, so each problem builds its own
//! `JᵀJ`. The priors pin what the readings cannot see.

use nalgebra::{DMatrix, DVector};

const MOST_STEPS: usize = 40;

pub trait Problem {
    /// The sum of the squared residuals, each in units of its noise.
    fn chi_squared(&self, x: &DVector<f64>) -> f64;

    /// `JᵀJ`, of which only the lower triangle is read, and `−Jᵀr`.
    fn normal_equations(&self, x: &DVector<f64>) -> (DMatrix<f64>, DVector<f64>);
}

pub struct Prior {
    pub centre: DVector<f64>,
    pub spread: DVector<f64>,
}

impl Prior {
    pub fn cost(&self, x: &DVector<f64>) -> f64 {
        (x - &self.centre)
            .component_div(&self.spread)
            .norm_squared()
    }

    fn stiffness(&self) -> DVector<f64> {
        self.spread.map(|spread| spread.powi(-2))
    }

    /// The covariance of the unknowns, from `JᵀJ` at the minimum.
    pub fn covariance(&self, mut curvature: DMatrix<f64>) -> Option<DMatrix<f64>> {
        curvature.set_diagonal(&(curvature.diagonal() * (1.0 + 1e-12) + self.stiffness()));
        Some(curvature.cholesky()?.inverse())
    }
}

/// Steps until one gains less than the share `enough` of the cost. Returns the cost, the prior's
/// included.
pub fn minimise(problem: &impl Problem, x: &mut DVector<f64>, prior: &Prior, enough: f64) -> f64 {
    let stiffness = prior.stiffness();
    let mut cost = problem.chi_squared(x) + prior.cost(x);
    let mut damping = 1e-5;
    for _ in 0..MOST_STEPS {
        let (curvature, mut descent) = problem.normal_equations(x);
        descent -= stiffness.component_mul(&(&*x - &prior.centre));
        let (before, mut hesitated) = (cost, false);
        while damping < 1e3 {
            let mut damped = curvature.clone();
            damped.set_diagonal(&(curvature.diagonal() * (1.0 + damping) + &stiffness));
            if let Some(step) = solve(damped, descent.clone()) {
                let trial = &*x + step;
                let trial_cost = problem.chi_squared(&trial) + prior.cost(&trial);
                if trial_cost < cost {
                    (*x, cost) = (trial, trial_cost);
                    damping /= 10.0;
                    break;
                }
            }
            (damping, hesitated) = ((damping * 10.0).max(1e-3), true);
        }
        // A step that had to be shortened says little of what is left to gain.
        let least_gain = if hesitated { enough / 10.0 } else { enough };
        if before - cost <= least_gain * cost || !cost.is_finite() {
            break;
        }
    }
    cost
}

/// Cholesky's method in blocks, so that most of the work is matrix products: at a thousand
/// unknowns that is several times as fast as nalgebra's own.
fn solve(mut matrix: DMatrix<f64>, mut right: DVector<f64>) -> Option<DVector<f64>> {
    const BLOCK: usize = 96;
    let size = matrix.nrows();
    for start in (0..size).step_by(BLOCK) {
        let width = BLOCK.min(size - start);
        let mut panel = matrix
            .view((start, start), (size - start, width))
            .into_owned();
        let done = matrix.view((start, 0), (size - start, start));
        panel.gemm(-1.0, &done, &done.rows(0, width).transpose(), 1.0);
        let corner = panel.rows(0, width).into_owned().cholesky()?.unpack();
        if start + width < size {
            let inverse = corner.solve_lower_triangular(&DMatrix::identity(width, width))?;
            panel *= inverse.transpose();
        }
        panel.rows_mut(0, width).copy_from(&corner);
        matrix
            .view_mut((start, start), panel.shape())
            .copy_from(&panel);
    }
    let solved = matrix.solve_lower_triangular_mut(&mut right)
        && matrix.tr_solve_lower_triangular_mut(&mut right);
    solved.then_some(right)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_solve_a_large_system() {
        let factor = DMatrix::from_fn(230, 230, |a, b| ((a * b + a) as f64).sin());
        let matrix = &factor * factor.transpose() + DMatrix::identity(230, 230);
        let wanted = DVector::from_fn(230, |k, _| (k as f64).cos());
        let found = solve(matrix.lower_triangle(), &matrix * &wanted).unwrap();
        assert!((found - wanted).norm() < 1e-8);
    }

    /// Reads the square of its one unknown as 4, to within 0.1.
    struct Square;

    impl Problem for Square {
        fn chi_squared(&self, x: &DVector<f64>) -> f64 {
            ((x[0] * x[0] - 4.0) / 0.1).powi(2)
        }

        fn normal_equations(&self, x: &DVector<f64>) -> (DMatrix<f64>, DVector<f64>) {
            let (slope, residual) = (2.0 * x[0] / 0.1, (x[0] * x[0] - 4.0) / 0.1);
            let curvature = DMatrix::from_element(1, 1, slope * slope);
            (curvature, DVector::from_element(1, -slope * residual))
        }
    }

    #[test]
    fn the_minimum_and_its_error_are_found() {
        let mut x = DVector::from_element(1, 0.3);
        let prior = Prior {
            centre: x.clone(),
            spread: DVector::from_element(1, 100.0),
        };
        minimise(&Square, &mut x, &prior, 1e-9);
        assert!((x[0] - 2.0).abs() < 1e-5);
        assert!(
            (prior.covariance(Square.normal_equations(&x).0).unwrap()[0].sqrt() - 0.025).abs()
                < 1e-5
        );
    }
}
