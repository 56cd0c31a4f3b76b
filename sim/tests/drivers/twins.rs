//! What each driver does to the chip, and what the limits keep from it.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use async_trait::async_trait;
use synfab_drivers::{Clock, Lab, Wire, WireError};
use synfab_sim::{Defect, Fault};
use tokio_util::sync::CancellationToken;

use super::*;

const ALL_ON: [Role; 3] = [Role::Awg, Role::Laser, Role::Heaters];

fn decibels(ratio: f64) -> f64 {
    10.0 * ratio.log10()
}

#[track_caller]
fn refused<T: std::fmt::Debug>(outcome: Result<T, BenchError>, words: &str) {
    match outcome {
        Err(BenchError::Refused(cause)) => assert!(cause.contains(words), "{cause}"),
        other => panic!("not refused for `{words}`: {other:?}"),
    }
}

/// What a heater driver's twin answers, once the bench has let go of its port.
fn ask_dac(sim: &SimBench, command: &str) -> String {
    let mut link = sim.connect(Role::Heaters).unwrap();
    link.send(format!("{command}\n").as_bytes()).unwrap();
    String::from_utf8(link.receive().unwrap().unwrap()).unwrap()
}

#[tokio::test]
async fn every_heater_driver_gives_each_heater_its_own_voltage() {
    for mut design in benches() {
        design.setup.wiring.mzi_heaters.reverse();
        design.setup.wiring.ring_heaters = vec![32, 21, 22, 30, 25, 24, 27, 28];
        let (mut bench, sim) = simulate(&design, &chip());
        bench.set_heaters(&pattern(1)).await.unwrap();
        let (seen, ohm) = (sim.watchdog(), sim.oracle().truth().heater_ohm);
        let read = bench.read_heaters().await.unwrap();
        for (heater, set) in pattern(1).into_iter().enumerate() {
            let (volts, current) = read[heater];
            let true_mw = seen.heater_peak_mw[heater];
            assert!((volts.0 - set.0).abs() < 0.005);
            assert!(((volts * current).0 - true_mw).abs() < 0.1);
            // A hot heater's resistance is a little higher, and the DAC rounds.
            let cold_mw = 1e3 * set.0 * set.0 / ohm[heater];
            assert!((0.85 * cold_mw..=cold_mw + 0.02).contains(&true_mw));
        }
    }
}

#[tokio::test]
async fn every_awg_delivers_the_amplitudes_and_phases_asked_for() {
    for design in benches() {
        let (mut bench, sim) = simulate(&design, &chip());
        let spacing = Gigahertz(10.0123);
        let orders = bench.highest_order(spacing);
        let mut drives = Vec::new();
        for (scale, turn_rad) in [(1.0, 0.0), (0.5, 0.7)] {
            let mut tones = tones(1, [0.1, 0.06, 0.04].map(|volts| scale * volts));
            tones.volts[orders..].fill(Volts(0.0));
            tones.phase_rad[1] += turn_rad;
            let played = bench.play(spacing, &[tones]).await.unwrap();
            let drive = sim.oracle().delivered_drive(0).unwrap();
            assert!((played.0 - spacing.0).abs() < 1e-8);
            assert!((drive.spacing_ghz - spacing.0).abs() < 1e-6);
            drives.push(drive);
        }
        for l in 0..orders {
            let ratio = drives[1].j_ghz[l] / drives[0].j_ghz[l];
            assert!((ratio - 0.5).abs() < 0.03, "order {l}: {ratio}");
        }
        let turned = (drives[1].phase_rad[1] - drives[0].phase_rad[1] + PI).rem_euclid(TAU) - PI;
        assert!((turned - 0.7).abs() < 0.05, "{turned}");
        bench.rf_off().await.unwrap();
        assert_eq!(outputs_on(&sim), []);
    }
}

#[tokio::test]
async fn a_tone_past_nyquist_is_refused_by_name_and_the_last_drive_plays_on() {
    let (mut bench, sim) = simulate(&second_choices("awg70001", "volts"), &chip());
    turn_everything_on(&mut bench).await;
    let before = sim.oracle().delivered_drive(0).unwrap();
    let played = bench.play(FSR, &[tones(1, [0.1, 0.05, 0.02])]).await;
    refused(
        played,
        "tone 3, at 30.0 GHz, is past the AWG70001's Nyquist",
    );
    assert_eq!(sim.oracle().delivered_drive(0), Some(before));
}

