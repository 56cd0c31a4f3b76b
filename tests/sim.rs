//! `synfab sim`, and the options of the simulated bench.

mod common;

use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpStream};

use common::Folder;
use common::served::Served;

#[test]
fn the_truth_depends_on_the_seed_and_the_layout() {
    let folder = Folder::new();
    let truth = |options: &[&str]| folder.json(&[&["sim", "--truth"], options].concat());
    let first = truth(&[]);
    assert_eq!(first, truth(&["--seed", "1"]));
    assert_ne!(first, truth(&["--seed", "2"]));
    assert_eq!(first["rings"][7]["waveguide"], 8);
    for (key, nominal) in [("fsr_ghz", 10.0), ("kappa_ghz", 1.26), ("eta", 0.975)] {
        assert!((first["rings"][0][key].as_f64().unwrap() - nominal).abs() < 0.07);
    }
    let single = truth(&["--profile", "single-ring"]);
    assert_eq!(
        single["rings"].as_array().unwrap()[..],
        [first["rings"][0].clone()]
    );
}

#[test]
fn served_instruments_are_on_loopback_and_keep_their_state_between_clients() {
    let folder = Folder::new();
    let served = Served::start(&folder, &[]);
    for role in [
        "awg",
        "osa",
        "laser",
        "meter",
        "input_switch",
        "output_switch",
    ] {
        let address: SocketAddr = served.address(role).parse().unwrap();
        assert!(address.ip().is_loopback());
    }
    let mut laser = TcpStream::connect(served.address("laser")).unwrap();
    laser.write_all(b":POW 3;:POW:STAT 1;*OPC?\r").unwrap();
    BufReader::new(laser).skip_until(b'\r').unwrap();

    let checked = folder.json(&["check", "--profile", "served.yaml"]);
    assert_eq!(checked["instruments"][3]["state"], "output on at 3.00 dBm");
    assert!(folder.read("served.yaml").contains("\nsimulated: true\n"));
    folder.json(&["off", "--profile", "served.yaml"]);
    let seen = served.stop();
    assert_eq!(seen["laser_off"], true);
    assert!((seen["laser_peak_mw"].as_f64().unwrap() - 2.0).abs() < 0.01);
}

#[test]
fn the_second_choice_instruments_are_served_too() {
    let folder = Folder::new();
    let tec = "  tec: {model: arroyo, address: /dev/tec, temperature_c: 25}\n  meter:\n";
    let profile = (folder.run(&["profile"]).stdout)
        .replace("model: m8195a", "model: m8196a\n    serial_number: MY123")
        .replace("model: q8iv", "model: xpow\n    dialect: codes")
        .replace("model: aq6370", "model: waveanalyzer1500s")
        .replace(
            "model: tsl570",
            "model: 81606a\n    password_env: UNSET_LOCK_CODE",
        )
        .replace("  meter:\n", tec);
    folder.write("other.yaml", profile);
    let _served = Served::start(&folder, &["--profile", "other.yaml"]);
    let checked = folder.json(&["check", "--profile", "served.yaml"]);
    assert_eq!(checked["instruments"].as_array().unwrap().len(), 8);
    assert_eq!(checked["instruments"][2]["model"], "waveanalyzer1500s");
}

#[test]
fn only_its_own_profile_is_ever_replaced() {
    let folder = Folder::new();
    Served::start(&folder, &[]).stop();
    Served::start(&folder, &["--seed", "2"]).stop();
    assert!(folder.read("served.yaml").contains("chip: sim-2-"));
    folder.write("lab.yaml", "version: 1\n");
    folder.fails(
        &["sim", "--profile-out", "lab.yaml"],
        2,
        &["lab.yaml", "exists"],
    );
    assert_eq!(folder.read("lab.yaml"), "version: 1\n");
    folder.fails(
        &["sim", "--profile-out", "no/folder.yaml"],
        1,
        &["no/folder.yaml"],
    );
}

