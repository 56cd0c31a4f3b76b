//! `fit`, `trace` and `import`, as a user runs them.

mod common;

use common::{Folder, data};
use serde_json::{Value, json};
use synfab_model::ring::{Drive, Ring};
use synfab_model::units::{to_db, wrap_phase};

const LIGHT_SPEED: f64 = 299_792_458.0;
const LAUNCHED_MW: f64 = 2.0;
const RING: Ring = Ring {
    kappa_ghz: 1.3,
    eta: 0.9,
    loss_db: 2.0,
    fsr_ghz: None,
};
/// Strong enough that the carrier is not the strongest line.
const DRIVE: Drive = Drive {
    j_ghz: [0.35, 0.12, 0.08],
    phase_rad: [0.0, 1.0, -2.0],
};

fn number(document: &Value, pointer: &str) -> f64 {
    document.pointer(pointer).unwrap().as_f64().unwrap()
}

#[track_caller]
fn assert_fit_matches(fit: &Value, truth: &Value) {
    let rates = ["/j_ghz/0", "/j_ghz/1", "/j_ghz/2", "/kappa_ghz"];
    let rates = rates.map(|name| (name, (0.015 * number(truth, name)).max(0.004)));
    let others = [
        ("/phase_rad/1", 0.02),
        ("/phase_rad/2", 0.02),
        ("/eta", 0.01),
        ("/loss_db", 0.1),
    ];
    for (name, tolerance) in rates.into_iter().chain(others) {
        let miss = wrap_phase(number(fit, name) - number(truth, name));
        assert!(miss.abs() < tolerance, "{name}: {fit} against {truth}");
    }
}

#[test]
fn the_sample_rings_are_fitted() {
    let answers = std::fs::read_to_string(data("fit/answers.json")).unwrap();
    let answers: serde_json::Map<_, _> = serde_json::from_str(&answers).unwrap();
    assert_eq!(answers.len(), 8);
    for (name, truth) in answers {
        let fit = Folder::new().json(&["fit", &data(&format!("fit/{name}.csv"))]);
        assert_fit_matches(&fit, &truth);
        assert_eq!(fit["warnings"], json!([]), "{name}");
        assert!((0.04..0.06).contains(&number(&fit, "/residual_rms_db")));
        assert!((1e-4..0.01).contains(&number(&fit, "/sigma/kappa_ghz")));
    }
}

#[test]
fn one_detuning_prints_no_confident_linewidth() {
    let folder = Folder::new();
    let all = std::fs::read_to_string(data("fit/ring-4.csv")).unwrap();
    let centre = all.lines().filter(|line| !line.contains("0.6,"));
    folder.write("centre.csv", centre.collect::<Vec<_>>().join("\n"));
    let summary = folder.run(&["fit", "centre.csv"]).stdout;
    let kappa = summary.lines().find(|line| line.contains("kappa")).unwrap();
    assert!(kappa.contains("undetermined") && summary.contains("Warning: one detuning"));

    let held = folder.json(&["fit", "centre.csv", "--kappa-ghz", "0.92811"]);
    assert!((number(&held, "/j_ghz/0") - 0.6693).abs() < 0.01);
    assert_eq!(number(&held, "/sigma/kappa_ghz"), 0.0);
    assert!(held["undetermined"].to_string().contains("phase2"));
}

#[test]
fn bad_powers_are_refused_with_their_line() {
    let folder = Folder::new();
    let clean = std::fs::read_to_string(data("fit/ring-1.csv")).unwrap();
    for (text, words) in [
        (clean.replace("-27.586", "NaN"), ["line 3", "finite"]),
        (clean[..clean.len() - 3].to_owned(), ["line 289", "cut off"]),
        (String::new(), ["line 1", "empty"]),
        (
            clean.split_inclusive('\n').take(5).collect(),
            ["4 lines", "cannot fix"],
        ),
    ] {
        folder.write("bad.csv", text);
        folder.fails(&["fit", "bad.csv"], 2, &words);
    }
    folder.fails(&["fit", "absent.csv"], 2, &["absent.csv"]);
}

