//! Levenberg–Marquardt with bounds and reweighting, both of which the library's version lacks.
//! A ring near η = 1 and a trace without a floor sit right on a bound.

use super::data::{Cell, Data};
use super::lattice::Lattice;
use super::unknowns::{COUNT, Free, KAPPA, Matrix, Unknowns, Vector, bounds};

/// A cell's cost, with half its first and second derivatives by the predicted power.
#[derive(Default)]
pub struct Term {
    pub cost: f64,
    pub slope: f64,
    pub curvature: f64,
}

#[derive(Clone, Copy)]
pub struct Minimum {
    pub x: Unknowns,
    pub cost: f64,
}

pub struct Descent<'a> {
    pub data: &'a Data,
    pub free: Free,
    pub lattice: Lattice,
    /// It stops when a step gains less than this share of the cost.
    pub tolerance: f64,
    pub max_steps: usize,
}

/// The cost near one point.
pub struct Bowl {
    pub cost: f64,
    pub slope: Vector,
    pub curvature: Matrix,
}

impl Descent<'_> {
    /// `term` takes a cell's number, the cell and its predicted power.
    pub fn bowl(&mut self, x: &Unknowns, term: impl Fn(usize, &Cell, f64) -> Term) -> Bowl {
        let (mut cost, mut slope, mut curvature) = (0.0, Vector::zeros(), Matrix::zeros());
        let (lattice, free) = (&mut self.lattice, Some(&self.free));
        self.data
            .predict(lattice, x, free, |number, cell, power, gradient| {
                let term = term(number, cell, power);
                cost += term.cost;
                slope += gradient * term.slope;
                for (column, &entry) in curvature.data.0.iter_mut().zip(gradient.iter()) {
                    let factor = entry * term.curvature;
                    for (sum, &other) in column.iter_mut().zip(&gradient.data.0[0]) {
                        *sum += factor * other;
                    }
                }
            });
        Bowl {
            cost,
            slope,
            curvature,
        }
    }

    pub fn run(&mut self, mut x: Unknowns, term: impl Fn(usize, &Cell, f64) -> Term) -> Minimum {
        let mut here = self.bowl(&x, &term);
        let mut damping = 1e-3;
        for _ in 0..self.max_steps {
            let Some(next) = self.step(&x, &here, damping) else {
                break;
            };
            let there = self.bowl(&next, &term);
            let gain = here.cost - there.cost;
            let settled = gain.abs() <= self.tolerance * here.cost && damping < 1.0;
            if gain > 0.0 {
                (x, here) = (next, there);
                damping = (damping / 5.0).max(1e-9);
            } else {
                damping = (damping * 8.0).max(1e-4);
            }
            if settled || damping > 1e8 {
                break;
            }
        }
        Minimum { x, cost: here.cost }
    }

    fn step(&self, x: &Unknowns, bowl: &Bowl, damping: f64) -> Option<Unknowns> {
        let (mut curvature, mut downhill) = (bowl.curvature, -bowl.slope);
        // The rates share a unit. One that the data hardly see is damped like the others.
        let stiffest_rate = (0..=KAPPA).fold(0.0, |most, i| curvature[(i, i)].max(most));
        for index in 0..COUNT {
            let (least, most) = bounds(index);
            let pinned = (x.0[index] <= least && downhill[index] < 0.0)
                || (x.0[index] >= most && downhill[index] > 0.0);
            let own = curvature[(index, index)];
            if self.free[index] && !pinned && own > 0.0 {
                let shared = f64::from(index < KAPPA) * 1e-3 * stiffest_rate;
                curvature[(index, index)] += damping * own.max(shared);
            } else {
                curvature.row_mut(index).fill(0.0);
                curvature.column_mut(index).fill(0.0);
                (curvature[(index, index)], downhill[index]) = (1.0, 0.0);
            }
        }
        let mut next = x.0 + curvature.cholesky()?.solve(&downhill);
        next[KAPPA] = next[KAPPA].max(x.0[KAPPA] / 2.0).min(x.0[KAPPA] * 2.0);
        for (index, value) in next.iter_mut().enumerate() {
            *value = value.clamp(bounds(index).0, bounds(index).1);
        }
        let finite = next.iter().all(|value| value.is_finite());
        finite.then_some(Unknowns(next))
    }
}
