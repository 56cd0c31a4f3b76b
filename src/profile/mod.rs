//! The profile: a YAML description of one bench and the chip on it.

mod rules;
#[cfg(test)]
mod tests;

use std::path::Path;

use serde::{Deserialize, Serialize};
use synfab_drivers::{Instruments, Limits, Setup, Timing, Wiring};
use synfab_model::benes::Benes;
use synfab_model::chip::{Chip, Fabric, Heater, Part, RingSite};
use synfab_model::ring::Drive;
use synfab_model::units::{Dbm, Gigahertz};

use crate::failure::{Failure, Outcome};
use crate::text;

const VERSION: u32 = 1;

/// Each built-in profile's name and text.
pub const BUILT_IN: [(&str, &str); 2] = [
    ("default", include_str!("../../profiles/default.yaml")),
    (
        "single-ring",
        include_str!("../../profiles/single-ring.yaml"),
    ),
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
    #[serde(default)]
    pub timing: Timing,
    /// Without one, the drive is designed for the measured rings.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub drive: Option<Drive>,
    #[serde(default)]
    pub routing: Routing,
    #[serde(default)]
    pub calibration: Calibration,
}

fn default_ring_loss_db() -> f64 {
    1.0
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Layout {
    /// The 8×8 Benes network, with a ring on each waveguide after stage 2.
    Fabric,
    SingleRing,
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
    /// After parsing never empty: by default AWG channel 1 drives every ring.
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

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Routing {
    pub threshold_db: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_conversions: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub min_signal_to_crosstalk_db: Option<f64>,
}

impl Default for Routing {
    fn default() -> Self {
        Self {
            threshold_db: -6.0,
            max_conversions: None,
            min_signal_to_crosstalk_db: None,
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
        if profile.rf.groups.is_empty() {
            profile.rf.groups.push(RfGroup {
                awg_channel: 1,
                rings: (1..=profile.ports()).collect(),
            });
        }
        rules::check(&profile).map_err(|broken| {
            let place: Vec<_> = broken.place.split('.').collect();
            text::document_error(file, text, &place, broken.cause)
        })?;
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

    /// The number of the chip's inputs, which is also that of its outputs and of its rings.
    pub fn ports(&self) -> usize {
        if self.has_fabric() { 8 } else { 1 }
    }

    /// The chip as its owner knows it.
    pub fn describe(&self) -> Chip {
        let benes = Benes::new(self.ports());
        let heater = |part| Heater {
            part,
            limit_mw: self.limits.heater_mw,
            least_ohm: self.limits.heater_least_ohm,
            driven: !matches!(part, Part::Mzi(mzi) if self.calibration.unheated_mzis.contains(&(mzi + 1))),
        };
        let mzis = (0..self.wiring.mzi_heaters.len()).map(Part::Mzi);
        let rings = (0..self.wiring.ring_heaters.len()).map(Part::Ring);
        let site = |waveguide| RingSite {
            waveguide,
            rf_group: (self.rf.groups.iter()).position(|it| it.rings.contains(&(waveguide + 1))),
        };
        Chip {
            fabric: benes.map(|benes| Fabric {
                benes,
                ring_stage: 1,
            }),
            rings: (0..self.ports()).map(site).collect(),
            heaters: mzis.chain(rings).map(heater).collect(),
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
    let found = BUILT_IN.iter().find(|(known, _)| *known == name);
    found.map(|(_, text)| *text)
}
