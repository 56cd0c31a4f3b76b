//! The parts of the page that change.

use maud::{Markup, html};
use synfab_model::benes::State;
use synfab_model::chip::Chip;

use crate::daemon::connection::ConnectionView;
use crate::daemon::job::{JobKind, JobResult, JobState, JobView};
use crate::daemon::queue::Job;
use crate::daemon::refusal::Answer;
use crate::daemon::service::Service;
use crate::daemon::spectrum::{Spectrum, spectrum_of};
use crate::daemon::state::State as DaemonState;
use crate::daemon::status::{Phase, Status};
use crate::operation::OperationResult;
use crate::plot::{HeatMap, Lines, Series};
use crate::report::{drawing, duration, or_dash, positions, prose, ring_figures, sweep};
use crate::results::RingPositions;
use crate::results::crosstalk_warning;
use crate::router::Connection;
use crate::verdict::Finding;

const ENDED_JOBS_SHOWN: usize = 6;
const RUNS_SHOWN: usize = 8;
const RUNS_SEARCHED_FOR_REPORTS: usize = 200;
/// How far under its peak a spectrum is drawn.
const SPECTRUM_RANGE_DB: f64 = 60.0;

fn chip(state: &str) -> Markup {
    html! { span class={ "chip " (state) } { (state) } }
}

fn table(header: &[&str], numbers: std::ops::Range<usize>, rows: Markup) -> Markup {
    html! {
        div.scroll { table {
            thead { tr { @for (column, name) in header.iter().enumerate() { th.number[numbers.contains(&column)] { (name) } } } }
            tbody { (rows) }
        } }
    }
}

fn ago(seconds: Option<f64>) -> String {
    seconds.map_or("-".to_owned(), |seconds| {
        format!("{} ago", duration(seconds))
    })
}

pub fn phase(status: &Status) -> Markup {
    let progress =
        (status.job.as_ref()).and_then(|job| Some((job.kind.name(), job.progress.as_ref()?)));
    html! {
        (chip(status.phase.name()))
        @if let Some((kind, progress)) = progress { span.note { (kind) ": " (progress.step) } }
    }
}

pub fn notices(status: &Status) -> Markup {
    html! {
        @if status.phase == Phase::Manual {
            div.halted.manual {
                p { strong { "The bench stays as it was set by hand. " } "Nothing follows the drift." }
                button #resume .primary data-post="resume" { "Calibrate and serve" }
            }
        }
        @if let Some(warning) = status.worst_signal_to_crosstalk_db.and_then(crosstalk_warning) {
            p.warning { "The worst " (prose(&warning)) "." }
        }
        @if matches!(status.phase, Phase::Stopped | Phase::Failed) {
            div.halted {
                p {
                    @if status.phase == Phase::Stopped { strong { "RF, laser and heaters are off: " } }
                    @else { strong { "Failed: " } }
                    (status.reason.as_deref().unwrap_or_default())
                }
                button #resume .primary data-post="resume" { "Resume" }
            }
        }
        @for warning in &status.warnings { p.warning { (prose(warning)) } }
        @if !status.upkeep.tracking { p.warning { "Tracking is off: nothing corrects the rings' drift." } }
    }
}

/// What the chip is being given now.
pub fn outputs(status: &Status) -> Markup {
    let Some(now) = status.outputs else {
        return html! { p.outputs { "The state of laser, RF and heaters is not known." } };
    };
    let heaters = format!(
        "{:.0} mW, at most {:.1} in one",
        now.heaters_total_mw, now.heater_mw
    );
    let each = [
        ("Laser", now.laser_dbm.map(|dbm| format!("{dbm:.1} dBm"))),
        (
            "RF",
            (now.rf_peak_v > 0.0).then(|| format!("{:.3} V peak", now.rf_peak_v)),
        ),
        ("Heaters", (now.heater_mw > 0.0).then_some(heaters)),
    ];
    html! {
        p.outputs {
            @for (name, level) in each {
                span { (name) " " span.chip.on[level.is_some()] { (level.as_deref().unwrap_or("off")) } }
            }
        }
    }
}

pub fn fabric(
    chip: &Chip,
    status: &Status,
    switches: &[State],
    paths: &[Connection],
    verdict: &[Finding],
) -> Markup {
    let placed = &RingPositions {
        parked_rings: status.parked_rings.clone(),
        ring_detunings_ghz: status.ring_detunings_ghz.clone(),
    };
    let is_lit = status.phase == Phase::Ready;
    html! {
        div.unlit[!is_lit] { (drawing(chip, if is_lit { switches } else { &[] }, paths, verdict, &placed.parked_rings)) }
        @if let Some(text) = positions(placed, &chip.ring_waveguides()) { p.note { (text) } }
    }
}

