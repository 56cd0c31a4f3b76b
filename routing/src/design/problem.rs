//! What a drive is designed for: the ring plane, and the cases that it is routed on.

use std::f64::consts::PI;

use rand::Rng;
use synfab_model::benes::Benes;
use synfab_model::metrics::mean;
use synfab_model::ring::{Drive, ORDERS, Ring, Transfer};
use synfab_model::units::to_db;

use super::tuning::Tuning;
use crate::router::{Case, Converter, Position, Switches, Unavailable};
use crate::traffic::Traffic;

/// Parking needs a free spectral range, and the paper gives none.
pub const ASSUMED_FSR_GHZ: f64 = 10.0;
/// As a share of the linewidth. Stronger tones buy tenths of a dB, and ask much of the amplifier.
const DEEPEST_TONE: f64 = 0.6;

#[derive(Clone, Debug)]
pub struct Problem {
    /// The switches, limits, unavailable channels and fixed switches. The rings are added to its
    /// converters.
    pub case: Case,
    /// Traffic to draw, of the case's size. `None` designs for the case's own requests.
    pub traffic: Option<Traffic>,
    /// The stage that the ring plane follows.
    pub after_stage: usize,
    /// One for each waveguide, and [`PlaneRing::ABSENT`] where there is none.
    pub rings: Vec<PlaneRing>,
    /// The most that each order can be driven with; 0 if it has no tone.
    pub max_j_ghz: [f64; ORDERS],
    /// Cuts coupled-mode rings off at this many modes, as the paper does. A real ring has no edge.
    pub modes: Option<usize>,
    pub tolerance: Tolerance,
    pub parking: Parking,
}

