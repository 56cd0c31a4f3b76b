//! The settings that stand around a trace's numbers, and the forms of Yokogawa and Thorlabs.

use std::path::Path;

use super::columns::Sheet;
use super::names::{Meaning, meaning, words};
use super::table;
use super::units::Units;
use crate::failure::{Failure, Outcome};
use crate::text::{DELIMITERS, cells, parse_number};

const MAX_HEADER_LINES: usize = 500;
const MAX_SETTING_BYTES: usize = 1000;

/// `None` if the text is in neither maker's form.
pub fn read(file: &Path, text: &str) -> Outcome<Option<Sheet>> {
    let lines: Vec<_> = text.lines().take(MAX_HEADER_LINES).collect();
    let marker = |name: &str| {
        let marks = |line: &&str| line.contains('[') && words(line).join(" ") == name;
        lines
            .iter()
            .position(|line| line.len() < MAX_SETTING_BYTES && marks(line))
    };
    let (header, at) = match (
        marker("trace data"),
        marker("spectrumheader"),
        marker("data"),
    ) {
        (Some(at), ..) => (yokogawa(&lines[..at]), at),
        (_, Some(_), Some(at)) => (thorlabs(&lines[..at]), at),
        _ if setting(&lines, "ctrwl").is_some() => {
            let cause = "the header has no [TRACE DATA] line; the file seems cut off";
            return Err(Failure::at_line(file, lines.len(), cause));
        }
        _ => return Ok(None),
    };
    let body = text.rfind("[EndOfFile]").map_or(text, |end| &text[..end]);
    let delimiter = table::delimiter(&lines[at + 1..]).unwrap_or(',');
    let names = header.names.into_iter().zip(0..).collect();
    let sheet = table::rows_below(file, body, at + 1, delimiter, 2, names)?;
    let found = sheet.lines.len();
    if let Some(promised) = header.points.filter(|&promised| promised != found) {
        let hint = if promised > found {
            "; it seems cut off"
        } else {
            ""
        };
        let cause =
            format!("the header promises {promised} points, but the file holds {found}{hint}");
        return Err(Failure::at_line(file, sheet.lines[found - 1], cause));
    }
    Ok(Some(Sheet {
        format: header.format,
        resolution_nm: header.resolution_nm,
        warnings: header.warnings,
        ..sheet
    }))
}

struct Header {
    format: &'static str,
    names: [String; 2],
    points: Option<usize>,
    resolution_nm: Option<f64>,
    warnings: Vec<String>,
}

fn yokogawa(lines: &[&str]) -> Header {
    let number = |key| Some(parse_number(&setting(lines, key)?)?.0);
    let (in_frequency, per_nm) = (number("wlfreq") == Some(1.0), number("lsunt") == Some(1.0));
    let mut warnings = Vec::new();
    if per_nm {
        warnings.push("LSUNT is 1, so the levels are probably per nm".to_owned());
    }
    if number("measwl") == Some(0.0) {
        warnings.push("MEASWL is 0, so the wavelengths are probably in air".to_owned());
    }
    let axis = if in_frequency { "x" } else { "wavelength (nm)" };
    let unit = if number("basel").is_some() {
        "mW"
    } else {
        "dBm"
    };
    let per = if per_nm { "/nm" } else { "" };
    Header {
        format: "yokogawa",
        names: [axis.to_owned(), format!("level ({unit}{per})")],
        points: number("smpl").map(|points| points as usize),
        resolution_nm: number("resln").filter(|_| !in_frequency),
        warnings,
    }
}

fn thorlabs(lines: &[&str]) -> Header {
    let [axis, level] =
        ["xaxisunit", "yaxisunit"].map(|key| setting(lines, key).unwrap_or_default());
    let in_air = axis
        .contains("air")
        .then(|| "the wavelengths are in air".to_owned());
    Header {
        format: "thorlabs",
        names: [format!("x ({axis})"), format!("level ({level})")],
        points: setting(lines, "length").and_then(|points| points.parse().ok()),
        resolution_nm: None,
        warnings: in_air.into_iter().collect(),
    }
}

/// The value in a line such as `"SMPL", 501` or `#Length;501`.
fn setting(lines: &[&str], key: &str) -> Option<String> {
    let short = lines.iter().filter(|line| line.len() < MAX_SETTING_BYTES);
    let splits = short.flat_map(|line| DELIMITERS.map(|delimiter| cells(line, delimiter)));
    let mut pairs = splits.filter(|cells| cells.len() == 2);
    let pair = pairs.find(|pair| pair[0].trim_start_matches('#').eq_ignore_ascii_case(key))?;
    Some(pair[1].to_string())
}

/// The units in settings such as `Y unit: dBW`, at either end of the text.
pub fn stated_units(text: &str) -> Units {
    let ends =
        (text.lines().take(MAX_HEADER_LINES)).chain(text.lines().rev().take(MAX_HEADER_LINES));
    let (mut axes, mut levels) = (Vec::new(), Vec::new());
    for line in ends.filter(|line| line.len() < MAX_SETTING_BYTES) {
        let line = line.to_lowercase();
        let Some((key, value)) = line.split_once("unit") else {
            continue;
        };
        if ["laser", "source", "pump"]
            .iter()
            .any(|word| key.contains(word))
        {
            continue;
        }
        for part in value.trim_start_matches('s').split([',', ';', '\t']) {
            match meaning(part) {
                Meaning::Axis(Some(unit)) => axes.push(unit),
                Meaning::Level(Some(unit)) => levels.push(unit),
                _ => {}
            }
        }
    }
    // Settings that disagree state nothing.
    axes.dedup();
    levels.dedup();
    Units {
        axis_unit: axes.pop().filter(|_| axes.is_empty()),
        power_unit: levels.pop().filter(|_| levels.is_empty()),
    }
}
