//! Tables with named columns.

use std::borrow::Cow;
use std::cell::Cell;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::Path;

use super::split::{Cells, DELIMITERS, cells, take_row};
use super::{is_near, number, quote};
use crate::failure::{Failure, Outcome};

pub const MAX_ROWS: usize = 1_000_000;
const MAX_LINE_BYTES: usize = 64 << 10;
/// How far down a header is looked for.
const MAX_TITLE_LINES: usize = 500;
/// Fewer rows than this may be alike by chance.
const ROWS_THAT_SET_A_PATTERN: usize = 8;
/// What a spreadsheet writes into a cell that it cannot compute; a comment starts otherwise.
const CELL_ERRORS: [&str; 6] = ["#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NUM!", "#NAME?"];

/// Where a table's rows and columns stand.
pub struct Layout {
    /// How many lines come before the rows.
    pub lines_above: usize,
    pub delimiter: char,
    /// The cells that a row may hold.
    pub width: usize,
    /// The columns to be read, each with its place in a row.
    pub columns: Vec<(String, usize)>,
    pub most_rows: usize,
}

pub struct Table<'a> {
    file: &'a Path,
    layout: Layout,
    /// Each row's line, and its cells in the order of the layout's columns.
    rows: Vec<(usize, Cells<'a>)>,
    /// The first decimal mark that was read, and its line.
    mark: Cell<Option<(char, usize)>>,
}

#[derive(Clone, Copy)]
pub struct Row<'a> {
    table: &'a Table<'a>,
    pub line: usize,
    cells: &'a [Cow<'a, str>],
}

impl<'a> Table<'a> {
    /// Finds the header, whatever its case, spacing and order, and reads the rows below it.
    pub fn parse(
        file: &'a Path,
        text: &'a str,
        required: &[&'static str],
        optional: &[&'static str],
    ) -> Outcome<Self> {
        Self::parse_at_most(MAX_ROWS, file, text, required, optional)
    }

    pub fn parse_at_most(
        most_rows: usize,
        file: &'a Path,
        text: &'a str,
        required: &[&'static str],
        optional: &[&'static str],
    ) -> Outcome<Self> {
        let layout = find_header(file, text, required, optional)?;
        Self::new(
            file,
            text,
            Layout {
                most_rows,
                ..layout
            },
        )
    }

    /// Holds at least one row.
    pub fn new(file: &'a Path, text: &'a str, layout: Layout) -> Outcome<Self> {
        if let Some(long) = text.lines().position(|line| line.len() > MAX_LINE_BYTES) {
            let cause = format!("the line is longer than {} kB", MAX_LINE_BYTES >> 10);
            return Err(Failure::at_line(file, long + 1, cause));
        }
        let above = || text.split_inclusive('\n').take(layout.lines_above);
        let header = cells(above().last().unwrap_or(""), layout.delimiter);
        let mut rest = &text[above().map(str::len).sum()..];
        let (mut next_line, mut rows, mut widths) = (layout.lines_above + 1, Vec::new(), [0; 2]);
        while !rest.is_empty() {
            let (line, before) = (next_line, rest);
            let fail = |cause: &str| Err(Failure::at_line(file, line, cause));
            if is_comment(rest) {
                rest = rest.split_once('\n').map_or("", |(_, below)| below);
                next_line += 1;
                continue;
            }
            let Some(mut row) = take_row(&mut rest, layout.delimiter) else {
                return fail("a quote opens here and does not close");
            };
            next_line += before[..before.len() - rest.len()].matches('\n').count();
            // Files that were joined repeat their header.
            if row.is_empty() || row == header || is_rule(&row) {
                continue;
            }
            if rows.is_empty() && repeats_units(&row, &header) {
                continue;
            }
            if row.len() > layout.width {
                let hint = match layout.delimiter {
                    ',' => "; with decimal commas, separate the cells by semicolons",
                    _ => "",
                };
                let (found, width) = (row.len(), layout.width);
                return fail(&format!(
                    "{found} cells in a table of {width} columns{hint}"
                ));
            }
            if rows.len() == layout.most_rows {
                return fail(&format!(
                    "the table has more than {} rows",
                    layout.most_rows
                ));
            }
            widths = [
                if rows.is_empty() {
                    layout.width
                } else {
                    widths[0].min(widths[1])
                },
                row.len(),
            ];
            let take = |&(_, place): &(_, usize)| row.get_mut(place).map(std::mem::take);
            let wanted = layout.columns.iter().map(take);
            rows.push((line, wanted.map(Option::unwrap_or_default).collect()));
        }
        if rows.is_empty() {
            let cause = "there are no rows below this line";
            return Err(Failure::at_line(file, layout.lines_above.max(1), cause));
        }
        let table = Self {
            file,
            layout,
            rows,
            mark: Cell::new(None),
        };
        match table.rows().last() {
            Some(last) if last.line == next_line && table.ends_short(widths) => Err(last.error(
                "the file seems cut off in this row; if the row is whole, end it with a line break",
            )),
            _ => Ok(table),
        }
    }

    /// Whether the last row has fewer cells than all above it, or ends in a number with fewer
    /// digits than all above it. `widths` are the least number of cells above, and its own.
    fn ends_short(&self, [least_above, width]: [usize; 2]) -> bool {
        let [above @ .., (_, last)] = self.rows.as_slice() else {
            return false;
        };
        let mut places = self.layout.columns.iter();
        let ending = places.position(|&(_, place)| place + 1 == width);
        let fewer_digits = ending.is_some_and(|column| {
            let usual = number::form(&above.first().map_or(last, |row| &row.1)[column]);
            let own = number::form(&last[column]);
            let alike = |cell: &str| number::parse(cell).is_some() && number::form(cell) == usual;
            (own.0 < usual.0 || own.1 < usual.1) && above.iter().all(|row| alike(&row.1[column]))
        });
        above.len() >= ROWS_THAT_SET_A_PATTERN && (width < least_above || fewer_digits)
    }

    pub fn rows(&self) -> impl DoubleEndedIterator<Item = Row<'_>> + ExactSizeIterator {
        self.rows.iter().map(|(line, cells)| Row {
            table: self,
            line: *line,
            cells,
        })
    }
}

impl<'a> Row<'a> {
    pub fn error(self, cause: impl Display) -> Failure {
        Failure::at_line(self.table.file, self.line, cause)
    }

    /// `None` if the cell is empty, or the table lacks the column.
    pub fn cell(self, name: &str) -> Option<&'a str> {
        let mut columns = self.table.layout.columns.iter();
        let cell = &self.cells[columns.position(|column| column.0 == name)?];
        (!cell.is_empty()).then_some(cell)
    }

    /// The cells, in the order of the layout's columns.
    pub fn cells(self) -> impl Iterator<Item = &'a str> {
        self.cells.iter().map(|cell| &**cell)
    }

    pub fn text(self, name: &str) -> Outcome<&'a str> {
        let missing = || self.error(format!("{name} is missing"));
        self.cell(name).ok_or_else(missing)
    }