/// Where the router may put a ring that is not dead, besides on resonance.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Parking {
    Off,
    /// Between two channels that are this far apart.
    Halfway {
        fsr_ghz: f64,
    },
    /// If its FSR is known: between two channels, and at detunings that the design chooses.
    Anywhere,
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
            parking: Parking::Off,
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
        let modes = self.modes.filter(|_| ring.ring.fsr_ghz.is_none());
        match modes.and_then(|modes| ring.ring.scattering(&drive, 0.0, modes.max(channels))) {
            Some(scattering) => scattering.transfer(channels, ring.ring.loss_db),
            None => ring.ring.transfer(&drive, 0.0, channels),
        }
    }

    fn converter(&self, ring: &PlaneRing, tuning: &Tuning, gain: f64) -> Converter {
        let on_resonance = self.transfer(ring, &tuning.drive, gain);
        let mut converter = Converter::with_transfer(self.after_stage, None, on_resonance);
        let fsr_ghz = match self.parking {
            Parking::Off => None,
            Parking::Halfway { fsr_ghz } => Some(fsr_ghz),
            Parking::Anywhere => ring.ring.fsr_ghz,
        };
        let Some(parked_ghz) = fsr_ghz.filter(|_| !ring.dead).map(|ghz| ghz / 2.0) else {
            return converter;
        };
        let model = Ring {
            fsr_ghz,
            ..ring.ring
        };
        let places = Position::named(Some(parked_ghz), &tuning.detunings_ghz).into_iter();
        let drive = ring.delivered(&tuning.drive, gain);
        converter
            .positions
            .extend(places.map(|(name, ghz)| Position {
                name,
                detuning_ghz: Some(ghz),
                transfer: model.transfer(&drive, ring.held_at(ghz, gain), self.case.channels),
            }));
        converter
    }

    fn mean_of(&self, group: usize) -> PlaneRing {
        let mut rings = self.live_rings(Some(group));
        if rings.is_empty() {
            rings.extend(self.rings.iter().filter(|ring| !ring.is_absent()));
        }
        if rings.is_empty() {
            PlaneRing::ABSENT
        } else {
            mean_ring(&rings)
        }
    }

    /// What the mean of a group's rings delivers.
    pub fn mean_converter(&self, group: usize, tuning: &Tuning) -> Converter {
        self.converter(&self.mean_of(group), tuning, 1.0)
    }

    /// The rings under `tunings`, one for each group: a single converter if they are all alike.
    pub fn plane(&self, tunings: &[Tuning], gain: f64) -> Vec<Converter> {
        let alike = self.rings.iter().all(|ring| *ring == self.rings[0]);
        let distinct = self.rings.iter().take(if alike { 1 } else { usize::MAX });
        let present = distinct.enumerate().filter(|(_, ring)| !ring.is_absent());
        let converters = present.map(|(waveguide, ring)| Converter {
            waveguide: (!alike).then_some(waveguide),
            ..self.converter(ring, &tunings[ring.group], gain)
        });
        converters.collect()
    }

    /// The problem's case with that plane.
    pub(super) fn driven(&self, tunings: &[Tuning], gain: f64) -> Case {
        let mut case = self.case.clone();
        case.converters.extend(self.plane(tunings, gain));
        case
    }

    /// How far each step of a group's mean ring stands above the threshold, on resonance.
    fn margins_db(&self, group: usize, drive: &Drive) -> impl Fn(i32) -> f64 + use<> {
        let ring = self.mean_of(group);
        let lines = ring.ring.sidebands(&ring.delivered(drive, 1.0), 0.0);
        let least_db = self.case.threshold_db + ring.ring.loss_db;
        move |step| to_db(lines.power(step)) - least_db
    }

    pub(super) fn passes_through(&self, group: usize, drive: &Drive) -> bool {
        self.margins_db(group, drive)(0) >= 0.0
    }

    /// Whether, on resonance, the shortest step that `drive` serves better one way goes down.
    pub(super) fn steps_down(&self, group: usize, drive: &Drive) -> bool {
        let margin_db = self.margins_db(group, drive);
        let level = |step| margin_db(step).max(-1.0);
        let mut leads = (1..self.case.channels as i32).map(|step| level(step) - level(-step));
        leads.find(|db| db.abs() > 0.5).is_some_and(|db| db < 0.0)
    }

    /// Whether a drive and its mirror image block alike, but for the luck of the draw.
    pub(super) fn is_symmetric(&self) -> bool {
        let whole =
            |closed: &Unavailable| (0..self.case.channels).all(|c| closed.channels.contains(&c));
        self.traffic.is_some()
            && self.case.converters.is_empty()
            && self.case.unavailable.iter().all(whole)
    }

    /// A real laser misses the resonance by some 100 MHz. That costs an even drive tenths of a dB,
    /// and can cost any other more than 1 dB. A design of detunings counts such errors itself.
    pub(super) fn needs_even_drive(&self) -> bool {
        self.tolerance.coupling_error > 0.0 && self.parking != Parking::Anywhere
    }

    /// The range of the search on rings like `ring`.
    pub(super) fn most_j_ghz(&self, ring: &PlaneRing) -> [f64; ORDERS] {
        (self.max_j_ghz).map(|most| most.min(DEEPEST_TONE * ring.ring.kappa_ghz))
    }

    /// Weak tones are favoured: strong ones spread the light too thin.
    pub(super) fn random_drive(&self, ring: &PlaneRing, rng: &mut impl Rng) -> Drive {
        Drive {
            j_ghz: (self.most_j_ghz(ring)).map(|most| most * (1.0 - rng.random::<f64>().sqrt())),
            phase_rad: std::array::from_fn(|l| l.min(1) as f64 * rng.random_range(-PI..PI)),
        }
    }

    /// Those of `rings` that set the worst case, each with its coupling error.
    pub(super) fn extremes(&self, rings: &[PlaneRing]) -> Vec<(PlaneRing, f64)> {
        let most = |measure: &dyn Fn(&PlaneRing) -> f64| {
            let larger =
                |a: PlaneRing, b: &PlaneRing| if measure(b) > measure(&a) { *b } else { a };
            let ring = rings.iter().fold(rings[0], larger);
            PlaneRing { group: 0, ..ring }
        };
        let depth = |ring: &PlaneRing| ring.relative_gain[0] / ring.ring.kappa_ghz;
        let lossiest = most(&|ring| ring.ring.loss_db - 2.0 * to_db(ring.ring.eta));
        let error = self.tolerance.coupling_error;
        let mut extremes = Vec::new();
        for extreme in [
            (most(&depth), 1.0 + error),
            (most(&|ring| -depth(ring)), 1.0 - error),
            (lossiest, 1.0 + error),
            (lossiest, 1.0 - error),
        ] {
            if !extremes.contains(&extreme) {
                extremes.push(extreme);
            }
        }
        extremes
    }

    /// `driven` with the traffic of one seed, if the problem draws its traffic.
    pub(super) fn instance(&self, driven: &Case, seed: u64) -> Case {
        let mut case = driven.clone();
        if let Some(traffic) = &self.traffic {
            case.requests = traffic.requests(seed);
            let benes = Benes::new(case.ports).filter(|_| case.switches != Switches::Crossbar);
            let last = benes.map_or(0, |benes| benes.stages() - 1);
            if last > 0 {
                case.unavailable.extend(traffic.link_masks(seed));
            }
            // Rings on the outputs have nothing to get round unless those are masked.
            if self.after_stage == last {
                let masks = traffic.output_masks(seed).into_iter();
                case.unavailable.extend(masks.map(|mask| Unavailable {
                    stage: last,
                    ..mask
                }));
            }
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
    /// A bare waveguide: nothing couples to it, and it loses nothing.
    pub const ABSENT: Self = Self {
        ring: Ring {
            eta: 0.0,
            loss_db: 0.0,
            ..Ring::PAPER
        },
        relative_gain: [0.0; ORDERS],
        group: 0,
        dead: true,
    };

    pub fn is_absent(&self) -> bool {
        self.dead && self.ring == Self::ABSENT.ring
    }

    /// Off resonance a ring is on a slope, so its place is taken to err with its coupling, by the
    /// same share of the linewidth.
    pub(super) fn held_at(&self, detuning_ghz: f64, gain: f64) -> f64 {
        detuning_ghz + (gain - 1.0) * self.ring.kappa_ghz
    }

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
            fsr_ghz: rings.iter().find_map(|ring| ring.ring.fsr_ghz),
        })
    }
}
