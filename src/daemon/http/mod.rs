//! The HTTP front: its listener, and what every request passes.

mod api;
mod data;
mod extract;
mod guard;
mod page;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::DefaultBodyLimit;
use axum::routing::{get, post, put};
use axum::{Router, middleware};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio::task::JoinHandle;

use super::access::Access;
use super::listener::accept;
use super::refusal::Kind;
use super::service::Service;
use extract::MOST_BODY_BYTES;

const MOST_CLIENTS: usize = 256;
const MOST_HEAD_BYTES: usize = 32 << 10;
/// For a request's head, which includes the wait for it on an open connection.
const HEAD_TIME: Duration = Duration::from_secs(60);

pub async fn serve(listener: TcpListener, service: Arc<Service>, access: Arc<Access>) {
    let routes = TowerToHyperService::new(routes(service, access));
    let mut clients: VecDeque<JoinHandle<()>> = VecDeque::new();
    loop {
        let (stream, peer) = accept(&listener).await;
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
            .max_header_size(MOST_HEAD_BYTES)
            .max_buf_size(2 * MOST_HEAD_BYTES)
            .serve_connection(TokioIo::new(stream), routes.clone());
        clients.push_back(tokio::spawn(async move {
            if let Err(cause) = served.await {
                tracing::debug!(%peer, %cause, "an HTTP connection ended");
            }
        }));
    }
}

fn routes(service: Arc<Service>, access: Arc<Access>) -> Router {
    let no_route = async || Kind::NotFound.because("no such route; /openapi.json lists them");
    let no_method = async || Kind::MethodNotAllowed.because("this route does not take that method");
    Router::new()
        .route("/api/v1/status", get(api::status))
        .route(
            "/api/v1/connections",
            get(api::connections).post(api::connect).put(api::replace),
        )
        .route(
            "/api/v1/connections/{id}",
            get(api::connection).delete(api::disconnect),
        )
        .route("/api/v1/jobs", get(api::jobs).post(api::submit))
        .route("/api/v1/jobs/{id}", get(api::job).delete(api::cancel))
        .route("/api/v1/bench", get(api::bench))
        .route("/api/v1/settings", put(api::set))
        .route("/api/v1/stop", post(api::stop))
        .route("/api/v1/resume", post(api::resume))
        .route("/openapi.json", get(api::document))
        .merge(data::routes())
        .merge(page::routes())
        .fallback(no_route)
        .method_not_allowed_fallback(no_method)
        .layer(DefaultBodyLimit::max(MOST_BODY_BYTES))
        .layer(middleware::from_fn_with_state(
            (service.clone(), access),
            guard::guard,
        ))
        .with_state(service)
}
