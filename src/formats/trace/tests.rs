use super::*;
use crate::formats::tests::{YOKOGAWA, assert_refused, file};

fn parse(text: &str) -> Outcome<Trace> {
    super::parse(file(), text, Given::default())
}

fn column(text: &str, name: &str) -> Outcome<Trace> {
    let given = Given {
        column: Some(name),
        ..Given::default()
    };
    super::parse(file(), text, given)
}

/// The levels in decibels, in ascending wavelength, with −300 for no reading.
fn levels(trace: &Trace) -> Vec<i32> {
    let db = |mw: &f64| synfab_model::units::to_db(*mw).round() as i32;
    trace.spectrum.power_mw.iter().rev().map(db).collect()
}

#[test]
fn a_yokogawa_file_is_read_in_each_of_its_forms() {
    let clean = parse(YOKOGAWA).unwrap();
    assert_eq!(clean.spectrum.power_mw[..2], [0.0, 0.1]);
    assert_eq!(clean.resolution_nm, Some(0.02));
    let resaved = YOKOGAWA.replace('"', "").replace('\n', ",\n");
    let german = YOKOGAWA.replace(',', ";").replace('.', ",");
    let long = YOKOGAWA.replace("\n\n", &"\n\"MORE\",1\n".repeat(20));
    for text in [resaved, german, long] {
        assert_eq!(parse(&text).as_ref(), Ok(&clean));
    }
    let linear = (YOKOGAWA.replace("\"HIGH1\"", "\"BASEL\",0.0"))
        .replace(" -60.500", "-4.524E-009")
        .replace(" -10.000", "1.000E-001")
        .replace("-210.000", "0.000E+000");
    assert_eq!(
        parse(&linear).unwrap().spectrum.power_mw,
        [0.0, 0.1, -4.524e-9]
    );
    assert_refused(
        parse(&YOKOGAWA.replace("1550.2000,-210.000\n", "")),
        11,
        "cut off",
    );
    assert_refused(parse(&YOKOGAWA[..60]), 6, "cut off");
    assert_refused(
        parse(&YOKOGAWA.replace("-10.000", "inf")),
        11,
        "not a finite number",
    );
}

#[test]
fn plain_columns_find_their_units_or_ask() {
    for (text, axis_unit, power_unit) in [
        ("1550,-3\n1551,-9\n", AxisUnit::Nm, PowerUnit::Dbm),
        (
            "run 7\n1.55e-6 -3\n1.551e-6 -9\n",
            AxisUnit::M,
            PowerUnit::Dbm,
        ),
        ("193,41;-3\n193,5;-9\n", AxisUnit::Thz, PowerUnit::Dbm),
        (
            "x\ty\n193410\t-3\n193500\t-9\n",
            AxisUnit::Ghz,
            PowerUnit::Dbm,
        ),
        (
            "Power (W) Wavelength (µm)\n1e-3 1.55\n1e-4 1.551\n",
            AxisUnit::Um,
            PowerUnit::W,
        ),
        (
            "#Thorlabs FTS\n[SpectrumHeader]\n#XAxisUnit;nm_vac\n#YAxisUnit;mW\n#Length;2\n\
             [Data]\n1550;1\n1551;2\n[EndOfFile]\n",
            AxisUnit::Nm,
            PowerUnit::Mw,
        ),
    ] {
        let read = parse(text).unwrap();
        assert_eq!(
            (read.axis_unit, read.power_unit),
            (axis_unit, power_unit),
            "{text}"
        );
        assert!(
            (read.spectrum.frequency_ghz[0] - 193_350.0).abs() < 70.0,
            "{text}"
        );
    }
    assert_refused(parse("1550,0.1\n1551,0.2\n"), 1, "--power-unit");
    assert_refused(parse("450,-3\n451,-9\n"), 1, "--axis-unit");
    assert_refused(
        parse("1550,-3x\n1551,-9\n1552,-9\n"),
        1,
        "not a finite number",
    );
    for first in ["n/a,-3", "about 1550,-3", "#DIV/0!,-3", "１５５０,－３"] {
        let text = format!("wavelength_nm,power_dbm\n{first}\n1551,-9\n1552,-9\n");
        assert_refused(parse(&text), 2, "not a finite number");
    }
    assert_refused(parse("1550,5,-3,5\n1551,5,-9,5\n"), 1, "4 columns");
    assert_refused(
        parse("1550,-3\n1552,-9\n1551,-9\n1553,-9\n"),
        3,
        "turns back",
    );
    assert_refused(parse("GHz,dBm\n-5,-3\n5,-9\n"), 2, "not light");
    assert_refused(
        parse("nm,A (dBm),B (dBm)\n1550,-3,-3\n1551,-9,-9\n"),
        1,
        "several",
    );
}

