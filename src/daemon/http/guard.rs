//! Keeps out other sites' pages, and clients without the token.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, Method, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use base64::prelude::{BASE64_STANDARD, Engine};

use crate::daemon::access::Access;
use crate::daemon::refusal::{Answer, Kind};
use crate::daemon::service::Service;
use crate::text::quote;

/// No other site may frame the page or load its parts, and the page loads nothing from elsewhere.
const HEADERS: [(&str, &str); 5] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'unsafe-inline'; \
         img-src data:; frame-ancestors 'none'; form-action 'none'; base-uri 'none'",
    ),
    ("cross-origin-resource-policy", "same-origin"),
    ("x-frame-options", "DENY"),
    ("x-content-type-options", "nosniff"),
    ("cache-control", "no-store"),
];

pub async fn guard(
    State((service, access)): State<(Arc<Service>, Arc<Access>)>,
    request: Request,
    next: Next,
) -> Response {
    let (method, path) = (request.method().clone(), request.uri().path().to_owned());
    let mut response = match admit(&access, &method, request.headers()) {
        Ok(()) => next.run(request).await,
        Err(refusal) => {
            tracing::warn!(%method, path, reason = refusal.reason, "refused a client");
            refusal.into_response()
        }
    };
    for (name, value) in HEADERS {
        response
            .headers_mut()
            .insert(name, HeaderValue::from_static(value));
    }
    let status = response.status().as_u16();
    tracing::debug!(%method, path, status, "answered");
    service
        .metrics
        .http_responses
        .get_or_create(&[("status", status)])
        .inc();
    response
}

fn admit(access: &Access, method: &Method, headers: &HeaderMap) -> Answer {
    let text = |name: &str| {
        headers
            .get(name)
            .map(|value| value.to_str().unwrap_or_default())
    };
    let host = text("host").unwrap_or_default();
    let parsed = host
        .parse::<Authority>()
        .ok()
        .filter(|_| !host.contains('@'));
    if !parsed.is_some_and(|authority| access.knows_host(authority.host())) {
        return Err(Kind::Forbidden.because(format!(
            "this daemon does not answer to the host {}; see --allow-host",
            quote(host)
        )));
    }
    let own = |origin: &str| {
        let site = (origin.strip_prefix("http://")).or_else(|| origin.strip_prefix("https://"));
        site.is_some_and(|site| site.eq_ignore_ascii_case(host))
    };
    // A link from another site may be followed.
    let follows_link = method == Method::GET && text("sec-fetch-mode") == Some("navigate");
    let foreign = matches!(text("sec-fetch-site"), Some("cross-site" | "same-site"));
    if !text("origin").is_none_or(own) || (foreign && !follows_link) {
        return Err(Kind::Forbidden.because("requests from another site's page are refused"));
    }
    let Some(token) = &access.token else {
        return Ok(());
    };
    match text(header::AUTHORIZATION.as_str()).and_then(offered_token) {
        Some(offered) if token.matches(&offered) => Ok(()),
        _ => Err(Kind::Unauthorized.because(
            "send the token as `Authorization: Bearer TOKEN`, or as the password in a browser",
        )),
    }
}

fn offered_token(authorization: &str) -> Option<Vec<u8>> {
    let (scheme, value) = authorization.split_once(' ')?;
    if scheme.eq_ignore_ascii_case("basic") {
        let pair = BASE64_STANDARD.decode(value.trim()).ok()?;
        return pair
            .splitn(2, |&byte| byte == b':')
            .nth(1)
            .map(<[u8]>::to_vec);
    }
    scheme
        .eq_ignore_ascii_case("bearer")
        .then(|| value.trim().into())
}
