//! Searches the paper's range of drives for the one that makes the weakest of some transfers
//! strongest.
//!
//! The shared-RF study evaluates the ring millions of times, so this solves only the columns that
//! it needs from the banded matrix `A = κ/2 + ih`, and differentiates exactly.

use std::cell::Cell;
use std::f64::consts::{FRAC_PI_2, PI};

use argmin::core::{CostFunction, Error, Executor, Gradient};
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::LBFGS;
use num_complex::Complex64;
use synfab_model::ring::{Drive, ORDERS, Ring};
use synfab_model::units::from_db;

/// An output channel and another input channel.
pub type Step = (usize, usize);

/// `u₁, u₂, u₃, φ₂, φ₃`, where `J = J_max sin u` keeps each coupling within its bound.
type Point = [f64; 5];

/// The minimum is softened while all starts climb, then sharpened for the few best.
const SOFT: f64 = 10.0;
const SHARPER: [f64; 2] = [100.0, 2000.0];
const POLISHED: usize = 6;

#[derive(Clone, Copy, Debug)]
pub struct Search {
    pub ring: Ring,
    pub modes: usize,
    pub channels: usize,
    pub starts: usize,
}

#[derive(Clone, Copy, Debug)]
pub struct Found {
    pub drive: Drive,
    /// What the weakest transfer delivers.
    pub power: f64,
}

impl Search {
    pub fn best(&self, steps: &[Step]) -> Found {
        let climb = |sharpness, from| Objective::new(self, steps, sharpness).climb(from);
        let starts = (1..=self.starts).map(|k| climb(SOFT, start(k)));
        let mut tops: Vec<_> = starts.collect();
        tops.sort_by(|a, b| b.soft.total_cmp(&a.soft));
        tops.truncate(POLISHED);
        let polish = |top| {
            SHARPER
                .iter()
                .fold(top, |top: Sounding, &s| climb(s, top.at))
        };
        let best = tops.into_iter().map(polish);
        let best = best.max_by(|a, b| a.weakest.total_cmp(&b.weakest));
        let kept = (self.ring.eta * self.ring.kappa_ghz).powi(2) * from_db(-self.ring.loss_db);
        Found {
            drive: best.map_or(Drive::OFF, |best| drive_at(&best.at)),
            power: best.map_or(0.0, |best| kept * best.weakest.exp()),
        }
    }
}

/// Point `index` of the Halton sequence, which covers the range evenly without a seed.
fn start(index: usize) -> Point {
    let [a, b, c, d, e] = [2, 3, 5, 7, 11].map(|base| {
        let (mut rest, mut weight, mut sum) = (index, 1.0, 0.0);
        while rest > 0 {
            weight /= base as f64;
            sum += weight * (rest % base) as f64;
            rest /= base;
        }
        sum
    });
    let phase = |share: f64| PI * (2.0 * share - 1.0);
    [
        FRAC_PI_2 * a,
        FRAC_PI_2 * b,
        FRAC_PI_2 * c,
        phase(d),
        phase(e),
    ]
}

fn phases(at: &Point) -> [f64; ORDERS] {
    [0.0, at[3], at[4]]
}

fn drive_at(at: &Point) -> Drive {
    let signed: [f64; ORDERS] = std::array::from_fn(|l| Drive::PAPER_MAX_J_GHZ[l] * at[l].sin());
    let turn = |l: usize| if signed[l] < 0.0 { PI } else { 0.0 };
    let drive = Drive {
        j_ghz: signed.map(f64::abs),
        phase_rad: std::array::from_fn(|l| phases(at)[l] + turn(l)),
    };
    drive.in_gauge()
}

/// The LU factors of `A`. Its Hermitian part is positive definite, so no pivoting is needed.
struct Factors(Vec<[Complex64; 2 * ORDERS + 1]>);

