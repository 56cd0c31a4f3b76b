//! The routes that drive the bench. Their comments are the OpenAPI document's text.

use axum::Json;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use serde::Deserialize;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::{IntoParams, OpenApi, ToSchema};

use super::data;
use super::extract::{Bodies, Body, Id, Query, Shared, blocking};
use crate::daemon::connection::{Added, ConnectionState, ConnectionView};
use crate::daemon::job::{JobKind, JobView, Work};
use crate::daemon::refusal::{Answer, Kind, Refusal};
use crate::daemon::service::Service;
use crate::daemon::status::Status;
use crate::failure::{Failure, FailureKind};
use crate::hands::{Readout, Settings, Taken};
use crate::operation::{Endpoints, IfLive, Operation, whole, whole_or_null};

#[derive(OpenApi)]
#[openapi(
    info(
        title = "synfab",
        description = "Ports, channels and rings count from 1. Every error's body is a `Refusal`."
    ),
    security((), ("token" = [])),
    paths(status, connections, connect, replace, connection, disconnect, jobs, submit, job, cancel, bench, set, stop, resume)
)]
struct Api;

pub async fn document() -> impl IntoResponse {
    let mut document = Api::openapi().merge_from(data::Api::openapi());
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    (document.components.get_or_insert_default()).add_security_scheme("token", bearer);
    Json(document)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Waiting {
    /// Answer only when the connection is no longer tuning, or the job has ended.
    #[serde(default, deserialize_with = "flag")]
    wait: bool,
}

/// Python's `requests` writes `True`, and others write `1`.
fn flag<'de, D: serde::Deserializer<'de>>(from: D) -> Result<bool, D::Error> {
    match String::deserialize(from)?.to_lowercase().as_str() {
        "true" | "1" => Ok(true),
        "false" | "0" => Ok(false),
        _ => Err(serde::de::Error::custom("give `true` or `false`")),
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewConnection {
    #[serde(deserialize_with = "whole")]
    input: i64,
    #[serde(deserialize_with = "whole")]
    output: i64,
    #[serde(deserialize_with = "whole")]
    channel: i64,
    /// The channel on which it must leave. By default the router chooses.
    #[serde(default, deserialize_with = "whole_or_null")]
    output_channel: Option<i64>,
    /// Lets other connections change their route, output channel or ring position, which interrupts them.
    #[serde(default)]
    allow_moves: bool,
}

/// How the daemon and its calibrations stand.
#[utoipa::path(get, path = "/api/v1/status", responses((status = 200, description = "The status", body = Status)))]
pub async fn status(State(service): Shared) -> Json<Status> {
    Json(service.status())
}

/// Lists the connections.
#[utoipa::path(get, path = "/api/v1/connections", responses(
    (status = 200, description = "The oldest first", body = Vec<ConnectionView>),
))]
pub async fn connections(State(service): Shared) -> Json<Vec<ConnectionView>> {
    Json(service.state().views())
}

async fn connection_view(service: &Service, id: u64, wait: bool) -> Answer<ConnectionView> {
    service
        .until(|state| {
            match state
                .connection(id)
                .map(|connection| state.view(connection))
            {
                Ok(view) if wait && view.state == ConnectionState::Tuning => None,
                settled => Some(settled),
            }
        })
        .await
}

/// Adds a connection while the others stay lit.
#[utoipa::path(post, path = "/api/v1/connections", params(Waiting), request_body = NewConnection, responses(
    (status = 201, description = "It has a route", body = Added),
    (status = 400, description = "No such port or channel", body = Refusal),
    (status = 409, description = "It is blocked, or the limits forbid it", body = Refusal),
    (status = 503, description = "The daemon is not ready", body = Refusal),
))]
pub async fn connect(
    State(service): Shared,
    Query(Waiting { wait }): Query<Waiting>,
    body: Body,
) -> Answer<impl IntoResponse> {
    let new: NewConnection = body.parse()?;
    let endpoints = Endpoints {
        input: new.input,
        output: new.output,
        channel: new.channel,
        output_channel: new.output_channel,
    };
    let decider = service.clone();
    let mut added = blocking(move || decider.connect(endpoints, new.allow_moves)).await?;
    let id = added.connection.id;
    if wait {
        added.connection = connection_view(&service, id, true).await?;
    }
    let place = [(header::LOCATION, format!("/api/v1/connections/{id}"))];
    Ok((StatusCode::CREATED, place, Json(added)))
}

