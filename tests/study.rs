//! `synfab study`, as a user runs it.

mod common;

use common::Folder;
use serde_json::{Value, json};

fn words(line: &str) -> Vec<&str> {
    ["study"].into_iter().chain(line.split(' ')).collect()
}

fn study(folder: &Folder, line: &str) -> Value {
    folder.json(&words(line))
}

#[track_caller]
fn number(value: &Value) -> f64 {
    let number = value.get("mean").unwrap_or(value).as_f64();
    number.unwrap_or_else(|| panic!("not a number: {value}"))
}

fn column(study: &Value, table: &str, key: &str) -> Vec<f64> {
    let rows = study["tables"][table].as_array().unwrap();
    rows.iter().map(|row| number(&row[key])).collect()
}

/// The lines of a study's CSV file without its header, sorted.
fn csv_lines(folder: &Folder, name: &str) -> Vec<String> {
    let mut lines: Vec<_> = folder
        .read(name)
        .lines()
        .skip(1)
        .map(String::from)
        .collect();
    lines.sort();
    lines
}

/// The mean of `f(k)` over `k` successes in `trials`.
fn binomial_mean(trials: i32, chance: f64, f: impl Fn(i32) -> f64) -> f64 {
    let mut weight = (1.0 - chance).powi(trials);
    let terms = (0..=trials).map(|k| {
        let term = weight * f(k);
        weight *= f64::from(trials - k) / f64::from(k + 1) * chance / (1.0 - chance);
        term
    });
    terms.sum()
}

#[test]
fn the_headline_matches_an_independent_solver_and_a_closed_form() {
    let found = study(&Folder::new(), "headline --seeds 0..199");
    let blocking = found["blocking"].as_object().unwrap();
    // From the paper's integer program in SciPy, on 500 other instances.
    let yardstick = [
        ("ideal_none", 0.623),
        ("ideal_1", 0.395),
        ("ideal_123", 0.305),
        ("ideal_all", 0.295),
        ("banks_0", 0.512),
        ("banks_1", 0.239),
        ("banks_4", 0.146),
        ("rf_off", 0.520),
        ("paper_drive", 0.583),
        ("bypass", 0.391),
    ];
    assert_eq!(blocking.len(), yardstick.len());
    for (key, expected) in yardstick {
        assert!(
            (number(&blocking[key]) - expected).abs() < 0.02,
            "{key}: {}",
            blocking[key]
        );
        assert!((0.005..0.02).contains(&number(&blocking[key]["ci95"])));
    }
    // With unrestricted conversion, an output serves up to its four free channels.
    let weights = (1..=8).map(|rank| f64::from(rank).powf(-0.8));
    let total: f64 = weights.clone().sum();
    let excess = |weight: f64| binomial_mean(32, weight / total, |k| f64::from((k - 4).max(0)));
    let exact = weights.map(excess).sum::<f64>() / 32.0;
    let ours = &blocking["ideal_all"];
    assert!(
        (number(ours) - exact).abs() < 1.5 * number(&ours["ci95"]),
        "{exact}: {ours}"
    );
}

#[test]
fn seed_ranges_run_apart_and_on_any_threads_give_the_same_lines() {
    let folder = Folder::new();
    for (seeds, threads) in [("0..5", "3"), ("0..1", "1"), ("2..5", "2")] {
        let mut command = folder.command(&["study", "headline", "--seeds", seeds, "--out", seeds]);
        assert!(
            command
                .env("RAYON_NUM_THREADS", threads)
                .output()
                .unwrap()
                .status
                .success()
        );
    }
    let mut apart = ["0..1", "2..5"]
        .map(|out| csv_lines(&folder, &format!("{out}/headline.csv")))
        .concat();
    apart.sort();
    assert_eq!(apart.len(), 6 * 13);
    assert_eq!(apart, csv_lines(&folder, "0..5/headline.csv"));
}

