//! What `calibrate`, `measure` and `run` print and store.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use synfab_calibrations::{Controls, Highest, Known, Step};
use synfab_model::benes::State;
use synfab_model::ring::{Drive, ORDERS, Transfer};
use utoipa::ToSchema;

use crate::measure::Measurement;
use crate::router::{Case, Plan, Version, numbering};
use crate::schema;
use crate::store::RunId;
use crate::verdict::Finding;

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
    /// The standard errors of those three; 0 for one that the profile gives.
    pub fsr_sigma_ghz: Option<f64>,
    pub kappa_sigma_ghz: Option<f64>,
    pub eta_sigma: Option<f64>,
    /// Whether they are those of the round-trip model, and not of the coupled-mode one.
    pub round_trip: Option<bool>,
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
    pub step: Step,
    /// The run that holds its readings.
    #[schema(value_type = i64)]
    pub run: RunId,
    pub reused: bool,
    pub age_s: f64,
    #[serde(default)]
    pub values: Vec<Known>,
    /// Null unless this run took its readings.
    pub highest: Option<Highest>,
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
    #[serde(default)]
    pub verdict: Vec<Finding>,
    pub calibrations: Vec<StepSummary>,
    pub ring_loss_db: f64,
    pub rings: Vec<RingSummary>,
    pub rf: Vec<GroupSummary>,
    pub warnings: Vec<String>,
    pub bench: BenchUse,
    #[serde(default)]
    #[schema(value_type = String)]
    pub report: PathBuf,
}

/// One connection, as predicted and as seen.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Verified {
    #[serde(with = "numbering")]
    pub request: usize,
    /// The power in its output channel, in the output fibre, over the laser's.
    pub predicted_db: f64,
    pub measured_db: f64,
    /// Against the connections that share its ring; `None` if none does.
    pub predicted_signal_to_crosstalk_db: Option<f64>,
    pub measured_signal_to_crosstalk_db: Option<f64>,
}

impl Verified {
    /// A connection further than this from its prediction has failed its check.
    pub const TOLERANCE_DB: f64 = 1.0;

    pub fn passes(&self) -> bool {
        (self.measured_db - self.predicted_db).abs() <= Self::TOLERANCE_DB
    }
}

/// A connection with less signal over crosstalk than this is marked.
pub const CLEAN_DB: f64 = 10.0;

/// What a user should know of a connection with this signal over crosstalk.
pub fn crosstalk_warning(signal_to_crosstalk_db: f64) -> Option<String> {
    (signal_to_crosstalk_db < CLEAN_DB).then(|| {
        format!(
            "signal over crosstalk is only {signal_to_crosstalk_db:.1} dB, under {CLEAN_DB} dB; \
             the profile's `routing.min_signal_to_crosstalk_db` enforces a limit"
        )
    })
}

/// Where the rings stand.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct RingPositions {
    /// The waveguides of those that were put between two channels.
    #[serde(with = "numbering")]
    pub parked_rings: Vec<usize>,
    /// For each of `rings`, how far the channels lie above its resonances: 0 on resonance, and half
    /// the FSR when parked. Null for a ring that cannot be held in place.
    pub ring_detunings_ghz: Vec<Option<f64>>,
}

impl RingPositions {
    pub fn of(controls: &Controls) -> Self {
        let (rings, live) = (controls.chip.ring_waveguides(), controls.live_rings());
        let is_held = |ring: &usize| live.contains(ring) && controls.is_steered(*ring);
        let position_ghz = |ring: &usize| is_held(ring).then(|| controls.position_ghz(*ring));
        let is_parked = |ring: &usize| position_ghz(ring) == Some(controls.parked_ghz());
        Self {
            parked_rings: rings.iter().copied().filter(is_parked).collect(),
            ring_detunings_ghz: rings.iter().map(position_ghz).collect(),
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RunResult {
    #[serde(flatten)]
    pub chip: CalibrationResult,
    #[serde(flatten)]
    pub positions: RingPositions,
    /// With each ring's matrix as it was programmed.
    pub case: Case,
    pub plan: Plan,
    /// Of every MZI, stage by stage. This and the next two are empty without a fabric.
    #[schema(value_type = Vec<schema::SwitchState>)]
    pub states: Vec<State>,
    pub verified: Vec<Verified>,
    pub worst_leak_db: Option<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = MeasureResult)]
pub struct Measured {
    #[serde(flatten)]
    pub measurement: Measurement,
    /// A stored run lacks this and the next four if it was cut short, or made by the first release.
    #[schema(required = false)]
    pub bench: BenchUse,
    #[serde(default)]
    pub calibrations: Vec<StepSummary>,
    #[serde(default)]
    pub verdict: Vec<Finding>,
    /// While the last ring was measured.
    pub highest: Option<Highest>,
    #[serde(default)]
    #[schema(value_type = String)]
    pub report: PathBuf,
}
