//! A measurement of rings' scattering matrices, as it is asked for, printed, stored and exported.

mod metrics;
mod point;
mod request;
mod ring;
mod stored;
#[cfg(test)]
pub mod tests;

use serde::{Deserialize, Serialize};
use synfab_calibrations::Measure;
use synfab_drivers::Tones;
use synfab_model::ring::{Drive, ORDERS};
use utoipa::ToSchema;

use crate::formats::matrix::Phases;
use crate::router::Version;
use crate::schema;
use crate::store::RunId;
pub use metrics::{Bound, Figure};
pub use point::{Line, Point};
pub use request::{MAX_DETUNINGS, Request};
pub use ring::{Basis, RingMeasurement};
pub use stored::of_run;

/// Also a matrix file, as `formats::matrix` reads it.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Measurement {
    #[schema(value_type = u32)]
    pub version: Version,
    #[schema(value_type = i64)]
    pub run: RunId,
    pub chip: String,
    pub simulated: bool,
    /// The source of the phases of those rings that have any.
    #[schema(value_type = schema::Phases)]
    pub phases: Phases,
    /// The one ring stands for every waveguide of a fabric.
    pub every_waveguide: bool,
    /// On the laser's dial, when the measurement ended.
    pub first_channel_ghz: f64,
    /// The spacing of the channels and of the tones.
    pub fsr_ghz: f64,
    /// From the profile. Every power and every `S` includes it.
    pub ring_loss_db: f64,
    pub threshold_db: f64,
    /// The detuning of each ring's `transfer`.
    pub detuning_ghz: f64,
    /// Those of each ring's `points`, in ascending order.
    pub detunings_ghz: Vec<f64>,
    pub repeats: usize,
    pub rf: Vec<Played>,
    pub rings: Vec<RingMeasurement>,
    pub warnings: Vec<String>,
}

/// The tones on one AWG channel.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, ToSchema)]
pub struct Played {
    pub awg_channel: usize,
    pub tone_v: [f64; ORDERS],
    pub tone_phase_rad: [f64; ORDERS],
    /// What they are to deliver; null if they were given in volts.
    #[schema(value_type = Option<schema::Drive>)]
    pub wanted: Option<Drive>,
}

impl From<&Tones> for Played {
    fn from(tones: &Tones) -> Self {
        Self {
            awg_channel: tones.channel,
            tone_v: tones.volts.map(|volts| volts.0),
            tone_phase_rad: tones.phase_rad,
            wanted: None,
        }
    }
}

impl Measurement {
    /// One without rings, drive or detunings, on the profile's nominal grid.
    pub fn begin(run: RunId, simulated: bool, profile: &crate::profile::Profile) -> Self {
        Self {
            version: Version,
            run,
            chip: profile.chip.clone(),
            simulated,
            phases: Phases::None,
            every_waveguide: !profile.has_fabric(),
            first_channel_ghz: profile.grid.first_channel_ghz,
            fsr_ghz: profile.grid.fsr_ghz,
            ring_loss_db: profile.ring_loss_db,
            threshold_db: profile.routing.threshold_db,
            detuning_ghz: 0.0,
            detunings_ghz: vec![0.0],
            repeats: 1,
            rf: Vec::new(),
            rings: Vec::new(),
            warnings: Vec::new(),
        }
    }

    /// Takes the tones and the detunings of `procedure`.
    pub fn plan(&mut self, procedure: &Measure, fsr_ghz: f64) {
        (self.fsr_ghz, self.repeats) = (fsr_ghz, procedure.repeats);
        self.rf = procedure.tones.iter().map(Into::into).collect();
        self.detunings_ghz.clone_from(&procedure.detunings_ghz);
        self.detuning_ghz = self.detunings_ghz[self.place_of(0.0)];
    }

    pub fn channels(&self) -> usize {
        self.rings.first().map_or(0, |ring| ring.transfer.len())
    }

    /// The place of the detuning that is nearest to `detuning_ghz`.
    pub fn place_of(&self, detuning_ghz: f64) -> usize {
        let distance = |place: &usize| (self.detunings_ghz[*place] - detuning_ghz).abs();
        let places = 0..self.detunings_ghz.len();
        let nearest = places.min_by(|a, b| distance(a).total_cmp(&distance(b)));
        nearest.unwrap_or(0)
    }
}
