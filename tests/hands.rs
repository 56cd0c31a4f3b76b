//! `set`, `read`, `sweep`, `compare` and `history`, as a user runs them.

mod common;

use common::Folder;
use common::served::Served;
use serde_json::{Value, json};

fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().collect()
}

fn number(value: &Value) -> f64 {
    value
        .as_f64()
        .unwrap_or_else(|| panic!("{value} is no number"))
}

/// On instruments in another process, which nothing has calibrated.
#[test]
fn set_and_sweep_alone_find_the_power_for_pi_and_a_resonance() {
    for (profile, seed) in [("fabric-2", "1"), ("fabric-2", "2"), ("default", "3")] {
        let folder = Folder::new();
        let chip = ["--profile", profile, "--seed", seed];
        let truth = folder.json(&[&["sim", "--truth"], &chip[..]].concat());
        let served = Served::start(&folder, &chip);
        let on_bench = |line: &str| folder.json(&words(&format!("{line} --profile served.yaml")));

        on_bench("set laser.on=true input=1");
        let fringe = on_bench("sweep mzi.1.mw 0:70:1");
        let error = number(&fringe["pi_mw"]) / number(&truth["mzis"][0]["pi_power_mw"]) - 1.0;
        println!(
            "{profile} {seed}: the power for π is {:.2} % off",
            100.0 * error
        );
        assert!(error.abs() < 0.03, "{profile} {seed}: {error}");
        assert_eq!(fringe["values"][70], 70.0);
        assert_eq!(on_bench("read")["settings"]["mzi.1.mw"], 0.0);

        if profile == "fabric-2" {
            let dips = on_bench("sweep laser.ghz 193420:193445:0.05");
            let found = dips["resonances"].as_array().unwrap();
            assert!(found.len() >= 2, "{dips}");
            for dip in found {
                let ring = &truth["rings"][dip["output"].as_u64().unwrap() as usize - 1];
                let (kappa_ghz, fsr_ghz) = (number(&ring["kappa_ghz"]), number(&ring["fsr_ghz"]));
                // A sweep gives the dial, which is off by the laser's own error.
                let true_ghz = number(&dip["ghz"]) - 0.1248 * number(&truth["laser_error_pm"]);
                let turns = (true_ghz - number(&ring["cold_resonance_ghz"])) / fsr_ghz;
                let off = (turns - turns.round()) * fsr_ghz / kappa_ghz;
                println!(
                    "{profile} {seed}: a resonance is {:.1} % of a linewidth off",
                    100.0 * off
                );
                assert!(off.abs() < 0.05, "{seed}: {off}");
            }
        }
        let seen = served.stop();
        assert_eq!(
            (&seen["breaches"], &seen["laser_off"]),
            (&json!([]), &json!(false))
        );
    }
}

#[test]
fn settings_last_from_one_command_to_the_next_and_a_refusal_changes_nothing() {
    let folder = Folder::new();
    let _served = Served::start(&folder, &["--profile", "fabric-4"]);
    for bench in ["--profile served.yaml", "--sim --profile fabric-4"] {
        let json = |line: &str| folder.json(&words(&format!("{line} {bench}")));
        assert_eq!(json("read")["outputs_dbm"], json!([null, null, null, null]));
        let taken = json("set laser.dbm=3 MZI.2.mw=12.5 rf.1.tone.1.v=0.3 input=3");
        assert_eq!(
            taken["settings"],
            json!({"laser.dbm": 3.0, "mzi.2.mw": 12.5, "rf.1.tone.1.v": 0.3, "input": 3})
        );
        json("set laser.on=on laser.nm=1551 rf.1.tone.2.v=0.02");
        for (bad, status, cause) in [
            ("set input=1 mzi.2.mw=91", 2, "limits.heater_mw"),
            ("set input=1 laser.dbm=11", 2, "limits.laser_dbm"),
            ("set input=1 mzi.7.mw=1", 2, "mzi.1.mw to mzi.6.mw"),
            ("set input=1.5", 2, "a port from 1 to 4"),
            ("set laser.nm=1550 laser.ghz=193400", 2, "the same thing"),
            ("set mzi.2.mw=nan", 2, "not `nan`"),
            ("set input=1 rf.1.tone.2.v=0.3", 1, "limits.rf_peak_v"),
            ("set input=1 laser.nm=1700", 1, "beyond its range"),
            (
                "set input=1 mzi.1.state=bar",
                1,
                "needs the `mzis` calibration",
            ),
            ("sweep rf.1.tone.3.v 0:0.4:0.1", 1, "at rf.1.tone.3.v = 0.4"),
            ("sweep mzi.1.mw 0:50:0", 2, "points"),
        ] {
            folder.fails(&words(&format!("{bad} {bench}")), status, &[cause]);
        }
        let read = json("read");
        let settings = &read["settings"];
        for (name, value) in [
            ("laser.dbm", 3.0),
            ("laser.nm", 1551.0),
            ("input", 3.0),
            ("rf.1.tone.1.v", 0.3),
            ("rf.1.tone.2.v", 0.02),
        ] {
            assert_eq!(settings[name], value, "{bench}: {name}");
        }
        assert!((number(&settings["mzi.2.mw"]) - 12.5).abs() < 0.1);
        assert!(
            read["outputs_dbm"]
                .as_array()
                .unwrap()
                .iter()
                .any(|it| it.as_f64() > Some(-20.0))
        );
        json("off");
        let settings = json("read")["settings"].take();
        assert_eq!(
            [
                &settings["laser.on"],
                &settings["mzi.2.mw"],
                &settings["rf.1.tone.1.v"]
            ],
            [&json!(false), &json!(0.0), &json!(0.0)]
        );
    }
}

