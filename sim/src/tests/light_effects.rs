//! The effects on RF, light, the laser and the analyser, each alone.

use std::f64::consts::{PI, TAU};

use super::effects::{fills, only};
use super::*;
use crate::chip::{decibels, wrapped};
use crate::{Design, Effect, Effects, Side};

const NONE: (f64, f64) = (0.0, 0.0);

/// One lit ring.
fn ring_having(effects: Effects) -> SimBench {
    let bench = SimBench::new(single_ring(), &Options::with(1, effects)).unwrap();
    bench.light(CENTRE_GHZ);
    bench
}

/// The power through the ring, over that without the effect.
fn gain_db(effect: Effect, value: f64, dial_ghz: f64, after_s: f64) -> f64 {
    let [with, without] = [only(effect, value), Effects::plain()].map(|effects| {
        let bench = ring_having(effects);
        bench.clock().advance(after_s);
        bench.light(dial_ghz);
        bench.room().lab.at_meter_mw()[0]
    });
    decibels(with / without)
}

/// The tones that reach the ring, as volts at the AWG.
fn amplified(effects: Effects, tones: [(f64, f64); ORDERS]) -> [f64; ORDERS] {
    let bench = ring_having(effects);
    bench.play(0, tones);
    let gains = bench.oracle().truth().rings[0].j_ghz_per_v;
    let drive = bench.oracle().delivered_drive(0).unwrap();
    std::array::from_fn(|l| drive.j_ghz[l] / gains[l])
}

/// Where the middle of the line seems to be, less where it is.
fn dial_error_pm(bench: &SimBench, analyser: &mut Client) -> f64 {
    let mw = |point: &(f64, f64)| 10f64.powf(point.1 / 10.0);
    let trace = analyser.sweep();
    let top_nm = peak(&trace).0;
    let line = || trace.iter().filter(|it| (it.0 - top_nm).abs() < 0.05);
    let seen_nm = line().map(|it| it.0 * mw(it)).sum::<f64>() / line().map(mw).sum::<f64>();
    1e3 * (seen_nm - LIGHT_NM_GHZ / bench.oracle().light_ghz())
}

#[test]
fn a_round_trip_ring_has_the_airy_dip() {
    let effects = only(Effect::RoundTrip, 1.0)
        .with(Effect::KappaGhz, 3.0)
        .with(Effect::Eta, 0.3);
    let oracle = ring_having(effects).oracle();
    let fsr_ghz = oracle.truth().rings[0].fsr_ghz;
    let [t, a] = [0.9, 2.1].map(|ghz: f64| (-PI * ghz / fsr_ghz).exp());
    for detuning_ghz in [0.0, 1.0, 4.0] {
        let cross = 2.0 * a * t * (TAU * detuning_ghz / fsr_ghz).cos();
        let airy = (a * a + t * t - cross) / (1.0 + (a * t).powi(2) - cross);
        near(
            oracle.scattering(0, 1, detuning_ghz)[0][0].norm_sqr(),
            airy,
            1e-9,
        );
    }
}

#[test]
fn the_rf_path_has_its_gain_and_differs_from_ring_to_ring() {
    let ratios = |effects| {
        let benches = [bench_with(Options::with(1, effects)), bench(1)];
        let [with, without] = benches.map(|bench| {
            Vec::from_iter(
                bench
                    .room()
                    .lab
                    .chip
                    .rings
                    .iter()
                    .flat_map(|it| it.coupling_ghz_per_v),
            )
        });
        with.into_iter().zip(without).map(|(a, b)| a / b)
    };
    ratios(only(Effect::RfGain, 2.0)).for_each(|it| near(it.re, 2.0, 1e-9));
    let third = ratios(only(Effect::ThirdOrderGain, 0.3)).zip([1.0, 1.0, 0.3]);
    third.for_each(|(ratio, expected)| near(ratio.re, expected, 1e-9));
    fills(
        0.85,
        1.15,
        ratios(only(Effect::RfSpread, 0.15)).map(Complex64::norm),
    );
    fills(
        -0.2,
        0.2,
        ratios(only(Effect::RfSpreadRad, 0.2)).map(Complex64::arg),
    );
}

