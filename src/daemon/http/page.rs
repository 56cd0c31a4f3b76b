//! The routes of the page.

use std::sync::Arc;

use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::Html;
use axum::routing::get;
use axum::{Json, Router};
use maud::Markup;

use super::extract::{Shared, blocking};
use crate::daemon::page::{SCRIPT, frame, live, panels};
use crate::daemon::refusal::Answer;
use crate::daemon::service::Service;

pub fn routes() -> Router<Arc<Service>> {
    let script = async || ([(CONTENT_TYPE, "text/javascript")], SCRIPT);
    let drawn = |draw: fn(&Service) -> Answer<Markup>| {
        get(move |State(service): Shared| blocking(move || Ok(Html(draw(&service)?.into_string()))))
    };
    Router::new()
        .route("/", drawn(|service| Ok(frame(service))))
        .route("/page/script.js", get(script))
        .route(
            "/page/live",
            get(|State(service): Shared| blocking(move || live(&service).map(Json))),
        )
        .route(
            "/page/matrices",
            drawn(|service| Ok(panels::matrices(service))),
        )
        .route(
            "/page/spectrum",
            drawn(|service| Ok(panels::spectrum(service))),
        )
        .route("/page/result", drawn(|service| Ok(panels::result(service))))
        .route("/page/runs", drawn(panels::runs))
}