const ROWS: &str = "1550,-3\n1551,-9\n1552,-6\n";

#[test]
fn titles_comments_and_settings_are_not_the_header() {
    for (above, below) in [
        ("# resolution 0.02 nm, laser at 1 mW\n", ""),
        ("Ring radius 50 um, pump 20 mW\n", ""),
        ("Wavelength 1.55 um, Power 2 W\n", ""),
        ("Laser power (mW),10\nPoints,3\n", ""),
        ("Centre (um),Ref level (mW)\n1.55,10\n\nnm,dBm\n", ""),
        ("Start,1550,1552\n25\n", "\nResolution,0.02\nEnd\n"),
        ("nm,dBm\n", "Centre (nm),Ref level (dBm)\n1550,-10\n"),
        ("# wavelength_nm,power_dbm\n# pump 20 mW, ring 50 um\n", ""),
    ] {
        let read = parse(&format!("{above}{ROWS}{below}")).expect(above);
        assert_eq!(
            (read.axis_unit, read.power_unit),
            (AxisUnit::Nm, PowerUnit::Dbm),
            "{above}"
        );
        assert_eq!(levels(&read), [-3, -9, -6], "{above}");
    }
    assert_refused(
        parse(&format!("{ROWS}ERROR,timeout\n1553,-3\n")),
        4,
        "parts two tables",
    );
}

#[test]
fn a_stated_unit_holds_wherever_it_stands() {
    for above in [
        "Wavelength,Power\nnm,dBW\n",
        "Wavelength,Power\n[nm],[dBW]\n",
        "nm,dBW\nPoints,3\n",
        "# Y unit: dBW\nx,y\n",
        "% wavelength in nm, power in dBW\n",
        "Wavelength (nm)\tOptical power (dBW)\n",
    ] {
        let given = Given {
            units: Units {
                power_unit: Some(PowerUnit::Dbm),
                axis_unit: None,
            },
            ..Given::default()
        };
        let read = super::parse(file(), &format!("{above}{ROWS}"), given).expect(above);
        assert_eq!(levels(&read), [27, 21, 24], "{above}");
        assert!(read.warnings[0].contains("--power-unit was not used"));
    }
    let loss = "Wavelength (nm) Insertion Loss (dB)\n1550 3\n1551 9\n";
    assert_eq!(levels(&parse(loss).unwrap()), [-3, -9]);
    assert_eq!(
        levels(&parse(&format!("nm,IL (dB)\n{ROWS}")).unwrap()),
        [-3, -9, -6]
    );
    assert_refused(
        parse(&format!("nm,Photodiode (V)\n{ROWS}")),
        1,
        "is a voltage",
    );
    assert_refused(
        parse(&format!("nm,PSD (dBm/Hz)\n{ROWS}")),
        1,
        "does not read",
    );
    assert_refused(
        parse("Heater (mW),P (dBm)\n1,-3\n1.2,-4\n"),
        1,
        "is a power",
    );
    assert_refused(parse("nm,laser_dbm\n1550,6\n1551,6\n"), 1, "never changes");
    assert_refused(parse("1,-3\n2,-4\n3,-5\n"), 1, "--axis-unit");
}

