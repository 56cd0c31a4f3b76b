//! What chooses one simulated bench among all that are wired alike.

use crate::chip::RingModel;
use crate::defect::Defect;
use crate::effects::Effects;

#[derive(Clone, Debug, Default)]
pub struct Options {
    /// Which chip, together with the effects. No other option changes that.
    pub seed: u64,
    pub effects: Effects,
    /// The clock's first reading. Drift depends on the chip and the time alone.
    pub start_s: f64,
    /// The effect `round_trip` overrides this.
    pub ring_model: RingModel,
    /// Nothing needs waiting for, as when the clients' waits do not move the simulated clock.
    pub settles_at_once: bool,
    /// The instruments start as some last user left them, who is drawn from this seed.
    pub untidy: Option<u64>,
    pub defects: Vec<Defect>,
    /// Random faults to expect in 10,000 messages.
    pub fault_rate: f64,
    pub fault_seed: u64,
}

impl Options {
    /// This chip of the drawn bench.
    pub fn drawn(seed: u64) -> Self {
        Self::with(seed, Effects::drawn())
    }

    pub fn with(seed: u64, effects: Effects) -> Self {
        Self {
            seed,
            effects,
            ..Self::default()
        }
    }
}