/// A sweep as `(nm, mW)`, from an analyser whose dial reads 2.3 GHz high. `lines` are
/// `(GHz above the first channel, mW)`.
fn sweep(lines: &[(f64, f64)]) -> Vec<(f64, f64)> {
    let point = |place: i32| {
        let nm = 1548.9 + f64::from(place) * 0.002;
        let above_ghz = LIGHT_SPEED / nm - 2.3 - 193_400.0;
        let shape = |ghz: f64| 0.5f64.powf((ghz / 1.25).powi(2)) + 0.005 / (1.0 + ghz * ghz / 4.0);
        let light: f64 = lines
            .iter()
            .map(|(ghz, mw)| mw * shape(above_ghz - ghz))
            .sum();
        (nm, light + 1e-7 * (f64::from(place * place) * 0.7).sin())
    };
    (0..951).map(point).collect()
}

/// Saves a sweep in one of six forms.
fn saved(sweep: &[(f64, f64)], form: usize) -> String {
    let dbm = |mw: f64| to_db(mw).max(-210.0);
    let rows = |row: &dyn Fn(f64, f64) -> String| -> String {
        sweep.iter().map(|&(nm, mw)| row(nm, mw) + "\r\n").collect()
    };
    let yokogawa = |more: &str| {
        format!(
            "70DCSV \t\r\n// TEST //\r\n25\r\n\"RESLN\",0.020\r\n\"SMPL\", {}\r\n{more}\r\n\
             \"[TRACE DATA]\"\r\n",
            sweep.len()
        )
    };
    match form % 6 {
        0 => yokogawa("") + &rows(&|nm, mw| format!("{nm:.4},{:8.3}", dbm(mw))),
        1 => yokogawa("\"BASEL\",0.0") + &rows(&|nm, mw| format!("{nm:.4},{mw:.3E}")),
        2 => saved(sweep, 0)
            .replace('"', "")
            .replace(',', ";")
            .replace('.', ","),
        3 => rows(&|nm, mw| format!("{:e} {}", nm * 1e-9, dbm(mw))),
        4 => rows(&|nm, mw| format!("{}\t{}", LIGHT_SPEED / nm / 1e3, dbm(mw))),
        _ => {
            "Frequency (GHz),Power (mW)\n".to_owned()
                + &rows(&|nm, mw| format!("{},{mw}", LIGHT_SPEED / nm))
        }
    }
}

#[test]
fn every_form_of_a_trace_gives_the_same_peak() {
    let folder = Folder::new();
    let line = sweep(&[(LIGHT_SPEED / 1550.0 - 2.3 - 193_400.0, 2.0)]);
    for form in 0..6 {
        folder.write("trace.csv", saved(&line, form));
        let read = folder.json(&["trace", "trace.csv"]);
        assert_eq!(
            (&read["points"], &read["peak_nm"]),
            (&json!(951), &json!(1550.0))
        );
        assert!(
            (number(&read, "/peak_dbm") - to_db(2.01)).abs() < 0.002,
            "{form}: {read}"
        );
    }
}

/// Traces of `inputs` at three detunings. `reference` gives each input's reference, in GHz above
/// the first channel.
fn bench(inputs: &[i32], fsr_ghz: f64, reference: impl Fn(i32) -> f64) -> Folder {
    let folder = Folder::new();
    let mut manifest = "file,input_channel,detuning_ghz,reference\n".to_owned();
    for (form, &input) in inputs.iter().enumerate() {
        let name = format!("reference {}.csv", reference(input));
        folder.write(
            &name,
            saved(&sweep(&[(reference(input), LAUNCHED_MW)]), form),
        );
        for (turn, detuning_ghz) in [-0.6, 0.0, 0.6].into_iter().enumerate() {
            let sidebands = RING.sidebands(&DRIVE, detuning_ghz);
            let line = |step: i32| {
                let mw = LAUNCHED_MW * 10f64.powf(-RING.loss_db / 10.0) * sidebands.power(step);
                (f64::from(input - 1 + step) * fsr_ghz + detuning_ghz, mw)
            };
            let comb: Vec<_> = (-20..=20).map(line).collect();
            let file = format!("in{input}-{turn}.csv");
            folder.write(&file, saved(&sweep(&comb), form + turn));
            manifest += &format!("{file},{input},{detuning_ghz},{name}\n");
        }
    }
    folder.write("day.csv", manifest);
    folder
}

