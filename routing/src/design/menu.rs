//! The drives that are worth routing.
//!
//! Without a crosstalk limit, blocking depends only on which steps between channels reach the
//! threshold. So the menu holds, for each set of steps that a ring can serve at once, the drive that
//! serves it with the most margin. With a limit it also holds drives that keep other steps quiet.
//! Of a set and its mirror image, it holds the one that steps up.

use std::collections::BTreeMap;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use synfab_model::ring::{Drive, Sidebands};
use synfab_model::units::to_db;

use super::climb::Climber;
use super::effort::Effort;
use super::problem::{PlaneRing, Problem, mean_ring};
use super::tuning::{Tuning, mirrored, nearest_even};

/// How far under the threshold a random drive may be and still be climbed from.
const WITHIN_REACH_DB: f64 = 2.0;
/// The width over which the least of several levels is rounded off, for the climb's sake.
const SOFTNESS_DB: f64 = 0.02;
const MOST_STEP: usize = 6;

#[derive(Clone, Debug)]
pub struct Shape {
    /// Output channel minus input channel, in order.
    pub steps: Vec<i32>,
    pub drive: Drive,
}

impl Shape {
    pub fn mirrored(&self) -> Self {
        Self {
            steps: self.steps.iter().rev().map(|step| -step).collect(),
            drive: mirrored(self.drive),
        }
    }

