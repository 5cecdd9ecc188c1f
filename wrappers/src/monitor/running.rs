//! A running monitor, and the ways to put objects under it.

use std::collections::BTreeMap;
use std::fs::File;
use std::hash::BuildHasher;
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::{Duration, Instant};

#[cfg(feature = "nats")]
use linmon_monitor::remote::Link;
use linmon_monitor::runtime::{EnforcingChecker, ObjectHandle, ObjectOptions, Pool, RedactionRule};
#[cfg(feature = "http")]
use linmon_monitor::service::Server;
use linmon_monitor::{Budget, Overload, Report, Spec, StartState};

use crate::enforced::{Enforced, EnforcedProcess};
use crate::harness::Corruptor;
use crate::monitored::Monitored;
use crate::record::{AnyRecording, KeyHash, OriginSettings, RecordSettings, Recorder, set_enabled};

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
    pub(crate) pool: Pool,
    pub(super) recording: RecordSettings,
    pub(super) origins: OriginSettings,
    pub(super) off_switch: Mutex<OffSwitch>,
    /// The files for the certificates of the objects that have yet to be wrapped.
    pub(super) certificates: Mutex<BTreeMap<String, File>>,
    pub(super) budget: Budget,
    pub(super) redacts: RedactionRule,
    pub(super) corrupts_from: Option<Instant>,
    #[cfg(feature = "http")]
    pub(super) server: Option<Server>,
    #[cfg(feature = "nats")]
    pub(super) link: Link,
}

/// Whether recording is switched off, and the recordings to which that applies.
#[derive(Debug, Default)]
pub(super) struct OffSwitch {
    is_off: bool,
    recordings: Vec<Weak<dyn AnyRecording>>,
}

impl Monitor {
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

    /// As [`enforce`](Self::enforce), with the wait-free construction from read/write registers, for so many `processes`.
    pub fn enforce_with_registers<S: Spec, T>(
        &self,
        name: &str,
        spec: S,
        object: T,
        processes: usize,
    ) -> Vec<EnforcedProcess<S, T>> {
        let options = self.options(name);
        let checker = EnforcingChecker::new(spec.into_model(), self.budget, options.is_redacted);
        let (processes, latest) = EnforcedProcess::group_with(checker, object, processes);
        self.pool.handle().observe(options, latest);
        processes
    }

    fn options<'a>(&self, name: &'a str) -> ObjectOptions<'a> {
        let most_held = match self.recording.overload {
            Overload::Block => 1 << 20,
            _ => (16 * self.recording.capacity).max(1 << 16),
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
        let sheds_keys = size_of::<S::Key>() > 0 && self.recording.overload == Overload::Shed;
        let (recorder, mut reader) = Recorder::with_keys(
            self.recording,
            self.origins.clone(),
            self.pool.handle().waker(),
            sheds_keys.then(key_hash::<S>),
        );
        if let Some(mut corruptor) = self.corrupts_from.map(Corruptor::new) {
            reader.tamper = Some(Box::new(move |result| corruptor.tamper(result)));
        }
        #[cfg(feature = "nats")]
        let handle = self.link.watch(self.pool.handle(), options, spec, start, reader);
        #[cfg(not(feature = "nats"))]
        let handle = self.pool.handle().watch(options, spec, start, reader);
        self.attach_certificate(options.name, &handle);
        self.attach_off_switch(recorder.recording());
        Monitored::new(handle, object, recorder)
    }

    fn attach_certificate(&self, name: &str, handle: &ObjectHandle) {
        let file = self.certificates.lock().unwrap_or_else(PoisonError::into_inner).remove(name);
        if let Some(file) = file {
            self.pool.handle().write_certificate(handle, file);
        }
    }

    fn attach_off_switch(&self, recording: Arc<dyn AnyRecording>) {
        let OffSwitch { is_off, recordings } =
            &mut *self.off_switch.lock().unwrap_or_else(PoisonError::into_inner);
        if recordings.len() == recordings.capacity() {
            recordings.retain(|recording| recording.strong_count() > 0);
        }
        recordings.push(Arc::downgrade(&recording));
        if *is_off {
            set_enabled(&[recording], false);
        }
    }

    /// Switches recording off or on, for every object that is wrapped now or later. Self-enforced objects
    /// are not switched.
    ///
    /// While it is off, an operation only notes that it is running, in memory that no other thread uses.
    /// It counts as unchecked. Switching on returns when recording has resumed, which takes about a
    /// millisecond, or after a second if the verifiers are held up.
    pub fn set_enabled(&self, is_enabled: bool) {
        let mut switch = self.off_switch.lock().unwrap_or_else(PoisonError::into_inner);
        let recordings: Vec<_> = switch.recordings.iter().filter_map(Weak::upgrade).collect();
        switch.is_off = !is_enabled;
        set_enabled(&recordings, is_enabled);
    }

    /// Whether some object's clients may be waiting for the verifiers.
    pub(crate) fn has_a_full_log(&self) -> bool {
        let switch = self.off_switch.lock().unwrap_or_else(PoisonError::into_inner);
        switch.recordings.iter().filter_map(Weak::upgrade).any(|it| it.has_a_full_log())
    }

    /// Checks everything recorded so far, stops the threads and gives each object's verdict.
    ///
    /// It does not wait for operations that are still running: they count as pending. The wrapped
    /// objects go on working afterwards, unchecked.
    pub fn finish(self) -> Report {
        self.finish_by(None)
    }

    /// As [`finish`](Self::finish), but waits no longer than about `limit`, even if a model or the callback hangs.
    ///
    /// An object that is not checked to its end by then is unknown, with [`Reason::Stopped`](crate::Reason::Stopped), unless it
    /// has a violation or an earlier reason. Threads that are still busy are left to end by themselves.
    pub fn finish_within(self, limit: Duration) -> Report {
        self.finish_by(Instant::now().checked_add(limit))
    }

    fn finish_by(self, deadline: Option<Instant>) -> Report {
        let report = self.pool.finish(deadline);
        #[cfg(feature = "nats")]
        { self.link }.stop(deadline);
        report
    }
}

fn key_hash<S: Spec>() -> KeyHash<S::Op> {
    let hasher = foldhash::quality::RandomState::default();
    Arc::new(move |op| S::key(op).map(|key| hasher.hash_one(key)))
}
