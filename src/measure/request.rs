//! What to measure.

use serde::{Deserialize, Serialize};
use synfab_drivers::Tones;
use synfab_model::ring::{Drive, ORDERS};
use synfab_model::units::Volts;
use utoipa::ToSchema;

use crate::failure::{Failure, Outcome};
use crate::formats::matrix::Phases;
use crate::profile::Profile;
use crate::router::numbering;
use crate::schema;

pub const MAX_DETUNINGS: usize = 401;
const MAX_REPEATS: usize = 100;
/// How far `fsr_ghz` may lie from the profile's, as a share of it, with the band still swept.
const MAX_FSR_CHANGE: f64 = 0.02;

/// By default: every ring, once, on resonance, under the drive that `run` would use.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(as = MeasureSettings)]
pub struct Request {
    /// By waveguide; empty for all.
    #[serde(with = "numbering")]
    pub rings: Vec<usize>,
    /// The couplings that the RF calibration is to deliver.
    #[serde(deserialize_with = "per_tone")]
    #[schema(value_type = Option<Vec<f64>>, max_items = 3)]
    pub j_ghz: Option<[f64; ORDERS]>,
    /// Or the amplitudes at the AWG, played as they are.
    #[serde(deserialize_with = "per_tone")]
    #[schema(value_type = Option<Vec<f64>>, max_items = 3)]
    pub tone_v: Option<[f64; ORDERS]>,
    /// In the ring with `j_ghz`, and at the AWG with `tone_v`.
    #[serde(deserialize_with = "per_tone")]
    #[schema(value_type = Option<Vec<f64>>, max_items = 3)]
    pub phase_rad: Option<[f64; ORDERS]>,
    /// With `tone_v`, the spacing of tones and channels, in place of the fitted FSR.
    pub fsr_ghz: Option<f64>,
    pub detunings_ghz: Vec<f64>,
    pub repeats: usize,
    /// By default `Measured` if the profile has a probe, and else `Fitted`.
    #[schema(value_type = Option<schema::Phases>)]
    pub phases: Option<Phases>,
}

impl Default for Request {
    fn default() -> Self {
        Self {
            rings: Vec::new(),
            j_ghz: None,
            tone_v: None,
            phase_rad: None,
            fsr_ghz: None,
            detunings_ghz: vec![0.0],
            repeats: 1,
            phases: None,
        }
    }
}

/// Tones that are left out get 0, as on the command line.
fn per_tone<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Option<[f64; ORDERS]>, D::Error> {
    match Option::<Vec<f64>>::deserialize(from)? {
        Some(given) if given.is_empty() || given.len() > ORDERS => Err(serde::de::Error::custom(
            format!("give 1 to {ORDERS} numbers, one for each tone"),
        )),
        given => Ok(given.map(|given| std::array::from_fn(|l| *given.get(l).unwrap_or(&0.0)))),
    }
}

fn require(holds: bool, cause: impl std::fmt::Display) -> Outcome {
    holds.then_some(()).ok_or_else(|| Failure::bad_input(cause))
}

fn within(name: &str, values: &[f64], least: f64, most: f64) -> Outcome {
    values.iter().try_for_each(|value| {
        let cause = format_args!("{name} is {value}, but must be from {least} to {most}");
        require((least..=most).contains(value), cause)
    })
}

impl Request {
    /// Refuses all that can be refused without the bench.
    pub fn check(&self, profile: &Profile) -> Outcome {
        for (place, ring) in self.rings.iter().enumerate() {
            let (number, chip) = (ring + 1, profile.describe());
            let numbers =
                Vec::from_iter(chip.rings.iter().map(|it| (it.waveguide + 1).to_string()));
            let cause = format!(
                "there is no ring {number}: this chip has [{}]",
                numbers.join(", ")
            );
            require(chip.ring(*ring).is_some(), cause)?;
            require(
                !self.rings[..place].contains(ring),
                format!("ring {number} is named twice"),
            )?;
        }
        within(
            "the number of repeats",
            &[self.repeats as f64],
            1.0,
            MAX_REPEATS as f64,
        )?;
        let (detunings_ghz, fsr_ghz) = (self.sorted_detunings_ghz(), profile.grid.fsr_ghz);
        let count = [detunings_ghz.len() as f64];
        within("the number of detunings", &count, 1.0, MAX_DETUNINGS as f64)?;
        within(
            "a detuning in GHz",
            &detunings_ghz,
            -fsr_ghz / 2.0,
            fsr_ghz / 2.0,
        )?;
        for pair in detunings_ghz.windows(2) {
            let cause = format!(
                "the detuning {} GHz is named twice; ask for repeats",
                pair[0]
            );
            require(pair[1] - pair[0] > 1e-6, cause)?;
        }
        require(
            self.phases != Some(Phases::Model),
            "phases are `measured`, `fitted` or `none`",
        )?;
        require(
            self.phases != Some(Phases::Measured) || profile.rf.probe.is_some(),
            "phases can be measured only with a probe modulator; the profile has no `rf.probe`",
        )?;
        self.check_drive(profile)
    }

    fn check_drive(&self, profile: &Profile) -> Outcome {
        let (coupled, raw) = (self.j_ghz.is_some(), self.tone_v.is_some());
        require(!(coupled && raw), "give j_ghz or tone_v, not both")?;
        require(
            self.phase_rad.is_none() || coupled || raw,
            "phase_rad needs j_ghz or tone_v",
        )?;
        require(self.fsr_ghz.is_none() || raw, "fsr_ghz needs tone_v")?;
        let (most_v, fsr_ghz) = (profile.limits.rf_peak_v, profile.grid.fsr_ghz);
        let [volts, phases] = [self.tone_v, self.phase_rad].map(Option::unwrap_or_default);
        within(
            "a coupling in GHz",
            &self.j_ghz.unwrap_or_default(),
            0.0,
            10.0,
        )?;
        within("a phase in rad", &phases, -1e3, 1e3)?;
        within("a tone in V, under limits.rf_peak_v,", &volts, 0.0, most_v)?;
        let reach_ghz = MAX_FSR_CHANGE * fsr_ghz;
        within(
            "the FSR in GHz",
            self.fsr_ghz.as_slice(),
            fsr_ghz - reach_ghz,
            fsr_ghz + reach_ghz,
        )?;
        // The bench would refuse these tones too, but only after the calibrations.
        let tones = Tones {
            channel: 1,
            volts: volts.map(Volts),
            phase_rad: phases,
        };
        let peak_v = profile.datasheet().peak_v(&tones);
        let cause =
            format!("the tones peak at {peak_v:.3} V, above the {most_v} V of limits.rf_peak_v");
        require(peak_v <= most_v, cause)
    }

    pub fn sorted_detunings_ghz(&self) -> Vec<f64> {
        // Adding zero turns −0 into 0.
        let mut sorted: Vec<_> = self.detunings_ghz.iter().map(|ghz| ghz + 0.0).collect();
        sorted.sort_by(f64::total_cmp);
        sorted
    }

    pub fn drive(&self) -> Option<Drive> {
        self.j_ghz.map(|j_ghz| Drive {
            j_ghz,
            phase_rad: self.phase_rad.unwrap_or_default(),
        })
    }

    pub fn phases_on(&self, profile: &Profile) -> Phases {
        self.phases.unwrap_or(match profile.rf.probe {
            Some(_) => Phases::Measured,
            None => Phases::Fitted,
        })
    }
}
