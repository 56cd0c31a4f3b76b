//! The robust fit in dB, which learns the noise from its own residuals.

use std::f64::consts::LN_10;

use super::data::{Cell, Data};
use super::descent::{Descent, Minimum, Term};
use super::lattice::{self, Lattice};
use super::search::alike;
use super::unknowns::{ETA, FLOOR, LOSS, Unknowns};
use crate::metrics::median;
use crate::units::{from_db, to_db};

/// The Cauchy loss's width in standard deviations. It keeps 97 % of the efficiency of squares.
pub const CAUCHY_WIDTH: f64 = 3.0;
/// The noise assumed until the residuals tell.
const FIRST_NOISE_DB: f64 = 0.2;
const LEAST_NOISE_DB: f64 = 0.005;
/// A minimum whose χ² is within this of the best cannot be ruled out.
const RIVAL_CHI_SQUARED: f64 = 12.0;
/// Standard deviations in one median absolute deviation of a normal distribution.
const MAD_TO_SIGMA: f64 = 1.4826;

pub struct Solution {
    pub x: Unknowns,
    /// The standard deviation of each cell's readings.
    pub noise_db: Vec<f64>,
}

/// The best solution, and the others that match the data as well.
pub fn polish(data: &Data, candidates: Vec<Unknowns>) -> Option<(Solution, Vec<Unknowns>)> {
    let mut descent = exact_descent(data);
    descent.tolerance = 1e-3;
    let mut noise_db = vec![FIRST_NOISE_DB; data.cells().count()];
    let mut minima: Vec<Minimum> = Vec::new();
    for (place, &candidate) in candidates.iter().enumerate() {
        if !candidates[..place].iter().any(|old| alike(old, &candidate)) {
            let x = with_floor(data, &mut descent.lattice, candidate);
            minima.push(descent.run(x, cauchy(&noise_db)));
        }
    }
    minima.retain(|minimum| minimum.cost.is_finite());
    minima.sort_by(|a, b| a.cost.total_cmp(&b.cost));
    if data.free[ETA] && data.free[LOSS] {
        let start = best_eta(&mut descent, minima.first()?.x, &noise_db);
        minima.push(descent.run(start, cauchy(&noise_db)));
        minima.sort_by(|a, b| a.cost.total_cmp(&b.cost));
    }
    let worth_polishing = 2.0 * minima.first()?.cost + RIVAL_CHI_SQUARED;
    minima.retain(|minimum| minimum.cost <= worth_polishing);
    minima.dedup_by(|a, b| alike(&a.x, &b.x));

    descent.tolerance = 1e-5;
    for _ in 0..5 {
        let next = estimate(data, &data.powers(&mut descent.lattice, &minima[0].x));
        let mut changes = next.iter().zip(&noise_db).map(|(new, old)| new / old);
        let settled = changes.all(|ratio| (0.8..1.25).contains(&ratio));
        noise_db = next;
        for minimum in &mut minima {
            *minimum = descent.run(minimum.x, cauchy(&noise_db));
        }
        minima.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        if settled {
            break;
        }
    }
    let best = minima[0];
    let rivals = minima[1..]
        .iter()
        .filter(|other| other.cost < best.cost + RIVAL_CHI_SQUARED && !alike(&other.x, &best.x))
        .map(|other| other.x);
    let x = best.x;
    Some((Solution { x, noise_db }, rivals.collect()))
}

/// The sidebands fix only η² times the gain. The carriers alone tell the two apart, and are so
/// few that a fit with the wrong η can set them aside as glitches. This looks along that valley.
fn best_eta(descent: &mut Descent, from: Unknowns, noise_db: &[f64]) -> Unknowns {
    let along = |step: i32| {
        let mut x = from;
        x.0[ETA] = f64::from(step) / 20.0;
        x.0[LOSS] += 2.0 * to_db(x.0[ETA] / from.0[ETA].max(0.01));
        let cost = descent.bowl(&x, cauchy(noise_db)).cost;
        Minimum { x, cost }
    };
    let others = (1..=20)
        .map(along)
        .filter(|other| (other.x.0[ETA] - from.0[ETA]).abs() > 0.05);
    let best = others.min_by(|a, b| a.cost.total_cmp(&b.cost));
    best.map_or(from, |best| best.x)
}

