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
use crate::dynamic::Quoted;
use crate::service::hosts::BatchQuery;
use crate::service::ingest::{HostPost, Ingest, Post};
use crate::service::rejection::Rejection;
use crate::service::summary::{ObjectSummary, until};

/// How often time passes for the objects that have hosts.
const TICK: Duration = Duration::from_millis(100);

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
        let ingest = self.ingest_if_on()?.clone();
        Ok(self.aside(move |_| work(&ingest)).await??)
    }

    fn ingest_if_on(&self) -> Result<&Arc<Ingest>, Problem> {
        let off = || Problem(StatusCode::FORBIDDEN, "this monitor does not take events".into());
        self.ingest.as_ref().ok_or_else(off)
    }

    /// Lets time pass for the objects that have hosts, for as long as the server runs.
    pub(super) async fn keep_time(self: Arc<Self>) {
        while let Some(ingest) = self.ingest.clone() {
            tokio::time::sleep(TICK).await;
            if ingest.has_hosts() {
                drop(self.aside(move |_| ingest.tick()).await);
            }
        }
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

pub(super) async fn host_batch(
    State(service): ServiceState,
    Path((name, host)): Path<(String, String)>,
    Query(query): Query<BatchQuery>,
    body: Body,
) -> Result<Response, Problem> {
    // The clock is read first and last, since all that happens in between would widen the host's intervals.
    let clock = &service.ingest_if_on()?.clock;
    let received = clock.now();
    let text = service.receive(body).await?;
    let post = move |ingest: &Ingest| {
        ingest.post_from_host(&name, HostPost { host: &host, query, received, text: &text })
    };
    let (code, mut answer) = match service.ingest(post).await {
        Ok((status, None)) => (StatusCode::OK, json!({ "status": status })),
        Ok((status, warning)) => (StatusCode::OK, json!({ "status": status, "warning": warning })),
        Err(Problem(code @ StatusCode::TOO_MANY_REQUESTS, cause)) => {
            (code, json!({ "error": cause }))
        }
        Err(problem) => return Err(problem),
    };
    answer["stamp"] = clock.stamp().into();
    Ok((code, Json(answer)).into_response())
}

pub(super) async fn dismiss(
    State(service): ServiceState,
    Path((name, host)): Path<(String, String)>,
) -> Result<Response, Problem> {
    let unknown = Problem(StatusCode::NOT_FOUND, format!("there is no host {}", Quoted(&host)));
    let is_known = service.ingest(move |ingest| ingest.dismiss(&name, &host)).await?;
    is_known.then(|| Json(json!({ "status": "accepted" })).into_response()).ok_or(unknown)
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
