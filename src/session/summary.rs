//! From calibrations to the result that a command prints and stores.

use std::path::PathBuf;

use synfab_calibrations::ChipState;
use synfab_model::units::to_db;

use super::{Calibrated, Session};
use crate::design::Tolerance;
use crate::profile::Profile;
use crate::report::Section;
use crate::results::{BenchUse, CalibrationResult, GroupSummary, RingSummary, StepSummary};
use crate::router::Version;
use crate::store::RunId;
use crate::verdict::Verdict;

/// The run that a summary is of.
pub struct Occasion<'a> {
    pub run: RunId,
    pub profile: &'a Profile,
    pub simulated: bool,
    pub now_s: f64,
    pub bench: BenchUse,
    pub sections: &'a [Section],
    pub report: PathBuf,
}

fn ring_summary(found: &ChipState, waveguide: usize) -> RingSummary {
    let tested = found
        .rings
        .as_ref()
        .and_then(|all| Some((all, all.rings[waveguide].as_ref()?)));
    let (value, sigma) = (
        tested.map(|it| it.1.fit.parameters),
        tested.map(|it| it.1.fit.sigma),
    );
    let matrix = found.smatrix.as_ref().map(|all| &all.rings[waveguide]);
    let fit = matrix.and_then(|matrix| matrix.fit.as_ref());
    RingSummary {
        waveguide,
        dead: found.controls.dead_rings.contains(&waveguide),
        fsr_ghz: tested.map(|(_, ring)| ring.fsr_ghz),
        fsr_sigma_ghz: sigma.map(|it| it.modal_detuning_ghz),
        kappa_ghz: value.map(|it| it.ring.kappa_ghz),
        kappa_sigma_ghz: sigma.map(|it| it.ring.kappa_ghz),
        eta: value.map(|it| it.ring.eta),
        eta_sigma: sigma.map(|it| it.ring.eta),
        round_trip: value.map(|it| it.ring.fsr_ghz.is_some()),
        relative_gain: tested.and_then(|(all, _)| all.relative_gain(found.chip(), waveguide)),
        drive: fit.map(|fit| fit.parameters.drive),
        transfer: matrix.map(|matrix| matrix.transfer()),
        fitted_transfer: fit.map(|fit| fit.parameters.transfer(0.0, found.chip().channels)),
        residual_rms_db: fit.map(|fit| fit.residual_rms_db),
    }
}

/// The rings whose measured matrix lacks a transfer that the drive was expected to make usable.
fn shortfalls(found: &ChipState, threshold_db: f64) -> Vec<String> {
    let of_ring = |ring: usize| {
        let model = found.rf.as_ref()?.rings[ring].filter(|_| found.controls.is_steered(ring))?;
        let measured = found.smatrix.as_ref()?.rings[ring].transfer().concat();
        let both = model
            .transfer(0.0, found.chip().channels)
            .concat()
            .into_iter()
            .zip(measured);
        let counted_on = threshold_db + Tolerance::FITTED.margin_db;
        let lost = both.filter(|&(expected, measured)| {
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
    found
        .chip()
        .ring_waveguides()
        .into_iter()
        .filter_map(of_ring)
        .collect()
}

impl Calibrated {
    pub fn warnings(&self) -> Vec<String> {
        let warnings = self.results.warnings.iter().map(|(_, warning)| warning);
        warnings
            .chain(&self.notes)
            .cloned()
            .chain(self.results.fibres.warning())
            .collect()
    }

    /// With what the daemon's checks, and attempts to redo a step, have found since.
    pub fn verdict(&self) -> Verdict {
        let mut verdict = Verdict::of(&self.results);
        for (&step, stored) in &self.stored {
            (stored.fault.iter()).for_each(|fault| verdict.blame(Some(step), fault));
        }
        verdict
    }

    pub fn summary(&self, of: Occasion) -> CalibrationResult {
        let found = &self.results;
        let groups = found.rf.iter().flat_map(|rf| {
            rf.tones
                .iter()
                .enumerate()
                .map(|(group, tones)| GroupSummary {
                    awg_channel: tones.channel,
                    wanted: rf.wanted[group],
                    delivered: rf.delivered[group],
                    tone_v: tones.volts.map(|volts| volts.0),
                    tone_phase_rad: tones.phase_rad,
                })
        });
        let steps = self.stored.iter().map(|(&step, stored)| {
            let section = of
                .sections
                .iter()
                .rfind(|section| section.name == step.name());
            let known = || {
                found
                    .values
                    .iter()
                    .filter(|known| known.step == step)
                    .cloned()
                    .collect()
            };
            StepSummary {
                step,
                run: stored.run,
                reused: stored.run != of.run,
                age_s: of.now_s - stored.time_s,
                values: section.map_or_else(known, |section| section.values.clone()),
                highest: section.and_then(|section| section.highest),
            }
        });
        CalibrationResult {
            version: Version,
            run: of.run,
            chip: of.profile.chip.clone(),
            simulated: of.simulated,
            verdict: self.verdict().findings(),
            calibrations: steps.collect(),
            ring_loss_db: found.chip().ring_loss_db,
            rings: found
                .chip()
                .ring_waveguides()
                .into_iter()
                .map(|ring| ring_summary(found, ring))
                .collect(),
            rf: groups.collect(),
            warnings: [
                self.warnings(),
                shortfalls(found, of.profile.routing.threshold_db),
            ]
            .concat(),
            bench: of.bench,
            report: of.report,
        }
    }
}

impl Session {
    pub fn summarise(&self, calibrated: &Calibrated) -> CalibrationResult {
        calibrated.summary(Occasion {
            run: self.run_id(),
            profile: &self.target.profile,
            simulated: self.is_simulated(),
            now_s: self.now_s(),
            bench: self.bench_use(),
            sections: &self.sections,
            report: self.store.report_path(self.run_id()),
        })
    }
}
