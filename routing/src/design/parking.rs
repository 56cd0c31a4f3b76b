//! The drives and detunings that are worth routing when each ring can stand in several places.
//!
//! A parked ring serves the through path, so the drive is free to do something else at each of its
//! other positions. With broadband switches, what it gains is nearly all in requests that share an
//! input and an output, and so a ring. The climb therefore maximises the chance that two requests
//! on one ring both find a free channel, and the router has the last word.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use synfab_model::metrics::mean;
use synfab_model::ring::Drive;
use synfab_model::units::from_db;

use super::climb::Climber;
use super::effort::Effort;
use super::problem::{PlaneRing, Problem, mean_ring};
use super::tuning::Tuning;

/// Besides resonance and parked. Each is one more matrix to measure for every ring.
const DETUNINGS: usize = 3;
/// The detunings that a random drive is tried at, on each side of resonance.
const GRID: i32 = 4;
/// The chance that a channel is free on the three masked waveguides behind the paper's ring plane.
const FREE: f64 = 0.42;
/// An input can choose among its requests, so one of them is nearly always served anyway.
const SINGLE_WEIGHT: f64 = 0.3;
/// The climb sees each limit as a ramp, which narrows from one to the next of these powers of the
/// ratio to the limit. They are about 2, 0.7 and 0.2 dB wide.
const STEEPNESS: [i32; 3] = [6, 20, 70];
const MOST_STEP: i32 = 4;
const STEPS: usize = 2 * MOST_STEP as usize + 1;

/// How surely a ring can do each thing, from 0 to 1, at the best of its positions.
#[derive(Clone)]
struct Abilities {
    /// By step.
    single: [f64; STEPS],
    /// By the distance between two requests less one, the lower one's step and the upper one's.
    pair: Vec<[[f64; STEPS]; STEPS]>,
}

struct Planner<'a> {
    problem: &'a Problem,
    mean: PlaneRing,
    extremes: Vec<(PlaneRing, f64)>,
}

/// The most promising first. `rings` must not be empty.
pub fn menu(problem: &Problem, rings: &[PlaneRing], effort: &Effort) -> Vec<Tuning> {
    let planner = Planner {
        problem,
        mean: mean_ring(rings),
        extremes: problem.extremes(rings),
    };
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    let drives = (0..effort.samples / 4).map(|_| problem.random_drive(&planner.mean, &mut rng));
    let mut field: Vec<_> = drives
        .collect::<Vec<_>>()
        .par_iter()
        .map(|drive| planner.placed(drive))
        .collect();
    let climber = Climber {
        kappa_ghz: planner.mean.ring.kappa_ghz,
        max_j_ghz: problem.most_j_ghz(&planner.mean),
        most_steps: 400,
        even: false,
    };
    let typical = [(planner.mean, 1.0)];
    let rounds = [
        (&typical[..], 2 * effort.menu),
        (&typical, effort.menu),
        (&planner.extremes, effort.menu / 2),
    ];
    for (steepness, (rings, kept)) in STEEPNESS.into_iter().zip(rounds) {
        field.sort_by(|a, b| b.0.total_cmp(&a.0));
        // Many starts reach one peak.
        field.dedup_by(|a, b| b.0 - a.0 < 1e-4);
        field.truncate(kept);
        field.par_iter_mut().for_each(|(merit, tuning)| {
            let of = |tuning: &Tuning| {
                mean(
                    rings
                        .iter()
                        .map(|ring| planner.merit(ring, tuning, steepness)),
                )
            };
            *tuning = climber.finish(tuning, &of);
            *merit = of(tuning);
        });
    }
    field.sort_by(|a, b| b.0.total_cmp(&a.0));
    field.into_iter().map(|entry| entry.1).collect()
}

