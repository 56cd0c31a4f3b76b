//! The paper's seeded traffic: requests, and the channels that are unavailable to them.
//!
//! An instance depends on its seed and sizes alone. The draws use ChaCha8's raw words and whole
//! numbers, so no platform, thread count or release of `rand` changes them.

use synfab_model::benes::Benes;

use crate::draws::{Draws, Stream};
use crate::router::{Request, Unavailable};

/// Seeds on which the paper reports.
pub const EVALUATION_SEEDS: std::ops::RangeInclusive<u64> = 0..=29;
/// Seeds on which the paper chooses drives and converter banks.
pub const CALIBRATION_SEEDS: std::ops::RangeInclusive<u64> = 30..=44;

/// An output of rank `r` is asked for in proportion to `r` to the minus this power.
const DEMAND_SKEW: f64 = 0.8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Traffic {
    pub ports: usize,
    pub channels: usize,
    /// Requests over ports × channels, from 0 to 1.
    pub load: f64,
    /// The share of each masked waveguide's channels that is unavailable, from 0 to 1.
    pub unavailability: f64,
}

impl Traffic {
    /// The paper's workload for a Benes fabric, at any size.
    pub const fn paper(ports: usize, channels: usize) -> Self {
        Self {
            ports,
            channels,
            load: 0.5,
            unavailability: 0.25,
        }
    }

    pub fn request_count(&self) -> usize {
        share_of(self.ports * self.channels, self.load)
    }

    pub fn unavailable_count(&self) -> usize {
        share_of(self.channels, self.unavailability)
    }

    /// Requests with distinct input ports and channels. Those of a lighter load are the first of
    /// those of a heavier one, so that a sweep of the load is paired.
    pub fn requests(&self, seed: u64) -> Vec<Request> {
        let mut draws = Draws::new(seed, Stream::Requests);
        let mut outputs: Vec<_> = (0..self.ports).collect();
        let by_rank: Vec<_> = (0..self.ports).map(|_| draws.take(&mut outputs)).collect();
        // Rounding hides the last bits of `powf`, which differ between platforms.
        let weights: Vec<_> = (1..=self.ports)
            .map(|rank| (1e6 * (rank as f64).powf(-DEMAND_SKEW)).round() as usize)
            .collect();
        let mut sources: Vec<_> = (0..self.ports * self.channels).collect();
        (0..self.request_count())
            .map(|_| {
                let source = draws.take(&mut sources);
                let output = by_rank[draws.weighted(&weights)];
                Request::new(source / self.channels, output, source % self.channels)
            })
            .collect()
    }

    /// Masks for a crossbar: one on each output.
    pub fn output_masks(&self, seed: u64) -> Vec<Unavailable> {
        self.masks(seed, 1)
    }

    /// Masks for a Benes fabric: one on each waveguide between two stages.
    pub fn link_masks(&self, seed: u64) -> Vec<Unavailable> {
        self.masks(seed, Benes::new(self.ports).map_or(0, |b| b.stages() - 1))
    }

    fn masks(&self, seed: u64, stages: usize) -> Vec<Unavailable> {
        if self.unavailable_count() == 0 {
            return Vec::new();
        }
        let mut draws = Draws::new(seed, Stream::Masks);
        (0..stages * self.ports)
            .map(|link| Unavailable {
                stage: link / self.ports,
                waveguide: link % self.ports,
                channels: self.mask(&mut draws),
            })
            .collect()
    }

    /// A circular block of channels, fragmented by exchanges in which no channel moves twice.
    fn mask(&self, draws: &mut Draws) -> Vec<usize> {
        let start = draws.below(self.channels);
        let mut block: Vec<_> = (0..self.channels)
            .map(|k| (start + k) % self.channels)
            .collect();
        let mut free = block.split_off(self.unavailable_count());
        let exchanges = share_of(block.len().min(free.len()), 0.5);
        let mut mask = Vec::new();
        for _ in 0..exchanges {
            draws.take(&mut block);
            mask.push(draws.take(&mut free));
        }
        mask.extend(block);
        mask.sort_unstable();
        mask
    }
}

/// Halves round to even, as in the paper's Python.
fn share_of(count: usize, share: f64) -> usize {
    ((share * count as f64).round_ties_even() as usize).min(count)
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    const PAPER: Traffic = Traffic::paper(8, 8);

    #[test]
    fn a_seed_gives_the_same_instance_everywhere() {
        let requests = PAPER.requests(0);
        let first: Vec<_> = requests[..4]
            .iter()
            .map(|r| (r.input, r.output, r.channel))
            .collect();
        let masks = PAPER.link_masks(0);
        let masked: Vec<_> = masks[..3].iter().map(|m| m.channels.clone()).collect();
        assert_eq!(first, [(2, 0, 4), (5, 4, 1), (4, 4, 5), (5, 0, 4)]);
        assert_eq!(masked, [[1, 6], [4, 7], [1, 4]]);
    }

    #[test]
    fn inputs_are_distinct_and_loads_are_nested() {
        let full = Traffic { load: 1.0, ..PAPER }.requests(7);
        let sources: HashSet<_> = full.iter().map(|r| (r.input, r.channel)).collect();
        assert_eq!(sources.len(), 64);
        assert_eq!(PAPER.requests(7), full[..32]);
    }

    #[test]
    fn outputs_are_asked_for_by_rank() {
        // Two requests share an output with probability Σ p², which is 1/8 for even demand.
        let weights: Vec<_> = (1..=8).map(|rank| f64::from(rank).powf(-0.8)).collect();
        let total: f64 = weights.iter().sum();
        let expected: f64 = weights.iter().map(|w| (w / total).powi(2)).sum();
        let (mut shared, mut demand) = (0.0, [0.0_f64; 8]);
        for requests in (0..2000).map(|seed| PAPER.requests(seed)) {
            for pair in requests.chunks(2) {
                shared += f64::from(pair[0].output == pair[1].output) / 32_000.0;
                demand[pair[0].output] += 1.0 / 32_000.0;
            }
        }
        assert!((shared - expected).abs() < 0.01, "{shared}, {expected}");
        assert!(demand.iter().all(|share| (share - 0.125).abs() < 0.012));
    }

    #[test]
    fn masks_keep_their_share_and_spare_the_outputs() {
        for (unavailability, count) in [(0.25, 2), (0.5, 4), (0.625, 5), (1.0, 8)] {
            let traffic = Traffic {
                unavailability,
                ..PAPER
            };
            let (outputs, links) = (traffic.output_masks(3), traffic.link_masks(3));
            assert_eq!((outputs.len(), links.len()), (8, 32));
            assert!(links.iter().all(|mask| mask.stage < 4));
            for mask in outputs.iter().chain(&links) {
                assert_eq!(mask.channels.iter().collect::<HashSet<_>>().len(), count);
            }
        }
    }

    #[test]
    fn one_exchange_leaves_a_sixth_of_the_pairs_adjacent() {
        let masks: Vec<_> = (0..200).flat_map(|seed| PAPER.link_masks(seed)).collect();
        let adjacent = |mask: &&Unavailable| matches!(mask.channels[1] - mask.channels[0], 1 | 7);
        let share = masks.iter().filter(adjacent).count() as f64 / masks.len() as f64;
        assert!((share - 1.0 / 6.0).abs() < 0.02, "{share}");
    }
}
