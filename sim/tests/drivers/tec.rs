//! The TEC as it was left, while it settles, and after it has been interrupted.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use synfab_sim::{Defect, Fault};

use super::shim::{Change, Shim};
use super::*;

fn with_tec() -> Design {
    let mut design = first_choices();
    let other = second_choices("m8196a", "volts");
    let tec = other.setup.instruments.get(Role::Tec).cloned();
    design.setup.instruments.set(Role::Tec, tec);
    design
}

fn at_panel(sim: &SimBench, command: &str) -> String {
    sim.at_panel(Role::Tec, &format!("{command}\n"))
}

fn error_c(sim: &SimBench) -> f64 {
    (at_panel(sim, "TEC:T?").parse::<f64>().unwrap() - 24.0).abs()
}

#[tokio::test]
async fn an_overshoot_is_waited_out() {
    let (mut bench, sim) = simulate(&with_tec(), &with_defects(&[Defect::TecOvershoot]));
    bench.laser_on().await.unwrap();
    for _ in 0..60 {
        assert!(error_c(&sim) <= 0.1);
        sim.clock().advance(1.0);
    }
    bench.read_meter().await.unwrap();
}

#[tokio::test]
async fn a_short_excursion_delays_a_reading_and_leaves_the_outputs_on() {
    let (design, sim) = (with_tec(), with_tec().build(&chip()).unwrap());
    let shim = Shim::plain(&sim);
    let mut bench = shim.bench(&design);
    turn_everything_on(&mut bench).await;
    at_panel(&sim, "TEC:T 24.3");
    sim.clock().advance(20.0);
    at_panel(&sim, "TEC:T 24");
    shim.take_writes(Role::Awg);
    bench.read_meter().await.unwrap();
    assert!(error_c(&sim) <= 0.1 && bench.counts().meter_readings == 2);
    assert_eq!(shim.take_writes(Role::Awg), [""; 0]);
}

#[tokio::test]
async fn a_large_or_lasting_excursion_makes_the_bench_safe() {
    static STUCK_AT_CENTI_C: AtomicU32 = AtomicU32::new(0);
    let stuck: Change = |_, command, reply| match (command, STUCK_AT_CENTI_C.load(Relaxed)) {
        ("TEC:T?", stuck @ 1..) => format!("{}\r\n", f64::from(stuck) / 100.0).into_bytes(),
        _ => reply,
    };
    for (centi_c, seconds) in [(2420, 60.0..65.0), (2500, 0.0..3.0)] {
        STUCK_AT_CENTI_C.store(0, Relaxed);
        let sim = with_tec().build(&chip()).unwrap();
        let mut bench = Shim::new(&sim, stuck).bench(&with_tec());
        turn_everything_on(&mut bench).await;
        STUCK_AT_CENTI_C.store(centi_c, Relaxed);
        // A fault of the link must not start the long wait of a cold start.
        sim.schedule(Role::Tec, Fault::DroppedLink, 0);
        let start_s = sim.clock().now_s();
        assert_eq!(roles_at_fault(bench.read_meter().await), [Role::Tec]);
        assert!(seconds.contains(&(sim.clock().now_s() - start_s)));
        assert_eq!(outputs_on(&sim), []);
    }
}

#[tokio::test]
async fn after_a_restart_the_outputs_are_off_until_the_chip_is_back_at_temperature() {
    let (design, sim) = (with_tec(), with_tec().build(&chip()).unwrap());
    let shim = Shim::plain(&sim);
    let mut bench = shim.bench(&design);
    turn_everything_on(&mut bench).await;
    sim.schedule(Role::Tec, Fault::Reboot, 0);
    sim.clock().advance(60.0);
    shim.take_writes(Role::Heaters);
    bench.laser_on().await.unwrap();
    let zeroed = |write: &String| write == "VVEC24=0.0000,0.0000,0.0000,0.0000";
    assert!(shim.take_writes(Role::Heaters).iter().any(zeroed));
    assert!(error_c(&sim) <= 0.1 && outputs_on(&sim).len() == 3);
    assert_eq!(bench.heater_volts(), pattern(0));
    assert_eq!(sim.watchdog().breaches, []);
}

#[tokio::test]
async fn a_current_limit_above_the_mount_s_is_refused_before_the_output_goes_on() {
    let mut design = with_tec();
    entry(&mut design, Role::Tec).set("current_limit_a", 1.5);
    let (mut bench, sim) = simulate(&design, &chip());
    let state = bench.inspect().await.pop().unwrap().state.unwrap();
    assert!(
        state.ends_with("current limit 1 A, 100 µA thermistor"),
        "{state}"
    );
    at_panel(&sim, "TEC:OUT 0");
    at_panel(&sim, "TEC:LIM:ITE 5");
    assert!(
        problem_of(&mut bench, Role::Tec)
            .await
            .contains("limit is 5 A")
    );
    assert_eq!(roles_at_fault(bench.laser_on().await), [Role::Tec]);
    assert_eq!(at_panel(&sim, "TEC:OUT?"), "0");
}

#[tokio::test]
async fn a_change_of_sensor_or_mode_raises_the_alarm_and_synfab_causes_none_itself() {
    for change in ["TEC:SEN 4", "TEC:MODE:ITE"] {
        let (mut bench, sim) = simulate(&with_tec(), &chip());
        for command in ["TEC:OUT 0", "TEC:MODE:ITE", "TEC:OUT 1"] {
            at_panel(&sim, command);
        }
        turn_everything_on(&mut bench).await;
        at_panel(&sim, change);
        let error = bench.verify().await.unwrap_err().to_string();
        assert!(error.contains("changed"), "{error}");
        assert_eq!(
            (outputs_on(&sim), &*at_panel(&sim, "TEC:OUT?")),
            (vec![], "0")
        );
    }
}

#[tokio::test]
async fn an_old_cut_out_shows_in_the_check_and_the_watch_restores_the_set_point() {
    let (mut bench, sim) = simulate(&with_tec(), &chip());
    at_panel(&sim, "TEC:SEN 2");
    assert!(
        problem_of(&mut bench, Role::Tec)
            .await
            .contains("may be old")
    );
    turn_everything_on(&mut bench).await;
    at_panel(&sim, "TEC:T 24.05");
    bench.verify().await.unwrap();
    assert_eq!(at_panel(&sim, "TEC:SET:T?"), "24.00");
}
