//! Finds a plain table of numbers among titles, comments and settings.

use std::ops::Range;
use std::path::Path;

use super::columns::{Column, Sheet, is_blank};
use super::names::{Meaning, is_bare_unit, meaning, states_a_value};
use crate::failure::{Failure, Outcome};
use crate::text::{DELIMITERS, Layout, MAX_ROWS, Table, cells, is_comment, parse_number};

pub const MAX_COLUMNS: usize = 256;
/// Longer lines are not split here, and the table refuses them.
const MAX_LINE_BYTES: usize = 64 << 10;
/// How many lines, spread over the file, choose the delimiter.
const LINES_TRIED: usize = 1000;
/// This many rows of numbers elsewhere in the file are a table, and not settings.
const SECOND_TABLE_ROWS: usize = 5;

fn is_number(cell: &str) -> bool {
    parse_number(cell).is_some()
}

/// Has a letter, and is neither a number nor what a program writes in place of one.
fn is_word(cell: &str) -> bool {
    let figure = cell.starts_with(|c: char| c.is_numeric()) && !cell.contains(' ');
    let stands_in = is_blank(cell) || cell.parse::<f64>().is_ok() || cell.ends_with(['!', '?']);
    cell.contains(char::is_alphabetic)
        && !(is_number(cell) || stands_in || figure && cell.contains('.'))
}

fn passes_over(line: &str) -> bool {
    is_comment(line) || !line.contains(char::is_alphanumeric)
}

/// The share of the line's cells that are numbers, if it is a row of a table.
fn numeric_share(line: &str, delimiter: char) -> Option<f64> {
    let cells = (line.len() <= MAX_LINE_BYTES).then(|| cells(line, delimiter))?;
    let filled = cells.iter().filter(|cell| !cell.is_empty());
    let numbers = filled.clone().filter(|cell| is_number(cell)).count();
    let blanks = filled.clone().filter(|cell| is_blank(cell)).count();
    (numbers >= 1 && numbers + blanks >= 2)
        .then(|| (numbers + blanks) as f64 / filled.count() as f64)
}

/// The delimiter under which most of the lines are rows of numbers.
pub fn delimiter(lines: &[&str]) -> Option<char> {
    let score = |delimiter: char| -> f64 {
        let tried = lines.iter().step_by(1 + lines.len() / LINES_TRIED);
        let rows = tried.filter(|line| !passes_over(line));
        // Blanks also split dates and words, and so count for less.
        let weight = if delimiter == ' ' { 0.7 } else { 1.0 };
        rows.filter_map(|line| numeric_share(line, delimiter))
            .sum::<f64>()
            * weight
    };
    let scores = DELIMITERS.map(|delimiter| (delimiter, score(delimiter)));
    let best = scores
        .into_iter()
        .rev()
        .max_by(|a, b| a.1.total_cmp(&b.1))?;
    (best.1 > 0.0).then_some(best.0)
}

pub fn read(file: &Path, text: &str) -> Outcome<Sheet> {
    let lines: Vec<_> = text.lines().take(2 * MAX_ROWS + 1000).collect();
    let none = || {
        Failure::at_line(
            file,
            1,
            "no rows of wavelength or frequency and power were found",
        )
    };
    let delimiter = delimiter(&lines).ok_or_else(none)?;
    let blocks = blocks(&lines, delimiter);
    let (main, _) = blocks.iter().max_by_key(|block| block.1).ok_or_else(none)?;
    let rows = || main.clone().filter(|&at| !passes_over(lines[at]));
    let middle = rows().nth(rows().count() / 2).ok_or_else(none)?;
    let pattern = cells(lines[middle], delimiter);
    let lead = pattern.iter().position(|cell| is_number(cell)).unwrap_or(0);
    let body = with_damaged_rows(&lines, middle, delimiter, lead);

    let header = header(&lines[..body.start], delimiter, pattern.len());
    for other in blocks.iter().filter(|block| !body.contains(&block.0.start)) {
        let between = match other.0.start < body.start {
            true => other.0.end..body.start,
            false => body.end..other.0.start,
        };
        let touches = between.len() == 1;
        let mut between = between.filter(|&at| !passes_over(lines[at]));
        let Some(first) = between.next() else {
            continue;
        };
        let row = cells(lines[other.0.start], delimiter);
        let alike = row.len() == pattern.len() && is_number(&row[lead]);
        let named = || {
            names_in(lines[first], delimiter, pattern.len())
                .is_some_and(|names| names.iter().any(|name| is_axis(name)))
        };
        if alike && (other.1 >= SECOND_TABLE_ROWS || (touches && !named())) {
            let cause = "this line parts two tables of numbers; a file holds one sweep";
            return Err(Failure::at_line(file, first + 1, cause));
        }
    }

    let (names_line, names) = header.unwrap_or((body.start, Vec::new()));
    if names.is_empty() && delimiter == ',' && pattern.len() > 2 && !lines[middle].contains('.') {
        let cause = format!(
            "{} columns of whole numbers; with decimal commas, separate the cells by semicolons",
            pattern.len()
        );
        return Err(Failure::at_line(file, body.start + 1, cause));
    }
    let sampled = lines[body.clone()]
        .iter()
        .step_by(1 + body.len() / LINES_TRIED);
    let widths = sampled
        .filter(|line| !passes_over(line))
        .map(|line| cells(line, delimiter).len());
    let width = match names.len() {
        0 if pattern.len() == 2 => 2,
        0 => widths.max().unwrap_or(0).max(pattern.len()),
        named => named,
    };
    if width > MAX_COLUMNS {
        let cause = format!("the table has more than {MAX_COLUMNS} columns");
        return Err(Failure::at_line(file, body.start + 1, cause));
    }
    let numeric = |place: &usize| {
        pattern.get(*place).is_none_or(|cell| {
            is_number(cell)
                || is_blank(cell)
                || meaning(names.get(*place).map_or("", String::as_str)) != Meaning::Unsaid
        })
    };
    let named = |place: usize| (names.get(place).cloned().unwrap_or_default(), place);
    let columns = (0..width).filter(numeric).map(named).collect();
    let end = match body.end == lines.len() {
        true => text.len(),
        false => lines[..body.end].iter().map(|line| line.len() + 1).sum(),
    };
    let mut sheet = rows_below(file, &text[..end], body.start, delimiter, width, columns)?;
    for column in &mut sheet.columns {
        column.line = Some(names_line + 1);
    }
    Ok(sheet)
}