/// The meter follows the laser's wavelength.
#[tokio::test]
async fn meter_and_analysers_read_the_light_that_leaves_the_chip() {
    for mut design in benches() {
        design.setup.wiring.input_switch.rotate_left(3);
        design.setup.wiring.output_switch.reverse();
        design.setup.wiring.meter.rotate_left(1);
        let (mut bench, sim) = simulate(&design, &chip());
        bench.set_heaters(&pattern(0)).await.unwrap();
        bench.laser_on().await.unwrap();
        let mut losses_db = Vec::new();
        for (input, ghz) in [(2, 193_405.0), (5, 196_000.0)] {
            bench.select_input(input).await.unwrap();
            let dial = bench.tune_laser(Gigahertz(ghz)).await.unwrap();
            assert!((dial.0 - ghz).abs() < 0.007);
            let read = bench.read_meter().await.unwrap();
            let brighter = |a: &usize, b: &usize| read[*a].0.total_cmp(&read[*b].0);
            let output = (0..8).max_by(brighter).unwrap();
            let launched_mw = Milliwatts::from(bench.laser_power()).0;
            let true_mw = launched_mw * sim.oracle().transmission(input, dial.0, output, 0);
            let tap_db = decibels(true_mw / read[output].0);
            assert!(
                (tap_db - design.setup.wiring.tap_db).abs() < 2.5,
                "{tap_db}"
            );

            bench.select_output(output).await.unwrap();
            let (start, stop) = (Gigahertz(ghz - 30.0), Gigahertz(ghz + 30.0));
            let trace = bench.sweep(start, stop).await.unwrap();
            let samples = trace.power_mw.iter().zip(&trace.frequency_ghz);
            let (peak_mw, at_ghz) = samples.max_by(|a, b| a.0.total_cmp(b.0)).unwrap();
            assert!((at_ghz - ghz).abs() < 5.0, "{at_ghz}");
            losses_db.push(decibels(true_mw / peak_mw));
        }
        assert!(losses_db.iter().all(|db| db.abs() < 3.0), "{losses_db:?}");
        let follows = &bench.identities()["meter"]["settings"]["wavelength_nm"];
        assert!((follows.as_f64().unwrap() - 1529.55).abs() < 0.01);
    }
}

#[tokio::test]
async fn the_same_tones_follow_a_new_fundamental() {
    for design in benches() {
        let (mut bench, sim) = simulate(&design, &chip());
        for ghz in [10.25, 9.75, 9.751] {
            bench
                .play(Gigahertz(ghz), &[tones(1, [0.1, 0.0, 0.0])])
                .await
                .unwrap();
            let spacing_ghz = sim.oracle().delivered_drive(0).unwrap().spacing_ghz;
            assert!((spacing_ghz - ghz).abs() < 1e-6, "{spacing_ghz} for {ghz}");
        }
    }
}

#[tokio::test]
async fn the_probe_modulator_plays_beside_the_rings_and_alone() {
    for awg in ["m8195a", "m8196a"] {
        let mut design = first_choices().with_probe(4);
        entry(&mut design, Role::Awg).model = awg.into();
        let (mut bench, sim) = simulate(&design, &chip());
        bench.connect().await.unwrap();
        bench.make_safe().await.unwrap();
        let (rings, probe) = (tones(1, [0.1, 0.0, 0.0]), tones(4, [0.2, 0.0, 0.0]));
        bench.play(FSR, &[rings, probe]).await.unwrap();
        assert!(sim.oracle().delivered_drive(0).is_some());
        assert!((sim.watchdog().rf_peak_v - 0.2).abs() < 0.002);
        bench.play(FSR, &[probe]).await.unwrap();
        assert_eq!(sim.oracle().delivered_drive(0), None);
        assert_eq!(outputs_on(&sim), [Role::Awg]);
        refused(bench.play(FSR, &[tones(2, [0.1; 3])]).await, "not wired");
        bench.make_safe().await.unwrap();
        assert_eq!(outputs_on(&sim), []);
    }
}

#[tokio::test]
async fn a_manual_switch_is_asked_for_only_when_the_port_changes() {
    let mut design = first_choices();
    *entry(&mut design, Role::InputSwitch) = Instrument::new("manual", "");
    let (mut bench, sim) = simulate(&design, &chip());
    bench.laser_on().await.unwrap();
    let first = bench.read_meter().await.unwrap();
    bench.select_input(6).await.unwrap();
    let moved_s = sim.clock().now_s();
    bench.select_input(6).await.unwrap();
    assert_eq!(sim.clock().now_s(), moved_s);
    let second = bench.read_meter().await.unwrap();
    let changed = |(a, b): (&Milliwatts, Milliwatts)| decibels(a.0 / b.0).abs() > 3.0;
    assert!(first.iter().zip(second).any(changed));
}

