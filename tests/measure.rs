//! `measure` and `export` as a user runs them, and the single-ring bench from end to end.

mod common;

use common::Folder;
use serde_json::{Value, json};

const RING: [&str; 3] = ["--sim", "--profile", "single-ring"];
const CASE: &str = "ports: 8\nchannels: 8\nswitches: broadband\nthreshold_db: -20\n\
                    requests: [{input: 8, output: 4, channel: 3}]";

fn words(line: &str) -> Vec<&str> {
    line.split(' ').collect()
}

fn on_ring(line: &str) -> Vec<&str> {
    [&words(line)[..], &RING].concat()
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

/// Asserts that `route` sends channel 3 by the strongest entry of its column in `transfer`.
#[track_caller]
fn assert_routes_by(folder: &Folder, file: &str, transfer: &Value) {
    folder.write("case.yaml", CASE);
    let plan = folder.json(&["route", "case.yaml", "--matrix", file]);
    let strongest = (0..8).map(|n| number(&transfer[n][2])).fold(0.0, f64::max);
    assert!((number(&plan["delivered_power"]) - strongest).abs() < 1e-4);
}

#[test]
fn a_single_ring_is_calibrated_run_and_exported() {
    let folder = Folder::new();
    let calibrated = folder.json(&on_ring("calibrate"));
    let truth = folder.json(&["sim", "--truth", "--profile", "single-ring"]);
    for (name, tolerance) in [("fsr_ghz", 0.003), ("kappa_ghz", 0.02), ("eta", 0.01)] {
        let miss = number(&calibrated["rings"][0][name]) - number(&truth["rings"][0][name]);
        assert!(miss.abs() < tolerance, "{name}: {miss}");
    }
    let ran = folder.json(&on_ring("run"));
    let transfer = &calibrated["rings"][0]["transfer"];
    assert_eq!(&ran["case"]["converters"][0]["transfer"], transfer);
    assert!(number(&ran["plan"]["established"]) > 0.0);
    assert_eq!(
        (&ran["verified"], &ran["bench"]["osa_sweeps"]),
        (&json!([]), &json!(0))
    );

    // The run reused the matrix, so its export names the run that measured it.
    let exported = folder.json(&["export"]);
    assert_eq!(
        (&exported["file"], &exported["run"]),
        (&json!("run-2.json"), &json!(1))
    );
    assert_routes_by(&folder, "run-2.json", transfer);

    let measured = folder.json(&on_ring("measure"));
    let stored: Value = serde_json::from_str(&folder.read("run-2.json")).unwrap();
    assert_eq!(measured["rf"], stored["rf"]);
    let moved_ghz = number(&measured["first_channel_ghz"]) - number(&stored["first_channel_ghz"]);
    assert!(moved_ghz.abs() < 0.02, "{moved_ghz}");
    let ratio = number(&measured["rings"][0]["transfer"][3][3]) / number(&transfer[3][3]);
    assert!((ratio - 1.0).abs() < 0.03, "{ratio}");
}

#[test]
fn an_exported_scan_is_fitted_and_routed() {
    let folder = Folder::new();
    let measure = "measure --j-ghz 0.4,0.2 --phase-rad 0,-1 --detuning-ghz 0.6,-0.6:0:0.6";
    let measured = folder.json(&on_ring(measure));
    assert_eq!(measured["detunings_ghz"], json!([-0.6, 0.0, 0.6]));
    folder.json(&words("export 1 --out scan.csv"));
    let fit = folder.json(&words("fit scan.csv --tones 2"));
    for (pointer, wanted) in [
        ("/j_ghz/0", 0.4),
        ("/j_ghz/1", 0.2),
        ("/phase_rad/1", -1.0),
        ("/loss_db", 1.0),
    ] {
        let found = number(fit.pointer(pointer).unwrap());
        assert!((found / wanted - 1.0).abs() < 0.05, "{pointer}: {found}");
    }
    let points = &measured["rings"][0]["points"];
    folder.write("printed.json", measured.to_string());
    assert_routes_by(&folder, "printed.json", &points[1]["transfer"]);
    folder.json(&words("export --detuning-ghz -0.6 --out below.json"));
    assert_routes_by(&folder, "below.json", &points[0]["transfer"]);

    for (line, cause) in [
        ("export 9", "no run 9"),
        ("export --out scan.csv", "--force"),
        ("export --out scan.xlsx", "--format"),
        ("export --out other.csv --format hdf5", "--format"),
        ("export --out ring.s4p", ".s8p"),
        ("export --rings 2", "only ring 1"),
        ("export --detuning-ghz 0.5", "nearest detuning is 0.6"),
        ("export --data absent", "no store"),
    ] {
        folder.fails(&words(line), 2, &[cause]);
    }
    assert!(!folder.path("ring.s4p").exists());
    folder.json(&words("export --out scan.csv --force"));
}

#[test]
fn raw_tones_on_a_given_grid_need_no_model() {
    let folder = Folder::new();
    let measure = "measure --tone-v 0.03,0.005 --fsr-ghz 10.01";
    let summary = folder.run(&on_ring(measure)).stdout;
    assert!(summary.contains("Phases: from the model"), "{summary}");
    assert!(summary.contains(" <-"), "{summary}");
    let scan = folder.json(&on_ring(&format!("{measure} --detuning-ghz -0.2:0.2:0.2")));
    assert_eq!(
        (&scan["phases"], &scan["rf"][0]["tone_v"]),
        (&json!("fitted"), &json!([0.03, 0.005, 0.0]))
    );
    assert_eq!(
        scan["rings"][0]["metrics"]["bandwidth_3db_ghz"]["bound"],
        "lower"
    );
    folder.json(&on_ring("calibrate resonances"));
    folder.fails(&["export", "3"], 2, &["run 3 holds no matrix"]);
    assert_eq!(folder.json(&["export"])["run"], 2);
}

#[test]
fn a_bad_request_never_reaches_the_bench() {
    let folder = Folder::new();
    for (line, cause) in [
        ("measure --rings 2", "no ring 2"),
        ("measure --rings 1,1", "twice"),
        ("measure --rings 0", "--rings"),
        ("measure --repeats 0", "repeats"),
        ("measure --detuning-ghz 0,-1:1:1", "twice"),
        ("measure --detuning-ghz 6", "from -5 to 5"),
        (
            "measure --detuning-ghz -2:-1:0.004,1:2:0.004",
            "number of detunings",
        ),
        ("measure --phases measured", "rf.probe"),
        ("measure --tone-v 0.3,0.3", "limits.rf_peak_v"),
        ("measure --tone-v 0.1 --fsr-ghz 20", "FSR"),
        ("measure --tone-v 0.1 --j-ghz 0.1", "--j-ghz"),
        ("measure --phase-rad 0,1", "--j-ghz"),
    ] {
        folder.fails(&on_ring(line), 2, &[cause]);
    }
    assert!(!folder.path("synfab-data").exists());
}
