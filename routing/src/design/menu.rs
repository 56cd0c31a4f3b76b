//! The drives that are worth routing.
//!
//! Without a crosstalk limit, blocking depends only on which steps between channels reach the
//! threshold. So the menu holds, for each set of steps that a ring can serve at once, the drive that
//! serves it with the most margin. With a limit it also holds drives that keep other steps quiet.

use std::collections::BTreeMap;
use std::f64::consts::PI;

use argmin::core::{CostFunction, Error, Executor};
use argmin::solver::neldermead::NelderMead;
use num_complex::Complex64;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use synfab_model::ring::{Drive, ORDERS, Sidebands};
use synfab_model::units::to_db;

use super::effort::Effort;
use super::problem::{PlaneRing, Problem, mean_ring};

/// How far under the threshold a random drive may be and still be climbed from.
const WITHIN_REACH_DB: f64 = 2.0;
/// The width over which the least of several levels is rounded off, for the climb's sake.
const SOFTNESS_DB: f64 = 0.02;
/// A weaker tone, as a share of the linewidth, is hard to calibrate and buys almost nothing.
const FAINTEST_TONE: f64 = 0.02;
const MOST_STEP: usize = 6;

#[derive(Clone, Debug)]
pub struct Shape {
    /// Output channel minus input channel, in order.
    pub steps: Vec<i32>,
    pub drive: Drive,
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
        let most = |measure: &dyn Fn(&PlaneRing) -> f64| {
            let larger =
                |a: PlaneRing, b: &PlaneRing| if measure(b) > measure(&a) { *b } else { a };
            let ring = rings.iter().fold(rings[0], larger);
            PlaneRing { group: 0, ..ring }
        };
        let depth = |ring: &PlaneRing| ring.relative_gain[0] / ring.ring.kappa_ghz;
        let lossiest = most(&|ring| ring.ring.loss_db - 2.0 * to_db(ring.ring.eta));
        let error = problem.tolerance.coupling_error;
        let mut extremes = Vec::new();
        for extreme in [
            (most(&depth), 1.0 + error),
            (most(&|ring| -depth(ring)), 1.0 - error),
            (lossiest, 1.0 + error),
            (lossiest, 1.0 - error),
        ] {
            if !extremes.contains(&extreme) {
                extremes.push(extreme);
            }
        }
        Self {
            problem,
            mean: mean_ring(rings),
            extremes,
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
            let reached = batch.par_iter().map(|shape| self.climb(shape, Aim::Reach));
            let served = |shape: &Shape| self.least_db(shape, &[(self.mean, 1.0)]) > 0.0;
            menu.extend(reached.filter(served).collect::<Vec<_>>());
            if menu.len() >= effort.menu {
                break;
            }
        }
        menu.truncate(effort.menu);
        let mut menu: Vec<_> = menu
            .par_iter()
            .map(|shape| self.with_most_margin(shape))
            .collect();
        if self.problem.case.min_signal_to_crosstalk_db.is_some() {
            let quiet = menu.par_iter().map(|shape| self.finish(shape, Aim::Quiet));
            let quiet: Vec<_> = quiet.collect();
            menu = menu
                .into_iter()
                .zip(quiet)
                .flat_map(<[_; 2]>::from)
                .collect();
        }
        menu
    }

    pub fn with_most_margin(&self, shape: &Shape) -> Shape {
        self.finish(shape, Aim::Margin)
    }

    fn finish(&self, shape: &Shape, aim: Aim) -> Shape {
        let mut shape = self.climb(shape, aim);
        loop {
            let faint = |j: &&mut f64| **j > 0.0 && **j < FAINTEST_TONE * self.mean.ring.kappa_ghz;
            let Some(j_ghz) = shape.drive.j_ghz.iter_mut().find(faint) else {
                return shape;
            };
            *j_ghz = 0.0;
            shape = self.climb(&shape, aim);
        }
    }

    /// For each set of steps that are some random drive's strongest, the best such drive.
    fn sample(&self, samples: usize) -> Vec<Shape> {
        let reach = (self.problem.case.channels - 1).min(MOST_STEP) as i32;
        let mut rng = ChaCha8Rng::seed_from_u64(0);
        let mut best: BTreeMap<Vec<i32>, (f64, Drive)> = BTreeMap::new();
        for _ in 0..samples {
            // Weak tones are favoured: strong ones spread the light too thin.
            let drive = Drive {
                j_ghz: self.problem.max_j_ghz.map(|most| {
                    most.min(0.6 * self.mean.ring.kappa_ghz) * (1.0 - rng.random::<f64>().sqrt())
                }),
                phase_rad: std::array::from_fn(|l| l.min(1) as f64 * rng.random_range(-PI..PI)),
            };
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
                let known = best.entry(steps.clone()).or_insert((level, drive));
                if level > known.0 {
                    *known = (level, drive);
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

    /// Nelder–Mead on the real and imaginary parts of the tones that are on.
    fn climb(&self, shape: &Shape, aim: Aim) -> Shape {
        let tones: Vec<_> = (0..ORDERS)
            .filter(|&l| shape.drive.j_ghz[l] > 0.0)
            .collect();
        let slope = Slope {
            shaper: self,
            steps: &shape.steps,
            tones,
            aim,
        };
        let start = slope.point(&shape.drive);
        let mut simplex = vec![start.clone(); start.len() + 1];
        for (axis, corner) in simplex[1..].iter_mut().enumerate() {
            corner[axis] += 0.03 * self.mean.ring.kappa_ghz;
        }
        let top = NelderMead::new(simplex)
            .with_sd_tolerance(2e-4)
            .and_then(|solver| {
                let run = Executor::new(&slope, solver).timer(false);
                run.configure(|state| state.max_iters(250)).run()
            });
        // With no tone on there is nothing to climb.
        let top = top.ok().and_then(|top| top.state.best_param);
        slope.shape(&top.unwrap_or(start))
    }
}

struct Slope<'a> {
    shaper: &'a Shaper<'a>,
    steps: &'a [i32],
    tones: Vec<usize>,
    aim: Aim,
}

impl Slope<'_> {
    fn point(&self, drive: &Drive) -> Vec<f64> {
        let parts = self.tones.iter().flat_map(|&l| {
            let tone = Complex64::from_polar(drive.j_ghz[l], drive.phase_rad[l]);
            [tone.re, tone.im]
                .into_iter()
                .take(if l == 0 { 1 } else { 2 })
        });
        let mut point: Vec<_> = parts.collect();
        point.resize(point.len().max(1), 0.0);
        point
    }

    fn shape(&self, point: &[f64]) -> Shape {
        let mut parts = point.iter().copied();
        let mut next = || parts.next().unwrap_or(0.0);
        let mut drive = Drive::OFF;
        for &l in &self.tones {
            let (j_ghz, phase) =
                Complex64::new(next(), if l == 0 { 0.0 } else { next() }).to_polar();
            drive.j_ghz[l] = j_ghz.min(self.shaper.problem.max_j_ghz[l]);
            drive.phase_rad[l] = phase;
        }
        Shape {
            steps: self.steps.to_vec(),
            drive: tidy(drive),
        }
    }
}

impl CostFunction for &Slope<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, point: &Vec<f64>) -> Result<f64, Error> {
        Ok(-self.shaper.merit(&self.shape(point), self.aim))
    }
}

/// The same drive with the phase of the first tone, and of any that is off, at 0.
pub fn tidy(drive: Drive) -> Drive {
    let mut drive = drive.in_gauge();
    for (phase, j_ghz) in drive.phase_rad.iter_mut().zip(drive.j_ghz) {
        if j_ghz == 0.0 {
            *phase = 0.0;
        }
    }
    drive
}