#[test]
fn all_writes_every_study_and_sets_each_of_the_papers_figures_beside_ours() {
    let folder = Folder::new();
    let found = study(
        &folder,
        "all --seeds 0..3 --calibration-seeds 30..32 --starts 4",
    );
    let studies = found["studies"].as_object().unwrap();
    assert_eq!(studies.len(), 9);
    let page = folder.read(found["report"].as_str().unwrap());
    let mut compared = std::collections::HashSet::new();
    for (name, study) in studies {
        let file = |ending| folder.read(&format!("synfab-studies/{name}.{ending}"));
        let stored: Value = serde_json::from_str(&file("json")).unwrap();
        assert_eq!(stored["tables"], study["tables"]);
        assert!(
            file("csv").lines().count() > 2 && file("svg").contains("<polyline"),
            "{name}"
        );
        assert!(page.contains(&format!("id=\"{name}\"")));
        for figure in study["beside_paper"].as_array().unwrap() {
            let key = figure["key"].as_str().unwrap();
            assert_eq!(figure["ours"], study["results"][key]);
            compared.insert(key);
        }
    }
    assert_eq!(compared.len(), 42);

    let counts = ["parallel", "spatialised", "joint"];
    let counts =
        counts.map(|name| number(&studies["elements"]["results"][format!("{name}_elements")]));
    assert_eq!(counts, [80.0, 144.0, 20.0]);
    assert_eq!(studies["schedule"]["results"]["schedules_above_bound"], 0);
    let ring = &studies["ring"]["results"];
    assert!((number(&ring["median_loss_2_db"]) - 10.76).abs() < 0.02);
    let budget =
        ["target", "in_band", "out_of_band"].map(|part| number(&ring[format!("{part}_share")]));
    assert!((budget.iter().sum::<f64>() - 1.0).abs() < 1e-9);

    let falls = |values: Vec<f64>| {
        values.is_sorted_by(|a, b| a + 1e-12 >= *b) && values[0] > values[values.len() - 1]
    };
    assert!(falls(column(
        &studies["banks"],
        "blocking_by_banks",
        "blocking"
    )));
    let fabric = &studies["fabric"];
    assert!(falls(column(
        fabric,
        "per_channel_blocking_by_max_conversions",
        "paper_drive"
    )));
    let result = |key: &str| number(&fabric["results"][key]);
    assert!(result("designed") < result("rf_off") && result("rf_off") < result("broadband_rf_off"));
    assert!(result("parked") < result("paper_drive"));
    assert!(result("broadband_designed_parking") < result("broadband_bypass"));
    let used = |key: &str| number(&studies["tones"]["results"][key]);
    assert!(used("tones_13_use_of_3") < used("tones_13_most_use_of_3"));
    let sets = column(&studies["tones"], "tone_sets", "blocking");
    let (fixed_pairs, oracle) = (&sets[2..5], sets[6]);
    assert!(fixed_pairs.iter().all(|&pair| oracle <= pair) && oracle >= sets[5]);
}

#[test]
fn sharing_a_drive_never_helps() {
    let folder = Folder::new();
    let found = study(&folder, "shared-rf --channels 4 --starts 20");
    assert_eq!(found["results"]["transfers"], 12);
    let pairs = csv_lines(&folder, "synfab-studies/shared-rf.csv");
    assert_eq!(pairs.len(), 66);
    let mut incompatible = 0.0;
    for line in pairs {
        let cells: Vec<f64> = line.split(',').map(|cell| cell.parse().unwrap()).collect();
        let (alone, shared) = (cells[4].min(cells[5]), cells[6]);
        assert!(shared < alone + 0.01, "{line}");
        incompatible += f64::from(alone >= -6.0 && shared < -6.0);
    }
    assert!(incompatible > 0.0);
    assert_eq!(
        column(&found, "compatibility", "incompatible_pairs")[1],
        incompatible
    );
}

#[test]
fn other_settings_drop_the_papers_figures() {
    let folder = Folder::new();
    let found = study(&folder, "ideal --ports 3 --channels 5 --load 0.4 --seeds 7");
    assert_eq!(found["beside_paper"], json!([]));
    assert_eq!(found["results"]["ideal_all"]["ci95"], Value::Null);
    let found = study(
        &folder,
        "elements --ports 16 --channels 8 --threshold-db -3",
    );
    assert_eq!(found["results"]["parallel_elements"], 8 * 56);
    assert!(
        found["warnings"][0]
            .as_str()
            .unwrap()
            .contains("--threshold-db")
    );
}

