//! Branch and cut on the linear relaxation.
//!
//! An item gains its rank plus a small multiple of its power. Since ranks are whole, a bound on the
//! gain rounds down to one on the rank, and once that equals the rank in hand it becomes a cut, so
//! that the relaxation goes on to bound the power.

use std::rc::Rc;
use std::time::Instant;

use super::cuts::{Cuts, Set};
use super::problem::Packing;
use super::simplex::{Cut, Tableau};
use super::tally::Tally;
use crate::draws::{Draws, Stream};
use crate::router::score::{POWER_TOLERANCE, Solution};

/// The most that all the power of a choice adds to its gain.
const POWER_SHARE: f64 = 1.0 / 32.0;
/// Rounds of cuts beyond the problem's own rules, at the root and below it.
const ROOT_ROUNDS: usize = 8;
const NODE_ROUNDS: usize = 1;
/// The most entries in all the tableaux on the way down from the root.
const MOST_CELLS: usize = 30_000_000;

struct Node {
    tableau: Tableau,
    /// The items that are not ruled out, the forced ones among them.
    open: Set,
    forced: Vec<usize>,
}

/// A bound on the gain at a node, and by how much taking each item would lower it.
struct Bound {
    gain: f64,
    regrets: Vec<f64>,
}

struct Search<'a> {
    packing: &'a Packing<'a>,
    cuts: Cuts<'a>,
    tally: Tally<'a>,
    best: &'a mut Solution,
    gains: Vec<f64>,
    /// Zero if power can break no tie.
    power_weight: f64,
    budget: u64,
    deadline: Instant,
}

/// The budget, the time or the memory ran out.
struct Stopped;

pub fn search(packing: &Packing, best: &mut Solution, budget: u64, deadline: Instant) {
    if Instant::now() >= deadline {
        return;
    }
    let power_weight = match packing.power_counts() {
        true => POWER_SHARE / packing.ceiling().power,
        false => 0.0,
    };
    let scores = packing.scores(0..packing.len());
    let gains: Vec<_> = scores
        .map(|s| s.rank as f64 + power_weight * s.power)
        .collect();
    // Equal gains make the simplex wander, so it sees them with noise too small to hide a proof.
    let noise = match power_weight > 0.0 {
        true => power_weight * POWER_TOLERANCE / 2.0,
        false => POWER_SHARE / 8.0,
    } / packing.groups.len() as f64;
    let mut random = Draws::new(0, Stream::Search);
    let noisy: Vec<_> = gains
        .iter()
        .map(|gain| gain + noise * random.unit())
        .collect();
    let root = Node {
        tableau: Tableau::new(&packing.groups, &noisy),
        open: Set::of(packing.len(), 0..packing.len()),
        forced: Vec::new(),
    };
    let mut search = Search {
        packing,
        cuts: Cuts::new(packing),
        tally: Tally::new(packing),
        best,
        gains,
        power_weight,
        budget,
        deadline,
    };
    if search.explore(root, 0).is_ok() {
        search.best.prove();
    }
}

