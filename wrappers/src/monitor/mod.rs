//! The monitor: a verifier pool, its metrics, and the way to put objects under it.

#[cfg(feature = "http")]
mod http;
#[cfg(feature = "nats")]
mod nats;

use std::io;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

#[cfg(feature = "nats")]
use linmon_monitor::remote::{Link, NatsError, Role};
use linmon_monitor::runtime::{Alarms, DumpLimit, ObjectOptions, Pool, RedactionRule};
use linmon_monitor::{Budget, Overload, Report, Spec, StartState, Violation, service};
use prometheus::Registry;

use crate::enforced::Enforced;
use crate::monitored::Monitored;
use crate::record::{Enable, RecordSettings, Recorder, Views, set_enabled};

/// Checks wrapped objects while the program runs.
///
/// Dropping it does what [`finish`](Self::finish) does, without the report.
///
/// ```
/// use std::sync::Mutex;
///
/// use linmon::models::{Register, RegisterOp, Reply};
/// use linmon::{Monitor, Verdict};
///
/// let monitor = Monitor::builder().start()?;
/// let level = monitor.wrap("level", Register::new(0), Mutex::new(0));
/// level.apply(RegisterOp::Write(7), |_| Reply::Done); // the bug: it writes nothing
/// level.apply(RegisterOp::Read, |level| Reply::Value(*level.lock().unwrap()));
/// assert_eq!(monitor.finish().verdict(), Verdict::Violation);
/// # Ok::<(), linmon::StartError>(())
/// ```
#[derive(Debug)]
pub struct Monitor {
    pool: Pool,
    recording: RecordSettings,
    /// Whether recording is on, and each object's switch.
    switches: Mutex<(bool, Vec<Weak<dyn Enable>>)>,
    budget: Budget,
    redacts: RedactionRule,
    #[cfg(feature = "http")]
    server: Option<service::Server>,
    #[cfg(feature = "nats")]
    link: Link,
}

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
    threads: usize,
    budget: Budget,
    alarms: Alarms,
    redacts: RedactionRule,
    registry: Option<Registry>,
    #[cfg(feature = "http")]
    http: service::Settings,
    #[cfg(feature = "nats")]
    role: Option<Role>,
}

/// Why a monitor could not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// The HTTP server could not start.
    #[error("cannot listen on {address:?}: {cause}")]
    #[non_exhaustive]
    Listen {
        /// The address that was asked for.
        address: String,
        /// What the system said.
        cause: io::Error,
    },
    /// The token could not be sent in a header.
    #[error("the token has to be printable ASCII without spaces, and not empty")]
    Token,
    /// The journal of an object that was registered for ingest cannot be read. To go on without it could
    /// raise a false alarm.
    #[error("cannot read a journal; remove it to go on without its object: {0}")]
    Journal(io::Error),
    /// The broker cannot be reached, refuses the credentials or has no JetStream, or a setting is wrong.
    #[cfg(feature = "nats")]
    #[error("cannot use NATS: {0}")]
    Nats(NatsError),
    /// The registry refused the metrics, as it does if it has those of another monitor.
    #[error("cannot register the metrics: {0}")]
    Metrics(prometheus::Error),
    /// A thread could not start.
    #[error("cannot start a verifier thread: {0}")]
    Thread(io::Error),
}

impl Monitor {
    /// The default settings: clients never wait, there are no dumps and no server, and there is a verifier
    /// thread for every four processors.
    pub fn builder() -> Builder {
        let recording = RecordSettings::default();
        Builder {
            recording,
            threads: recording.processors.div_ceil(4),
            budget: Budget::default().time(Duration::from_secs(10)),
            alarms: Alarms::default(),
            redacts: RedactionRule(Arc::new(|_| false)),
            registry: None,
            #[cfg(feature = "http")]
            http: service::Settings::default(),
            #[cfg(feature = "nats")]
            role: None,
        }
    }

    /// Puts `object`, which is in the initial state of `spec`, under the monitor.
    ///
    /// If `name` is taken, the object gets `name#2`, `name#3` and so on. An object that is dropped keeps
    /// its metrics and its line in the report, so for many short-lived ones wrap one
    /// [`Keyed`](crate::Keyed) object instead.
    pub fn wrap<S: Spec, T>(&self, name: &str, spec: S, object: T) -> Monitored<S, T> {
        self.wrap_from(name, spec, StartState::default(), object)
    }

    /// As [`wrap`](Self::wrap), for an object that already has contents. No operation may be running on it.
    ///
    /// ```
    /// use linmon::models::{Map, MapOp, Reply};
    /// use linmon::{Monitor, StartState, Verdict};
    ///
    /// let monitor = Monitor::builder().start()?;
    /// let start = StartState::after([MapOp::Put("ada", 36)]);
    /// let ages = monitor.wrap_from("ages", Map::new(), start, [("ada", 36)]);
    /// ages.apply(MapOp::Get("ada"), |ages| Reply::Value(ages[0].1));
    /// assert_eq!(monitor.finish().verdict(), Verdict::Linearizable);
    /// # Ok::<(), linmon::StartError>(())
    /// ```
    pub fn wrap_from<S: Spec, T>(
        &self,
        name: &str,
        spec: S,
        start: StartState<S>,
        object: T,
    ) -> Monitored<S, T> {
        self.watch(self.options(name), spec, start, object)
    }

