//! The whims of an instrument's last user.

use std::ops::Range;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// One instrument's own random numbers, which leave the chip and its noise as they would be.
pub struct Dice(ChaCha8Rng);

impl Dice {
    pub fn new(seed: u64, instrument: usize) -> Self {
        let mut dice = ChaCha8Rng::seed_from_u64(seed);
        dice.set_stream(1000 + instrument as u64);
        Self(dice)
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.0.random_bool(probability)
    }

    pub fn between(&mut self, range: Range<f64>) -> f64 {
        self.0.random_range(range)
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.0.random_range(0..choices.len())]
    }

    /// About half of `commands`, in their order.
    pub fn some_of(&mut self, commands: &[&str]) -> Vec<String> {
        let sent = commands.iter().filter(|_| self.chance(0.5));
        sent.map(|&command| command.to_owned()).collect()
    }
}
