//! The near-perfect chip that every effect starts from.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::fabric::{Fabric, Mzi, Waveguide};
use super::heat::{self, Heater};
use super::ring::Ring;
use super::{Chip, Flaws, Grid, ORDERS, Port, Probe, Shape, power_left};
use crate::dice::Dice;

pub const HEATER_OHM: f64 = 500.0;
pub const PI_POWER_MW: f64 = 25.0;
pub const KAPPA_GHZ: f64 = 1.26;
pub const CROSSTALK: f64 = 0.03;
const RF_GAIN_GHZ_PER_V: [f64; ORDERS] = [5.0, 4.5, 4.0];

fn several<T>(count: usize, draw: impl FnMut() -> T) -> Vec<T> {
    std::iter::repeat_with(draw).take(count).collect()
}

pub fn draw(seed: u64, shape: Shape, grid: Grid) -> Chip {
    let (dice, ports) = (&mut Dice::new(seed), shape.ports);
    Chip {
        fabric: fabric(dice, &shape),
        rings: rings(dice, ports, grid),
        heaters: several(shape.mzis() + ports, || Heater {
            cold_ohm: dice.around(HEATER_OHM, 25.0),
            rise_per_mw: dice.around(1e-3, 1e-4),
        }),
        crosstalk: heat::crosstalk(&shape, CROSSTALK, || dice.around(1.0, 0.1)),
        inputs: several(ports, || port(dice)),
        outputs: several(ports, || port(dice)),
        tap_excess_db: several(ports, || dice.around(0.0, 0.2)),
        probe: Probe {
            depth_rad_per_v: 5.0 * dice.around(1.0, 0.15),
            phase_rad: dice.phase(),
            delay_ns: dice.between(2.0, 10.0),
        },
        laser_error_pm: dice.around(0.0, 3.0),
        analyser_error: dice.around(0.0, 1.0),
        flaws: Flaws::default(),
        shape,
    }
}

fn port(dice: &mut Dice) -> Port {
    Port {
        fibre_loss_db: dice.around(4.0, 1.0),
        switch_loss_db: dice.between(0.0, 0.5),
        ..Port::default()
    }
}

fn fabric(dice: &mut Dice, shape: &Shape) -> Fabric {
    let mzis = several(shape.mzis(), || Mzi {
        cold_phase_rad: dice.phase(),
        pi_power_mw: dice.around(PI_POWER_MW, 2.0),
        splits: [dice.around(0.5, 0.01), dice.around(0.5, 0.01)],
        heats_lower_arm: false,
    });
    let mut waveguide = || Waveguide {
        field: Complex64::from_polar(power_left(dice.between(0.0, 0.5)).sqrt(), dice.phase()),
        delay_ns: 0.0,
    };
    Fabric {
        ports: shape.ports,
        mzis,
        waveguides: several(shape.stages(), || several(shape.ports, &mut waveguide)),
    }
}

fn rings(dice: &mut Dice, count: usize, grid: Grid) -> Vec<Ring> {
    let fsr_ghz = dice.around(grid.fsr_ghz, 0.049);
    let rf_path = RF_GAIN_GHZ_PER_V
        .map(|gain| Complex64::from_polar(gain * dice.around(1.0, 0.15), dice.phase()));
    several(count, || Ring {
        fsr_ghz: dice.around(fsr_ghz, 0.001),
        kappa_ghz: KAPPA_GHZ * dice.around(1.0, 0.05),
        eta: dice.between(0.96, 0.99),
        cold_resonance_ghz: dice.around(grid.centre_ghz, grid.fsr_ghz / 2.0),
        // One FSR takes twice the power for π, whatever the ring's size.
        tuning_ghz_per_mw: -grid.fsr_ghz / (2.0 * PI_POWER_MW) * dice.around(1.0, 0.05),
        drift_ghz_per_s: (dice.between(0.065, 0.095) / 3600.0).copysign(dice.phase()),
        wobble_rad_per_s: TAU / (3600.0 * dice.between(3.0, 9.0)),
        wobble_phase_rad: dice.phase(),
        coupling_ghz_per_v: rf_path.map(|path| {
            path * Complex64::from_polar(dice.around(1.0, 0.015), dice.around(0.0, 0.015))
        }),
    })
}
