//! Answers that say why a request is refused.

use axum::body::to_bytes;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;

use crate::escape::visible_json;
use crate::service::rejection::Rejection;

const JSON: HeaderValue = HeaderValue::from_static("application/json");

/// A status, and its cause in words.
#[derive(Debug)]
pub(super) struct Problem(pub(super) StatusCode, pub(super) String);

impl Problem {
    pub(super) fn internal(error: impl ToString) -> Self {
        Self(StatusCode::INTERNAL_SERVER_ERROR, error.to_string())
    }
}

impl From<Rejection> for Problem {
    fn from(rejection: Rejection) -> Self {
        let status = match rejection {
            Rejection::Bad(_) => StatusCode::BAD_REQUEST,
            Rejection::Unknown(_) => StatusCode::NOT_FOUND,
            Rejection::Conflict(_) => StatusCode::CONFLICT,
            Rejection::TooLarge(_) => StatusCode::PAYLOAD_TOO_LARGE,
            Rejection::Backlog => StatusCode::TOO_MANY_REQUESTS,
            Rejection::Ended | Rejection::Waiting | Rejection::Disk(_) => {
                StatusCode::SERVICE_UNAVAILABLE
            }
        };
        Self(status, rejection.to_string())
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let Self(status, cause) = self;
        let mut response = (status, Json(serde_json::json!({ "error": cause }))).into_response();
        let headers = response.headers_mut();
        match status {
            StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => {
                headers.insert(header::RETRY_AFTER, HeaderValue::from_static("1"));
            }
            StatusCode::UNAUTHORIZED => {
                for scheme in ["Bearer realm=\"linmon\"", "Basic realm=\"linmon\""] {
                    headers.append(header::WWW_AUTHENTICATE, HeaderValue::from_static(scheme));
                }
            }
            _ => {}
        }
        response
    }
}

/// Gives the router's own refusals, such as of a malformed path, the form of all others.
pub(super) async fn as_problem(response: Response) -> Response {
    let status = response.status();
    if !status.is_client_error() || response.headers().get(header::CONTENT_TYPE) == Some(&JSON) {
        return response;
    }
    let (parts, body) = response.into_parts();
    let cause = match to_bytes(body, 4096).await.unwrap_or_default() {
        text if !text.is_empty() => String::from_utf8_lossy(&text).into_owned(),
        _ => format!("{status}: /openapi.json describes the routes"),
    };
    let mut response = Problem(status, cause).into_response();
    response
        .headers_mut()
        .extend(parts.headers.get(header::ALLOW).map(|it| (header::ALLOW, it.clone())));
    response
}

/// JSON on a line of its own.
pub(super) struct Json<T>(pub(super) T);

impl<T: Serialize> IntoResponse for Json<T> {
    fn into_response(self) -> Response {
        match serde_json::to_string(&self.0) {
            Ok(text) => ([(header::CONTENT_TYPE, JSON)], format!("{}\n", visible_json(&text)))
                .into_response(),
            Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
        }
    }
}
