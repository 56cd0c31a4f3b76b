//! A small dense dual simplex, which is copied at each branch and holds only the rows in use.
//!
//! HiGHS needs longer to set a program up than these take to solve. No proof rests on this
//! arithmetic: it only suggests prices, from which `branch` computes a bound afresh.

use std::ops::Range;
use std::rc::Rc;

const FEASIBLE: f64 = 1e-9;
const LEAST_PIVOT: f64 = 1e-7;
const COST_SLACK: f64 = 1e-13;

/// `Σ weight × item ≤ limit`, which every choice that is still of interest obeys.
pub struct Cut {
    pub terms: Vec<(usize, f64)>,
    pub limit: f64,
}

#[derive(Clone)]
enum Kind {
    Item(usize),
    /// The slack of a group, which is 1 if it takes no item.
    Idle(usize),
    Slack(Rc<Cut>),
}

#[derive(Clone)]
struct Variable {
    kind: Kind,
    /// Held at zero.
    barred: bool,
}

impl From<Kind> for Variable {
    fn from(kind: Kind) -> Self {
        Self {
            kind,
            barred: false,
        }
    }
}

/// `basic[i] = values[i] − Σ cells[i][j] free[j]`, and the objective is
/// `objective − Σ costs[j] free[j]` with no cost below zero.
pub struct Tableau {
    items: usize,
    basic: Vec<Variable>,
    free: Vec<Variable>,
    cells: Vec<f64>,
    values: Vec<f64>,
    costs: Vec<f64>,
    objective: f64,
}

impl Tableau {
    /// Starts where every group takes its best item.
    pub fn new(groups: &[Range<usize>], gains: &[f64]) -> Self {
        let width = gains.len();
        let mut tableau = Self {
            items: width,
            basic: Vec::new(),
            free: (0..width).map(|item| Kind::Item(item).into()).collect(),
            cells: vec![0.0; groups.len() * width],
            values: vec![1.0; groups.len()],
            costs: vec![0.0; width],
            objective: 0.0,
        };
        for (row, group) in groups.iter().enumerate() {
            let better = |a: usize, b: usize| if gains[b] > gains[a] { b } else { a };
            let best = group.clone().fold(group.start, better);
            for item in group.clone() {
                tableau.cells[row * width + item] = 1.0;
                tableau.costs[item] = gains[best] - gains[item];
            }
            tableau.basic.push(Kind::Item(best).into());
            tableau.free[best] = Kind::Idle(row).into();
            tableau.costs[best] = gains[best];
            tableau.objective += gains[best];
        }
        tableau
    }

    pub fn size(&self) -> usize {
        self.cells.len()
    }

    fn row(&self, row: usize) -> &[f64] {
        &self.cells[row * self.free.len()..][..self.free.len()]
    }

    /// A copy without barred columns and without cuts that have room to spare.
    pub fn trimmed(&self) -> Self {
        let columns: Vec<_> = (0..self.free.len())
            .filter(|&j| !self.free[j].barred)
            .collect();
        let loose =
            |i: usize| matches!(self.basic[i].kind, Kind::Slack(_)) && self.values[i] > 1e-3;
        let rows: Vec<_> = (0..self.basic.len()).filter(|&i| !loose(i)).collect();
        let mut cells = Vec::with_capacity((rows.len() + 8) * columns.len());
        for &i in &rows {
            let row = self.row(i);
            cells.extend(columns.iter().map(|&j| row[j]));
        }
        Self {
            items: self.items,
            basic: rows.iter().map(|&i| self.basic[i].clone()).collect(),
            free: columns.iter().map(|&j| self.free[j].clone()).collect(),
            cells,
            values: rows.iter().map(|&i| self.values[i]).collect(),
            costs: columns.iter().map(|&j| self.costs[j]).collect(),
            objective: self.objective,
        }
    }

    /// Holds at zero the items that `is_out`, and the slack of the group that must take an item.
    pub fn bar(&mut self, is_out: impl Fn(usize) -> bool, busy_group: Option<usize>) {
        for variable in self.basic.iter_mut().chain(&mut self.free) {
            variable.barred |= match variable.kind {
                Kind::Item(item) => is_out(item),
                Kind::Idle(group) => busy_group == Some(group),
                Kind::Slack(_) => false,
            };
        }
    }

    pub fn add(&mut self, cuts: Vec<Rc<Cut>>) {
        let width = self.free.len();
        let mut places = vec![usize::MAX; self.items];
        for (place, variable) in self.free.iter().chain(&self.basic).enumerate() {
            if let Kind::Item(item) = variable.kind {
                places[item] = place;
            }
        }
        for cut in cuts {
            let end = self.cells.len();
            self.cells.resize(end + width, 0.0);
            let (old, new) = self.cells.split_at_mut(end);
            let mut value = cut.limit;
            for &(item, weight) in &cut.terms {
                match places[item] {
                    usize::MAX => {}
                    column if column < width => new[column] += weight,
                    place => {
                        subtract(new, weight, &old[(place - width) * width..][..width]);
                        value -= weight * self.values[place - width];
                    }
                }
            }
            self.values.push(value);
            self.basic.push(Kind::Slack(cut).into());
        }
    }

