//! A list of saved traces: `file,input_channel,detuning_ghz`, and as a rule `reference`.

use std::path::{Path, PathBuf};

use super::MAX_DETUNING_GHZ;
use crate::failure::Outcome;
use crate::text::{self, Row, Table};

const MAX_TRACES: usize = 4096;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Entry {
    /// 0 for a lone trace.
    pub line: usize,
    pub file: PathBuf,
    pub input: usize,
    pub detuning_ghz: f64,
    /// Which of the file's columns holds the trace.
    pub column: Option<String>,
    /// A trace of the laser's line alone.
    pub reference: Option<PathBuf>,
    pub reference_column: Option<String>,
    /// Where the laser stood for the reference, if the manifest says.
    pub reference_channel: Option<usize>,
    pub reference_detuning_ghz: Option<f64>,
}

/// Whether some line of the file is the header of a manifest, however faulty.
pub fn is_one(file: &Path) -> bool {
    let names = |line: &str| {
        let letters = line
            .to_lowercase()
            .replace(|c: char| !c.is_alphabetic(), "");
        letters.contains("inputchannel")
            || (letters.contains("file") && letters.contains("detuning"))
    };
    let heads = |text: String| {
        text.lines()
            .take(500)
            .any(|line| line.len() < 1000 && names(line))
    };
    text::read(file).is_ok_and(heads)
}

/// Paths in the manifest are relative to its folder.
pub fn read(file: &Path, channels: usize) -> Outcome<Vec<Entry>> {
    parse(file, &text::read(file)?, channels)
}

pub fn parse(file: &Path, text: &str, channels: usize) -> Outcome<Vec<Entry>> {
    let required = ["file", "input_channel", "detuning_ghz"];
    let place = ["reference_channel", "reference_detuning_ghz"];
    let optional = [
        "reference",
        place[0],
        place[1],
        "column",
        "reference_column",
    ];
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
        let [channel, detuning_ghz] = place.map(|name| row.cell(name).map(|_| name));
        let entry = Entry {
            line: row.line,
            file: path(row, "file")?,
            input: row.index("input_channel", channels)?,
            detuning_ghz: detuning(row, "detuning_ghz")?,
            column: row.cell("column").map(str::to_owned),
            reference: path(row, "reference").ok(),
            reference_column: row.cell("reference_column").map(str::to_owned),
            reference_channel: channel.map(|name| row.index(name, channels)).transpose()?,
            reference_detuning_ghz: detuning_ghz.map(|name| detuning(row, name)).transpose()?,
        };
        if let Some(first) = entries.first()
            && first.reference.is_some() != entry.reference.is_some()
        {
            return Err(row.error(format!(
                "this row and line {} must both name a reference, or neither",
                first.line
            )));
        }
        let same = |earlier: &&Entry| earlier.file == entry.file && earlier.column == entry.column;
        if let Some(first) = entries.iter().find(same) {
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
