//! `refit` on a data folder, as someone without the bench runs it.

mod common;

use common::Folder;
use serde_json::Value;

const CALIBRATE: [&str; 4] = ["calibrate", "--sim", "--profile", "single-ring"];

fn kappa(result: &Value) -> &Value {
    let steps = result["calibrations"].as_array().unwrap().iter();
    let mut values = steps.flat_map(|step| step["values"].as_array().unwrap());
    values.find(|it| it["name"] == "kappa_ghz").unwrap()
}

fn with_lines(folder: &Folder, lines: &str) {
    let profile = folder.run(&["profile", "single-ring"]).stdout;
    folder.write("own.yaml", format!("{profile}\n{lines}\n"));
}

#[test]
fn stored_readings_give_the_same_values_and_a_report() {
    let folder = Folder::new();
    let (first, again) = (folder.json(&CALIBRATE), folder.json(&["refit", "1"]));
    let [before, after] = [&first, &again].map(|it| kappa(it)["value"].as_f64().unwrap());
    let sigma = kappa(&first)["sigma"].as_f64().unwrap();
    assert!((before - after).abs() < sigma / 2.0, "{before}, {after}");
    let report = folder.read("synfab-data/reports/refit-1.html");
    assert!(report.contains("kappa_ghz") && report.contains("<svg"));
    folder.fails(&["refit", "7"], 2, &["7"]);
}

#[test]
fn a_value_entered_by_hand_is_held_and_stored_only_when_adopted() {
    let folder = Folder::new();
    let fitted = kappa(&folder.json(&CALIBRATE))["value"].as_f64().unwrap();
    let known = (fitted * 101.0).round() / 100.0;
    let rings = format!("{{1: {{kappa_ghz: {known}}}}}");
    with_lines(
        &folder,
        &format!("calibration: {{by_hand: {{rings: {rings}}}}}"),
    );
    let refit = ["refit", "1", "--profile", "own.yaml"];
    let held = folder.json(&refit);
    assert_eq!(kappa(&held)["by_hand"], true);
    assert!((kappa(&held)["value"].as_f64().unwrap() - known).abs() < 1e-6);
    assert_eq!(kappa(&folder.json(&CALIBRATE))["value"], fitted);

    folder.json(&[&refit[..], &["--adopt"]].concat());
    let next = folder.json(&["calibrate", "--sim", "--profile", "own.yaml"]);
    let mut steps = next["calibrations"].as_array().unwrap().iter();
    assert_eq!(
        steps.find(|it| it["step"] == "rings").unwrap()["reused"],
        true
    );
    assert_eq!(kappa(&next)["value"], kappa(&held)["value"]);
}

#[test]
fn a_misspelt_parameter_is_refused() {
    let folder = Folder::new();
    with_lines(&folder, "calibration: {parameters: {ring_round: 3}}");
    let calibrate = ["calibrate", "--sim", "--profile", "own.yaml"];
    folder.fails(&calibrate, 2, &["own.yaml", "ring_round"]);
}
