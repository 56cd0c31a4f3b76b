//! Chooses the RF drive of each group of rings.
//!
//! [`design`] minimises blocking itself, and [`paper_drive`] maximises the paper's proxy.

mod assess;
mod fitted;
mod judge;
mod menu;
mod plane;
mod proxy;
mod search;
#[cfg(test)]
mod tests;

use std::time::Duration;

use synfab_model::ring::{Drive, ORDERS, Ring};

use crate::router::{Case, Switches};
use crate::traffic::Traffic;
pub use assess::{Assessment, assess};
pub use fitted::read_rings;
pub use proxy::{paper_drive, paper_drives};
pub use search::design;

#[derive(Clone, Debug)]
pub struct Problem {
    /// The switches, limits, unavailable channels and fixed switches. The rings are added to its
    /// converters.
    pub case: Case,
    /// Traffic to draw, of the case's size. `None` designs for the case's own requests.
    pub traffic: Option<Traffic>,
    /// The stage that the ring plane follows.
    pub after_stage: usize,
    /// One for each waveguide.
    pub rings: Vec<PlaneRing>,
    /// The most that each order can be driven with; 0 if it has no tone.
    pub max_j_ghz: [f64; ORDERS],
    /// Cuts the rings off at this many modes, as the paper does. A real ring has no edge.
    pub modes: Option<usize>,
    pub tolerance: Tolerance,
}

impl Problem {
    /// The paper's fabric, ring and workload, with one RF group.
    pub fn paper(switches: Switches) -> Self {
        let (ports, channels) = (8, 8);
        let case = Case {
            max_conversions: Some(4),
            ..Case::new(ports, channels, switches)
        };
        Self {
            after_stage: case.ring_stage(),
            case,
            traffic: Some(Traffic::paper(ports, channels)),
            rings: vec![PlaneRing::new(Ring::PAPER); ports],
            max_j_ghz: Drive::PAPER_MAX_J_GHZ,
            modes: Some(16),
            tolerance: Tolerance::MODEL,
        }
    }

    /// One more than the highest group of any ring.
    pub fn groups(&self) -> usize {
        self.rings
            .iter()
            .map(|ring| ring.group + 1)
            .max()
            .unwrap_or(1)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PlaneRing {
    pub ring: Ring,
    /// The coupling that it gets over the one that its group is asked for, for each order.
    pub relative_gain: [f64; ORDERS],
    /// Rings of one group share an AWG channel. Counts from 0.
    pub group: usize,
    /// It passes light as if the RF were off. To close its waveguide, make that unavailable.
    pub dead: bool,
}

impl PlaneRing {
    pub fn new(ring: Ring) -> Self {
        Self {
            ring,
            relative_gain: [1.0; ORDERS],
            group: 0,
            dead: false,
        }
    }
}

/// How far the real rings may be from their model. The design is judged under these errors.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tolerance {
    /// Added to the threshold and to the crosstalk limit.
    pub margin_db: f64,
    /// The share by which the delivered couplings may be too weak or too strong.
    pub coupling_error: f64,
}

impl Tolerance {
    /// Enough that rounding the printed drive changes nothing.
    pub const MODEL: Self = Self {
        margin_db: 0.02,
        coupling_error: 0.0,
    };
    /// For rings fitted on a bench.
    pub const FITTED: Self = Self {
        margin_db: 0.2,
        coupling_error: 0.03,
    };
}

/// How much to search. The same problem and effort give the same design, unless time runs out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Effort {
    /// Random drives from which the menu of candidates grows.
    samples: usize,
    menu: usize,
    /// The most instances of traffic on which candidates are compared.
    instances: usize,
    /// Rounds of random changes to the best drives.
    refinements: usize,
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

#[derive(Clone, Debug, PartialEq)]
pub struct Design {
    /// One for each group, with the first phase 0. `Drive::OFF` where no drive helps.
    pub drives: Vec<Drive>,
    /// The time limit ended the search early.
    pub cut_short: bool,
}