#[test]
fn a_measured_matrix_takes_the_models_place() {
    let folder = Folder::new();
    let model = folder.json(&["model", "--j-ghz", "0.222,0.101", "--phase-rad", "0,1.5708"]);
    folder.write("<b>.json", model.to_string());
    let measured = study(&folder, "headline --seeds 0..3 --matrix <b>.json");
    let modelled = study(
        &folder,
        "headline --seeds 0..3 --j-ghz 0.222,0.101 --phase-rad 0,1.5708",
    );
    assert_eq!(measured["blocking"], modelled["blocking"]);
    assert!(number(&measured["blocking"]["paper_drive"]) < number(&measured["blocking"]["rf_off"]));

    let all = study(
        &folder,
        "all --seeds 0..1 --calibration-seeds 30 --matrix <b>.json",
    );
    assert!(all["left_out"][0].as_str().unwrap().contains("shared-rf"));
    assert!(all["studies"]["ring"]["tables"]["convergence"].is_null());
    let page = folder.read("synfab-studies/report.html");
    assert!(page.contains("&lt;b&gt;.json") && !page.contains("<b>"));
    folder.fails(
        &words("ring --matrix <b>.json --channels 4"),
        2,
        &["8 channels"],
    );
    folder.fails(&words("ideal --matrix <b>.json"), 2, &["no ring"]);
}

#[test]
fn a_stored_run_gives_its_matrices_and_its_fit() {
    let folder = Folder::new();
    let run = folder.json(&["calibrate", "--sim", "--data", "store"]);
    let ask = |line: &str| {
        study(
            &folder,
            &format!("{line} --seeds 0..1 --run 1 --data store"),
        )
    };
    let (found, third) = (ask("ring --waveguide 3"), &run["rings"][2]);
    let device = &found["settings"]["device"];
    assert_eq!(device["source"]["simulated"], true);
    assert_eq!(device["ring"]["kappa_ghz"], third["kappa_ghz"]);
    let step_up_db = 10.0 * number(&third["transfer"][1][0]).log10();
    assert!((column(&found, "transfer", "input_1_db")[1] - step_up_db).abs() < 1e-9);
    assert!(found["tables"]["convergence"].is_array());
    assert!(folder.read("synfab-studies/ring.svg").contains("Simulated"));

    folder.write("run.json", run.to_string());
    let from_file = study(&folder, "headline --seeds 0..1 --matrix run.json");
    assert_eq!(ask("headline")["blocking"], from_file["blocking"]);
    // Another drive replaces the matrices, and keeps the fitted ring.
    let undriven = &ask("headline --j-ghz 0")["blocking"];
    assert_eq!(undriven["paper_drive"], undriven["rf_off"]);

    folder.json(&["calibrate", "heaters", "--sim", "--data", "store"]);
    folder.fails(&words("ring --run 2 --data store"), 2, &["no matrix"]);
    folder.fails(&words("ring --run 3 --data store"), 2, &["no run 3"]);
}

#[test]
fn a_users_requests_are_scheduled() {
    let folder = Folder::new();
    folder.write(
        "requests.csv",
        "input,output,channel\n1,1,1\n2,1,1\n3,1,1\n1,2,2\n",
    );
    let found = study(&folder, "schedule --requests requests.csv --channels 2");
    assert_eq!(column(&found, "configurations", "per_channel"), [2.0]);
    assert_eq!(column(&found, "configurations", "broadband"), [3.0]);
    assert_eq!(csv_lines(&folder, "synfab-studies/schedule.csv").len(), 4);
    folder.fails(
        &words("schedule --requests requests.csv --ports 2"),
        2,
        &["line 4"],
    );
}

#[test]
fn bad_input_is_refused_before_any_file_is_written() {
    let folder = Folder::new();
    folder.write("file", "");
    for (line, cause) in [
        ("nothing", "headline"),
        ("ideal --seeds 9..3", "comes before"),
        ("ideal --seeds -1..3", "whole numbers"),
        ("ideal --seeds 0..18446744073709551615", "at most"),
        ("ideal --load 0", "no request"),
        ("banks --ports 6", "power of two"),
        ("shared-rf --channels 17", "at most 16"),
        ("ring --waveguide 1", "--matrix"),
        ("ring --matrix absent.json", "absent.json"),
        ("ring --run 1", "synfab-data"),
        ("ring --data elsewhere", "--run"),
        ("banks --requests file", "only schedule"),
        ("elements --out file", "cannot write"),
    ] {
        folder.fails(&words(line), 2, &[cause]);
    }
    assert!(!folder.path("synfab-studies").exists() && !folder.path("synfab-data").exists());
}
