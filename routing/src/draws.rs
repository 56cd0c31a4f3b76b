//! Random choices made from a generator's raw words. Changing these changes every study's figures.

use rand::{RngCore, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Requests and masks draw independently, so that changing one leaves the other as it was.
#[derive(Clone, Copy, Debug)]
pub enum Stream {
    Requests = 0,
    Masks = 1,
    /// The router's own choices, so that no plan changes with the release of a library.
    Search = 2,
}

pub struct Draws(ChaCha8Rng);

impl Draws {
    pub fn new(seed: u64, stream: Stream) -> Self {
        let mut key = [0; 32];
        key[..8].copy_from_slice(&seed.to_le_bytes());
        let mut generator = ChaCha8Rng::from_seed(key);
        generator.set_stream(stream as u64);
        Self(generator)
    }

    /// Uniform in `0..count`, to within `count` parts in 2⁶⁴.
    pub fn below(&mut self, count: usize) -> usize {
        ((u128::from(self.0.next_u64()) * count as u128) >> 64) as usize
    }

    /// Uniform in `[0, 1)`.
    pub fn unit(&mut self) -> f64 {
        f64::from(self.0.next_u32()) / 2.0_f64.powi(32)
    }

    /// Removes a uniformly chosen item from `pool`, which must hold one.
    pub fn take(&mut self, pool: &mut Vec<usize>) -> usize {
        let chosen = self.below(pool.len());
        pool.swap_remove(chosen)
    }

    /// An index, in proportion to its weight.
    pub fn weighted(&mut self, weights: &[usize]) -> usize {
        let drawn = self.below(weights.iter().sum());
        let mut passed = 0;
        let before = weights.iter().take_while(|&&weight| {
            passed += weight;
            passed <= drawn
        });
        before.count()
    }
}