#[test]
fn a_column_is_chosen_by_name_or_number_and_takes_its_own_axis() {
    let two = "Wavelength(A),Level(A),Wavelength(B),Level(B)\n1550,-3,1310,-20\n1551,-9,1311,-30\n1552,-6,,\n";
    assert_refused(parse(two), 1, "`Level(A)`, `Level(B)` with --column");
    for name in ["level(b)", "4"] {
        let read = column(two, name).unwrap();
        assert_eq!(
            (levels(&read), read.column.as_str()),
            (vec![-20, -30], "Level(B)")
        );
        assert!(read.spectrum.frequency_ghz[0] > 228e3);
    }
    assert_refused(column(two, "level"), 1, "by number: 2, 4");
    assert_refused(column(two, "drop"), 1, "only `Level(A)`");
    let indexed = ",wl,time_s,drop_dbm,note\n0,1550,0.1,-3,a\n1,1551,0.3,,b\n2,1552,0.4,-6,c\n";
    assert_eq!(levels(&parse(indexed).unwrap()), [-3, -300, -6]);
    assert_eq!(column(indexed, "drop").unwrap().column, "drop_dbm");
}

#[test]
fn a_row_may_hold_a_quantity_however_long() {
    let row = |name: &str, value: fn(i32) -> f64| {
        let cells: String = (0..30_000).map(|k| format!(",{}", value(k))).collect();
        format!("{name}{cells}\n")
    };
    let axis = row("wavelength", |k| 1500.0 + f64::from(k) / 500.0);
    let text = format!(
        "# Laser power:\t0 dBm\n#Metric Tag, value [, value]\nspeed,5\n{axis}{}{}",
        row("channel_1", |k| f64::from(-50 - k % 2)),
        row("channel_2", |k| f64::from(-10 - k % 3))
    );
    assert_eq!(
        levels(&column(&text, "channel_2").unwrap())[..3],
        [-10, -11, -12]
    );
    assert_refused(parse(&text), 5, "`channel_1`, `channel_2`");
    assert_refused(column(&text[..text.len() - 99], "channel_2"), 6, "cut off");
}

#[test]
fn json_is_read_in_its_usual_layouts() {
    for text in [
        r#"{"device": {"in": [1, 2, 3], "note": "NaN \" x"},
            "values": {"wavelength [nm]": [1550, 1551, 1552], "transmission [dBm]": [-3, NaN, -6]}}"#,
        r#"[{"nm": 1550, "dBm": -3}, {"nm": 1551, "dBm": null}, {"nm": 1552, "dBm": -6}]"#,
        r#"{"data": [[1550, -3], [1551, -Infinity], [1552, -6]]}"#,
        r#"{"x": [1550, 1551, 1552], "power": {"unit": "dBW", "values": [-33, null, -36]}}"#,
    ] {
        assert_eq!(levels(&parse(text).expect(text)), [-3, -300, -6], "{text}");
    }
    assert_refused(parse("{\"x\": [1550,\n1551"), 2, "EOF");
}

#[test]
fn a_damaged_matlab_file_gives_a_result_or_an_error() {
    let whole = include_bytes!("../../../tests/data/inputs/sweep.mat");
    let read = |bytes: &[u8]| {
        trace(
            file(),
            matlab::read(file(), bytes)?.unwrap(),
            Given::default(),
        )
    };
    assert_eq!(read(whole).unwrap().column, "power");
    for at in 20..whole.len() {
        assert!(read(&whole[..at]).is_err(), "{at}");
        for byte in [0, 1, 0x7f, 0xff] {
            let mut damaged = whole.to_vec();
            damaged[at] = byte;
            if let Ok(read) = read(&damaged) {
                assert!(read.spectrum.frequency_ghz.len() <= 21);
            }
        }
    }
}
