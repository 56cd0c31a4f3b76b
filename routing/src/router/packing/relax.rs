//! A bound for problems of any size. Put a price on each thing, and let every group take its best
//! item at those prices: no legal choice beats the total. Subgradient steps lower it.

use std::time::Instant;

use super::problem::Packing;

const MOST_STEPS: usize = 1_500;
/// Steps without a lower bound before the stride is halved.
const PATIENCE: usize = 25;

/// `reached` is the rank of some legal choice.
pub fn rank_bound(packing: &Packing, reached: u64, deadline: Instant) -> f64 {
    let mut prices = vec![0.0_f64; packing.things];
    let mut excess = vec![0.0; packing.things];
    let (mut least, mut stride, mut idle) = (f64::INFINITY, 1.0, 0);
    for _ in 0..MOST_STEPS {
        excess.fill(-1.0);
        let mut bound: f64 = prices.iter().sum();
        for group in &packing.groups {
            let profits = group.clone().map(|item| {
                let cost: f64 = packing.claims(item).map(|claim| prices[claim]).sum();
                (item, packing.score(item).rank as f64 - cost)
            });
            let best = profits.max_by(|a, b| a.1.total_cmp(&b.1));
            if let Some((item, profit)) = best.filter(|best| best.1 > 0.0) {
                bound += profit;
                packing.claims(item).for_each(|claim| excess[claim] += 1.0);
            }
        }
        idle = if bound < least { 0 } else { idle + 1 };
        least = least.min(bound);
        if idle == PATIENCE {
            (stride, idle) = (stride / 2.0, 0);
        }
        let moving = excess
            .iter()
            .zip(&prices)
            .filter(|(e, p)| **e > 0.0 || **p > 0.0);
        let norm: f64 = moving.map(|(excess, _)| excess * excess).sum();
        let closed = least < reached as f64 + 0.999;
        if closed || norm == 0.0 || stride < 1e-3 || Instant::now() >= deadline {
            break;
        }
        let step = stride * (bound - reached as f64) / norm;
        for (price, excess) in prices.iter_mut().zip(&excess) {
            *price = (*price + step * excess).max(0.0);
        }
    }
    least
}
