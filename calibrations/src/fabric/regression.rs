//! Least squares for a chip whose properties are linear in its heater powers.
//!
//! Each heater setting gives 64 readings, which depend on a few *properties* of the chip, such as
//! an MZI's phase. Each property is a row of coefficients times the setting's *regressors*: a
//! constant, then the heater powers. With a thousand coefficients and ten thousand readings, a
//! general solver's Jacobian would cost seconds a step; the normal equations, built setting by
//! setting, cost a tenth of one.

use nalgebra::{DMatrix, DVector};

use super::READINGS;

pub type Readings = [f64; READINGS];

/// What the chip shows, given its properties. Column `k` of `slopes` takes the derivative by
/// property `k`.
pub type Response = fn(properties: &[f64], slopes: Option<&mut DMatrix<f64>>) -> Readings;

/// One heater setting and what was read there.
#[derive(Clone, Debug)]
pub struct Observation {
    pub regressors: DVector<f64>,
    pub readings: Readings,
}

/// A coefficient that the fit may move.
#[derive(Clone, Copy, Debug)]
pub struct Free {
    pub property: usize,
    pub regressor: usize,
    /// How far it is expected to move. This pins what the readings cannot see.
    pub spread: f64,
}

pub struct Regression<'a> {
    pub response: Response,
    pub observations: &'a [Observation],
    /// The rough error of one reading, which weighs the readings against the spreads.
    pub noise: f64,
}

impl Regression<'_> {
    /// The mean squared residual of each observation.
    pub fn misfits(&self, coefficients: &DMatrix<f64>) -> impl Iterator<Item = f64> {
        self.observations.iter().map(move |observation| {
            let properties = coefficients * &observation.regressors;
            let model = (self.response)(properties.as_slice(), None);
            let residuals = model.iter().zip(&observation.readings);
            residuals.map(|(a, b)| (a - b).powi(2)).sum::<f64>() / READINGS as f64
        })
    }

    pub fn misfit(&self, coefficients: &DMatrix<f64>) -> f64 {
        self.misfits(coefficients).sum::<f64>() / self.observations.len() as f64
    }

    /// Levenberg–Marquardt steps, until one gains less than the share `enough` of the cost.
    /// Returns the mean squared residual.
    pub fn fit(&self, coefficients: &mut DMatrix<f64>, free: &[Free], enough: f64) -> f64 {
        const MOST_STEPS: usize = 40;
        let stiffness = DVector::from_iterator(
            free.len(),
            free.iter().map(|term| (self.noise / term.spread).powi(2)),
        );
        let readings = (self.observations.len() * READINGS) as f64;
        let mut moved = DVector::zeros(free.len());
        let mut cost = self.misfit(coefficients) * readings;
        let mut damping = 1e-5;
        for _ in 0..MOST_STEPS {
            let (curvature, mut descent) = self.normal_equations(coefficients, free);
            descent -= stiffness.component_mul(&moved);
            let before = cost;
            while damping < 1e3 {
                let mut damped = curvature.clone();
                damped.set_diagonal(&(curvature.diagonal() * (1.0 + damping) + &stiffness));
                if let Some(factors) = damped.cholesky() {
                    let step = factors.solve(&descent);
                    let mut trial = coefficients.clone();
                    for (term, change) in free.iter().zip(&step) {
                        trial[(term.property, term.regressor)] += change;
                    }
                    let away = &moved + step;
                    let trial_cost =
                        self.misfit(&trial) * readings + stiffness.component_mul(&away).dot(&away);
                    if trial_cost < cost {
                        (*coefficients, moved, cost) = (trial, away, trial_cost);
                        damping /= 10.0;
                        break;
                    }
                }
                damping = (damping * 30.0).max(1e-3);
            }
            if before - cost <= enough * cost {
                break;
            }
        }
        self.misfit(coefficients)
    }

    /// `JᵀJ` and `Jᵀr` over the free coefficients.
    fn normal_equations(
        &self,
        coefficients: &DMatrix<f64>,
        free: &[Free],
    ) -> (DMatrix<f64>, DVector<f64>) {
        let mut properties: Vec<_> = free.iter().map(|term| term.property).collect();
        properties.sort_unstable();
        properties.dedup();
        let place: Vec<_> = free
            .iter()
            .map(|term| properties.partition_point(|&property| property < term.property))
            .collect();

        let settings = self.observations.len();
        let regressors = DMatrix::from_fn(free.len(), settings, |term, setting| {
            self.observations[setting].regressors[free[term].regressor]
        });
        let mut descent = DVector::zeros(free.len());
        let mut slopes = DMatrix::zeros(READINGS, coefficients.nrows());
        let mut grams = Vec::with_capacity(settings);
        for (observation, regressors) in self.observations.iter().zip(regressors.column_iter()) {
            let values = coefficients * &observation.regressors;
            let model = (self.response)(values.as_slice(), Some(&mut slopes));
            let residuals = DVector::from_fn(READINGS, |k, _| observation.readings[k] - model[k]);
            let used = slopes.select_columns(&properties);
            let transposed = used.transpose();
            let pull = &transposed * residuals;
            for term in 0..free.len() {
                descent[term] += pull[place[term]] * regressors[term];
            }
            grams.push(transposed * used);
        }

        let mut curvature = DMatrix::zeros(free.len(), free.len());
        let mut weighted = regressors.clone();
        for property in 0..properties.len() {
            let columns = weighted.as_mut_slice().chunks_exact_mut(free.len());
            let plain = regressors.as_slice().chunks_exact(free.len());
            for ((column, plain), gram) in columns.zip(plain).zip(&grams) {
                let gram = &gram.as_slice()[property * properties.len()..];
                for ((cell, regressor), &place) in column.iter_mut().zip(plain).zip(&place) {
                    *cell = gram[place] * regressor;
                }
            }
            let terms: Vec<_> = (0..free.len()).filter(|&t| place[t] == property).collect();
            let block = &weighted * regressors.select_rows(&terms).transpose();
            for (&term, column) in terms.iter().zip(block.column_iter()) {
                curvature.set_column(term, &column);
            }
        }
        (curvature, descent)
    }
}

/// Asserts that a response's slopes are its derivatives.
#[cfg(test)]
pub fn assert_slopes(response: Response, properties: &[f64]) {
    let mut slopes = DMatrix::zeros(READINGS, properties.len());
    let here = response(properties, Some(&mut slopes));
    for property in 0..properties.len() {
        let mut nudged = properties.to_vec();
        nudged[property] += 1e-7;
        for (reading, there) in response(&nudged, None).into_iter().enumerate() {
            let slope = (there - here[reading]) / 1e-7;
            let error = (slope - slopes[(reading, property)]).abs();
            assert!(error < 1e-4, "property {property}, reading {reading}");
        }
    }
}
