//! The HTTP server, on a thread and a runtime of its own.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;

use prometheus::Registry;
use tokio::sync::{Semaphore, oneshot};

use super::access::{AccessPolicy, Token};
use super::bodies::Bodies;
use super::port::Port;
use super::service::{MOST_ASIDE, Service};
use super::{connection, routes};
use crate::dynamic::UserModel;
use crate::runtime::{Pool, RedactionRule, spawn};
use crate::service::host_metrics;
use crate::service::ingest::Ingest;
use crate::service::limits::Limits;
use crate::service::witness_store::WitnessStore;

/// What the server is to do.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// A port alone, with or without a colon, is on loopback. Without one there is no server.
    pub address: Option<String>,
    /// Whether an address that cannot be had is no error, and is tried until it can.
    pub waits: bool,
    /// Whether programs elsewhere can register objects and post events.
    pub ingests: bool,
    /// The models that they can name, besides those that are built in.
    pub models: Vec<UserModel>,
    /// What the guarded routes ask for.
    pub token: Option<Token>,
    /// What the server takes from its clients.
    pub limits: Limits,
    /// Where the dumps are, and the journals.
    pub witness_dir: Option<PathBuf>,
}

/// Why the server cannot start.
#[derive(Debug)]
pub enum ServerError {
    /// The address cannot be had, or must not be used.
    Listen(io::Error),
    /// A journal cannot be read.
    Journal(io::Error),
}

/// A running HTTP server. Dropping it closes the port and every connection.
#[derive(Debug)]
pub struct Server {
    address: Arc<OnceLock<SocketAddr>>,
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Server {
    /// Serves the objects of `pool` on `address`, and the metrics in `registry`.
    pub fn start(
        pool: &mut Pool,
        address: &str,
        settings: Settings,
        registry: Registry,
        redacts: RedactionRule,
    ) -> Result<Self, ServerError> {
        let Settings { waits, ingests, models, token, limits, witness_dir, .. } = settings;
        let health = pool.handle().health.clone();
        let port = Port::new(address.to_owned(), ingests && token.is_none(), health);
        let listener = port.open_or_wait(waits).map_err(ServerError::Listen)?;

        let ingest =
            ingests.then(|| Ingest::start(pool, witness_dir.clone(), limits, redacts, models));
        let ingest = ingest.transpose().map_err(ServerError::Journal)?;
        if let Some(ingest) = &ingest {
            let registered = host_metrics::register(ingest, &registry);
            registered.map_err(|error| ServerError::Listen(io::Error::other(error)))?;
        }

        let (address, pool) = (port.found(), pool.handle().clone());
        let serve = async move {
            let (listener, address) = port.listen(listener).await?;
            let access = AccessPolicy::new(token, address.ip());
            let witnesses = WitnessStore::new(witness_dir, pool.undumped.clone(), ingest.clone());
            let turns = Arc::new(Semaphore::new(MOST_ASIDE));
            let bodies = Bodies::new((pool.budget.memory / 4).max(limits.body.saturating_mul(2)));
            let service =
                Service { pool, registry, witnesses, ingest, access, limits, bodies, turns };
            let service = Arc::new(service);
            tokio::spawn(service.clone().keep_time());
            connection::accept(listener, routes::routers(&service), service).await;
            io::Result::Ok(())
        };
        Ok(Self { address, running: Some(run(serve).map_err(ServerError::Listen)?) })
    }

    /// The address, once the server listens.
    pub fn address(&self) -> Option<SocketAddr> {
        self.address.get().copied()
    }
}

/// Runs `task` until the sender is dropped. The runtime lives and dies on its own thread: the caller may be
/// inside another runtime, where dropping one panics.
fn run(
    task: impl Future<Output: Send> + Send + 'static,
) -> io::Result<(oneshot::Sender<()>, JoinHandle<()>)> {
    let ((stop, stopped), (ready, started)) = (oneshot::channel(), std::sync::mpsc::channel());
    let thread = spawn("linmon-http", move || {
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        match runtime.thread_name("linmon-request").enable_all().build() {
            Err(error) => drop(ready.send(Err(error))),
            Ok(runtime) => {
                runtime.spawn(task);
                drop(ready.send(Ok(())));
                drop(runtime.block_on(stopped));
            }
        }
    })?;
    started.recv().map_err(io::Error::other)?.map(|()| (stop, thread))
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            drop(thread.join());
        }
    }
}
