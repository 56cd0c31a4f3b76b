//! A list of saved traces: `file,input_channel,detuning_ghz,reference`.

use std::path::{Path, PathBuf};

use super::MAX_DETUNING_GHZ;
use crate::failure::Outcome;
use crate::text::{self, Row, Table};

const MAX_TRACES: usize = 4096;

#[derive(Debug, PartialEq)]
pub struct Entry {
    pub line: usize,
    pub file: PathBuf,
    pub input: usize,
    pub detuning_ghz: f64,
    /// A trace of the laser's line alone.
    pub reference: PathBuf,
    /// Where the laser stood for the reference, if the manifest says.
    pub reference_channel: Option<usize>,
    pub reference_detuning_ghz: Option<f64>,
}

/// Paths in the manifest are relative to its folder.
pub fn read(file: &Path, channels: usize) -> Outcome<Vec<Entry>> {
    parse(file, &text::read(file)?, channels)
}

pub fn parse(file: &Path, text: &str, channels: usize) -> Outcome<Vec<Entry>> {
    let required = ["file", "input_channel", "detuning_ghz", "reference"];
    let optional = ["reference_channel", "reference_detuning_ghz"];
    let table = Table::parse(file, text, &required, &optional)?;
    let folder = file.parent().unwrap_or(Path::new(""));
    // A manifest written on Windows is read anywhere.
    let path = |row: Row, name| {
        row.text(name)
            .map(|path| folder.join(path.replace('\\', "/")))
    };
    let detuning = |row: Row, name| row.number(name, -MAX_DETUNING_GHZ..=MAX_DETUNING_GHZ);
    let mut entries: Vec<Entry> = Vec::new();
    for row in table.rows() {
        let [channel, detuning_ghz] = optional.map(|name| row.cell(name).map(|_| name));
        let entry = Entry {
            line: row.line,
            file: path(row, "file")?,
            input: row.index("input_channel", channels)?,
            detuning_ghz: detuning(row, "detuning_ghz")?,
            reference: path(row, "reference")?,
            reference_channel: channel.map(|name| row.index(name, channels)).transpose()?,
            reference_detuning_ghz: detuning_ghz.map(|name| detuning(row, name)).transpose()?,
        };
        if let Some(first) = entries.iter().find(|earlier| earlier.file == entry.file) {
            return Err(row.error(format!(
                "this trace is already listed on line {}",
                first.line
            )));
        }
        if entries.len() == MAX_TRACES {
            return Err(row.error(format!("there are more than {MAX_TRACES} traces")));
        }
        entries.push(entry);
    }
    Ok(entries)
}
