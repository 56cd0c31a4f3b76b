//! Fits one row of the matrix to its fringes.

use std::f64::consts::TAU;
use std::ops::Range;

use levenberg_marquardt::{LeastSquaresProblem, LevenbergMarquardt};
use nalgebra::{DMatrix, DVector, Dyn, Owned};
use num_complex::Complex64;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{Fringes, Power, REACH, bessel};
use crate::metrics::mean;

const LINES: usize = 2 * REACH + 1;
/// The search leaves its best minimum at least and at most this often.
const HOPS: Range<usize> = 10..120;
/// A fit this close is down to an analyser's noise.
const GOOD_MISFIT: f64 = 0.01;
/// A faint pull to zero, for the columns that only the probe's outer lines reach.
const RIDGE: f64 = 0.002;

/// The entry for input `m` is at `m + REACH`, since the probe's lines also fall outside the band.
#[derive(Clone)]
pub struct Solution {
    pub fields: Vec<Complex64>,
    pub misfit: f64,
}

struct Reading {
    input: usize,
    /// The field launched on each channel around `input`.
    lines: [Complex64; LINES],
    amplitude: f64,
    upper_bound: bool,
    weight: f64,
}

struct Row {
    readings: Vec<Reading>,
    /// The places in a solution that the readings bear on.
    span: Range<usize>,
    /// For each place in a solution.
    sizes: Vec<f64>,
}

pub fn solve_all(fringes: &Fringes) -> Vec<Solution> {
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let rows: Vec<_> = (0..fringes.plain.len())
        .map(|output| Row::new(fringes, output))
        .collect();
    let mut found: Vec<_> = rows.iter().map(|row| row.search(&mut random)).collect();
    // A neighbouring row, moved by one channel, is often a better start than any found by chance.
    let down = (1..rows.len()).map(|n| (n, n - 1));
    for (n, neighbour) in down.clone().chain(down.rev().map(|(a, b)| (b, a))) {
        let mut start = found[neighbour].fields.clone();
        match neighbour < n {
            true => start.rotate_right(1),
            false => start.rotate_left(1),
        }
        let other = rows[n].descend(start);
        if other.misfit < found[n].misfit {
            found[n] = other;
        }
    }
    found
}

impl Row {
    fn new(fringes: &Fringes, output: usize) -> Self {
        let plain = &fringes.plain[output];
        let seen = || (0..plain.len()).filter(|&m| !plain[m].upper_bound);
        let inputs = match (seen().next(), seen().next_back()) {
            (Some(first), Some(last)) => first.saturating_sub(1)..plain.len().min(last + 2),
            _ => output..output + 1,
        };
        let launched = |depth_rad: f64, phase_rad: f64| {
            std::array::from_fn(|place| {
                let step = place as i32 - REACH as i32;
                Complex64::cis(f64::from(step) * phase_rad) * bessel(step, depth_rad)
            })
        };
        let probed = (fringes.steps.iter())
            .map(|(phase_rad, powers)| (launched(fringes.depth_rad, *phase_rad), &powers[output]));
        let settings: Vec<(_, &Vec<Power>)> = probed.chain([(launched(0.0, 0.0), plain)]).collect();
        let mut readings = Vec::new();
        for input in inputs.clone() {
            // The errors are shares of the fields that interfere, not of what is left in a null.
            let usual = mean(settings.iter().map(|(_, powers)| powers[input].value));
            readings.extend(settings.iter().map(|&(lines, powers)| Reading {
                input,
                lines,
                amplitude: powers[input].value.sqrt(),
                upper_bound: powers[input].upper_bound,
                weight: (usual + 1e-4).powf(-0.5),
            }));
        }
        let size = |place: usize| {
            let input = place.saturating_sub(REACH).min(plain.len() - 1);
            plain[input].value.sqrt() * 0.6f64.powi(place.abs_diff(input + REACH) as i32)
        };
        Self {
            readings,
            span: inputs.start..inputs.end + 2 * REACH,
            sizes: (0..plain.len() + 2 * REACH).map(size).collect(),
        }
    }

