//! The routes of ingest.

use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::{Path, Query, Request, State};
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use http_body_util::{LengthLimitError, Limited};
use percent_encoding::percent_decode_str;
use serde::Deserialize;
use serde_json::json;

use super::Service;
use super::bodies::NoRoom;
use super::connection::count_refusal;
use super::problem::{Json, Problem};
use super::reading::{LONGEST_WAIT, Patience};
use crate::service::ingest::{Attempt, Ingest, Post, Rejection};
use crate::service::summary::{Summary, until};

type Shared = State<Arc<Service>>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Restating {
    open: Option<usize>,
}

impl Service {
    async fn ingest<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Ingest) -> Result<T, Rejection> + Send + 'static,
    ) -> Result<T, Problem> {
        let off = || Problem(StatusCode::FORBIDDEN, "this monitor does not take events".into());
        let ingest = self.ingest.clone().ok_or_else(off)?;
        Ok(self.aside(move |_| work(&ingest)).await??)
    }

    async fn receive(&self, body: Body) -> Result<Bytes, Problem> {
        let (most, patience) = (self.limits.body, self.limits.timeout);
        let too_large = || {
            let cause = format!("the body is larger than the limit of {most} bytes");
            Problem(StatusCode::PAYLOAD_TOO_LARGE, cause)
        };
        let announced = body.size_hint().lower();
        if announced > most as u64 {
            return Err(too_large());
        }
        match tokio::time::timeout(patience, self.bodies.read(Limited::new(body, most))).await {
            Ok(Ok(bytes)) => Ok(bytes),
            Ok(Err(error)) if error.is::<NoRoom>() => {
                count_refusal(&self.pool_handle.health);
                Err(Problem(StatusCode::SERVICE_UNAVAILABLE, error.to_string()))
            }
            Ok(Err(error)) if error.is::<LengthLimitError>() => Err(too_large()),
            Ok(Err(error)) => {
                Err(Problem(StatusCode::BAD_REQUEST, format!("the body is broken: {error}")))
            }
            Err(_) => {
                let cause = format!("the body did not come within {patience:?}");
                Err(Problem(StatusCode::REQUEST_TIMEOUT, cause))
            }
        }
    }

    async fn post(
        self: &Arc<Self>,
        (name, number): (String, Option<u64>),
        Restating { open }: Restating,
        body: Body,
    ) -> Result<Response, Problem> {
        let text = self.receive(body).await?;
        let status =
            self.ingest(move |it| it.post(&name, Post { text: &text, number, open })).await?;
        Ok(Json(json!({ "status": status })).into_response())
    }
}

/// Tells an object that `request` may have events for it. The path is read here and not by the router,
/// because a request that no route takes can have events too.
pub(super) fn attempt(service: &Service, request: &Request) -> Option<Attempt> {
    let (method, path) = (request.method(), request.uri().path().strip_prefix("/v1/objects/")?);
    let (name, rest) = path.split_once('/').unwrap_or((path, ""));
    if method.is_safe() || (rest.is_empty() && method != Method::POST) {
        return None;
    }
    let decode = |text| percent_decode_str(text).decode_utf8().ok();
    // A stranger's number is not believed, so the recorder's next batch makes up for its request.
    let number = rest
        .strip_prefix("batches/")
        .filter(|_| service.access.admit(method, request.headers()).is_ok());
    let number = number.and_then(|number| decode(number)?.parse().ok());
    service.ingest.as_ref()?.attempt(&decode(name)?, number)
}

pub(super) async fn register(
    State(service): Shared,
    Path(name): Path<String>,
    body: Body,
) -> Result<Response, Problem> {
    let json = service.receive(body).await?;
    let (code, status) = match service.ingest(move |it| it.register(&name, &json)).await? {
        true => (StatusCode::CREATED, "accepted"),
        false => (StatusCode::OK, "repeated"),
    };
    Ok((code, Json(json!({ "status": status }))).into_response())
}

pub(super) async fn events(
    State(service): Shared,
    Path(name): Path<String>,
    Query(restating): Query<Restating>,
    body: Body,
) -> Result<Response, Problem> {
    service.post((name, None), restating, body).await
}

pub(super) async fn batch(
    State(service): Shared,
    Path((name, number)): Path<(String, u64)>,
    Query(restating): Query<Restating>,
    body: Body,
) -> Result<Response, Problem> {
    service.post((name, Some(number)), restating, body).await
}

pub(super) async fn delete(
    State(service): Shared,
    Path(name): Path<String>,
    Query(patience): Query<Patience>,
) -> Result<Json<Summary>, Problem> {
    let wait = patience.or(LONGEST_WAIT)?;
    let (ended, answer) = tokio::sync::oneshot::channel();
    // A task of its own, since the object has to go even if the client does not wait.
    let removal = tokio::spawn(async move {
        let object = service.ingest(move |ingest| ingest.delete(&name)).await?;
        drop(ended.send(object.clone()));
        until(Duration::MAX, || object.is_final()).await;
        let summary = Summary::of(&object, true);
        service.ingest(move |ingest| ingest.forget(&object).map(|()| summary)).await
    });
    let summary = match answer.await {
        Ok(object) => match tokio::time::timeout(wait, removal).await {
            Ok(removed) => removed.map_err(Problem::internal)?,
            Err(_) => Ok(Summary::of(&object, false)),
        },
        Err(_) => removal.await.map_err(Problem::internal)?,
    };
    summary.map(Json)
}
