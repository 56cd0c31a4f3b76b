//! The rings as the RF drives them, their drift, and the probe modulator.

use std::f64::consts::TAU;

use synfab_model::ring::{Drive, Ring};

use super::*;
use crate::RingModel;
use crate::chip::wrapped;

const TONES: [(f64, f64); ORDERS] = [(0.08, 0.3), (0.04, -1.1), (0.02, 2.0)];

/// The largest difference in any entry of S between the first ring and the model crate's.
fn gap_to_the_model(bench: &SimBench, detuning_ghz: f64) -> f64 {
    bench.play(0, TONES);
    let truth = &bench.oracle().truth().rings[0];
    let ring = Ring {
        kappa_ghz: truth.kappa_ghz,
        eta: truth.eta,
        loss_db: truth.loss_db,
        fsr_ghz: None,
    };
    let drive = Drive {
        j_ghz: std::array::from_fn(|l| truth.j_ghz_per_v[l] * TONES[l].0),
        phase_rad: std::array::from_fn(|l| truth.phase_offset_rad[l] - TONES[l].1),
    };
    let delivered = bench.oracle().delivered_drive(0).unwrap();
    for l in 0..ORDERS {
        near(delivered.j_ghz[l], drive.j_ghz[l], 1e-12);
        near(delivered.phase_rad[l], drive.in_gauge().phase_rad[l], 1e-9);
    }
    let model = ring.sidebands(&drive, detuning_ghz);
    let s = bench.oracle().scattering(0, 8, detuning_ghz);
    let gap = |(n, m): (usize, usize)| (s[n][m] - model.amplitude(n as i32 - m as i32)).norm();
    (0..64).map(|k| gap((k / 8, k % 8))).fold(0.0, f64::max)
}

#[test]
fn the_optics_agree_with_the_model_crate_in_size_and_phase() {
    for seed in 1..=10 {
        for detuning_ghz in [-1.5, -0.4, 0.0, 0.7, 3.0] {
            near(gap_to_the_model(&bench(seed), detuning_ghz), 0.0, 1e-5);
        }
    }
}

#[test]
fn the_round_trip_ring_is_near_the_model_but_is_not_it() {
    for seed in 1..=10 {
        let bench = bench_with(Options {
            ring_model: RingModel::RoundTrip,
            ..seeded(seed)
        });
        let gap = gap_to_the_model(&bench, 0.3);
        assert!((1e-3..0.05).contains(&gap), "{gap}");
    }
}

#[test]
fn each_ring_hears_only_its_own_awg_channel() {
    let layout = Layout {
        ring_awg_channels: [0, 0, 0, 0, 1, 1, 1, 1].map(Some).to_vec(),
        ..layout()
    };
    let bench = SimBench::new(layout, &seeded(1)).unwrap();
    bench.play(1, TONES);
    for ring in 0..PORTS {
        assert_eq!(bench.oracle().delivered_drive(ring).is_some(), ring >= 4);
    }
}

#[test]
fn a_heater_moves_its_ring_down_by_an_fsr_in_about_50_mw() {
    let bench = bench(3);
    let resonance_ghz = || bench.room().lab.scene().resonances_ghz[2];
    let cold_ghz = resonance_ghz();
    bench.heat(MZIS + 2, 5.0);
    let power_mw = bench.watchdog().heater_peak_mw[MZIS + 2];
    near((resonance_ghz() - cold_ghz) / power_mw, -0.2, 0.01);
}

#[test]
fn rings_drift_little_in_a_run_and_by_more_than_a_linewidth_in_a_day() {
    let offsets = |bench: &SimBench| -> [f64; PORTS] {
        std::array::from_fn(|ring| bench.oracle().resonance_offset_ghz(ring, CENTRE_GHZ))
    };
    for seed in 0..100 {
        let bench = bench(seed);
        let start = offsets(&bench);
        bench.clock().advance(900.0);
        let soon = offsets(&bench);
        bench.clock().advance(86_400.0 - 900.0);
        let late = offsets(&bench);
        for (k, ring) in bench.oracle().truth().rings.iter().enumerate() {
            assert!(wrapped(soon[k] - start[k], ring.fsr_ghz).abs() < 0.025);
            assert!(wrapped(late[k] - start[k], ring.fsr_ghz).abs() > ring.kappa_ghz);
        }
        let started_late = bench_with(Options {
            start_s: 86_400.0,
            ..seeded(seed)
        });
        assert_eq!(offsets(&started_late), late);
    }
}

/// The reference works in time, on the voltage that is played, and so also pins the signs.
#[test]
fn the_probe_s_lines_interfere_through_the_ring() {
    let bench = SimBench::new(single_ring(), &seeded(5)).unwrap();
    let on_ghz = CENTRE_GHZ + bench.oracle().resonance_offset_ghz(0, CENTRE_GHZ);
    bench.light(on_ghz);
    let total_mw = |lines: &[crate::lab::Line]| lines.iter().map(|l| l.power_mw).sum::<f64>();
    bench.play(0, TONES);
    let s = bench.oracle().scattering(0, 41, 0.0);
    let mut carrier_shares = Vec::new();
    for theta in [0.0, 1.0, 2.5, 4.0] {
        bench.play(PROBE_CHANNEL, [(0.2, theta), (0.0, 0.0), (0.0, 0.0)]);
        let lab = &mut bench.room().lab;
        let (probe, fsr_ghz) = (&lab.chip.probe, lab.chip.rings[0].fsr_ghz);
        let lag_rad = probe.phase_rad + TAU * fsr_ghz * probe.delay_ns;
        let probed = |m: usize| {
            let at = |step: i32| {
                let angle = TAU * f64::from(step) / 64.0;
                let depth_rad = probe.depth_rad_per_v * 0.2 * (angle + theta - lag_rad).cos();
                Complex64::cis((m as f64 - 20.0) * angle - depth_rad)
            };
            (0..64).map(at).sum::<Complex64>() / 64.0
        };
        let leaving = |row: &Vec<Complex64>| (0..41).map(|m| row[m] * probed(m)).sum::<Complex64>();
        let expected = Vec::from_iter(s.iter().map(|row| leaving(row).norm_sqr()));
        let (lines, carrier_ghz) = (lab.at_analyser(), lab.chip.laser_ghz(on_ghz));
        let share = |n: usize| {
            let place_ghz = carrier_ghz + (n as f64 - 20.0) * fsr_ghz;
            let line = lines
                .iter()
                .find(|l| (l.frequency_ghz - place_ghz).abs() < 1e-3);
            line.unwrap().power_mw / total_mw(&lines)
        };
        for n in 16..=24 {
            near(share(n), expected[n] / expected.iter().sum::<f64>(), 1e-4);
        }
        carrier_shares.push(share(20));
    }
    assert!(deviation(&carrier_shares) > 0.01);
}
