//! `synfab design`, as a user runs it.

mod common;

use common::{Folder, data};
use serde_json::{Value, json};

/// A brief search, with a limit that a busy machine does not reach.
fn design(folder: &Folder, options: &str) -> Value {
    let line = format!("design --quick --time-limit-s 900 {options}");
    folder.json(&line.split_whitespace().collect::<Vec<_>>())
}

fn blocking(found: &Value, drive: &str) -> f64 {
    found[drive]["blocking"].as_f64().unwrap()
}

fn numbers(list: &Value) -> Vec<f64> {
    serde_json::from_value(list.clone()).unwrap()
}

#[test]
fn the_designed_drive_beats_rf_off_which_beats_the_papers() {
    let folder = Folder::new();
    for (switches, gain) in [("per-channel", 0.12), ("broadband", 0.04)] {
        let found = design(&folder, &format!("--switches {switches} --instances 200"));
        let off = blocking(&found, "with_rf_off");
        assert!(blocking(&found, "designed") < off - gain, "{found}");
        assert!(blocking(&found, "with_paper_drive") > off);
        assert!(found["designed"]["worst_signal_to_crosstalk_db"].is_f64());
        assert_eq!(found["warnings"], json!([]));

        let joined = |key: &str| found[key].to_string().replace(['[', ']'], "");
        let (j, phase) = (joined("j_ghz"), joined("phase_rad"));
        let model = folder.json(&["model", "--j-ghz", &j, "--phase-rad", &phase]);
        assert_eq!(model["transfer"], found["transfer"]);
    }
}

#[test]
fn a_crosstalk_limit_is_kept_and_never_costs_more_than_rf_off() {
    for switches in ["per-channel", "broadband"] {
        let options =
            format!("--switches {switches} --min-signal-to-crosstalk-db 10 --instances 40");
        let found = design(&Folder::new(), &options);
        assert!(blocking(&found, "designed") <= blocking(&found, "with_rf_off"));
        let worst_db = found["designed"]["worst_signal_to_crosstalk_db"].as_f64();
        assert!(worst_db.is_none_or(|db| db >= 10.0));
    }
}

#[test]
fn a_ring_that_cannot_convert_gets_the_answer_rf_off() {
    let folder = Folder::new();
    let found = design(&folder, "--loss-db 5 --instances 10");
    assert_eq!(
        (&found["rf_off"], numbers(&found["j_ghz"])),
        (&json!(true), vec![0.0; 3])
    );
    let text = folder.run(&["design", "--quick", "--loss-db", "5", "--instances", "10"]);
    assert!(text.stdout.starts_with("Drive: RF off"), "{text:?}");
}

#[test]
fn the_papers_method_keeps_its_bounds_and_gives_up_the_through_path() {
    let found = design(
        &Folder::new(),
        "--method paper --max-j-ghz 0.68,0.48,0 --instances 10",
    );
    let j_ghz = numbers(&found["j_ghz"]);
    assert!((0.2..=0.68).contains(&j_ghz[0]) && j_ghz[1] <= 0.48 && j_ghz[2] == 0.0);
    assert!(numbers(&found["transfer"][3])[3] < 0.25, "{found}");
}

#[test]
fn a_design_for_a_case_routes_as_promised_through_matrix() {
    let (folder, case) = (Folder::new(), data("route/paper-drive-1.json"));
    folder.write("case.json", std::fs::read(&case).unwrap());
    let mut least = 1.0;
    for groups in [1, 2] {
        let found = design(&folder, &format!("--case case.json --rf-groups {groups}"));
        assert_eq!(found["groups"].as_array().unwrap().len(), groups);
        folder.write("design.json", found.to_string());
        let plan = folder.json(&["route", "case.json", "--matrix", "design.json"]);
        assert_eq!(plan["blocking"], blocking(&found, "designed"));
        assert!(blocking(&found, "designed") < blocking(&found, "with_rf_off"));
        assert!(blocking(&found, "designed") <= least);
        least = blocking(&found, "designed");
    }
}

#[test]
fn requests_that_clash_get_a_drive_and_those_that_do_not_get_none() {
    let folder = Folder::new();
    for (rows, rf_off) in [("1,1,4\n3,1,4", false), ("1,1,4\n3,2,4", true)] {
        folder.write("r.csv", format!("input,output,channel\n{rows}\n"));
        let found = design(&folder, "--switches per-channel --requests r.csv");
        assert_eq!(found["rf_off"], rf_off);
        assert_eq!(blocking(&found, "designed"), 0.0);
    }
}

#[test]
fn fitted_rings_set_the_scale_of_the_drive_and_a_missing_one_is_named() {
    let folder = Folder::new();
    let mut first_tone = Vec::new();
    for kappa_ghz in [0.6, 1.2] {
        let ring = |w: i32| json!({"waveguide": w, "kappa_ghz": kappa_ghz * (1.0 + 0.005 * f64::from(w)), "eta": 0.98});
        let rings: Vec<_> = (1..=7).map(ring).collect();
        folder.write("rings.json", json!({"rings": rings}).to_string());
        let found = design(&folder, "--rings rings.json --instances 100");
        assert!(blocking(&found, "designed") < blocking(&found, "with_rf_off"));
        assert!(
            found["warnings"][0]
                .as_str()
                .unwrap()
                .ends_with("undriven: 8")
        );
        first_tone.push(numbers(&found["j_ghz"])[0]);
    }
    assert!(
        (first_tone[1] / first_tone[0] - 2.0).abs() < 0.2,
        "{first_tone:?}"
    );
}

