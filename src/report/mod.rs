//! The page that each run leaves.

mod fabric;
pub mod history;
mod measurement;
mod steps;
pub mod sweep;
mod verdict;

use std::path::Path;

use maud::{Markup, html};
use synfab_calibrations::Step;
use synfab_model::chip::Chip;
use synfab_model::units::to_db;

use crate::failure::{Failure, Outcome};
use crate::plot::{HeatMap, Lines, Series, page, table};
use crate::results::{
    CLEAN_DB, CalibrationResult, Measured, RingPositions, RingSummary, RunResult, StepSummary,
    Verified, crosstalk_warning,
};
use crate::router::Connection;
use crate::router::numbering::spell;
use crate::store::Run;
use crate::text;
use crate::verdict::{Finding, Verdict};
pub use fabric::drawing;
pub use measurement::figures as ring_figures;
pub use steps::{Section, levels, value_ranges, value_tables, with_error};
pub use verdict::table as verdict_table;

/// A number, or a dash where there is none.
pub fn or_dash(value: Option<f64>, decimals: usize) -> String {
    value.map_or("-".to_owned(), |value| format!("{value:.decimals$}"))
}

pub fn numbers(values: &[f64], decimals: usize) -> String {
    let values: Vec<_> = values
        .iter()
        .map(|value| format!("{value:.decimals$}"))
        .collect();
    values.join(", ")
}

pub fn duration(seconds: f64) -> String {
    match seconds {
        ..120.0 => format!("{seconds:.0} s"),
        ..7200.0 => format!("{:.1} min", seconds / 60.0),
        _ => format!("{:.1} h", seconds / 3600.0),
    }
}

/// A header and its rows, for the terminal and the page alike.
pub type Rows = (&'static [&'static str], Vec<Vec<String>>);

pub fn ring_rows(chip: &CalibrationResult) -> Rows {
    let known =
        |value: Option<f64>, sigma| value.map_or("-".to_owned(), |value| with_error(value, sigma));
    let row = |ring: &RingSummary| {
        vec![
            format!(
                "{}{}",
                ring.waveguide + 1,
                if ring.dead { " (dead)" } else { "" }
            ),
            known(ring.fsr_ghz, ring.fsr_sigma_ghz),
            known(ring.kappa_ghz, ring.kappa_sigma_ghz),
            known(ring.eta, ring.eta_sigma),
            ring.drive
                .map_or("-".to_owned(), |drive| numbers(&drive.j_ghz, 3)),
            or_dash(ring.residual_rms_db, 2),
        ]
    };
    let header = &["ring", "FSR, GHz", "κ, GHz", "η", "J, GHz", "misfit, dB"];
    (header, chip.rings.iter().map(row).collect())
}

pub fn drive_rows(chip: &CalibrationResult) -> Rows {
    let rows = chip.rf.iter().flat_map(|group| {
        [("wanted", group.wanted), ("delivered", group.delivered)].map(|(which, drive)| {
            let channel = group.awg_channel.to_string();
            vec![
                channel,
                which.to_owned(),
                numbers(&drive.j_ghz, 3),
                numbers(&drive.phase_rad, 2),
            ]
        })
    });
    (
        &["AWG channel", "drive", "J, GHz", "φ, rad"],
        rows.collect(),
    )
}

pub fn connection_rows(result: &RunResult) -> Rows {
    let rows = result.plan.connections.iter().map(|connection| {
        let seen = result
            .verified
            .iter()
            .find(|seen| seen.request == connection.request);
        let arrow = |from: usize, to: usize| format!("{} → {}", from + 1, to + 1);
        let ratio_db = connection.signal_to_crosstalk_db;
        let is_low = lowest_ratio_db(connection, seen).is_some_and(|db| db < CLEAN_DB);
        vec![
            (connection.request + 1).to_string(),
            arrow(connection.input, connection.output),
            arrow(connection.channel, connection.output_channel),
            format!("{:.2}", connection.power_db),
            or_dash(seen.map(|seen| seen.predicted_db), 2),
            or_dash(seen.map(|seen| seen.measured_db), 2),
            or_dash(ratio_db, 1),
            or_dash(
                seen.and_then(|seen| seen.measured_signal_to_crosstalk_db),
                1,
            ),
            if is_low { "low" } else { "" }.to_owned(),
        ]
    });
    let header = &[
        "request",
        "ports",
        "channels",
        "ring",
        "predicted",
        "measured",
        "S/X",
        "by light",
        "",
    ];
    (header, rows.collect())
}

