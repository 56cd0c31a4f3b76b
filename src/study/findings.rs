//! What a study finds, and the analysis that gathers it.

use serde::Serialize;
use serde_json::{Map, Value, json};

use super::names::Study;
use super::paper::{self, Comparison};
use super::progress::Progress;
use super::settings::Settings;
use super::statistics::Estimate;
use super::table::{Cell, Table};
use crate::failure::{Failure, Outcome};
use crate::plot::Svg;
use crate::traffic::Traffic;

/// Of the JSON documents.
pub const FORMAT_VERSION: u32 = 1;

#[derive(Debug)]
pub struct Findings {
    pub study: Study,
    /// Single figures, by key.
    results: Vec<(String, Cell)>,
    /// The headline's ten figures.
    pub(super) blocking: Vec<(String, Estimate)>,
    pub tables: Vec<Table>,
    pub figures: Vec<Svg>,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
    /// The settings are the paper's, so its figures may stand beside these.
    pub(super) comparable: bool,
    /// Instances that reached the time limit.
    pub(super) unproven: usize,
    pub(super) csv: Vec<u8>,
}

impl Findings {
    pub fn beside_paper(&self) -> Vec<Comparison> {
        let results = self.results.iter().filter(|_| self.comparable);
        results
            .filter_map(|(key, ours)| paper::compare(key, ours))
            .collect()
    }

    pub fn to_json(&self, settings: &Settings) -> Value {
        fn by_key<'a, T: Serialize>(
            items: impl Iterator<Item = (&'a String, T)>,
        ) -> Map<String, Value> {
            items
                .map(|(key, item)| (key.clone(), json!(item)))
                .collect()
        }
        let mut document = json!({
            "version": FORMAT_VERSION,
            "synfab": env!("CARGO_PKG_VERSION"),
            "study": self.study.to_string(),
            "settings": settings,
            "results": by_key(self.results.iter().map(|(key, cell)| (key, cell))),
            "tables": by_key(self.tables.iter().map(|table| (&table.key, table))),
            "beside_paper": self.beside_paper(),
            "unproven_instances": self.unproven,
            "notes": self.notes,
            "warnings": self.warnings,
        });
        if !self.blocking.is_empty() {
            document["blocking"] = by_key(self.blocking.iter().map(|(key, b)| (key, b))).into();
        }
        document
    }
}

/// A study under way.
pub struct Analysis<'a> {
    pub settings: &'a Settings,
    pub progress: Progress,
    pub findings: Findings,
    records: csv::Writer<Vec<u8>>,
}

impl<'a> Analysis<'a> {
    pub fn new(study: Study, settings: &'a Settings, progress: Progress) -> Self {
        Self {
            settings,
            progress,
            findings: Findings {
                study,
                results: Vec::new(),
                blocking: Vec::new(),
                tables: Vec::new(),
                figures: Vec::new(),
                notes: Vec::new(),
                warnings: Vec::new(),
                comparable: false,
                unproven: 0,
                csv: Vec::new(),
            },
            records: csv::Writer::from_writer(Vec::new()),
        }
    }

    pub fn state(&mut self, key: &str, value: impl Into<Cell>) {
        self.findings.results.push((key.to_owned(), value.into()));
    }

    pub fn tabulate(&mut self, table: Table) {
        self.findings.tables.push(table);
    }

    pub fn draw(&mut self, figure: Svg) {
        self.findings.figures.push(figure);
    }

    pub fn show(&mut self, figure: Svg, table: Table) {
        self.draw(figure);
        self.tabulate(table);
    }

    pub fn note(&mut self, note: impl Into<String>) {
        self.findings.notes.push(note.into());
    }

    pub fn warn(&mut self, warning: impl Into<String>) {
        self.findings.warnings.push(warning.into());
    }

    /// Notes the workload, with a mask on each `masked`.
    pub fn describe(&mut self, traffic: Traffic, masked: &str) {
        let Traffic {
            ports, channels, ..
        } = traffic;
        self.note(format!(
            "{ports} ports, {channels} channels and {} requests, with {} of the channels \
             unavailable on each {masked}.",
            traffic.request_count(),
            traffic.unavailable_count(),
        ));
    }

    /// Adds a line to the study's CSV file. All of a study's lines have one type.
    pub fn record(&mut self, line: impl Serialize) -> Outcome {
        self.records.serialize(line).map_err(Failure::job)
    }

    /// Makes a table of whole numbers the study's CSV file.
    pub fn record_table(&mut self, table: &Table) -> Outcome {
        self.records
            .write_record(table.keys())
            .map_err(Failure::job)?;
        table.text_rows().try_for_each(|line| self.record(line))
    }

    pub fn finish(mut self) -> Outcome<Findings> {
        if self.findings.unproven > 0 {
            self.warn(format!(
                "{} instances reached the time limit, so their blocking may be too high and may \
                 not repeat. Raise --time-limit-s; the CSV file's `optimal` column names them.",
                self.findings.unproven
            ));
        }
        self.findings.csv = self.records.into_inner().map_err(Failure::job)?;
        Ok(self.findings)
    }
}
