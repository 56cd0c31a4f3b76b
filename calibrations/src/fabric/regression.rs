//! Least squares for a chip whose properties are linear in its heater powers.
//!
//! Each heater setting gives a reading for each input and output, and these depend on a few
//! *properties* of the chip, such as an MZI's phase. Each property is a row of coefficients times
//! the setting's *regressors*: a constant, then the heater powers.

use nalgebra::{DMatrix, DVector};
use synfab_model::least_squares::{Prior, Problem, minimise};

pub trait Response {
    /// What the chip shows, given its properties. Column `k` of `slopes` takes the derivative by
    /// property `k`.
    fn respond(&self, properties: &[f64], slopes: Option<&mut DMatrix<f64>>) -> Vec<f64>;
}

/// One heater setting and what was read there.
#[derive(Clone, Debug)]
pub struct Observation {
    pub regressors: DVector<f64>,
    pub readings: Vec<f64>,
}

/// A coefficient that the fit may move.
#[derive(Clone, Copy, Debug)]
pub struct Free {
    pub property: usize,
    pub regressor: usize,
    /// How far it is expected to move. This pins what the readings cannot see.
    pub spread: f64,
}

#[derive(Clone, Copy)]
pub struct Regression<'a> {
    pub response: &'a dyn Response,
    pub observations: &'a [Observation],
    /// The rough error of one reading, which weighs the readings against the spreads.
    pub noise: f64,
}

impl Regression<'_> {
    /// Each fitted value beside its reading.
    pub fn pairs(&self, coefficients: &DMatrix<f64>) -> impl Iterator<Item = (f64, f64)> {
        self.observations.iter().flat_map(move |observation| {
            let properties = coefficients * &observation.regressors;
            let model = self.response.respond(properties.as_slice(), None);
            model.into_iter().zip(observation.readings.iter().copied())
        })
    }

    fn readings(&self) -> f64 {
        self.observations
            .iter()
            .map(|it| it.readings.len())
            .sum::<usize>() as f64
    }

    /// The mean squared residual.
    pub fn misfit(&self, coefficients: &DMatrix<f64>) -> f64 {
        self.pairs(coefficients)
            .map(|(a, b)| (a - b).powi(2))
            .sum::<f64>()
            / self.readings()
    }

    /// Steps until one gains less than the share `enough` of the cost. Returns the misfit.
    pub fn fit(&self, coefficients: &mut DMatrix<f64>, free: &[Free], enough: f64) -> f64 {
        let mut free = free.to_vec();
        free.sort_by_key(|term| term.property);
        let (problem, prior) = self.problem(coefficients, &free);
        let mut moved = prior.centre.clone();
        minimise(&problem, &mut moved, &prior, enough);
        *coefficients = problem.coefficients(&moved);
        self.misfit(coefficients)
    }

    /// Of `free`, which must be in the order of their properties, if `noise` is the true one.
    pub fn standard_errors(
        &self,
        coefficients: &DMatrix<f64>,
        free: &[Free],
    ) -> Option<DVector<f64>> {
        let (problem, prior) = self.problem(coefficients, free);
        Some(
            prior
                .covariance(problem.normal_equations(&prior.centre).0)?
                .diagonal()
                .map(f64::sqrt),
        )
    }

    fn problem<'b>(&'b self, start: &'b DMatrix<f64>, free: &'b [Free]) -> (Moves<'b>, Prior) {
        let prior = Prior {
            centre: DVector::zeros(free.len()),
            spread: DVector::from_iterator(free.len(), free.iter().map(|term| term.spread)),
        };
        let regression = *self;
        (
            Moves {
                regression,
                start,
                free,
            },
            prior,
        )
    }
}

/// The unknowns are how far each free coefficient has moved.
struct Moves<'a> {
    regression: Regression<'a>,
    start: &'a DMatrix<f64>,
    free: &'a [Free],
}