impl Planner<'_> {
    /// `drive` with the best detunings of a coarse grid, and its merit.
    fn placed(&self, drive: &Drive) -> (f64, Tuning) {
        let (ring, steepness) = ((self.mean, 1.0), STEEPNESS[0]);
        let reach_ghz = 2.0 * drive.j_ghz.iter().sum::<f64>() + 0.3 * self.mean.ring.kappa_ghz;
        let grid = (-GRID..=GRID)
            .filter(|&k| k != 0)
            .map(|k| reach_ghz * f64::from(k) / f64::from(GRID));
        let grid: Vec<_> = grid
            .map(|ghz| (ghz, self.abilities(&ring, drive, &[ghz], steepness)))
            .collect();
        let mut held = self.abilities(&ring, drive, &self.places(&[]), steepness);
        let mut tuning = Tuning::from(*drive);
        for _ in 0..DETUNINGS {
            let untried = grid
                .iter()
                .filter(|place| !tuning.detunings_ghz.contains(&place.0));
            let joined = untried.map(|(ghz, more)| (*ghz, held.with(more)));
            let scored = joined.map(|(ghz, all)| (all.worth(), ghz, all));
            if let Some((_, ghz, all)) = scored.max_by(|a, b| a.0.total_cmp(&b.0)) {
                tuning.detunings_ghz.push(ghz);
                held = all;
            }
        }
        (held.worth(), tuning)
    }

    fn places(&self, detunings_ghz: &[f64]) -> Vec<f64> {
        let parked = self.mean.ring.fsr_ghz.map(|fsr_ghz| fsr_ghz / 2.0);
        detunings_ghz
            .iter()
            .copied()
            .chain([0.0])
            .chain(parked)
            .collect()
    }

    fn merit(&self, ring: &(PlaneRing, f64), tuning: &Tuning, steepness: i32) -> f64 {
        let places = self.places(&tuning.detunings_ghz);
        self.abilities(ring, &tuning.drive, &places, steepness)
            .worth()
    }

    fn abilities(
        &self,
        &(ring, gain): &(PlaneRing, f64),
        drive: &Drive,
        places: &[f64],
        steepness: i32,
    ) -> Abilities {
        let (case, margin_db) = (&self.problem.case, self.problem.tolerance.margin_db);
        let least = from_db(case.threshold_db + margin_db + ring.ring.loss_db);
        let clean = case
            .min_signal_to_crosstalk_db
            .map_or(0.0, |db| from_db(db + margin_db));
        // Three quarters at the limit itself, so that a peak lies on its right side.
        let above =
            |power: f64, limit: f64| 1.0 / (1.0 + (limit / power.max(1e-30)).powi(steepness) / 3.0);
        let mut able = Abilities {
            single: [0.0; STEPS],
            pair: vec![[[0.0; STEPS]; STEPS]; case.channels - 1],
        };
        for &ghz in places {
            let lines = ring
                .ring
                .sidebands(&ring.delivered(drive, gain), ring.held_at(ghz, gain));
            let strong = (-MOST_STEP..=MOST_STEP)
                .enumerate()
                .map(|(k, step)| (k, step, above(lines.power(step), least)));
            let strong: Vec<_> = strong.filter(|line| line.2 > 1e-3).collect();
            for &(low, a, first) in &strong {
                able.single[low] = able.single[low].max(first);
                for &(high, b, second) in &strong {
                    for (apart, pairs) in (1..)
                        .zip(&mut able.pair)
                        .filter(|(apart, _)| a != apart + b)
                    {
                        let quiet = above(lines.power(a), clean * lines.power(a - apart))
                            * above(lines.power(b), clean * lines.power(b + apart));
                        pairs[low][high] = pairs[low][high].max(first * second * quiet);
                    }
                }
            }
        }
        able
    }
}

impl Abilities {
    fn with(&self, other: &Self) -> Self {
        let mut both = self.clone();
        let own = both
            .single
            .iter_mut()
            .chain(both.pair.as_flattened_mut().as_flattened_mut());
        let theirs = other
            .single
            .iter()
            .chain(other.pair.as_flattened().as_flattened());
        own.zip(theirs)
            .for_each(|(own, &theirs)| *own = own.max(theirs));
        both
    }

    /// Roughly the chance that two requests are both served, plus a little of that for one.
    fn worth(&self) -> f64 {
        let channels = self.pair.len() as f64 + 1.0;
        // A long step often leaves the band.
        let free: [f64; STEPS] = std::array::from_fn(|k| {
            FREE * (1.0 - k.abs_diff(MOST_STEP as usize) as f64 / channels).max(0.0)
        });
        let any = |able: &[f64; STEPS]| {
            1.0 - able
                .iter()
                .zip(free)
                .map(|(able, free)| 1.0 - able * free)
                .product::<f64>()
        };
        let by_distance = (1..).zip(&self.pair);
        let pairs = by_distance
            .map(|(apart, pairs)| (channels - f64::from(apart)) * any(&pairs.each_ref().map(any)));
        2.0 * pairs.sum::<f64>() / (channels * channels) + SINGLE_WEIGHT * any(&self.single)
    }
}