/// Replaces all connections, or changes nothing. An empty array clears them.
///
/// One that is asked for again keeps its id. It moves only if the others would not fit otherwise.
#[utoipa::path(put, path = "/api/v1/connections", params(Waiting), request_body = Vec<Endpoints>, responses(
    (status = 200, description = "All have a route; the oldest first", body = Vec<ConnectionView>),
    (status = 400, description = "No such port or channel, or two share an input and a channel", body = Refusal),
    (status = 409, description = "They do not all fit, or the limits forbid them", body = Refusal),
    (status = 503, description = "The daemon is not ready", body = Refusal),
))]
pub async fn replace(
    State(service): Shared,
    Query(Waiting { wait }): Query<Waiting>,
    body: Bodies,
) -> Answer<Json<Vec<ConnectionView>>> {
    let (map, decider) = (body.parse("request")?, service.clone());
    let mut views = blocking(move || decider.replace(map)).await?;
    for view in views.iter_mut().filter(|_| wait) {
        *view = connection_view(&service, view.id, true).await?;
    }
    Ok(Json(views))
}

/// One connection.
#[utoipa::path(get, path = "/api/v1/connections/{id}", params(("id" = u64, Path), Waiting), responses(
    (status = 200, description = "The connection", body = ConnectionView),
    (status = 404, description = "There is none", body = Refusal),
))]
pub async fn connection(
    State(service): Shared,
    Id(id): Id,
    Query(waiting): Query<Waiting>,
) -> Answer<Json<ConnectionView>> {
    connection_view(&service, id, waiting.wait).await.map(Json)
}

/// Removes a connection while the others stay lit.
#[utoipa::path(delete, path = "/api/v1/connections/{id}", params(("id" = u64, Path)), responses(
    (status = 204, description = "It is removed"),
    (status = 404, description = "There is none", body = Refusal),
))]
pub async fn disconnect(State(service): Shared, Id(id): Id) -> Answer<StatusCode> {
    blocking(move || service.disconnect(id)).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Lists the jobs, without their results.
#[utoipa::path(get, path = "/api/v1/jobs", responses(
    (status = 200, description = "The oldest first", body = Vec<JobView>),
))]
pub async fn jobs(State(service): Shared) -> Json<Vec<JobView>> {
    Json(
        service
            .state()
            .jobs
            .iter()
            .map(|job| job.view.clone())
            .collect(),
    )
}

async fn job_view(service: &Service, id: u64, wait: bool) -> Answer<JobView> {
    service
        .until(|state| match state.jobs.get(id) {
            Ok(job) if wait && !job.view.state.has_ended() => None,
            found => Some(found.map(|job| job.with_result())),
        })
        .await
}

/// Queues a job.
#[utoipa::path(post, path = "/api/v1/jobs", params(Waiting), request_body = Work, responses(
    (status = 202, description = "It is accepted", body = JobView),
    (status = 400, description = "Bad settings", body = Refusal),
    (status = 409, description = "It would interrupt live connections, or the limits forbid it", body = Refusal),
    (status = 429, description = "The queue is full", body = Refusal),
    (status = 503, description = "The bench is stopped", body = Refusal),
))]
pub async fn submit(
    State(service): Shared,
    Query(Waiting { wait }): Query<Waiting>,
    body: Body,
) -> Answer<impl IntoResponse> {
    #[derive(Deserialize)]
    struct Tagged {
        kind: JobKind,
    }
    let work = match body.parse::<Tagged>()?.kind {
        JobKind::Check => Work::Monitoring(body.parse()?),
        _ => Work::Operation(body.parse()?),
    };
    let id = service.submit(work)?.id;
    let place = [(header::LOCATION, format!("/api/v1/jobs/{id}"))];
    Ok((
        StatusCode::ACCEPTED,
        place,
        Json(job_view(&service, id, wait).await?),
    ))
}

