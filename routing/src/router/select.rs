//! Chooses lightpaths, by restating each switch model as a packing problem.
//!
//! Two signals disagree on a switch's state exactly when they meet on a waveguide, at that switch
//! or at an earlier one. So states need no variables, and only waveguides are claimed.

use std::time::Instant;

use super::case::Switches;
use super::error::Error;
use super::fabric::{Fabric, Lightpath, Way};
use super::options::{Moves, Solver};
use super::packing::{Depth, Packing};
use super::paper;
use super::score::{Score, Solution};
use crate::draws::{Draws, Stream};

/// More lightpaths than this are thinned, which keeps the memory in bounds but proves nothing.
const MOST_PATHS: usize = 400_000;
const MOST_PATHS_FOR_HIGHS: usize = 100_000;

pub enum Goal {
    Count,
    /// A high count, with a small and fixed amount of work.
    Estimate,
    /// The count, and then the power.
    Power,
    /// In this order: kept connections that stay up, the count, fewest moves, power.
    Change {
        demands: Vec<Demand>,
        moves: Moves,
    },
}

/// What a live change wants for one request.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Demand {
    Ignored,
    New,
    Keep(Lightpath),
    /// It was up, on a path that is no longer legal (`None`), or not beside all those to keep.
    Displaced(Option<Lightpath>),
}

pub struct Selection {
    pub paths: Vec<Lightpath>,
    pub optimal: bool,
    pub upper_bound: usize,
}

impl Selection {
    pub fn serves(&self, request: usize) -> bool {
        self.paths.iter().any(|path| path.request() == request)
    }
}

pub fn select(
    fabric: &Fabric,
    goal: &Goal,
    solver: Solver,
    deadline: Instant,
) -> Result<Selection, Error> {
    let mut selector = Selector::new(fabric, goal, deadline);
    let (mut paths, solution) = match (solver, fabric.case.switches) {
        (Solver::Highs, _) => selector.as_in_the_paper()?,
        (Solver::Auto, Switches::Broadband) => selector.by_bundle()?,
        (Solver::Auto, _) => selector.by_lightpath()?,
    };
    let routable = selector.routable.iter().filter(|&&some| some).count();
    let mut upper_bound = routable;
    if let Goal::Change { demands, .. } = goal {
        let kept = demands.iter().filter_map(|demand| match demand {
            Demand::Keep(path) => Some(*path),
            _ => None,
        });
        let kept: Vec<_> = kept.collect();
        // A search that was cut short must not do worse than changing nothing.
        if selector.total(&kept).beats(solution.score) {
            paths = kept;
        }
    } else if selector.complete {
        upper_bound = routable.min(solution.rank_bound as usize);
    }
    let optimal = solution.optimal && selector.complete;
    Ok(Selection {
        upper_bound: if optimal { paths.len() } else { upper_bound },
        optimal,
        paths,
    })
}

struct Selector<'a> {
    fabric: &'a Fabric<'a>,
    goal: &'a Goal,
    deadline: Instant,
    new_rank: u64,
    kept_rank: u64,
    /// For each request, whether it has any lightpath.
    routable: Vec<bool>,
    /// Whether the packing problem still holds the true optimum.
    complete: bool,
}

type Chosen = Result<(Vec<Lightpath>, Solution), Error>;

impl<'a> Selector<'a> {
    fn new(fabric: &'a Fabric<'a>, goal: &'a Goal, deadline: Instant) -> Self {
        let (mut new_rank, mut kept_rank) = (1, 1);
        if let Goal::Change { demands, moves } = goal {
            let count =
                |test: fn(&Demand) -> bool| demands.iter().filter(|w| test(w)).count() as u64;
            if *moves == Moves::Fewest {
                new_rank +=
                    count(|demand| matches!(demand, Demand::Keep(_) | Demand::Displaced(_)));
            }
            kept_rank = new_rank * (count(|demand| *demand == Demand::New) + 1);
        }
        Self {
            fabric,
            goal,
            deadline,
            new_rank,
            kept_rank,
            routable: vec![false; fabric.case.requests.len()],
            complete: true,
        }
    }

    fn score(&self, path: &Lightpath) -> Score {
        let rank = match self.goal {
            Goal::Count | Goal::Estimate | Goal::Power => 1,
            Goal::Change { demands, .. } => match demands[path.request()] {
                Demand::Keep(kept) => self.kept_rank + u64::from(kept == *path),
                Demand::Displaced(old) => self.kept_rank + u64::from(old == Some(*path)),
                Demand::New | Demand::Ignored => self.new_rank,
            },
        };
        let power = match self.goal {
            Goal::Count | Goal::Estimate => 0.0,
            _ => path.power,
        };
        Score { rank, power }
    }

    fn depth(&self) -> Depth {
        match self.goal {
            Goal::Estimate => Depth::Glance,
            _ => Depth::Proof,
        }
    }

    fn total(&self, paths: &[Lightpath]) -> Score {
        paths.iter().map(|path| self.score(path)).sum()
    }

    /// Appends the lightpaths that the goal leaves to `request` along `way`.
    fn candidates(&mut self, request: usize, way: Way, paths: &mut Vec<Lightpath>) {
        let before = paths.len();
        match self.goal {
            Goal::Change { demands, moves } => match (demands[request], moves) {
                (Demand::Ignored, _) => {}
                (Demand::Keep(kept), Moves::Forbidden) => {
                    paths.extend((kept.way == way).then_some(kept));
                }
                _ => self.fabric.paths_on(request, way, paths),
            },
            _ => self.fabric.paths_on(request, way, paths),
        }
        self.routable[request] |= paths.len() > before;
    }

