//! The monitor: a verifier pool, its metrics, and the way to put objects under it.

use std::io;
use std::num::NonZero;
use std::path::PathBuf;
use std::time::Duration;

use linmon_monitor::pool::{Alarms, Label, Pool};
use linmon_monitor::{Budget, Report, Spec, Violation, service};
use prometheus::Registry;

use crate::drv::{Recorder, Views};
use crate::enforced::Enforced;
use crate::monitored::Monitored;

/// Checks wrapped objects while the program runs.
///
/// Dropping it does what [`finish`](Self::finish) does, without the report.
#[derive(Debug)]
pub struct Monitor {
    pool: Pool,
    views: Views,
    log_capacity: usize,
    budget: Budget,
    redacts: Redacts,
    #[cfg(feature = "http")]
    server: Option<service::Server>,
}

/// The settings of a [`Monitor`].
#[derive(Debug)]
#[must_use = "nothing is monitored before `start`"]
pub struct Builder {
    views: Views,
    threads: usize,
    log_capacity: usize,
    budget: Budget,
    alarms: Alarms,
    redacts: Redacts,
    registry: Option<Registry>,
    #[cfg(feature = "http")]
    listen: Option<String>,
}

/// Says by its name whether an object is sensitive.
struct Redacts(Box<dyn Fn(&str) -> bool + Send + Sync>);

impl std::fmt::Debug for Redacts {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Redacts").finish_non_exhaustive()
    }
}

/// Why a monitor could not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// The HTTP server could not start.
    #[error("cannot listen on {address:?}: {cause}")]
    Listen {
        /// The address that was asked for.
        address: String,
        /// What the system said.
        cause: io::Error,
    },
    /// The registry refused the metrics, as it does if it has those of another monitor.
    #[error("cannot register the metrics: {0}")]
    Metrics(prometheus::Error),
    /// A thread could not start.
    #[error("cannot start a verifier thread: {0}")]
    Thread(io::Error),
}

impl Monitor {
    /// The default settings: no dumps, no server, and a verifier thread for every four processors.
    pub fn builder() -> Builder {
        Builder {
            views: Views::default(),
            threads: std::thread::available_parallelism().map_or(1, NonZero::get).div_ceil(4),
            log_capacity: 4096,
            budget: Budget::default().time(Duration::from_secs(10)),
            alarms: Alarms::default(),
            redacts: Redacts(Box::new(|_| false)),
            registry: None,
            #[cfg(feature = "http")]
            listen: None,
        }
    }

    /// Puts `object`, which is in the initial state of `spec`, under the monitor.
    ///
    /// If `name` is taken, the object gets `name#2`, `name#3` and so on. An object that is dropped keeps
    /// its metrics and its line in the report, so for many short-lived ones wrap one
    /// [`Keyed`](crate::Keyed) object instead.
    pub fn wrap<S: Spec, T>(&self, name: &str, spec: S, object: T) -> Monitored<S, T> {
        self.watch(self.label(name), spec, object)
    }

    /// As [`wrap`](Self::wrap), for an object whose guarantee is void, such as a register with a
    /// malicious writer. Its operations count as unchecked, and its verdict is unknown.
    pub fn wrap_excused<S: Spec, T>(&self, name: &str, spec: S, object: T) -> Monitored<S, T> {
        self.watch(Label { is_excused: true, ..self.label(name) }, spec, object)
    }

    /// Makes `object` [self-enforced](Enforced), with this monitor's budget for each operation.
    ///
    /// The monitor only reports on it: the metrics, the alarm, a shrunk witness and its line in the report.
    pub fn enforce<S: Spec, T>(&self, name: &str, spec: S, object: T) -> Enforced<S, T> {
        let label = self.label(name);
        let enforced = Enforced::with(spec, object, self.budget, label.is_redacted);
        self.pool.observe(label, enforced.latest());
        enforced
    }