    /// As [`wrap`](Self::wrap), for an object whose guarantee is void, such as a register with a
    /// malicious writer. Its operations count as unchecked, and its verdict is unknown.
    pub fn wrap_excused<S: Spec, T>(&self, name: &str, spec: S, object: T) -> Monitored<S, T> {
        self.watch(
            ObjectOptions { is_excused: true, ..self.options(name) },
            spec,
            StartState::default(),
            object,
        )
    }

    /// Makes `object` [self-enforced](Enforced), with this monitor's budget for each operation.
    ///
    /// The monitor only reports on it: the metrics, the alarm, a shrunk witness and its line in the report.
    pub fn enforce<S: Spec, T>(&self, name: &str, spec: S, object: T) -> Enforced<S, T> {
        let options = self.options(name);
        let enforced = Enforced::with(spec, object, self.budget, options.is_redacted);
        self.pool.handle().observe(options, enforced.latest());
        enforced
    }

    fn options<'a>(&self, name: &'a str) -> ObjectOptions<'a> {
        let most_held = match self.recording.overload {
            Overload::Block => 1 << 20,
            _ => (4 * self.recording.capacity).max(1 << 14),
        };
        ObjectOptions {
            name,
            most_held,
            is_excused: false,
            is_redacted: self.redacts.applies_to(name),
            overload: self.recording.overload,
        }
    }

    fn watch<S: Spec, T>(
        &self,
        options: ObjectOptions<'_>,
        spec: S,
        start: StartState<S>,
        object: T,
    ) -> Monitored<S, T> {
        let (recorder, reader) = Recorder::new(self.recording, self.pool.handle().waker());
        #[cfg(feature = "nats")]
        let watch = self.link.watch(self.pool.handle(), options, spec, start, reader);
        #[cfg(not(feature = "nats"))]
        let watch = self.pool.handle().watch(options, spec, start, reader);
        let (is_enabled, switches) =
            &mut *self.switches.lock().unwrap_or_else(PoisonError::into_inner);
        if !*is_enabled {
            set_enabled([&*recorder.switch()], false);
        }
        if switches.len() == switches.capacity() {
            switches.retain(|switch| switch.strong_count() > 0);
        }
        switches.push(Arc::downgrade(&recorder.switch()));
        Monitored::new(watch, object, recorder)
    }

    /// Switches recording off or on, for every object that is wrapped now or later. Self-enforced objects
    /// are not switched.
    ///
    /// While it is off, an operation only notes that it is running, in memory that no other thread uses.
    /// It counts as unchecked. Switching on returns when recording has resumed, which takes about a
    /// millisecond, or after a second if the verifiers are held up.
    pub fn set_enabled(&self, is_enabled: bool) {
        let (state, switches) = &mut *self.switches.lock().unwrap_or_else(PoisonError::into_inner);
        let objects: Vec<_> = switches.iter().filter_map(Weak::upgrade).collect();
        *state = is_enabled;
        set_enabled(objects.iter().map(|object| &**object), is_enabled);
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
    /// is given up on: four times as many.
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

    /// Writes each witness to a file in `dir`, which is created when it is first needed.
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

    /// Leaves keys and values out of the witnesses of the objects whose names `is_sensitive` picks: in
    /// dumps, in the callback and in the report. See [`Witness::redacted`](crate::Witness::redacted).
    pub fn redact(self, is_sensitive: impl Fn(&str) -> bool + Send + Sync + 'static) -> Self {
        Self { redacts: RedactionRule(Arc::new(is_sensitive)), ..self }
    }

    /// Registers the metrics in a registry of yours.
    pub fn registry(self, registry: &Registry) -> Self {
        Self { registry: Some(registry.clone()), ..self }
    }

    /// Starts the threads.
    pub fn start(self) -> Result<Monitor, StartError> {
        #[cfg(feature = "http")]
        let http = service::Settings { witness_dir: self.alarms.witness_dir.clone(), ..self.http };
        #[cfg_attr(not(feature = "http"), expect(unused_mut))]
        let mut pool =
            Pool::start(self.threads, self.budget, self.alarms).map_err(StartError::Thread)?;
        #[cfg(feature = "http")]
        let server = http::serve(&mut pool, http, &self.redacts)?;
        if let Some(registry) = &self.registry {
            service::register(&pool, registry).map_err(StartError::Metrics)?;
        }
        #[cfg(feature = "nats")]
        let link = self.role.map(|role| Link::start(&pool, role, self.redacts.clone()));
        Ok(Monitor {
            #[cfg(feature = "nats")]
            link: link.transpose().map_err(StartError::Nats)?.unwrap_or_default(),
            pool,
            recording: self.recording,
            switches: Mutex::new((true, Vec::new())),
            budget: self.budget,
            redacts: self.redacts,
            #[cfg(feature = "http")]
            server,
        })
    }
}
