//! How long a design searches.

use std::time::Duration;

/// How much to search. The same problem and effort give the same design, unless time runs out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Effort {
    /// Random drives from which the menu of candidates grows.
    pub(super) samples: usize,
    pub(super) menu: usize,
    /// The most instances of traffic on which candidates are compared.
    pub(super) instances: usize,
    /// Rounds of random changes to the best drives.
    pub(super) refinements: usize,
    pub time_limit: Duration,
}

impl Effort {
    /// For a run on the bench: a few tenths of a second.
    pub const QUICK: Self = Self {
        samples: 1200,
        menu: 8,
        instances: 96,
        refinements: 0,
        time_limit: Duration::from_secs(30),
    };
    pub const FULL: Self = Self {
        samples: 20_000,
        menu: 40,
        instances: 768,
        refinements: 6,
        time_limit: Duration::from_secs(45),
    };
}
