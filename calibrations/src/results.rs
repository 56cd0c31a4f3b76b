//! What each calibration finds, as it is stored. A field with a default is missing in older stores.

use serde::{Deserialize, Serialize};
use synfab_drivers::Tones;
use synfab_model::fit::{Fit, Parameters};
use synfab_model::metrics::mean;
use synfab_model::ring::{Drive, ORDERS, Transfer, square};
use synfab_model::sweep_fit::Ripple;

use crate::controls::{Controls, Stuck};
use crate::datasheet::Datasheet;
use crate::thermal::ThermalMap;
use crate::warming::Warming;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Mzis {
    pub map: ThermalMap,
    pub stuck: Vec<Stuck>,
    pub unexplained: f64,
    /// With every switch at bar, and at cross.
    pub worst_leak_db: f64,
    /// The standard errors of each MZI's phase at the map's centre, and of its slope.
    #[serde(default)]
    pub sigma: Vec<[f64; 2]>,
    /// What a route through each input, and through each output, passes.
    #[serde(default)]
    pub port_gains: Vec<[f64; 2]>,
}

/// A ring as the sidebands of one tone show it, to some tens of percent.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sketch {
    pub linewidth_ghz: f64,
    pub eta: f64,
    pub ghz_per_v: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tuning {
    pub map: ThermalMap,
    pub dead_rings: Vec<usize>,
    /// Rough.
    pub linewidth_ghz: f64,
    #[serde(default)]
    pub fsr_ghz: Option<f64>,
    /// By waveguide.
    #[serde(default)]
    pub sketches: Vec<Option<Sketch>>,
    /// The standard error of each resonance that was found.
    #[serde(default)]
    pub sigma_ghz: Vec<Option<f64>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Crosstalk {
    pub map: ThermalMap,
    pub stuck: Vec<Stuck>,
    /// The power kept by each input, then by each waveguide that leaves each stage. Only their
    /// products along a route have meaning.
    pub kept: Vec<Vec<f64>>,
    /// The rms error of an amplitude, at settings that the model was not fitted to.
    pub residual: f64,
    /// With every switch at bar, and at cross.
    pub worst_leak_db: f64,
    #[serde(default)]
    pub details: Option<FabricDetails>,
}

/// Each pair is a value and its standard error.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FabricDetails {
    pub warming: Warming,
    pub warming_sigma_ghz_per_w: f64,
    /// By waveguide, in the map's GHz.
    pub linewidths_ghz: Vec<f64>,
    /// The larger share of a coupler, as the mean over the MZIs.
    pub coupler_share: (f64, f64),
    /// The worst leak that the fitted couplers allow at best.
    pub best_leak_db: f64,
    /// For each input, the share of its light that follows no switch.
    pub unswitched: Vec<f64>,
}

/// Where the rings stood when they were last looked at.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Resonances {
    /// Each ring's value in the thermal map.
    pub centre_value_ghz: Vec<f64>,
    /// By waveguide: how far each ring was off, with the standard error of that.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub offsets_ghz: Vec<Option<(f64, f64)>>,
}

