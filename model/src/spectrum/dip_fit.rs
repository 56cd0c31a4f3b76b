//! Fits a few neighbouring dips together with the baseline and the fringes under them.
//!
//! In dB the model is a sum: a cubic, some sines, and a Lorentzian dip for each resonance. The
//! product of a whole row of such dips is exactly the round-trip model, at any finesse.

use std::f64::consts::{LN_10, PI, TAU};

use levenberg_marquardt::{LeastSquaresProblem, LevenbergMarquardt};
use nalgebra::{DMatrix, DVector, Dyn, Owned};
use num_complex::Complex64;

use super::dips::{Dip, Levels};
use crate::metrics::median;
use crate::units::from_db;

const DB: f64 = 10.0 / LN_10;
const POLYNOMIAL: usize = 4;
const MOST_FRINGES: usize = 3;
/// A fringe stays if it explains this many times the variance of a sample.
const WORTH: f64 = 30.0;
/// The resonances beyond each end that lend their tails.
const ECHOES: i32 = 3;

/// Frequencies count from `origin_ghz` in units of `width_ghz`.
struct Data {
    origin_ghz: f64,
    width_ghz: f64,
    half_span: f64,
    /// Frequency, level and weight.
    samples: Vec<[f64; 3]>,
    /// Each dip's number with a shift: zero for itself, and others for its echoes.
    terms: Vec<(usize, f64)>,
    dips: usize,
}

/// For each dip its centre and the logarithms of its half width and of its depth in dB; the
/// cubic; for each fringe the two amplitudes and the angular frequency.
#[derive(Clone)]
struct Problem<'a> {
    data: &'a Data,
    x: DVector<f64>,
    hold_dips: bool,
}

/// `dips` as they fit the samples in `range`. `gap_ghz` is their spacing, if it is even.
pub fn fit(
    levels: &Levels,
    range: std::ops::Range<usize>,
    dips: &[Dip],
    gap_ghz: Option<f64>,
) -> Vec<Dip> {
    let Some(data) = Data::new(levels, range, dips, gap_ghz) else {
        return dips.to_vec();
    };
    let start = dips.iter().flat_map(|dip| {
        let half = dip.width_ghz / 2.0 / data.width_ghz;
        let centre = (dip.ghz - data.origin_ghz) / data.width_ghz;
        [centre, half.ln(), dip.depth_db.ln()]
    });
    let mut start: Vec<_> = start.collect();
    start.extend([dips[0].top_db, 0.0, 0.0, 0.0]);
    let held = Problem {
        data: &data,
        x: start.into(),
        hold_dips: true,
    };
    // Dips that are free from the start would swallow a strong fringe, so it gets a turn first.
    let held = held.solved();
    let free = |problem: Problem| {
        let (x, hold_dips) = (problem.x, false);
        let data = &data;
        Problem { data, x, hold_dips }.solved()
    };
    let strongest = held.with_fringe().map(free);
    let mut best = free(held);
    // The cubic hides most of a long fringe from the search, and the dips hide one of their period.
    let long = [1.0, 2.0].map(|cycles| cycles * PI / data.half_span);
    let like_dips = gap_ghz
        .filter(|_| dips.len() > 1)
        .map(|ghz| TAU * data.width_ghz / ghz);
    let hidden = long
        .into_iter()
        .chain(like_dips)
        .filter(|_| strongest.is_some());
    let tries: Vec<_> = hidden.map(|rate| best.with_fringe_at(rate)).collect();
    let fringed = tries
        .into_iter()
        .chain(strongest)
        .min_by(|a, b| a.cost().total_cmp(&b.cost()));
    if let Some(fringed) = fringed.filter(|fringed| fringed.beats(&best)) {
        best = fringed;
    }
    while let Some(better) = best.with_fringe().filter(|more| more.beats(&best)) {
        best = better;
    }
    // An early fringe may only have stood in for a later one, and taken width from the dips.
    for fringe in (0..best.fringes()).rev() {
        let fewer = best.without_fringe(fringe);
        if !best.beats(&fewer) {
            best = fewer;
        }
    }
    let fitted = |(k, dip): (usize, &Dip)| Dip {
        ghz: data.origin_ghz + best.x[3 * k] * data.width_ghz,
        width_ghz: 2.0 * best.x[3 * k + 1].exp() * data.width_ghz,
        depth_db: best.x[3 * k + 2].exp(),
        top_db: dip.top_db,
    };
    dips.iter().enumerate().map(fitted).collect()
}

