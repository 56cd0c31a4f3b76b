//! The numbers in a trace file, whatever its form, and the choice of the two that are the trace.

use std::fmt::Display;
use std::path::Path;

use super::names::{Meaning, is_index, meaning};
use super::units::{AxisUnit, Units};
use crate::failure::{Failure, Outcome};
use crate::text::{is_named, quote};

/// An error lists no more columns than this.
const MOST_LISTED: usize = 12;

#[derive(Default)]
pub struct Column {
    /// Empty if the file gives none.
    pub name: String,
    /// NaN where there is no reading.
    pub values: Vec<f64>,
    /// The first cell that is no number. It matters only if the column is chosen.
    pub fault: Option<Failure>,
    /// The line that names it.
    pub line: Option<usize>,
}

/// Columns of one length.
#[derive(Default)]
pub struct Sheet {
    pub format: &'static str,
    pub columns: Vec<Column>,
    /// The line of each sample, if each has its own.
    pub lines: Vec<usize>,
    /// The units that the settings state.
    pub units: Units,
    pub resolution_nm: Option<f64>,
    pub warnings: Vec<String>,
}

/// Whether a cell says that nothing was read.
pub fn is_blank(cell: &str) -> bool {
    let marks = [
        "",
        "-",
        "--",
        "nan",
        "-nan",
        "-inf",
        "-infinity",
        "-∞",
        "na",
        "n/a",
        "#n/a",
        "none",
        "null",
    ];
    marks.iter().any(|mark| cell.eq_ignore_ascii_case(mark))
}

impl Column {
    pub fn readings(&self) -> impl Iterator<Item = f64> {
        self.values.iter().copied().filter(|value| !value.is_nan())
    }

    pub fn varies(&self) -> bool {
        let first = self.readings().next();
        self.readings().any(|value| Some(value) != first)
    }

    fn counts_rows(&self) -> bool {
        let first = self.values[0];
        let steps = self.values.windows(2).all(|pair| pair[1] == pair[0] + 1.0);
        (first == 0.0 || first == 1.0) && steps && is_index(&self.name)
    }

    fn is_light(&self) -> bool {
        let light = |value: f64| match meaning(&self.name) {
            Meaning::Axis(Some(unit)) => unit.to_ghz(value).is_some(),
            _ => AxisUnit::from_size(value).is_some(),
        };
        self.readings().next().is_some_and(light)
    }

    pub fn error(&self, file: &Path, cause: impl Display) -> Failure {
        match self.line {
            Some(line) => Failure::at_line(file, line, cause),
            None => Failure::in_file(file, cause),
        }
    }
}

impl Sheet {
    pub fn error_at(
        &self,
        file: &Path,
        column: usize,
        sample: usize,
        cause: impl Display,
    ) -> Failure {
        match self.lines.get(sample) {
            Some(&line) => Failure::at_line(file, line, cause),
            None => self.columns[column].error(file, format!("at sample {}, {cause}", sample + 1)),
        }
    }

    /// The column's name, or its number if it has none.
    pub fn label(&self, column: usize) -> String {
        match self.columns[column].name.as_str() {
            "" => (column + 1).to_string(),
            name => name.to_owned(),
        }
    }

    fn list(&self, columns: &[usize]) -> String {
        let shown = columns.iter().take(MOST_LISTED);
        let names: Vec<_> = shown.map(|&column| quote(&self.label(column))).collect();
        names.join(", ")
            + if columns.len() > MOST_LISTED {
                ", …"
            } else {
                ""
            }
    }

