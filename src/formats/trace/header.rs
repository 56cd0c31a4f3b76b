//! What stands above a trace's numbers.

use std::borrow::Cow;
use std::path::Path;

use super::units::{AxisUnit, PowerUnit, Units, words};
use crate::failure::{Failure, Outcome};
use crate::text::{DELIMITERS, Layout, cells, parse_number};

pub const AXIS: &str = "the wavelength or frequency";
pub const POWER: &str = "the power";

const MAX_HEADER_LINES: usize = 500;
const AXIS_WORDS: [&str; 6] = ["wavelength", "wl", "lambda", "frequency", "freq", "x"];
const POWER_WORDS: [&str; 6] = ["power", "level", "intensity", "amplitude", "trace", "y"];

#[derive(Default)]
pub struct Header {
    pub format: &'static str,
    pub units: Units,
    pub points: Option<usize>,
    pub resolution_nm: Option<f64>,
    pub warnings: Vec<String>,
}

impl Header {
    pub fn find(file: &Path, text: &str) -> Outcome<(Self, Layout)> {
        if text.trim().is_empty() {
            return Err(Failure::at_line(file, 1, "the file is empty"));
        }
        let lines: Vec<_> = text.lines().take(MAX_HEADER_LINES).collect();
        let marker = |name: &str| {
            let marks = |line: &&str| line.contains('[') && words(line).join(" ") == name;
            lines.iter().position(marks)
        };
        let (header, from) = match (
            marker("trace data"),
            marker("spectrumheader"),
            marker("data"),
        ) {
            (Some(at), ..) => (Self::yokogawa(&lines[..at]), at + 1),
            (_, Some(_), Some(at)) => (Self::thorlabs(&lines[..at]), at + 1),
            _ if setting(&lines, "ctrwl").is_some() => {
                let cause = "the header has no [TRACE DATA] line; the file seems cut off";
                return Err(Failure::at_line(file, lines.len(), cause));
            }
            _ => return Self::columns(file, &lines),
        };
        let first_row = lines[from..].iter().find_map(|line| numeric_row(line));
        let delimiter = first_row.map_or(',', |(delimiter, _)| delimiter);
        Ok((header, layout(from, delimiter, 2, [0, 1])))
    }

    fn yokogawa(lines: &[&str]) -> Self {
        let number = |key| Some(parse_number(&setting(lines, key)?)?.0);
        let (linear, in_frequency) = (number("basel").is_some(), number("wlfreq") == Some(1.0));
        let mut warnings = Vec::new();
        if number("lsunt") == Some(1.0) {
            warnings.push("LSUNT is 1, so the levels are probably per nm".to_owned());
        }
        if number("measwl") == Some(0.0) {
            warnings.push("MEASWL is 0, so the wavelengths are probably in air".to_owned());
        }
        Self {
            format: "yokogawa",
            units: Units {
                axis_unit: (!in_frequency).then_some(AxisUnit::Nm),
                power_unit: Some(if linear {
                    PowerUnit::Mw
                } else {
                    PowerUnit::Dbm
                }),
            },
            points: number("smpl").map(|points| points as usize),
            resolution_nm: number("resln").filter(|_| !in_frequency),
            warnings,
        }
    }

    fn thorlabs(lines: &[&str]) -> Self {
        let axis = setting(lines, "xaxisunit").unwrap_or_default();
        let in_air = axis
            .contains("air")
            .then(|| "the wavelengths are in air".to_owned());
        Self {
            format: "thorlabs",
            units: Units {
                axis_unit: AxisUnit::from_name(&axis),
                power_unit: setting(lines, "yaxisunit")
                    .and_then(|unit| PowerUnit::from_name(&unit)),
            },
            points: setting(lines, "length").and_then(|points| points.parse().ok()),
            resolution_nm: None,
            warnings: in_air.into_iter().collect(),
        }
    }

