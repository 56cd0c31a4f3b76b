//! What a bench is made of: its instruments, how they are wired to the chip, and its limits.

use serde::{Deserialize, Serialize};
use synfab_model::chip::Chip;
use synfab_model::units::{Dbm, Gigahertz, Volts};

pub use crate::instrument::*;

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
    /// The meter has one port, which the output switch feeds as it does the analyser.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub meter_behind_switch: bool,
    /// A cable joins the laser's trigger output to each meter's trigger input.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub trigger: bool,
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
            meter_behind_switch: false,
            trigger: false,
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
    /// Takes its place for heaters that are driven by current: the highest resistance, when hot.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub heater_most_ohm: Option<f64>,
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
        rounded_down((self.heater_mw * self.heater_least_ohm / 1e3).sqrt())
    }
}

/// Rounded down to a millivolt, which leaves room for the DAC's steps.
pub(crate) fn rounded_down(volts: f64) -> Volts {
    Volts((volts * 1e3 - 0.5).floor().max(0.0) / 1e3)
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

impl Setup {
    /// The wired channels of one of the heater DACs, by its own numbers and counting from 0.
    pub(crate) fn dac_channels_of(&self, dac: &Instrument) -> Vec<usize> {
        let starts = self.instruments.boxes(Role::Heaters).iter();
        let (first, starts) = (dac.numbers_before(), starts.map(Instrument::numbers_before));
        let own = first
            ..starts
                .filter(|&start| start > first)
                .min()
                .unwrap_or(usize::MAX);
        let channels = self.wiring.dac_channels().into_iter();
        (channels.filter(|it| own.contains(it)).map(|it| it - first)).collect()
    }

    /// Whether the laser and every meter are modules of one mainframe, whose triggers need no cable.
    pub(crate) fn triggers_inside(&self) -> bool {
        let address = |it: &Instrument| it.address.parse::<crate::Address>().ok();
        let (laser, meters) = (
            self.instruments.get(Role::Laser),
            self.instruments.boxes(Role::Meter),
        );
        laser.is_some_and(|laser| {
            !meters.is_empty() && meters.iter().all(|it| address(it) == address(laser))
        })
    }

    /// Says what the profile must gain for `work`, if it lacks one of these roles.
    pub fn require(&self, roles: &[Role], work: &str) -> Result<(), String> {
        let lacking = roles.iter().filter(|&&role| !self.instruments.has(role));
        match Vec::from_iter(lacking.map(|role| format!("`{role}`"))).join(" and ") {
            roles if roles.is_empty() => Ok(()),
            roles => Err(format!(
                "{work} needs {roles} among the profile's instruments"
            )),
        }
    }

    /// The first switch whose fibre the operator moves, if any.
    pub fn manual_switch(&self) -> Option<Role> {
        let mut switches = [Role::InputSwitch, Role::OutputSwitch].into_iter();
        switches.find(|&switch| self.is_manual(switch))
    }

    /// Whether the operator moves this switch's fibre, as they must where a fabric has no switch.
    pub(crate) fn is_manual(&self, switch: Role) -> bool {
        let is_used = switch == Role::InputSwitch || self.instruments.has(Role::Osa);
        let by_default = is_used && self.chip.ports() > 1;
        (self.instruments.get(switch)).map_or(by_default, Instrument::is_manual)
    }
}
