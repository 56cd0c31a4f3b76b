//! What interference cannot show: one phase for each row, and a slope along the inputs.

use num_complex::Complex64;

use super::Fields;
use crate::ring::ORDERS;
use crate::units::wrap_phase;

/// An entry with less than this share of its row's largest amplitude is too noisy for a pivot.
const LEAST_PIVOT: f64 = 0.25;
/// Likewise for the sum that fixes the slope, against the largest such sum.
const LEAST_SLOPE_SUM: f64 = 0.1;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Gauge {
    /// For each row `n`, the input `p` at which `S[n][p]` is made real and positive.
    pub pivots: Vec<usize>,
    /// `Σ_n S[n][p − slope_step] conj(S[n][p])` is made real and positive. If this is 0 the
    /// matrix has one line in each row, and there is no slope to fix.
    pub slope_step: i32,
}

impl Gauge {
    /// The diagonal and the step up, wherever they are strong enough.
    pub fn choose(fields: &Fields) -> Self {
        let pivot = |(n, row): (usize, &Vec<Complex64>)| {
            let largest = row.iter().map(|field| field.norm()).fold(0.0, f64::max);
            let strong = (0..row.len()).filter(|&m| row[m].norm() >= LEAST_PIVOT * largest);
            strong.min_by_key(|m| m.abs_diff(n)).unwrap_or(n)
        };
        let mut gauge = Self {
            pivots: fields.iter().enumerate().map(pivot).collect(),
            slope_step: 0,
        };
        let steps = || (1..=ORDERS as i32).flat_map(|step| [step, -step]);
        let size = |step: i32| gauge.slope_sum(fields, step).norm();
        let largest = steps().map(size).fold(0.0, f64::max);
        let strong = steps().find(|&step| size(step) > LEAST_SLOPE_SUM * largest);
        gauge.slope_step = strong.unwrap_or(0);
        gauge
    }

    fn slope_sum(&self, fields: &Fields, step: i32) -> Complex64 {
        let term = |(row, &pivot): (&Vec<Complex64>, &usize)| {
            Some(row.get(pivot.checked_add_signed(-step as isize)?)? * row[pivot].conj())
        };
        fields.iter().zip(&self.pivots).filter_map(term).sum()
    }

    /// Multiplies column `m` by `e^{i m slope}`, turns each row, and returns the slope. A step
    /// of two or three leaves as many slopes, of which the nearest to `near_rad` is taken.
    pub fn fix(&self, fields: &mut Fields, near_rad: f64) -> f64 {
        let step = f64::from(self.slope_step);
        let slope_rad = match self.slope_step {
            0 => 0.0,
            _ => {
                let turn_rad = self.slope_sum(fields, self.slope_step).arg();
                near_rad + wrap_phase(turn_rad - step * near_rad) / step
            }
        };
        for (row, &pivot) in fields.iter_mut().zip(&self.pivots) {
            let own_rad = row[pivot].arg();
            for (m, field) in row.iter_mut().enumerate() {
                *field *= Complex64::cis((m as f64 - pivot as f64) * slope_rad - own_rad);
            }
            row[pivot].im = 0.0;
        }
        slope_rad
    }
}