/// Each run of rows of numbers, with how many it holds. A row that starts with a word and one
/// that starts with a number are not of one run.
fn blocks(lines: &[&str], delimiter: char) -> Vec<(Range<usize>, usize)> {
    let (mut blocks, mut before) = (Vec::<(Range<usize>, usize)>::new(), None);
    for (at, line) in lines
        .iter()
        .enumerate()
        .filter(|(_, line)| !passes_over(line))
    {
        let worded = || {
            line.trim_start_matches([' ', '"'])
                .starts_with(char::is_alphabetic)
        };
        let kind = numeric_share(line, delimiter).map(|share| share < 1.0 && worded());
        match blocks.last_mut() {
            Some((block, rows)) if kind.is_some() && kind == before => {
                (block.end, *rows) = (at + 1, *rows + 1)
            }
            _ if kind.is_some() => blocks.push((at..at + 1, 1)),
            _ => {}
        }
        before = kind;
    }
    blocks
}

/// The lines of the table around the sound row `middle`. A damaged row must be refused, and not
/// taken for a title or for the table's end. So only a line with words, and with no likely figure
/// in the place `lead`, ends a table.
fn with_damaged_rows(lines: &[&str], middle: usize, delimiter: char, lead: usize) -> Range<usize> {
    let pattern = cells(lines[middle], delimiter);
    let usual = pattern.get(lead).and_then(|cell| parse_number(cell));
    let likely = |word: &str| {
        let both = parse_number(word).zip(usual);
        both.is_some_and(|(own, usual)| (0.8..1.25).contains(&(own.0 / usual.0)))
    };
    let is_text = |line: &str, least_cells: usize| {
        let cells = cells(line, delimiter);
        let word_leads = cells
            .get(lead)
            .is_none_or(|cell| cell.is_empty() || is_word(cell));
        let soiled = || {
            cells.len() == pattern.len()
                && cells.iter().any(|cell| is_number(cell))
                && cells[lead].split(' ').any(likely)
        };
        cells.len() < least_cells
            || (word_leads && cells.iter().any(|cell| is_word(cell)) && !soiled())
    };
    let filled = |at: &usize| !passes_over(lines[*at]);
    let above = (0..middle)
        .rev()
        .filter(filled)
        .take_while(|&at| !is_text(lines[at], 2));
    let below = (middle + 1..lines.len())
        .filter(filled)
        .find(|&at| is_text(lines[at], 0));
    above.last().unwrap_or(middle)..below.unwrap_or(lines.len())
}

fn is_axis(name: &str) -> bool {
    matches!(meaning(name), Meaning::Axis(_))
}