/// Of the predicted and the measured signal over crosstalk.
fn lowest_ratio_db(connection: &Connection, seen: Option<&Verified>) -> Option<f64> {
    let measured_db = seen.and_then(|seen| seen.measured_signal_to_crosstalk_db);
    connection
        .signal_to_crosstalk_db
        .into_iter()
        .chain(measured_db)
        .reduce(f64::min)
}

/// The worst signal over crosstalk, and whether that is a warning.
pub fn crosstalk(result: &RunResult) -> (String, bool) {
    let of = |it: &Connection| {
        lowest_ratio_db(
            it,
            result
                .verified
                .iter()
                .find(|seen| seen.request == it.request),
        )
    };
    match result
        .plan
        .connections
        .iter()
        .filter_map(of)
        .reduce(f64::min)
    {
        None => ("No two connections share a ring.".to_owned(), false),
        Some(db) => match crosstalk_warning(db) {
            Some(warning) => (format!("The worst {warning}."), true),
            None => (
                format!("The worst signal over crosstalk is {db:.1} dB."),
                false,
            ),
        },
    }
}

/// Where the rings stand, unless all are on resonance.
pub fn positions(positions: &RingPositions, rings: &[usize]) -> Option<String> {
    let parked = &positions.parked_rings;
    let each = rings
        .iter()
        .zip(&positions.ring_detunings_ghz)
        .filter(|it| !parked.contains(it.0));
    let detuned = each.filter_map(|(ring, ghz)| {
        Some(format!(
            "Ring {} stands at {:+} GHz.",
            ring + 1,
            ghz.filter(|&ghz| ghz != 0.0)?
        ))
    });
    let parked = (!parked.is_empty())
        .then(|| format!("Parked between two channels: ring {}.", spell(parked)));
    Some(Vec::from_iter(parked.into_iter().chain(detuned)).join(" "))
        .filter(|text| !text.is_empty())
}

pub fn run_positions(result: &RunResult) -> Option<String> {
    positions(
        &result.positions,
        &Vec::from_iter(result.chip.rings.iter().map(|it| it.waveguide)),
    )
}

/// The outcome in a sentence or two.
pub fn headline(result: &RunResult) -> String {
    let (plan, requests) = (&result.plan, result.case.requests.len());
    let routed = format!(
        "Established {} of {requests} requests ({:.0} % blocked{}).",
        plan.established,
        100.0 * plan.blocking,
        if plan.optimal { ", proven optimal" } else { "" }
    );
    let gaps = result
        .verified
        .iter()
        .map(|seen| (seen.measured_db - seen.predicted_db).abs());
    match (result.worst_leak_db, gaps.reduce(f64::max)) {
        (None, _) => {
            format!("{routed} This is on paper, for a fabric of rings like the one measured.")
        }
        (Some(leak_db), None) => format!("{routed} Worst leak {leak_db:.1} dB."),
        (Some(leak_db), Some(gap_db)) => format!(
            "{routed} By light, each is within {gap_db:.2} dB of its prediction; worst leak {leak_db:.1} dB."
        ),
    }
}

pub fn cost(chip: &CalibrationResult) -> String {
    format!(
        "{} of bench time, {} analyser sweeps, {} meter readings.",
        duration(chip.bench.seconds),
        chip.bench.osa_sweeps,
        chip.bench.meter_readings
    )
}

fn tabled((header, rows): Rows) -> Markup {
    table(header, rows)
}

