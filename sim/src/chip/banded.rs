//! Banded linear systems.

use num_complex::Complex64;

/// Solves `A x = e_source`, where `A[row][column]` is `entry(row, column)` within `reach` of the
/// diagonal and zero beyond.
///
/// There is no pivoting. None is needed while the Hermitian part of `A` is positive definite,
/// which a ring's loss ensures.
pub fn solve(
    size: usize,
    reach: usize,
    source: usize,
    entry: impl Fn(usize, usize) -> Complex64,
) -> Vec<Complex64> {
    let width = 2 * reach + 1;
    let at = |row: usize, column: usize| row * width + reach + column - row;
    let after = |row: usize| row + 1..(row + reach + 1).min(size);
    let mut band = vec![Complex64::ZERO; size * width];
    for row in 0..size {
        for column in row.saturating_sub(reach)..after(row).end {
            band[at(row, column)] = entry(row, column);
        }
    }
    let mut x = vec![Complex64::ZERO; size];
    x[source] = Complex64::ONE;
    for pivot in 0..size {
        let inverse = band[at(pivot, pivot)].inv();
        band[at(pivot, pivot)] = inverse;
        for row in after(pivot) {
            let factor = band[at(row, pivot)] * inverse;
            for column in after(pivot) {
                let above = band[at(pivot, column)];
                band[at(row, column)] -= factor * above;
            }
            let above = x[pivot];
            x[row] -= factor * above;
        }
    }
    for row in (0..size).rev() {
        let known: Complex64 = after(row).map(|c| band[at(row, c)] * x[c]).sum();
        x[row] = (x[row] - known) * band[at(row, row)];
    }
    x
}