#[test]
fn what_cannot_be_simulated_is_refused_by_name() {
    let folder = Folder::new();
    for (option, value, cause) in [
        ("--sim-defect", "rust", "open-heater=N"),
        ("--sim-defect", "dead-ring=9", "no ring 9"),
        ("--sim-defect", "tec-alarm", "no TEC"),
        ("--sim-faults", "nan", "from 0 to 10000"),
        ("--sim-fault-seed", "1", "--sim-faults"),
        ("--sim-ring", "square", "round-trip"),
    ] {
        folder.fails(&["sim", option, value], 2, &[cause]);
        folder.fails(&["check", "--sim", option, value], 2, &[cause]);
    }
    let profile = folder.run(&["profile"]).stdout;
    let switch = "n7734a\n    address: output-switch.invalid:5025";
    folder.write("hand.yaml", profile.replace(switch, "manual"));
    folder.fails(
        &["sim", "--profile", "hand.yaml"],
        2,
        &["manual or missing output_switch"],
    );
}

#[test]
fn a_file_of_effects_chooses_the_chip_and_a_built_in_profile_follows() {
    let folder = Folder::new();
    let effects = "version: 1\nbase: drawn\neffects:\n  kappa_ghz: 0.3\n  eta: [0.4, 0.41]\n  \
                   nominal_fsr_ghz: 25\n  pi_power_mw: 10\n  ripple_db: plain\n  either_arm: false\n";
    folder.write("chip.yaml", effects);
    let chip = ["--sim-chip", "chip.yaml"];
    let truth = folder.json(&[&["sim", "--truth", "--profile", "single-ring"], &chip[..]].concat());
    assert_eq!(truth["rings"][0]["kappa_ghz"], 0.3);
    assert!((0.4..0.41).contains(&truth["effects"]["eta"].as_f64().unwrap()));
    for (key, is_on) in [
        ("ripple_db", false),
        ("either_arm", false),
        ("swing_k", true),
    ] {
        assert_eq!(truth["effects"][key].is_number(), is_on, "{key}");
    }
    let profile = folder.json(&[&["profile"], &chip[..]].concat());
    assert_eq!(profile["grid"]["fsr_ghz"], 25.0);
    assert_eq!(profile["limits"]["heater_mw"], 36.0);
    assert_eq!(profile["routing"]["threshold_db"], -8.0);
}

#[test]
fn a_wrong_file_of_effects_is_named_with_its_line() {
    let folder = Folder::new();
    let truth = ["sim", "--truth", "--sim-chip", "chip.yaml"];
    folder.fails(&truth, 2, &["chip.yaml"]);
    for (effect, words) in [
        ("kappa: 1", "kappa_ghz"),
        ("eta: 1.2", "1.2 is not from 0.05 to 1"),
        ("eta: [0.9, 0.8]", "lower end"),
        ("eta: [0.9]", "two numbers"),
        ("eta: high", "`drawn` or `plain`"),
    ] {
        folder.write("chip.yaml", format!("version: 1\neffects:\n  {effect}\n"));
        folder.fails(&truth, 2, &["chip.yaml", "line 3", words]);
    }
    folder.write("chip.yaml", "version: 2\n");
    folder.fails(&truth, 2, &["version 1, not 2"]);
}

#[test]
fn one_store_keeps_the_calibrations_of_different_chips_apart() {
    let folder = Folder::new();
    // A file, so that the chip's name in the profile stays the same.
    folder.write("bench.yaml", folder.run(&["profile"]).stdout);
    folder.write("a.yaml", "version: 1\neffects: {ripple_db: 0.1}");
    folder.write("b.yaml", "version: 1\neffects: {ripple_db: 0.2}");
    let reused = ["plain", "a.yaml", "b.yaml", "a.yaml"].map(|chip| {
        let bench = ["--sim", "--profile", "bench.yaml", "--sim-chip", chip];
        let result = folder.json(&[&["calibrate", "mzis"], &bench[..]].concat());
        result["calibrations"][0]["reused"] == true
    });
    assert_eq!(reused, [false, false, false, true]);
}
