//! The page. The daemon draws its panels, and a short script swaps them in.

mod panels;

use std::sync::Arc;

use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::Html;
use axum::routing::get;
use axum::{Json, Router};
use maud::{DOCTYPE, Markup, PreEscaped, html};
use serde_json::{Value, json};
use synfab_calibrations::{BENES, Step};

use super::http::{Shared, aside};
use super::hub::Hub;
use super::refusal::Answer;
use crate::plot::STYLE;

pub fn routes() -> Router<Arc<Hub>> {
    let script = async || ([(CONTENT_TYPE, "text/javascript")], include_str!("page.js"));
    let drawn = |draw: fn(&Hub) -> Answer<Markup>| {
        get(move |State(hub): Shared| aside(move || Ok(Html(draw(&hub)?.into_string()))))
    };
    Router::new()
        .route("/", drawn(|hub| Ok(frame(hub))))
        .route("/page/script.js", get(script))
        .route(
            "/page/live",
            get(|State(hub): Shared| aside(move || live(&hub).map(Json))),
        )
        .route("/page/matrices", drawn(|hub| Ok(panels::matrices(hub))))
        .route("/page/spectrum", drawn(|hub| Ok(panels::spectrum(hub))))
        .route("/page/runs", drawn(panels::runs))
}

/// The cheap panels, and for each costly one a key that changes when it does.
fn live(hub: &Hub) -> Answer<Value> {
    let reading = hub.reader.last_sweep(&hub.scope)?.map(|sweep| sweep.id);
    let state = hub.state();
    let (status, links, paths) = (hub.status_of(&state), state.views(), state.paths());
    let jobs: Vec<_> = state
        .jobs
        .iter()
        .rev()
        .map(|job| job.view.clone())
        .collect();
    let (plane, switches) = (
        state.plane.as_ref().map(|plane| plane.id),
        state.switches.clone(),
    );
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
            "fabric": panels::fabric(&status, &switches, &paths).into_string(),
            "connections": panels::connections(&status, &links).into_string(),
            "jobs": panels::jobs(&jobs).into_string(),
            "calibrations": panels::calibrations(&status).into_string(),
        },
        "keys": { "matrices": plane, "spectrum": reading, "runs": format!("{ended:?} {:?}", status.phase) },
    }))
}

fn choice(label: &str, name: &str, count: usize) -> Markup {
    html! { label { (label) select name=(name) { @for number in 1..=count { option { (number) } } } } }
}

fn frame(hub: &Hub) -> Markup {
    let (chip, name) = (&hub.chip, &hub.profile.chip);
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
                        @if hub.simulated { span.chip.simulated { "simulated" } }
                        span #phase role="status" {}
                        button #stop data-post="stop" title="Cancel every job; RF, laser and heaters off" { "Stop" }
                    }
                    p #lost hidden role="alert" { "No answer from the daemon. What you see is old, and Stop will not reach the bench." }
                    p #refusal hidden role="alert" {}
                }
                main {
                    noscript { p.warning { "This page needs JavaScript." } }
                    div #notices {}
                    section hidden[!chip.has_fabric] {
                        h2 { "Connections" }
                        div #fabric .scroll {}
                        form #connect {
                            (choice("Input", "input", BENES.ports()))
                            (choice("Output", "output", BENES.ports()))
                            (choice("Channel", "channel", chip.channels))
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
                                select name="work" aria-label="Job" { (job_options(hub)) }
                                button.primary { "Start" }
                                label { "If connections are live" select name="if_live" {
                                    option value="refuse" { "refuse" }
                                    option value="wait" { "wait" }
                                    option value="disturb" { "interrupt" }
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

fn job_options(hub: &Hub) -> Markup {
    let option = |label: &str, work: Value| html! { option value=(work) { (label) } };
    html! {
        (option("Check by light", json!({ "kind": "check" })))
        (option("Calibrate what is stale", json!({ "kind": "calibrate" })))
        (option("Calibrate everything", json!({ "kind": "calibrate", "all": true })))
        (option("Measure the rings", json!({ "kind": "measure" })))
        (option("Design and apply a drive", json!({ "kind": "design", "apply": true })))
        (option("Run the paper's traffic", json!({ "kind": "run" })))
        optgroup label="Redo one step" {
            @for step in Step::ALL.into_iter().filter(|step| step.applies_to(&hub.chip)) {
                (option(&format!("Redo {step}"), json!({ "kind": "calibrate", "steps": [step] })))
            }
        }
    }
}
