//! Whole runs on other instruments, and runs that are replayed or stopped.

use std::process::{Child, Stdio};
use std::time::Duration;

use super::*;
use crate::common::served::signal;

#[test]
fn a_whole_run_goes_through_visa() {
    let folder = Folder::new();
    let served = Served::start(&folder, &[]);
    edit_served(&folder, |profile| {
        for role in ["awg", "laser", "meter", "input_switch", "output_switch"] {
            on_gpib(profile, role, served.address(role));
        }
    });
    let run = ["run", "--profile", "bench.json", "--json"];
    let output = with_visa(&folder, &run).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    assert_good_run(&folder, &serde_json::from_slice(&output.stdout).unwrap());
}

/// Holds a run on chip 1 to the bounds that the first choices meet.
#[track_caller]
fn assert_good_run(folder: &Folder, run: &Value) {
    let number = |value: &Value| value.as_f64().unwrap();
    let truth = folder.json(&["sim", "--truth"]);
    for ring in 0..8 {
        let (found, truth) = (&run["rings"][ring], &truth["rings"][ring]);
        let kappa_error = 0.03 * number(&truth["kappa_ghz"]);
        for (key, most) in [
            ("fsr_ghz", 0.005),
            ("kappa_ghz", kappa_error),
            ("eta", 0.01),
        ] {
            let error = number(&found[key]) - number(&truth[key]);
            assert!(error.abs() < most, "ring {ring}: {key} is off by {error}");
        }
    }
    let verified = run["verified"].as_array().unwrap();
    assert!(verified.len() >= 8);
    for seen in verified {
        let error_db = number(&seen["measured_db"]) - number(&seen["predicted_db"]);
        assert!(error_db.abs() < 0.5, "{seen}");
    }
}

fn run_with(role: &str, keys: Value) {
    let folder = Folder::new();
    edit_built_in(&folder, "default", |profile| {
        if keys["model"] == "awg70001" {
            profile["limits"]["rf_peak_v"] = json!(0.25);
        }
        for (key, value) in keys.as_object().unwrap() {
            profile["instruments"][role][key] = value.clone();
        }
    });
    let run = folder.json(&["run", "--sim", "--profile", "bench.json"]);
    assert_good_run(&folder, &run);
}

#[test]
fn a_run_with_the_m8196a() {
    run_with("awg", json!({"model": "m8196a"}));
}

#[test]
fn a_run_with_the_awg70001_and_its_two_tones() {
    run_with("awg", json!({"model": "awg70001"}));
}

#[test]
fn a_run_with_the_waveanalyzer() {
    run_with("osa", json!({"model": "waveanalyzer1500s"}));
}

#[test]
fn a_run_with_an_xpow_that_takes_volts() {
    run_with("heaters", json!({"model": "xpow", "dialect": "volts"}));
}

#[test]
fn a_run_with_an_xpow_that_takes_codes() {
    run_with("heaters", json!({"model": "xpow", "dialect": "codes"}));
}

#[test]
fn a_run_with_the_81606a() {
    run_with("laser", json!({"model": "81606a", "slot": 2}));
}

fn tec() -> Value {
    json!({"model": "arroyo", "address": "/dev/tec", "temperature_c": 24})
}

#[test]
fn a_run_with_a_tec() {
    run_with("tec", tec());
}

#[test]
fn the_tecs_alarm_ends_a_run_in_the_safe_state() {
    let folder = Folder::new();
    edit_built_in(&folder, "default", |it| it["instruments"]["tec"] = tec());
    let options = ["--profile", "bench.json", "--sim-defect", "tec-alarm=20"];
    let served = Served::start(&folder, &options);
    let run = ["run", "--profile", "served.yaml"];
    folder.fails(&run, 1, &["tec (arroyo", "alarm: thermal runaway"]);
    let seen = served.stop();
    assert!(seen["total_peak_mw"].as_f64().unwrap() > 100.0);
    assert_eq!(outputs_off(&seen), [true; 3]);
}

#[test]
fn a_drive_past_nyquist_is_refused_by_name() {
    let folder = Folder::new();
    edit_built_in(&folder, "single-ring", |profile| {
        profile["instruments"]["awg"]["model"] = json!("awg70001");
        profile["limits"]["rf_peak_v"] = json!(0.25);
        profile["drive"] = json!({"j_ghz": [0.2, 0.1, 0.05], "phase_rad": [0, 0, 0]});
    });
    let ended = folder.run(&["run", "--sim", "--profile", "bench.json"]);
    assert_ne!(ended.status, Some(0));
    assert!(ended.stderr.contains("Nyquist"), "{}", ended.stderr);
}

#[test]
fn a_recorded_run_replays_to_the_same_result_faults_and_all() {
    let folder = Folder::new();
    let record = [
        "run",
        "--sim",
        "--sim-faults",
        "2",
        "--wire-log",
        "wire.log",
    ];
    let mut recorded = folder.json(&record);
    assert!(folder.read("wire.log").contains("\"failed\""));
    let mut replayed = folder.json(&["run", "--replay", "wire.log", "--data", "elsewhere"]);
    assert_ne!(recorded["report"].take(), replayed["report"].take());
    assert_eq!(recorded, replayed);
}

/// Starts a run on the served bench, and returns once it has begun to play RF.
fn run_until_rf_plays(folder: &Folder) -> Child {
    let run = ["run", "--profile", "served.yaml", "--wire-log", "wire.log"];
    let mut run = folder.command(&run).stderr(Stdio::piped()).spawn().unwrap();
    let log = || std::fs::read_to_string(folder.path("wire.log")).unwrap_or_default();
    while !log().contains(":STAT:OPER:RUN:COND?") {
        assert_eq!(run.try_wait().unwrap(), None);
        std::thread::sleep(Duration::from_millis(100));
    }
    run
}

#[test]
fn ctrl_c_and_sigterm_leave_the_bench_safe_even_when_repeated() {
    for name in ["INT", "TERM"] {
        let folder = Folder::new();
        let served = Served::start(&folder, &[]);
        let run = run_until_rf_plays(&folder);
        signal(&run, name);
        signal(&run, name);
        let ended = run.wait_with_output().unwrap();
        let told = String::from_utf8_lossy(&ended.stderr);
        assert_eq!(ended.status.code(), Some(1), "{told}");
        assert!(told.contains("RF and laser are off"), "{told}");
        let seen = served.stop();
        assert!(seen["rf_peak_v"].as_f64().unwrap() > 0.0);
        assert!(seen["largest_step_mw"].as_f64().unwrap() <= 30.0);
        assert_eq!(outputs_off(&seen), [true; 3]);
    }
}

#[test]
fn a_manual_switch_asks_the_operator_and_stops_safely_when_nobody_answers() {
    let folder = Folder::new();
    let served = Served::start(&folder, &[]);
    edit_served(&folder, |profile| {
        profile["instruments"]["input_switch"] = json!({"model": "manual"});
    });
    let mut run = folder.command(&["run", "--profile", "bench.json"]);
    let run = run.stdin(Stdio::piped()).stderr(Stdio::piped());
    let mut run = run.spawn().unwrap();
    run.stdin.take().unwrap().write_all(b"\n").unwrap();
    let ended = run.wait_with_output().unwrap();
    let told = String::from_utf8_lossy(&ended.stderr);
    assert_eq!(told.matches("Move the laser's fibre to input").count(), 2);
    assert!(told.contains("the fibre was not moved"), "{told}");
    assert_eq!(outputs_off(&served.stop()), [true; 3]);
}