fn matrices(ring: &RingSummary) -> Markup {
    let map = |which: &str, transfer| {
        HeatMap::powers(&format!("Ring {}, {which}", ring.waveguide + 1), transfer).svg()
    };
    html! {
        div.figures {
            @if let Some(measured) = &ring.transfer { (map("measured", measured)) }
            @if let Some(fitted) = &ring.fitted_transfer { (map("fitted", fitted)) }
        }
    }
}

/// Every line of every ring that the model puts above −40 dB.
fn measured_against_fitted(rings: &[RingSummary]) -> Markup {
    let both = rings
        .iter()
        .filter_map(|ring| ring.transfer.as_ref().zip(ring.fitted_transfer.as_ref()));
    let lines =
        both.flat_map(|(measured, fitted)| measured.iter().flatten().zip(fitted.iter().flatten()));
    let points = lines.map(|(&measured, &fitted)| (to_db(fitted), to_db(measured) - to_db(fitted)));
    let points: Vec<_> = points.filter(|&(fitted_db, _)| fitted_db > -40.0).collect();
    let figure = Lines::new(
        "Measured against fitted, all rings",
        "Fitted, dB",
        "Measured minus fitted, dB",
    );
    html! {
        @if !points.is_empty() { div.figures { (figure.with(Series::line("Lines", points).dots()).svg()) } }
    }
}

/// A message, with what stands between backticks as code.
pub fn prose(text: &str) -> Markup {
    html! {
        @for (place, piece) in text.split('`').enumerate() {
            @if place % 2 == 1 { code { (piece) } } @else { (piece) }
        }
    }
}

fn simulated() -> Markup {
    html! { span.grade.simulated { "Simulated" } " Nothing on this page comes from hardware." }
}

/// Writes `body` as the page that `command` makes of `run`.
pub fn write(path: &Path, command: &str, run: &Run, body: &Markup) -> Outcome {
    let body = html! {
        p.note {
            code { "synfab " (command) } ", started " (date(&run.started)) " UTC."
            @if run.simulated { " " (simulated()) }
        }
        @if let Some(note) = &run.note { blockquote { (note) } }
        (body)
    };
    save(
        path,
        &page(&format!("Run {} on {}", run.id, run.chip), body),
    )
}

pub fn save(path: &Path, page: &str) -> Outcome {
    if let Some(folder) = path.parent() {
        std::fs::create_dir_all(folder).map_err(|cause| Failure::cannot_write(folder, cause))?;
    }
    text::write(path, page)
}

/// A run's start, to the minute.
pub fn date(started: &str) -> String {
    started.get(..16).unwrap_or(started).replace('T', " ")
}

/// The steps that this run took, and then the values of those that it reused.
fn steps(used: &[StepSummary], sections: &[Section]) -> Markup {
    let reused = used.iter().filter(|it| {
        sections
            .iter()
            .all(|section| section.name != it.step.name())
    });
    let section = |it: &StepSummary| Section {
        values: it.values.clone(),
        ..Section::new(
            &format!(
                "{}, from run {}, {} old",
                it.step,
                it.run,
                duration(it.age_s)
            ),
            Vec::new(),
            None,
        )
    };
    html! {
        @for section in sections { (section.markup()) }
        @for step in reused { (section(step).markup()) }
    }
}

/// The chip without routes, if it has a broken part to point at.
fn broken_parts(chip: &Chip, findings: &[Finding]) -> Markup {
    html! {
        @if findings.iter().any(|finding| !finding.broken.is_empty()) {
            div.diagram { (drawing(chip, &[], &[], findings, &[])) }
        }
    }
}