pub fn exact_descent(data: &Data) -> Descent<'_> {
    Descent {
        data,
        free: data.free,
        lattice: Lattice::new(lattice::EXACT),
        tolerance: 1e-5,
        max_steps: 60,
    }
}

/// The loss, scaled so that it is χ² for small residuals.
pub fn cauchy(noise_db: &[f64]) -> impl Fn(usize, &Cell, f64) -> Term {
    move |number, cell, power| {
        let (predicted_db, noise_db) = (to_db(power), noise_db[number]);
        let by_power = 10.0 / (LN_10 * power * noise_db);
        let mut term = Term::default();
        for reading in &cell.readings {
            let residual = (predicted_db - reading.power_db) / noise_db;
            if !cell.upper_bound || residual > 0.0 {
                let excess = (residual / CAUCHY_WIDTH).powi(2);
                term.cost += CAUCHY_WIDTH.powi(2) * excess.ln_1p();
                term.slope += residual * by_power / (1.0 + excess);
                term.curvature += by_power * by_power / (1.0 + excess);
            }
        }
        term
    }
}

/// Each reading that is not a bound, as its predicted power and its residual, weakest first.
fn residuals(data: &Data, powers: &[f64]) -> Vec<(f64, f64)> {
    let mut residuals = Vec::new();
    for (cell, &power) in data.cells().zip(powers) {
        let readings = cell.readings.iter().filter(|_| !cell.upper_bound);
        residuals.extend(readings.map(|reading| (power, reading.power_db - to_db(power))));
    }
    residuals.sort_by(|a, b| a.0.total_cmp(&b.0));
    residuals
}

/// Starts the floor at what the weakest lines read above their prediction.
fn with_floor(data: &Data, lattice: &mut Lattice, mut x: Unknowns) -> Unknowns {
    let residuals = residuals(data, &data.powers(lattice, &x));
    let weakest = residuals[..residuals.len().div_ceil(10)].iter();
    x.0[FLOOR] = median(weakest.map(|(power, db)| power * (from_db(*db) - 1.0))).max(0.0);
    x
}

/// Noise that is constant in dB, plus noise that is constant in power if the weak lines show it.
fn estimate(data: &Data, powers: &[f64]) -> Vec<f64> {
    let residuals = residuals(data, powers);
    let count = residuals.len();
    // The fit has absorbed some of the scatter.
    let widening = MAD_TO_SIGMA * (count as f64 / (count - data.unknowns()) as f64).sqrt();
    let scatter_db = |part: &[(f64, f64)]| {
        (widening * median(part.iter().map(|(_, db)| db.abs()))).max(LEAST_NOISE_DB)
    };
    let (mut constant_db, mut additive) = (scatter_db(&residuals), 0.0);
    if count >= 24 {
        let (weak, strong) = (&residuals[..count / 4], &residuals[count - count / 3..]);
        let strong_db = scatter_db(strong);
        if scatter_db(weak) > 3.0 * strong_db {
            additive = widening * median(weak.iter().map(|(power, db)| power * db.abs()));
            let clear = residuals.partition_point(|(power, _)| additive / power > strong_db);
            constant_db = scatter_db(&residuals[clear.min(count - count / 8)..]);
        }
    }
    let level = |(cell, &power): (&Cell, &f64)| match cell.upper_bound {
        true => from_db(cell.median_db()),
        false => power,
    };
    (data.cells().zip(powers).map(level))
        .map(|power| constant_db.hypot(additive / power))
        .collect()
}
