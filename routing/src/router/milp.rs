//! Integer programs, and the one place that calls HiGHS.

use std::collections::BTreeMap;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use highs::{HighsModelStatus, HighsSolutionStatus, RowProblem, Sense};
use tracing::subscriber::NoSubscriber;

use super::converters::{Converters, Pass};
use super::error::Error;
use super::score::{POWER_TOLERANCE, Score, Solution};

/// Chooses among items, which are its first columns, for the best total score.
pub struct Program {
    scores: Vec<Score>,
    /// Outweighs the power of any whole plan.
    rank_weight: f64,
    /// How many columns, all 0 or 1 like the items, follow them.
    helpers: usize,
    rows: Vec<(Vec<(usize, f64)>, f64)>,
    has_crosstalk: bool,
}

impl Program {
    /// No plan scores more than `ceiling`, in rank or in power.
    pub fn new(scores: Vec<Score>, ceiling: Score) -> Self {
        Self {
            scores,
            rank_weight: ceiling.power + 1.0,
            helpers: 0,
            rows: Vec::new(),
            has_crosstalk: false,
        }
    }

    pub fn add_helper(&mut self) -> usize {
        self.helpers += 1;
        self.scores.len() + self.helpers - 1
    }

    pub fn at_most(&mut self, limit: f64, terms: Vec<(usize, f64)>) {
        self.rows.push((terms, limit));
    }

    pub fn choose_at_most(&mut self, count: usize, items: &[usize]) {
        if items.len() > count {
            self.at_most(count as f64, ones(items).collect());
        }
    }

    /// Adds each ring's limits, given every item's passes.
    pub fn limit_rings(&mut self, rings: &Converters, passes: impl Iterator<Item = (usize, Pass)>) {
        let mut by_ring: BTreeMap<usize, BTreeMap<Pass, Vec<usize>>> = BTreeMap::new();
        for (item, pass) in passes {
            let kinds = by_ring.entry(pass.ring()).or_default();
            kinds.entry(pass).or_default().push(item);
        }
        for (&ring, kinds) in &by_ring {
            if rings.is_movable(ring) {
                self.agree_on_position(rings.positions(ring).len(), kinds);
            }
            if let Some(most) = rings.max_conversions {
                let converting = kinds.iter().filter(|(pass, _)| pass.converts());
                let items: Vec<_> = converting.flat_map(|(_, items)| items).copied().collect();
                self.choose_at_most(most, &items);
            }
            if let Some(margin) = rings.margin {
                self.limit_crosstalk(rings, margin, kinds);
            }
        }
    }

    /// Items that leave a ring in one channel exclude each other, so they can share a row.
    fn agree_on_position(&mut self, positions: usize, kinds: &BTreeMap<Pass, Vec<usize>>) {
        let stands: Vec<_> = (0..positions).map(|_| self.add_helper()).collect();
        self.choose_at_most(1, &stands);
        let mut by_channel: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        for (pass, items) in kinds {
            by_channel
                .entry((pass.position, pass.to))
                .or_default()
                .extend(items);
        }
        for ((position, _), items) in by_channel {
            let stand = (stands[usize::from(position)], -1.0);
            self.at_most(0.0, ones(&items).chain([stand]).collect());
        }
    }

    /// At most one item of a kind is chosen, since they all leave the ring in one channel.
    fn limit_crosstalk(
        &mut self,
        rings: &Converters,
        margin: f64,
        kinds: &BTreeMap<Pass, Vec<usize>>,
    ) {
        self.has_crosstalk = true;
        let mut used = Vec::new();
        for (&pass, items) in kinds {
            let column = self.add_helper();
            self.at_most(0.0, ones(items).chain([(column, -1.0)]).collect());
            used.push((pass, column));
        }
        for &(victim, column) in &used {
            let arriving = |pass: Pass| rings.arriving(victim, pass);
            let budget = arriving(victim) / margin;
            // A leak that alone breaks the limit counts as twice the limit, to keep numbers small.
            let others = used
                .iter()
                .filter(|other| other.0.to != victim.to && other.0.position == victim.position);
            let mut terms: Vec<_> = others
                .map(|&(pass, other)| (other, (arriving(pass) / budget).min(2.0)))
                .filter(|term| term.1 > 1e-9)
                .collect();
            let excess = terms.iter().map(|term| term.1).sum::<f64>() - 1.0;
            if excess > 0.0 {
                terms.push((column, excess));
                self.at_most(1.0 + excess, terms);
            }
        }
    }

