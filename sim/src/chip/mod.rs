//! The hidden chip and the hidden errors of the things around it, drawn from a seed.

mod amplifier;
mod banded;
pub mod fabric;
pub mod heat;
mod imperfect;
mod plain;
pub mod ring;
mod shape;

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use crate::effects::{Effect, Effects};
use amplifier::Amplifier;
use fabric::Fabric;
use heat::Heater;
pub use plain::{HEATER_OHM, PI_POWER_MW};
use ring::Ring;
pub use ring::RingModel;
pub use shape::Shape;

/// Of the paper's chip.
pub const PORTS: usize = 8;
/// Tones act at 1, 2 and 3 FSR.
pub const ORDERS: usize = 3;
pub const LIGHT_NM_GHZ: f64 = 299_792_458.0;

const GHZ_PER_K: f64 = -2.9;
const SWING_PERIOD_S: f64 = 600.0;
/// A fibre's sag is stated for this time, and levels off with the time constant.
const SAG_AT_S: f64 = 720.0;
const SAG_TIME_CONSTANT_S: f64 = 3600.0;

pub fn power_left(loss_db: f64) -> f64 {
    10f64.powf(-loss_db / 10.0)
}

pub fn decibels(ratio: f64) -> f64 {
    10.0 * ratio.log10()
}

/// `value`, moved by whole periods to within half a period of zero.
pub fn wrapped(value: f64, period: f64) -> f64 {
    value - period * (value / period).round()
}

pub struct Chip {
    pub shape: Shape,
    pub fabric: Fabric,
    /// One for each waveguide. Only those that the shape lists are on the chip.
    pub rings: Vec<Ring>,
    /// The MZIs' heaters, then the rings'.
    pub heaters: Vec<Heater>,
    /// `crosstalk[i][j]`: the warming of part `i` by heater `j`, relative to its own heater's. The
    /// parts are the MZIs, and then one ring for each waveguide.
    pub crosstalk: Vec<Vec<f64>>,
    pub inputs: Vec<Port>,
    pub outputs: Vec<Port>,
    /// What each of the meter's taps loses beyond its nominal value.
    pub tap_excess_db: Vec<f64>,
    pub probe: Probe,
    /// True wavelength minus the dial's.
    pub laser_error_pm: f64,
    /// The analyser's dial error as a share, from -1 to 1, of the most that its model allows.
    pub analyser_error: f64,
    pub flaws: Flaws,
}

/// What the plain chip has none of.
#[derive(Default)]
pub struct Flaws {
    pub values: BTreeMap<Effect, f64>,
    pub amplifier: Amplifier,
    pub return_ohm: f64,
    /// As `crosstalk`, for the heat that reaches both arms of each MZI. May be empty.
    pub both_arms: Vec<Vec<f64>>,
    /// `[input][output]`: the share of the light that crosses the chip, whatever is done to it.
    /// May be empty.
    pub bypass: Vec<Vec<f64>>,
    pub swing_phase_rad: f64,
    pub uneven_phase_rad: f64,
}

impl Flaws {
    /// 0 if the effect is off.
    pub fn size(&self, effect: Effect) -> f64 {
        self.values.get(&effect).copied().unwrap_or(0.0)
    }

    /// How far all rings have moved together, with `felt_mw` warming the whole chip.
    pub fn common_shift_ghz(&self, felt_mw: f64, now_s: f64) -> f64 {
        let swing = (TAU * now_s / SWING_PERIOD_S + self.swing_phase_rad).sin();
        GHZ_PER_K * self.size(Effect::SwingK) * swing
            + self.size(Effect::DriftGhzPerH) * now_s / 3600.0
            - self.size(Effect::WarmingGhzPerW) * felt_mw / 1e3
    }
}

#[derive(Clone, Copy, Default)]
pub struct Port {
    pub fibre_loss_db: f64,
    pub switch_loss_db: f64,
    pub sag_db: f64,
    /// The share of an input's light that is in the wrong polarisation.
    pub other_polarisation: f64,
    pub ripple: Option<Ripple>,
}

#[derive(Clone, Copy)]
pub struct Ripple {
    pub peak_to_peak_db: f64,
    pub period_ghz: f64,
    pub phase_rad: f64,
}

impl Port {
    pub fn loss_db(&self, now_s: f64) -> f64 {
        let sunk = |seconds: f64| (-seconds / SAG_TIME_CONSTANT_S).exp_m1();
        self.fibre_loss_db + self.sag_db * sunk(now_s) / sunk(SAG_AT_S)
    }

    /// The power that passes at this frequency, over the mean.
    pub fn rippled(&self, frequency_ghz: f64) -> f64 {
        self.ripple.map_or(1.0, |it| {
            let angle = TAU * (frequency_ghz / it.period_ghz).fract() + it.phase_rad;
            power_left(it.peak_to_peak_db / 2.0 * angle.sin())
        })
    }
}

pub struct Probe {
    pub depth_rad_per_v: f64,
    pub phase_rad: f64,
    pub delay_ns: f64,
}

/// What the design fixes.
#[derive(Clone, Copy)]
pub struct Grid {
    /// An optical frequency in the middle of the channels.
    pub centre_ghz: f64,
    pub fsr_ghz: f64,
}

impl Chip {
    /// A whole fabric is always drawn, in one order, so that a seed means the same under any
    /// options. A single ring is the first of eight.
    pub fn draw(seed: u64, shape: &Shape, grid: Grid, effects: &Effects) -> Self {
        let mut chip = plain::draw(seed, shape.whole(), grid);
        let draws = effects.on_chip(seed);
        imperfect::alter(&mut chip, grid, draws, shape.rings.len());
        chip.cut_to(shape);
        chip.flaws.bypass = imperfect::bypass(&chip, draws);
        chip
    }

    fn cut_to(&mut self, shape: &Shape) {
        let (ports, mzis, first_ring) = (shape.ports, shape.mzis(), self.shape.mzis());
        let of_rings = shape.rings.iter().map(|ring| first_ring + ring);
        let heaters = Vec::from_iter((0..mzis).chain(of_rings));
        let columns = |row: &Vec<f64>| heaters.iter().map(|&heater| row[heater]).collect();
        let parts = (0..mzis).chain(first_ring..first_ring + ports);
        self.crosstalk = parts.map(|part| columns(&self.crosstalk[part])).collect();
        self.flaws.both_arms = self
            .flaws
            .both_arms
            .iter()
            .take(mzis)
            .map(columns)
            .collect();
        self.heaters = heaters.iter().map(|&heater| self.heaters[heater]).collect();
        self.fabric.ports = ports;
        self.fabric.mzis.truncate(mzis);
        self.fabric.waveguides.truncate(shape.stages());
        self.rings.truncate(ports);
        self.inputs.truncate(ports);
        self.outputs.truncate(ports);
        self.shape = shape.clone();
    }

    /// The frequency of the light when the laser's dial shows `dial_ghz`, and it lands exactly.
    pub fn laser_ghz(&self, dial_ghz: f64) -> f64 {
        lengthened(dial_ghz, self.laser_error_pm)
    }
}

/// The frequency of light whose wavelength is longer by `pm`.
pub fn lengthened(frequency_ghz: f64, pm: f64) -> f64 {
    LIGHT_NM_GHZ / (LIGHT_NM_GHZ / frequency_ghz + pm / 1e3)
}
