//! The page. The daemon draws its panels, and a short script swaps them in.

mod forms;
pub mod panels;

use maud::{DOCTYPE, Markup, PreEscaped, html};
use serde_json::{Value, json};
use synfab_calibrations::Step;

use super::refusal::Answer;
use super::service::Service;
use crate::plot::STYLE;
use crate::report::verdict_table;

pub const SCRIPT: &str = include_str!("page.js");

/// The cheap panels, and for each costly one a key that changes when it does.
pub fn live(service: &Service) -> Answer<Value> {
    let reading = service
        .reader
        .last_sweep(&service.scope)?
        .map(|sweep| sweep.id);
    let (verdict, state) = (service.verdict(), service.state());
    let (status, connections, paths) = (service.status_of(&state), state.views(), state.paths());
    let jobs: Vec<_> = state
        .jobs
        .iter()
        .rev()
        .map(|job| job.view.clone())
        .collect();
    let result = panels::last_plotted(&state).map(|job| job.id);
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
            "outputs": panels::outputs(&status).into_string(),
            "verdict": verdict_table(&verdict).into_string(),
            "fabric": panels::fabric(&service.chip, &status, &switches, &paths, &verdict).into_string(),
            "connections": panels::connections(&status, &connections).into_string(),
            "jobs": panels::jobs(&jobs).into_string(),
            "calibrations": panels::calibrations(&status).into_string(),
        },
        "keys": { "result": result, "matrices": matrices, "spectrum": reading, "runs": format!("{ended:?} {:?}", status.phase) },
    }))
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
                    div #outputs {}
                    div #verdict {}
                    section hidden[chip.fabric.is_none()] {
                        h2 { "Connections" }
                        div #fabric .scroll {}
                        (forms::connect(service))
                        div #connections {}
                    }
                    details #hands open[service.policy.by_hand] {
                        summary { h2 { "By hand" } }
                        div.columns {
                            section {
                                div #powers role="img" aria-label="The power at each output" {}
                                p #unread .note {}
                                button #clear type="button" { "Clear the maxima" }
                            }
                            section { (forms::by_hand(service)) p #settings .note {} }
                        }
                    }
                    div #result {}
                    div.columns {
                        section {
                            h2 { "Jobs" }
                            (forms::job(service))
                            (forms::measure(service))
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