impl Data {
    /// `None` if there are too few samples to fit.
    fn new(
        levels: &Levels,
        range: std::ops::Range<usize>,
        dips: &[Dip],
        gap_ghz: Option<f64>,
    ) -> Option<Self> {
        if range.len() < 2 * (3 * dips.len() + POLYNOMIAL) {
            return None;
        }
        let (low, high) = (levels.ghz[range.start], levels.ghz[range.end - 1]);
        let origin_ghz = (low + high) / 2.0;
        let width_ghz = median(dips.iter().map(|dip| dip.width_ghz));
        let sample = |k: usize| {
            let (ghz, db) = (levels.ghz[k], levels.db[k]);
            let distance = |dip: &&Dip| (dip.ghz - ghz).abs();
            let nearest = (dips.iter()).min_by(|a, b| distance(a).total_cmp(&distance(b)));
            // The bottom of a deep dip is mostly noise and stray light.
            let weight = from_db((db - nearest.map_or(db, |dip| dip.top_db) + 6.0).min(0.0) / 2.0);
            [(ghz - origin_ghz) / width_ghz, db, weight]
        };
        let mut terms: Vec<_> = (0..dips.len()).map(|k| (k, 0.0)).collect();
        if let Some(gap) = gap_ghz.map(|ghz| ghz / width_ghz) {
            for shift in (1..=ECHOES).map(|echo| f64::from(echo) * gap) {
                terms.extend([(0, -shift), (dips.len() - 1, shift)]);
            }
        }
        Some(Self {
            origin_ghz,
            width_ghz,
            half_span: ((high - low) / 2.0 / width_ghz).max(1.0),
            samples: range
                .clone()
                .step_by(1 + range.len() / 2000)
                .map(sample)
                .collect(),
            terms,
            dips: dips.len(),
        })
    }
}