#[test]
fn the_amplifier_loses_1_db_at_its_compression_point() {
    let pass = |volts| amplified(only(Effect::CompressionV, 0.2), [(volts, 0.7), NONE, NONE]);
    near(2.0 * decibels(pass(0.2)[0] / 0.2), -1.0, 0.005);
    near(pass(0.002)[0] / 0.002, 1.0, 1e-4);
    // A cubic's third harmonic is a third of what the tone itself loses.
    let [first, second, third] = pass(0.02);
    near(third / (0.02 - first), 1.0 / 3.0, 0.005);
    near(second, 0.0, 1e-12);
}

#[test]
fn the_second_harmonic_grows_as_the_square_and_two_tones_mix() {
    let pass = |tones| amplified(only(Effect::SecondHarmonicDbc, -30.0), tones);
    for (volts, dbc) in [(0.05, -30.0), (0.1, -23.98)] {
        near(
            2.0 * decibels(pass([(volts, 0.3), NONE, NONE])[1] / volts),
            dbc,
            0.01,
        );
    }
    // The sum of two equal tones is 6 dB over either's harmonic.
    near(
        2.0 * decibels(pass([(0.05, 0.3), (0.05, 1.0), NONE])[2] / 0.05),
        -23.98,
        0.01,
    );
}

#[test]
fn fibres_sag_and_level_off() {
    let sag_db = |seconds| -gain_db(Effect::FibreSagDb, 0.3, CENTRE_GHZ, seconds) / 2.0;
    near(sag_db(0.0), 0.0, 1e-9);
    near(sag_db(720.0), 0.3, 1e-6);
    assert!((1.0..2.0).contains(&sag_db(1e6)));
}

#[test]
fn ripple_has_its_depth_and_a_period_near_5_ghz() {
    let at = |step: i32| {
        gain_db(
            Effect::RippleDb,
            0.6,
            CENTRE_GHZ + 0.5 * f64::from(step),
            0.0,
        )
    };
    let ripple_db = Vec::from_iter((0..100).map(at));
    let rises = ripple_db
        .windows(2)
        .filter(|it| it[0] < 0.0 && it[1] >= 0.0);
    near(rises.count() as f64, 10.0, 1.0);
    fills(-0.3, 0.3, ripple_db);
}

#[test]
fn the_other_polarisation_fills_a_critically_coupled_dip() {
    let effects = only(Effect::OtherPolarisationDb, -20.0).with(Effect::Eta, 0.5);
    let oracle = ring_having(effects).oracle();
    let on_ghz = CENTRE_GHZ + oracle.resonance_offset_ghz(0, CENTRE_GHZ);
    let [on, off] = [0.0, 5.0].map(|ghz| oracle.transmission(0, on_ghz + ghz, 0, 0));
    near(decibels(on / off), -20.0, 0.01);
}

#[test]
fn couplers_polarisation_and_stray_light_set_the_best_leak() {
    let best_db = |effects| {
        let bench = Design::fabric(2).build(&Options::with(1, effects)).unwrap();
        bench.oracle().truth().best_leak_db.unwrap()
    };
    // Two equal couplers bar perfectly, and cross all but (1 − 2s)².
    let [barred, crossed] = best_db(only(Effect::CouplerSplit, 0.545));
    assert!(barred < -100.0);
    near(crossed, decibels(0.0081 / 0.9919), 0.5);
    let perfect = || only(Effect::CouplerSplit, 0.5);
    // The right output has lost 1 to 1.5 dB on its way.
    near(
        best_db(perfect().with(Effect::StrayLightDb, -55.0))[0],
        -53.75,
        0.3,
    );
    // It leaves by both outputs, whatever the state.
    let [barred, crossed] = best_db(perfect().with(Effect::OtherPolarisationDb, -20.0));
    near(
        10f64.powf(barred / 10.0) + 10f64.powf(crossed / 10.0),
        0.01,
        0.0013,
    );
}

#[test]
fn unequal_waveguides_make_the_fabric_depend_on_frequency() {
    let change = |effects, by_ghz: f64| {
        let options = Options::with(1, effects);
        let oracle = Design::fabric_with_rings(8, &[])
            .build(&options)
            .unwrap()
            .oracle();
        let at = |ghz: f64, output| oracle.transmission(0, CENTRE_GHZ + ghz, output, 0);
        let change_db = |output| decibels(at(by_ghz, output) / at(0.0, output)).abs();
        (0..8).map(change_db).fold(0.0, f64::max)
    };
    assert!(change(Effects::plain(), 70.0) < 1e-9);
    let unequal = || only(Effect::LengthDifferenceMm, 0.5);
    let [far_db, near_db] = [70.0, 0.1].map(|ghz| change(unequal(), ghz));
    assert!(far_db > 1.0 && near_db < 0.1, "{far_db}, {near_db}");
    // Light takes 3.7 ps for 0.5 mm at a group index of 2.22.
    let bench = bench_with(Options::with(1, unequal()));
    let waveguides = bench.room().lab.chip.fabric.waveguides.concat();
    fills(0.0, 3.703e-3, waveguides.iter().map(|it| it.delay_ns));
}

