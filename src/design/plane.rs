//! The ring plane under given drives, and the cases that it is routed on.

use synfab_model::metrics::mean;
use synfab_model::ring::{Drive, Ring, Transfer};

use super::{PlaneRing, Problem};
use crate::router::{Case, Converter, Switches};

impl PlaneRing {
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

impl Problem {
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

/// The ring with the mean of each parameter. `rings` must not be empty.
pub fn mean_ring(rings: &[PlaneRing]) -> PlaneRing {
    let mean = |value: &dyn Fn(&PlaneRing) -> f64| mean(rings.iter().map(value));
    PlaneRing {
        relative_gain: std::array::from_fn(|l| mean(&|ring| ring.relative_gain[l])),
        ..PlaneRing::new(Ring {
            kappa_ghz: mean(&|ring| ring.ring.kappa_ghz),
            eta: mean(&|ring| ring.ring.eta),
            loss_db: mean(&|ring| ring.ring.loss_db),
        })
    }
}
