//! Every way of saving a table gives the clean file's result, and no damage passes in silence.

use std::path::Path;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use synfab_model::fit::Sample;

use super::trace::Given;
use super::{manifest, matrix, powers, requests, trace};
use crate::failure::Outcome;
use crate::router::Request;
use crate::text;

pub fn file() -> &'static Path {
    Path::new("f")
}

#[track_caller]
pub fn assert_refused<T: std::fmt::Debug>(outcome: Outcome<T>, line: usize, words: &str) {
    let error = outcome.unwrap_err().to_string();
    let placed = error.starts_with(&format!("f, line {line}:"));
    assert!(placed && error.contains(words), "{error}");
}

/// How a person or a spreadsheet saves a table.
#[derive(Clone, Debug)]
struct Style {
    delimiter: &'static str,
    line_end: &'static str,
    encoding: usize,
    rotation: usize,
    /// A title, quotes, a shouted header, an extra column, empty rows, a last line end.
    habits: [bool; 6],
}

fn styles() -> impl Strategy<Value = Style> {
    let delimiters = prop::sample::select(vec![",", ", ", ";", "\t", " ; "]);
    let line_ends = prop::sample::select(vec!["\n", "\r\n", "\r"]);
    (
        delimiters,
        line_ends,
        0..5usize,
        0..5usize,
        any::<[bool; 6]>(),
    )
        .prop_map(|(delimiter, line_end, encoding, rotation, habits)| Style {
            delimiter,
            line_end,
            encoding,
            rotation,
            habits,
        })
}

impl Style {
    /// Saves the comma-separated `clean` in this style, and reads it as text.
    fn resave(&self, clean: &str) -> String {
        let [title, quotes, shouted, extra, gaps, last_end] = self.habits;
        let mut lines = Vec::from_iter(title.then(|| "Bench 3, 25 °C".to_owned()));
        for (number, line) in clean.lines().enumerate() {
            let mut cells: Vec<_> = line.split(',').map(str::to_owned).collect();
            cells.extend(extra.then(|| if number == 0 { "note" } else { "µ" }.to_owned()));
            for cell in &mut cells {
                if number == 0 && shouted {
                    *cell = cell.to_uppercase().replace('_', " ");
                }
                if self.delimiter.contains(';') && cell.parse::<f64>().is_ok() {
                    *cell = cell.replace('.', ",");
                }
                if quotes {
                    *cell = format!("\"{cell}\"");
                }
            }
            let turn = self.rotation % cells.len();
            cells.rotate_left(turn);
            lines.extend(gaps.then(|| self.delimiter.repeat(number % 3)));
            lines.push(cells.join(self.delimiter));
        }
        let saved = lines.join(self.line_end) + if last_end { self.line_end } else { "" };
        let marked = format!("\u{feff}{saved}");
        let bytes = match self.encoding {
            0 => saved.into_bytes(),
            1 => marked.into_bytes(),
            2 => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            3 => saved.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            _ => encoding_rs::WINDOWS_1252.encode(&saved).0.into_owned(),
        };
        let on_disk = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&on_disk, bytes).unwrap();
        text::read(on_disk.path()).unwrap()
    }
}

fn samples() -> impl Strategy<Value = Vec<Sample>> {
    let sample = (0..8, -2..10, -9..9, -80_000..0, any::<bool>());
    let sample = sample.prop_map(|(input, output, tenths, millibels, upper_bound)| Sample {
        input,
        output,
        // Always two decimals: a lone short number at the very end is taken for a cut.
        detuning_ghz: f64::from(2 * tenths + 1) / 20.0,
        power_db: f64::from(millibels) / 1000.0,
        upper_bound,
    });
    prop::collection::vec(sample, 12..20)
}

pub const YOKOGAWA: &str = "70BCSV \t\n// A LABEL //\0\0\n25\n\"CTRWL\",1550.1\n\"RESLN\",0.020\n\
    \"SMPL\",   3\n\"HIGH1\"\n\n\"[TRACE DATA]\"\n1550.0000, -60.500\n1550.1000, -10.000\n\
    1550.2000,-210.000\n";
const MANIFEST: &str =
    "file,input_channel,detuning_ghz,reference\na.csv,1,-0.6,r.csv\nb.csv,8,0.6,r.csv\n";
