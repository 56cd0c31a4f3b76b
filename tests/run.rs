//! `synfab run`, `calibrate` and `runs`, as a user meets them.

mod common;

use common::Folder;
use serde_json::{Value, json};

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

#[test]
fn a_run_in_an_empty_folder_gives_every_promised_field_and_a_report() {
    let folder = Folder::new();
    let run = folder.json(&["run", "--sim", "--seed", "7"]);
    let truth = folder.json(&["sim", "--truth", "--seed", "7"]);
    assert_eq!(list(&run["rings"]).len(), 8);
    for (found, truth) in list(&run["rings"]).iter().zip(list(&truth["rings"])) {
        assert_eq!(found["waveguide"], truth["waveguide"]);
        for (field, most) in [("fsr_ghz", 0.005), ("kappa_ghz", 0.04), ("eta", 0.01)] {
            assert!((number(&found[field]) - number(&truth[field])).abs() < most);
        }
    }
    let connections = list(&run["plan"]["connections"]);
    assert_eq!(list(&run["verified"]).len(), connections.len());
    for (seen, connection) in list(&run["verified"]).iter().zip(connections) {
        assert_eq!(seen["request"], connection["request"]);
        assert!((number(&seen["predicted_db"]) - number(&seen["measured_db"])).abs() < 0.5);
    }
    assert!(number(&run["worst_leak_db"]) < -20.0);
    for field in ["seconds", "osa_sweeps", "meter_readings"] {
        assert!(number(&run["bench"][field]) > 100.0, "{field}");
    }
    let report = folder.read(run["report"].as_str().unwrap());
    assert!(report.contains("Simulated") && report.contains("Ring 8, measured"));
    assert!(!report.contains("src=") && !report.contains("href=\"http"));

    folder.write("case.json", run["case"].to_string());
    let again = folder.json(&["route", "case.json"]);
    assert_eq!(again["connections"], run["plan"]["connections"]);
    assert_eq!(folder.json(&["runs", "1"])["result"], run);

    folder.write("requests.csv", "input,output,channel\n1,5,2\n2,6,2\n");
    let second = folder.json(&["run", "--sim", "--seed", "7", "--requests", "requests.csv"]);
    assert_eq!(second["plan"]["established"], 2);
    assert!(number(&second["bench"]["seconds"]) < 120.0);
    let runs = folder.json(&["runs"]);
    let listed = list(&runs)
        .iter()
        .map(|run| json!([run["id"], run["status"], run["simulated"]]));
    assert_eq!(
        Value::from_iter(listed),
        json!([[2, "done", true], [1, "done", true]])
    );
}

#[test]
fn calibrate_stops_after_the_step_that_is_named() {
    let folder = Folder::new();
    let result = folder.json(&["calibrate", "mzis", "--sim"]);
    let steps = list(&result["calibrations"])
        .iter()
        .map(|it| it["step"].clone());
    assert_eq!(Value::from_iter(steps), json!(["heaters", "mzis"]));
    assert_eq!(result["bench"]["osa_sweeps"], 0);
}

#[test]
fn bad_input_is_refused_before_anything_is_opened() {
    let folder = Folder::new();
    folder.write("requests.csv", "input,output,channel\n1,5,2\n9,6,2\n");
    let bad_requests = ["run", "--sim", "--requests", "requests.csv"];
    folder.fails(&bad_requests, 2, &["requests.csv", "line 3"]);
    folder.fails(&["run"], 2, &["--profile", "--sim"]);
    folder.fails(
        &["calibrate", "mzis", "--sim", "--profile", "single-ring"],
        2,
        &["`mzis`"],
    );
    folder.fails(&["runs"], 2, &["no store"]);
    assert!(!folder.path("synfab-data").exists());
}

#[test]
fn a_full_disk_ends_the_run_safely_and_the_next_one_resumes() {
    let folder = Folder::new();
    let words = ["the disk is full", "RF and laser are off"];
    folder.fails(&["run", "--sim", "--sim-disk-kb", "3000"], 1, &words);
    let resumed = folder.json(&["run", "--sim"]);
    let steps = list(&resumed["calibrations"]);
    assert_eq!(
        json!([steps[1]["step"], steps[1]["run"]]),
        json!(["mzis", 1])
    );
}

#[test]
fn the_help_of_a_bench_command_opens_with_what_it_does() {
    let folder = Folder::new();
    for (command, opening) in [
        ("run", "Calibrate"),
        ("calibrate", "Run"),
        ("measure", "Measure"),
    ] {
        let help = folder.run(&[command, "--help"]).stdout;
        assert!(help.starts_with(opening), "{help}");
    }
}