    /// Pivots until the rows hold or the objective falls under `floor`, and takes what that cost
    /// from `budget`. False unless the rows hold.
    pub fn solve(&mut self, floor: f64, budget: &mut u64) -> bool {
        for _ in 0..10 * self.basic.len() + 50 {
            let Some(row) = self.leaving() else {
                return true;
            };
            let column = self.entering(row);
            let Some(column) = column.filter(|_| self.objective >= floor && *budget > 0) else {
                break;
            };
            self.pivot(row, column);
            *budget = budget.saturating_sub(self.size() as u64 / 2 + 200);
        }
        false
    }

    /// The row that is furthest from holding, measured along its edge.
    fn leaving(&self) -> Option<usize> {
        let mut worst = (None, 0.0);
        for (i, &value) in self.values.iter().enumerate() {
            let wrong = value < -FEASIBLE || (self.basic[i].barred && value > FEASIBLE);
            if wrong && value * value > worst.1 {
                let distance = value * value / (1.0 + squared_norm(self.row(i)));
                if distance > worst.1 {
                    worst = (Some(i), distance);
                }
            }
        }
        worst.0
    }

    /// The largest pivot among those that keep every cost above zero, to rounding.
    fn entering(&self, row: usize) -> Option<usize> {
        let sign = self.values[row].signum();
        let candidates = || {
            let entries = self.row(row).iter().map(|cell| sign * cell).enumerate();
            entries.filter(|&(j, entry)| entry > LEAST_PIVOT && !self.free[j].barred)
        };
        let ratios = candidates().map(|(j, entry)| (self.costs[j].max(0.0) + COST_SLACK) / entry);
        let reach = ratios.fold(f64::INFINITY, f64::min);
        let within = candidates().filter(|&(j, entry)| self.costs[j] <= reach * entry);
        within.max_by(|a, b| a.1.total_cmp(&b.1)).map(|best| best.0)
    }

    fn pivot(&mut self, row: usize, column: usize) {
        let width = self.free.len();
        let (above, rest) = self.cells.split_at_mut(row * width);
        let (pivot_row, below) = rest.split_at_mut(width);
        let scale = 1.0 / std::mem::replace(&mut pivot_row[column], 1.0);
        pivot_row.iter_mut().for_each(|cell| *cell *= scale);
        self.values[row] *= scale;
        let step = self.values[row];
        let above = above.chunks_exact_mut(width).zip(0..);
        for (cells, i) in above.chain(below.chunks_exact_mut(width).zip(row + 1..)) {
            let factor = std::mem::take(&mut cells[column]);
            if factor.abs() > 1e-13 {
                subtract(cells, factor, pivot_row);
                self.values[i] -= factor * step;
            }
        }
        let cost = std::mem::take(&mut self.costs[column]).max(0.0);
        subtract(&mut self.costs, cost, pivot_row);
        self.objective -= cost * step;
        std::mem::swap(&mut self.basic[row], &mut self.free[column]);
    }

    /// How much of each item is taken.
    pub fn shares(&self) -> Vec<f64> {
        let mut shares = vec![0.0; self.items];
        for (variable, &value) in self.basic.iter().zip(&self.values) {
            if let (Kind::Item(item), false) = (&variable.kind, variable.barred) {
                shares[*item] = value;
            }
        }
        shares
    }

    /// The cuts that bind, each with its price, which is above zero.
    pub fn prices(&self) -> impl Iterator<Item = (&Cut, f64)> {
        let columns = self.free.iter().zip(&self.costs);
        columns.filter_map(|(variable, &cost)| match &variable.kind {
            Kind::Slack(cut) if cost > 0.0 => Some((&**cut, cost)),
            _ => None,
        })
    }
}

fn subtract(target: &mut [f64], factor: f64, row: &[f64]) {
    for (cell, other) in target.iter_mut().zip(row) {
        *cell -= factor * other;
    }
}

/// Separate sums let the compiler use vector instructions.
fn squared_norm(row: &[f64]) -> f64 {
    let (chunks, rest) = row.as_chunks::<8>();
    let mut sums = [0.0; 8];
    for chunk in chunks {
        for (sum, cell) in sums.iter_mut().zip(chunk) {
            *sum += cell * cell;
        }
    }
    sums.iter().sum::<f64>() + rest.iter().map(|cell| cell * cell).sum::<f64>()
}