/// One job, with its progress or its result.
#[utoipa::path(get, path = "/api/v1/jobs/{id}", params(("id" = u64, Path), Waiting), responses(
    (status = 200, description = "The job", body = JobView),
    (status = 404, description = "There is none", body = Refusal),
))]
pub async fn job(
    State(service): Shared,
    Id(id): Id,
    Query(waiting): Query<Waiting>,
) -> Answer<Json<JobView>> {
    job_view(&service, id, waiting.wait).await.map(Json)
}

/// Cancels a job. One that is running stops before its next exchange with an instrument.
#[utoipa::path(delete, path = "/api/v1/jobs/{id}", params(("id" = u64, Path), Waiting), responses(
    (status = 200, description = "It has ended, or is about to", body = JobView),
    (status = 404, description = "There is none", body = Refusal),
    (status = 409, description = "It had already ended", body = Refusal),
))]
pub async fn cancel(
    State(service): Shared,
    Id(id): Id,
    Query(waiting): Query<Waiting>,
) -> Answer<Json<JobView>> {
    service.cancel(id)?;
    job_view(&service, id, waiting.wait).await.map(Json)
}

/// Every setting, and a new reading of each output. It changes nothing.
#[utoipa::path(get, path = "/api/v1/bench", responses(
    (status = 200, description = "As `synfab read` prints it", body = Readout),
    (status = 503, description = "A job has the bench", body = Refusal),
))]
pub async fn bench(State(service): Shared) -> Answer<Json<Readout>> {
    service.read().await.map(Json)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewSettings {
    #[schema(value_type = std::collections::BTreeMap<String, serde_json::Value>)]
    settings: Settings,
    #[serde(default)]
    if_live: IfLive,
}

/// Sets all of the settings or none, as a `set` job, and answers when that has ended.
#[utoipa::path(put, path = "/api/v1/settings", request_body = NewSettings, responses(
    (status = 200, description = "The values that were taken", body = Taken),
    (status = 400, description = "No such setting, or a value past its limit", body = Refusal),
    (status = 409, description = "It would interrupt live connections, or the bench cannot give it", body = Refusal),
    (status = 503, description = "The bench is stopped", body = Refusal),
))]
pub async fn set(State(service): Shared, body: Body) -> Answer<impl IntoResponse> {
    let NewSettings { settings, if_live } = body.parse()?;
    let id = service
        .submit(Operation::Set { settings, if_live }.into())?
        .id;
    let job = job_view(&service, id, true).await?;
    let reason = job.reason.unwrap_or_default();
    job.result.map(Json).ok_or_else(|| match job.failure {
        Some(FailureKind::Fault | FailureKind::Storage) => Kind::Failed.because(reason),
        _ => Failure::refused(reason).into(),
    })
}

/// Cancels every job, turns RF and laser off and ramps the heaters to zero.
#[utoipa::path(post, path = "/api/v1/stop", responses(
    (status = 200, description = "The bench is off", body = Status),
    (status = 500, description = "Some instrument could not be switched off", body = Refusal),
))]
pub async fn stop(State(service): Shared) -> Answer<Json<Status>> {
    // Not in the pool of `blocking`, where it could wait behind decisions.
    tokio::task::block_in_place(|| service.stop());
    service.halted().await?;
    Ok(Json(service.status()))
}

/// After a stop, a failure or a setting by hand: calibrates what is stale, and restores the
/// connections.
#[utoipa::path(post, path = "/api/v1/resume", responses(
    (status = 200, description = "It is starting", body = Status),
    (status = 409, description = "It is not stopped, failed or set by hand", body = Refusal),
))]
pub async fn resume(State(service): Shared) -> Answer<Json<Status>> {
    blocking(move || service.resume().map(|()| Json(service.status()))).await
}
