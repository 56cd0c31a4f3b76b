use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;

fn hidden() -> Model {
    Model {
        ring: Ring {
            kappa_ghz: 0.7,
            eta: 0.88,
            loss_db: 0.0,
            fsr_ghz: Some(9.01),
        },
        fsr_ghz: 9.01,
        drive: Drive {
            j_ghz: [0.2, 0.15, 0.08],
            phase_rad: [0.0, 0.7, -1.9],
        },
        offset_ghz: 0.05,
        drift_ghz_per_s: 0.0,
        bypass: 0.0,
        ripple: vec![Ripple {
            period_ghz: 5.3,
            before_db: [0.1, 0.05],
            after_db: [-0.1, 0.15],
        }],
    }
}

/// With a laser that lands within 125 MHz, and 0.03 dB of noise.
fn sweeps(random: &mut ChaCha8Rng) -> Vec<Sweep> {
    let hidden = hidden();
    let sweep = |k: i32| {
        let (mode, fundamental_ghz) = (k - 8, 9.0 + [0.15, -0.15][k as usize % 2]);
        let detuning_ghz = [-0.25, 0.0, 0.25][k as usize % 3];
        let laser_ghz = f64::from(mode) * 9.0 + detuning_ghz;
        let landed_ghz = laser_ghz + random.random_range(-0.125..0.125);
        let off_ghz = landed_ghz - f64::from(mode) * hidden.fsr_ghz - hidden.offset_ghz;
        let fields = hidden.on_grid(fundamental_ghz, 0).lines(0, off_ghz, 5);
        let line = |(field, step): (num_complex::Complex64, i32)| {
            let ripple_db =
                hidden.ripple_db(landed_ghz, landed_ghz + f64::from(step) * fundamental_ghz);
            Line {
                step,
                power_mw: field.norm_sqr() * from_db(ripple_db + random.random_range(-0.05..0.05)),
                floor_mw: 1e-9,
            }
        };
        Sweep {
            time_s: 0.0,
            laser_ghz,
            mode: f64::from(mode),
            detuning_ghz,
            fundamental_ghz: Some(fundamental_ghz),
            lines: fields.into_iter().zip(-5..).map(line).collect(),
            total: None,
        }
    };
    (0..16).map(sweep).collect()
}

#[test]
fn a_ring_is_found_through_scatter_and_ripple() {
    let start = Model {
        ring: Ring {
            kappa_ghz: 0.85,
            eta: 0.95,
            ..hidden().ring
        },
        fsr_ghz: 9.0,
        drive: Drive {
            j_ghz: [0.22, 0.12, 0.1],
            phase_rad: [0.0, 0.4, -1.5],
        },
        offset_ghz: 0.0,
        ripple: Vec::new(),
        ..hidden()
    };
    let spread = Spread {
        kappa_ghz: 0.4,
        eta: 0.3,
        fsr_ghz: 0.03,
        coupling_ghz: [0.3; ORDERS],
        offset_ghz: 0.3,
        landing_ghz: 0.07,
        ..Spread::default()
    };
    for seed in 0..3 {
        let sweeps = sweeps(&mut ChaCha8Rng::seed_from_u64(seed));
        let found = fit(&sweeps, std::slice::from_ref(&start), &spread, true).unwrap();
        let (model, sigma) = (&found.model, found.sigma);
        assert!(
            (model.ring.kappa_ghz - 0.7).abs() < 4.0 * sigma.kappa_ghz,
            "{found:?}"
        );
        assert!(sigma.kappa_ghz < 0.007 && (model.ring.eta - 0.88).abs() < 0.005);
        assert!((model.fsr_ghz - 9.01).abs() < 0.003);
        assert!(
            (model.ripple[0].period_ghz - 5.3).abs() < 0.05,
            "{:?}",
            model.ripple
        );
    }
}