    /// Columns under their names, or else exactly two.
    fn columns(file: &Path, lines: &[&str]) -> Outcome<(Self, Layout)> {
        let filled = |line: &&str| line.contains(char::is_alphanumeric);
        let mut header = Self {
            format: "columns",
            ..Self::default()
        };
        for (at, line) in lines.iter().enumerate() {
            let below = lines[at + 1..].iter().copied().find(filled).unwrap_or("");
            for delimiter in DELIMITERS {
                let (names, row) = (names(line, delimiter), cells(below, delimiter));
                let (axes, powers) = roles(&names);
                let numeric = |&place: &usize| row.get(place).is_some_and(|cell| is_number(cell));
                let fits = delimiter != ' ' || names.len() == row.len();
                // A damaged first row must be refused, not turn the header into a title.
                let damaged = row.len() == names.len()
                    && matches!(powers[..], [power] if is_figure(&row[power]));
                let axis = axes.iter().copied().find(numeric);
                let Some(axis) = axis
                    .or(axes.first().copied().filter(|_| damaged))
                    .filter(|_| fits)
                else {
                    continue;
                };
                let power = match powers[..] {
                    [power] => power,
                    [] if names.len() == 2 && !is_number(&names[1 - axis]) => 1 - axis,
                    [] => continue,
                    _ => {
                        return Err(Failure::at_line(
                            file,
                            at + 1,
                            "several columns hold powers; keep one",
                        ));
                    }
                };
                header.units = Units {
                    axis_unit: AxisUnit::from_name(&names[axis]),
                    power_unit: PowerUnit::from_name(&names[power]),
                };
                return Ok((
                    header,
                    layout(at + 1, delimiter, names.len(), [axis, power]),
                ));
            }
            if let Some((delimiter, width)) = numeric_row(line) {
                if width > 2 {
                    let cause = format!(
                        "{width} columns without names; keep two, or add a header such as \
                         wavelength_nm,power_dbm"
                    );
                    return Err(Failure::at_line(file, at + 1, cause));
                }
                return Ok((header, layout(at, delimiter, 2, [0, 1])));
            }
        }
        let cause = "no rows of wavelength or frequency and power were found";
        Err(Failure::at_line(file, 1, cause))
    }
}

fn layout(lines_above: usize, delimiter: char, width: usize, [axis, power]: [usize; 2]) -> Layout {
    Layout {
        lines_above,
        delimiter,
        width,
        columns: vec![(AXIS, axis), (POWER, power)],
    }
}

/// The value in a line such as `"SMPL", 501` or `#Length;501`.
fn setting(lines: &[&str], key: &str) -> Option<String> {
    let splits = lines
        .iter()
        .flat_map(|line| DELIMITERS.map(|delimiter| cells(line, delimiter)));
    let mut pairs = splits.filter(|cells| cells.len() == 2);
    let pair = pairs.find(|pair| pair[0].trim_start_matches('#').eq_ignore_ascii_case(key))?;
    Some(pair[1].to_string())
}

/// Between blanks, a unit in brackets belongs to the name before it.
fn names(line: &str, delimiter: char) -> Vec<Cow<'_, str>> {
    let mut names: Vec<Cow<str>> = Vec::new();
    for cell in cells(line.trim_start_matches(['#', ' ']), delimiter) {
        match names.last_mut() {
            Some(name) if delimiter == ' ' && cell.starts_with(['(', '[']) => *name += cell,
            _ => names.push(cell),
        }
    }
    names
}

/// The places of the columns that may be the axis, and of those that may be the power.
fn roles(names: &[Cow<str>]) -> (Vec<usize>, Vec<usize>) {
    let (mut axes, mut powers, mut with_unit) = (Vec::new(), Vec::new(), Vec::new());
    for (place, name) in names.iter().enumerate() {
        let says = |known: &[&str]| {
            words(name)
                .iter()
                .any(|word| known.contains(&word.as_str()))
        };
        if PowerUnit::from_name(name).is_some() {
            with_unit.push(place);
        } else if AxisUnit::from_name(name).is_some() || says(&AXIS_WORDS) {
            axes.push(place);
        } else if says(&POWER_WORDS) {
            powers.push(place);
        }
    }
    (
        axes,
        if with_unit.is_empty() {
            powers
        } else {
            with_unit
        },
    )
}

/// Digits of any script, and no letter but an exponent's.
fn is_figure(cell: &str) -> bool {
    let is_word = |letter: char| letter.is_alphabetic() && !matches!(letter, 'e' | 'E');
    cell.contains(char::is_numeric) && !cell.contains(is_word)
}

/// NaN counts, so that a first row that holds one is refused rather than taken for a title.
fn is_number(cell: &str) -> bool {
    parse_number(cell).is_some() || cell.parse::<f64>().is_ok()
}

/// The delimiter and the number of cells, if the line is a row of numbers.
fn numeric_row(line: &str) -> Option<(char, usize)> {
    DELIMITERS.into_iter().find_map(|delimiter| {
        let cells = cells(line, delimiter);
        let numeric = cells.len() >= 2 && cells.iter().all(|cell| is_number(cell));
        numeric.then_some((delimiter, cells.len()))
    })
}
