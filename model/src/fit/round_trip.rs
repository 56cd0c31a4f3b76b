//! The lines of the round-trip model, from the coupled-mode lattice.
//!
//! With `z = 2π A / FSR` for the lattice's matrix `A`, one trip is `e^{−z}`, and
//! `S = 1/t − (1/t − t) / (1 − e^{−z})`. That fraction is `1/2` plus one pole for each resonance,
//! and each pole is the lattice at a detuning moved by whole FSR.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;

use super::Parameters;
use super::lattice::{self, Lattice};
use super::unknowns::Unknowns;
use crate::units::wrap;

/// Each pole's distance in FSR, and its weight. The outer pair stands for all the further ones:
/// it has their sums of `1/k²` and `1/k⁴`.
const POLES: [(f64, f64); 5] = [
    (0.0, 1.0),
    (-1.0, 1.0),
    (1.0, 1.0),
    (-2.798_958, 5.052_522),
    (2.798_958, 5.052_522),
];

pub fn lines(
    model: &Parameters,
    fsr_ghz: f64,
    input: i32,
    detuning_ghz: f64,
    reach: i32,
) -> Vec<Complex64> {
    let slip_ghz = model.modal_detuning_ghz;
    let off_ghz = detuning_ghz - model.offset_ghz - f64::from(input) * slip_ghz;
    let mut centred = Parameters {
        offset_ghz: 0.0,
        ..*model
    };
    // A short electrode loses nothing when its tone slips against the light during a trip.
    for (j_ghz, order) in centred.drive.j_ghz.iter_mut().zip(1u8..) {
        *j_ghz *= 1.0 + (PI * f64::from(order) * slip_ghz / fsr_ghz).powi(2) / 6.0;
    }
    let x = Unknowns::from(&centred);
    let passed = (-PI * model.ring.eta * model.ring.kappa_ghz / fsr_ghz).exp();
    let coupling = 1.0 / passed - passed;
    let direct = |step| Complex64::from(f64::from(step == 0) * (1.0 / passed - coupling / 2.0));
    let mut fields: Vec<_> = (-reach..=reach).map(direct).collect();
    // Light does not travel far through the modes of a distant resonance.
    let (mut near, mut far) = (Lattice::new(lattice::EXACT), Lattice::new(0.0));
    for (orders, weight) in POLES {
        let lattice = if orders == 0.0 { &mut near } else { &mut far };
        lattice.solve(&x, 0, wrap(off_ghz, fsr_ghz) + orders * fsr_ghz, reach);
        for (field, step) in fields.iter_mut().zip(-reach..) {
            *field -= coupling * weight * fsr_ghz / TAU * lattice.inside(step);
        }
    }
    fields
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ring::{Drive, Ring};

    #[test]
    fn the_poles_sum_to_the_round_trip_model() {
        for (kappa_ghz, detuning_ghz) in [(3.0, 0.0), (3.0, 3.9), (0.6, -0.2), (1.26, 12.5)] {
            let model = Parameters {
                drive: Drive {
                    j_ghz: [0.35, 0.15, 0.1].map(|share| share * kappa_ghz),
                    phase_rad: [0.0, 1.0, -2.0],
                },
                ring: Ring {
                    kappa_ghz,
                    eta: 0.85,
                    loss_db: 0.0,
                    fsr_ghz: Some(8.0),
                },
                offset_ghz: 0.0,
                modal_detuning_ghz: 0.0,
            };
            let exact = model.ring.sidebands(&model.drive, detuning_ghz);
            for (field, step) in model.lines(0, detuning_ghz, 8).into_iter().zip(-8..) {
                let error = (field - exact.amplitude(step)).norm();
                assert!(error < 2e-3, "κ {kappa_ghz}, step {step}: {error}");
            }
        }
    }
}
