//! The lines that one laser setting gives, and their derivatives.
//!
//! The field `a` in the ring solves `A a = e₀` with `A = κ/2 − iΩ + i h`, on modes counted from
//! the input. `A` is a band matrix, so one factorisation gives `a` and each `−A⁻¹ (∂A) a`.

use std::f64::consts::LN_10;

use num_complex::Complex64;

use super::unknowns::{ETA, Free, KAPPA, LOSS, MODAL, OFFSET, TONE_PARTS, Unknowns, Vector};
use crate::ring::ORDERS;
use crate::units::from_db;

/// Modes kept beyond the furthest line, in decay lengths. The edge's echo is then below 10⁻⁴.
pub const EXACT: f64 = 4.6;
/// Enough to tell one minimum from another.
pub const ROUGH: f64 = 1.0;
const MAX_MARGIN: f64 = 400.0;

const I: Complex64 = Complex64::I;

/// Fields carry `ORDERS` empty modes at each end, which spares the loops their edge cases.
type Field = Vec<Complex64>;

/// `A = LU`. Each row holds the entries 1 to `ORDERS` places from the diagonal.
#[derive(Clone, Copy, Default)]
struct Row {
    lower: [Complex64; ORDERS],
    upper: [Complex64; ORDERS],
    inverse_pivot: Complex64,
}

pub struct Lattice {
    margin: f64,
    x: Unknowns,
    kept: f64,
    input: i32,
    centre: usize,
    rows: Vec<Row>,
    field: Field,
    /// `A⁻¹ a`.
    twice: Field,
    /// `A⁻¹ n a`, with `n` the mode's number.
    tilted: Field,
    /// `A⁻¹ (∂A) a` for each part of a tone; needed only with a modal detuning.
    hopped: [Field; TONE_PARTS],
}

impl Lattice {
    pub fn new(margin: f64) -> Self {
        Self {
            margin,
            x: Unknowns(Vector::zeros()),
            kept: 1.0,
            input: 0,
            centre: 0,
            rows: Vec::new(),
            field: Vec::new(),
            twice: Vec::new(),
            tilted: Vec::new(),
            hopped: Default::default(),
        }
    }

    /// Finds the lines up to `reach` channels from `input`.
    pub fn solve(&mut self, x: &Unknowns, input: i32, detuning_ghz: f64, reach: i32) {
        let couplings = x.couplings();
        let speed: f64 = (0..ORDERS)
            .map(|tone| 2.0 * (tone + 1) as f64 * couplings[tone].norm_sqr().sqrt())
            .sum();
        let half_kappa = x.0[KAPPA] / 2.0;
        let margin = (self.margin * speed / half_kappa).min(MAX_MARGIN) as usize;
        (self.x, self.input, self.kept) = (*x, input, from_db(-x.0[LOSS]));
        self.centre = reach as usize + margin + 2 * ORDERS;
        let size = 2 * self.centre + 1;

        // The Hermitian part of A is positive, so no pivoting is needed.
        let (below, above) = (couplings.map(|c| I * c), couplings.map(|c| I * c.conj()));
        self.rows.clear();
        self.rows.resize(size, Row::default());
        for n in ORDERS..size - ORDERS {
            let mode = n as f64 - self.centre as f64 + f64::from(input);
            let mut band = [Complex64::ZERO; 2 * ORDERS + 1];
            band[ORDERS] =
                Complex64::new(half_kappa, x.0[OFFSET] + mode * x.0[MODAL] - detuning_ghz);
            for tone in 0..ORDERS {
                (band[ORDERS - 1 - tone], band[ORDERS + 1 + tone]) = (below[tone], above[tone]);
            }
            for (place, earlier) in self.rows[n - ORDERS..n].iter().enumerate() {
                let factor = band[place] * earlier.inverse_pivot;
                band[place] = factor;
                for tone in 0..ORDERS {
                    band[place + 1 + tone] -= factor * earlier.upper[tone];
                }
            }
            self.rows[n] = Row {
                lower: std::array::from_fn(|tone| band[ORDERS - 1 - tone]),
                upper: std::array::from_fn(|tone| band[ORDERS + 1 + tone]),
                inverse_pivot: band[ORDERS].inv(),
            };
        }
        let centre = self.centre;
        divide(&self.rows, &mut self.field, |n| {
            f64::from(n == centre).into()
        });
    }