impl Factors {
    fn new(kappa_ghz: f64, couplings: [Complex64; ORDERS], modes: usize) -> Self {
        // Entry `ORDERS + d` of row `n` is `A[n][n + d]`.
        let mut row = [Complex64::from(kappa_ghz / 2.0); 2 * ORDERS + 1];
        for (l, up) in couplings.iter().enumerate() {
            row[ORDERS - 1 - l] = Complex64::I * up;
            row[ORDERS + 1 + l] = Complex64::I * up.conj();
        }
        let mut rows = vec![row; modes];
        for k in 0..modes {
            rows[k][ORDERS] = rows[k][ORDERS].inv();
            let pivot = rows[k];
            for (below, row) in (1..=ORDERS).zip(&mut rows[k + 1..]) {
                let factor = row[ORDERS - below] * pivot[ORDERS];
                row[ORDERS - below] = factor;
                for d in 1..=ORDERS {
                    row[ORDERS - below + d] -= factor * pivot[ORDERS + d];
                }
            }
        }
        Self(rows)
    }

    /// Column `m` of `A⁻¹`.
    fn column(&self, m: usize) -> Vec<Complex64> {
        let modes = self.0.len();
        let mut x = vec![Complex64::ZERO; modes];
        x[m] = Complex64::ONE;
        for n in m + 1..modes {
            let earlier = (1..=ORDERS.min(n)).map(|d| self.0[n][ORDERS - d] * x[n - d]);
            x[n] = -earlier.sum::<Complex64>();
        }
        for n in (0..modes).rev() {
            let later = (1..=ORDERS.min(modes - 1 - n)).map(|d| self.0[n][ORDERS + d] * x[n + d]);
            x[n] = (x[n] - later.sum::<Complex64>()) * self.0[n][ORDERS];
        }
        x
    }
}

/// The objective at one point, in terms of `ln |A⁻¹[n][m]|²`.
#[derive(Clone, Copy, Debug)]
struct Sounding {
    at: Point,
    weakest: f64,
    soft: f64,
    slope: Point,
}

struct Objective<'a> {
    search: &'a Search,
    steps: &'a [Step],
    sharpness: f64,
    last: Cell<Option<Sounding>>,
    best: Cell<Option<Sounding>>,
}

impl<'a> Objective<'a> {
    fn new(search: &'a Search, steps: &'a [Step], sharpness: f64) -> Self {
        Self {
            search,
            steps,
            sharpness,
            last: Cell::new(None),
            best: Cell::new(None),
        }
    }

    fn climb(&self, from: Point) -> Sounding {
        let solver = LBFGS::new(MoreThuenteLineSearch::new(), 6).with_tolerance_cost(1e-8);
        // A line search that fails has only stopped early: the best point so far stands.
        let _ = solver.and_then(|solver| {
            let run = Executor::new(self, solver).timer(false);
            run.configure(|state| state.param(from.to_vec()).max_iters(70))
                .run()
        });
        self.best.get().unwrap_or_else(|| self.sound(from))
    }

    /// argmin asks for the cost and the gradient of a point apart.
    fn visit(&self, at: &[f64]) -> Result<Sounding, Error> {
        let at: Point = at.try_into()?;
        let known = self.last.get().filter(|last| last.at == at);
        let sounding = known.unwrap_or_else(|| self.sound(at));
        if !(sounding.soft + sounding.slope.iter().sum::<f64>()).is_finite() {
            return Err(Error::msg("a transfer vanishes here"));
        }
        self.last.set(Some(sounding));
        if self.best.get().is_none_or(|best| sounding.soft > best.soft) {
            self.best.set(Some(sounding));
        }
        Ok(sounding)
    }

