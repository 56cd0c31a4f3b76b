//! Chooses the drive.

use synfab_calibrations::{BENES, RING_STAGE, Rings, Step, need};
use synfab_model::ring::{Drive, ORDERS, Ring};
use synfab_model::units::to_db;

use super::{Calibrated, Needs, Session};
use crate::design::{self, Effort, PlaneRing, Problem, Tolerance};
use crate::failure::Outcome;
use crate::router::{Case, Request};
use crate::traffic::Traffic;

/// The share of the RF limit that a design may use. The rest is for the closed loop's corrections.
const RF_BUDGET: f64 = 0.9;

impl Session {
    /// One for each RF group: what was asked for, or else the profile's, or else a designed one.
    pub(super) fn choose_drives(
        &self,
        needs: &Needs,
        calibrated: &Calibrated,
    ) -> Outcome<Vec<Drive>> {
        let chip = &self.rig.chip;
        let fixed = (self.target.profile.drive).map(|drive| vec![drive; chip.groups.len()]);
        if let Some(drives) = needs.drives.clone().or(fixed) {
            return Ok(drives);
        }
        let problem = self.design_problem(calibrated, needs.design_for.clone())?;
        let mut drives = design::design(&problem, &Effort::QUICK)?.drives;
        drives.resize(chip.groups.len(), Drive::OFF);
        Ok(drives)
    }

    /// The fitted rings under `requests`, or else under the paper's traffic.
    pub fn design_problem(
        &self,
        calibrated: &Calibrated,
        requests: Option<Vec<Request>>,
    ) -> Outcome<Problem> {
        let rings = need(&calibrated.results.rings, Step::Rings)?;
        let paper = Traffic::paper(BENES.ports(), self.rig.chip.channels);
        Ok(Problem {
            traffic: requests.is_none().then_some(paper),
            case: Case {
                requests: requests.unwrap_or_default(),
                ..self.bare_case(calibrated)
            },
            after_stage: RING_STAGE,
            rings: self.plane(rings),
            max_j_ghz: self.reachable_j_ghz(rings),
            modes: None,
            tolerance: Tolerance::FITTED,
            parking: false,
        })
    }

    /// The rings whose measured matrix lacks a transfer that the drive was expected to make usable.
    pub(super) fn shortfalls(&self, calibrated: &Calibrated) -> Vec<String> {
        let (found, chip) = (&calibrated.results, &self.rig.chip);
        let threshold_db = self.target.profile.routing.threshold_db;
        let of_ring = |ring: usize| {
            let tones = &found.rf.as_ref()?.tones[chip.group_of(ring)?];
            let model = found.rings.as_ref()?.rings[ring].as_ref()?.expected(tones);
            let measured = found.smatrix.as_ref()?.rings[ring].transfer();
            let expected = model.transfer(0.0, chip.channels);
            let both = expected.iter().flatten().zip(measured.iter().flatten());
            let counted_on = threshold_db + Tolerance::FITTED.margin_db;
            let lost = both.filter(|&(&expected, &measured)| {
                to_db(expected) > counted_on && to_db(measured) < threshold_db
            });
            Some(lost.count()).filter(|&lost| lost > 0).map(|lost| {
                format!(
                    "ring {} measures under {threshold_db} dB on {lost} of the transfers that its \
                     drive should make usable; the router does without them",
                    ring + 1
                )
            })
        };
        (0..chip.rings()).filter_map(of_ring).collect()
    }

    /// A single ring stands for a whole plane of them.
    fn plane(&self, rings: &Rings) -> Vec<PlaneRing> {
        let chip = &self.rig.chip;
        let fitted = |ring: usize| {
            let (found, group) = (rings.rings[ring].as_ref()?, chip.group_of(ring));
            Some(PlaneRing {
                relative_gain: rings.relative_gain(chip, ring).unwrap_or([1.0; ORDERS]),
                group: group.unwrap_or(0),
                dead: group.is_none(),
                ring: Ring {
                    loss_db: chip.ring_loss_db,
                    ..found.fit.parameters.ring
                },
            })
        };
        let live: Vec<_> = (0..chip.rings()).filter_map(fitted).collect();
        let dead = || PlaneRing {
            dead: true,
            ..live[0]
        };
        (0..BENES.ports())
            .map(|ring| fitted(ring % chip.rings()).unwrap_or_else(dead))
            .collect()
    }

    /// What every group can be given with all its tones playing at once.
    fn reachable_j_ghz(&self, rings: &Rings) -> [f64; ORDERS] {
        let chip = &self.rig.chip;
        let tone_v = RF_BUDGET * chip.rf_peak_v / rings.orders as f64;
        let driven = (chip.groups.iter()).filter(|group| rings.of(&group.rings).next().is_some());
        let gains = driven.map(|group| rings.mean_gain(&group.rings));
        gains.fold(Drive::PAPER_MAX_J_GHZ, |most, gain| {
            std::array::from_fn(|l| most[l].min(gain[l] * tone_v))
        })
    }
}
