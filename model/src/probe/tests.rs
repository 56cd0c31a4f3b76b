use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::*;
use crate::ring::{Drive, Ring, square};

const FLOOR: f64 = 1e-5;

/// Fringes with 0.03 dB of noise, from a probe with a delay, of the matrix `entry(n, m)`.
fn fringes(entry: &impl Fn(i32, i32) -> Complex64, random: &mut ChaCha8Rng) -> Fringes {
    let (depth_rad, delay_rad) = (random.random_range(0.6..1.4), TAU * random.random::<f64>());
    let mut read = |depth_rad: f64, phase_rad: f64| {
        let mut powers = square(8, |n, m| {
            let line = |step: i32| {
                Complex64::cis(f64::from(step) * (phase_rad + delay_rad))
                    * bessel(step, depth_rad)
                    * entry(n as i32, m as i32 + step)
            };
            let value = (-8..=8).map(line).sum::<Complex64>().norm_sqr();
            Power {
                value: value.max(FLOOR),
                upper_bound: value < FLOOR,
            }
        });
        for power in powers.iter_mut().flatten() {
            power.value *= 1.0 + 0.007 * random.sample::<f64, _>(StandardNormal);
        }
        powers
    };
    let phases_rad = (0..7).map(|step| TAU * f64::from(step) / 7.0);
    Fringes {
        depth_rad,
        plain: read(0.0, 0.0),
        steps: phases_rad.map(|rad| (rad, read(depth_rad, rad))).collect(),
    }
}

fn recovered_fidelity(entry: impl Fn(i32, i32) -> Complex64, random: &mut ChaCha8Rng) -> f64 {
    let mut found = fringes(&entry, random).recover().fields;
    let mut truth = square(8, |n, m| entry(n as i32, m as i32));
    let gauge = Gauge::choose(&found);
    gauge.fix(&mut found, 0.0);
    gauge.fix(&mut truth, 0.0);
    fidelity(&found, &truth)
}

#[test]
fn the_phases_of_driven_rings_are_recovered() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let second_tone = Drive {
        j_ghz: [0.0, 0.3, 0.0],
        ..Drive::OFF
    };
    let mut drives = vec![
        Drive::PAPER,
        Drive::THROUGH_AND_STEP,
        Drive::OFF,
        second_tone,
    ];
    drives.extend((0..8).map(|_| Drive {
        j_ghz: Drive::PAPER_MAX_J_GHZ.map(|most| most * random.random::<f64>()),
        phase_rad: std::array::from_fn(|_| TAU * random.random::<f64>()),
    }));
    for drive in drives {
        let lines = Ring::PAPER.sidebands(&drive, random.random_range(-1.0..1.0));
        let fidelity = recovered_fidelity(|n, m| lines.amplitude(n - m), &mut random);
        assert!(fidelity > 0.9995, "{drive:?}: {fidelity}");
    }
}

#[test]
fn a_matrix_that_no_ring_has_is_recovered_too() {
    let mut random = ChaCha8Rng::seed_from_u64(2);
    for _ in 0..4 {
        let mut draw =
            || Complex64::from_polar(random.random_range(0.3..1.0), TAU * random.random::<f64>());
        let entries: Vec<_> = (0..8 * 24).map(|_| draw()).collect();
        let entry =
            |n: i32, m: i32| entries[(24 * n + m + 8) as usize] * 0.7f64.powi(1 + (n - m).abs());
        let fidelity = recovered_fidelity(entry, &mut random);
        assert!(fidelity > 0.9995, "{fidelity}");
    }
}

#[test]
fn fringes_of_an_unlocked_probe_do_not_fit() {
    let lines = Ring::PAPER.sidebands(&Drive::PAPER, 0.0);
    let entry = |n, m| lines.amplitude(n - m);
    let mut fringes = fringes(&entry, &mut ChaCha8Rng::seed_from_u64(3));
    assert!(fringes.recover().misfit < 0.01);
    fringes.steps[1].0 += 2.0;
    fringes.steps[4].0 -= 1.0;
    assert!(fringes.recover().misfit > 0.1);
}

#[test]
fn the_gauge_removes_row_phases_and_a_slope_and_nothing_else() {
    let lines = Ring::PAPER.sidebands(&Drive::PAPER, 0.2);
    let turned = |turn: &dyn Fn(f64, f64) -> f64| {
        square(8, |n, m| {
            lines.amplitude(n as i32 - m as i32) * Complex64::cis(turn(n as f64, m as f64))
        })
    };
    let mut plain = turned(&|_, _| 0.0);
    let gauge = Gauge::choose(&plain);
    let own_slope_rad = gauge.fix(&mut plain, 0.0);
    let mut hidden = turned(&|n, m| n * n + 0.3 * m);
    assert!((gauge.fix(&mut hidden, own_slope_rad) - own_slope_rad + 0.3).abs() < 1e-12);
    assert!(fidelity(&plain, &hidden) > 1.0 - 1e-12);
    let mut curved = turned(&|_, m| 0.1 * m * m);
    gauge.fix(&mut curved, 0.0);
    assert!(fidelity(&plain, &curved) < 0.9);
}

#[test]
fn the_depth_comes_from_the_probes_own_lines() {
    // J₀(1)², J₁(1)² and J₂(1)², from tables.
    let shares = [0.585_527, 0.193_645, 0.013_203];
    let lines: Vec<_> = (-2..=2i32)
        .map(|step| (step, shares[step.unsigned_abs() as usize]))
        .collect();
    let (depth, miss) = depth_rad(&lines);
    assert!((depth - 1.0).abs() < 1e-3 && miss < 1e-3);
    assert!(depth_rad(&[(-1, 0.0), (0, 0.6), (1, 0.4)]).1 > 0.3);
}
