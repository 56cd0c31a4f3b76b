//! The page. The daemon draws its panels, and a short script swaps them in.

pub mod panels;

use maud::{DOCTYPE, Markup, PreEscaped, html};
use serde_json::{Value, json};
use synfab_calibrations::Step;

use super::refusal::Answer;
use super::service::Service;
use crate::operation::steps_of;
use crate::plot::STYLE;

pub const SCRIPT: &str = include_str!("page.js");

/// The cheap panels, and for each costly one a key that changes when it does.
pub fn live(service: &Service) -> Answer<Value> {
    let reading = service
        .reader
        .last_sweep(&service.scope)?
        .map(|sweep| sweep.id);
    let state = service.state();
    let (status, connections, paths) = (service.status_of(&state), state.views(), state.paths());
    let jobs: Vec<_> = state
        .jobs
        .iter()
        .rev()
        .map(|job| job.view.clone())
        .collect();
    let switches = state.switches.clone();
    let matrices = (state.health.records.iter()).find(|record| record.step == Step::Smatrix);
    let matrices = matrices.map(|record| record.time_s);
    drop(state);
    let ended = jobs
        .iter()
        .filter(|job| job.state.has_ended())
        .map(|job| job.id)
        .max();
    Ok(json!({
        "panels": {
            "phase": panels::phase(&status).into_string(),
            "notices": panels::notices(&status).into_string(),
            "fabric": panels::fabric(&service.chip, &status, &switches, &paths).into_string(),
            "connections": panels::connections(&status, &connections).into_string(),
            "jobs": panels::jobs(&jobs).into_string(),
            "calibrations": panels::calibrations(&status).into_string(),
        },
        "keys": { "matrices": matrices, "spectrum": reading, "runs": format!("{ended:?} {:?}", status.phase) },
    }))
}

fn choice(label: &str, name: &str, count: usize) -> Markup {
    html! { label { (label) select name=(name) { @for number in 1..=count { option { (number) } } } } }
}

pub fn frame(service: &Service) -> Markup {
    let (chip, name) = (&service.chip, &service.profile.chip);
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                link rel="icon" href="data:,";
                title { (name) " · synfab" }
                style { (PreEscaped(STYLE)) (PreEscaped(include_str!("page.css"))) }
                script src="page/script.js" defer {}
            }
            body {
                header {
                    div.bar {
                        h1 { "synfab " span.note { (name) } }
                        @if service.simulated { span.chip.simulated { "simulated" } }
                        span #phase role="status" {}
                        button #stop data-post="stop" title="Cancel every job; RF, laser and heaters off" { "Stop" }
                    }
                    p #lost hidden role="alert" { "No answer from the daemon. What you see is old, and Stop will not reach the bench." }
                    p #refusal hidden role="alert" {}
                }
                main {
                    noscript { p.warning { "This page needs JavaScript." } }
                    div #notices {}
                    section hidden[chip.fabric.is_none()] {
                        h2 { "Connections" }
                        div #fabric .scroll {}
                        form #connect {
                            (choice("Input", "input", chip.ports()))
                            (choice("Output", "output", chip.ports()))
                            (choice("Channel", "channel", service.profile.grid.channels))
                            button.primary { "Connect" }
                            label { input type="checkbox" name="allow_moves"; "Others may move" }
                            output {}
                        }
                        div #connections {}
                    }
                    div.columns {
                        section {
                            h2 { "Jobs" }
                            form #job {
                                select name="work" aria-label="Job" { (job_options(service)) }
                                button.primary { "Start" }
                                label { "If connections are live" select name="if_live" {
                                    option value="refuse" { "refuse" }
                                    option value="wait" { "wait" }
                                    option value="disturb" { "disturb" }
                                } }
                                output {}
                            }
                            div #jobs {}
                        }
                        section { h2 { "Calibrations" } div #calibrations {} }
                        section { h2 { "Last spectrum" } div #spectrum {} }
                        section { h2 { "Runs and reports" } div #runs {} }
                    }
                    h2 { "Measured matrices" }
                    div #matrices {}
                    p.note { a href="openapi.json" { "OpenAPI" } " · " a href="metrics" { "Metrics" } " · synfab " (env!("CARGO_PKG_VERSION")) }
                }
            }
        }
    }
}

/// Each is the body of a request. The script replaces `if_live` with what the form says.
fn job_options(service: &Service) -> Markup {
    let option = |label: &str, job: Value| html! { option value=(job) { (label) } };
    let exclusive = |label: &str, mut job: Value| {
        job["if_live"] = json!("refuse");
        option(label, job)
    };
    html! {
        (option("Check by light", json!({ "kind": "check" })))
        (exclusive("Calibrate what is stale", json!({ "kind": "calibrate" })))
        (exclusive("Calibrate everything", json!({ "kind": "calibrate", "all": true })))
        @if !service.chip.rings.is_empty() {
            (exclusive("Measure the rings", json!({ "kind": "measure" })))
            (exclusive("Design and apply a drive", json!({ "kind": "design", "apply": true })))
        }
        (exclusive("Run the paper's traffic", json!({ "kind": "run" })))
        optgroup label="Redo one step" {
            @for step in steps_of(&service.profile) {
                (exclusive(&format!("Redo {step}"), json!({ "kind": "calibrate", "steps": [step] })))
            }
        }
    }
}