    /// Improves on `known`, whose items must be a legal choice.
    ///
    /// HiGHS looks at its clock seldom on large programs, so it runs on a thread of its own, which
    /// is left to stop by itself if it misses the deadline.
    pub fn improve(self, known: &mut Solution, deadline: Instant) -> Result<(), Error> {
        let left = deadline.saturating_duration_since(Instant::now());
        if left.is_zero() {
            return Ok(());
        }
        let (sender, receiver) = mpsc::channel();
        let start = known.clone();
        std::thread::Builder::new()
            .name("highs".into())
            .spawn(move || {
                // The crate logs a warning at each time limit, of which the plan itself tells.
                let _quiet = tracing::subscriber::set_default(NoSubscriber::new());
                sender.send(self.solve(start, left.mul_f64(0.9))).is_ok()
            })
            .map_err(|cause| Error::Failed(format!("cannot start HiGHS: {cause}")))?;
        match receiver.recv_timeout(left) {
            Ok(found) => {
                *known = found.map_err(|cause| Error::Failed(format!("HiGHS: {cause}")))?
            }
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return Err(Error::Failed("HiGHS died".into())),
        }
        Ok(())
    }

    fn solve(self, mut best: Solution, time_limit: Duration) -> Result<Solution, String> {
        let began = Instant::now();
        let power_counts = Score::power_counts(self.scores.iter().copied());
        let (rank_weight, power_weight) = match power_counts {
            true => (self.rank_weight, 1.0),
            false => (1.0, 0.0),
        };
        let mut problem = RowProblem::default();
        let mut columns = Vec::new();
        for score in &self.scores {
            let gain = rank_weight * score.rank as f64 + power_weight * score.power;
            columns.push(problem.add_integer_column(gain, 0.0..=1.0));
        }
        columns.extend((0..self.helpers).map(|_| problem.add_integer_column(0.0, 0.0..=1.0)));
        for (terms, limit) in &self.rows {
            problem.add_row(..=*limit, terms.iter().map(|&(k, a)| (columns[k], a)));
        }
        let refused = |status| format!("{status:?}");
        let mut model = problem.try_optimise(Sense::Maximise).map_err(refused)?;
        model.set_option("threads", 1);
        model.set_option("mip_rel_gap", 0.0);
        model.set_option("mip_abs_gap", POWER_TOLERANCE);
        if self.has_crosstalk || power_counts {
            model.set_option("mip_feasibility_tolerance", 1e-8);
        }
        // It takes most of the time of a small program.
        model.set_option("mip_heuristic_run_feasibility_jump", false);
        model.set_option(
            "time_limit",
            time_limit.saturating_sub(began.elapsed()).as_secs_f64(),
        );
        // No starting solution is given: HiGHS 1.16 sometimes calls one optimal that is not.
        let solved = model.try_solve().map_err(refused)?;
        let status = solved.status();
        if !matches!(
            status,
            HighsModelStatus::Optimal | HighsModelStatus::ReachedTimeLimit
        ) {
            return Err(format!("{status:?}"));
        }
        if solved.primal_solution_status() == HighsSolutionStatus::Feasible {
            let values = solved.get_solution();
            let chosen = |&item: &usize| values.columns()[item] > 0.5;
            let items: Vec<_> = (0..self.scores.len()).filter(chosen).collect();
            best.offer(items.iter().map(|&item| self.scores[item]).sum(), || items);
        }
        if status == HighsModelStatus::Optimal {
            best.prove();
        } else if let Ok(bound) = solved.double_info_value(c"mip_dual_bound") {
            best.cap(bound / rank_weight);
        }
        Ok(best)
    }
}

pub fn ones(items: &[usize]) -> impl Iterator<Item = (usize, f64)> {
    items.iter().map(|&item| (item, 1.0))
}
