//! The page that each run leaves.

mod fabric;

use maud::{Markup, html};
use synfab_model::units::to_db;

use crate::plot::{HeatMap, Lines, Series, page, table};
use crate::session::{CalibrationResult, RingSummary, RunResult};
pub use fabric::drawing;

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
    let row = |ring: &RingSummary| {
        vec![
            format!(
                "{}{}",
                ring.waveguide + 1,
                if ring.dead { " (dead)" } else { "" }
            ),
            or_dash(ring.fsr_ghz, 4),
            or_dash(ring.kappa_ghz, 3),
            or_dash(ring.eta, 3),
            ring.drive
                .map_or("-".to_owned(), |drive| numbers(&drive.j_ghz, 3)),
            or_dash(ring.residual_rms_db, 2),
        ]
    };
    let header = &[
        "ring",
        "FSR, GHz",
        "κ, GHz",
        "η",
        "J, GHz",
        "off the fit, dB rms",
    ];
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
        vec![
            (connection.request + 1).to_string(),
            arrow(connection.input, connection.output),
            arrow(connection.channel, connection.output_channel),
            format!("{:.2}", connection.power_db),
            or_dash(seen.map(|seen| seen.predicted_db), 2),
            or_dash(seen.map(|seen| seen.measured_db), 2),
            or_dash(connection.signal_to_crosstalk_db, 1),
            or_dash(
                seen.and_then(|seen| seen.measured_signal_to_crosstalk_db),
                1,
            ),
        ]
    });
    let header = &[
        "request",
        "ports",
        "channels",
        "ring, dB",
        "predicted, dB",
        "measured, dB",
        "S/X predicted, dB",
        "S/X measured, dB",
    ];
    (header, rows.collect())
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

pub fn of_run(result: &RunResult) -> String {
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
    let steps = chip.calibrations.iter().map(|step| {
        vec![
            step.step.to_string(),
            step.run.to_string(),
            duration(step.age_s),
        ]
    });
    let body = html! {
        @if chip.simulated { p.warning { "Simulated: nothing on this page comes from hardware." } }
        @for warning in &chip.warnings { p.warning { (warning) } }
        @if failed > 0 { p.bad { "The check by light failed for " (failed) " connections." } }
        p { (headline(result)) }
        p.note { (cost(chip)) }
        h2 { "Connections" }
        (drawing(&result.states, &result.plan.connections))
        (tabled(connection_rows(result)))
        p.note {
            "Ring is what the ring delivers. Predicted and measured are the power in the output \
             channel over the laser's, fibres and waveguides included. S/X is the signal over the \
             crosstalk from the connections that share its ring."
        }
        @if !result.plan.blocked.is_empty() {
            details {
                summary { (result.plan.blocked.len()) " blocked requests" }
                (table(&["request", "input", "output", "channel", "reason"], blocked))
            }
        }
        h2 { "Rings" }
        (tabled(ring_rows(chip)))
        (tabled(drive_rows(chip)))
        (measured_against_fitted(&chip.rings))
        h2 { "Scattering matrices" }
        p.note {
            "Delivered power. The router uses the measured matrices, in which a line under the \
             analyser's floor stands at that floor."
        }
        @for ring in &chip.rings { (matrices(ring)) }
        h2 { "Calibrations" }
        (table(&["step", "from run", "age"], steps))
    };
    page(&format!("synfab run {} on {}", chip.run, chip.chip), body)
}