    /// This or its mirror image: the one whose shortest one-way step goes up.
    fn upward(self) -> Self {
        let one_way = self
            .steps
            .iter()
            .filter(|&step| !self.steps.contains(&-step));
        match one_way.min_by_key(|step| step.abs()) {
            Some(..0) => self.mirrored(),
            _ => self,
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Aim {
    /// The most margin on the mean ring.
    Reach,
    /// The most margin on the worst ring.
    Margin,
    /// Just enough margin, and the fewest lines that leak too much.
    Quiet,
}

pub struct Shaper<'a> {
    problem: &'a Problem,
    mean: PlaneRing,
    /// The rings and coupling errors that set the worst case.
    extremes: Vec<(PlaneRing, f64)>,
}

impl<'a> Shaper<'a> {
    /// `rings` must not be empty.
    pub fn new(problem: &'a Problem, rings: &[PlaneRing]) -> Self {
        Self {
            problem,
            mean: mean_ring(rings),
            extremes: problem.extremes(rings),
        }
    }

    /// The most promising shapes first.
    pub fn menu(&self, effort: &Effort) -> Vec<Shape> {
        let mut starts = self.sample(effort.samples);
        let channels = self.problem.case.channels as i32;
        // A through path serves a request best: it is the only step that every channel can take.
        let promise = |shape: &Shape| {
            let each = shape
                .steps
                .iter()
                .map(|s| channels - s.abs() + i32::from(*s == 0));
            each.sum::<i32>()
        };
        starts.sort_by_key(|shape| -promise(shape));
        let mut menu = Vec::new();
        for batch in starts.chunks(effort.menu).take(6) {
            let reached = batch.par_iter().map(|shape| self.finish(shape, Aim::Reach));
            let served = |shape: &Shape| self.least_db(shape, &[(self.mean, 1.0)]) > 0.0;
            menu.extend(reached.filter(served).collect::<Vec<_>>());
            if menu.len() >= effort.menu {
                break;
            }
        }
        menu.truncate(effort.menu);
        menu.into_par_iter()
            .flat_map_iter(|shape| self.variants(shape))
            .collect()
    }

    /// The drives to try for the steps that `reached` serves on the mean ring.
    fn variants(&self, reached: Shape) -> Vec<Shape> {
        let mut variants = vec![self.with_most_margin(&reached)];
        if self.problem.case.min_signal_to_crosstalk_db.is_some() {
            variants.push(self.finish(&variants[0], Aim::Quiet));
        }
        variants
    }

    pub fn with_most_margin(&self, shape: &Shape) -> Shape {
        self.finish(shape, Aim::Margin)
    }

    /// For each set of steps that are some random drive's strongest, the best such drive.
    fn sample(&self, samples: usize) -> Vec<Shape> {
        let reach = (self.problem.case.channels - 1).min(MOST_STEP) as i32;
        let mut rng = ChaCha8Rng::seed_from_u64(0);
        let mut best: BTreeMap<Vec<i32>, (f64, Drive)> = BTreeMap::new();
        for _ in 0..samples {
            let mut drive = self.problem.random_drive(&self.mean, &mut rng);
            if self.problem.needs_even_drive() {
                drive = nearest_even(drive);
            }
            let lines = self.lines(&(self.mean, 1.0), &drive);
            let level = |step| (self.over_threshold_db(&self.mean, &lines, step), step);
            let mut levels: Vec<_> = (-reach..=reach).map(level).collect();
            levels.sort_by(|a, b| b.0.total_cmp(&a.0));
            let mut steps = Vec::new();
            for (level, step) in levels
                .into_iter()
                .take_while(|line| line.0 > -WITHIN_REACH_DB)
            {
                steps.push(step);
                steps.sort_unstable();
                let shape = Shape {
                    steps: steps.clone(),
                    drive,
                }
                .upward();
                let known = best.entry(shape.steps).or_insert((level, shape.drive));
                if level > known.0 {
                    *known = (level, shape.drive);
                }
            }
        }
        best.remove(&vec![0]);
        let shapes = best
            .into_iter()
            .map(|(steps, (_, drive))| Shape { steps, drive });
        shapes.collect()
    }

    fn lines(&self, (ring, gain): &(PlaneRing, f64), drive: &Drive) -> Sidebands {
        ring.ring.sidebands(&ring.delivered(drive, *gain), 0.0)
    }

    fn over_threshold_db(&self, ring: &PlaneRing, lines: &Sidebands, step: i32) -> f64 {
        to_db(lines.power(step)) - ring.ring.loss_db - self.problem.case.threshold_db
    }

    /// A little under the least margin of the shape's steps on `rings`.
    fn least_db(&self, shape: &Shape, rings: &[(PlaneRing, f64)]) -> f64 {
        let mut margins = Vec::new();
        for ring in rings {
            let lines = self.lines(ring, &shape.drive);
            margins.extend(
                shape
                    .steps
                    .iter()
                    .map(|&s| self.over_threshold_db(&ring.0, &lines, s)),
            );
        }
        let least = margins.iter().copied().fold(f64::INFINITY, f64::min);
        let near = margins
            .iter()
            .map(|margin| ((least - margin) / SOFTNESS_DB).exp());
        least - SOFTNESS_DB * near.sum::<f64>().ln()
    }

    /// Roughly the share of other channels that cannot share a ring with one of the shape's steps.
    fn loudness(&self, shape: &Shape) -> f64 {
        let limit_db = self.problem.case.min_signal_to_crosstalk_db.unwrap_or(0.0);
        let channels = self.problem.case.channels as i32;
        let lines = self.lines(&(self.mean, 1.0), &shape.drive);
        let mut loud = 0.0;
        for &step in &shape.steps {
            for apart in (1 - channels..channels).filter(|&apart| apart != 0) {
                let ratio_db = to_db(lines.power(step)) - to_db(lines.power(step + apart));
                let excess_db = limit_db + self.problem.tolerance.margin_db + 0.5 - ratio_db;
                loud += f64::from(channels - apart.abs()) / (1.0 + (-excess_db / 0.7).exp());
            }
        }
        loud / f64::from(channels * channels) / shape.steps.len() as f64
    }

    fn merit(&self, shape: &Shape, aim: Aim) -> f64 {
        match aim {
            Aim::Reach => self.least_db(shape, &[(self.mean, 1.0)]),
            Aim::Margin => self.least_db(shape, &self.extremes),
            Aim::Quiet => {
                let spare_db =
                    self.least_db(shape, &self.extremes) - self.problem.tolerance.margin_db;
                (spare_db - 0.03).min(0.01 * spare_db) - self.loudness(shape)
            }
        }
    }

    fn finish(&self, shape: &Shape, aim: Aim) -> Shape {
        let climber = Climber {
            kappa_ghz: self.mean.ring.kappa_ghz,
            max_j_ghz: self.problem.most_j_ghz(&self.mean),
            most_steps: 250,
            even: self.problem.needs_even_drive(),
        };
        let under = |tuning: &Tuning| Shape {
            steps: shape.steps.clone(),
            drive: tuning.drive,
        };
        under(&climber.finish(&shape.drive.into(), &|tuning| {
            self.merit(&under(tuning), aim)
        }))
    }
}
