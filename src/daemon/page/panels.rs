//! The parts of the page that change.

use maud::{Markup, html};
use synfab_model::benes::State;
use synfab_model::chip::Chip;

use crate::daemon::connection::ConnectionView;
use crate::daemon::job::JobView;
use crate::daemon::refusal::Answer;
use crate::daemon::service::Service;
use crate::daemon::spectrum::{Spectrum, spectrum_of};
use crate::daemon::status::{Phase, Status};
use crate::plot::{HeatMap, Lines, Series};
use crate::report::{drawing, duration, or_dash};
use crate::router::Connection;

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
        @for warning in &status.warnings { p.warning { (warning) } }
        @if !status.upkeep.tracking { p.warning { "Tracking is off: nothing corrects the rings' drift." } }
    }
}

pub fn fabric(chip: &Chip, status: &Status, switches: &[State], paths: &[Connection]) -> Markup {
    match status.ready {
        true => drawing(chip, switches, paths, &[], &[]),
        false => html! { div.unlit { (drawing(chip, &[], paths, &[], &[])) } },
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
        _ => connection.state.name(),
    };
    let rows = html! {
        @for connection in connections { tr {
            td { (connection.id) }
            td.whole { (connection.input) " → " (connection.output) }
            td.whole { (connection.channel) " → " (or_dash(connection.output_channel.map(|channel| channel as f64), 0)) }
            td { (chip(state(connection))) @if let Some(reason) = connection.reason.as_ref().filter(|_| status.ready) { " " span.note { (reason) } } }
            td.number { (or_dash(connection.predicted_db, 2)) }
            td.number { (or_dash(connection.measured_db, 2)) }
            td.number { (or_dash(connection.signal_to_crosstalk_db, 1)) }
            td.number { (ago(connection.measured_at_s.map(|time_s| status.bench_time_s - time_s))) }
            td.number { button id={ "disconnect-" (connection.id) } data-delete={ "connections/" (connection.id) } { "Disconnect" } }
        } }
    };
    let header = [
        "Id",
        "Ports",
        "Channels",
        "State",
        "Predicted, dB",
        "Measured, dB",
        "Signal/crosstalk, dB",
        "When",
        "",
    ];
    table(&header, 4..9, rows)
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
                    a href={ "api/v1/jobs/" (job.id) } { "result" }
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
    let points = points.map(|(ghz, dbm)| (ghz - first_ghz, dbm.max(floor_dbm)));
    let title = match (setting["input"].as_u64(), setting["output"].as_u64()) {
        (Some(input), Some(output)) => format!("Input {input} to output {output}, for {step}"),
        _ => format!("For {step}"),
    };
    let figure = Lines::new(&title, &format!("GHz above {first_ghz} GHz"), "Power, dBm");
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
    use crate::daemon::job::{JobKind, JobState};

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
