//! What a choice is worth, and the best choice so far.

use std::cmp::Ordering;

/// Totals of power that differ by less count as equal when an optimum is proven.
pub const POWER_TOLERANCE: f64 = 1e-7;

/// A higher rank wins, and power breaks ties. The rank is usually a number of connections.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Score {
    pub rank: u64,
    pub power: f64,
}

impl Score {
    pub fn order(self, other: Self) -> Ordering {
        let by_rank = self.rank.cmp(&other.rank);
        by_rank.then(self.power.total_cmp(&other.power))
    }

    /// Better by more than the rounding of a sum.
    pub fn beats(self, other: Self) -> bool {
        self.rank > other.rank || (self.rank == other.rank && self.power > other.power + 1e-11)
    }

    /// The highest rank with the highest power.
    pub fn ceiling(scores: impl Iterator<Item = Self>) -> Self {
        scores.fold(Self::default(), |most, score| Self {
            rank: most.rank.max(score.rank),
            power: most.power.max(score.power),
        })
    }

    /// False if power is in proportion to rank, so that it can break no tie.
    pub fn power_counts(scores: impl Iterator<Item = Self>) -> bool {
        let mut ratios = scores.map(|score| score.power / score.rank as f64);
        let first = ratios.next().unwrap_or(0.0);
        ratios.any(|ratio| (ratio - first).abs() > 1e-12 * first)
    }
}

impl std::ops::AddAssign for Score {
    fn add_assign(&mut self, other: Self) {
        self.rank += other.rank;
        self.power += other.power;
    }
}

impl std::iter::Sum for Score {
    fn sum<I: Iterator<Item = Self>>(scores: I) -> Self {
        let mut total = Self::default();
        scores.for_each(|score| total += score);
        total
    }
}

#[derive(Clone, Debug)]
pub struct Solution {
    pub items: Vec<usize>,
    pub score: Score,
    /// No choice has a higher rank.
    pub rank_bound: u64,
    pub optimal: bool,
}

impl Solution {
    pub fn empty(rank_bound: u64) -> Self {
        Self {
            items: Vec::new(),
            score: Score::default(),
            rank_bound,
            optimal: false,
        }
    }

    /// Takes the items of a legal choice if it is better.
    pub fn offer(&mut self, score: Score, items: impl FnOnce() -> Vec<usize>) {
        if score.beats(self.score) {
            (self.score, self.items) = (score, items());
        }
    }

    /// Notes that no rank exceeds `bound`. One under the rank in hand is no bound, and is ignored.
    pub fn cap(&mut self, bound: f64) {
        let bound = bound + 1e-6;
        if (self.score.rank as f64..self.rank_bound as f64).contains(&bound) {
            self.rank_bound = bound as u64;
        }
    }

    pub fn prove(&mut self) {
        (self.optimal, self.rank_bound) = (true, self.score.rank);
    }

    pub fn pick<T: Clone>(&self, from: &[T]) -> Vec<T> {
        self.items.iter().map(|&item| from[item].clone()).collect()
    }
}