impl Problem<'_> {
    fn solved(self) -> Self {
        let solver = LevenbergMarquardt::new().with_ftol(1e-5).with_patience(4);
        let (solved, _) = solver.with_stepbound(0.1).minimize(self.clone());
        if solved.cost() <= self.cost() {
            solved
        } else {
            self
        }
    }

    fn misses(&self) -> DVector<f64> {
        self.evaluate(|_, _, _| ())
    }

    fn cost(&self) -> f64 {
        self.misses().norm_squared()
    }

    fn beats(&self, other: &Self) -> bool {
        let freedom = (self.data.samples.len() - self.x.len()) as f64;
        other.cost() - self.cost() > WORTH * self.cost() / freedom
    }

    fn fringes(&self) -> usize {
        (self.x.len() - 3 * self.data.dips - POLYNOMIAL) / 3
    }

    fn without_fringe(&self, fringe: usize) -> Self {
        let x = (self.x.clone()).remove_rows(3 * (self.data.dips + fringe) + POLYNOMIAL, 3);
        Self { x, ..*self }.solved()
    }

    /// Fitted again with the strongest sine of the misses, from a period of the whole span down
    /// to one of half a dip's width.
    fn with_fringe(&self) -> Option<Self> {
        let (data, misses) = (self.data, self.misses());
        if self.fringes() == MOST_FRINGES || data.samples.len() < 3 * (self.x.len() + 3) {
            return None;
        }
        let step = PI / 4.0 / data.half_span;
        let count = ((2.0 * TAU / step) as usize).min(2 * data.samples.len());
        let mut sums = vec![Complex64::ZERO; count];
        for (&[at, _, weight], miss) in data.samples.iter().zip(&misses) {
            let (turn, mut term) = (Complex64::cis(step * at), Complex64::from(-miss * weight));
            for sum in &mut sums {
                *sum += term;
                term *= turn;
            }
        }
        let best = (3..count).max_by(|&a, &b| sums[a].norm_sqr().total_cmp(&sums[b].norm_sqr()))?;
        Some(self.with_fringe_at(step * best as f64))
    }

    fn with_fringe_at(&self, rate: f64) -> Self {
        let (samples, misses) = (&self.data.samples, self.misses());
        let term = |(&[at, _, weight], miss): (&[f64; 3], &f64)| {
            Complex64::cis(rate * at) * (-miss * weight)
        };
        let weights: f64 = samples.iter().map(|sample| sample[2].powi(2)).sum();
        let amplitude = 2.0 * samples.iter().zip(&misses).map(term).sum::<Complex64>() / weights;
        let mut x: Vec<_> = self.x.iter().copied().collect();
        x.extend([amplitude.re, amplitude.im, rate]);
        let x = x.into();
        Self { x, ..*self }.solved()
    }

    /// The weighted misses. `slope` takes a sample, an unknown, and a term of that derivative.
    fn evaluate(&self, mut slope: impl FnMut(usize, usize, f64)) -> DVector<f64> {
        let (data, x) = (self.data, &self.x);
        let shapes: Vec<_> = (0..data.dips)
            .map(|k| {
                let (outer, depth_db) = ((2.0 * x[3 * k + 1]).exp(), x[3 * k + 2].exp());
                (outer, outer * from_db(-depth_db.min(80.0)), depth_db)
            })
            .collect();
        let miss = |(row, &[at, db, weight]): (usize, &[f64; 3])| {
            let mut ratio = 1.0;
            for &(k, shift) in &data.terms {
                let (off, (outer, inner, depth_db)) = (at - x[3 * k] - shift, shapes[k]);
                let (above, below) = (off * off + inner, off * off + outer);
                ratio *= above / below;
                if !self.hold_dips {
                    let twice = 2.0 * DB * weight;
                    slope(row, 3 * k, twice * off * (1.0 / below - 1.0 / above));
                    slope(row, 3 * k + 1, twice * (inner / above - outer / below));
                    slope(row, 3 * k + 2, -weight * depth_db * inner / above);
                }
            }
            let mut model_db = DB * ratio.ln();
            for power in 0..POLYNOMIAL {
                let (k, basis) = (
                    3 * data.dips + power,
                    (at / data.half_span).powi(power as i32),
                );
                model_db += x[k] * basis;
                slope(row, k, weight * basis);
            }
            for k in (3 * data.dips + POLYNOMIAL..x.len()).step_by(3) {
                let (sin, cos) = (x[k + 2] * at).sin_cos();
                model_db += x[k] * cos + x[k + 1] * sin;
                slope(row, k, weight * cos);
                slope(row, k + 1, weight * sin);
                slope(row, k + 2, weight * at * (x[k + 1] * cos - x[k] * sin));
            }
            weight * (model_db - db)
        };
        DVector::from_vec(data.samples.iter().enumerate().map(miss).collect())
    }
}

impl LeastSquaresProblem<f64, Dyn, Dyn> for Problem<'_> {
    type ResidualStorage = Owned<f64, Dyn>;
    type JacobianStorage = Owned<f64, Dyn, Dyn>;
    type ParameterStorage = Owned<f64, Dyn>;

    fn set_params(&mut self, x: &DVector<f64>) {
        self.x.copy_from(x);
    }

    fn params(&self) -> DVector<f64> {
        self.x.clone()
    }

    fn residuals(&self) -> Option<DVector<f64>> {
        Some(
            self.misses()
                .map(|miss| if miss.is_finite() { miss } else { 1e6 }),
        )
    }

    fn jacobian(&self) -> Option<DMatrix<f64>> {
        let mut jacobian = DMatrix::zeros(self.data.samples.len(), self.x.len());
        self.evaluate(|row, column, term| jacobian[(row, column)] += term);
        Some(jacobian)
    }
}