#[track_caller]
fn assert_true_matrix(imported: &Value) {
    let truth = RING.transfer(&DRIVE, 0.0, 8);
    for (n, m) in (0..64).map(|k| (k / 8, k % 8)) {
        let read = number(imported, &format!("/transfer/{n}/{m}"));
        let miss_db = to_db(read / truth[n][m]);
        if imported["upper_bound"][n][m] == true {
            assert!(miss_db > -0.5 && read < 1e-4, "{n}, {m}: {miss_db}");
        } else {
            assert!(
                miss_db.abs() < if read > 1e-3 { 0.05 } else { 0.5 },
                "{n}, {m}: {miss_db}"
            );
        }
    }
}

#[test]
fn imported_traces_are_fitted_and_routed() {
    let folder = bench(&[1, 2, 3, 4, 5, 6, 7, 8], 10.0, |input| {
        f64::from(input - 1) * 10.0
    });
    let imported = folder.json(&["import", "day.csv"]);
    assert_true_matrix(&imported);
    assert_eq!(
        (&imported["lines"], &imported["warnings"]),
        (&json!(288), &json!([]))
    );

    let truth = json!({"j_ghz": DRIVE.j_ghz, "phase_rad": DRIVE.phase_rad,
        "kappa_ghz": RING.kappa_ghz, "eta": RING.eta, "loss_db": RING.loss_db});
    assert_fit_matches(&folder.json(&["fit", "day-powers.csv"]), &truth);

    let case = "ports: 8\nchannels: 8\nswitches: broadband\nthreshold_db: -20\n\
                requests: [{input: 1, output: 4, channel: 3}]";
    folder.write("case.yaml", case);
    let plan = folder.json(&["route", "case.yaml", "--matrix", "day-matrix.json"]);
    let strongest = (0..8).map(|n| number(&imported, &format!("/transfer/{n}/2")));
    let strongest = strongest.fold(0.0, f64::max);
    assert!((number(&plan, "/delivered_power") - strongest).abs() < 1e-4);
}

#[test]
fn one_reference_between_two_channels_serves_all_inputs() {
    let folder = bench(&[2, 7], 10.0, |_| 35.0);
    let imported = folder.json(&["import", "day.csv"]);
    assert_true_matrix(&imported);
    assert_eq!(imported["copied_inputs"], json!([1, 3, 4, 5, 6, 8]));
    assert!(
        imported["warnings"]
            .to_string()
            .contains("reference_channel")
    );

    let state = |place: &str| {
        let rows = folder
            .read("day.csv")
            .replace("35.csv", &format!("35.csv,{place}"));
        let header = "reference,reference_channel,reference_detuning_ghz\n";
        folder.write("stated.csv", rows.replace("reference\n", header));
    };
    state("4,5");
    let stated = folder.json(&["import", "stated.csv"]);
    assert_eq!(stated["transfer"], imported["transfer"]);
    assert!(!stated["warnings"].to_string().contains("reference"));
    state("2,5");
    let wrong = folder.json(&["import", "stated.csv"]);
    assert!(wrong["warnings"].to_string().contains("centred -2.0 FSR"));
    state("4,0");
    folder.fails(&["import", "stated.csv"], 2, &["line 2", "carrier"]);
}

#[test]
fn a_faulty_import_names_the_row_and_writes_nothing() {
    let folder = bench(&[4], 12.5, |_| 37.5);
    folder.fails(
        &["import", "day.csv"],
        2,
        &["line 2", "12.50 GHz apart", "--fsr-ghz"],
    );
    let import = ["import", "bad.csv", "--fsr-ghz", "12.5"];
    let manifest = folder.read("day.csv");
    for (old, new, words) in [
        ("in4-1.csv", "gone.csv", ["line 3", "gone.csv"]),
        ("in4-1.csv", "in4-0.csv", ["line 3", "already listed"]),
        ("reference 37.5.csv", "in4-1.csv", ["line 2", "RF off"]),
    ] {
        folder.write("bad.csv", manifest.replace(old, new));
        folder.fails(&import, 2, &words);
    }
    folder.write("bad.csv", &manifest);
    folder.fails(
        &[&import[..], &["--powers-out", "in4-2.csv"]].concat(),
        2,
        &["overwrite"],
    );
    folder.fails(
        &[&import[..], &["--reference-loss-db", "-20"]].concat(),
        2,
        &["stronger"],
    );
    assert!(!folder.path("bad-powers.csv").exists() && !folder.path("bad-matrix.json").exists());
    assert_true_matrix(&folder.json(&import));
}
