//! What a drive is designed for: the ring plane, and the cases that it is routed on.

use synfab_model::metrics::mean;
use synfab_model::ring::{Drive, ORDERS, Ring, Transfer};

use crate::router::{Case, Converter, Switches};
use crate::traffic::Traffic;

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
    /// The router may take any driven ring off resonance. That needs each ring's FSR.
    pub parking: bool,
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
            parking: false,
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

    pub(super) fn transfer(&self, ring: &PlaneRing, drive: &Drive, gain: f64) -> Transfer {
        let (drive, channels) = (ring.delivered(drive, gain), self.case.channels);
        let modes = self.modes.map(|modes| modes.max(channels));
        match modes.and_then(|modes| ring.ring.scattering(&drive, 0.0, modes)) {
            Some(scattering) => scattering.transfer(channels, ring.ring.loss_db),
            None => ring.ring.transfer(&drive, 0.0, channels),
        }
    }

    /// What the mean of a group's rings delivers.
    pub fn mean_transfer(&self, group: usize, drive: &Drive) -> Transfer {
        let live = self.live_rings(Some(group));
        let rings = if live.is_empty() { &self.rings } else { &live };
        self.transfer(&mean_ring(rings), drive, 1.0)
    }

    /// The rings under `drives`, one for each group: a single converter if they are all alike.
    pub fn plane(&self, drives: &[Drive], gain: f64) -> Vec<Converter> {
        let alike = self.rings.iter().all(|ring| *ring == self.rings[0]);
        let distinct = self.rings.iter().take(if alike { 1 } else { usize::MAX });
        let converters = distinct.enumerate().map(|(waveguide, ring)| {
            let transfer = self.transfer(ring, &drives[ring.group], gain);
            let place = (!alike).then_some(waveguide);
            Converter::with_transfer(self.after_stage, place, transfer)
        });
        converters.collect()
    }

    /// The problem's case with that plane.
    pub(super) fn driven(&self, drives: &[Drive], gain: f64) -> Case {
        let mut case = self.case.clone();
        case.converters.extend(self.plane(drives, gain));
        case
    }

    /// `driven` with the traffic of one seed, if the problem draws its traffic.
    pub(super) fn instance(&self, driven: &Case, seed: u64) -> Case {
        let mut case = driven.clone();
        if let Some(traffic) = &self.traffic {
            case.requests = traffic.requests(seed);
            case.unavailable.extend(match case.switches {
                Switches::Crossbar => traffic.output_masks(seed),
                _ => traffic.link_masks(seed),
            });
        }
        case
    }

    /// The rings that a group's drive reaches, or that any drive does.
    pub(super) fn live_rings(&self, group: Option<usize>) -> Vec<PlaneRing> {
        let reached = |ring: &&PlaneRing| !ring.dead && group.is_none_or(|g| g == ring.group);
        self.rings.iter().filter(reached).copied().collect()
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

    /// The drive that reaches this ring when its group's is `gain` times what was asked for.
    pub(super) fn delivered(&self, drive: &Drive, gain: f64) -> Drive {
        match self.dead {
            true => Drive::OFF,
            false => Drive {
                j_ghz: std::array::from_fn(|l| drive.j_ghz[l] * gain * self.relative_gain[l]),
                ..*drive
            },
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

/// The ring with the mean of each parameter. `rings` must not be empty.
pub fn mean_ring(rings: &[PlaneRing]) -> PlaneRing {
    let mean = |value: &dyn Fn(&PlaneRing) -> f64| mean(rings.iter().map(value));
    PlaneRing {
        relative_gain: std::array::from_fn(|l| mean(&|ring| ring.relative_gain[l])),
        ..PlaneRing::new(Ring {
            kappa_ghz: mean(&|ring| ring.ring.kappa_ghz),
            eta: mean(&|ring| ring.ring.eta),
            loss_db: mean(&|ring| ring.ring.loss_db),
            fsr_ghz: None,
        })
    }
}
