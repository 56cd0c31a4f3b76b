//! What a bench is made of: its instruments, how they are wired to the chip, and its limits.

use serde::{Deserialize, Serialize};
use synfab_model::chip::Chip;
use synfab_model::units::{Dbm, Gigahertz, Volts};

/// The job that an instrument does on the bench.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Awg,
    Heaters,
    Osa,
    Laser,
    Meter,
    InputSwitch,
    OutputSwitch,
    Tec,
}

impl Role {
    /// The role's key in a profile.
    pub fn key(self) -> &'static str {
        match self {
            Self::Awg => "awg",
            Self::Heaters => "heaters",
            Self::Osa => "osa",
            Self::Laser => "laser",
            Self::Meter => "meter",
            Self::InputSwitch => "input_switch",
            Self::OutputSwitch => "output_switch",
            Self::Tec => "tec",
        }
    }
}

impl std::fmt::Display for Role {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(self.key())
    }
}

/// How an XPOW takes its set points. Either dialect misreads the other's numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Dialect {
    Volts,
    Codes,
}

/// An AQ6370's sensitivity. A higher one sweeps more slowly.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Sensitivity {
    Normal,
    Mid,
    High1,
    High2,
    High3,
}

/// The connector of a two-output laser that is joined to the chip.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LaserOutput {
    High,
    LowSse,
}

/// The connector of a WaveAnalyzer that is joined to the chip.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AnalyserInput {
    Normal,
    HighSens,
}

/// One instrument. Which of the optional keys apply depends on the model.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Instrument {
    /// `m8195a`, `m8196a`, `awg70001`; `q8iv`, `xpow`; `aq6370`, `waveanalyzer1500s`; `tsl570`,
    /// `81606a`; `n7745a`; `n7734a`, `manual`; `arroyo`.
    pub model: String,
    /// `host:port`, a serial device or a VISA resource. Empty for a manual switch.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub address: String,
    /// Another unit at this address is refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub serial_number: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timeout_s: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub baud: Option<u32>,
    /// The module's place in its mainframe: by default 0 for a laser and 1 for a switch.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub slot: Option<usize>,
    /// The wait after a laser or a switch says that it has moved.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub settle_s: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub input: Option<AnalyserInput>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub output: Option<LaserOutput>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user: Option<String>,
    /// The environment variable that holds the password, which stays out of stored profiles.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub password_env: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dialect: Option<Dialect>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sensitivity: Option<Sensitivity>,
    /// The level at which an analyser counts as saturated.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub saturation_dbm: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub temperature_c: Option<f64>,
    /// How far the temperature may stray before the bench stops.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tolerance_c: Option<f64>,
    /// The most that the mount's cooler may be given. A TEC whose own limit is higher is refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub current_limit_a: Option<f64>,
}

impl Instrument {
    /// Whether this is a fibre that the operator moves by hand.
    pub fn is_manual(&self) -> bool {
        self.model == "manual"
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Instruments {
    pub awg: Instrument,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub heaters: Option<Instrument>,
    pub osa: Instrument,
    pub laser: Instrument,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub meter: Option<Instrument>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub input_switch: Option<Instrument>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub output_switch: Option<Instrument>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tec: Option<Instrument>,
}

impl Instruments {
    /// The instruments that the bench has.
    pub fn iter(&self) -> impl Iterator<Item = (Role, &Instrument)> {
        let all = [
            (Role::Awg, Some(&self.awg)),
            (Role::Heaters, self.heaters.as_ref()),
            (Role::Osa, Some(&self.osa)),
            (Role::Laser, Some(&self.laser)),
            (Role::Meter, self.meter.as_ref()),
            (Role::InputSwitch, self.input_switch.as_ref()),
            (Role::OutputSwitch, self.output_switch.as_ref()),
            (Role::Tec, self.tec.as_ref()),
        ];
        all.into_iter().filter_map(|(role, it)| Some((role, it?)))
    }

    pub fn get_mut(&mut self, role: Role) -> Option<&mut Instrument> {
        match role {
            Role::Awg => Some(&mut self.awg),
            Role::Heaters => self.heaters.as_mut(),
            Role::Osa => Some(&mut self.osa),
            Role::Laser => Some(&mut self.laser),
            Role::Meter => self.meter.as_mut(),
            Role::InputSwitch => self.input_switch.as_mut(),
            Role::OutputSwitch => self.output_switch.as_mut(),
            Role::Tec => self.tec.as_mut(),
        }
    }
}

/// For each heater or port of the chip, in the chip's order, the instrument's channel or port
/// that it is joined to. These count from 1, also on a DAC whose own commands count from 0.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Wiring {
    pub mzi_heaters: Vec<usize>,
    pub ring_heaters: Vec<usize>,
    pub input_switch: Vec<usize>,
    pub output_switch: Vec<usize>,
    pub meter: Vec<usize>,
    /// The nominal loss of the tap that feeds the meter.
    pub tap_db: f64,
}

impl Default for Wiring {
    fn default() -> Self {
        Self {
            mzi_heaters: Vec::new(),
            ring_heaters: Vec::new(),
            input_switch: Vec::new(),
            output_switch: Vec::new(),
            meter: Vec::new(),
            tap_db: 10.0,
        }
    }
}

impl Wiring {
    /// The DAC channel of every heater: the MZIs stage by stage, then the rings.
    pub fn heaters(&self) -> Vec<usize> {
        [&self.mzi_heaters[..], &self.ring_heaters].concat()
    }

    /// As [`Self::heaters`], counting from 0.
    pub(crate) fn dac_channels(&self) -> Vec<usize> {
        let channels = self.heaters().into_iter();
        channels.map(|channel| channel.saturating_sub(1)).collect()
    }
}

/// What no write may pass. None has a default: they are the lab's to state.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Limits {
    pub heater_mw: f64,
    /// Powers are reckoned at this resistance, so the true ones are no higher.
    pub heater_least_ohm: f64,
    pub heaters_total_mw: f64,
    /// The most that one write changes one heater.
    pub heater_step_mw: f64,
    /// For each heater. At 1e9 a ramp never waits.
    pub heater_slew_mw_per_s: f64,
    /// The peak of the waveform at each of the AWG's outputs.
    pub rf_peak_v: f64,
    pub laser_dbm: f64,
}

impl Limits {
    pub fn max_heater_volts(&self) -> Volts {
        max_volts(self.heater_mw, self.heater_least_ohm)
    }
}

/// Rounded down to a millivolt, which leaves room for the DAC's steps.
pub(crate) fn max_volts(limit_mw: f64, least_ohm: f64) -> Volts {
    Volts(((limit_mw * least_ohm / 1e3).sqrt() * 1e3 - 0.5).floor() / 1e3)
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Timing {
    /// The wait after the heaters have changed.
    pub settle_s: f64,
    pub meter_averaging_s: f64,
    /// How often an operation is tried again after a fault.
    pub retries: usize,
}

impl Default for Timing {
    fn default() -> Self {
        Self {
            settle_s: 0.1,
            meter_averaging_s: 0.001,
            retries: 6,
        }
    }
}

/// All that [`crate::Bench`] needs of a profile.
#[derive(Clone, Debug, PartialEq)]
pub struct Setup {
    /// Heater `k` of the chip is on DAC channel `wiring.heaters()[k]`.
    pub chip: Chip,
    pub instruments: Instruments,
    pub wiring: Wiring,
    pub limits: Limits,
    pub timing: Timing,
    pub laser_power: Dbm,
    /// The AWG channels that are wired to something, as labelled.
    pub awg_channels: Vec<usize>,
    /// Where the laser starts.
    pub first_channel: Gigahertz,
}
