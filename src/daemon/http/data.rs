//! The routes that only show. Their comments are the OpenAPI document's text.

use std::convert::Infallible;

use axum::Json;
use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::sse::{self, KeepAlive, Sse};
use axum::response::{Html, IntoResponse};
use futures_util::{StreamExt, stream};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use synfab_model::units::to_db;
use tokio::sync::broadcast::error::RecvError;
use utoipa::{IntoParams, ToSchema};

use super::{Id, Query, Shared, aside};
use crate::daemon::hub::{Event, Hub};
use crate::daemon::refusal::{Answer, Kind, Refusal};
use crate::failure::Failure;
use crate::store::{Run, RunId};

const MOST_LISTENERS: usize = 64;
const MOST_RUNS: usize = 1000;
/// An analyser's way of writing "no light".
const FLOOR_DBM: f64 = -210.0;

/// Server-sent events: `status` first, then `status`, `connection`, `removed` and `job`.
///
/// A client that reads too slowly gets `lagged` in place of what it missed.
#[utoipa::path(get, path = "/api/v1/events", responses(
    (status = 200, description = "The stream", content_type = "text/event-stream", body = String),
    (status = 429, description = "Too many listeners", body = Refusal),
))]
pub async fn events(State(hub): Shared) -> Answer<impl IntoResponse> {
    let state = hub.state();
    if state.events.listeners() >= MOST_LISTENERS {
        return Err(Kind::TooMany.because(format!("{MOST_LISTENERS} clients already listen")));
    }
    let first = Event::new("status", &hub.status_of(&state));
    let later = stream::unfold(state.events.listen(), |mut events| async move {
        let event = match events.recv().await {
            Ok(event) => event,
            Err(RecvError::Lagged(missed)) => Event::new("lagged", &json!({ "missed": missed })),
            Err(RecvError::Closed) => return None,
        };
        Some((event, events))
    });
    let sent = |event: Event| {
        Ok::<_, Infallible>(sse::Event::default().event(event.name).data(event.json))
    };
    Ok(Sse::new(stream::iter([first]).chain(later).map(sent)).keep_alive(KeepAlive::default()))
}

#[derive(Serialize, ToSchema)]
pub struct RingMatrix {
    ring: usize,
    /// Delivered power, `[output channel][input channel]`, the ring plane's loss included.
    transfer: Vec<Vec<f64>>,
}

/// Each ring's measured matrix, on which the routes are chosen.
#[utoipa::path(get, path = "/api/v1/matrices", responses(
    (status = 200, description = "One for each ring", body = Vec<RingMatrix>),
    (status = 503, description = "The chip is not yet calibrated", body = Refusal),
))]
pub async fn matrices(State(hub): Shared) -> Answer<Json<Vec<RingMatrix>>> {
    let transfers = (1..).zip(hub.state().calibrated()?.transfers());
    Ok(Json(
        transfers
            .map(|(ring, transfer)| RingMatrix { ring, transfer })
            .collect(),
    ))
}

#[derive(Serialize, ToSchema)]
pub struct Spectrum {
    /// Its id among the store's readings.
    pub reading: i64,
    /// What it was taken for, such as `connection 3`.
    pub step: String,
    pub time_s: f64,
    /// The ports, the laser's dial, the tones and the heaters.
    #[schema(value_type = Object)]
    pub setting: Value,
    /// By the analyser's dial.
    pub frequency_ghz: Vec<f64>,
    pub power_dbm: Vec<f64>,
}

pub fn spectrum_of(hub: &Hub) -> Answer<Spectrum> {
    let sweep = hub.reader.last_sweep(&hub.scope)?;
    let sweep = sweep.ok_or_else(|| Kind::NotFound.because("the analyser has not swept yet"))?;
    Ok(Spectrum {
        reading: sweep.id,
        step: sweep.step,
        time_s: sweep.time_s,
        setting: sweep.setting,
        frequency_ghz: sweep.frequency_ghz,
        power_dbm: (sweep.power_mw.iter().map(|&mw| to_db(mw).max(FLOOR_DBM))).collect(),
    })
}

/// The analyser's last sweep.
#[utoipa::path(get, path = "/api/v1/spectrum", responses(
    (status = 200, description = "The sweep", body = Spectrum),
    (status = 404, description = "There is none yet", body = Refusal),
))]
pub async fn spectrum(State(hub): Shared) -> Answer<Json<Spectrum>> {
    aside(move || spectrum_of(&hub).map(Json)).await
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Listing {
    /// At most this many: 100 unless given, and never over 1000.
    limit: Option<usize>,
}

/// The stored runs, as `synfab runs` lists them.
#[utoipa::path(get, path = "/api/v1/runs", params(Listing), responses(
    (status = 200, description = "The newest first", body = Vec<Object>),
))]
pub async fn runs(State(hub): Shared, Query(listing): Query<Listing>) -> Answer<Json<Vec<Run>>> {
    let most = listing.limit.unwrap_or(100).min(MOST_RUNS);
    aside(move || Ok(Json(hub.reader.runs(most)?))).await
}

fn run_id(id: u64) -> RunId {
    id.try_into().unwrap_or(RunId::MAX)
}

/// A stored run's result.
#[utoipa::path(get, path = "/api/v1/runs/{id}", params(("id" = u64, Path)), responses(
    (status = 200, description = "What its command prints with --json", body = Object),
    (status = 404, description = "There is no such run, or it has no result", body = Refusal),
))]
pub async fn result(State(hub): Shared, Id(id): Id) -> Answer<impl IntoResponse> {
    let found = aside(move || {
        hub.reader
            .result(run_id(id))
            .map_err(|failure| match failure {
                Failure::BadInput(cause) => Kind::NotFound.because(cause),
                other => other.into(),
            })
    });
    Ok(([(CONTENT_TYPE, "application/json")], found.await?))
}

/// A stored run's report.
#[utoipa::path(get, path = "/api/v1/runs/{id}/report", params(("id" = u64, Path)), responses(
    (status = 200, description = "The page", content_type = "text/html", body = String),
    (status = 404, description = "It has none", body = Refusal),
))]
pub async fn report(State(hub): Shared, Id(id): Id) -> Answer<Html<Vec<u8>>> {
    let page = tokio::fs::read(hub.reader.report_path(run_id(id))).await;
    let missing = |cause| Kind::NotFound.because(format!("run {id} has no report: {cause}"));
    page.map(Html).map_err(missing)
}

/// Prometheus metrics.
#[utoipa::path(get, path = "/metrics", responses(
    (status = 200, description = "In the OpenMetrics text format", content_type = "application/openmetrics-text", body = String),
))]
pub async fn metrics(State(hub): Shared) -> impl IntoResponse {
    use crate::daemon::metrics::{CONTENT_TYPE as OPEN_METRICS, text};
    ([(CONTENT_TYPE, OPEN_METRICS)], text(&hub))
}
