//! The profile: a YAML description of one bench and the chip on it.

mod chip;
mod rules;
#[cfg(test)]
mod tests;

use std::path::Path;

use serde::{Deserialize, Serialize};
use synfab_calibrations::{ByHand, Datasheet, Parameters};
use synfab_drivers::{Instruments, Limits, Role, Setup, Timing, Wiring};
use synfab_model::benes::Benes;
use synfab_model::chip::{ByCurrent, Chip, Fabric, Heater, Part, RingSite};
use synfab_model::ring::Drive;
use synfab_model::units::{Dbm, Gigahertz};

use crate::failure::{Failure, Outcome};
use crate::text;
pub use chip::Layout;
use chip::{HeaterLimit, HeaterLimits, Rings, heater_keys};

const VERSION: u32 = 1;

/// Each built-in profile's name and text.
pub const BUILT_IN: &[(&str, &str)] = &[
    ("default", include_str!("../../profiles/default.yaml")),
    (
        "single-ring",
        include_str!("../../profiles/single-ring.yaml"),
    ),
    ("fabric-2", include_str!("../../profiles/fabric-2.yaml")),
    ("fabric-4", include_str!("../../profiles/fabric-4.yaml")),
    ("fabric-16", include_str!("../../profiles/fabric-16.yaml")),
    (
        "keysight-8164",
        include_str!("../../profiles/keysight-8164.yaml"),
    ),
    (
        "current-drive",
        include_str!("../../profiles/current-drive.yaml"),
    ),
    ("cw-ring", include_str!("../../profiles/cw-ring.yaml")),
    ("bridge", include_str!("../../profiles/bridge.yaml")),
];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Profile {
    pub version: u32,
    pub name: String,
    /// Calibrations are kept under this identifier.
    pub chip: String,
    /// Whether the addresses are those of `synfab sim`. Results are then marked as simulated.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub simulated: bool,
    pub layout: Layout,
    /// Of a fabric; 8 by default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ports: Option<usize>,
    #[serde(default, skip_serializing_if = "Rings::is_default")]
    pub rings: Rings,
    pub grid: Grid,
    #[serde(default = "default_ring_loss_db")]
    pub ring_loss_db: f64,
    pub instruments: Instruments,
    #[serde(default)]
    pub wiring: Wiring,
    #[serde(default)]
    pub rf: Rf,
    pub laser_power_dbm: f64,
    pub limits: Limits,
    #[serde(default, skip_serializing_if = "HeaterLimits::is_empty")]
    pub heater_limits: HeaterLimits,
    #[serde(default)]
    pub timing: Timing,
    /// Without one, the drive is designed for the measured rings.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub drive: Option<Drive>,
    #[serde(default)]
    pub routing: Routing,
    #[serde(default)]
    pub calibration: Calibration,
    #[serde(default, skip_serializing_if = "is_default")]
    pub store: Keeping,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Keeping {
    /// For how long the readings of the daemon's own checks are kept; without it, for ever.
    pub keep_routine_days: Option<f64>,
}

fn default_ring_loss_db() -> f64 {
    1.0
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Grid {
    pub first_channel_ghz: f64,
    pub fsr_ghz: f64,
    pub channels: usize,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Rf {
    /// By default AWG channel 1 drives every ring that has an RF line.
    pub groups: Vec<RfGroup>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub probe: Option<Probe>,
    /// A tone amplitude that is safe to try before the RF gain is known.
    pub test_tone_v: f64,
}

impl Default for Rf {
    fn default() -> Self {
        Self {
            groups: Vec::new(),
            probe: None,
            test_tone_v: 0.04,
        }
    }
}

/// Rings that share one AWG channel.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RfGroup {
    /// As labelled on the AWG.
    pub awg_channel: usize,
    /// Waveguides, counting from 1 as in the file.
    pub rings: Vec<usize>,
}

/// A phase modulator between the laser and the chip.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Probe {
    pub awg_channel: usize,
    /// The peak amplitude of its tone.
    pub tone_v: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Routing {
    pub threshold_db: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_conversions: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub min_signal_to_crosstalk_db: Option<f64>,
    /// Whether a ring that need not convert may stand between two channels.
    pub parking: bool,
    /// Where else a ring may stand. Each is one more matrix to measure.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub detunings_ghz: Vec<f64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub unavailable: Vec<crate::router::Unavailable>,
}

impl Default for Routing {
    fn default() -> Self {
        Self {
            threshold_db: -6.0,
            max_conversions: None,
            min_signal_to_crosstalk_db: None,
            parking: true,
            detunings_ghz: Vec::new(),
            unavailable: Vec::new(),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Calibration {
    pub max_age_h: MaxAge,
    /// MZIs whose heater is broken and is never driven, counting from 1, stage by stage.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub unheated_mzis: Vec<usize>,
    #[serde(skip_serializing_if = "is_default")]
    pub parameters: Parameters,
    #[serde(skip_serializing_if = "is_default")]
    pub by_hand: ByHand,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// The hours after which each calibration is stale.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct MaxAge {
    pub heaters: f64,
    pub mzis: f64,
    pub resonances: f64,
    pub rings: f64,
    pub rf: f64,
    pub smatrix: f64,
}

impl Default for MaxAge {
    fn default() -> Self {
        Self {
            heaters: 720.0,
            mzis: 168.0,
            resonances: 1.0,
            rings: 168.0,
            rf: 24.0,
            smatrix: 24.0,
        }
    }
}

impl Profile {
    /// Parses and checks `text`. `file` names its origin in errors.
    pub fn parse(file: &Path, text: &str) -> Outcome<Self> {
        // A later version may hold keys that this one would call mistakes.
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        if let Ok(Versioned { version }) = text::parse_document(file, text)
            && version != VERSION
        {
            let cause = format!("this synfab reads profiles of version {VERSION}, not {version}");
            return Err(text::document_error(file, text, &["version"], cause));
        }
        let mut profile: Self = text::parse_document(file, text)?;
        let placed = |broken: rules::Broken| {
            let place: Vec<_> = broken.place.split('.').collect();
            text::document_error(file, text, &place, broken.cause)
        };
        rules::shape(&profile).map_err(placed)?;
        let mut rings = profile.ring_numbers();
        rings.retain(|ring| !profile.rings.without_rf.contains(ring));
        if profile.rf.groups.is_empty() && !rings.is_empty() {
            profile.rf.groups.push(RfGroup {
                awg_channel: 1,
                rings,
            });
        }
        rules::check(&profile).map_err(placed)?;
        Ok(profile)
    }

    /// The profile in this file, or else the built-in one of this name, with its text.
    pub fn load(source: &Path) -> Outcome<(Self, String)> {
        let text = match source.to_str().and_then(built_in) {
            Some(text) if !source.is_file() => text.to_owned(),
            _ => text::read(source)?,
        };
        Ok((Self::parse(source, &text)?, text))
    }

    pub fn to_yaml(&self) -> Outcome<String> {
        serde_saphyr::to_string(self).map_err(Failure::job)
    }

    pub fn has_fabric(&self) -> bool {
        self.layout == Layout::Fabric
    }

    /// The number of the chip's inputs, which is also that of its outputs.
    pub fn ports(&self) -> usize {
        match self.layout {
            Layout::Fabric => self.ports.unwrap_or(8),
            Layout::SingleRing => 1,
        }
    }

    fn benes(&self) -> Option<Benes> {
        Benes::new(self.ports())
    }

    /// The waveguides that have a ring, counting from 1.
    fn ring_numbers(&self) -> Vec<usize> {
        (self.rings.waveguides.clone()).unwrap_or_else(|| (1..=self.ports()).collect())
    }

    /// The chip as its owner knows it.
    pub fn describe(&self) -> Chip {
        let heater = |part| {
            let own = heater_keys(part).map(|key| self.heater_limits.get(&key));
            let stated =
                |of: fn(&HeaterLimit) -> Option<f64>| own.into_iter().flatten().find_map(of);
            let broken = |mzi: &usize| part == Part::Mzi(mzi.wrapping_sub(1));
            Heater {
                part,
                limit_mw: stated(|it| it.heater_mw).unwrap_or(self.limits.heater_mw),
                least_ohm: stated(|it| it.heater_least_ohm).unwrap_or(self.limits.heater_least_ohm),
                by_current: self.instruments.current_error_ma().and_then(|error_ma| {
                    let most_ohm =
                        stated(|it| it.heater_most_ohm).or(self.limits.heater_most_ohm)?;
                    Some(ByCurrent { most_ohm, error_ma })
                }),
                driven: !self.calibration.unheated_mzis.iter().any(broken),
            }
        };
        let (benes, rings) = (self.benes(), self.ring_numbers());
        let has_dac = self.instruments.has(Role::Heaters);
        let heated = (rings.iter()).filter(|it| has_dac && !self.rings.without_heater.contains(it));
        let mzis = (0..benes.map_or(0, Benes::switches)).map(Part::Mzi);
        let parts = mzis.chain(heated.map(|ring| Part::Ring(ring - 1)));
        let site = |ring: &usize| RingSite {
            waveguide: ring - 1,
            rf_group: self.rf.groups.iter().position(|it| it.rings.contains(ring)),
        };
        let fabric = |benes: Benes| Fabric {
            benes,
            ring_stage: (self.rings.after_stage.unwrap_or(benes.stages() / 2)).saturating_sub(1),
        };
        Chip {
            fabric: benes.map(fabric),
            rings: rings.iter().map(site).collect(),
            heaters: parts.map(heater).collect(),
        }
    }

    /// All that the calibrations may know.
    pub fn datasheet(&self) -> Datasheet {
        Datasheet {
            chip: self.describe(),
            first_channel_ghz: self.grid.first_channel_ghz,
            nominal_fsr_ghz: self.grid.fsr_ghz,
            channels: self.grid.channels,
            detunings_ghz: self.routing.detunings_ghz.clone(),
            ring_loss_db: self.ring_loss_db,
            tap_db: self.wiring.tap_db,
            awg_channels: self
                .rf
                .groups
                .iter()
                .map(|group| group.awg_channel)
                .collect(),
            test_tone_v: self.rf.test_tone_v,
            rf_peak_v: self.limits.rf_peak_v,
            free_phases: self.instruments.has_free_phases(),
            heaters_total_mw: self.limits.heaters_total_mw,
            parameters: self.calibration.parameters,
            by_hand: self.calibration.by_hand.clone(),
        }
    }

    pub fn setup(&self) -> Setup {
        let groups = self.rf.groups.iter().map(|group| group.awg_channel);
        Setup {
            chip: self.describe(),
            instruments: self.instruments.clone(),
            wiring: self.wiring.clone(),
            limits: self.limits,
            timing: self.timing,
            laser_power: Dbm(self.laser_power_dbm),
            awg_channels: groups.chain(self.rf.probe.map(|p| p.awg_channel)).collect(),
            first_channel: Gigahertz(self.grid.first_channel_ghz),
        }
    }
}

/// The text of the built-in profile of this name.
pub fn built_in(name: &str) -> Option<&'static str> {
    let found = BUILT_IN
        .iter()
        .find(|(known, _)| known.eq_ignore_ascii_case(name));
    found.map(|(_, text)| *text)
}