#[test]
fn reading_leaves_an_untidy_bench_as_it_is() {
    let folder = Folder::new();
    let served = Served::start(&folder, &["--profile", "fabric-2", "--sim-untidy", "1"]);
    let ended = folder.run(&words(
        "read --watch --count 3 --json --profile served.yaml",
    ));
    let lines = Vec::from_iter(
        ended
            .stdout
            .lines()
            .map(|line| serde_json::from_str::<Value>(line).unwrap()),
    );
    assert_eq!(lines.len(), 3, "{ended:?}");
    assert!(
        lines[2]["warnings"].to_string().contains("limits."),
        "{}",
        lines[2]
    );
    assert!(served.stop()["past_limit"].is_string());
}

#[test]
fn a_calibrated_chip_takes_states_and_detunings_and_its_runs_can_be_compared() {
    let folder = Folder::new();
    let json = |line: &str| folder.json(&words(&format!("{line} --sim --profile fabric-2")));
    json("calibrate --note first");
    json("calibrate --all");
    for (state, bright) in [("bar", 0), ("cross", 1)] {
        json(&format!("set laser.on=true input=1 mzi.1.state={state}"));
        let read = json("read");
        let levels = [bright, 1 - bright]
            .map(|output| read["outputs_dbm"][output].as_f64().unwrap_or(-90.0));
        assert!(
            levels[0] > levels[1] + 20.0 && read["settings"]["mzi.1.state"] == state,
            "{read}"
        );
    }
    json("set mzi.1.state=bar ring.2.detuning_ghz=0 output=1 laser.ghz=193400 rf.1.tone.1.v=0.04");
    let swept = json("sweep ring.1.detuning_ghz -2:2:0.5 --analyser");
    let up = Vec::from_iter(
        swept["lines_dbm"]
            .as_array()
            .unwrap()
            .iter()
            .map(|lines| lines[4].as_f64().unwrap_or(-90.0)),
    );
    assert!(
        up.iter().all(|&dbm| dbm <= up[4]) && up[0] < up[4] - 10.0,
        "{up:?}"
    );
    folder.json(&words("export --out sweep.csv"));
    let table = folder.read("sweep.csv");
    assert!(
        table.starts_with("ring.1.detuning_ghz,output_1_dbm,output_2_dbm,down_3_dbm"),
        "{table}"
    );
    assert_eq!(table.lines().count(), 10);

    let compared = folder.json(&words("compare 1 2"));
    assert_eq!(
        (&compared["before"]["note"], &compared["same_chip"]),
        (&json!("first"), &json!(true))
    );
    let kappa = compared["values"]
        .as_array()
        .unwrap()
        .iter()
        .find(|it| it["name"] == "kappa_ghz");
    assert!(number(&kappa.unwrap()["change"]).abs() < 0.05);
    let history = folder.json(&words("history kappa_ghz --part ring-2"));
    assert_eq!(history["series"][0]["points"].as_array().unwrap().len(), 2);
    assert!(
        folder
            .read("synfab-data/reports/history.html")
            .contains("<svg")
    );
    folder.fails(&words("compare 1 3"), 2, &["holds no calibration"]);
}

#[test]
fn a_lone_ring_without_a_meter_is_read_by_the_analyser() {
    let folder = Folder::new();
    let json = |line: &str| folder.json(&words(&format!("{line} --sim --profile single-ring")));
    let swept = json("sweep laser.ghz 193400:193422:0.1");
    assert!(
        (number(&swept["fsr_ghz"]) - 10.0).abs() < 0.2,
        "{}",
        swept["resonances"]
    );
    assert_eq!(json("read")["outputs_dbm"], json!([null]));
    json("set laser.on=true");
    assert!((-10.0..6.0).contains(&number(&json("read")["outputs_dbm"][0])));
}