#[tokio::test]
async fn a_request_past_a_limit_changes_nothing() {
    let mut design = first_choices();
    design.setup.chip.heaters[6].driven = false;
    let (mut bench, sim) = simulate(&design, &chip());
    let untouched = sim.watchdog();
    let one = |heater: usize, volts: f64| {
        Vec::from_iter((0..28).map(|h| Volts(if h == heater { volts } else { 0.0 })))
    };
    for volts in [6.37, -0.1, f64::NAN] {
        refused(bench.set_heaters(&one(0, volts)).await, "limits.heater_mw");
    }
    refused(bench.set_heaters(&one(6, 1.0)).await, "unheated_mzis");
    let mut all = [Volts(6.0); 28];
    all[6] = Volts(0.0);
    refused(bench.set_heaters(&all).await, "limits.heaters_total_mw");
    let played = bench.play(FSR, &[tones(1, [0.46, 0.0, 0.0])]).await;
    refused(played, "limits.rf_peak_v");
    assert_eq!(sim.watchdog(), untouched);
}

#[tokio::test]
async fn the_chip_sees_no_limit_passed_at_the_very_edge_of_each() {
    for mut design in benches() {
        let ohm = simulate(&design, &chip()).1.oracle().truth().heater_ohm;
        let limits = &mut design.setup.limits;
        limits.heater_least_ohm = ohm.iter().copied().fold(f64::MAX, f64::min);
        (limits.heater_mw, limits.heaters_total_mw) = (20.0, 280.0);
        (limits.heater_step_mw, limits.heater_slew_mw_per_s) = (11.0, 5.0);
        limits.laser_dbm = design.setup.laser_power.0;
        for heater in &mut design.setup.chip.heaters {
            (heater.limit_mw, heater.least_ohm) = (limits.heater_mw, limits.heater_least_ohm);
        }
        let (mut bench, sim) = simulate(&design, &chip());
        // The whole budget moves back and forth between heaters that share each write.
        let most = bench.max_volts(0);
        for turn in 0..3 {
            let volts = |heater: usize| Volts(most.0 * ((heater / 4 + turn) % 2) as f64);
            let mut volts = Vec::from_iter((0..28).map(volts));
            volts[24..26].fill(most);
            volts[26..].fill(Volts(0.0));
            bench.set_heaters(&volts).await.unwrap();
        }
        bench.laser_on().await.unwrap();
        let loudest = tones(1, [design.setup.limits.rf_peak_v, 0.0, 0.0]);
        bench.play(FSR, &[loudest]).await.unwrap();
        bench.make_safe().await.unwrap();
        assert_eq!(limits_passed(&design, &sim), [""; 0]);
        let seen = sim.watchdog();
        assert!(seen.total_peak_mw > 230.0 && seen.largest_slew_mw_per_s > 4.0);
    }
}

#[tokio::test]
async fn the_dacs_own_limits_stop_a_write_that_goes_round_the_bench() {
    let rogue = ["V0=12", "CH:1:VOLT:30", "CH:1:VOLT:50000"];
    for (design, write) in benches().into_iter().zip(rogue) {
        let (mut bench, sim) = simulate(&design, &chip());
        bench.set_heaters(&pattern(0)).await.unwrap();
        drop(bench);
        assert!(ask_dac(&sim, write).contains("OK"));
        // An XPOW can limit only the current, with 1.5 mA to spare for its own error. A hot heater
        // of 550 Ω then takes 140 mW.
        let peak_mw = sim.watchdog().heater_peak_mw[0];
        assert!(peak_mw < 1.6 * design.setup.limits.heater_mw, "{peak_mw}");
    }
}

#[tokio::test]
async fn a_shorted_heater_is_named_and_set_to_zero() {
    for design in benches() {
        let mut options = chip();
        options.defects = vec![Defect::ShortedHeater(9)];
        let (mut bench, _) = simulate(&design, &options);
        let set = bench.set_heaters(&[Volts(2.0); 28]).await;
        // An XPOW is too slow to have every channel read after each change.
        let error = match set {
            Ok(()) => bench.read_heaters().await.unwrap_err(),
            Err(error) => error,
        };
        let words = "the heater of MZI 10 (stage 3, switch 2) on DAC channel 10 is shorted";
        assert!(error.to_string().contains(words), "{error}");
        assert_eq!(bench.heater_volts()[9], Volts(0.0));
        assert!(bench.read_heaters().await.unwrap()[9].1.0 < 0.1);
    }
}

#[tokio::test]
async fn a_saturated_analyser_is_named() {
    for design in benches() {
        let mut options = chip();
        options.defects = vec![Defect::SaturatedAnalyser];
        let (mut bench, _) = simulate(&design, &options);
        bench.laser_on().await.unwrap();
        let read = bench.read_meter().await.unwrap();
        let brightest = (0..8).max_by(|&a, &b| read[a].0.total_cmp(&read[b].0));
        bench.select_output(brightest.unwrap()).await.unwrap();
        let swept = bench.sweep(Gigahertz(193_370.0), Gigahertz(193_430.0));
        let error = swept.await.map(drop).unwrap_err().to_string();
        assert!(error.contains("it is saturated"), "{error}");
    }
}

