//! The noise that a fit's residuals show, and the errors that follow for its unknowns.

use nalgebra::{DMatrix, DVector};

use super::problem::Sweeps;

/// What is assumed while far from a minimum.
pub const FIRST_NOISE: [f64; 2] = [0.1, 0.01];
const LEAST_NOISE: [f64; 2] = [1e-3, 3e-5];

pub struct Errors {
    /// Under the noise that the problem has now.
    pub covariance: DMatrix<f64>,
    /// Of each unknown: by that noise, or by each reading's own residual if that gives more.
    pub variances: DVector<f64>,
    /// A better value for the problem's noise.
    pub noise: [f64; 2],
}

impl Errors {
    pub fn at(problem: &Sweeps, x: &DVector<f64>) -> Option<Self> {
        let linearised: Vec<_> = (0..problem.sweeps.len())
            .map(|sweep| problem.linearised(x, sweep))
            .collect();
        let covariance = problem
            .prior
            .covariance(Sweeps::assemble(x.len(), &linearised).0)?;
        let of_priors = |place: usize| {
            covariance
                .column(place)
                .component_div(&problem.prior.spread)
                .norm_squared()
        };
        let mut by_residuals = DVector::from_fn(x.len(), |place, _| of_priors(place));
        // For each part of the noise, the squares that it should explain and those that it expects.
        let mut squares = [(1e-3, 1e-3); 2];
        for (sweep, (residuals, free, slopes)) in problem.sweeps.iter().zip(&linearised) {
            let influences = covariance.select_columns(free) * slopes.transpose();
            for (row, influence) in influences.column_iter().enumerate() {
                // A reading that the fit leans on has pulled the fit towards itself.
                let left = 1.0
                    - slopes
                        .row(row)
                        .transpose()
                        .dot(&influence.select_rows(free));
                by_residuals +=
                    influence.map(|it| it * it) * residuals[row].powi(2) / left.max(0.2);
                if let Some(line) = sweep.lines.get(row).filter(|line| !line.is_upper_bound()) {
                    let parts = problem.variances(line);
                    for ((found, expected), part) in squares.iter_mut().zip(parts) {
                        let share = part / parts.iter().sum::<f64>();
                        *found += share * residuals[row].powi(2);
                        *expected += share * left;
                    }
                }
            }
        }
        let noise = |part: usize| {
            let (found, expected) = squares[part];
            (problem.noise[part] * (found / expected).sqrt()).clamp(LEAST_NOISE[part], 1.0)
        };
        covariance.iter().all(|it| it.is_finite()).then(|| Self {
            variances: by_residuals.sup(&covariance.diagonal()),
            noise: [0, 1].map(noise),
            covariance,
        })
    }
}