    /// Every candidate, or about `most` of them, request by request.
    fn lightpaths(&mut self, most: usize) -> Vec<Lightpath> {
        let requests = self.routable.len();
        let (mut paths, mut own) = (Vec::new(), Vec::new());
        for request in 0..requests {
            for way in self.fabric.ways(request) {
                self.candidates(request, way, &mut own);
            }
            let share = most.saturating_sub(paths.len()) / (requests - request);
            if own.len() > share {
                self.complete = false;
                // The best paths stay, and among equals a spread that differs between requests.
                let mut rng = Draws::new(request as u64, Stream::Search);
                for k in 0..own.len() {
                    own.swap(k, rng.below(k + 1));
                }
                own.sort_by(|a, b| self.score(b).order(self.score(a)));
                own.truncate(share.max(1));
            }
            paths.append(&mut own);
        }
        paths
    }

    fn as_in_the_paper(&mut self) -> Chosen {
        let paths = self.lightpaths(MOST_PATHS_FOR_HIGHS);
        if !self.complete {
            return Err(Error::BadCase {
                place: vec!["requests".into()],
                cause: format!(
                    "the case has too many lightpaths for `--solver highs`, which takes about \
                     {MOST_PATHS_FOR_HIGHS}; use `--solver auto`"
                ),
            });
        }
        let by_request = paths.chunk_by(|a, b| a.request() == b.request());
        let ceiling = by_request.map(|own| Score::ceiling(own.iter().map(|p| self.score(p))));
        let ceiling: Score = ceiling.sum();
        let mut solution = Solution::empty(ceiling.rank);
        if paths.is_empty() {
            solution.prove();
        } else {
            let scores = paths.iter().map(|path| self.score(path)).collect();
            paper::program(self.fabric, &paths, scores, ceiling)
                .improve(&mut solution, self.deadline)?;
        }
        Ok((solution.pick(&paths), solution))
    }

    fn by_lightpath(&mut self) -> Chosen {
        let paths = self.lightpaths(MOST_PATHS);
        let packing = pack_lightpaths(self.fabric, &paths, |path| self.score(path));
        let solution = packing.solve(self.depth(), self.deadline)?;
        Ok((solution.pick(&paths), solution))
    }

    /// Broadband switches give an input one route and its waveguides to itself. So channels,
    /// conversions, crosstalk and the rings' positions are settled route by route, and each such
    /// bundle is one item.
    fn by_bundle(&mut self) -> Chosen {
        let fabric = self.fabric;
        let ends = |&k: &usize| {
            (
                fabric.case.requests[k].input,
                fabric.case.requests[k].output,
            )
        };
        let mut requests: Vec<_> = (0..self.routable.len()).collect();
        requests.sort_by_key(ends);
        let now = Instant::now();
        let halfway = now + self.deadline.saturating_duration_since(now) / 2;
        let mut packing = Packing::new(&fabric.rings, fabric.links());
        let (mut bundles, mut paths) = (Vec::new(), Vec::new());
        for together in requests.chunk_by(|a, b| ends(a) == ends(b)) {
            for way in fabric.ways(together[0]) {
                paths.clear();
                for &request in together {
                    self.candidates(request, way, &mut paths);
                }
                paths.sort_by_key(|path| path.positions);
                let mut bundle = Vec::new();
                for agreeing in paths.chunk_by(|a, b| a.positions == b.positions) {
                    let other = self.bundle(agreeing, halfway)?;
                    if self.total(&other).beats(self.total(&bundle)) {
                        bundle = other;
                    }
                }
                if !bundle.is_empty() {
                    let claims = (0..fabric.stages).map(|stage| fabric.link(&way, stage));
                    packing.push(ends(&together[0]).0, self.total(&bundle), claims, []);
                    bundles.push(bundle);
                }
            }
        }
        let solution = packing.solve(self.depth(), self.deadline)?;
        Ok((solution.pick(&bundles).concat(), solution))
    }

    /// The best choice among `paths`, which all follow one route and agree on its rings.
    fn bundle(&mut self, paths: &[Lightpath], deadline: Instant) -> Result<Vec<Lightpath>, Error> {
        if paths
            .iter()
            .all(|path| path.request() == paths[0].request())
        {
            let best = paths
                .iter()
                .max_by(|a, b| self.score(a).order(self.score(b)));
            return Ok(best.into_iter().copied().collect());
        }
        let (fabric, channels) = (self.fabric, self.fabric.case.channels);
        let mut packing = Packing::new(&fabric.rings, fabric.stages * channels);
        for path in paths {
            let claims = (0..fabric.stages).map(|s| s * channels + usize::from(path.leaving(s)));
            packing.push(
                path.request(),
                self.score(path),
                claims,
                fabric.passes(path),
            );
        }
        let solution = packing.solve(self.depth(), deadline)?;
        self.complete &= solution.optimal;
        Ok(solution.pick(paths))
    }
}

/// Each lightpath is an item, which claims its channel on both sides of every ring.
pub fn pack_lightpaths<'a>(
    fabric: &'a Fabric,
    paths: &[Lightpath],
    score: impl Fn(&Lightpath) -> Score,
) -> Packing<'a> {
    let channels = fabric.case.channels;
    let mut packing = Packing::new(&fabric.rings, 2 * fabric.links() * channels);
    for path in paths {
        let claim = |side: usize, stage: usize, channel: u8| {
            (2 * fabric.link(&path.way, stage) + side) * channels + usize::from(channel)
        };
        let after = (0..fabric.stages).map(|stage| claim(0, stage, path.leaving(stage)));
        let before = fabric
            .switched()
            .filter(|&stage| fabric.rings.exists(fabric.link(&path.way, stage)))
            .map(|stage| claim(1, stage, path.entering(stage)));
        let (score, claims) = (score(path), after.chain(before));
        packing.push(path.request(), score, claims, fabric.passes(path));
    }
    packing
}