impl From<&Controls> for Resonances {
    fn from(controls: &Controls) -> Self {
        Self {
            centre_value_ghz: controls.ring_values(),
            offsets_ghz: Vec::new(),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rings {
    /// The mean, which spaces the channels and the tones.
    pub fsr_ghz: f64,
    /// The highest tone that the AWG can play.
    pub orders: usize,
    /// By waveguide; `None` without a live ring.
    pub rings: Vec<Option<RingResult>>,
    /// The standard deviation of the laser's landings, and its standard error.
    #[serde(default)]
    pub scatter_ghz: Option<(f64, f64)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RingResult {
    pub fsr_ghz: f64,
    /// Coupling per volt of each tone's peak amplitude at the AWG.
    pub gain_ghz_per_v: [f64; ORDERS],
    /// Under the test tones, whose phases at the AWG are all 0. The standard error of the modal
    /// detuning is that of the FSR.
    pub fit: Fit,
    #[serde(default)]
    pub path: Path,
}

/// The way from the laser through one ring to the detectors.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Path {
    pub input: usize,
    pub output: usize,
    pub ripple: Vec<Ripple>,
    /// The share of the light that passes the ring by, and its standard error.
    pub bypass: (f64, f64),
}

impl Path {
    /// The most by which the ripple can change a line.
    pub fn ripple_db(&self) -> f64 {
        self.ripple
            .iter()
            .fold(0.0, |sum, ripple| sum + ripple.swing_db())
    }
}

impl Rings {
    /// The live ones of an RF group.
    pub fn of(&self, chip: &Datasheet, group: usize) -> Vec<&RingResult> {
        let members = chip.group(group).into_iter();
        members
            .filter_map(|ring| self.rings[ring].as_ref())
            .collect()
    }

    /// Each tone's gain at `ring` over the mean of its RF group.
    pub fn relative_gain(&self, chip: &Datasheet, ring: usize) -> Option<[f64; ORDERS]> {
        let own = self.rings[ring].as_ref()?.gain_ghz_per_v;
        let mean = self.mean_gain(chip, chip.rf_group(ring)?);
        let ratio = |l: usize| if mean[l] > 0.0 { own[l] / mean[l] } else { 1.0 };
        Some(std::array::from_fn(ratio))
    }

    /// Over the live rings of an RF group. An order that barely arrives gets 0.
    pub fn mean_gain(&self, chip: &Datasheet, group: usize) -> [f64; ORDERS] {
        let rings = self.of(chip, group);
        let gain: [_; ORDERS] =
            std::array::from_fn(|l| mean(rings.iter().map(|r| r.gain_ghz_per_v[l])));
        gain.map(|order| if order > 0.05 * gain[0] { order } else { 0.0 })
    }
}

impl RingResult {
    /// What this ring gets from `tones`, by the test tones' result alone.
    pub fn drive_under(&self, tones: &Tones) -> Drive {
        let tested = self.fit.parameters.drive;
        let drive = Drive {
            j_ghz: std::array::from_fn(|l| self.gain_ghz_per_v[l] * tones.volts[l].0),
            phase_rad: std::array::from_fn(|l| tested.phase_rad[l] + tones.phase_rad[l]),
        };
        drive.in_gauge()
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rf {
    /// For each RF group.
    pub wanted: Vec<Drive>,
    /// The mean over each group's rings, in the gauge of `wanted`.
    pub delivered: Vec<Drive>,
    pub tones: Vec<Tones>,
    /// Each ring under those tones; `None` if it is dead or undriven.
    pub rings: Vec<Option<Parameters>>,
    pub rounds: usize,
    /// The standard error of each delivered coupling.
    #[serde(default)]
    pub sigma_ghz: Vec<[f64; ORDERS]>,
}

/// The power in one channel, which may lie outside the band.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Level {
    pub channel: i32,
    pub power: f64,
    /// Nothing was seen, and `power` is the floor.
    pub upper_bound: bool,
}

/// One column of a ring's matrix, from one sweep.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Column {
    pub input: usize,
    /// The detuning for which the levels stand.
    pub detuning_ghz: f64,
    /// Delivered powers, the ring plane's loss included, in band and out.
    pub levels: Vec<Level>,
    /// How far from that detuning the sweep was taken, by the fit.
    #[serde(default)]
    pub missed_ghz: f64,
    /// The most by which a strong line was moved to make up for that.
    #[serde(default)]
    pub moved_db: f64,
}

impl Column {
    pub fn total(&self) -> f64 {
        let seen = self.levels.iter().filter(|level| !level.upper_bound);
        seen.map(|level| level.power).sum()
    }

    pub fn level(&self, channel: i32) -> Option<&Level> {
        self.levels.iter().find(|level| level.channel == channel)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SMatrices {
    /// By waveguide.
    pub rings: Vec<RingMatrix>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RingMatrix {
    /// One for each input channel, on resonance.
    pub columns: Vec<Column>,
    /// The same at each of the profile's detunings, if the ring is live.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub detuned: Vec<Vec<Column>>,
    /// `None` if the ring is undriven.
    pub fit: Option<Fit>,
    #[serde(default)]
    pub path: Path,
    /// For each channel, what the path's input and its output passed over what the fabric's model
    /// gives them, in dB. That takes in their ripple, and how far the fibres had sunk.
    #[serde(default)]
    pub port_gains_db: Vec<[f64; 2]>,
}

impl RingMatrix {
    pub fn transfer(&self) -> Transfer {
        transfer_of(&self.columns)
    }

    /// `None` unless it was measured there.
    pub fn transfer_at(&self, detuning_ghz: f64) -> Option<Transfer> {
        let is_there = |it: &&Vec<Column>| it.iter().all(|it| it.detuning_ghz == detuning_ghz);
        self.detuned.iter().find(is_there).map(|it| transfer_of(it))
    }
}

/// A line under the floor counts with the floor's power, which can only overstate crosstalk.
fn transfer_of(columns: &[Column]) -> Transfer {
    square(columns.len(), |output, input| {
        let level = columns[input].level(output as i32);
        level.map_or(0.0, |level| level.power)
    })
}
