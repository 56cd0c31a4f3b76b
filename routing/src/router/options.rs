//! How a case is to be routed.

use std::time::{Duration, Instant};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Options {
    pub solver: Solver,
    /// After this the best plan so far is returned, with `optimal` false.
    pub time_limit: Duration,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            solver: Solver::Auto,
            time_limit: Duration::from_secs(60),
        }
    }
}

impl Options {
    /// When the search must end, to leave time for writing the plan out.
    pub(super) fn deadline(&self) -> Instant {
        Instant::now() + self.time_limit.mul_f64(0.95)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Solver {
    /// Methods that use the fabric's structure, then HiGHS for what they leave open
    Auto,
    /// The paper's integer program in HiGHS
    Highs,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Moves {
    /// Kept connections keep their route, their channel and the positions of their rings.
    Forbidden,
    /// Kept connections stay up, but as few as possible may move to let more requests in.
    /// One that is no longer legal moves, or is blocked if it cannot.
    Fewest,
}
