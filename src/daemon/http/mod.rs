//! The HTTP front: its listener, and what every request passes.

mod api;
mod data;
mod guard;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Bytes;
use axum::extract::{DefaultBodyLimit, FromRequest, FromRequestParts, Path, Request};
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router, middleware};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use serde::de::DeserializeOwned;
use tokio::net::TcpListener;
use tokio::task::JoinHandle;

use super::access::Access;
use super::hub::Hub;
use super::page;
use super::refusal::{Answer, Kind, Refusal};
pub use data::{Spectrum, spectrum_of};

const MOST_CLIENTS: usize = 256;
const MOST_HEAD_BYTES: usize = 32 << 10;
const MOST_BODY_BYTES: usize = 64 << 10;
/// For a request's head, which includes the wait for it on an open connection.
const HEAD_TIME: Duration = Duration::from_secs(60);
const BODY_TIME: Duration = Duration::from_secs(10);

pub type Shared = axum::extract::State<Arc<Hub>>;

pub async fn serve(listener: TcpListener, hub: Arc<Hub>, access: Arc<Access>) {
    let service = TowerToHyperService::new(routes(hub, access));
    let mut clients: VecDeque<JoinHandle<()>> = VecDeque::new();
    loop {
        let (stream, peer) = super::accept(&listener).await;
        clients.retain(|client| !client.is_finished());
        // The oldest gives way, so that stalled clients can never keep a stop out.
        if clients.len() >= MOST_CLIENTS
            && let Some(oldest) = clients.pop_front()
        {
            tracing::warn!("over {MOST_CLIENTS} HTTP clients: the oldest is dropped");
            oldest.abort();
        }
        let served = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(HEAD_TIME)
            .max_buf_size(MOST_HEAD_BYTES)
            .serve_connection(TokioIo::new(stream), service.clone());
        clients.push_back(tokio::spawn(async move {
            if let Err(cause) = served.await {
                tracing::debug!(%peer, %cause, "an HTTP connection ended");
            }
        }));
    }
}

fn routes(hub: Arc<Hub>, access: Arc<Access>) -> Router {
    let no_route = async || Kind::NotFound.because("no such route; /openapi.json lists them");
    let no_method = async || Kind::MethodNotAllowed.because("this route does not take that method");
    Router::new()
        .route("/api/v1/status", get(api::status))
        .route(
            "/api/v1/connections",
            get(api::connections).post(api::connect),
        )
        .route(
            "/api/v1/connections/{id}",
            get(api::connection).delete(api::disconnect),
        )
        .route("/api/v1/jobs", get(api::jobs).post(api::submit))
        .route("/api/v1/jobs/{id}", get(api::job).delete(api::cancel))
        .route("/api/v1/stop", post(api::stop))
        .route("/api/v1/resume", post(api::resume))
        .route("/api/v1/events", get(data::events))
        .route("/api/v1/matrices", get(data::matrices))
        .route("/api/v1/spectrum", get(data::spectrum))
        .route("/api/v1/runs", get(data::runs))
        .route("/api/v1/runs/{id}", get(data::result))
        .route("/api/v1/runs/{id}/report", get(data::report))
        .route("/metrics", get(data::metrics))
        .route("/openapi.json", get(api::document))
        .merge(page::routes())
        .fallback(no_route)
        .method_not_allowed_fallback(no_method)
        .layer(DefaultBodyLimit::max(MOST_BODY_BYTES))
        .layer(middleware::from_fn_with_state(
            (hub.clone(), access),
            guard::guard,
        ))
        .with_state(hub)
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let status = match self.error {
            Kind::BadRequest => StatusCode::BAD_REQUEST,
            Kind::Unauthorized => StatusCode::UNAUTHORIZED,
            Kind::Forbidden => StatusCode::FORBIDDEN,
            Kind::NotFound => StatusCode::NOT_FOUND,
            Kind::MethodNotAllowed => StatusCode::METHOD_NOT_ALLOWED,
            Kind::Timeout => StatusCode::REQUEST_TIMEOUT,
            Kind::Conflict => StatusCode::CONFLICT,
            Kind::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Kind::NotJson => StatusCode::UNSUPPORTED_MEDIA_TYPE,
            Kind::TooMany => StatusCode::TOO_MANY_REQUESTS,
            Kind::Failed => StatusCode::INTERNAL_SERVER_ERROR,
            Kind::NotReady => StatusCode::SERVICE_UNAVAILABLE,
        };
        // This makes a browser ask for the token.
        let challenge = [(header::WWW_AUTHENTICATE, "Basic realm=\"synfab\"")];
        let challenge = (self.error == Kind::Unauthorized).then_some(challenge);
        (status, challenge, Json(self)).into_response()
    }
}

/// For what computes or waits for the disk, which must not hold up other clients.
pub async fn aside<T: Send + 'static>(
    work: impl FnOnce() -> Answer<T> + Send + 'static,
) -> Answer<T> {
    let ended = tokio::task::spawn_blocking(work).await;
    ended.map_err(|_| Kind::Failed.because("synfab met a fault of its own"))?
}

/// A JSON body. This and the next two extractors refuse in JSON, as axum's own do not.
struct Body<T>(T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for Body<T> {
    type Rejection = Refusal;

    async fn from_request(request: Request, state: &S) -> Answer<Self> {
        let kind = request.headers().get(header::CONTENT_TYPE);
        let kind = kind.and_then(|kind| kind.to_str().ok()?.split(';').next());
        if !kind.is_some_and(|kind| kind.trim().eq_ignore_ascii_case("application/json")) {
            return Err(Kind::NotJson.because("send JSON, with `Content-Type: application/json`"));
        }
        let bytes = tokio::time::timeout(BODY_TIME, Bytes::from_request(request, state)).await;
        let late = |_| Kind::Timeout.because(format!("the body took over {BODY_TIME:?} to arrive"));
        let bytes = bytes.map_err(late)?.map_err(|cause| match cause.status() {
            StatusCode::PAYLOAD_TOO_LARGE => {
                Kind::TooLarge.because(format!("a body may have at most {MOST_BODY_BYTES} bytes"))
            }
            _ => Kind::BadRequest.because(cause.body_text()),
        })?;
        // A file from PowerShell or Notepad starts with a byte-order mark.
        let text = bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(&bytes);
        if !text.trim_ascii_start().starts_with(b"{") {
            return Err(Kind::BadRequest.because("the body must be a JSON object, in UTF-8"));
        }
        let parsed = Json::from_bytes(text);
        let Json(value) = parsed.map_err(|cause| Kind::BadRequest.because(cause.body_text()))?;
        Ok(Self(value))
    }
}

struct Id(u64);

impl<S: Send + Sync> FromRequestParts<S> for Id {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Answer<Self> {
        let path = Path::from_request_parts(parts, state).await;
        let Path(id) = path.map_err(|_| Kind::NotFound.because("an id is a whole number"))?;
        Ok(Self(id))
    }
}

struct Query<T>(T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequestParts<S> for Query<T> {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Answer<Self> {
        let query = axum::extract::Query::try_from_uri(&parts.uri);
        Ok(Self(
            query
                .map_err(|cause| Kind::BadRequest.because(cause.body_text()))?
                .0,
        ))
    }
}