    pub fn number(self, name: &str, range: RangeInclusive<f64>) -> Outcome<f64> {
        self.number_from(name, self.text(name)?, range)
    }

    /// Reads `text`, which is a part of the cell under `name`.
    pub fn number_from(self, name: &str, text: &str, range: RangeInclusive<f64>) -> Outcome<f64> {
        let fail = |cause: &str| Err(self.error(format!("{name} is {}, {cause}", quote(text))));
        let Some((value, mark)) = number::parse(text) else {
            return fail("which is not a finite number");
        };
        match (mark, self.table.mark.get()) {
            (Some(mark), Some((first, line))) if mark != first => {
                return fail(&format!(
                    "but line {line} has `{first}` as its decimal mark, so `{mark}` may mark \
                     thousands; use one decimal mark throughout"
                ));
            }
            (Some(mark), None) => self.table.mark.set(Some((mark, self.line))),
            _ => {}
        }
        if !range.contains(&value) {
            return fail(&format!(
                "but must be from {} to {}",
                range.start(),
                range.end()
            ));
        }
        Ok(value)
    }

    pub fn whole(self, name: &str, range: RangeInclusive<i32>) -> Outcome<i32> {
        let value = self.number(name, f64::from(*range.start())..=f64::from(*range.end()))?;
        if value.fract() != 0.0 {
            return Err(self.error(format!("{name} is {value}, which is not a whole number")));
        }
        Ok(value as i32)
    }

    /// One of `count` things that the file counts from 1, counted from 0.
    pub fn index(self, name: &str, count: usize) -> Outcome<usize> {
        let last = i32::try_from(count).unwrap_or(i32::MAX);
        Ok(self.whole(name, 1..=last)? as usize - 1)
    }
}

