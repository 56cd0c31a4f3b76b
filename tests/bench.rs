//! A lab's bench as a user meets it: `check`, `off`, locks, VISA and wire logs.

#![cfg(unix)]

mod common;
#[path = "bench/devices.rs"]
mod devices;
#[path = "bench/runs.rs"]
mod runs;

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;

use common::served::Served;
use common::{Folder, data};
use serde_json::{Value, json};

const CHECK: [&str; 3] = ["check", "--profile", "bench.json"];

/// Writes `bench.json`: the profile in `text` after `edit`.
fn write_profile(folder: &Folder, text: &str, edit: impl FnOnce(&mut Value)) {
    let mut profile: Value = serde_saphyr::from_str(text).unwrap();
    edit(&mut profile);
    folder.write("bench.json", profile.to_string());
}

fn edit_served(folder: &Folder, edit: impl FnOnce(&mut Value)) {
    write_profile(folder, &folder.read("served.yaml"), edit);
}

fn edit_built_in(folder: &Folder, name: &str, edit: impl FnOnce(&mut Value)) {
    write_profile(folder, &folder.run(&["profile", name]).stdout, edit);
}

fn outputs_off(seen: &Value) -> [bool; 3] {
    ["rf_off", "laser_off", "heaters_off"].map(|key| seen[key].as_bool().unwrap())
}

/// Sends commands as another program would, and waits for the answer to the last.
fn tell(mut port: impl Read + Write, commands: &str, end: u8) {
    port.write_all(commands.as_bytes()).unwrap();
    (BufReader::new(port).read_until(end, &mut Vec::new())).unwrap();
}

fn open_heaters(served: &Served) -> std::fs::File {
    let mut options = std::fs::File::options();
    let port = options.read(true).write(true);
    port.open(served.address("heaters")).unwrap()
}

fn leave_laser_and_a_heater_on(served: &Served) {
    let laser = TcpStream::connect(served.address("laser")).unwrap();
    tell(laser, ":POW:STAT 1\r:POW:STAT?\r", b'\r');
    tell(open_heaters(served), "V3=3.5\n", b'\n');
}

/// Each instrument's problem, as `cause. remedy`, from a check that must fail.
fn problems(folder: &Folder, mut command: Command) -> Value {
    let output = command.arg("--json").current_dir(folder.path("")).output();
    let output = output.unwrap();
    assert_eq!(output.status.code(), Some(1));
    let checked: Value = serde_json::from_slice(&output.stdout).unwrap();
    let found = checked["instruments"].as_array().unwrap().iter();
    let told = |found: &Value| {
        let text = |key| found["problem"].get(key)?.as_str();
        let told = format!("{}. {}", text("cause")?, text("remedy")?);
        Some((found["role"].as_str()?.to_owned(), told))
    };
    found.filter_map(told).collect()
}

#[track_caller]
fn assert_problems(problems: &Value, expected: &[(&str, [&str; 2])]) {
    for (role, words) in expected {
        let told = problems[role].as_str().unwrap_or_default();
        assert!(words.iter().all(|it| told.contains(it)), "{role}: {told}");
    }
    let count = problems.as_object().unwrap().len();
    assert_eq!(count, expected.len(), "{problems}");
}

#[test]
fn check_describes_a_good_bench_and_leaves_its_outputs_alone() {
    let folder = Folder::new();
    let served = Served::start(&folder, &[]);
    leave_laser_and_a_heater_on(&served);
    let checked = folder.run(&["check", "--profile", "served.yaml"]);
    assert_eq!(checked.status, Some(0), "{checked:?}");
    for words in [
        "1 of 28 heaters on",
        "(output on at 0.00 dBm)",
        "simulated bench is ready",
    ] {
        assert!(checked.stdout.contains(words), "{}", checked.stdout);
    }
    let seen = served.stop();
    assert_eq!(outputs_off(&seen), [true, false, false]);
    assert!((seen["heater_peak_v"].as_f64().unwrap() - 3.5).abs() < 0.001);
    assert_eq!(seen["laser_peak_mw"], 1.0);
}