/// The step that failed comes first.
pub fn of_failure(chip: &Chip, failure: &Failure, sections: &[Section]) -> Markup {
    let known = sections.iter().rev().find_map(|it| it.verdict.clone());
    let mut verdict = known.unwrap_or_else(|| Verdict::unknown(chip));
    // Only readings that were refused speak against what the last step measures.
    let last = sections
        .last()
        .filter(|_| matches!(failure, Failure::Rejected(_)));
    let step = last.and_then(|last| Step::ALL.into_iter().find(|step| step.name() == last.name));
    verdict.blame(step, &failure.to_string());
    let findings = verdict.findings();
    html! {
        p.failure { strong { "The run did not finish: " } (prose(&failure.to_string())) }
        (verdict_table(&findings))
        (broken_parts(chip, &findings))
        @for section in sections.iter().rev() { (section.markup()) }
    }
}

fn rings(chip: &CalibrationResult) -> Markup {
    html! {
        @if chip.rings.iter().any(|ring| ring.kappa_ghz.is_some()) {
            h2 { "Rings" }
            (tabled(ring_rows(chip)))
            @if !chip.rf.is_empty() { (tabled(drive_rows(chip))) }
            (measured_against_fitted(&chip.rings))
        }
        @if chip.rings.iter().any(|ring| ring.transfer.is_some()) {
            details {
                summary { "Scattering matrices" }
                p.note {
                    "Delivered power. The router uses the measured matrices, in which a line under the \
                     analyser's floor stands at that floor."
                }
                @for ring in &chip.rings { (matrices(ring)) }
            }
        }
    }
}

pub fn of_calibration(chip: &CalibrationResult, layout: &Chip, sections: &[Section]) -> Markup {
    html! {
        (verdict::with_warnings(&chip.verdict, &chip.warnings))
        (broken_parts(layout, &chip.verdict))
        p.note { (cost(chip)) }
        (rings(chip))
        (steps(&chip.calibrations, sections))
    }
}

/// The measured rings come before the calibrations that led to them.
pub fn of_measurement(result: &Measured, sections: &[Section]) -> Markup {
    let (measurement, bench) = (&result.measurement, result.bench);
    let (calibrated, measured) =
        sections.split_at(sections.len() - measurement.rings.len().min(sections.len()));
    html! {
        (verdict::with_warnings(&result.verdict, &measurement.warnings))
        p.note { (bench.osa_sweeps) " sweeps in " (duration(bench.seconds)) " of bench time." }
        (tabled(measurement::played_rows(measurement)))
        (tabled(measurement::ring_rows(measurement)))
        (steps(&result.calibrations, &[measured, calibrated].concat()))
    }
}

pub fn of_run(result: &RunResult, layout: &Chip, sections: &[Section]) -> Markup {
    let chip = &result.chip;
    let failed = result.verified.iter().filter(|seen| !seen.passes()).count();
    let blocked = result.plan.blocked.iter().map(|blocked| {
        let request = result.case.requests[blocked.request];
        let numbers = [
            blocked.request,
            request.input,
            request.output,
            request.channel,
        ];
        let numbers = numbers.into_iter().map(|number| (number + 1).to_string());
        numbers.chain([blocked.reason.clone()]).collect()
    });
    html! {
        (verdict::with_warnings(&chip.verdict, &chip.warnings))
        @if failed > 0 { p.bad { "The check by light failed for " (failed) " connections." } }
        p { (headline(result)) }
        @let (crosstalk, is_low) = crosstalk(result);
        p.warning[is_low] { (prose(&crosstalk)) }
        p.note { (cost(chip)) }
        h2 { "Connections" }
        div.diagram { (drawing(layout, &result.states, &result.plan.connections, &chip.verdict, &result.positions.parked_rings)) }
        @if let Some(positions) = run_positions(result) { p { (positions) } }
        (tabled(connection_rows(result)))
        p.note {
            "All levels are in dB. Ring is what the ring delivers. Predicted and measured are the power in the output \
             channel over the laser's, fibres and waveguides included. S/X is the signal over the \
             crosstalk from the connections that share its ring, as predicted and by light."
        }
        @if !result.plan.blocked.is_empty() {
            details {
                summary { (result.plan.blocked.len()) " blocked requests" }
                (table(&["request", "input", "output", "channel", "reason"], blocked))
            }
        }
        (rings(chip))
        (steps(&chip.calibrations, sections))
    }
}