impl Search<'_> {
    /// The least gain of a choice that is better than the one in hand.
    fn target(&self) -> f64 {
        let score = self.best.score;
        match self.power_weight > 0.0 {
            true => score.rank as f64 + self.power_weight * (score.power + POWER_TOLERANCE),
            false => score.rank as f64 + 1.0 - 1e-6,
        }
    }

    /// `cells` counts the entries of the tableaux above this node.
    fn explore(&mut self, mut node: Node, cells: usize) -> Result<(), Stopped> {
        let mut rounds = if cells == 0 { ROOT_ROUNDS } else { NODE_ROUNDS };
        loop {
            let Some((shares, bound)) = self.tighten(&mut node, rounds)? else {
                return Ok(());
            };
            rounds = NODE_ROUNDS;
            if cells == 0 {
                // What the root has ruled out so far is no better than the choice in hand.
                self.best.cap(bound.gain);
            }
            let room = bound.gain - self.target();
            for (item, &regret) in bound.regrets.iter().enumerate() {
                if regret > room {
                    node.open.remove(item);
                }
            }
            let Some(item) = self.branching_item(&node, &shares) else {
                return Ok(());
            };
            let cells_below = cells + node.tableau.size() + 1;
            if cells_below > MOST_CELLS {
                return Err(Stopped);
            }
            node.tableau.bar(|other| !node.open.contains(other), None);
            node.tableau = node.tableau.trimmed();
            let child = self.force(&node, item);
            self.explore(child, cells_below)?;
            node.open.remove(item);
            node.tableau.bar(|other| other == item, None);
        }
    }

    /// Solves the node's relaxation, adding cuts. `None` if the node holds nothing better.
    fn tighten(
        &mut self,
        node: &mut Node,
        mut rounds: usize,
    ) -> Result<Option<(Vec<f64>, Bound)>, Stopped> {
        let mut capped = false;
        loop {
            let overhead = node.tableau.size() + 20 * self.packing.len();
            self.budget = self.budget.saturating_sub(overhead as u64);
            if self.budget == 0 || Instant::now() >= self.deadline {
                return Err(Stopped);
            }
            let holds = node.tableau.solve(self.target(), &mut self.budget);
            let shares = node.tableau.shares();
            let mut cuts = if holds {
                self.cuts.broken_rules(&shares)
            } else {
                Vec::new()
            };
            if cuts.is_empty() {
                let bound = self.bound(node);
                if bound.gain >= self.target() {
                    self.round(node, &shares, &bound);
                }
                if bound.gain < self.target() {
                    return Ok(None);
                }
                if holds && !capped {
                    cuts.extend(self.rank_cut(node, &shares, &bound));
                    capped = !cuts.is_empty();
                }
                if holds && cuts.is_empty() && rounds > 0 {
                    rounds -= 1;
                    cuts = self.cuts.cliques(&shares, &node.open);
                    cuts.extend(self.cuts.overloads(&shares));
                }
                if cuts.is_empty() {
                    return Ok(Some((shares, bound)));
                }
            }
            node.tableau.add(cuts);
        }
    }

    /// Valid for any prices above zero: the cuts' limits at their prices, and then each group's
    /// best item after paying for its share of the cuts.
    fn bound(&self, node: &Node) -> Bound {
        let (mut gain, mut profits) = (0.0, self.gains.clone());
        for (cut, price) in node.tableau.prices() {
            gain += price * cut.limit;
            for &(item, weight) in &cut.terms {
                profits[item] -= price * weight;
            }
        }
        let mut least = vec![0.0; self.packing.groups.len()];
        for &item in &node.forced {
            least[self.packing.group(item)] = f64::NEG_INFINITY;
        }
        for (group, least) in self.packing.groups.iter().zip(least) {
            let open = group.clone().filter(|&item| node.open.contains(item));
            let most = open.map(|item| profits[item]).fold(least, f64::max);
            gain += most;
            for profit in &mut profits[group.clone()] {
                *profit = most - *profit;
            }
        }
        Bound {
            gain,
            regrets: profits,
        }
    }

    fn rank_cut(&self, node: &Node, shares: &[f64], bound: &Bound) -> Option<Rc<Cut>> {
        let limit = self.best.score.rank as f64;
        let rank = |item| self.packing.score(item).rank as f64;
        let taken = || node.open.members().map(|item| shares[item] * rank(item));
        let useful = bound.gain < limit + 1.0 - 1e-6 && taken().sum::<f64>() > limit + 1e-9;
        useful.then(|| {
            let terms = node.open.members().map(|item| (item, rank(item))).collect();
            Rc::new(Cut { terms, limit })
        })
    }

    /// Offers the choice that follows the relaxation as far as it can.
    fn round(&mut self, node: &Node, shares: &[f64], bound: &Bound) {
        let mut order: Vec<_> = node.open.members().collect();
        let reluctance = |item: usize| bound.regrets[item] - shares[item];
        order.sort_unstable_by(|&a, &b| reluctance(a).total_cmp(&reluctance(b)).then(a.cmp(&b)));
        self.tally.clear();
        self.tally.fill(node.forced.iter().copied().chain(order));
        self.tally.offer_to(self.best);
    }

    /// The item whose taking disturbs the relaxation most. `None` if all open items are forced.
    fn branching_item(&self, node: &Node, shares: &[f64]) -> Option<usize> {
        let free = || {
            node.open
                .members()
                .filter(|item| !node.forced.contains(item))
        };
        let taken: Vec<_> = free().filter(|&item| shares[item] > 1e-6).collect();
        let upset = |item: usize| {
            let rivals = taken
                .iter()
                .filter(|&&other| self.cuts.rivals[item].contains(other));
            shares[item]
                * rivals
                    .map(|&other| shares[other] * self.gains[other])
                    .sum::<f64>()
        };
        let scored = taken.iter().map(|&item| (item, upset(item)));
        let best = scored.max_by(|a, b| a.1.total_cmp(&b.1));
        best.map(|best| best.0).or_else(|| free().next())
    }

    fn force(&mut self, node: &Node, item: usize) -> Node {
        let (mut open, mut forced) = (node.open.clone(), node.forced.clone());
        open.subtract(&self.cuts.rivals[item]);
        forced.push(item);
        if !self.packing.passes(item).is_empty() {
            self.tally.clear();
            forced.iter().for_each(|&item| self.tally.add(item));
            for other in node.open.members().filter(|other| !forced.contains(other)) {
                if open.contains(other) && !self.tally.rings_allow(other) {
                    open.remove(other);
                }
            }
        }
        let mut tableau = node.tableau.trimmed();
        tableau.bar(
            |other| !open.contains(other),
            Some(self.packing.group(item)),
        );
        Node {
            tableau,
            open,
            forced,
        }
    }
}
