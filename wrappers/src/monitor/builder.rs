//! Setting a monitor up, and starting it.

use std::collections::BTreeMap;
use std::fs::{File, OpenOptions};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

#[cfg(feature = "nats")]
use linmon_monitor::remote::{Link, LinkRole};
use linmon_monitor::runtime::{Alarms, DumpLimit, Pool, RedactionRule};
#[cfg(feature = "http")]
use linmon_monitor::service::{Server, ServerError};
use linmon_monitor::{Budget, Overload, Violation, service};
use prometheus::Registry;

use super::error::StartError;
use super::running::Monitor;
use crate::record::{OriginSettings, RecordSettings, Views};

/// The settings of a [`Monitor`].
///
/// ```
/// use linmon::{Monitor, Overload};
///
/// let monitor = Monitor::builder()
///     .overload(Overload::Block)
///     .verifier_threads(2)
///     .witness_dir("witnesses")
///     .on_violation(|violation| eprintln!("{}", violation.witness()))
///     .start()?;
/// # Ok::<(), linmon::StartError>(())
/// ```
#[derive(Debug)]
#[must_use = "nothing is monitored before `start`"]
pub struct Builder {
    recording: RecordSettings,
    origins: OriginSettings,
    threads: usize,
    budget: Budget,
    alarms: Alarms,
    redacts: RedactionRule,
    registry: Option<Registry>,
    certificates: BTreeMap<String, PathBuf>,
    corrupts_after: Option<Duration>,
    #[cfg(feature = "http")]
    pub(super) http: service::Settings,
    #[cfg(feature = "nats")]
    pub(super) role: Option<LinkRole>,
}

impl Monitor {
    /// The default settings: clients never wait, there are no dumps and no server, and there is a verifier
    /// thread for every four processors.
    pub fn builder() -> Builder {
        let recording = RecordSettings::default();
        Builder {
            recording,
            origins: OriginSettings::default(),
            threads: recording.processors.div_ceil(4),
            budget: Budget::default().time(Duration::from_secs(10)),
            alarms: Alarms::default(),
            redacts: RedactionRule(Arc::new(|_| false)),
            registry: None,
            certificates: BTreeMap::new(),
            corrupts_after: None,
            #[cfg(feature = "http")]
            http: service::Settings::default(),
            #[cfg(feature = "nats")]
            role: None,
        }
    }
}

impl Builder {
    /// Chooses how views are taken.
    pub fn views(mut self, views: Views) -> Self {
        self.recording.views = views;
        self
    }

    /// Chooses what clients do when the verifiers fall behind. The default is [`Overload::Shed`].
    pub fn overload(mut self, overload: Overload) -> Self {
        self.recording.overload = overload;
        self
    }

    /// Records only about this share of the keys of each object that has keys, from 0 to 1. Which ones
    /// differs from run to run. The operations on the others count as unchecked.
    pub fn sample_keys(mut self, share: f64) -> Self {
        self.recording.sample = share;
        self
    }

    /// Sets the number of verifier threads, which is at least one. They share all objects, and the
    /// keys of each.
    pub fn verifier_threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// Sets how many entries each of an object's logs has, and so how far its clients can get ahead. It is
    /// rounded up to a power of two, from 2 to 2<sup>24</sup>. The default is 4096.
    ///
    /// Under [`Overload::Shed`], a larger one also lets more operations pass a slow one before its result
    /// is given up on: sixteen times as many.
    pub fn log_capacity(mut self, entries: usize) -> Self {
        self.recording.capacity = entries.min(1 << 24);
        self
    }

    /// Sets the memory that checking one object may use, and the time that one batch of a few
    /// thousand of its operations may take. The default is 1 GiB and ten seconds, where
    /// [`Budget::default`] has five minutes, so set both.
    pub fn budget(self, budget: Budget) -> Self {
        Self { budget, ..self }
    }

    /// Writes each witness to a file in `dir`, which is created when it is first needed. The first few
    /// [undecided windows](crate::UndecidedWindow) of each object go to the folder `undecided` in it.
    pub fn witness_dir(mut self, dir: impl Into<PathBuf>) -> Self {
        self.alarms.witness_dir = Some(dir.into());
        self
    }

    /// Sets how many JSON files the folder of dumps may come to hold, and how many bytes in all. Past that,
    /// a violation is reported without a dump. The default is 256 files and 64 MiB.
    pub fn dump_limit(mut self, files: u64, bytes: u64) -> Self {
        self.alarms.dump_limit = DumpLimit { files, bytes };
        self
    }

    /// Calls `callback` for each violation, after its dump is written, on a thread of the monitor. While a
    /// thousand are waiting for it, further ones are only counted and logged.
    pub fn on_violation(mut self, callback: impl FnMut(&Violation) + Send + 'static) -> Self {
        self.alarms.callback = Some(Box::new(callback));
        self
    }

    /// Checks a key again after a violation, from an unknown state, so that the count of violations shows whether
    /// the fault goes on. The verdict stands. By default a key has one violation at most.
    pub fn recheck_after_violation(mut self) -> Self {
        self.alarms.rechecks = true;
        self
    }