/// The line above a table that names its columns, and the names, with the units of a row of units.
fn header(above: &[&str], delimiter: char, width: usize) -> Option<(usize, Vec<String>)> {
    let filled = |(_, line): &(usize, &&str)| line.contains(char::is_alphanumeric);
    let mut upwards = above.iter().enumerate().rev().filter(filled);
    let mut past_a_title = false;
    let (at, names) = loop {
        let (at, line) = upwards
            .next()
            .filter(|(at, _)| above.len() - at < LINES_TRIED)?;
        let names = names_in(line, delimiter, width);
        match names.filter(|names| !past_a_title || names.iter().any(|name| is_axis(name))) {
            Some(names) => break (at, names),
            None if is_comment(line) => {}
            // What stands above other numbers names those.
            None if numeric_share(line, delimiter).is_some() => return None,
            None => past_a_title = true,
        }
    };
    let only_units = names.iter().any(|name| is_bare_unit(name))
        && !(names.iter()).any(|name| !is_bare_unit(name) && is_axis(name));
    let upper = upwards
        .next()
        .and_then(|(at, line)| Some((at, names_in(line, delimiter, width)?)));
    match upper.filter(|(_, upper)| {
        only_units && upper.iter().any(|name| meaning(name) != Meaning::Unsaid)
    }) {
        Some((at, mut upper)) => {
            for (name, unit) in upper
                .iter_mut()
                .zip(&names)
                .filter(|(_, unit)| !is_blank(unit))
            {
                *name += &format!(" ({})", unit.trim_matches(['(', ')', '[', ']']));
            }
            Some((at, upper))
        }
        None => Some((at, names)),
    }
}

/// `None` if the line is a title, a setting or a remark.
fn names_in(line: &str, delimiter: char, width: usize) -> Option<Vec<String>> {
    let content = line.trim_start_matches(['#', '%', '/', '!', ' ']);
    let split =
        |delimiter: char| Vec::from_iter(cells(content, delimiter).into_iter().map(String::from));
    // Between blanks, a name may have several words, and a unit in brackets ends it.
    let by_brackets = content
        .split_inclusive([')', ']'])
        .map(|name| name.trim().to_owned());
    let by_gaps = content.split("  ").map(|name| name.trim().to_owned());
    let mut by_words: Vec<String> = Vec::new();
    for word in split(' ') {
        match by_words.last_mut() {
            Some(name) if word.starts_with(['(', '[']) => *name += &format!(" {word}"),
            _ => by_words.push(word),
        }
    }
    let filled = |name: &String| !name.is_empty();
    let own = (delimiter != ' ')
        .then(|| split(delimiter))
        .filter(|names| names.len() >= width);
    let others = [',', ';', '\t'].map(split).into_iter().chain([
        by_gaps.filter(filled).collect(),
        by_words,
        by_brackets.filter(filled).collect(),
    ]);
    let split_as_rows = own.is_some() && content.len() == line.trim_start().len();
    let names = own
        .into_iter()
        .chain(others.filter(|names| names.len() == width))
        .next()?;
    let said = names.iter().any(|name| meaning(name) != Meaning::Unsaid);
    let axis = names.iter().find(|name| is_axis(name));
    let is_setting =
        states_a_value(axis.unwrap_or(&names[0])) || (names.len() == 2 && is_number(&names[1]));
    let is_title = !said && names.iter().any(|name| name.contains(' '));
    let has_values = axis.is_none() && names.iter().any(|name| states_a_value(name));
    let is_remark = !split_as_rows && (!said || names.len() > width || has_values);
    let is_numbers = names.iter().all(|name| is_number(name));
    (line.len() <= MAX_LINE_BYTES && !(is_setting || is_title || is_remark || is_numbers))
        .then_some(names)
}

/// Reads `columns`, each a name and a place, from the rows below `lines_above` lines.
pub fn rows_below(
    file: &Path,
    text: &str,
    lines_above: usize,
    delimiter: char,
    width: usize,
    columns: Vec<(String, usize)>,
) -> Outcome<Sheet> {
    let column = |(name, _): &(String, usize)| Column {
        name: name.clone(),
        line: Some(lines_above.max(1)),
        ..Column::default()
    };
    let mut sheet = Sheet {
        format: "columns",
        columns: columns.iter().map(column).collect(),
        ..Sheet::default()
    };
    let layout = Layout {
        lines_above,
        delimiter,
        width,
        columns,
        most_rows: MAX_ROWS,
    };
    for row in Table::new(file, text, layout)?.rows() {
        sheet.lines.push(row.line);
        for (column, cell) in sheet.columns.iter_mut().zip(row.cells()) {
            let read = (!is_blank(cell) && column.fault.is_none())
                .then(|| row.number_from("a cell", cell, f64::MIN..=f64::MAX));
            let value = read.and_then(|read| read.map_err(|fault| column.fault = Some(fault)).ok());
            column.values.push(value.unwrap_or(f64::NAN));
        }
    }
    Ok(sheet)
}
