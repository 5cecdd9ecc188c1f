//! The routes that change nothing.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Path, Query, State};
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::response::{Html, IntoResponse};
use prometheus::TextEncoder;
use serde::Deserialize;

use super::problem::{Json, Problem};
use super::service::{Service, ServiceState};
use super::status;
use crate::dynamic::Quoted;
use crate::runtime::lock;
use crate::service::summary::ObjectSummary;
use crate::service::witness_store::WitnessListing;
use crate::witness::Witness;

pub(super) const OPENAPI: &str = include_str!("../../../openapi.json");

/// How long a verdict is waited for, unless the request says.
const USUAL_WAIT: Duration = Duration::from_secs(1);

pub(super) const LONGEST_WAIT: Duration = Duration::from_secs(60);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Patience {
    wait: Option<f64>,
}

impl Patience {
    pub(super) fn or(&self, usual: Duration) -> Result<Duration, Problem> {
        let wait = self.wait.map_or(Ok(usual), Duration::try_from_secs_f64);
        wait.ok().filter(|&wait| wait <= LONGEST_WAIT).ok_or_else(|| {
            let cause = format!("`wait` needs 0 to {} seconds", LONGEST_WAIT.as_secs());
            Problem(StatusCode::BAD_REQUEST, cause)
        })
    }
}

pub(super) async fn metrics(State(service): ServiceState) -> Result<impl IntoResponse, Problem> {
    let text = TextEncoder::new().encode_to_string(&service.registry.gather());
    Ok(([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text.map_err(Problem::internal)?))
}

pub(super) async fn readiness(State(service): ServiceState) -> Result<&'static str, Problem> {
    let stopping = service.pool.is_stopping().then(|| "the service is stopping".into());
    match stopping.or_else(|| service.pool.health.failure()) {
        None => Ok("ready\n"),
        Some(cause) => Err(Problem(StatusCode::SERVICE_UNAVAILABLE, cause)),
    }
}

pub(super) async fn description() -> impl IntoResponse {
    ([(header::CONTENT_TYPE, "application/json")], OPENAPI)
}

async fn summaries(service: &Service, wait: Duration) -> Vec<ObjectSummary> {
    let objects = lock(&service.pool.objects).clone();
    ObjectSummary::current(&objects, service.ingest.as_deref(), wait).await
}

pub(super) async fn objects(
    State(service): ServiceState,
    Query(patience): Query<Patience>,
) -> Result<Json<Vec<ObjectSummary>>, Problem> {
    Ok(Json(summaries(&service, patience.or(USUAL_WAIT)?).await))
}

pub(super) async fn object(
    State(service): ServiceState,
    Path(name): Path<String>,
    Query(patience): Query<Patience>,
) -> Result<Json<ObjectSummary>, Problem> {
    let object = lock(&service.pool.objects).iter().find(|it| it.name == name).cloned();
    let ingest = service.ingest.as_deref();
    // The time in which hosts may still join is no sign that checking is behind.
    let held = ingest.and_then(|it| Some(it.hosts(&name)?.held_until? - it.clock.now()));
    let held = Duration::from_nanos(held.unwrap_or(0).max(0) as u64);
    let wait = patience.or(LONGEST_WAIT.min(USUAL_WAIT + held))?;
    let summary = ObjectSummary::current(object.as_slice(), ingest, wait).await.pop();
    summary.map(Json).ok_or_else(|| missing("object", &name))
}

pub(super) async fn witnesses(
    State(service): ServiceState,
) -> Result<Json<Vec<WitnessListing>>, Problem> {
    service.aside(|service| service.witnesses.list()).await.map(Json)
}

async fn render_witness<T: Send + 'static>(
    service: &Arc<Service>,
    id: String,
    render: fn(Witness) -> T,
) -> Result<T, Problem> {
    let find = move |it: &Service| {
        it.witnesses.get(&id).map(render).ok_or_else(|| missing("witness", &id))
    };
    service.aside(find).await?
}

pub(super) async fn witness(
    State(service): ServiceState,
    Path(id): Path<String>,
) -> Result<impl IntoResponse, Problem> {
    render_witness(&service, id, |witness| Json(witness).into_response()).await
}

pub(super) async fn witness_page(
    State(service): ServiceState,
    Path(id): Path<String>,
) -> Result<Html<String>, Problem> {
    render_witness(&service, id, |witness| Html(witness.page().to_string())).await
}

/// The page lists the witnesses only for a client that may read them.
pub(super) async fn status_page(
    State(service): ServiceState,
    headers: HeaderMap,
) -> Result<Html<String>, Problem> {
    let objects = summaries(&service, USUAL_WAIT).await;
    let witnesses = match service.access.admit(&Method::GET, &headers) {
        Ok(()) => Some(service.aside(|service| service.witnesses.list()).await?),
        Err(_) => None,
    };
    Ok(Html(status::page(&objects, witnesses.as_deref()).to_string()))
}

fn missing(what: &str, name: &str) -> Problem {
    Problem(StatusCode::NOT_FOUND, format!("there is no {what} {}", Quoted(name)))
}