    /// Prepares `gradient` for the unknowns that are free.
    pub fn differentiate(&mut self, free: &Free) {
        let (rows, field, centre) = (&self.rows, &self.field, self.centre as f64);
        divide(rows, &mut self.twice, |n| field[n]);
        if free[MODAL] {
            divide(rows, &mut self.tilted, |n| field[n] * (n as f64 - centre));
        }
        if self.x.0[MODAL] != 0.0 {
            for part in (0..TONE_PARTS).filter(|&part| free[part]) {
                divide(rows, &mut self.hopped[part], |n| hop(part, field, n));
            }
        }
    }

    fn place(&self, step: i32) -> usize {
        self.centre.wrapping_add_signed(step as isize)
    }

    /// The field inside the ring: that entry of `A⁻¹ e₀`.
    pub fn inside(&self, step: i32) -> Complex64 {
        self.field[self.place(step)]
    }

    /// Before the loss.
    pub fn amplitude(&self, step: i32) -> Complex64 {
        f64::from(step == 0) - self.x.0[ETA] * self.x.0[KAPPA] * self.field[self.place(step)]
    }

    /// With the loss and without the floor.
    pub fn power(&self, step: i32) -> f64 {
        self.kept * self.amplitude(step).norm_sqr()
    }

    /// Of `power`. The entries of unknowns that are not free mean nothing.
    pub fn gradient(&self, step: i32, free: &Free) -> Vector {
        let (n, eta, kappa) = (self.place(step), self.x.0[ETA], self.x.0[KAPPA]);
        let weight = 2.0 * self.kept * self.amplitude(step).conj();
        let through_field = |change: Complex64| eta * kappa * (weight * change).re;
        let direct = -(weight * self.field[n]).re;
        let mut gradient = Vector::zeros();
        for part in (0..TONE_PARTS).filter(|&part| free[part]) {
            // Without a modal detuning a hop commutes with A, which saves a solve.
            gradient[part] = through_field(if self.x.0[MODAL] == 0.0 {
                hop(part, &self.twice, n)
            } else {
                self.hopped[part][n]
            });
        }
        gradient[KAPPA] = through_field(self.twice[n] / 2.0) + eta * direct;
        gradient[ETA] = kappa * direct;
        gradient[OFFSET] = through_field(I * self.twice[n]);
        gradient[LOSS] = -LN_10 / 10.0 * self.power(step);
        if free[MODAL] {
            gradient[MODAL] =
                through_field(I * self.tilted[n]) + f64::from(self.input) * gradient[OFFSET];
        }
        gradient
    }
}

/// Entry `n` of `(∂A/∂part) field`.
fn hop(part: usize, field: &[Complex64], n: usize) -> Complex64 {
    let order = part.div_ceil(2) + 1;
    let (up, down) = (field[n - order], field[n + order]);
    if part == 0 || part % 2 == 1 {
        I * (up + down)
    } else {
        down - up
    }
}

/// Sets `field` to `A⁻¹ source`.
fn divide(rows: &[Row], field: &mut Field, source: impl Fn(usize) -> Complex64) {
    field.clear();
    field.resize(rows.len(), Complex64::ZERO);
    let inner = ORDERS..rows.len() - ORDERS;
    // The nearest neighbour comes last, as the next mode has to wait for it.
    for n in inner.clone() {
        field[n] = (0..ORDERS).rev().fold(source(n), |rest, tone| {
            rest - rows[n].lower[tone] * field[n - 1 - tone]
        });
    }
    for n in inner.rev() {
        let rest = (0..ORDERS).rev().fold(field[n], |rest, tone| {
            rest - rows[n].upper[tone] * field[n + 1 + tone]
        });
        field[n] = rest * rows[n].inverse_pivot;
    }
}
