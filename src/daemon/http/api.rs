//! The routes that drive the bench. Their comments are the OpenAPI document's text.

use axum::Json;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use serde::Deserialize;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::{IntoParams, OpenApi, ToSchema};

use super::{Body, Id, Query, Shared, aside, data};
use crate::daemon::connections::{Added, LinkState, LinkView};
use crate::daemon::hub::Hub;
use crate::daemon::jobs::JobView;
use crate::daemon::refusal::{Answer, Refusal};
use crate::daemon::status::Status;
use crate::daemon::work::{Ends, Work, whole};

#[derive(OpenApi)]
#[openapi(
    info(
        title = "synfab",
        description = "Ports, channels and rings count from 1. Every error's body is a `Refusal`."
    ),
    security((), ("token" = [])),
    paths(
        status, connections, connect, connection, disconnect, jobs, submit, job, cancel, stop, resume,
        data::events, data::matrices, data::spectrum, data::runs, data::result, data::report,
        data::metrics
    )
)]
struct Api;

pub async fn document() -> impl IntoResponse {
    let mut document = Api::openapi();
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    (document.components.get_or_insert_default()).add_security_scheme("token", bearer);
    Json(document)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Waiting {
    /// Answer only when the connection is no longer tuning, or the job has ended.
    #[serde(default)]
    wait: bool,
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
    /// Lets other connections change their route or output channel, which interrupts them.
    #[serde(default)]
    allow_moves: bool,
}

/// How the daemon and its calibrations stand.
#[utoipa::path(get, path = "/api/v1/status", responses((status = 200, description = "The status", body = Status)))]
pub async fn status(State(hub): Shared) -> Json<Status> {
    Json(hub.status())
}

/// Lists the connections.
#[utoipa::path(get, path = "/api/v1/connections", responses(
    (status = 200, description = "The oldest first", body = Vec<LinkView>),
))]
pub async fn connections(State(hub): Shared) -> Json<Vec<LinkView>> {
    Json(hub.state().views())
}

async fn link(hub: &Hub, id: u64, wait: bool) -> Answer<LinkView> {
    hub.until(|state| match state.link(id).map(|link| state.view(link)) {
        Ok(view) if wait && view.state == LinkState::Tuning => None,
        settled => Some(settled),
    })
    .await
}

/// Adds a connection while the others stay lit.
#[utoipa::path(post, path = "/api/v1/connections", params(Waiting), request_body = NewConnection, responses(
    (status = 201, description = "It has a route", body = Added),
    (status = 400, description = "No such port or channel", body = Refusal),
    (status = 409, description = "It is blocked", body = Refusal),
    (status = 503, description = "The daemon is not ready", body = Refusal),
))]
pub async fn connect(
    State(hub): Shared,
    Query(Waiting { wait }): Query<Waiting>,
    Body(new): Body<NewConnection>,
) -> Answer<impl IntoResponse> {
    let NewConnection {
        input,
        output,
        channel,
        allow_moves,
    } = new;
    let decider = hub.clone();
    let mut added = aside(move || {
        decider.connect(
            Ends {
                input,
                output,
                channel,
            },
            allow_moves,
        )
    })
    .await?;
    let id = added.connection.id;
    if wait {
        added.connection = link(&hub, id, true).await?;
    }
    let place = [(header::LOCATION, format!("/api/v1/connections/{id}"))];
    Ok((StatusCode::CREATED, place, Json(added)))
}

/// One connection.
#[utoipa::path(get, path = "/api/v1/connections/{id}", params(("id" = u64, Path), Waiting), responses(
    (status = 200, description = "The connection", body = LinkView),
    (status = 404, description = "There is none", body = Refusal),
))]
pub async fn connection(
    State(hub): Shared,
    Id(id): Id,
    Query(waiting): Query<Waiting>,
) -> Answer<Json<LinkView>> {
    link(&hub, id, waiting.wait).await.map(Json)
}

