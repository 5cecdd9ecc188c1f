//! `/metrics` and `/healthz`, on a thread and a runtime of their own.

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;
use std::time::Duration;

use axum::Router;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use prometheus::{Registry, TextEncoder};
use tokio::sync::oneshot;

use crate::pool::{Health, Pool, spawn};

/// How often a port that is in use is tried again.
const RETRY_EVERY: Duration = Duration::from_millis(500);

/// A running HTTP server. Dropping it closes the port and every connection.
#[derive(Debug)]
pub struct Server {
    address: Arc<OnceLock<SocketAddr>>,
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Server {
    /// Serves `registry` on `address`. A port alone, with or without a colon, is on loopback.
    ///
    /// If it `waits`, an address that cannot be had is no error, and is tried until it can.
    pub fn start(pool: &Pool, address: &str, waits: bool, registry: Registry) -> io::Result<Self> {
        let port =
            Port { wanted: address.to_owned(), found: Arc::default(), health: pool.health.clone() };
        let listener = match port.open() {
            Err(error) if waits => {
                tracing::warn!(address, %error, "cannot listen, and will go on trying");
                None
            }
            opened => Some(opened?),
        };

        // The runtime lives and dies on its own thread: the caller may be inside another runtime,
        // where dropping one panics.
        let (address, (stop, stopped)) = (port.found.clone(), oneshot::channel());
        let (ready, started) = std::sync::mpsc::channel();
        let thread =
            spawn("linmon-http", move || {
                match tokio::runtime::Builder::new_current_thread().enable_all().build() {
                    Err(error) => drop(ready.send(Err(error))),
                    Ok(runtime) => {
                        runtime.spawn(serve(port, listener, registry));
                        drop(ready.send(Ok(())));
                        drop(runtime.block_on(stopped));
                    }
                }
            })?;
        started.recv().map_err(io::Error::other)??;
        Ok(Self { address, running: Some((stop, thread)) })
    }

    /// Where it listens, once it does.
    pub fn address(&self) -> Option<SocketAddr> {
        self.address.get().copied()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            drop(thread.join());
        }
    }
}

struct Port {
    wanted: String,
    found: Arc<OnceLock<SocketAddr>>,
    health: Arc<Health>,
}

impl Port {
    fn open(&self) -> io::Result<TcpListener> {
        let bound = match self.wanted.strip_prefix(':').unwrap_or(&self.wanted).parse::<u16>() {
            Ok(port) => TcpListener::bind(("127.0.0.1", port)),
            Err(_) => TcpListener::bind(&self.wanted),
        };
        // ORDERING: a statistic, which guards no data.
        let listener =
            bound.inspect_err(|_| _ = self.health.listen_failures.fetch_add(1, Relaxed))?;
        listener.set_nonblocking(true)?;
        let _ = self.found.set(listener.local_addr()?);
        Ok(listener)
    }
}

async fn serve(
    port: Port,
    mut listener: Option<TcpListener>,
    registry: Registry,
) -> io::Result<()> {
    let listener = loop {
        if let Some(listener) = listener {
            break tokio::net::TcpListener::from_std(listener)?;
        }
        tokio::time::sleep(RETRY_EVERY).await;
        listener = port.open().ok();
    };
    let routes = Router::new()
        .route("/metrics", get(metrics))
        .route("/healthz", get(async || "ok\n"))
        .with_state(registry);
    axum::serve(listener, routes).await
}

async fn metrics(State(registry): State<Registry>) -> Response {
    match TextEncoder::new().encode_to_string(&registry.gather()) {
        Ok(text) => ([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text).into_response(),
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
    }
}
