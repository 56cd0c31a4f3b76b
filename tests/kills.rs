//! `synfab run` and `synfab off` against an untidy `synfab sim`, killed at random moments.
//! `SYNFAB_KILLS=100` gives the full count.

#![cfg(unix)]

mod common;

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::time::Duration;

use common::served::{Served, signal};
use common::{Folder, kills_wanted};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;

const RUN: [&str; 3] = ["run", "--profile", "served.yaml"];

/// What the store holds: the finished steps, and the readings of all runs.
fn stored(folder: &Folder) -> (Vec<String>, usize) {
    let file = folder.path("synfab-data/synfab.db");
    if !file.exists() {
        return (Vec::new(), 0);
    }
    // The program itself must be able to open what a kill left.
    folder.json(&["runs"]);
    let db = rusqlite::Connection::open(file).unwrap();
    let texts = |query: &str| -> Vec<String> {
        let mut query = db.prepare(query).unwrap();
        let rows = query.query_map([], |row| row.get(0)).unwrap();
        rows.map(Result::unwrap).collect()
    };
    assert_eq!(texts("PRAGMA integrity_check"), ["ok"]);
    let steps = texts("SELECT DISTINCT step FROM calibrations");
    (steps, texts("SELECT kind FROM readings").len())
}

/// Returns whether the run was killed before it could finish.
fn run_and_kill(folder: &Folder, random: &mut impl Rng) -> bool {
    let (finished, readings) = stored(folder);
    // The fabric's steps take most of the readings, and the later ones need their share of kills.
    let most_lines = if finished.len() < 4 { 2400 } else { 300 };
    let mut command = folder.command(&[&RUN[..], &["-vvv"]].concat());
    let command = command.stdout(Stdio::null()).stderr(Stdio::piped());
    let mut process = command.spawn().unwrap();
    let stderr = BufReader::new(process.stderr.take().unwrap());
    let mut lines = stderr.lines().map(Result::unwrap);
    let recorded = |line: &String| line.contains("recorded a reading");
    let wanted = lines
        .by_ref()
        .filter(|line| recorded(line) || line.ends_with("..."));
    let mut log: Vec<_> = wanted.take(random.random_range(0..most_lines)).collect();
    std::thread::sleep(Duration::from_micros(random.random_range(0..20_000)));
    process.kill().unwrap();
    log.extend(lines);
    let status = process.wait().unwrap();
    assert!(
        status.success() || status.code().is_none(),
        "{:?}",
        log.last()
    );

    // Rings drift, so every run looks for them again.
    for step in finished.into_iter().filter(|step| step != "resonances") {
        assert!(!log.contains(&format!("{step}...")), "`{step}` was redone");
    }
    let announced = log.iter().filter(|line| recorded(line)).count();
    assert!(stored(folder).1 >= readings + announced);
    !status.success()
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

/// Kills runs on one chip until one finishes or `most` are killed. Returns how many were.
fn kill_runs_on(seed: u64, most: usize) -> usize {
    let (folder, mut random) = (Folder::new(), ChaCha8Rng::seed_from_u64(seed));
    let seed = seed.to_string();
    let served = Served::start(&folder, &["--seed", &seed, "--sim-untidy"]);
    let kills = (0..most).take_while(|_| run_and_kill(&folder, &mut random));
    let kills = kills.count();

    let run = folder.json(&RUN);
    assert_eq!(run["simulated"], true);
    let truth = folder.json(&["sim", "--truth", "--seed", &seed]);
    for ring in 0..8 {
        let [found, truth] = [&run, &truth].map(|of| &of["rings"][ring]);
        let off = |field: &str| (number(&found[field]) - number(&truth[field])).abs();
        assert!(off("kappa_ghz") < 0.03 * number(&truth["kappa_ghz"]));
        assert!(off("eta") < 0.01 && off("fsr_ghz") < 0.005);
    }
    for seen in run["verified"].as_array().unwrap() {
        assert!((number(&seen["measured_db"]) - number(&seen["predicted_db"])).abs() < 0.5);
    }

    // A start that took the heaters for cold would step them by more than the limit.
    assert_eq!(served.stop()["breaches"], Value::Array(Vec::new()));
    kills
}

#[test]
fn a_killed_run_loses_no_reading_passes_no_limit_and_resumes() {
    let wanted = kills_wanted();
    let (mut kills, mut chips) = (0, 0);
    while kills < wanted {
        chips += 1;
        kills += kill_runs_on(chips, wanted - kills);
    }
    println!("{kills} kills on {chips} chips");
}

/// The stops are `synfab off`, and a run that has had Ctrl-C.
#[test]
fn a_stop_that_is_killed_is_finished_by_the_next_within_the_limits() {
    let (folder, mut random) = (Folder::new(), ChaCha8Rng::seed_from_u64(1));
    let served = Served::start(&folder, &["--profile", "fabric-2", "--sim-untidy"]);
    served.write_slow_profile(&folder);
    let (kills, mut cut_short) = (2 * kills_wanted().div_ceil(5), 0);
    for kill in 0..kills {
        folder.json(&RUN);
        let name = ["off", "run"][kill % 2];
        let mut command = folder.command(&[name, "--profile", "slow.yaml"]);
        let command = command.stdout(Stdio::null()).stderr(Stdio::piped());
        let mut process = command.spawn().unwrap();
        let mut lines = BufReader::new(process.stderr.take().unwrap()).lines();
        if name == "run" {
            assert!(lines.any(|line| line.unwrap().ends_with("...")));
            signal(&process, "INT");
        }
        let delay_ms = if kill == 0 {
            0
        } else {
            random.random_range(0..400)
        };
        std::thread::sleep(Duration::from_millis(delay_ms));
        process.kill().unwrap();
        process.wait().unwrap();
        cut_short += usize::from(!served.reads_off(&folder));
        stored(&folder);
        assert_eq!(
            folder.json(&["off", "--profile", "served.yaml"])["safe"],
            true
        );
        assert!(served.reads_off(&folder));
    }
    let seen = served.stop();
    assert_eq!(seen["breaches"], Value::Array(Vec::new()));
    for output in ["rf_off", "laser_off", "heaters_off"] {
        assert_eq!(seen[output], true, "{seen}");
    }
    println!("{kills} kills during a stop, {cut_short} with an output still on");
    assert!(cut_short > 0);
}
