//! What `calibrate` and `run` print and store.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use synfab_calibrations::Step;
use synfab_model::benes::State;
use synfab_model::ring::{Drive, ORDERS, Transfer};
use utoipa::ToSchema;

use super::{Calibrated, Session, Verified};
use crate::router::{Case, Plan, Version, numbering};
use crate::schema;
use crate::store::RunId;

#[derive(Clone, Copy, Debug, Serialize, Deserialize, ToSchema)]
pub struct BenchUse {
    pub seconds: f64,
    pub osa_sweeps: u64,
    pub meter_readings: u64,
}

/// A field is null until the step that finds it has run, and stays so for a dead ring.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RingSummary {
    #[serde(with = "numbering")]
    pub waveguide: usize,
    pub dead: bool,
    pub fsr_ghz: Option<f64>,
    pub kappa_ghz: Option<f64>,
    pub eta: Option<f64>,
    /// Each tone's coupling per volt over the mean of its RF group.
    pub relative_gain: Option<[f64; ORDERS]>,
    /// As fitted, with the first phase 0.
    #[schema(value_type = Option<schema::Drive>)]
    pub drive: Option<Drive>,
    /// As measured.
    #[schema(value_type = Option<Vec<Vec<f64>>>)]
    pub transfer: Option<Transfer>,
    #[schema(value_type = Option<Vec<Vec<f64>>>)]
    pub fitted_transfer: Option<Transfer>,
    pub residual_rms_db: Option<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct StepSummary {
    #[schema(value_type = schema::Step)]
    pub step: Step,
    /// The run that holds its readings.
    #[schema(value_type = i64)]
    pub run: RunId,
    pub reused: bool,
    pub age_s: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct GroupSummary {
    pub awg_channel: usize,
    #[schema(value_type = schema::Drive)]
    pub wanted: Drive,
    /// The mean over its rings, as fitted.
    #[schema(value_type = schema::Drive)]
    pub delivered: Drive,
    pub tone_v: [f64; ORDERS],
    pub tone_phase_rad: [f64; ORDERS],
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct CalibrationResult {
    #[schema(value_type = u32)]
    pub version: Version,
    #[schema(value_type = i64)]
    pub run: RunId,
    pub chip: String,
    pub simulated: bool,
    pub calibrations: Vec<StepSummary>,
    pub ring_loss_db: f64,
    pub rings: Vec<RingSummary>,
    pub rf: Vec<GroupSummary>,
    pub warnings: Vec<String>,
    pub bench: BenchUse,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RunResult {
    #[serde(flatten)]
    pub chip: CalibrationResult,
    pub case: Case,
    pub plan: Plan,
    /// Of every MZI, stage by stage. This and the next two are empty without a fabric.
    #[schema(value_type = Vec<schema::SwitchState>)]
    pub states: Vec<State>,
    pub verified: Vec<Verified>,
    pub worst_leak_db: Option<f64>,
    #[schema(value_type = String)]
    pub report: PathBuf,
}

impl Session {
    pub fn summarise(&self, calibrated: &Calibrated) -> CalibrationResult {
        let (found, chip, now_s) = (&calibrated.results, &self.rig.chip, self.now_s());
        let ring = |waveguide: usize| {
            let tested = found
                .rings
                .as_ref()
                .and_then(|all| Some((all, all.rings[waveguide].as_ref()?)));
            let matrix = found.smatrix.as_ref().map(|all| &all.rings[waveguide]);
            let fit = matrix.and_then(|matrix| matrix.fit.as_ref());
            RingSummary {
                waveguide,
                dead: found
                    .tuning
                    .as_ref()
                    .is_some_and(|t| t.dead_rings.contains(&waveguide)),
                fsr_ghz: tested.map(|(_, ring)| ring.fsr_ghz),
                kappa_ghz: tested.map(|(_, ring)| ring.fit.parameters.ring.kappa_ghz),
                eta: tested.map(|(_, ring)| ring.fit.parameters.ring.eta),
                relative_gain: tested.and_then(|(all, _)| all.relative_gain(chip, waveguide)),
                drive: fit.map(|fit| fit.parameters.drive),
                transfer: matrix.map(|matrix| matrix.transfer()),
                fitted_transfer: fit.map(|fit| fit.parameters.transfer(0.0, chip.channels)),
                residual_rms_db: fit.map(|fit| fit.residual_rms_db),
            }
        };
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
        let steps = calibrated.stored.iter().map(|(&step, stored)| StepSummary {
            step,
            run: stored.run,
            reused: stored.run != self.run_id(),
            age_s: now_s - stored.time_s,
        });
        CalibrationResult {
            version: Version,
            run: self.run_id(),
            chip: self.target.profile.chip.clone(),
            simulated: self.is_simulated(),
            calibrations: steps.collect(),
            ring_loss_db: chip.ring_loss_db,
            rings: (0..chip.rings()).map(ring).collect(),
            rf: groups.collect(),
            warnings: [found.warnings(), self.shortfalls(calibrated)].concat(),
            bench: self.bench_use(),
        }
    }
}
