//! A routing problem. Every index counts from 0 here and from 1 in files.

use serde::{Deserialize, Serialize};
use synfab_model::benes::State;
use synfab_model::numbering;
use synfab_model::ring::Transfer;
use synfab_model::version::Version;
use utoipa::ToSchema;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Case {
    #[serde(default)]
    #[schema(value_type = u32)]
    pub version: Version,
    #[serde(deserialize_with = "numbering::whole")]
    pub ports: usize,
    #[serde(deserialize_with = "numbering::whole")]
    pub channels: usize,
    pub switches: Switches,
    /// Where two name the same waveguide, the later one counts.
    #[serde(default)]
    pub converters: Vec<Converter>,
    /// The least delivered power, through paths included.
    #[serde(default = "default_threshold_db")]
    pub threshold_db: f64,
    /// For each ring.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[serde(deserialize_with = "numbering::optional_whole")]
    pub max_conversions: Option<usize>,
    /// At each ring, with equal launch powers.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub min_signal_to_crosstalk_db: Option<f64>,
    /// No two may share an input and a channel.
    pub requests: Vec<Request>,
    #[serde(default)]
    pub unavailable: Vec<Unavailable>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub fixed_switches: Vec<FixedSwitch>,
}

fn default_threshold_db() -> f64 {
    Case::THRESHOLD_DB
}

impl Case {
    /// The paper's threshold, and the default.
    pub const THRESHOLD_DB: f64 = -6.0;

    /// An empty fabric: `Case { requests, ..Case::new(8, 8, Switches::Broadband) }`.
    pub fn new(ports: usize, channels: usize, switches: Switches) -> Self {
        Self {
            version: Version,
            ports,
            channels,
            switches,
            converters: Vec::new(),
            threshold_db: Self::THRESHOLD_DB,
            max_conversions: None,
            min_signal_to_crosstalk_db: None,
            requests: Vec::new(),
            unavailable: Vec::new(),
            fixed_switches: Vec::new(),
        }
    }

    /// The stage that the ring plane follows: that of the converters if they all share one, and
    /// otherwise the paper's, the last before the middle.
    pub fn ring_stage(&self) -> usize {
        let mut stages = self.converters.iter().map(|ring| ring.after_stage);
        match (stages.next(), self.switches) {
            (Some(first), _) if stages.all(|stage| stage == first) => first,
            (_, Switches::Crossbar) => 0,
            _ => (self.ports.max(4).ilog2() - 2) as usize,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Switches {
    /// A Benes network whose switches have one state for all channels, as on the chip
    Broadband,
    /// A Benes network in which each channel sets its own states, as in the paper
    PerChannel,
    /// One ideal stage whose waveguides are the outputs
    Crossbar,
}

impl std::fmt::Display for Switches {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::Broadband => "broadband",
            Self::PerChannel => "per-channel",
            Self::Crossbar => "crossbar",
        })
    }
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize, ToSchema,
)]
#[serde(deny_unknown_fields)]
#[schema(as = PlannedRequest)]
pub struct Request {
    #[serde(with = "numbering")]
    pub input: usize,
    #[serde(with = "numbering")]
    pub output: usize,
    #[serde(with = "numbering")]
    pub channel: usize,
    /// `None` leaves the choice to the router.
    #[serde(default, with = "numbering", skip_serializing_if = "Option::is_none")]
    pub output_channel: Option<usize>,
}

impl Request {
    /// For any output channel.
    pub fn new(input: usize, output: usize, channel: usize) -> Self {
        Self {
            input,
            output,
            channel,
            output_channel: None,
        }
    }
}

/// A ring, or a plane of equal rings. It has either `transfer` or `tones`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Converter {
    #[serde(with = "numbering")]
    pub after_stage: usize,
    /// `None` puts one on every waveguide.
    #[serde(default, with = "numbering", skip_serializing_if = "Option::is_none")]
    pub waveguide: Option<usize>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Vec<Vec<f64>>>)]
    pub transfer: Option<Transfer>,
    /// The channel separations that an ideal converter bridges without loss.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[serde(deserialize_with = "numbering::optional_wholes")]
    pub tones: Option<Vec<usize>>,
    /// Where else the router may put each ring. All connections on a ring share its position.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub positions: Vec<Position>,
}

/// What a ring delivers when its heater holds it off resonance.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = ConverterPosition)]
pub struct Position {
    pub name: String,
    /// For whoever programs the ring. The router reads only the matrix.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub detuning_ghz: Option<f64>,
    #[schema(value_type = Vec<Vec<f64>>)]
    pub transfer: Transfer,
}

impl Position {
    /// The name of the position that a converter's own `transfer` or `tones` describes.
    pub const RESONANCE: &str = "resonance";
    /// Halfway between two channels.
    pub const PARKED: &str = "parked";

    /// The names of parking at `parked_ghz` and of further `detunings_ghz`, each with its detuning.
    pub fn named(parked_ghz: Option<f64>, detunings_ghz: &[f64]) -> Vec<(String, f64)> {
        let numbered = detunings_ghz.iter().zip(1..);
        let detuned = numbered.map(|(&ghz, number)| (format!("detuned-{number}"), ghz));
        let parked = parked_ghz.map(|ghz| (Self::PARKED.to_owned(), ghz));
        parked.into_iter().chain(detuned).collect()
    }
}

impl Converter {
    pub fn with_transfer(after_stage: usize, waveguide: Option<usize>, transfer: Transfer) -> Self {
        Self {
            after_stage,
            waveguide,
            transfer: Some(transfer),
            tones: None,
            positions: Vec::new(),
        }
    }

    pub fn with_tones(after_stage: usize, waveguide: Option<usize>, tones: Vec<usize>) -> Self {
        Self {
            after_stage,
            waveguide,
            transfer: None,
            tones: Some(tones),
            positions: Vec::new(),
        }
    }
}

/// Channels that are closed on the waveguide that leaves `stage`, after its ring if it has one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Unavailable {
    #[serde(with = "numbering")]
    pub stage: usize,
    #[serde(with = "numbering")]
    pub waveguide: usize,
    #[serde(with = "numbering")]
    pub channels: Vec<usize>,
}

/// A switch that is stuck. Switch `k` of a stage joins its waveguides `2k` and `2k + 1`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct FixedSwitch {
    #[serde(with = "numbering")]
    pub stage: usize,
    #[serde(with = "numbering")]
    pub switch: usize,
    #[schema(value_type = String)]
    pub state: State,
}
