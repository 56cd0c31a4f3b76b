//! The studies' files: JSON, CSV and SVG for each, and one HTML page for several.

use std::path::{Path, PathBuf};

use maud::{Markup, html};
use serde_json::Value;

use super::findings::Findings;
use super::paper;
use super::settings::Settings;
use super::table::Table;
use crate::failure::{Failure, Outcome};
use crate::plot::{self, Svg};

/// The folder that takes the files.
pub struct Folder(PathBuf);

impl Folder {
    /// Fails now, not after the work, if nothing can be written at `path`.
    pub fn prepare(path: &Path) -> Outcome<Self> {
        std::fs::create_dir_all(path)
            .and_then(|()| tempfile::tempfile_in(path))
            .map_err(|cause| Failure::in_file(path, format!("cannot write here: {cause}")))?;
        Ok(Self(path.to_owned()))
    }

    fn write(&self, name: &str, contents: &[u8]) -> Outcome<PathBuf> {
        let path = self.0.join(name);
        crate::text::write(&path, contents)?;
        Ok(path)
    }

    pub fn write_study(&self, findings: &Findings, json: &Value) -> Outcome<[PathBuf; 3]> {
        let study = findings.study;
        let sheet = Svg::sheet(&findings.figures);
        Ok([
            self.write(&format!("{study}.csv"), &findings.csv)?,
            self.write(&format!("{study}.json"), format!("{json:#}\n").as_bytes())?,
            self.write(&format!("{study}.svg"), sheet.as_str().as_bytes())?,
        ])
    }

    /// `left_out` says which studies did not run, and why.
    pub fn write_page(
        &self,
        all: &[Findings],
        settings: &Settings,
        left_out: &[String],
    ) -> Outcome<PathBuf> {
        self.write("report.html", page(all, settings, left_out).as_bytes())
    }
}

/// The paper's figures and ours, of the studies that ran under the paper's settings.
pub fn beside_paper(all: &[Findings]) -> Option<Table> {
    paper::table(all.iter().flat_map(Findings::beside_paper))
}

fn page(all: &[Findings], settings: &Settings, left_out: &[String]) -> String {
    let range =
        |seeds: &std::ops::RangeInclusive<u64>| format!("{}..{}", seeds.start(), seeds.end());
    let compared = beside_paper(all);
    let differing = paper::table(
        all.iter()
            .flat_map(Findings::beside_paper)
            .filter(|it| it.differs()),
    );
    let body = html! {
        p {
            "The studies of " (paper::CITATION) ", computed by synfab " (env!("CARGO_PKG_VERSION"))
            " on seeds " (range(&settings.seeds)) ", with calibration on seeds "
            (range(&settings.calibration_seeds)) ". A ± or an error bar over seeds is a 95 % interval."
        }
        p { (settings.device.describe()) }
        @for reason in left_out { p.warning { (reason) } }
        nav {
            @if compared.is_some() { a href="#paper" { "Beside the paper" } }
            @for findings in all { a href={ "#" (findings.study) } { (findings.study.title()) } }
        }
        @if let Some(table) = &compared {
            h2 #paper { (table.title) }
            p { "These differ by more than chance explains. Each study below has all of its figures beside the paper's." }
            @if let Some(table) = &differing { (html_table(table)) } @else { p { "None." } }
            h3 { "Why they differ" }
            ul {
                li { (super::fabric::SWITCH_MODELS) }
                @for cause in paper::DIFFERENCES { li { (cause) } }
            }
        }
        @for findings in all { (section(findings, all.len() == 1 || findings.study == all[0].study)) }
    };
    plot::page("Synthetic-frequency switching: studies", body)
}

fn html_table(table: &Table) -> Markup {
    // A column of keys names the rows for programs.
    let (header, skipped) = (
        table.header(),
        usize::from(table.header().first() == Some(&"Key")),
    );
    plot::table(
        &header[skipped..],
        table.text_rows().map(|row| row[skipped..].to_vec()),
    )
}

fn section(findings: &Findings, is_open: bool) -> Markup {
    let study = findings.study;
    let tables = findings.tables.iter().filter(|table| !table.is_long());
    let (open, folded): (Vec<_>, _) =
        (tables.enumerate()).partition(|(k, table)| *k == 0 || table.leading);
    html! {
        h2 id=(study) { (study.title()) }
        p.note {
            code { "synfab study " (study) } " Data: "
            a href={ (study) ".csv" } { "CSV" } ", " a href={ (study) ".json" } { "JSON" } "."
            @if !findings.comparable { " The settings differ from the paper's, so its figures are not shown." }
        }
        @for warning in &findings.warnings { p.warning { (warning) } }
        details open[is_open] {
            summary { "Figures and tables" }
            div.figures { @for figure in &findings.figures { (figure) } }
            @for (_, table) in open { h3 { (table.title) } (html_table(table)) }
            @for (_, table) in folded { details { summary { (table.title) } (html_table(table)) } }
            ul { @for note in &findings.notes { li { (note) } } }
        }
        @if let Some(table) = paper::table(findings.beside_paper()) {
            details { summary { (table.title) } (html_table(&table)) }
        }
    }
}