#[test]
fn a_search_without_time_warns() {
    let found = Folder::new().json(&[
        "design",
        "--switches",
        "per-channel",
        "--time-limit-s",
        "0.1",
    ]);
    assert!(found["warnings"].to_string().contains("time limit"));
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    let folder = Folder::new();
    folder.write("eta.yaml", "kappa_ghz: 1.2\neta: 97\n");
    folder.write("other.yaml", "ports: 8\n");
    folder.write("r.csv", "input,output,channel\n1,9,1\n");
    folder.write(
        "large.json",
        std::fs::read(data("route/large-32-1.json")).unwrap(),
    );
    for (options, words) in [
        ("--switches wide", "--switches"),
        ("--min-signal-to-crosstalk-db nan", "not a number"),
        ("--max-j-ghz 1,1,1,1", "only 3 tones"),
        ("--ports 6", "2, 4, 8, 16"),
        ("--ring-waveguides 2,9", "no waveguide 9"),
        ("--parking --fsr-ghz 1", "needs a larger FSR"),
        ("--rf-groups 9", "there are 8 rings"),
        ("--ring-groups 1,1,1,1,3,3,3,3", "group 2 without a ring"),
        ("--rings eta.yaml", "eta.yaml, line 2"),
        ("--rings other.yaml", "no `kappa_ghz`"),
        ("--requests r.csv", "r.csv, line 2"),
        ("--case large.json", "at most 16 ports"),
    ] {
        let args: Vec<_> = ["design"].into_iter().chain(options.split(' ')).collect();
        folder.fails(&args, 2, &[words]);
    }
}

#[test]
fn a_design_for_parking_routes_as_promised_through_matrix() {
    let folder = Folder::new();
    folder.write(
        "case.json",
        std::fs::read(data("route/broadband-1.json")).unwrap(),
    );
    let found = design(&folder, "--case case.json --parking --eta 0.975");
    assert_eq!(found["positions"][0]["detuning_ghz"], 5.0);
    assert!(blocking(&found, "designed") <= blocking(&found, "on_resonance"));
    assert!(blocking(&found, "designed") < blocking(&found, "with_rf_off"));
    folder.write("design.json", found.to_string());
    let route = ["route", "case.json", "--matrix", "design.json"];
    let plan = folder.json(&route);
    assert_eq!(plan["blocking"], blocking(&found, "designed"));
    assert!(
        plan["connections"]
            .to_string()
            .contains(r#""position":"parked""#)
    );
    folder.write("plan.json", plan.to_string());
    let again = folder.json(&[&route[..], &["--keep", "plan.json"]].concat());
    assert_eq!(again["connections"], plan["connections"]);
}

#[test]
fn a_named_channel_gets_its_step_and_a_refusal_lists_the_steps() {
    let folder = Folder::new();
    let header = "input,output,channel,output_channel";
    folder.write("r.csv", format!("{header}\n1,4,4,3\n1,4,8,8\n2,2,1,\n"));
    let found = design(&folder, "--requests r.csv");
    assert_eq!(blocking(&found, "designed"), 0.0);
    folder.write("design.json", found.to_string());
    folder.write(
        "case.yaml",
        "{ports: 8, channels: 8, switches: broadband, requests: []}",
    );
    folder.write("r.csv", format!("{header}\n1,4,4,3\n2,2,4,8\n"));
    let route = [
        "route",
        "case.yaml",
        "--requests",
        "r.csv",
        "--matrix",
        "design.json",
    ];
    let plan = folder.json(&route);
    assert_eq!(plan["connections"][0]["output_channel"], 3);
    assert_eq!(plan["blocked"][0]["usable_steps"], json!([-1, 0]));
    folder.write("r.csv", format!("{header}\n1,4,4,9\n"));
    folder.fails(&route, 2, &["r.csv, line 2", "output_channel"]);
}

#[test]
fn a_runs_case_says_how_large_the_chip_is_and_where_its_rings_are() {
    let folder = Folder::new();
    let ring = |w: i32| json!({"waveguide": w, "kappa_ghz": 2.2, "eta": 0.88, "fsr_ghz": 10});
    let converter = |w: i32| json!({"after_stage": 1, "waveguide": w, "tones": []});
    let case = json!({"ports": 4, "channels": 8, "switches": "broadband", "requests": [],
        "converters": [converter(1), converter(4)]});
    folder.write(
        "run.json",
        json!({"rings": [ring(1), ring(4)], "case": case}).to_string(),
    );
    let found = design(
        &folder,
        "--rings run.json --threshold-db -8 --instances 100",
    );
    assert_eq!(found["groups"][0]["waveguides"], json!([1, 4]));
    assert_eq!(found["rings"][1]["transfer"][0][0], 1.0);
    assert_eq!(found["warnings"], json!([]));
    assert!(blocking(&found, "designed") < blocking(&found, "with_rf_off"));
}
