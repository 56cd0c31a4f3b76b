//! Files as other labs save them, through `trace`, `import`, `fit` and `route`.

mod common;

use common::{Folder, data};
use serde_json::{Value, json};
use synfab_model::units::to_db;

fn input(name: &str) -> String {
    data(&format!("inputs/{name}"))
}

fn trace(name: &str, options: &[&str]) -> Value {
    Folder::new().json(&[&["trace", &input(name)], options].concat())
}

#[track_caller]
fn assert_near(value: &Value, expected: f64, within: f64) {
    let near = value
        .as_f64()
        .is_some_and(|value| (value - expected).abs() <= within);
    assert!(near, "{value} is not {expected}");
}

/// Imports without writing beside the manifest, and returns the powers by output channel too.
fn import(folder: &Folder, manifest: &str, options: &[&str]) -> (Value, Vec<(i32, f64)>) {
    let outputs = ["--powers-out", "p.csv", "--matrix-out", "m.json"];
    let imported = folder.json(&[&["import", manifest], options, &outputs].concat());
    let line = |row: &str| {
        let cells: Vec<_> = row.split(',').collect();
        (cells[4] == "0").then(|| (cells[1].parse().unwrap(), cells[3].parse().unwrap()))
    };
    (
        imported,
        folder
            .read("p.csv")
            .lines()
            .skip(1)
            .filter_map(line)
            .collect(),
    )
}

#[test]
fn each_kind_of_file_gives_the_usual_peak() {
    let units = ["--axis-unit", "nm", "--power-unit", "dbm"];
    for (name, options, column) in [
        ("comment-units.csv", &["--power-unit", "mw"][..], "2"),
        ("laser-column.csv", &[], "transmission"),
        ("dbw.csv", &[], "Power (dBW)"),
        ("gaps.csv", &[], "2"),
        ("two-ports.csv", &["--column", "drop"], "drop [dBm]"),
        ("named-columns.csv", &["--column", "cold"], "cold"),
        ("rows.csv", &[], "channel_1"),
        ("sweep.json", &[], "transmission [dBm]"),
        ("sweep.mat", &[], "power"),
        ("compressed.mat", &["--column", "power.2"], "power.2"),
        ("comment-refused.csv", &units, "2"),
        ("comment-refused.csv", &[], "2"),
        ("settings-above.csv", &[], "Power (dBm)"),
    ] {
        let read = trace(name, options);
        assert_near(&read["peak_dbm"], -12.0, 0.005);
        assert_near(&read["peak_nm"], 1550.2, 1e-6);
        assert_eq!(
            (&read["points"], &read["column"]),
            (&json!(21), &json!(column)),
            "{name}"
        );
        assert_eq!(read["resonances"], json!([]), "{name}");
    }
}

#[test]
fn a_density_and_a_loss_are_called_so() {
    let summary = |name| Folder::new().run(&["trace", &input(name)]).stdout;
    assert!(summary("per-nm.csv").contains("Peak: 5.000 dBm/nm at 1550.2000 nm"));
    let loss = summary("insertion-loss.csv");
    assert!(
        loss.contains("Lowest: -18.000 dB at 1550.2000 nm") && !loss.contains("dBm"),
        "{loss}"
    );
    assert_near(
        &trace("insertion-loss.csv", &[])["resonances"][0]["depth_db"],
        15.0,
        1.0,
    );
}

#[test]
fn what_cannot_be_read_rightly_is_refused_with_its_cause() {
    let folder = Folder::new();
    for (name, words) in [
        ("heater-sweep.csv", &["first column", "voltage"][..]),
        (
            "two-ports.csv",
            &["`through [dBm]`, `drop [dBm]`", "--column"],
        ),
        ("named-columns.csv", &["`cold`, `hot`", "--column"]),
        ("up-and-down.csv", &["line 24", "turns back"]),
    ] {
        folder.fails(&["trace", &input(name)], 2, words);
    }
    folder.fails(
        &["import", &input("per-nm/day.csv")],
        2,
        &["in dBm,", "in dBm/nm"],
    );
    let (case, matrix) = (input("case.yaml"), input("misspelt-matrix.yaml"));
    folder.fails(
        &["route", &case, "--matrix", &matrix],
        2,
        &["line 2", "`ring`", "`rings`"],
    );
    folder.fails(&["fit", &input("sweep.mat")], 2, &["MATLAB"]);
}

#[test]
fn a_comment_in_another_encoding_is_passed_over() {
    let plan = Folder::new().json(&["route", &input("shift-jis.yaml")]);
    assert_eq!(plan["established"], 1);
}

