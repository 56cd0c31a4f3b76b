//! What interference cannot show: one phase for each row, and a slope along the inputs.

use num_complex::Complex64;

use super::Fields;
use crate::ring::ORDERS;
use crate::units::wrap_phase;

/// An entry with less than this share of its row's largest amplitude is too noisy for a pivot.
const LEAST_PIVOT: f64 = 0.4;
const NEARLY_AS_STRONG: f64 = 0.8;
/// A longer step leaves the slope ambiguous, and is taken only if the shorter is this much weaker.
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
    /// On two strong diagonals, since the phase of a weak line turns fast with the detuning and
    /// would take the whole matrix with it. They are neighbours, and near the main one, if that
    /// costs little.
    pub fn choose(fields: &Fields) -> Self {
        let apart = |distance: i32| {
            let diagonals = [0, 1, -1, 2, -2, 3, -3].into_iter();
            let pairs =
                diagonals.flat_map(|diagonal| [(diagonal, distance), (diagonal, -distance)]);
            let gauges = pairs.map(|(diagonal, step)| Self::along(fields, diagonal, step));
            Self::first_within(NEARLY_AS_STRONG, gauges.collect(), fields)
        };
        let gauges = (1..=ORDERS as i32).filter_map(apart).collect();
        Self::first_within(LEAST_SLOPE_SUM, gauges, fields)
            .unwrap_or_else(|| Self::along(fields, 0, 0))
    }

    /// Each row's pivot is its strong entry nearest to `diagonal` channels under the output.
    fn along(fields: &Fields, diagonal: i32, slope_step: i32) -> Self {
        let pivot = |(n, row): (usize, &Vec<Complex64>)| {
            let largest = row.iter().map(|field| field.norm()).fold(0.0, f64::max);
            let strong = (0..row.len()).filter(|&m| row[m].norm() >= LEAST_PIVOT * largest);
            strong
                .min_by_key(|&m| (n as i32 - diagonal).abs_diff(m as i32))
                .unwrap_or(n)
        };
        Self {
            pivots: fields.iter().enumerate().map(pivot).collect(),
            slope_step,
        }
    }

    /// The first whose sum is above this share of the largest.
    fn first_within(share: f64, gauges: Vec<Self>, fields: &Fields) -> Option<Self> {
        let size = |gauge: &Self| gauge.slope_sum(fields).norm();
        let largest = gauges.iter().map(size).fold(0.0, f64::max);
        gauges
            .into_iter()
            .find(|gauge| size(gauge) > share * largest)
    }

    fn slope_sum(&self, fields: &Fields) -> Complex64 {
        let term = |(row, &pivot): (&Vec<Complex64>, &usize)| {
            Some(row.get(pivot.checked_add_signed(-self.slope_step as isize)?)? * row[pivot].conj())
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
                let turn_rad = self.slope_sum(fields).arg();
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
