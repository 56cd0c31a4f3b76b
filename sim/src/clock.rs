//! Simulated time.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

/// A clock that moves only when it is told to. Clones share one time.
#[derive(Clone, Debug)]
pub struct SimClock {
    nanoseconds: Arc<AtomicU64>,
}

impl SimClock {
    pub(crate) fn starting_at(seconds: f64) -> Self {
        let clock = Self {
            nanoseconds: Arc::default(),
        };
        clock.advance(seconds);
        clock
    }

    pub fn now_s(&self) -> f64 {
        self.nanoseconds.load(Ordering::Relaxed) as f64 / 1e9
    }

    /// Time never runs backwards: a negative step changes nothing.
    pub fn advance(&self, seconds: f64) {
        let step = (seconds * 1e9).ceil() as u64;
        let later = |now: u64| Some(now.saturating_add(step));
        // The update cannot fail, since `later` always gives a value.
        let _ = (self.nanoseconds).fetch_update(Ordering::Relaxed, Ordering::Relaxed, later);
    }
}