#[test]
fn a_dip_on_a_fringe_is_not_taken_for_a_drive() {
    let fit = Folder::new().json(&["fit", &input("through-only.csv")]);
    assert_eq!(fit["j_ghz"], json!([0.0, 0.0, 0.0]));
    let open = fit["undetermined"].to_string();
    assert!(["j1", "j2", "j3"].iter().all(|j| open.contains(j)));
    assert!(fit["warnings"].to_string().contains("--tones 0"));
}

#[test]
fn a_transmission_spectrum_gives_its_resonances_and_a_grid() {
    let read = trace("ring.csv", &[]);
    let resonances = read["resonances"].as_array().unwrap();
    assert_eq!(resonances.len(), 5);
    for (number, one) in (0..).zip(resonances) {
        assert_near(&one["ghz"], 193_380.0 + 10.0 * f64::from(number), 0.01);
        assert_near(&one["kappa_ghz"], 1.26, 0.03);
        assert_near(&one["depth_db"], 8.0, 0.15);
        assert_near(&one["q"], 153_000.0, 4000.0);
    }
    assert_near(&read["fsr_ghz"], 10.0, 0.005);

    let folder = Folder::new();
    let summary = folder
        .run(&["trace", &input("ring.csv"), "--plot", "ring.svg"])
        .stdout;
    assert!(
        summary.contains("grid:\n  first_channel_ghz: 193380.00\n") && summary.contains("1 − η")
    );
    assert!(folder.read("ring.svg").contains("resonances"));
    folder.fails(
        &["trace", &input("ring.csv"), "--plot", "ring.png"],
        2,
        &[".svg"],
    );
}

#[test]
fn lines_are_read_where_they_stand_on_an_uneven_dial() {
    let (imported, lines) = import(&Folder::new(), &input("dial/day.csv"), &[]);
    assert_eq!((&imported["fsr_ghz"], lines.len()), (&json!(10.0), 12));
    for (output, db) in lines {
        assert_near(
            &json!(db),
            -13.0 - 0.5 * f64::from((output - 4).abs()),
            0.05,
        );
    }
}

#[test]
fn a_comb_without_a_reference_is_read_whole() {
    let comb = trace("dial/comb.csv", &[]);
    // The dial is stretched by up to 1.6 %.
    assert_near(&comb["spacing_ghz"], 10.0, 0.16);
    let count = comb["lines"].as_array().unwrap().len() as i32;
    let level_db = |step: i32| -0.5 * f64::from(step.abs());
    let sum: f64 = (-count / 2..=count / 2)
        .map(|step| 10f64.powf(level_db(step) / 10.0))
        .sum();

    let folder = Folder::new();
    let file = input("dial/comb.csv");
    folder.write(
        "day.csv",
        format!("file,input_channel,detuning_ghz\n{file},4,0\n"),
    );
    for listed in ["day.csv", &file] {
        let (imported, lines) = import(&folder, listed, &[]);
        assert_eq!(
            (&imported["relative_to"], lines.len()),
            (&json!("comb"), 47)
        );
        for (output, db) in lines {
            assert_near(&json!(db), level_db(output - 4) - to_db(sum), 0.15);
        }
    }
}

#[test]
fn a_manifest_names_columns_and_a_gap_in_a_line_is_bridged() {
    let folder = Folder::new();
    let [comb, laser] = ["comb", "laser"]
        .map(|name| std::fs::read_to_string(input(&format!("dial/{name}.csv"))).unwrap());
    let level = |row: &str| row.split(',').nth(1).unwrap().to_owned();
    let rows = laser.lines().zip(comb.lines()).skip(1);
    let mut rows: Vec<_> = rows
        .map(|(laser, comb)| format!("{laser},{}\n", level(comb)))
        .collect();
    // On the carrier's flank.
    let top = |row: &String| level(row).parse::<f64>().unwrap() > -1.0;
    let gap = rows.iter().position(top).unwrap();
    rows[gap] = format!("{},NaN\n", rows[gap].rsplit_once(',').unwrap().0);
    folder.write(
        "both.csv",
        format!("nm,off (dBm),on (dBm)\n{}", rows.concat()),
    );
    let header = "file,column,input_channel,detuning_ghz,reference,reference_column";
    folder.write(
        "day.csv",
        format!("{header}\nboth.csv,on,4,0,both.csv,off\n"),
    );
    let (imported, lines) = import(&folder, "day.csv", &[]);
    assert!(imported["warnings"].to_string().contains("bridged"));
    assert_near(
        &json!(lines.iter().find(|line| line.0 == 4).unwrap().1),
        -13.0,
        0.15,
    );
}
