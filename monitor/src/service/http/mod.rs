//! The HTTP server, on a thread and a runtime of its own.

mod access;
mod bodies;
mod connection;
mod port;
mod posting;
mod problem;
mod reading;
mod routes;
mod status;

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;

use prometheus::Registry;
use tokio::sync::{Semaphore, oneshot};

use self::access::Access;
pub use self::access::Token;
use self::bodies::Bodies;
use self::port::Port;
use self::problem::Problem;
use super::Limits;
use super::ingest::Ingest;
use super::shelf::WitnessStore;
use crate::runtime::{Pool, PoolHandle, RedactionRule, logging_here, spawn};

/// How many requests may parse or use the disk at once.
const MOST_ASIDE: usize = 8;

/// What the server is to do.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// A port alone, with or without a colon, is on loopback. Without one there is no server.
    pub address: Option<String>,
    /// Whether an address that cannot be had is no error, and is tried until it can.
    pub waits: bool,
    /// Whether programs elsewhere can register objects and post events.
    pub ingests: bool,
    /// What the guarded routes ask for.
    pub token: Option<Token>,
    /// What it takes from its clients.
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

/// What the routes share.
struct Service {
    pool_handle: Arc<PoolHandle>,
    registry: Registry,
    shelf: WitnessStore,
    ingest: Option<Arc<Ingest>>,
    access: Access,
    limits: Limits,
    bodies: Bodies,
    turns: Arc<Semaphore>,
}

impl Service {
    /// Does `work` on another thread, so that the probes and the metrics never wait for it.
    async fn aside<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> Result<T, Problem> {
        // Waiting here and not in the runtime's queue, work is dropped when its client goes away.
        let turn = self.turns.clone().acquire_owned().await.map_err(Problem::internal)?;
        let service = self.clone();
        let work = logging_here(move || (work(&service), drop(turn)).0);
        tokio::task::spawn_blocking(work).await.map_err(Problem::internal)
    }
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
        let Settings { waits, ingests, token, limits, witness_dir, .. } = settings;
        let pool_handle = pool.handle().clone();
        let port =
            Port::new(address.to_owned(), ingests && token.is_none(), pool_handle.health.clone());
        let listener = port.open_or_wait(waits).map_err(ServerError::Listen)?;

        let ingest = ingests.then(|| Ingest::start(pool, witness_dir.clone(), limits, redacts));
        let ingest = ingest.transpose().map_err(ServerError::Journal)?;

        let address = port.found();
        let serve = async move {
            let (listener, address) = port.listen(listener).await?;
            let (health, access) = (pool_handle.health.clone(), Access::new(token, address.ip()));
            let shelf =
                WitnessStore::new(witness_dir, pool_handle.undumped.clone(), ingest.clone());
            let turns = Arc::new(Semaphore::new(MOST_ASIDE));
            let bodies =
                Bodies::new((pool_handle.budget.memory / 4).max(limits.body.saturating_mul(2)));
            let service = Arc::new(Service {
                pool_handle,
                registry,
                shelf,
                ingest,
                access,
                limits,
                bodies,
                turns,
            });
            connection::accept(listener, routes::routers(&service), limits, health).await;
            io::Result::Ok(())
        };
        Ok(Self { address, running: Some(run(serve).map_err(ServerError::Listen)?) })
    }

    /// Where it listens, once it does.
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
