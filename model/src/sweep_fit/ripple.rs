//! The fringes that reflections put on a path's loss, and the search for their period.

use std::f64::consts::{LN_10, TAU};
use std::ops::RangeInclusive;

use nalgebra::{DMatrix, DVector, Matrix4, Vector4};
use serde::{Deserialize, Serialize};

use super::problem::{REACH, Sweeps, place};

/// Those of cavities from some millimetres to some centimetres long.
const PERIODS_GHZ: RangeInclusive<f64> = 2.0..=25.0;
const MOST_TRIALS: f64 = 1500.0;
/// Noise alone gains this much χ² at the best of a thousand periods about once in a hundred.
const LEAST_GAIN: f64 = 28.0;

/// One sinusoid in optical frequency, counted from the first channel.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ripple {
    pub period_ghz: f64,
    /// The sizes of its cosine and its sine before the ring.
    pub before_db: [f64; 2],
    pub after_db: [f64; 2],
}

impl Ripple {
    pub(super) const UNKNOWNS: usize = 5;
    pub(super) const USUAL_DB: f64 = 0.3;

    fn wave(&self, [cosine, sine]: [f64; 2], frequency_ghz: f64) -> f64 {
        let (sin, cos) = (TAU * frequency_ghz / self.period_ghz).sin_cos();
        cosine * cos + sine * sin
    }

    pub fn input_db(&self, frequency_ghz: f64) -> f64 {
        self.wave(self.before_db, frequency_ghz)
    }

    pub fn output_db(&self, frequency_ghz: f64) -> f64 {
        self.wave(self.after_db, frequency_ghz)
    }

    /// The most by which it can change a line, from trough to crest.
    pub fn swing_db(&self) -> f64 {
        let size = |[cosine, sine]: [f64; 2]| cosine.hypot(sine);
        2.0 * (size(self.before_db) + size(self.after_db))
    }

    pub(super) fn unknowns(&self) -> [f64; Self::UNKNOWNS] {
        let ([a, b], [c, d]) = (self.before_db, self.after_db);
        [1.0 / self.period_ghz, a, b, c, d]
    }

    pub(super) fn from_unknowns(&[rate, a, b, c, d]: &[f64; Self::UNKNOWNS]) -> Self {
        Self {
            period_ghz: 1.0 / rate,
            before_db: [a, b],
            after_db: [c, d],
        }
    }
}

/// How one residual depends on the path's loss.
struct Row {
    per_db: f64,
    input_ghz: f64,
    /// Each frequency that it reads, with its share of the power.
    outputs: Vec<(f64, f64)>,
}

fn rows(problem: &Sweeps, x: &DVector<f64>, sweep: usize) -> Vec<Row> {
    let (of, powers) = (&problem.sweeps[sweep], problem.ring_lines(x, sweep));
    let input_ghz = of.laser_ghz + x[place::landing(sweep)];
    let at = |step: i32| input_ghz + f64::from(step) * of.fundamental_ghz.unwrap_or(0.0);
    let total: f64 = powers.iter().sum();
    let shares = (-REACH..)
        .zip(&powers)
        .map(|(step, power)| (at(step), power / total));
    let row = |(row, (amplitude, sigma)): (usize, (f64, f64))| Row {
        per_db: LN_10 / 20.0 * amplitude / sigma,
        input_ghz,
        outputs: match of.lines.get(row) {
            Some(line) if line.is_upper_bound() => Vec::new(),
            Some(line) => vec![(at(line.step), 1.0)],
            None => shares.clone().filter(|share| share.1 > 0.02).collect(),
        },
    };
    problem.amplitudes(sweep).enumerate().map(row).collect()
}

/// The ripple that would gain the most, allowing for all that the fit already moves, if it gains
/// more than chance does.
pub fn strongest(problem: &Sweeps, x: &DVector<f64>, covariance: &DMatrix<f64>) -> Option<Ripple> {
    let sweeps = 0..problem.sweeps.len();
    let rows: Vec<_> = sweeps
        .clone()
        .flat_map(|sweep| rows(problem, x, sweep))
        .collect();
    let mut slopes = DMatrix::zeros(x.len(), rows.len());
    let mut residuals = Vec::new();
    for sweep in sweeps {
        let (own, free, by_free) = problem.linearised(x, sweep);
        for (column, &place) in by_free.column_iter().zip(&free) {
            let mut cells = slopes.view_mut((place, residuals.len()), (1, own.len()));
            cells.copy_from(&column.transpose());
        }
        residuals.extend(own.iter());
    }
    let residuals = DVector::from_vec(residuals);

    let read = || {
        rows.iter()
            .flat_map(|row| &row.outputs)
            .map(|output| output.0)
    };
    let span_ghz = read().fold(f64::MIN, f64::max) - read().fold(f64::MAX, f64::min);
    let (least, most) = (1.0 / PERIODS_GHZ.end(), 1.0 / PERIODS_GHZ.start());
    let trials = (5.0 * span_ghz * (most - least)).clamp(20.0, MOST_TRIALS) as usize;
    let rate = |trial: usize| least + (most - least) * trial as f64 / trials as f64;
    let mut waves = DMatrix::zeros(rows.len(), 4 * trials);
    for (place, row) in rows
        .iter()
        .enumerate()
        .filter(|(_, row)| !row.outputs.is_empty())
    {
        for trial in 0..trials {
            let mut add = |side: usize, frequency_ghz: f64, share: f64| {
                let (sin, cos) = (TAU * frequency_ghz * rate(trial)).sin_cos();
                waves[(place, 4 * trial + 2 * side)] += row.per_db * share * cos;
                waves[(place, 4 * trial + 2 * side + 1)] += row.per_db * share * sin;
            };
            add(0, row.input_ghz, 1.0);
            for &(frequency_ghz, share) in &row.outputs {
                add(1, frequency_ghz, share);
            }
        }
    }
    let overlaps = slopes * &waves;
    let absorbed = covariance * &overlaps;
    let gain_of = |trial: usize| {
        let [wave, overlap, absorbed] =
            [&waves, &overlaps, &absorbed].map(|all| all.fixed_columns::<4>(4 * trial));
        let stiffness = Matrix4::identity() / Ripple::USUAL_DB.powi(2);
        let curvature: Matrix4<f64> = wave.tr_mul(&wave) - overlap.tr_mul(&absorbed) + stiffness;
        let pull: Vector4<f64> = -wave.tr_mul(&residuals);
        let sizes = curvature.cholesky()?.solve(&pull);
        let unknowns = [rate(trial), sizes[0], sizes[1], sizes[2], sizes[3]];
        Some((pull.dot(&sizes), Ripple::from_unknowns(&unknowns)))
    };
    let (gain, ripple) = (0..trials)
        .filter_map(gain_of)
        .max_by(|a, b| a.0.total_cmp(&b.0))?;
    // The noise was learnt with this ripple in it, so the gain is judged against what it leaves.
    let left = (1.0 - gain / residuals.norm_squared()).max(0.1);
    (gain / left.sqrt() > LEAST_GAIN).then_some(ripple)
}
