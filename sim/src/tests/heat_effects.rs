//! The effects on heaters, MZIs and the chip's temperature, each alone.

use std::f64::consts::PI;

use super::effects::{fills, only};
use super::*;
use crate::chip::fabric::Arms;
use crate::{Design, Effect, Effects};

fn bench_having(effects: Effects) -> SimBench {
    bench_with(Options::with(1, effects))
}

/// What `heater` does to the upper and the lower arm of each MZI, relative to what the same power
/// in that MZI's own heater would.
fn turns(bench: &SimBench, heater: usize) -> Vec<[f64; 2]> {
    let phases = |arms: Arms| [arms.lower_rad + arms.lead_rad, arms.lower_rad];
    let cold = bench.room().lab.scene().arms;
    bench.heat(heater, 3.0);
    let warm = bench.room().lab.scene().arms;
    bench.heat(heater, 0.0);
    let (mzis, mw) = (
        bench.oracle().truth().mzis,
        bench.watchdog().heater_peak_mw[heater],
    );
    let turn = |k: usize| {
        let whole_rad = PI * mw / mzis[k].pi_power_mw;
        [0, 1].map(|arm| (phases(warm[k])[arm] - phases(cold[k])[arm]) / whole_rad)
    };
    (0..MZIS).map(turn).collect()
}

/// How far the first ring is from where it would be on the plain chip, once `act` is done to both.
fn shift_ghz(effects: Effects, act: impl Fn(&SimBench)) -> f64 {
    let [with, without] = [bench_having(effects), bench(1)].map(|bench| {
        act(&bench);
        bench.room().lab.scene().resonances_ghz[0]
    });
    with - without
}

#[test]
fn low_resistances_are_driven_by_modules_of_100_ma() {
    let mut dac = bench_having(only(Effect::HeaterOhm, 25.0).with(Effect::PiPowerMw, 60.0))
        .client(Role::Heaters);
    assert_eq!(
        (dac.number("IFULL?"), dac.ask("V3=2")),
        (100.0, "OK".into())
    );
    // 150 mW warm it by 6 %.
    near(dac.number("I3?"), 2000.0 / 25.0 / 1.06, 0.6);
    let mut dac = bench_having(only(Effect::HeaterOhm, 1000.0)).client(Role::Heaters);
    assert_eq!(dac.number("IFULL?"), 24.0);
}

#[test]
fn a_shared_return_divides_the_voltage_with_all_the_heaters() {
    let bench = bench_having(only(Effect::SharedReturn, 0.002).with(Effect::HeaterOhm, 500.0));
    // Too little power to change a resistance.
    (0..27).for_each(|heater| bench.heat(heater, 0.01));
    // 27 of 28 equal resistors lead to 10 mV, and 1 Ω to the ground.
    let return_v = 0.01 * 27.0 / (28.0 + 500.0);
    let lab = &bench.room().lab;
    near(lab.current_ma(0, 0.01), 2.0 * (0.01 - return_v), 1e-8);
    near(lab.current_ma(27, 0.0), -2.0 * return_v, 1e-8);
    near(lab.current_ma(27, lab.volts_for(27, 5.0, 12.0)), 5.0, 1e-4);
    near(
        lab.watchdog().total_peak_mw,
        2.0 * (27.0 * (0.01 - return_v).powi(2) + return_v.powi(2)),
        1e-8,
    );
}

#[test]
fn a_heater_lies_on_either_arm() {
    let bench = bench_having(only(Effect::EitherArm, 1.0));
    let lower = Vec::from_iter(
        bench
            .oracle()
            .truth()
            .mzis
            .iter()
            .map(|it| it.heats_lower_arm),
    );
    assert!(lower.contains(&true) && lower.contains(&false));
    for (mzi, &lower) in lower.iter().enumerate() {
        let turn = turns(&bench, mzi)[mzi];
        near(turn[usize::from(lower)], 1.0, 1e-9);
        near(turn[usize::from(!lower)], 0.0, 1e-9);
    }
}

#[test]
fn crosstalk_has_its_size_and_may_turn_an_mzi_either_way() {
    near(
        turns(&bench_having(only(Effect::Crosstalk, 0.06)), 5)[6][0],
        0.06,
        0.006,
    );
    let bench = bench_having(only(Effect::CrosstalkEitherSign, 1.0));
    let next = |mzi: usize| turns(&bench, mzi)[mzi ^ 1][0];
    fills(-0.033, 0.033, (0..MZIS).map(next));
    (0..MZIS).for_each(|mzi| near(next(mzi).abs(), 0.03, 0.003));
}

#[test]
fn heat_in_both_arms_switches_nothing_but_turns_the_paths() {
    for (effect, warmed, spared) in [
        (Effect::BothArms, 5, 6),
        (Effect::BothArmsOfNeighbours, 6, 5),
    ] {
        let [with, without] = [bench_having(only(effect, 0.03)), bench(1)];
        let [more, plain] = [&with, &without].map(|bench| turns(bench, 5));
        near(more[warmed][1], 0.03, 0.003);
        near(more[warmed][0] - plain[warmed][0], more[warmed][1], 1e-9);
        assert_eq!(more[spared], plain[spared]);
    }
    // Only where paths meet again can that be seen.
    let change = |ports| {
        let [with, without] = [only(Effect::BothArms, 0.03), Effects::plain()].map(|effects| {
            let bench = Design::fabric(ports)
                .build(&Options::with(1, effects))
                .unwrap();
            bench.heat(ports / 2 % (ports - 1), 5.0);
            bench.oracle().transmission(0, CENTRE_GHZ, 0, 0)
        });
        (with / without - 1.0).abs()
    };
    assert!(change(2) < 1e-9 && change(4) > 1e-3, "{}", change(4));
}

#[test]
fn the_whole_chip_warms_with_a_time_constant_of_10_s() {
    let reference = bench(1);
    reference.heat(19, 5.0);
    let settled_ghz = -3.0 * reference.watchdog().total_peak_mw / 1e3;
    for (seconds, share) in [(0.0, 0.0), (10.0, 0.632), (100.0, 1.0)] {
        let step = |bench: &SimBench| {
            bench.room().lab.drive(19, 5.0);
            bench.clock().advance(seconds);
        };
        near(
            shift_ghz(only(Effect::WarmingGhzPerW, 3.0), step) / settled_ghz,
            share,
            1e-3,
        );
    }
}

#[test]
fn the_rings_swing_and_drift_together() {
    let after = |effects, seconds: f64| shift_ghz(effects, |bench| bench.clock().advance(seconds));
    let swing = |seconds: f64| after(only(Effect::SwingK, 0.02), seconds);
    fills(-0.058, 0.058, (0..20).map(|k| swing(30.0 * f64::from(k))));
    near(swing(400.0), -swing(100.0), 1e-6);
    near(after(only(Effect::DriftGhzPerH, -0.8), 1800.0), -0.4, 1e-6);
}