    /// The places of the axis and of the levels. A `lenient` choice passes over `wanted` where
    /// there is only one column of levels.
    pub fn choose(
        &mut self,
        file: &Path,
        wanted: Option<&str>,
        lenient: bool,
    ) -> Outcome<[usize; 2]> {
        let meanings: Vec<_> = self
            .columns
            .iter()
            .map(|column| meaning(&column.name))
            .collect();
        let mut rest: Vec<_> = (0..self.columns.len()).collect();
        if rest.len() > 2 {
            rest.retain(|&k| !self.columns[k].counts_rows());
        }
        let axes = self.axes(file, &rest, &meanings)?;
        let axis_of = |level: usize| *axes.iter().rfind(|&&axis| axis < level).unwrap_or(&axes[0]);
        rest.retain(|&k| {
            let repeats_axis = self.columns[k].values == self.columns[axes[0]].values;
            !(axes.contains(&k) || repeats_axis || matches!(meanings[k], Meaning::Axis(_)))
        });
        if rest.is_empty() {
            return Err(self.columns[axes[0]].error(file, "no column holds powers"));
        }
        if let Some(wanted) = wanted.filter(|_| !lenient || rest.len() > 1) {
            let level = self.named(file, wanted, &rest)?;
            return Ok([axis_of(level), level]);
        }
        narrow(&mut rest, |k| !matches!(meanings[k], Meaning::Other(_)));
        narrow(&mut rest, |k| self.columns[k].readings().next().is_some());
        narrow(&mut rest, |k| self.columns[k].varies());
        let varying = rest.clone();
        narrow(&mut rest, |k| matches!(meanings[k], Meaning::Level(_)));
        let [level] = rest[..] else {
            let cause = match self.columns.iter().all(|column| column.name.is_empty()) {
                true => format!("{} columns without names", self.columns.len()),
                false => "several columns may hold the powers".to_owned(),
            };
            let cause = format!("{cause}; choose {} with --column", self.list(&varying));
            return Err(self.columns[rest[0]].error(file, cause));
        };
        let others: Vec<_> = varying.into_iter().filter(|&k| k != level).collect();
        if !others.is_empty() {
            let others = self.list(&others);
            self.warnings
                .push(format!("passed over {others}, which --column would read"));
        }
        Ok([axis_of(level), level])
    }

    /// Those that are named so, or else the first column that says nothing against it.
    fn axes(&self, file: &Path, among: &[usize], meanings: &[Meaning]) -> Outcome<Vec<usize>> {
        let is = |kind: fn(&Meaning) -> bool| {
            Vec::from_iter(among.iter().copied().filter(|&k| kind(&meanings[k])))
        };
        let mut axes = is(|meaning| matches!(meaning, Meaning::Axis(_)));
        narrow(&mut axes, |k| self.columns[k].varies());
        narrow(&mut axes, |k| self.columns[k].is_light());
        if !axes.is_empty() {
            return Ok(axes);
        }
        let first = among.first().copied().unwrap_or(0);
        let mut unsaid = is(|meaning| *meaning == Meaning::Unsaid);
        unsaid.retain(|&k| k == first || self.columns[k].is_light());
        narrow(&mut unsaid, |k| self.columns[k].is_light());
        let kind = match (unsaid.first(), meanings[first]) {
            (Some(&axis), _) => return Ok(vec![axis]),
            (_, Meaning::Other(kind)) => kind,
            _ => "a power",
        };
        let cause = format!(
            "the first column, {}, is {kind}, and none is a wavelength or a frequency",
            quote(&self.label(first))
        );
        Err(self.columns[first].error(file, cause))
    }

    /// By the whole name, by the name without its unit or its path, or by number.
    fn named(&self, file: &Path, wanted: &str, levels: &[usize]) -> Outcome<usize> {
        let name = |k: usize| self.columns[k].name.as_str();
        let bare = |k: usize| {
            let name = name(k).split(['(', '[']).next().unwrap_or("").trim();
            match name.rsplit_once(['_', ' ', '/']) {
                Some((stem, unit)) if super::names::is_bare_unit(unit) => stem,
                _ => name,
            }
        };
        let ways: [&dyn Fn(usize) -> bool; 5] = [
            &|k| name(k) == wanted,
            &|k| is_named(name(k), wanted),
            &|k| is_named(bare(k), wanted),
            &|k| {
                bare(k)
                    .rsplit('.')
                    .next()
                    .is_some_and(|last| is_named(last, wanted))
            },
            &|k| wanted.parse() == Ok(k + 1),
        ];
        let matches = ways.map(|way| Vec::from_iter(levels.iter().copied().filter(|&k| way(k))));
        let cause = match matches
            .iter()
            .find(|found| !found.is_empty())
            .map(Vec::as_slice)
        {
            Some(&[one]) => return Ok(one),
            Some(several) => {
                let numbers = several
                    .iter()
                    .take(MOST_LISTED)
                    .map(|k| (k + 1).to_string());
                let numbers = numbers.collect::<Vec<_>>().join(", ");
                format!(
                    "several columns are named {}; choose by number: {numbers}",
                    quote(wanted)
                )
            }
            None => format!(
                "no column of powers is named {}, only {}",
                quote(wanted),
                self.list(levels)
            ),
        };
        Err(self.columns[levels[0]].error(file, cause))
    }
}

/// Keeps those that pass, unless none does.
fn narrow(columns: &mut Vec<usize>, passes: impl Fn(usize) -> bool) {
    if columns.iter().any(|&k| passes(k)) {
        columns.retain(|&k| passes(k));
    }
}