pub fn is_comment(text: &str) -> bool {
    let text = text.trim_start_matches(' ');
    text.starts_with('#') && !CELL_ERRORS.iter().any(|error| text.starts_with(error))
}

/// A line of dashes, or the like.
fn is_rule(row: &Cells) -> bool {
    matches!(&row[..], [cell] if cell.len() >= 3 && cell.bytes().all(|byte| b"-=_`*".contains(&byte)))
}

/// A row of units that agree with the names above it.
fn repeats_units(row: &Cells, header: &Cells) -> bool {
    let agrees = |(cell, name): (&Cow<str>, &Cow<str>)| {
        let unit = name
            .trim_end_matches([')', ']'])
            .rsplit(['_', ' ', '(', '['])
            .next();
        !cell.contains(char::is_alphanumeric) || unit.is_some_and(|unit| is_named(cell, unit))
    };
    row.len() <= header.len()
        && !row.iter().any(|cell| cell.contains(char::is_numeric))
        && row.iter().any(|cell| cell.contains(char::is_alphabetic))
        && row.iter().zip(header).all(agrees)
}

/// `Power (dB)` and `power_db` are one name.
pub fn is_named(cell: &str, name: &str) -> bool {
    fn letters(text: &str) -> impl Iterator<Item = char> {
        let kept = text.chars().filter(|letter| letter.is_alphanumeric());
        kept.map(|letter| letter.to_ascii_lowercase())
    }
    letters(cell).eq(letters(name))
}

fn find_header(
    file: &Path,
    text: &str,
    required: &[&'static str],
    optional: &[&'static str],
) -> Outcome<Layout> {
    if text.trim().is_empty() {
        return Err(Failure::at_line(file, 1, "the file is empty"));
    }
    // The line that comes nearest to a header, and what it lacks.
    let mut nearest = (1, required.to_vec());
    // A title or a comment may name the columns too, so the last of a run of headers counts.
    let mut found = None;
    for (line, content) in (1..).zip(text.lines().take(MAX_TITLE_LINES)) {
        let mut header = None;
        for delimiter in DELIMITERS
            .into_iter()
            .filter(|_| content.len() <= MAX_LINE_BYTES)
        {
            let cells = cells(content.trim_start_matches(['#', ' ']), delimiter);
            let lacks = |name: &&str| !cells.iter().any(|cell| is_named(cell, name));
            let missing: Vec<_> = required.iter().copied().filter(lacks).collect();
            if missing.is_empty() {
                header = Some((line, delimiter, cells));
                break;
            } else if missing.len() < nearest.1.len() {
                nearest = (line, missing);
            }
        }
        let plain = found.as_ref().is_some_and(|(_, plain)| *plain);
        match header {
            Some(_) if plain && is_comment(content) => {}
            Some(header) => found = Some((header, !is_comment(content))),
            None if is_comment(content) || content.trim().is_empty() || found.is_none() => {}
            None => break,
        }
    }
    let Some(((line, delimiter, header), _)) = found else {
        let (line, missing) = nearest;
        let cause = format!(
            "the header lacks {}; it must name {}",
            missing.join(", "),
            required.join(",")
        );
        return Err(Failure::at_line(file, line, cause));
    };
    let mut columns = Vec::new();
    for &name in required.iter().chain(optional) {
        let mut places = (0..header.len()).filter(|&place| is_named(&header[place], name));
        let place = places.next();
        columns.extend(place.map(|place| (name.to_owned(), place)));
        let known = |cell: &str| {
            required
                .iter()
                .chain(optional)
                .any(|own| is_named(cell, own))
        };
        let slip =
            (header.iter()).find(|cell| is_near(&cell.replace(' ', "_"), name) && !known(cell));
        if let (None, Some(slip)) = (place, slip) {
            let cause = format!("the column {} is unknown; is it {name}?", quote(slip));
            return Err(Failure::at_line(file, line, cause));
        }
        if places.next().is_some() {
            let cause = format!("two columns are named {name}");
            return Err(Failure::at_line(file, line, cause));
        }
    }
    Ok(Layout {
        lines_above: line,
        delimiter,
        width: header.len(),
        columns,
        most_rows: MAX_ROWS,
    })
}