/// Removes a connection while the others stay lit.
#[utoipa::path(delete, path = "/api/v1/connections/{id}", params(("id" = u64, Path)), responses(
    (status = 204, description = "It is removed"),
    (status = 404, description = "There is none", body = Refusal),
))]
pub async fn disconnect(State(hub): Shared, Id(id): Id) -> Answer<StatusCode> {
    aside(move || hub.disconnect(id)).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Lists the jobs, without their results.
#[utoipa::path(get, path = "/api/v1/jobs", responses(
    (status = 200, description = "The oldest first", body = Vec<JobView>),
))]
pub async fn jobs(State(hub): Shared) -> Json<Vec<JobView>> {
    Json(
        hub.state()
            .jobs
            .iter()
            .map(|job| job.view.clone())
            .collect(),
    )
}

async fn job_view(hub: &Hub, id: u64, wait: bool) -> Answer<JobView> {
    hub.until(|state| match state.jobs.get(id) {
        Ok(job) if wait && !job.view.state.has_ended() => None,
        found => Some(found.map(|job| job.with_result())),
    })
    .await
}

/// Queues a job.
#[utoipa::path(post, path = "/api/v1/jobs", params(Waiting), request_body = Work, responses(
    (status = 202, description = "It is accepted", body = JobView),
    (status = 400, description = "Bad settings", body = Refusal),
    (status = 409, description = "It would interrupt live connections", body = Refusal),
    (status = 429, description = "The queue is full", body = Refusal),
    (status = 503, description = "The bench is stopped", body = Refusal),
))]
pub async fn submit(
    State(hub): Shared,
    Query(Waiting { wait }): Query<Waiting>,
    Body(work): Body<Work>,
) -> Answer<impl IntoResponse> {
    let id = hub.submit(work)?.id;
    let place = [(header::LOCATION, format!("/api/v1/jobs/{id}"))];
    Ok((
        StatusCode::ACCEPTED,
        place,
        Json(job_view(&hub, id, wait).await?),
    ))
}

/// One job, with its progress or its result.
#[utoipa::path(get, path = "/api/v1/jobs/{id}", params(("id" = u64, Path), Waiting), responses(
    (status = 200, description = "The job", body = JobView),
    (status = 404, description = "There is none", body = Refusal),
))]
pub async fn job(
    State(hub): Shared,
    Id(id): Id,
    Query(waiting): Query<Waiting>,
) -> Answer<Json<JobView>> {
    job_view(&hub, id, waiting.wait).await.map(Json)
}

/// Cancels a job. One that is running stops before its next exchange with an instrument.
#[utoipa::path(delete, path = "/api/v1/jobs/{id}", params(("id" = u64, Path), Waiting), responses(
    (status = 200, description = "It has ended, or is about to", body = JobView),
    (status = 404, description = "There is none", body = Refusal),
    (status = 409, description = "It had already ended", body = Refusal),
))]
pub async fn cancel(
    State(hub): Shared,
    Id(id): Id,
    Query(waiting): Query<Waiting>,
) -> Answer<Json<JobView>> {
    hub.cancel(id)?;
    job_view(&hub, id, waiting.wait).await.map(Json)
}

/// Cancels every job, turns RF and laser off and ramps the heaters to zero.
#[utoipa::path(post, path = "/api/v1/stop", responses(
    (status = 200, description = "The bench is off", body = Status),
    (status = 500, description = "Some instrument could not be switched off", body = Refusal),
))]
pub async fn stop(State(hub): Shared) -> Answer<Json<Status>> {
    hub.stop();
    hub.halted().await?;
    Ok(Json(hub.status()))
}

/// After a stop or a failure: calibrates what is stale, and restores the connections.
#[utoipa::path(post, path = "/api/v1/resume", responses(
    (status = 200, description = "It is starting", body = Status),
    (status = 409, description = "It is neither stopped nor failed", body = Refusal),
))]
pub async fn resume(State(hub): Shared) -> Answer<Json<Status>> {
    aside(move || hub.resume().map(|()| Json(hub.status()))).await
}
