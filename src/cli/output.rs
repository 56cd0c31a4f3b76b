//! Standard output: a readable summary, or one JSON document.

use std::io::Write;

use serde::Serialize;

use crate::failure::{Failure, Outcome};

#[derive(Clone, Copy, Debug)]
pub struct Output {
    pub json: bool,
}

impl Output {
    /// Prints `value` on one line under `--json`, and otherwise what `summary` makes of it.
    pub fn print<T: Serialize>(self, value: &T, summary: impl FnOnce(&T) -> String) -> Outcome {
        let text = if self.json {
            serde_json::to_string(value).map_err(Failure::job)?
        } else {
            summary(value)
        };
        let mut stdout = std::io::stdout().lock();
        match writeln!(stdout, "{}", text.trim_end()).and_then(|()| stdout.flush()) {
            // A reader such as `head` may leave early.
            Err(cause) if cause.kind() != std::io::ErrorKind::BrokenPipe => Err(Failure::job(
                format!("cannot write to standard output: {cause}"),
            )),
            _ => Ok(()),
        }
    }
}

/// Lines up `rows` under `header`, every column flush right.
pub fn table(header: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut lines = vec![header.iter().map(|&name| name.to_owned()).collect()];
    lines.extend(rows);
    let width = |column: usize| {
        let cells = lines.iter().filter_map(|row: &Vec<String>| row.get(column));
        cells.map(|cell| cell.chars().count()).max().unwrap_or(0)
    };
    let widths: Vec<_> = (0..header.len()).map(width).collect();
    lines
        .iter()
        .map(|row| {
            let cells = row.iter().zip(&widths);
            let cells: Vec<_> = cells.map(|(cell, &w)| format!("{cell:>w$}")).collect();
            cells.join("  ").trim_end().to_owned() + "\n"
        })
        .collect()
}
