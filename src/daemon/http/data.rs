//! The routes that only show. Their comments are the OpenAPI document's text.

use std::convert::Infallible;
use std::sync::Arc;

use axum::extract::State;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::sse::{self, KeepAlive, Sse};
use axum::response::{Html, IntoResponse};
use axum::routing::get;
use axum::{Json, Router};
use futures_util::{StreamExt, stream};
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::sync::broadcast::error::RecvError;
use utoipa::{IntoParams, OpenApi, ToSchema};

use super::extract::{Id, Query, Shared, blocking};
use crate::daemon::events::Event;
use crate::daemon::job::JobResult;
use crate::daemon::refusal::{Answer, Kind, Refusal};
use crate::daemon::service::Service;
use crate::daemon::spectrum::{Spectrum, spectrum_of};
use crate::export::{Export, Format, SweepExport, Touchstone};
use crate::failure::Failure;
use crate::store::{Run, RunId};
use crate::verdict::Finding;

const MOST_LISTENERS: usize = 64;
const MOST_RUNS: usize = 1000;

#[derive(OpenApi)]
#[openapi(paths(
    events, health, matrices, spectrum, runs, result, report, export, metrics
))]
pub struct Api;

pub fn routes() -> Router<Arc<Service>> {
    Router::new()
        .route("/api/v1/events", get(events))
        .route("/api/v1/health", get(health))
        .route("/api/v1/matrices", get(matrices))
        .route("/api/v1/spectrum", get(spectrum))
        .route("/api/v1/runs", get(runs))
        .route("/api/v1/runs/{id}", get(result))
        .route("/api/v1/runs/{id}/report", get(report))
        .route("/api/v1/runs/{id}/export", get(export))
        .route("/metrics", get(metrics))
}

/// Server-sent events: `status` first, then `status`, `connection`, `removed` and `job`.
///
/// A client that reads too slowly gets `lagged` in place of what it missed.
#[utoipa::path(get, path = "/api/v1/events", responses(
    (status = 200, description = "The stream", content_type = "text/event-stream", body = String),
    (status = 429, description = "Too many listeners", body = Refusal),
))]
pub async fn events(State(service): Shared) -> Answer<impl IntoResponse> {
    let state = service.state();
    if state.events.listeners() >= MOST_LISTENERS {
        return Err(Kind::TooMany.because(format!("{MOST_LISTENERS} clients already listen")));
    }
    let first = Event::new("status", &service.status_of(&state));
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
pub struct Health {
    /// A row for each kind of part that the chip has.
    verdict: Vec<Finding>,
}

/// Whether heaters, MZIs, fibres, rings and RF are good, doubtful or broken.
#[utoipa::path(get, path = "/api/v1/health", responses(
    (status = 200, description = "By the calibrations in use and the checks since", body = Health),
))]
pub async fn health(State(service): Shared) -> Json<Health> {
    Json(Health {
        verdict: service.verdict(),
    })
}

#[derive(Serialize, ToSchema)]
pub struct RingMatrix {
    /// Its waveguide.
    ring: usize,
    /// Delivered power, `[output channel][input channel]`, the ring plane's loss included.
    transfer: Vec<Vec<f64>>,
}

/// Each ring's measured matrix, on which the routes are chosen.
#[utoipa::path(get, path = "/api/v1/matrices", responses(
    (status = 200, description = "One for each ring", body = Vec<RingMatrix>),
    (status = 503, description = "The chip is not yet calibrated", body = Refusal),
))]
pub async fn matrices(State(service): Shared) -> Answer<Json<Vec<RingMatrix>>> {
    let planner = service.state().calibrated()?;
    let matrices = planner.matrices.iter().map(|(ring, transfer)| RingMatrix {
        ring: ring + 1,
        transfer: transfer.clone(),
    });
    Ok(Json(matrices.collect()))
}

/// The analyser's last sweep.
#[utoipa::path(get, path = "/api/v1/spectrum", responses(
    (status = 200, description = "The sweep", body = Spectrum),
    (status = 404, description = "There is none yet", body = Refusal),
))]
pub async fn spectrum(State(service): Shared) -> Answer<Json<Spectrum>> {
    blocking(move || spectrum_of(&service).map(Json)).await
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
    (status = 200, description = "The newest first", body = Vec<Run>),
))]
pub async fn runs(
    State(service): Shared,
    Query(listing): Query<Listing>,
) -> Answer<Json<Vec<Run>>> {
    let most = listing.limit.unwrap_or(100).min(MOST_RUNS);
    blocking(move || Ok(Json(service.reader.runs(most)?))).await
}

