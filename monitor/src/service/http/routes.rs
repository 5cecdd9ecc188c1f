//! Which routes there are, and what every request goes through.

use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::handler::Handler;
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodFilter, MethodRouter, on};

use super::problem::{Problem, as_problem};
use super::service::{Service, ServiceState};
use super::{posting, reading};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum RouteKind {
    /// The route is answered even past the limit on connections.
    Vital,
    Open,
    Guarded,
}

struct Route {
    #[cfg_attr(not(test), expect(dead_code, reason = "it is held to the description"))]
    method: Method,
    path: &'static str,
    kind: RouteKind,
    handler: MethodRouter<Arc<Service>>,
}

fn all() -> Vec<Route> {
    use RouteKind::{Guarded, Open, Vital};

    fn route<T: 'static>(
        method: Method,
        path: &'static str,
        kind: RouteKind,
        handler: impl Handler<T, Arc<Service>>,
    ) -> Route {
        let filter = MethodFilter::try_from(method.clone()).expect("the methods below are usual");
        Route { method, path, kind, handler: on(filter, handler) }
    }

    vec![
        route(Method::GET, "/", Open, reading::status_page),
        route(Method::GET, "/witnesses", Guarded, reading::status_page),
        route(Method::GET, "/metrics", Vital, reading::metrics),
        route(Method::GET, "/healthz", Vital, async || "ok\n"),
        route(Method::GET, "/readyz", Vital, reading::readiness),
        route(Method::GET, "/openapi.json", Open, reading::description),
        route(Method::GET, "/v1/objects", Open, reading::objects),
        route(Method::GET, "/v1/objects/{name}", Open, reading::object),
        route(Method::GET, "/v1/witnesses", Guarded, reading::witnesses),
        route(Method::GET, "/v1/witnesses/{id}", Guarded, reading::witness),
        route(Method::GET, "/v1/witnesses/{id}/page", Guarded, reading::witness_page),
        route(Method::PUT, "/v1/objects/{name}", Guarded, posting::register),
        route(Method::POST, "/v1/objects/{name}/events", Guarded, posting::events),
        route(Method::POST, "/v1/objects/{name}/batches/{number}", Guarded, posting::batch),
        route(Method::POST, "/v1/objects/{name}/hosts/{host}", Guarded, posting::host_batch),
        route(Method::DELETE, "/v1/objects/{name}/hosts/{host}", Guarded, posting::dismiss),
        route(Method::DELETE, "/v1/objects/{name}", Guarded, posting::delete),
    ]
}

/// The usual router, and the one for connections past the limit.
pub(super) fn routers(service: &Arc<Service>) -> [Router; 2] {
    let limit = service.limits.connections;
    let crowded = async move || {
        Problem(
            StatusCode::TOO_MANY_REQUESTS,
            format!("the limit of {limit} connections is reached"),
        )
    };
    let (mut usual, mut when_crowded) = (Router::new(), Router::new().fallback(crowded));
    for Route { path, kind, mut handler, .. } in all() {
        match kind {
            RouteKind::Vital => when_crowded = when_crowded.route(path, handler.clone()),
            RouteKind::Open => {}
            RouteKind::Guarded => {
                handler = handler.route_layer(from_fn_with_state(service.clone(), guard))
            }
        }
        usual = usual.route(path, handler);
    }
    [usual, when_crowded].map(|router| {
        router.layer(from_fn_with_state(service.clone(), finish)).with_state(service.clone())
    })
}

async fn guard(State(service): ServiceState, request: Request, next: Next) -> Response {
    match service.access.admit(request.method(), request.headers()) {
        Ok(()) => next.run(request).await,
        Err(problem) => problem.into_response(),
    }
}

async fn finish(State(service): ServiceState, request: Request, next: Next) -> Response {
    let attempt = service.attempt(request.method(), request.uri().path(), &|| {
        service.access.admit(request.method(), request.headers()).is_ok()
    });
    let (method, uri) = (request.method().clone(), request.uri().clone());
    let response = next.run(request).await;
    if matches!(response.status().as_u16(), 400 | 401 | 403 | 409) {
        service.note_refusal(&method, uri.path());
    }
    if let Some(attempt) = attempt.filter(|_| response.status().is_success()) {
        attempt.succeed();
    }
    let mut response = as_problem(response).await;
    if response.status().is_client_error() {
        service.count_refusal();
    }
    let headers = [
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (
            header::CONTENT_SECURITY_POLICY,
            "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'",
        ),
    ];
    response.headers_mut().extend(headers.map(|(name, it)| (name, HeaderValue::from_static(it))));
    response
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use serde_json::Value;

    use super::reading::OPENAPI;
    use super::{RouteKind, all};

    #[test]
    fn the_description_has_exactly_these_routes_and_guards() {
        let description: Value = serde_json::from_str(OPENAPI).unwrap();
        let mut described = BTreeSet::new();
        for (path, item) in description["paths"].as_object().unwrap() {
            for (method, it) in item.as_object().unwrap().iter().filter(|it| it.0 != "parameters") {
                described.insert((
                    method.to_uppercase(),
                    path.clone(),
                    it.get("security").is_some(),
                ));
            }
        }
        let routes = all().into_iter();
        let routes =
            routes.map(|it| (it.method.to_string(), it.path.into(), it.kind == RouteKind::Guarded));
        assert_eq!(routes.collect::<BTreeSet<_>>(), described);
        assert_eq!(description["info"]["version"], env!("CARGO_PKG_VERSION"));
    }
}
