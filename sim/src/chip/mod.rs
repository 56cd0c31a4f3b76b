//! The hidden chip and the hidden errors of the things around it, drawn from a seed.

mod banded;
pub mod fabric;
pub mod heat;
pub mod ring;

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::layout::{ChipKind, Layout};
use fabric::{Fabric, Mzi};
use heat::Heater;
use ring::Ring;
pub use ring::RingModel;

pub const PORTS: usize = 8;
pub const STAGES: usize = 5;
pub const MZIS: usize = STAGES * PORTS / 2;
/// Tones act at 1, 2 and 3 FSR.
pub const ORDERS: usize = 3;
pub const LIGHT_NM_GHZ: f64 = 299_792_458.0;

const RF_GAIN_GHZ_PER_V: [f64; ORDERS] = [5.0, 4.5, 4.0];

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
    pub kind: ChipKind,
    pub fabric: Fabric,
    pub rings: Vec<Ring>,
    /// The MZIs' heaters, then the rings'.
    pub heaters: Vec<Heater>,
    /// `crosstalk[i][j]`: the warming of part `i` by heater `j`, relative to its own heater's.
    pub crosstalk: Vec<Vec<f64>>,
    pub inputs: [Port; PORTS],
    pub outputs: [Port; PORTS],
    /// What each of the meter's taps loses beyond its nominal value.
    pub tap_excess_db: [f64; PORTS],
    pub probe: Probe,
    /// True wavelength minus the dial's.
    pub laser_error_pm: f64,
    /// The analyser's dial error as a share, from -1 to 1, of the most that its model allows.
    pub analyser_error: f64,
}

#[derive(Clone, Copy)]
pub struct Port {
    pub fibre_loss_db: f64,
    pub switch_loss_db: f64,
}

pub struct Probe {
    pub depth_rad_per_v: f64,
    pub phase_rad: f64,
    pub delay_ns: f64,
}

struct Dice(ChaCha8Rng);

impl Dice {
    fn between(&mut self, least: f64, most: f64) -> f64 {
        least + (most - least) * self.0.random::<f64>()
    }

    fn around(&mut self, middle: f64, reach: f64) -> f64 {
        self.between(middle - reach, middle + reach)
    }

    fn phase(&mut self) -> f64 {
        self.around(0.0, PI)
    }

    fn port(&mut self) -> Port {
        Port {
            fibre_loss_db: self.around(4.0, 1.0),
            switch_loss_db: self.between(0.0, 0.5),
        }
    }

    fn fabric(&mut self) -> Fabric {
        Fabric {
            mzis: std::array::from_fn(|_| Mzi {
                cold_phase_rad: self.phase(),
                pi_power_mw: self.around(25.0, 2.0),
                splits: [self.around(0.5, 0.01), self.around(0.5, 0.01)],
            }),
            waveguides: std::array::from_fn(|_| {
                std::array::from_fn(|_| {
                    Complex64::from_polar(power_left(self.between(0.0, 0.5)).sqrt(), self.phase())
                })
            }),
        }
    }

    fn rings(&mut self, layout: &Layout) -> Vec<Ring> {
        let fsr_ghz = self.around(layout.fsr_ghz, 0.049);
        let rf_path = RF_GAIN_GHZ_PER_V
            .map(|gain| Complex64::from_polar(gain * self.around(1.0, 0.15), self.phase()));
        let ring = |_| Ring {
            fsr_ghz: self.around(fsr_ghz, 0.001),
            kappa_ghz: 1.26 * self.around(1.0, 0.05),
            eta: self.between(0.96, 0.99),
            cold_resonance_ghz: self.around(layout.centre_ghz, layout.fsr_ghz / 2.0),
            // One FSR takes about 50 mW, whatever the ring's size.
            tuning_ghz_per_mw: -layout.fsr_ghz / 50.0 * self.around(1.0, 0.05),
            drift_ghz_per_s: (self.between(0.065, 0.095) / 3600.0).copysign(self.phase()),
            wobble_rad_per_s: TAU / (3600.0 * self.between(3.0, 9.0)),
            wobble_phase_rad: self.phase(),
            coupling_ghz_per_v: rf_path.map(|path| {
                path * Complex64::from_polar(self.around(1.0, 0.015), self.around(0.0, 0.015))
            }),
        };
        (0..PORTS).map(ring).collect()
    }
}

impl Chip {
    /// The whole chip is always drawn, in one order, so that a seed means the same under any
    /// options. A single ring is the first of its eight.
    pub fn draw(seed: u64, layout: &Layout) -> Self {
        let mut dice = Dice(ChaCha8Rng::seed_from_u64(seed));
        let mut chip = Self {
            kind: layout.chip,
            fabric: dice.fabric(),
            rings: dice.rings(layout),
            heaters: (0..MZIS + PORTS)
                .map(|_| Heater {
                    cold_ohm: dice.around(500.0, 25.0),
                    rise_per_mw: dice.around(1e-3, 1e-4),
                })
                .collect(),
            crosstalk: heat::crosstalk(|| dice.around(1.0, 0.1)),
            inputs: std::array::from_fn(|_| dice.port()),
            outputs: std::array::from_fn(|_| dice.port()),
            tap_excess_db: std::array::from_fn(|_| dice.around(0.0, 0.2)),
            probe: Probe {
                depth_rad_per_v: 5.0 * dice.around(1.0, 0.15),
                phase_rad: dice.phase(),
                delay_ns: dice.between(2.0, 10.0),
            },
            laser_error_pm: dice.around(0.0, 3.0),
            analyser_error: dice.around(0.0, 1.0),
        };
        if layout.chip == ChipKind::SingleRing {
            chip.rings.truncate(1);
            chip.heaters = vec![chip.heaters[MZIS]];
            chip.crosstalk = vec![vec![1.0]];
        }
        chip
    }

    /// The frequency of the light when the laser's dial shows `dial_ghz`.
    pub fn laser_ghz(&self, dial_ghz: f64) -> f64 {
        LIGHT_NM_GHZ / (LIGHT_NM_GHZ / dial_ghz + self.laser_error_pm / 1e3)
    }
}
