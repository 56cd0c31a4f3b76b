//! Chooses the drive.

use synfab_calibrations::{Calibration, ChipState, Rings, Step, need};
use synfab_model::ring::{Drive, ORDERS, Ring};

use super::connect::routed_fabric;
use super::{Calibrated, Needs, Session};
use crate::design::{self, Effort, Parking, PlaneRing, Problem, Tolerance};
use crate::failure::Outcome;
use crate::router::{Case, Request};
use crate::traffic::Traffic;

/// The share of the RF limit that a design may use. The rest is for the closed loop's corrections.
const RF_BUDGET: f64 = 0.9;
/// The name under which the store keeps the last drive designed for the paper's traffic.
const DESIGNED: &str = "designed drives";

impl Session {
    /// One for each RF group: what was asked for, or else the profile's, or else a designed one.
    pub(super) fn choose_drives(
        &self,
        needs: &Needs,
        calibrated: &mut Calibrated,
    ) -> Outcome<Vec<Drive>> {
        let state = &calibrated.results;
        if self.target.profile.routing.parking && state.crosstalk.is_some() && !self.may_park(state)
        {
            calibrated.notes.push(
                "no ring is parked, since an earlier release fitted the fabric; `synfab calibrate --all` allows it".to_owned(),
            );
        }
        let groups = self.rig.chip.awg_channels.len();
        let fixed = (self.target.profile.drive).map(|drive| vec![drive; groups]);
        if let Some(drives) = needs.drives.clone().or(fixed) {
            return Ok(drives);
        }
        if calibrated.results.controls.live_rings().is_empty() {
            return Ok(vec![Drive::OFF; groups]);
        }
        let problem = self.design_problem(calibrated, needs.design_for.clone())?;
        let in_use = self.drives_in_use(calibrated)?;
        let in_use = in_use.filter(|it| needs.design_for.is_none() && it.len() == problem.groups());
        let mut drives = match &in_use {
            Some(in_use) => design::redesign(&problem, &Effort::QUICK, in_use)?.drives,
            None => design::design(&problem, &Effort::QUICK)?.drives,
        };
        if needs.design_for.is_none() && in_use.as_ref() != Some(&drives) {
            self.store.save(&self.own_scope, DESIGNED, &drives)?;
            let changed = in_use
                .iter()
                .flatten()
                .zip(&drives)
                .filter(|(old, new)| old != new);
            calibrated.notes.extend(changed.map(|(old, new)| {
                format!("the designed drive has changed from J = {:.3?} to {:.3?} GHz, which suits these rings clearly better", old.j_ghz, new.j_ghz)
            }));
        }
        drives.resize(groups, Drive::OFF);
        Ok(drives)
    }

    /// The fitted rings under `requests`, or else under the paper's traffic.
    pub fn design_problem(
        &self,
        calibrated: &Calibrated,
        requests: Option<Vec<Request>>,
    ) -> Outcome<Problem> {
        let rings = need(&calibrated.results.rings, Step::Rings)?;
        let fabric = routed_fabric(&self.rig.chip);
        let paper = Traffic::paper(fabric.benes.ports(), self.rig.chip.channels);
        Ok(Problem {
            traffic: requests.is_none().then_some(paper),
            case: Case {
                requests: requests.unwrap_or_default(),
                ..self.bare_case(calibrated)
            },
            after_stage: fabric.ring_stage,
            rings: plane(&calibrated.results, rings),
            max_j_ghz: self.reachable_j_ghz(rings),
            modes: None,
            tolerance: Tolerance::FITTED,
            parking: self.parking(&calibrated.results),
        })
    }

    /// The first release's model of a fabric was not made to reach half an FSR from the grid.
    pub(super) fn may_park(&self, state: &ChipState) -> bool {
        let reaches = (state.crosstalk.as_ref()).is_some_and(|it| it.details.is_some());
        self.target.profile.routing.parking && reaches
    }

    /// The last designed drives. The first release kept them only in its RF calibration.
    fn drives_in_use(&self, calibrated: &Calibrated) -> Outcome<Option<Vec<Drive>>> {
        if let Some(drives) = self.store.saved(&self.scope, DESIGNED)? {
            return Ok(Some(drives));
        }
        let stored = self.stored_by_first_release(Step::Rf, calibrated)?;
        Ok(stored.and_then(|stored| match stored.result {
            Calibration::Rf(rf) => Some(rf.wanted),
            _ => None,
        }))
    }

    /// A drive counts on parking only if every ring that it is designed for can be parked.
    fn parking(&self, state: &ChipState) -> Parking {
        let controls = &state.controls;
        let mut rings = controls.live_rings().into_iter();
        let can_park =
            |ring| !controls.is_steered(ring) || controls.can_place(ring, controls.parked_ghz());
        match self.may_park(state) && rings.all(can_park) {
            true => Parking::Halfway {
                fsr_ghz: controls.fsr_ghz,
            },
            false => Parking::Off,
        }
    }

    /// What every group can be given with all its tones playing at once.
    fn reachable_j_ghz(&self, rings: &Rings) -> [f64; ORDERS] {
        let chip = &self.rig.chip;
        let tone_v = RF_BUDGET * chip.rf_peak_v / rings.orders.max(1) as f64;
        let driven =
            (0..chip.awg_channels.len()).filter(|&group| !rings.of(chip, group).is_empty());
        let reaches = driven.map(|group| rings.mean_gain(chip, group).map(|gain| gain * tone_v));
        let least = reaches.reduce(|a, b| std::array::from_fn(|l| a[l].min(b[l])));
        least.unwrap_or_default()
    }
}

/// A test ring stands for a whole plane of them. A ring that cannot be put on the grid is left out.
fn plane(state: &ChipState, rings: &Rings) -> Vec<PlaneRing> {
    let chip = state.chip();
    let fitted = |ring: usize| {
        let found = rings.rings[ring]
            .as_ref()
            .filter(|_| state.controls.is_steered(ring))?;
        Some(PlaneRing {
            relative_gain: rings.relative_gain(chip, ring)?,
            group: chip.rf_group(ring)?,
            dead: false,
            ring: found.fit.parameters.ring,
        })
    };
    let absent = PlaneRing {
        ring: Ring {
            loss_db: chip.ring_loss_db,
            ..PlaneRing::ABSENT.ring
        },
        ..PlaneRing::ABSENT
    };
    let test_ring = chip
        .rings
        .first()
        .filter(|_| chip.fabric.is_none())
        .map(|ring| ring.waveguide);
    let waveguides = 0..routed_fabric(chip).benes.ports();
    waveguides
        .map(|ring| fitted(test_ring.unwrap_or(ring)).unwrap_or(absent))
        .collect()
}
