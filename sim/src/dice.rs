//! Seeded chance.

use std::f64::consts::PI;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// FNV-1a, which unlike the standard library's hash is the same in every build.
pub fn fingerprint(text: &str) -> u64 {
    let mix = |hash: u64, byte| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
    text.bytes().fold(0xcbf2_9ce4_8422_2325, mix)
}

pub struct Dice(ChaCha8Rng);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }

    /// Independent of those with another name or none.
    pub fn named(seed: u64, name: &str) -> Self {
        let mut dice = Self::new(seed);
        dice.0.set_stream(fingerprint(name));
        dice
    }

    pub fn between(&mut self, least: f64, most: f64) -> f64 {
        least + (most - least) * self.0.random::<f64>()
    }

    pub fn around(&mut self, middle: f64, reach: f64) -> f64 {
        self.between(middle - reach, middle + reach)
    }

    pub fn phase(&mut self) -> f64 {
        self.around(0.0, PI)
    }

    pub fn toss(&mut self) -> bool {
        self.0.random()
    }
}