const MATRIX: &str = "{\"version\": 1, \"phases\": \"fitted\", \"more\": [],\n\"rings\": [\n\
    {\"waveguide\": 2, \"transfer\": [[0.5, 0.1],\n[0.2, 0.4]]}]}";

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn requests_survive_any_style(
        style in styles(),
        wanted in prop::collection::btree_map((0..8usize, 0..4usize), 0..8usize, 1..12),
    ) {
        let (mut clean, mut expected) = ("input,output,channel\n".to_owned(), Vec::new());
        for ((input, channel), output) in wanted {
            clean += &format!("{},{},{}\n", input + 1, output + 1, channel + 1);
            expected.push(Request::new(input, output, channel));
        }
        prop_assert_eq!(requests::parse(file(), &style.resave(&clean), 8, 4), Ok(expected));
    }

    #[test]
    fn powers_survive_any_style(style in styles(), samples in samples()) {
        let read = powers::parse(file(), &style.resave(&powers::to_csv(&samples)), None);
        prop_assert_eq!(read.map(|powers| powers.samples), Ok(samples));
    }

    #[test]
    fn manifests_and_traces_survive_any_style(style in styles()) {
        let entries = manifest::parse(file(), &style.resave(MANIFEST), 8).unwrap();
        let last = &entries[1];
        prop_assert_eq!((last.file.to_str(), last.input, last.detuning_ghz), (Some("b.csv"), 7, 0.6));
        let columns = "frequency_thz,power_mw\n193.5,0.25\n193.375,2.00\n";
        let read = trace::parse(file(), &style.resave(columns), Given::default()).unwrap();
        prop_assert_eq!(read.spectrum.frequency_ghz, [193_375.0, 193_500.0]);
        prop_assert_eq!(read.spectrum.power_mw, [2.0, 0.25]);
    }

    #[test]
    fn a_cut_file_never_gives_a_wrong_power(samples in samples(), cut in 1..20usize) {
        let mut clean = "input_channel,output_channel,detuning_ghz,power_db\n".to_owned();
        for line in powers::to_csv(&samples).lines().skip(1) {
            clean += &format!("{}\n", &line[..line.len() - 2]);
        }
        let whole = powers::parse(file(), &clean, None).unwrap().samples;
        if let Ok(read) = powers::parse(file(), &clean[..clean.len() - cut], None) {
            prop_assert!(whole.starts_with(&read.samples));
        }
    }

    #[test]
    fn damage_gives_a_result_or_a_line(
        which in 0..5usize,
        edits in prop::collection::vec(
            (any::<prop::sample::Index>(), 0..4usize, "[-0-9e\"#,;.<\\[\\]{}: \t\nµ€]{0,3}"),
            1..6,
        ),
    ) {
        let tables = ["input,output,channel\n1,2,3\n4,5,6\n", &powers::to_csv(&[]), YOKOGAWA];
        let clean = [&tables[..], &[MANIFEST, MATRIX]].concat()[which].to_owned();
        let mut letters: Vec<_> = clean.chars().collect();
        for (place, removed, inserted) in edits {
            let at = place.index(letters.len());
            letters.splice(at..(at + removed).min(letters.len()), inserted.chars());
        }
        let text = String::from_iter(letters);
        let errors = [
            requests::parse(file(), &text, 8, 8).err(),
            powers::parse(file(), &text, None).err(),
            trace::parse(file(), &text, Given::default()).err(),
            manifest::parse(file(), &text, 8).err(),
            matrix::parse(file(), &text).err(),
        ];
        for error in errors.into_iter().flatten() {
            // An array of JSON has no line of its own.
            let placed = error.to_string().starts_with("f, line ");
            prop_assert!(placed || text.trim_start().starts_with(['{', '[']), "{error}");
        }
    }
}

#[test]
fn bad_requests_name_their_line() {
    let parse =
        |rows: &str| requests::parse(file(), &format!("input,output,channel\n{rows}"), 8, 4);
    assert_refused(
        parse("1,2,3\n\n0,1,1\n"),
        4,
        "input is `0`, but must be from 1 to 8",
    );
    assert_refused(parse("1,2,5\n"), 2, "from 1 to 4");
    assert_refused(
        parse("1,2,3\n# off\n1,5,3\n"),
        4,
        "already requested on line 2",
    );
    assert_refused(parse("1,NaN,3\n"), 2, "not a finite number");
    assert_refused(parse("#N/A,1,3\n"), 2, "not a finite number");
    assert_refused(parse("1.5,1,3\n"), 2, "not a whole number");
    assert_refused(parse("1,2,3\n2,2"), 3, "channel is missing");
    assert_refused(parse("1,2,3,4\n"), 2, "4 cells");
    assert_refused(parse(""), 1, "no rows");
    let whole = |text| requests::parse(file(), text, 8, 4);
    assert_refused(whole(""), 1, "empty");
    assert_refused(
        whole("Title\ninput,output,chanel\n1,1,1\n"),
        2,
        "lacks channel",
    );
    assert_refused(
        whole("input,output,channel,Input\n1,1,1,2\n"),
        1,
        "two columns",
    );
    assert_refused(
        whole("input,output,channel,note\n1,1,1,\"a\n2,2,2,b\n"),
        2,
        "quote",
    );
}