    fn sound(&self, at: Point) -> Sounding {
        let Search {
            ring,
            modes,
            channels,
            ..
        } = *self.search;
        let reach = |l: usize| Complex64::from_polar(Drive::PAPER_MAX_J_GHZ[l], phases(&at)[l]);
        let reaches: [_; ORDERS] = std::array::from_fn(reach);
        let couplings: [_; ORDERS] = std::array::from_fn(|l| reaches[l] * at[l].sin());
        let factors = Factors::new(ring.kappa_ghz, couplings, modes);
        let first = (modes - channels) / 2;
        let level_and_slope = |&(n, m): &Step| {
            let column = factors.column(first + m);
            // The inverse of a Toeplitz matrix is symmetric about its antidiagonal.
            let mut row = factors.column(modes - 1 - (first + n));
            row.reverse();
            let entry = column[first + n];
            let mut slope = [0.0; 5];
            for l in 0..ORDERS {
                let dot = |a: &[Complex64], b: &[Complex64]| -> Complex64 {
                    a.iter().zip(b).map(|(a, b)| a * b).sum()
                };
                let (up, down) = (dot(&row[l + 1..], &column), dot(&row, &column[l + 1..]));
                // d(A⁻¹) = −A⁻¹ (i dh) A⁻¹, and d ln|z|² = 2 Re(dz / z).
                let along =
                    |change: Complex64| 2.0 * ((up * change + down * change.conj()) / entry).im;
                slope[l] = along(reaches[l] * at[l].cos());
                if l > 0 {
                    slope[ORDERS - 1 + l] = along(Complex64::I * couplings[l]);
                }
            }
            (entry.norm_sqr().ln(), slope)
        };
        let each: Vec<_> = self.steps.iter().map(level_and_slope).collect();
        let weakest = each.iter().map(|one| one.0).fold(f64::INFINITY, f64::min);
        let (mut total, mut slope) = (0.0, [0.0; 5]);
        for (level, own) in each {
            let weight = (self.sharpness * (weakest - level)).exp();
            total += weight;
            slope = std::array::from_fn(|k| slope[k] + weight * own[k]);
        }
        Sounding {
            at,
            weakest,
            soft: weakest - f64::ln(total) / self.sharpness,
            slope: slope.map(|sum| sum / total),
        }
    }
}

impl CostFunction for &Objective<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, at: &Vec<f64>) -> Result<f64, Error> {
        Ok(-self.visit(at)?.soft)
    }
}

impl Gradient for &Objective<'_> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, at: &Vec<f64>) -> Result<Vec<f64>, Error> {
        Ok(self.visit(at)?.slope.map(|slope| -slope).to_vec())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SEARCH: Search = Search {
        ring: Ring {
            eta: 0.9,
            ..Ring::PAPER
        },
        modes: 16,
        channels: 8,
        starts: 12,
    };
    const STEPS: [Step; 2] = [(1, 0), (3, 5)];

    fn weakest(drive: &Drive) -> f64 {
        let transfer = SEARCH
            .ring
            .scattering(drive, 0.0, 16)
            .unwrap()
            .transfer(8, 1.0);
        transfer[1][0].min(transfer[3][5])
    }

    #[test]
    fn the_slope_is_the_derivative() {
        let objective = Objective::new(&SEARCH, &STEPS, 1.0);
        let at = start(7);
        for (k, slope) in objective.sound(at).slope.into_iter().enumerate() {
            let mut moved = at;
            moved[k] += 1e-7;
            let difference = (objective.sound(moved).soft - objective.sound(at).soft) / 1e-7;
            assert!(
                (difference - slope).abs() < 1e-4,
                "{k}: {difference}, {slope}"
            );
        }
    }

    #[test]
    fn the_ring_model_confirms_the_drive_and_no_sample_beats_it() {
        let found = SEARCH.best(&STEPS);
        assert!((weakest(&found.drive) - found.power).abs() < 1e-9);
        assert!((0..ORDERS).all(|l| found.drive.j_ghz[l] <= Drive::PAPER_MAX_J_GHZ[l]));
        assert!((1..2000).all(|k| weakest(&drive_at(&start(k))) < found.power));
    }
}