#[test]
fn check_reports_every_problem_at_once_with_its_remedy() {
    let folder = Folder::new();
    let served = Served::start(&folder, &[]);
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let _other_client = TcpStream::connect(served.address("osa")).unwrap();
    let other_program = open_heaters(&served);
    other_program.lock().unwrap();
    edit_served(&folder, |profile| {
        profile["limits"]["rf_peak_v"] = json!(0.8);
        profile["limits"]["laser_dbm"] = json!(20);
        profile["laser_power_dbm"] = json!(15);
        let all = &mut profile["instruments"];
        all["meter"]["address"] = json!(served.address("input_switch"));
        all["input_switch"]["address"] = json!(silent.local_addr().unwrap());
        all["input_switch"]["timeout_s"] = json!(0.05);
        all["output_switch"]["serial_number"] = json!("MY123");
        let unplugged = folder.path("ttyUSB0");
        all["tec"] = json!({"model": "arroyo", "address": unplugged, "temperature_c": 25});
    });
    assert_problems(
        &problems(&folder, folder.command(&CHECK)),
        &[
            ("awg", ["rf_peak_v is 0.8 V, beyond", "Change the profile"]),
            ("heaters", ["the port is in use", "Close the program"]),
            ("osa", ["closed", "close any other program"]),
            ("laser", ["15 dBm is beyond", "Change the profile"]),
            ("meter", ["wrong model", "Correct its address"]),
            (
                "input_switch",
                ["no answer to `*IDN?`", "Check that it is on"],
            ),
            ("output_switch", ["not MY123", "`serial_number`"]),
            ("tec", ["cannot connect", "its cable"]),
        ],
    );
    let seen = served.stop();
    for peak in ["heater_peak_v", "rf_peak_v", "laser_peak_mw"] {
        assert_eq!(seen[peak], 0.0);
    }
}

#[test]
fn check_names_limits_and_wiring_beyond_the_instruments() {
    let folder = Folder::new();
    edit_built_in(&folder, "default", |profile| {
        profile["limits"]["heater_mw"] = json!(400);
        profile["wiring"]["meter"][0] = json!(9);
        profile["wiring"]["input_switch"][0] = json!(14);
        profile["instruments"]["awg"]["model"] = json!("awg70001");
        profile["instruments"]["laser"]["model"] = json!("81606a");
        profile["limits"]["laser_dbm"] = json!(25);
        profile["laser_power_dbm"] = json!(25);
    });
    assert_problems(
        &problems(&folder, folder.command(&[&CHECK[..], &["--sim"]].concat())),
        &[
            ("awg", ["limits.rf_peak_v", "beyond its 0.25 V"]),
            ("heaters", ["limits.heater_mw", "beyond its 12.0 V"]),
            ("laser", ["25 dBm", "beyond its range"]),
            ("meter", ["port 9", "lacks"]),
            ("input_switch", ["port 14", "lacks"]),
        ],
    );
}

#[test]
fn off_turns_off_what_another_program_left_on() {
    let folder = Folder::new();
    let served = Served::start(&folder, &[]);
    leave_laser_and_a_heater_on(&served);
    let off = folder.json(&["off", "--profile", "served.yaml"]);
    assert_eq!(off["off"], json!(["awg", "heaters", "laser"]));
    assert_eq!(off["simulated"], true);
    assert_eq!(outputs_off(&served.stop()), [true; 3]);
}

#[test]
fn off_names_what_it_cannot_reach_and_turns_off_the_rest() {
    let folder = Folder::new();
    let served = Served::start(&folder, &[]);
    leave_laser_and_a_heater_on(&served);
    edit_served(&folder, |profile| {
        profile["instruments"]["heaters"]["address"] = json!(folder.path("ttyUSB0"));
        profile["timing"]["retries"] = json!(0);
    });
    let off = ["off", "--profile", "bench.json"];
    folder.fails(&off, 1, &["by hand", "heaters (q8iv at", "cannot connect"]);
    assert_eq!(outputs_off(&served.stop()), [true, true, false]);
}