fn run_id(id: u64) -> RunId {
    id.try_into().unwrap_or(RunId::MAX)
}

/// What the store calls bad input is a run that lacks what was asked for.
fn not_found(failure: Failure) -> Refusal {
    match failure {
        Failure::BadInput(cause) => Kind::NotFound.because(cause),
        other => other.into(),
    }
}

/// A stored run's result.
#[utoipa::path(get, path = "/api/v1/runs/{id}", params(("id" = u64, Path)), responses(
    (status = 200, description = "What its command prints with --json", body = JobResult),
    (status = 404, description = "There is no such run, or it has no result", body = Refusal),
))]
pub async fn result(State(service): Shared, Id(id): Id) -> Answer<impl IntoResponse> {
    let found = blocking(move || service.reader.result(run_id(id)).map_err(not_found));
    Ok(([(CONTENT_TYPE, "application/json")], found.await?))
}

/// A stored run's report.
#[utoipa::path(get, path = "/api/v1/runs/{id}/report", params(("id" = u64, Path)), responses(
    (status = 200, description = "The page", content_type = "text/html", body = String),
    (status = 404, description = "It has none", body = Refusal),
))]
pub async fn report(State(service): Shared, Id(id): Id) -> Answer<Html<Vec<u8>>> {
    let page = tokio::fs::read(service.reader.report_path(run_id(id))).await;
    page.map(Html).map_err(|cause| match cause.kind() {
        std::io::ErrorKind::NotFound => Kind::NotFound.because(format!("run {id} has no report")),
        _ => Kind::Failed.because(format!("cannot read the report of run {id}: {cause}")),
    })
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Exporting {
    /// `json`, unless given.
    #[param(inline)]
    format: Option<Download>,
}

/// Touchstone is left to the command, since it needs a ring and a convention.
#[derive(Clone, Copy, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum Download {
    Json,
    Csv,
    Hdf5,
}

/// A stored run's data, as the file that `synfab export` writes.
#[utoipa::path(get, path = "/api/v1/runs/{id}/export", params(("id" = u64, Path), Exporting), responses(
    (status = 200, description = "The file", content(
        (Object = "application/json"), (String = "text/csv"), ("application/x-hdf5"),
    )),
    (status = 404, description = "There is no such run, or it holds nothing to export", body = Refusal),
))]
pub async fn export(
    State(service): Shared,
    Id(id): Id,
    Query(asked): Query<Exporting>,
) -> Answer<impl IntoResponse> {
    // One at a time, since a long scan takes hundreds of megabytes to convert.
    static TURN: tokio::sync::Mutex<()> = tokio::sync::Mutex::const_new(());
    let (format, kind) = match asked.format.unwrap_or(Download::Json) {
        Download::Json => (Format::Json, "application/json"),
        Download::Csv => (Format::Csv, "text/csv; charset=utf-8"),
        Download::Hdf5 => (Format::Hdf5, "application/x-hdf5"),
    };
    let name = format!("run-{id}.{}", format.extension(0));
    let headers = [
        (CONTENT_TYPE, kind.to_owned()),
        (
            CONTENT_DISPOSITION,
            format!("attachment; filename=\"{name}\""),
        ),
    ];
    let turn = TURN.lock().await;
    let contents = blocking(move || {
        let _turn = turn;
        if let Some(sweep) =
            SweepExport::find(&service.reader, Some(run_id(id))).map_err(not_found)?
        {
            return Ok(sweep.contents(name.as_ref(), format)?);
        }
        let export = Export::find(&service.reader, Some(run_id(id))).map_err(not_found)?;
        Ok(export.contents(name.as_ref(), format, Touchstone::default())?)
    });
    Ok((headers, contents.await?))
}

/// Prometheus metrics.
#[utoipa::path(get, path = "/metrics", responses(
    (status = 200, description = "In the OpenMetrics text format", content_type = "application/openmetrics-text", body = String),
))]
pub async fn metrics(State(service): Shared) -> impl IntoResponse {
    use crate::daemon::metrics::{CONTENT_TYPE as OPEN_METRICS, text};
    let (status, connections) = (service.status(), service.state().views());
    let text = text(&service.metrics, &status, &connections);
    ([(CONTENT_TYPE, OPEN_METRICS)], text)
}