#[tokio::test]
async fn the_tecs_alarm_stops_the_bench_and_keeps_it_off() {
    let design = second_choices("m8196a", "volts");
    let mut options = chip();
    options.defects = vec![Defect::TecAlarm(500.0)];
    let (mut bench, sim) = simulate(&design, &options);
    turn_everything_on(&mut bench).await;
    bench.read_meter().await.unwrap();
    assert_eq!(outputs_on(&sim), ALL_ON);
    sim.clock().advance(500.0);
    let error = bench.read_meter().await.unwrap_err().to_string();
    assert!(error.contains("alarm: thermal runaway"), "{error}");
    assert_eq!(outputs_on(&sim), []);
    assert_eq!(roles_at_fault(bench.laser_on().await), [Role::Tec]);
    let heated = bench.set_heaters(&pattern(1)).await;
    assert_eq!(roles_at_fault(heated), [Role::Tec]);
    assert_eq!(outputs_on(&sim), []);
    assert_eq!(limits_passed(&design, &sim), [""; 0]);
}

#[tokio::test]
async fn a_new_program_changes_nothing_by_connecting_and_ramps_from_what_it_finds() {
    for design in benches() {
        let (mut killed, sim) = simulate(&design, &chip());
        turn_everything_on(&mut killed).await;
        drop(killed);
        let (mut bench, before) = (joined(&design, &sim), sim.watchdog());
        bench.connect().await.unwrap();
        assert_eq!(sim.watchdog(), before);
        let mut found = bench.heater_volts().iter().zip(pattern(0));
        assert!(found.all(|(found, set)| (found.0 - set.0).abs() < 0.005));
        bench.set_heaters(&pattern(1)).await.unwrap();
        drop(bench);
        joined(&design, &sim).make_safe().await.unwrap();
        assert_eq!(outputs_on(&sim), []);
        assert_eq!(limits_passed(&design, &sim), [""; 0]);
    }
}

#[tokio::test]
async fn work_that_is_dropped_or_cancelled_half_way_leaves_nothing_stale() {
    let design = first_choices();
    let (mut bench, sim) = simulate(&design, &chip());
    turn_everything_on(&mut bench).await;
    for turn in 1..30 {
        let work = async {
            for turn in turn.. {
                bench.set_heaters(&pattern(turn)).await.unwrap();
                bench.read_meter().await.unwrap();
            }
        };
        // The simulated wires give way after a fixed number of messages.
        assert_eq!(futures_util::FutureExt::now_or_never(work), None);
        tokio::task::yield_now().await;
        bench.set_heaters(&pattern(turn)).await.unwrap();
        let read = bench.read_heaters().await.unwrap();
        let mut pairs = read.iter().zip(pattern(turn));
        assert!(pairs.all(|((read, _), set)| (read.0 - set.0).abs() < 0.005));
    }
    let cancel = CancellationToken::new();
    bench.set_cancel(cancel.clone());
    cancel.cancel();
    assert_eq!(bench.read_meter().await, Err(BenchError::Cancelled));
    bench.make_safe().await.unwrap();
    assert_eq!(outputs_on(&sim), []);
    assert_eq!(limits_passed(&design, &sim), [""; 0]);
}

/// A lab in which the meter can take over the AWG's address.
struct Recabled(SimBench, Arc<AtomicBool>);

#[async_trait]
impl Lab for Recabled {
    async fn connect(&self, role: Role, at: &str, baud: u32) -> Result<Box<dyn Wire>, WireError> {
        let swapped = role == Role::Awg && self.1.load(Ordering::Relaxed);
        let role = if swapped { Role::Meter } else { role };
        Lab::connect(&self.0, role, at, baud).await
    }

    async fn move_fibre(&self, role: Role, port: usize) -> Result<(), String> {
        Lab::move_fibre(&self.0, role, port).await
    }
}

#[tokio::test]
async fn each_new_connection_checks_who_answers() {
    let design = first_choices();
    let sim = design.build(&chip()).unwrap();
    let swapped = Arc::new(AtomicBool::new(false));
    let lab = Arc::new(Recabled(sim.clone(), swapped.clone()));
    let mut bench = Bench::new(design.setup, lab, Clock::new(sim.clock())).unwrap();
    turn_everything_on(&mut bench).await;
    swapped.store(true, Ordering::Relaxed);
    sim.schedule(Role::Awg, Fault::DroppedLink, 0);
    let error = bench.read_meter().await.unwrap_err().to_string();
    assert!(error.contains("wrong model") && error.contains("N7745A"));
}