#[test]
fn a_bench_in_use_names_its_holder_and_is_free_once_that_is_killed() {
    let folder = Folder::new();
    let served = Served::start(&folder, &[]);
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    edit_served(&folder, |profile| {
        profile["instruments"]["awg"]["address"] = json!(silent.local_addr().unwrap());
        profile["instruments"]["awg"]["timeout_s"] = json!(600);
    });
    let mut holder = folder.command(&CHECK).spawn().unwrap();
    let _waiting = silent.accept().unwrap();
    let name = format!("in use by synfab check (process {}", holder.id());
    let off = ["off", "--profile", "served.yaml"];
    let refused = folder.run(&off);
    holder.kill().unwrap();
    holder.wait().unwrap();
    assert!(refused.status == Some(1) && refused.stderr.contains(&name));
    assert!(refused.stderr.contains(served.address("heaters")));
    assert_eq!(folder.json(&off)["safe"], true);
}

#[test]
fn a_password_reaches_no_log_and_a_replay_needs_neither_it_nor_the_bench() {
    let folder = Folder::new();
    let served = Served::start(&folder, &[]);
    edit_served(&folder, |profile| {
        profile["instruments"]["osa"]["password_env"] = json!("OSA_PASSWORD");
    });
    let mut without = folder.command(&CHECK);
    without.env_remove("OSA_PASSWORD");
    let expected = [("osa", ["OSA_PASSWORD", "does not hold a password"])];
    assert_problems(&problems(&folder, without), &expected);

    let record = [&CHECK[..], &["--wire-log", "wire.log", "-vvv"]].concat();
    let mut with = folder.command(&record);
    let recorded = with.env("OSA_PASSWORD", "hunter2").output().unwrap();
    assert!(recorded.status.success());
    let (log, traced) = (folder.read("wire.log"), recorded.stderr.escape_ascii());
    assert!(log.contains("********") && log.contains("AQ6370"));
    assert!(!format!("{log}{traced}").contains("hunter2"));
    folder.fails(&record, 2, &["wire.log", "exists"]);

    drop(served);
    let replayed = folder.run(&["check", "--replay", "wire.log"]);
    assert_eq!(replayed.stdout.as_bytes(), recorded.stdout);
    folder.fails(&["off", "--replay", "wire.log"], 1, &["of the wire log"]);
    folder.write("cut.log", log.replacen("\"event\"", "\"even\"", 1));
    folder.fails(&["check", "--replay", "cut.log"], 2, &["cut.log, line 2"]);
}

/// Builds the stand-in VISA library, and gives a command that loads it.
fn with_visa(folder: &Folder, args: &[&str]) -> Command {
    let library = folder.path("libvisa.so");
    let mut compiler = Command::new("cc");
    compiler.args(["-shared", "-fPIC", &data("visa/stand_in.c"), "-o"]);
    assert!(compiler.arg(&library).status().unwrap().success());
    let mut command = folder.command(args);
    command.env("SYNFAB_VISA_LIBRARY", library);
    command
}

fn on_gpib(profile: &mut Value, role: &str, address: &str) {
    let port = address.rsplit(':').next().unwrap();
    profile["instruments"][role]["address"] = json!(format!("GPIB0::{port}::INSTR"));
}

#[test]
fn visa_faults_are_told_apart_and_a_missing_library_says_what_to_install() {
    let folder = Folder::new();
    let served = Served::start(&folder, &[]);
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    edit_served(&folder, |profile| {
        on_gpib(profile, "awg", served.address("awg"));
        on_gpib(profile, "laser", "1");
        on_gpib(profile, "meter", "2");
        let silent = silent.local_addr().unwrap().to_string();
        on_gpib(profile, "input_switch", &silent);
        let all = &mut profile["instruments"];
        all["input_switch"]["timeout_s"] = json!(0.05);
        // A raw socket needs no library, however it is spelt.
        let socket = served.address("output_switch").replace(':', "::");
        all["output_switch"]["address"] = json!(format!("TCPIP0::{socket}::SOCKET"));
    });
    assert_problems(
        &problems(&folder, with_visa(&folder, &CHECK)),
        &[
            ("laser", ["in use", "Close the program"]),
            ("meter", ["cannot connect", "its address"]),
            ("input_switch", ["no answer", "`timeout_s`"]),
        ],
    );
    let mut without = folder.command(&CHECK);
    without.env("SYNFAB_VISA_LIBRARY", folder.path("absent.so"));
    let advice = ["needs a VISA library", "Install NI-VISA"];
    let expected = ["awg", "laser", "meter", "input_switch"].map(|role| (role, advice));
    assert_problems(&problems(&folder, without), &expected);
}
