//! What the routes take from a request. These extractors refuse in JSON, as axum's own do not.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::body::Bytes;
use axum::extract::{FromRequest, FromRequestParts, Path, Request};
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};

use crate::daemon::refusal::{Answer, Kind, Refusal};
use crate::daemon::service::Service;

pub const MOST_BODY_BYTES: usize = 64 << 10;
const BODY_TIME: Duration = Duration::from_secs(10);

pub type Shared = axum::extract::State<Arc<Service>>;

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
pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Answer<T> + Send + 'static,
) -> Answer<T> {
    let ended = tokio::task::spawn_blocking(work).await;
    ended.map_err(|_| Kind::Failed.because("synfab met a fault of its own"))?
}

/// A JSON object, not yet parsed.
pub struct Body(Bytes);

impl<S: Send + Sync> FromRequest<S> for Body {
    type Rejection = Refusal;

    async fn from_request(request: Request, state: &S) -> Answer<Self> {
        Self::of(read_json(request, state).await?)
    }
}

/// A JSON array of objects, not yet parsed.
pub struct Bodies(Vec<Value>);

impl<S: Send + Sync> FromRequest<S> for Bodies {
    type Rejection = Refusal;

    async fn from_request(request: Request, state: &S) -> Answer<Self> {
        let items = serde_json::from_slice(&read_json(request, state).await?);
        let refuse =
            |cause| Kind::BadRequest.because(format!("the body must be a JSON array: {cause}"));
        items.map(Self).map_err(refuse)
    }
}

impl Bodies {
    /// An error names the item as `what` and its number.
    pub fn parse<T: DeserializeOwned>(&self, what: &str) -> Answer<Vec<T>> {
        let parse = |(item, number): (&Value, usize)| {
            let parsed = match item.is_object() {
                true => Body(item.to_string().into()).parse(),
                false => Err(Kind::BadRequest.because("it must be a JSON object")),
            };
            parsed.map_err(|it| it.error.because(format!("{what} {number}: {}", it.reason)))
        };
        self.0.iter().zip(1..).map(parse).collect()
    }
}

async fn read_json<S: Send + Sync>(request: Request, state: &S) -> Answer<Bytes> {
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
    Ok(bytes.slice_ref(text))
}

impl Body {
    fn of(text: Bytes) -> Answer<Self> {
        match text.trim_ascii_start().starts_with(b"{") {
            true => Ok(Self(text)),
            false => Err(Kind::BadRequest.because("the body must be a JSON object, in UTF-8")),
        }
    }

    pub fn parse<T: DeserializeOwned>(&self) -> Answer<T> {
        serde_json::from_slice(&self.0).map_err(|cause| {
            let fields = match serde_json::from_slice::<Map<_, _>>(&self.0) {
                Ok(fields) => fields,
                Err(cause) => {
                    return Kind::BadRequest
                        .because(format!("the body is not valid JSON: {cause}"));
                }
            };
            let place = format!(" at line {} column {}", cause.line(), cause.column());
            let cause = cause.to_string();
            let cause = cause.trim_end_matches(&place);
            let fails_alike = |mut part: Value| {
                if let Some(kind) = fields.get("kind") {
                    part["kind"] = kind.clone();
                }
                T::deserialize(part).is_err_and(|other| other.to_string() == cause)
            };
            Kind::BadRequest.because(match field_at_fault(&fields, &fails_alike) {
                Some(field) => format!("`{field}`: {cause}"),
                None => cause.to_owned(),
            })
        })
    }
}

/// The field that fails in the same way by itself, such as `settings.repeats`. serde loses track
/// of it inside an enum that is tagged by `kind`.
fn field_at_fault(fields: &Map<String, Value>, fails: &dyn Fn(Value) -> bool) -> Option<String> {
    if fails(json!({})) {
        return None;
    }
    fields.iter().find_map(|(name, value)| {
        let alone = |value| fails(json!({ name: value }));
        let inner = || field_at_fault(value.as_object()?, &alone);
        alone(value.clone())
            .then(|| inner().map_or(name.clone(), |inner| format!("{name}.{inner}")))
    })
}

pub struct Id(pub u64);

impl<S: Send + Sync> FromRequestParts<S> for Id {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Answer<Self> {
        let path = Path::from_request_parts(parts, state).await;
        let Path(id) = path.map_err(|_| Kind::NotFound.because("an id is a whole number"))?;
        Ok(Self(id))
    }
}

pub struct Query<T>(pub T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequestParts<S> for Query<T> {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Answer<Self> {
        let query = axum::extract::Query::try_from_uri(&parts.uri).map_err(|rejection| {
            let cause = std::error::Error::source(&rejection).map(ToString::to_string);
            let cause = cause.unwrap_or_else(|| rejection.body_text());
            Kind::BadRequest.because(format!("in the query, {cause}"))
        });
        Ok(Self(query?.0))
    }
}