pub fn connections(status: &Status, connections: &[ConnectionView]) -> Markup {
    if connections.is_empty() {
        return html! { p.note { "No connections." } };
    }
    // Nothing has failed when the user has switched the bench off.
    let state = |connection: &ConnectionView| match status.phase {
        Phase::Stopped if connection.output_channel.is_some() => "off",
        Phase::Stopping if connection.output_channel.is_some() => "stopping",
        Phase::Manual if connection.output_channel.is_some() => "interrupted",
        _ => connection.state.name(),
    };
    let rows = html! {
        @for it in connections {
            tr {
                td.wide { (it.id) }
                td.whole { (it.input) " → " (it.output) }
                td.whole { (it.channel) " → " (or_dash(it.output_channel.map(|channel| channel as f64), 0)) }
                td {
                    (chip(state(it)))
                    @if it.warning.is_some() { " " span.chip.degraded { "crosstalk" } }
                    @if let Some(reason) = it.reason.as_ref().filter(|_| status.phase == Phase::Ready) { " " span.note { (reason) } }
                }
                td.wide { @if let Some((ring, position)) = it.ring.zip(it.ring_position.as_ref()) { (ring) ", " (position) } }
                td.number.wide { (or_dash(it.predicted_db, 2)) }
                td.number { (or_dash(it.measured_db, 2)) }
                td.number.wide { (or_dash(it.signal_to_crosstalk_db, 1)) }
                td.number.wide { (ago(it.measured_at_s.map(|time_s| status.bench_time_s - time_s))) }
                td.number {
                    button id={ "disconnect-" (it.id) } data-delete={ "connections/" (it.id) } aria-label="Disconnect" title="Disconnect" { "×" }
                }
            }
        }
    };
    html! {
        table {
            thead {
                tr {
                    th.wide { "Id" } th { "Ports" } th { "Channels" } th { "State" } th.wide { "Ring" }
                    th.number.wide { "Predicted, dB" } th.number { "Measured, dB" }
                    th.number.wide { "Signal/crosstalk, dB" } th.number.wide { "When" } th {}
                }
            }
            tbody { (rows) }
        }
        @if let Some(db) = status.worst_signal_to_crosstalk_db { p.note { (format!("The worst signal over crosstalk is {db:.1} dB.")) } }
    }
}

/// The newest sweep or measurement that has finished.
pub fn last_plotted(state: &DaemonState) -> Option<JobView> {
    let is_plotted = |job: &&Job| matches!(job.view.kind, JobKind::Sweep | JobKind::Measure);
    let last = state
        .jobs
        .that_are(JobState::Done)
        .filter(is_plotted)
        .last();
    last.map(Job::with_result)
}

pub fn result(service: &Service) -> Markup {
    let job = last_plotted(&service.state());
    let (title, run, said, figures) = match job.as_ref().and_then(|job| job.result.as_deref()) {
        Some(JobResult::Operation(OperationResult::Sweep(swept))) => {
            let said = [sweep::sentences(swept), swept.warnings.clone()].concat();
            (
                format!("Sweep of {}", swept.name),
                swept.run,
                said,
                sweep::figures(swept),
            )
        }
        Some(JobResult::Operation(OperationResult::Measure(measured))) => {
            let measurement = &measured.measurement;
            let figures = measurement
                .rings
                .iter()
                .flat_map(|ring| ring_figures(ring).into_iter().take(1));
            (
                "Measurement".to_owned(),
                measurement.run,
                measurement.warnings.clone(),
                figures.collect(),
            )
        }
        _ => return html! {},
    };
    let link =
        |route: &str, text: &str| html! { a href={ "api/v1/runs/" (run) "/" (route) } { (text) } };
    html! {
        h2 { (title) " " span.note { "run " (run) } }
        @for sentence in said { p { (prose(&sentence)) } }
        div.figures { @for figure in figures { (figure) } }
        p { (link("report", "Report")) " · " (link("export?format=csv", "CSV")) " · " (link("export?format=hdf5", "HDF5")) }
    }
}

