//! The phases of a scattering matrix, from interference with a phase-modulated probe.
//!
//! A modulator of depth `β` and phase `θ` spreads the laser on channel `m` over the channels
//! `m + j`, so output `n` holds
//!
//! ```text
//! | Σ_j J_j(β) e^{ijθ} S[n][m + j] |²
//! ```
//!
//! Each row of `S` is fitted to these fringes on its own, and nothing here knows of rings.

mod gauge;
mod row;
#[cfg(test)]
mod tests;

use std::f64::consts::TAU;

use num_complex::Complex64;

use crate::metrics::mean;
pub use gauge::Gauge;

/// The depths at which the probe's first lines are strong and those past `REACH` are nothing.
pub const USABLE_DEPTH_RAD: std::ops::RangeInclusive<f64> = 0.4..=1.6;
/// The probe's lines on each side of the laser.
const REACH: usize = 4;

/// `[output][input]`.
pub type Fields = Vec<Vec<Complex64>>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Power {
    pub value: f64,
    /// Nothing was seen, and `value` is the floor.
    pub upper_bound: bool,
}

/// Each matrix is `[output][the laser's channel]`, and all are on one scale.
#[derive(Clone, Debug)]
pub struct Fringes {
    pub depth_rad: f64,
    /// With the probe off.
    pub plain: Vec<Vec<Power>>,
    /// With the probe at each phase, in rad.
    pub steps: Vec<(f64, Vec<Vec<Power>>)>,
}

#[derive(Clone, Debug)]
pub struct Recovered {
    /// With the sizes of the plain powers, and 0 under the floor. The gauge is arbitrary.
    pub fields: Fields,
    /// The rms share by which the fringes' amplitudes miss the fit, in the worst row.
    pub misfit: f64,
}

impl Fringes {
    pub fn recover(&self) -> Recovered {
        let solutions = row::solve_all(self);
        let row = |(solution, plain): (&row::Solution, &Vec<Power>)| {
            let field = |(field, power): (&Complex64, &Power)| match power.upper_bound {
                true => Complex64::ZERO,
                false => Complex64::from_polar(power.value.sqrt(), field.arg()),
            };
            solution.fields[REACH..]
                .iter()
                .zip(plain)
                .map(field)
                .collect()
        };
        Recovered {
            fields: solutions.iter().zip(&self.plain).map(row).collect(),
            misfit: solutions.iter().map(|row| row.misfit).fold(0.0, f64::max),
        }
    }
}

fn bessel(order: i32, depth_rad: f64) -> f64 {
    let angles = (0..32).map(|point| TAU * f64::from(point) / 32.0);
    mean(angles.map(|angle| (f64::from(order) * angle - depth_rad * angle.sin()).cos()))
}

/// The depth that best explains the probe's own lines, given as `(step, share of the light)`,
/// and the root sum of squares by which their amplitudes then miss.
pub fn depth_rad(lines: &[(i32, f64)]) -> (f64, f64) {
    let miss = |depth_rad: f64| -> f64 {
        let gap = |&(step, share): &(i32, f64)| share.sqrt() - bessel(step, depth_rad).abs();
        lines.iter().map(|line| gap(line).powi(2)).sum()
    };
    let (mut best, mut reach) = (2.5, 2.5);
    for _ in 0..3 {
        let trials = (-25..=25).map(|k| best + reach * f64::from(k) / 25.0);
        best = trials
            .min_by(|a, b| miss(*a).total_cmp(&miss(*b)))
            .unwrap_or(best);
        reach /= 25.0;
    }
    (best.abs(), miss(best).sqrt())
}

/// `|tr(A†B)|² / (tr(A†A) tr(B†B))`.
pub fn fidelity(a: &Fields, b: &Fields) -> f64 {
    let overlap = |a: &Fields, b: &Fields| -> Complex64 {
        let pairs = a.iter().flatten().zip(b.iter().flatten());
        pairs.map(|(a, b)| a.conj() * b).sum()
    };
    overlap(a, b).norm_sqr() / (overlap(a, a).re * overlap(b, b).re)
}