impl Moves<'_> {
    fn coefficients(&self, moved: &DVector<f64>) -> DMatrix<f64> {
        let mut coefficients = self.start.clone();
        for (term, change) in self.free.iter().zip(moved) {
            coefficients[(term.property, term.regressor)] += change;
        }
        coefficients
    }
}

impl Problem for Moves<'_> {
    fn chi_squared(&self, moved: &DVector<f64>) -> f64 {
        let regression = &self.regression;
        regression.misfit(&self.coefficients(moved)) * regression.readings()
            / regression.noise.powi(2)
    }

    /// Built from each setting's small matrix over the properties, and never from the Jacobian.
    fn normal_equations(&self, moved: &DVector<f64>) -> (DMatrix<f64>, DVector<f64>) {
        let (coefficients, free) = (self.coefficients(moved), self.free);
        let Regression {
            response,
            observations,
            noise,
        } = self.regression;
        let groups: Vec<_> = free.chunk_by(|a, b| a.property == b.property).collect();
        let properties: Vec<_> = groups.iter().map(|terms| terms[0].property).collect();
        let places = groups
            .iter()
            .enumerate()
            .flat_map(|(place, terms)| terms.iter().map(move |_| place));
        let places: Vec<_> = places.collect();

        let mut curvature = DMatrix::zeros(free.len(), free.len());
        let mut descent = DVector::zeros(free.len());
        let mut slopes = DMatrix::zeros(observations[0].readings.len(), coefficients.nrows());
        // A few settings at a time, so that a large fabric's matrices fit in memory.
        for some in observations.chunks(32) {
            let regressors = DMatrix::from_fn(free.len(), some.len(), |term, setting| {
                some[setting].regressors[free[term].regressor] / noise
            });
            let mut grams = Vec::with_capacity(some.len());
            for (observation, regressors) in some.iter().zip(regressors.column_iter()) {
                let values = &coefficients * &observation.regressors;
                let model = response.respond(values.as_slice(), Some(&mut slopes));
                let residuals = DVector::from_fn(model.len(), |k, _| {
                    (observation.readings[k] - model[k]) / noise
                });
                let used = slopes.select_columns(&properties);
                let transposed = used.transpose();
                let pull = &transposed * residuals;
                for (term, &place) in places.iter().enumerate() {
                    descent[term] += pull[place] * regressors[term];
                }
                grams.push(transposed * used);
            }
            let (mut first, mut weighted) = (0, regressors.clone());
            for (property, terms) in groups.iter().enumerate() {
                let columns = weighted.as_mut_slice().chunks_exact_mut(free.len());
                let plain = regressors.as_slice().chunks_exact(free.len());
                for ((column, plain), gram) in columns.zip(plain).zip(&grams) {
                    let gram = &gram.as_slice()[property * properties.len()..];
                    let cells = column[first..].iter_mut().zip(&plain[first..]);
                    for ((cell, regressor), &place) in cells.zip(&places[first..]) {
                        *cell = gram[place] * regressor;
                    }
                }
                let own = regressors.rows(first, terms.len()).transpose();
                let mut block =
                    curvature.view_mut((first, first), (free.len() - first, terms.len()));
                block.gemm(1.0, &weighted.rows_range(first..), &own, 1.0);
                first += terms.len();
            }
        }
        (curvature, descent)
    }
}

/// Asserts that a response's slopes are its derivatives.
#[cfg(test)]
pub fn assert_slopes(response: &dyn Response, properties: &[f64]) {
    let mut slopes = DMatrix::zeros(response.respond(properties, None).len(), properties.len());
    let here = response.respond(properties, Some(&mut slopes));
    for property in 0..properties.len() {
        let mut nudged = properties.to_vec();
        nudged[property] += 1e-7;
        for (reading, there) in response.respond(&nudged, None).into_iter().enumerate() {
            let slope = (there - here[reading]) / 1e-7;
            let error = (slope - slopes[(reading, property)]).abs();
            assert!(error < 1e-4, "property {property}, reading {reading}");
        }
    }
}