    fn label<'a>(&self, name: &'a str) -> Label<'a> {
        Label { name, is_excused: false, is_redacted: self.redacts.0(name) }
    }

    fn watch<S: Spec, T>(&self, label: Label<'_>, spec: S, object: T) -> Monitored<S, T> {
        let (recorder, reader) = Recorder::new(self.views, self.log_capacity, self.pool.threads());
        Monitored::new(self.pool.watch(label, spec, reader), object, recorder)
    }

    /// Where `/metrics` and `/healthz` are served, if they are.
    #[cfg(feature = "http")]
    pub fn local_addr(&self) -> Option<std::net::SocketAddr> {
        self.server.as_ref().map(service::Server::address)
    }

    /// Checks everything recorded so far, stops the threads and gives each object's verdict.
    ///
    /// It does not wait for operations that are still running: they count as pending. The wrapped
    /// objects go on working afterwards, unchecked.
    pub fn finish(self) -> Report {
        self.pool.finish()
    }
}

impl Builder {
    /// Chooses how views are taken.
    pub fn views(self, views: Views) -> Self {
        Self { views, ..self }
    }

    /// Sets the number of verifier threads, which is at least one. They share all objects, and the
    /// keys of each.
    pub fn verifier_threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// Sets how many operations each of an object's logs holds before its client has to wait. It is
    /// rounded up to a power of two, 2<sup>24</sup> at most. The default is 4096.
    pub fn log_capacity(self, operations: usize) -> Self {
        Self { log_capacity: operations.min(1 << 24), ..self }
    }

    /// Sets the memory that checking one object may use, and the time that one batch of a few
    /// thousand of its operations may take. The default is 1 GiB and ten seconds.
    pub fn budget(self, budget: Budget) -> Self {
        Self { budget, ..self }
    }

    /// Writes each witness to a file in `dir`, which is created when it is first needed.
    pub fn witness_dir(mut self, dir: impl Into<PathBuf>) -> Self {
        self.alarms.witness_dir = Some(dir.into());
        self
    }

    /// Calls `callback` for each violation, after its dump is written, on a thread of the monitor.
    pub fn on_violation(mut self, callback: impl FnMut(&Violation) + Send + 'static) -> Self {
        self.alarms.callback = Some(Box::new(callback));
        self
    }

    /// Leaves keys and values out of the witnesses of the objects whose names `is_sensitive` picks: in
    /// dumps, in the callback and in the report. See [`Witness::redacted`](crate::Witness::redacted).
    pub fn redact(self, is_sensitive: impl Fn(&str) -> bool + Send + Sync + 'static) -> Self {
        Self { redacts: Redacts(Box::new(is_sensitive)), ..self }
    }

    /// Registers the metrics in a registry of yours.
    pub fn registry(self, registry: &Registry) -> Self {
        Self { registry: Some(registry.clone()), ..self }
    }

    /// Serves `/metrics` and `/healthz` on `address`, such as `"127.0.0.1:9464"`.
    ///
    /// A port alone is on loopback, and port 0 picks a free one (see [`Monitor::local_addr`]).
    #[cfg(feature = "http")]
    pub fn listen(self, address: impl ToString) -> Self {
        Self { listen: Some(address.to_string()), ..self }
    }

    /// Starts the threads.
    pub fn start(self) -> Result<Monitor, StartError> {
        let pool =
            Pool::start(self.threads, self.budget, self.alarms).map_err(StartError::Thread)?;
        #[cfg(feature = "http")]
        let server = self.listen.map(|address| serve(&pool, address)).transpose()?;
        if let Some(registry) = &self.registry {
            service::register(&pool, registry).map_err(StartError::Metrics)?;
        }
        Ok(Monitor {
            pool,
            views: self.views,
            log_capacity: self.log_capacity,
            budget: self.budget,
            redacts: self.redacts,
            #[cfg(feature = "http")]
            server,
        })
    }
}

#[cfg(feature = "http")]
fn serve(pool: &Pool, address: String) -> Result<service::Server, StartError> {
    let registry = Registry::new();
    service::register(pool, &registry).map_err(StartError::Metrics)?;
    service::Server::start(&address, registry)
        .map_err(|cause| StartError::Listen { address, cause })
}