#[test]
fn a_switch_loses_a_little_more_or_less_after_each_move() {
    let bench = ring_having(only(Effect::SwitchScatterDb, 0.05));
    let lab = &mut bench.room().lab;
    let mean = lab.through_switch(Side::Input, 0);
    let moved = |_| {
        lab.switch_fibre(Side::Input, Some(0));
        decibels(lab.through_switch(Side::Input, 0) / mean)
    };
    fills(-0.05, 0.05, (0..50).map(moved));
}

#[test]
fn the_laser_lands_beside_its_setting_stays_there_and_reports_the_setting() {
    let bench = ring_having(only(Effect::LaserScatterPm, 1.0).with(Effect::LaserDialPm, 4.0));
    let (mut laser, oracle) = (bench.client(Role::Laser), bench.oracle());
    let landed = |_| {
        laser.ask(":WAV 1550.1");
        bench.clock().advance(1.0);
        let (light_ghz, detuning_ghz) = (oracle.light_ghz(), oracle.detuning_ghz(0));
        assert_eq!(laser.number(":WAV?"), 1550.1);
        assert_eq!(oracle.light_ghz(), light_ghz);
        let resonance_ghz = bench.room().lab.scene().resonances_ghz[0];
        let fsr_ghz = oracle.truth().rings[0].fsr_ghz;
        near(
            detuning_ghz,
            wrapped(light_ghz - resonance_ghz, fsr_ghz),
            1e-4,
        );
        1e3 * (LIGHT_NM_GHZ / light_ghz - 1550.1)
    };
    fills(3.0, 5.0, (0..50).map(landed));
}

#[test]
fn the_analyser_s_dial_is_off_and_jitters_from_sweep_to_sweep() {
    let bench =
        ring_having(only(Effect::AnalyserDialPm, -15.0).with(Effect::AnalyserJitterPm, 3.0));
    let mut analyser = bench.client(Role::Osa);
    fills(
        -18.1,
        -11.9,
        (0..40).map(|_| dial_error_pm(&bench, &mut analyser)),
    );
}

#[test]
fn the_analyser_s_dial_is_uneven_with_a_period_of_4_7_nm() {
    let bench = ring_having(only(Effect::AnalyserDialPm, 0.0).with(Effect::AnalyserUnevenPm, 12.0));
    let mut analyser = bench.client(Role::Osa);
    let [before, middle, after] = [-0.8, 0.0, 0.8].map(|nm| {
        bench.light(LIGHT_NM_GHZ / (LIGHT_NM_GHZ / CENTRE_GHZ + nm));
        dial_error_pm(&bench, &mut analyser)
    });
    // Three samples of a sine, this far apart.
    let step_rad = TAU * 0.8 / 4.7;
    near(before + after, 2.0 * middle * step_rad.cos(), 0.2);
    near(
        middle.hypot((after - before) / 2.0 / step_rad.sin()),
        12.0,
        0.2,
    );
}

#[test]
fn a_line_is_gaussian_or_flat_and_one_resolution_wide() {
    for (flatness, at_a_quarter_db) in [(1.0, -0.75), (3.0, -0.05)] {
        let bench =
            ring_having(only(Effect::LineFlatness, flatness).with(Effect::AnalyserDialPm, 0.0));
        let trace = bench.client(Role::Osa).sweep();
        let line_nm = LIGHT_NM_GHZ / bench.oracle().light_ghz();
        let middle = trace.iter().position(|it| it.0 > line_nm - 0.0005).unwrap();
        let level_db =
            |pm: usize| (trace[middle - pm].1 + trace[middle + pm].1) / 2.0 - trace[middle].1;
        near(level_db(5), at_a_quarter_db, 0.2);
        near(level_db(10), -3.0, 0.3);
    }
}