/// `jobs` has the newest first.
pub fn jobs(jobs: &[JobView]) -> Markup {
    let (ended, open): (Vec<_>, Vec<_>) = jobs.iter().partition(|job| job.state.has_ended());
    let rows = html! {
        @for job in open.into_iter().chain(ended.into_iter().take(ENDED_JOBS_SHOWN)) { tr {
            td { (job.id) }
            td.whole { (job.kind.name()) @if job.automatic { span.note { " automatic" } } }
            td {
                (chip(job.state.name())) " "
                @if let Some(step) = &job.progress {
                    @if step.expected_readings > 0 { progress value=(step.readings) max=(step.expected_readings) {} " " }
                    span.note { (step.step) }
                }
                @if let Some(reason) = &job.reason { span.note { (reason) } }
            }
            td.number {
                @if !job.state.has_ended() {
                    button id={ "cancel-" (job.id) } data-delete={ "jobs/" (job.id) } { "Cancel" }
                } @else if job.reason.is_none() {
                        @match (job.kind, job.run) {
                            (JobKind::Calibrate | JobKind::Measure | JobKind::Run | JobKind::Sweep, Some(run)) => a href={ "api/v1/runs/" (run) "/report" } { "report" },
                            _ => a href={ "api/v1/jobs/" (job.id) } { "JSON" },
                        }
                    }
            }
        } }
    };
    table(&["Id", "Job", "State", ""], 0..0, rows)
}

pub fn calibrations(status: &Status) -> Markup {
    if status.calibrations.is_empty() {
        return html! { p.note { "None is in use yet." } };
    }
    let rows = html! {
        @for it in &status.calibrations { tr {
            td { (it.step) }
            td.number { (duration(it.age_s)) }
            td.number { (ago(it.check_age_s)) }
            td { @match &it.stale {
                Some(why) => { (chip("stale")) " " span.note { (why) } }
                None => (chip("good")),
            } }
        } }
    };
    let upkeep = &status.upkeep;
    let drift_ghz = upkeep
        .corrected_ghz
        .iter()
        .fold(0.0, |most, ghz| ghz.abs().max(most));
    html! {
        (table(&["Step", "Age", "Checked", "State"], 1..3, rows))
        p.note { (format!(
            "Checks so far: {}, in {:.1} % of the bench's time. The rings have been corrected by up to {drift_ghz:.2} GHz.",
            upkeep.checks,
            100.0 * upkeep.share
        )) }
    }
}

pub fn matrices(service: &Service) -> Markup {
    let Ok(planner) = service.state().calibrated() else {
        return html! { p.note { "Not measured yet." } };
    };
    html! {
        div.figures { @for (ring, transfer) in &planner.matrices {
            (HeatMap::powers(&format!("Ring {}", ring + 1), transfer).svg())
        } }
    }
}

pub fn spectrum(service: &Service) -> Markup {
    let Spectrum {
        step,
        setting,
        frequency_ghz,
        power_dbm,
        ..
    } = match spectrum_of(service) {
        Ok(spectrum) => spectrum,
        Err(refusal) => return html! { p.note { (refusal.reason) } },
    };
    let first_ghz = service.profile.grid.first_channel_ghz;
    let floor_dbm = power_dbm.iter().copied().fold(f64::MIN, f64::max) - SPECTRUM_RANGE_DB;
    let points = frequency_ghz.iter().zip(power_dbm);
    let fsr_ghz = setting["fundamental_ghz"]
        .as_f64()
        .unwrap_or(service.profile.grid.fsr_ghz);
    let points = points.map(|(ghz, dbm)| (1.0 + (ghz - first_ghz) / fsr_ghz, dbm.max(floor_dbm)));
    let title = match (setting["input"].as_u64(), setting["output"].as_u64()) {
        (Some(input), Some(output)) => format!("Input {input} to output {output}, for {step}"),
        _ => format!("For {step}"),
    };
    let figure = Lines::new(&title, "Channel, by the analyser's dial", "Power, dBm");
    html! { (figure.with(Series::line("", points)).svg()) }
}

/// The last few runs, and the last few that have a report.
pub fn runs(service: &Service) -> Answer<Markup> {
    let all = service.reader.runs(RUNS_SEARCHED_FOR_REPORTS)?;
    let (recent, older) = all.split_at(RUNS_SHOWN.min(all.len()));
    let reported = older
        .iter()
        .filter(|run| run.report.is_some())
        .take(RUNS_SHOWN);
    let rows = html! {
        @for run in recent.iter().chain(reported) { tr {
            td { (run.id) }
            td { (run.command) }
            td.whole { (run.started.replace('T', " ").trim_end_matches('Z')) }
            td title=[run.error.as_deref()] { (chip(run.status.name())) }
            td { @if run.report.is_some() { a href={ "api/v1/runs/" (run.id) "/report" } { "report" } } }
        } }
    };
    Ok(table(
        &["Run", "Command", "Started, UTC", "State", ""],
        0..0,
        rows,
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_an_instrument_said_stays_text() {
        let job = JobView {
            id: 1,
            kind: JobKind::Run,
            state: JobState::Failed,
            automatic: false,
            progress: None,
            run: None,
            reason: Some("cannot read `<b>`".to_owned()),
            failure: None,
            result: None,
        };
        assert!(jobs(&[job]).into_string().contains("`&lt;b&gt;`"));
    }
}
