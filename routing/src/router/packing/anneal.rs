//! Simulated annealing: put a random item in, and throw out whatever is in its way.

use std::time::Instant;

use super::problem::Packing;
use super::tally::Tally;
use crate::draws::{Draws, Stream};
use crate::router::score::{Score, Solution};

const MOST_TRIALS: usize = 60_000_000;
const STEPS: usize = 200;
/// Temperatures, as shares of the least rank. The last steps are cold enough to sort out power.
const HOT: f64 = 0.25;
const COOL: f64 = 0.08;
const COLD: f64 = 0.0005;
const COLD_FROM: f64 = 0.9;
/// What the strongest item's power is worth, in the same unit.
const POWER_WEIGHT: f64 = 0.05;

fn temperature(progress: f64) -> f64 {
    if progress < COLD_FROM {
        HOT * (COOL / HOT).powf(progress / COLD_FROM)
    } else {
        COOL * (COLD / COOL).powf((progress - COLD_FROM) / (1.0 - COLD_FROM))
    }
}

pub fn improve(packing: &Packing, best: &mut Solution, trials_per_item: usize, deadline: Instant) {
    let scores = || packing.scores(0..packing.len());
    let unit = scores().map(|score| score.rank).min().unwrap_or(1) as f64;
    let power_weight = POWER_WEIGHT / Score::ceiling(scores()).power.max(f64::MIN_POSITIVE);
    let worth: Vec<_> = scores()
        .map(|score| score.rank as f64 / unit + power_weight * score.power)
        .collect();
    let trials = (trials_per_item * packing.len())
        .min(MOST_TRIALS)
        .div_ceil(STEPS);
    let power_counts = packing.power_counts();
    let began = Instant::now();
    let allowed = deadline.saturating_duration_since(began).as_secs_f64();
    let mut random = Draws::new(0, Stream::Search);
    let mut tally = Tally::new(packing);
    tally.fill(best.items.iter().copied());
    let mut evicted = Vec::new();
    for step in 1..=STEPS {
        // The clock takes over the schedule only when the trials would not fit in the time.
        let hurried = began.elapsed().as_secs_f64() / allowed;
        if hurried >= 1.0 || (!power_counts && best.score.rank == best.rank_bound) {
            break;
        }
        let temperature = temperature(hurried.max(step as f64 / STEPS as f64));
        'trial: for _ in 0..trials {
            let item = random.below(packing.len());
            let mut credit = worth[item] - temperature * f64::from((random.unit() as f32).ln());
            evicted.clear();
            for rival in tally.rivals(item) {
                if !evicted.contains(&rival) {
                    credit -= worth[rival];
                    if credit < 0.0 || rival == item {
                        continue 'trial;
                    }
                    evicted.push(rival);
                }
            }
            evicted.iter().for_each(|&rival| tally.remove(rival));
            if tally.rings_allow(item) {
                tally.add(item);
                tally.offer_to(best);
            } else {
                evicted.iter().for_each(|&rival| tally.add(rival));
            }
        }
    }
}
