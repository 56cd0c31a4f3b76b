//! Weighted set packing: choose at most one item of each group, so that no two claim the same
//! thing and every ring keeps its limits.
//!
//! A problem is split into independent parts. Each part goes through ever heavier methods until one
//! proves its optimum: a greedy choice, a short branch and bound, annealing, a long branch and
//! bound, HiGHS. Budgets count work and not time, so that only the deadline can change an answer.

mod anneal;
mod branch;
mod cuts;
mod loads;
mod problem;
mod relax;
mod simplex;
mod split;
mod tally;

use std::time::Instant;

use super::error::Error;
use super::milp::Program;
use super::score::Solution;
pub use problem::Packing;
use tally::Tally;

/// Work is counted in entries of a tableau, which take about a nanosecond each.
const GLANCE: u64 = 1_000_000;
const SHORT_SEARCH: u64 = 50_000_000;
const LONG_SEARCH: u64 = 4_000_000_000;
const TRIALS_PER_ITEM: usize = 8_000;
const MOST_ITEMS_TO_BRANCH: usize = 2_500;
/// Beyond this HiGHS does not finish even its first relaxation in useful time.
const MOST_ITEMS_FOR_HIGHS: usize = 30_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Depth {
    /// About a millisecond for each part, which most often finds the optimum.
    Glance,
    Proof,
}

impl Packing<'_> {
    pub fn solve(&self, depth: Depth, deadline: Instant) -> Result<Solution, Error> {
        let greedy = self.greedy();
        if greedy.optimal {
            return Ok(greedy);
        }
        let mut parts = self.split();
        parts.sort_by_key(|part| part.packing.len());
        let budget = match depth {
            Depth::Glance => GLANCE,
            Depth::Proof => SHORT_SEARCH,
        };
        let quick = parts
            .iter()
            .map(|part| part.packing.quick(budget, deadline));
        let mut solutions: Vec<_> = quick.collect();
        let mut open = solutions.iter().filter(|found| !found.optimal).count() as u32;
        let mut whole = Solution::empty(0);
        whole.optimal = true;
        for (part, found) in parts.iter().zip(&mut solutions) {
            if !found.optimal && depth == Depth::Proof {
                let now = Instant::now();
                let share = deadline.saturating_duration_since(now) / open;
                part.packing.thorough(found, now + share)?;
                open -= 1;
            }
            whole.items.extend(found.pick(&part.origins));
            whole.score += found.score;
            whole.rank_bound += found.rank_bound;
            whole.optimal &= found.optimal;
        }
        Ok(whole)
    }

    /// The best items first, and among equals the least contested.
    fn greedy(&self) -> Solution {
        let mut demand = vec![0_u32; self.things];
        self.claims
            .iter()
            .for_each(|&claim| demand[claim as usize] += 1);
        let contest = |item| self.claims(item).map(|claim| demand[claim]).sum::<u32>();
        let mut order: Vec<_> = (0..self.len()).map(|item| (item, contest(item))).collect();
        order.sort_by(|a, b| self.score(b.0).order(self.score(a.0)).then(a.1.cmp(&b.1)));
        let mut tally = Tally::new(self);
        tally.fill(order.into_iter().map(|(item, _)| item));
        let ceiling = self.ceiling();
        let mut solution = Solution::empty(ceiling.rank);
        tally.offer_to(&mut solution);
        if !ceiling.beats(solution.score) {
            solution.prove();
        }
        solution
    }

    fn quick(&self, budget: u64, deadline: Instant) -> Solution {
        let mut best = self.greedy();
        if !best.optimal && self.len() <= MOST_ITEMS_TO_BRANCH {
            branch::search(self, &mut best, budget, deadline);
        }
        best
    }

    fn thorough(&self, best: &mut Solution, deadline: Instant) -> Result<(), Error> {
        let now = Instant::now();
        let left = deadline.saturating_duration_since(now);
        if left.is_zero() {
            return Ok(());
        }
        best.cap(relax::rank_bound(self, best.score.rank, now + left / 5));
        anneal::improve(self, best, TRIALS_PER_ITEM, now + left.mul_f64(0.8));
        if best.score.rank == best.rank_bound && !self.power_counts() {
            best.prove();
        }
        if !best.optimal && self.len() <= MOST_ITEMS_TO_BRANCH {
            branch::search(self, best, LONG_SEARCH, deadline);
        }
        if !best.optimal && self.len() <= MOST_ITEMS_FOR_HIGHS {
            self.program().improve(best, deadline)?;
        }
        Ok(())
    }

    fn program(&self) -> Program {
        let mut program = Program::new(self.scores(0..self.len()).collect(), self.ceiling());
        let groups = self.groups.iter().map(|group| group.clone().collect());
        for items in groups.chain(self.claimants()) {
            program.choose_at_most(1, &items);
        }
        program.limit_rings(self.rings, self.all_passes());
        program
    }
}

#[cfg(test)]
impl Packing<'_> {
    pub fn assert_methods_agree(&self, deadline: Instant) {
        let optimum = self.solve(Depth::Proof, deadline).unwrap().score;
        let mut found = self.greedy();
        if found.optimal {
            return;
        }
        let bound = relax::rank_bound(self, found.score.rank, deadline);
        assert!(bound + 1e-6 >= optimum.rank as f64);
        let mut annealed = Solution::empty(found.rank_bound);
        anneal::improve(self, &mut annealed, 100, deadline);
        let mut tally = Tally::new(self);
        tally.fill(annealed.items.iter().copied());
        assert_eq!(tally.score.rank, annealed.score.rank);
        assert!((1..=optimum.rank).contains(&annealed.score.rank));
        self.program().improve(&mut found, deadline).unwrap();
        assert!(found.optimal && found.score.rank == optimum.rank);
        assert!((found.score.power - optimum.power).abs() < 1e-6);
    }
}