    /// Labels each operation in a witness with what `label` gives, such as the id of the request that it serves. `label` runs on
    /// the client as the operation begins, so it can read thread-locals and task-locals. A label is cut to 256 bytes.
    ///
    /// ```
    /// tokio::task_local!(static REQUEST: u64);
    ///
    /// let monitor = linmon::Monitor::builder()
    ///     .label_with(|| REQUEST.try_with(|id| format!("request {id}")).ok())
    ///     .start()?;
    /// # Ok::<(), linmon::StartError>(())
    /// ```
    pub fn label_with(self, label: impl Fn() -> Option<String> + Send + Sync + 'static) -> Self {
        Self { origins: OriginSettings::Labelled(Arc::new(label)), ..self }
    }

    /// Notes nothing of where operations come from, so that witnesses have no call sites, threads, labels or times of day.
    pub fn without_origins(self) -> Self {
        Self { origins: OriginSettings::Off, ..self }
    }

    /// Leaves keys, values and labels out of the witnesses of the objects whose names `is_sensitive` picks: in
    /// dumps, in the callback and in the report. See [`Witness::redacted`](crate::Witness::redacted).
    pub fn redact(self, is_sensitive: impl Fn(&str) -> bool + Send + Sync + 'static) -> Self {
        Self { redacts: RedactionRule(Arc::new(is_sensitive)), ..self }
    }

    /// Streams the [certificate of the whole run](crate::RunCertificate) of the first object that is wrapped as `object` to
    /// `file`, which [`start`](Self::start) creates or empties. It is complete once the object is dropped or the monitor has
    /// finished, and [`Outcome::run_digest`](crate::Outcome::run_digest) then says so.
    ///
    /// It holds every key and value, even if the object's witnesses are redacted.
    pub fn certificate(mut self, object: &str, file: impl Into<PathBuf>) -> Self {
        self.certificates.insert(object.to_owned(), file.into());
        self
    }

    /// Registers the metrics in a registry of yours.
    pub fn registry(self, registry: &Registry) -> Self {
        Self { registry: Some(registry.clone()), ..self }
    }

    /// Plants a bug in every wrapped object, for `linmon run`: from this long after the start, the checker is now and then
    /// told an earlier result in the place of the real one.
    #[doc(hidden)]
    pub fn corrupt_after(self, delay: Duration) -> Self {
        Self { corrupts_after: Some(delay), ..self }
    }

    /// Starts the threads.
    pub fn start(self) -> Result<Monitor, StartError> {
        #[cfg(feature = "http")]
        let http = service::Settings { witness_dir: self.alarms.witness_dir.clone(), ..self.http };
        #[cfg_attr(not(feature = "http"), expect(unused_mut))]
        let mut pool =
            Pool::start(self.threads, self.budget, self.alarms).map_err(StartError::Thread)?;
        #[cfg(feature = "http")]
        let server = serve(&mut pool, http, &self.redacts)?;
        if let Some(registry) = &self.registry {
            service::register(&pool, registry).map_err(StartError::Metrics)?;
        }
        let create = |(object, path)| Ok((object, create_private(path)?));
        let certificates = self.certificates.into_iter().map(create).collect::<Result<_, _>>()?;
        #[cfg(feature = "nats")]
        let link = self.role.map(|role| Link::start(&pool, role, self.redacts.clone()));
        Ok(Monitor {
            #[cfg(feature = "nats")]
            link: link.transpose().map_err(StartError::Nats)?.unwrap_or_default(),
            pool,
            recording: self.recording,
            origins: self.origins,
            off_switch: Mutex::default(),
            certificates: Mutex::new(certificates),
            budget: self.budget,
            redacts: self.redacts,
            corrupts_from: self.corrupts_after.and_then(|delay| Instant::now().checked_add(delay)),
            #[cfg(feature = "http")]
            server,
        })
    }
}

/// A certificate holds the same values as a dump, so a new one is as private.
fn create_private(path: PathBuf) -> Result<File, StartError> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let file = options.write(true).create(true).truncate(true).open(&path);
    file.map_err(|cause| StartError::Certificate { path, cause })
}

/// Starts the HTTP server, if `settings` have an address.
#[cfg(feature = "http")]
fn serve(
    pool: &mut Pool,
    settings: service::Settings,
    redacts: &RedactionRule,
) -> Result<Option<Server>, StartError> {
    let Some(address) = settings.address.clone() else { return Ok(None) };
    if settings.token.as_ref().is_some_and(|token| !token.is_valid()) {
        return Err(StartError::Token);
    }
    let registry = Registry::new();
    service::register(pool, &registry).map_err(StartError::Metrics)?;
    match Server::start(pool, &address, settings, registry, redacts.clone()) {
        Ok(server) => Ok(Some(server)),
        Err(ServerError::Listen(cause)) => Err(StartError::Listen { address, cause }),
        Err(ServerError::Journal(cause)) => Err(StartError::Journal(cause)),
    }
}
