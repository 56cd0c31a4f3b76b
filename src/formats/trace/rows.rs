//! Traces with a row for each quantity, as SiEPIC's test stations write them.

use std::path::Path;

use super::columns::{Column, Sheet, is_blank};
use super::names::{Meaning, meaning};
use super::table::MAX_COLUMNS;
use crate::failure::{Failure, Outcome};
use crate::text::{DELIMITERS, cells, is_comment, parse_number, quote};

const LEAST_NAMED_SAMPLES: usize = 3;
/// In one row, beside its name.
const MAX_VALUES: usize = 2_000_000;

/// `None` if the text is not of this form.
pub fn read(file: &Path, text: &str) -> Outcome<Option<Sheet>> {
    let filled = |(_, line): &(usize, &str)| !is_comment(line) && line.contains(char::is_numeric);
    let lines: Vec<_> = (1..)
        .zip(text.lines())
        .filter(filled)
        .take(2 * MAX_COLUMNS)
        .collect();
    if lines.len() == 2 * MAX_COLUMNS {
        return Ok(None);
    }
    for delimiter in DELIMITERS {
        let rows = lines
            .iter()
            .map(|&(line, content)| row(file, line, content, delimiter));
        let mut rows = rows.collect::<Outcome<Vec<_>>>()?;
        let longest = rows.iter().map(|row| row.values.len()).max().unwrap_or(0);
        // Shorter rows are settings, but the last may be a row that was cut off.
        let last_line = lines
            .last()
            .map(|line| line.0)
            .filter(|_| !text.ends_with('\n'));
        rows.retain(|row| {
            2 * row.values.len() > longest || (row.line == last_line && row.values.len() > 2)
        });
        let sound = |row: &Column| 2 * row.readings().count() > longest;
        let named = rows.iter().all(|row| !row.name.is_empty());
        let is_axis = |row: &Column| matches!(meaning(&row.name), Meaning::Axis(_)) && sound(row);
        let ordered =
            |row: &Column| row.readings().is_sorted() || row.readings().is_sorted_by(|a, b| a >= b);
        let wide = longest > 8.max(4 * rows.len()) && sound(&rows[0]) && ordered(&rows[0]);
        let transposed =
            wide || (named && longest >= LEAST_NAMED_SAMPLES && rows.iter().any(is_axis));
        if transposed && rows.len() >= 2 {
            let count = rows
                .iter()
                .find(|row| is_axis(row))
                .unwrap_or(&rows[0])
                .values
                .len();
            for row in rows.iter_mut().filter(|row| row.values.len() != count) {
                let cause = format!(
                    "this row holds {} values, and the axis {count}; is it cut off?",
                    row.values.len()
                );
                row.fault = Some(row.error(file, cause));
                row.values.resize(count, f64::NAN);
            }
            return Ok(Some(Sheet {
                format: "rows",
                columns: rows,
                ..Sheet::default()
            }));
        }
    }
    Ok(None)
}

fn row(file: &Path, line: usize, content: &str, delimiter: char) -> Outcome<Column> {
    let too_long = match delimiter {
        ' ' => content.split_whitespace().nth(MAX_VALUES + 1).is_some(),
        _ => content.split(delimiter).nth(MAX_VALUES + 1).is_some(),
    };
    if too_long {
        let cause = format!("the row holds more than {MAX_VALUES} values");
        return Err(Failure::at_line(file, line, cause));
    }
    let cells = cells(content, delimiter);
    let is_value = |cell: &str| {
        let stands_in = is_blank(cell) || cell.parse::<f64>().is_ok() || cell.starts_with('#');
        parse_number(cell).is_some() || (stands_in && !cell.is_empty())
    };
    let first = cells
        .iter()
        .position(|cell| is_value(cell))
        .unwrap_or(cells.len());
    let mut row = Column {
        name: cells[..first].join(" ").trim().to_owned(),
        line: Some(line),
        ..Column::default()
    };
    // Empty cells between the name and the first number are samples without a reading.
    let skipped = cells[..first]
        .iter()
        .rev()
        .take_while(|cell| cell.is_empty())
        .count();
    let skipped = if skipped < first { skipped } else { 0 };
    for cell in &cells[first - skipped..] {
        let value = parse_number(cell).map(|number| number.0);
        if value.is_none() && !is_blank(cell) && row.fault.is_none() {
            let cause = format!(
                "value {} is {}, which is not a finite number",
                row.values.len() + 1,
                quote(cell)
            );
            row.fault = Some(row.error(file, cause));
        }
        row.values.push(value.unwrap_or(f64::NAN));
    }
    Ok(row)
}