#[test]
fn a_title_that_names_the_columns_is_not_the_header() {
    let text = "# input, output, channel\nchannel;input;output\n3;1;2\n# output,input,channel\n";
    let expected = Request::new(0, 1, 2);
    assert_eq!(requests::parse(file(), text, 8, 4), Ok(vec![expected]));
}

#[test]
fn powers_take_bounds_and_one_ring() {
    let text = "waveguide;input_channel;output_channel;detuning_ghz;power_db\n1;1;0;0;-3\n2;1;-1;0,5;< -60\n";
    assert_refused(powers::parse(file(), text, None), 3, "--waveguide");
    let second = powers::parse(file(), text, Some(1)).unwrap();
    let bound = Sample {
        input: 0,
        output: -2,
        detuning_ghz: 0.5,
        power_db: -60.0,
        upper_bound: true,
    };
    assert_eq!((second.samples, second.lines), (vec![bound], vec![3]));
    let mixed = text.replace("-3", "-3.000");
    assert_refused(powers::parse(file(), &mixed, Some(1)), 3, "decimal mark");
}

#[test]
fn a_matrix_file_is_checked_whole() {
    let read = matrix::parse(file(), MATRIX).unwrap();
    let transfer = vec![vec![0.5, 0.1], vec![0.2, 0.4]];
    assert_eq!(read.phases, matrix::Phases::Fitted);
    assert_eq!(Vec::from_iter(read.transfers()), [(Some(1), &transfer)]);
    let edited = |old, new| matrix::parse(file(), &MATRIX.replace(old, new));
    assert_refused(edited("0.2", "-7"), 4, "not in dB");
    assert_refused(edited("0.2, ", ""), 4, "1 entries");
    assert_refused(edited(": 2", ": 0"), 3, "starts at 1");
    assert_refused(
        edited("1, \"phases\": \"fitted\"", "2, \"phases\": 7"),
        1,
        "not 2",
    );
    assert_refused(edited("rings", "things"), 1, "needs");
}

#[test]
fn a_near_miss_of_a_known_name_is_refused() {
    let slip = MATRIX.replace("\"rings\"", "\"transfer\": [[1]], \"Ring\"");
    assert_refused(matrix::parse(file(), &slip), 2, "is it `rings`?");
    let powers = "input_channel,output_channel,detuning_ghz,power_db,upper bounds\n1,1,0,-3,1\n";
    assert_refused(powers::parse(file(), powers, None), 1, "is it upper_bound?");
    let manifest = MANIFEST.replace("reference", "refrence");
    assert_refused(manifest::parse(file(), &manifest, 8), 1, "is it reference?");
}

#[test]
fn a_large_matrix_is_read_as_yaml_and_its_fault_is_placed() {
    let row = format!("      - [{}]\n", ["0.01"; 64].join(", "));
    let ring =
        |number: usize| format!("  - waveguide: {number}\n    transfer:\n{}", row.repeat(64));
    let text = format!("rings:\n{}", (1..=64).map(ring).collect::<String>());
    assert_eq!(matrix::parse(file(), &text).unwrap().rings.len(), 64);
    let damaged = format!("{}-3]\n", &text[..text.len() - "0.01]\n".len()]);
    assert_refused(matrix::parse(file(), &damaged), 1 + 64 * 66, "not in dB");
}

#[test]
fn a_row_of_units_is_passed_over_only_if_it_agrees() {
    let parse = |units: &str| {
        let header = "input_channel,output_channel,detuning_ghz,power_db";
        powers::parse(
            file(),
            &format!("{header}\n{units}\n1,1,0,-3\n-----\n"),
            None,
        )
    };
    assert_eq!(parse("-,-,[GHz],dB").unwrap().lines, [3]);
    assert_refused(parse("-,-,MHz,dB"), 2, "not a finite number");
}