    /// A wrong minimum is mostly right up to some column, so each hop draws one side anew.
    fn search(&self, random: &mut ChaCha8Rng) -> Solution {
        let mut best = Solution {
            fields: self.sizes.iter().map(|&size| size.into()).collect(),
            misfit: f64::INFINITY,
        };
        for hop in 0..HOPS.end {
            if hop >= HOPS.start && best.misfit < GOOD_MISFIT {
                break;
            }
            let cut = random.random_range(self.span.start + REACH..self.span.end - REACH);
            let redrawn = [
                self.span.clone(),
                cut..self.span.end,
                self.span.start..cut + 1,
            ];
            let mut start = best.fields.clone();
            for place in redrawn[hop % 3].clone() {
                start[place] =
                    Complex64::from_polar(self.sizes[place], TAU * random.random::<f64>());
            }
            let other = self.descend(start);
            if other.misfit < best.misfit {
                best = other;
            }
        }
        best
    }

    fn descend(&self, fields: Vec<Complex64>) -> Solution {
        let solver = LevenbergMarquardt::new().with_ftol(1e-4).with_patience(2);
        let (fitted, report) = solver.minimize(Problem { row: self, fields });
        Solution {
            fields: fitted.fields,
            misfit: (2.0 * report.objective_function / self.readings.len() as f64).sqrt(),
        }
    }
}

struct Problem<'a> {
    row: &'a Row,
    fields: Vec<Complex64>,
}

impl Problem<'_> {
    /// `None` while it stays under the reading's bound.
    fn arriving(&self, reading: &Reading) -> Option<Complex64> {
        let pairs = reading.lines.iter().zip(&self.fields[reading.input..]);
        let field: Complex64 = pairs.map(|(line, entry)| line * entry).sum();
        (!reading.upper_bound || field.norm() > reading.amplitude).then_some(field)
    }
}

impl LeastSquaresProblem<f64, Dyn, Dyn> for Problem<'_> {
    type ResidualStorage = Owned<f64, Dyn>;
    type JacobianStorage = Owned<f64, Dyn, Dyn>;
    type ParameterStorage = Owned<f64, Dyn>;

    fn set_params(&mut self, parts: &DVector<f64>) {
        let fields = &mut self.fields[self.row.span.clone()];
        for (field, pair) in fields.iter_mut().zip(parts.as_slice().chunks(2)) {
            *field = Complex64::new(pair[0], pair[1]);
        }
    }

    fn params(&self) -> DVector<f64> {
        let fields = self.fields[self.row.span.clone()].iter();
        Vec::from_iter(fields.flat_map(|field| [field.re, field.im])).into()
    }

    fn residuals(&self) -> Option<DVector<f64>> {
        let miss = |reading: &Reading| {
            let field = self.arriving(reading);
            field.map_or(0.0, |field| {
                reading.weight * (field.norm() - reading.amplitude)
            })
        };
        let pulls = self.params() * RIDGE;
        let misses = self.row.readings.iter().map(miss);
        Some(Vec::from_iter(misses.chain(pulls.iter().copied())).into())
    }

    fn jacobian(&self) -> Option<DMatrix<f64>> {
        let (readings, parts) = (self.row.readings.len(), 2 * self.row.span.len());
        let mut slopes = DMatrix::zeros(readings + parts, parts);
        for (number, reading) in self.row.readings.iter().enumerate() {
            let Some(field) = self.arriving(reading) else {
                continue;
            };
            let along = field.conj() * reading.weight / field.norm().max(1e-30);
            for (line, place) in reading
                .lines
                .iter()
                .zip(reading.input - self.row.span.start..)
            {
                slopes[(number, 2 * place)] = (along * line).re;
                slopes[(number, 2 * place + 1)] = -(along * line).im;
            }
        }
        slopes.rows_mut(readings, parts).fill_diagonal(RIDGE);
        Some(slopes)
    }
}
