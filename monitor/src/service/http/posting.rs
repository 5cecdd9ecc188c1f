//! The routes of ingest.

use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use http_body_util::{LengthLimitError, Limited};
use serde::Deserialize;
use serde_json::json;

use super::bodies::NoRoom;
use super::problem::{Json, Problem};
use super::reading::{LONGEST_WAIT, Patience};
use super::service::{Service, ServiceState};
use crate::service::ingest::{Ingest, Post};
use crate::service::rejection::Rejection;
use crate::service::summary::{ObjectSummary, until};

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
                self.count_refusal();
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

pub(super) async fn register(
    State(service): ServiceState,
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
    State(service): ServiceState,
    Path(name): Path<String>,
    Query(restating): Query<Restating>,
    body: Body,
) -> Result<Response, Problem> {
    service.post((name, None), restating, body).await
}

pub(super) async fn batch(
    State(service): ServiceState,
    Path((name, number)): Path<(String, u64)>,
    Query(restating): Query<Restating>,
    body: Body,
) -> Result<Response, Problem> {
    service.post((name, Some(number)), restating, body).await
}

pub(super) async fn delete(
    State(service): ServiceState,
    Path(name): Path<String>,
    Query(patience): Query<Patience>,
) -> Result<Json<ObjectSummary>, Problem> {
    let wait = patience.or(LONGEST_WAIT)?;
    let (ended, answer) = tokio::sync::oneshot::channel();
    // A task of its own, since the object has to go even if the client does not wait.
    let removal = tokio::spawn(async move {
        let object = service.ingest(move |ingest| ingest.delete(&name)).await?;
        drop(ended.send(object.clone()));
        until(Duration::MAX, || object.is_final()).await;
        let summary = ObjectSummary::of(&object, true);
        service.ingest(move |ingest| ingest.forget(&object).map(|()| summary)).await
    });
    let summary = match answer.await {
        Ok(object) => match tokio::time::timeout(wait, removal).await {
            Ok(removed) => removed.map_err(Problem::internal)?,
            Err(_) => Ok(ObjectSummary::of(&object, false)),
        },
        Err(_) => removal.await.map_err(Problem::internal)?,
    };
    summary.map(Json)
}
