//! The verifier pool: threads that check any number of live objects.
//!
//! This is the interface between this crate and the adapter in `linmon`, and not one for users.
//!
//! Each object is one *feeder* job, which reads its source, and one *shard* job for each group of
//! its keys, or a *shipper* if they are checked elsewhere. Every thread goes round all jobs and gives a bounded turn to each that no other thread
//! has.

mod feed;
#[cfg(all(test, feature = "nats"))]
mod manual;
mod pool_handle;
mod schedule;
#[cfg(feature = "nats")]
mod sink;
mod status;
mod verify;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;
use std::{fmt, io};

#[cfg(feature = "nats")]
pub(crate) use self::feed::inbox::{Inbox, Watermark};
pub use self::feed::source::{CountReader, EventSource, ProcessNames, ReadStatus, RecordedCounts};
pub use self::pool_handle::PoolHandle;
use self::schedule::threads::VerifierThreads;
pub use self::schedule::threads::{VerifierWaker, is_verifier};
pub(crate) use self::status::health::Health;
pub(crate) use self::status::object::{Object, Statistics};
pub use self::status::report::Report;
#[cfg(feature = "http")]
pub(crate) use self::status::reporter::UndumpedWitnesses;
pub use self::status::reporter::{Alarms, Violation};
pub use self::verify::certificates::ObjectHandle;
pub use self::verify::enforced::LatestChecker;
#[cfg(feature = "nats")]
pub(crate) use self::{
    schedule::jobs::{Job, Turn},
    sink::Sink,
    status::health::BrokerTask,
    status::object::ShardProgress,
    status::reporter::ViolationSender,
    verify::live_checker::{LiveChecker, Urgency},
};
use crate::budget::Budget;
pub use crate::check::{EnforcingChecker, Happening};
pub use crate::history::{Cause, Event, Fate};
pub use crate::witness::DumpLimit;

/// The objects of a pool, for those who read their statistics.
pub(crate) type Objects = Arc<Mutex<Vec<Arc<Object>>>>;

/// What clients do when the verifiers have fallen behind. Clients that never wait, bounded memory and
/// checking everything cannot all be had then.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Overload {
    /// They go on unrecorded. The gap is counted, and checking resumes by itself. For production.
    #[default]
    Shed,
    /// They wait, and nothing is lost. For tests.
    Block,
}

impl Overload {
    /// How long a running operation may keep the ones behind it from being read.
    fn patience(self) -> Duration {
        Duration::from_micros(if self == Self::Shed { 100 } else { 10_000 })
    }
}

/// How an object is to be known and treated.
#[derive(Clone, Copy, Debug)]
pub struct ObjectOptions<'a> {
    /// It gets a number after this if that is taken.
    pub name: &'a str,
    /// Whether its operations are only counted.
    pub is_excused: bool,
    /// Whether its witnesses leave the values out.
    pub is_redacted: bool,
    /// What its clients do when they are ahead.
    pub overload: Overload,
    /// How many operations are kept behind one that is still running, in case it returns.
    pub most_held: usize,
}

impl<'a> ObjectOptions<'a> {
    /// That of an object whose clients are elsewhere.
    #[cfg(any(feature = "http", feature = "nats"))]
    pub(crate) fn new(name: &'a str, is_redacted: bool) -> Self {
        Self { name, is_redacted, is_excused: false, overload: Overload::Shed, most_held: 1 << 16 }
    }
}

/// Says by its name whether an object is sensitive.
#[derive(Clone)]
pub struct RedactionRule(pub Arc<dyn Fn(&str) -> bool + Send + Sync>);

impl RedactionRule {
    /// Whether the witnesses of this object leave the values out.
    pub fn applies_to(&self, name: &str) -> bool {
        self.0(name)
    }
}

impl fmt::Debug for RedactionRule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RedactionRule").finish_non_exhaustive()
    }
}

/// Verifier threads and the objects they check. Dropping it drains and joins them.
pub struct Pool {
    pool_handle: Arc<PoolHandle>,
    /// What to do before it drains, and after.
    around_draining: Option<[Box<dyn FnOnce() + Send + Sync>; 2]>,
    supervisor: Option<JoinHandle<()>>,
    reporter: Option<JoinHandle<()>>,
}

impl Pool {
    /// Starts `threads` verifiers, or one if that is zero.
    pub fn start(threads: usize, budget: Budget, alarms: Alarms) -> io::Result<Self> {
        let (violation_sender, reporter) = alarms.start(budget)?;
        let pool_handle = Arc::new(PoolHandle::new(threads, budget, violation_sender));
        let crew = VerifierThreads::start(
            pool_handle.threads,
            pool_handle.jobs.clone(),
            pool_handle.waker(),
            pool_handle.health.clone(),
        );
        let mut pool =
            Self { pool_handle, around_draining: None, supervisor: None, reporter: Some(reporter) };
        pool.supervisor = Some(crew?);
        Ok(pool)
    }

    /// The way for objects to join it.
    pub fn handle(&self) -> &Arc<PoolHandle> {
        &self.pool_handle
    }

    /// Whoever shares the pool_handle has to stop using it in `before`. `after` runs when the threads have ended,
    /// or when the pool cannot wait for them.
    #[cfg(feature = "http")]
    pub(crate) fn around_draining(
        &mut self,
        before: impl FnOnce() + Send + Sync + 'static,
        after: impl FnOnce() + Send + Sync + 'static,
    ) {
        self.around_draining = Some([Box::new(before), Box::new(after)]);
    }

    /// Checks what has been recorded, stops the threads and gives the verdicts.
    pub fn finish(self) -> Report {
        let objects = self.pool_handle.objects.clone();
        drop(self);
        Report(
            lock(&objects).iter().map(|object| (object.name.clone(), object.outcome())).collect(),
        )
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        let after = self.around_draining.take().map(|[before, after]| {
            before();
            after
        });
        *lock(&self.pool_handle.violation_sender) = None;
        self.pool_handle.jobs.drain();
        self.pool_handle.waker.wake();
        // A thread of the pool gets here if a value or a callback owns the monitor. It cannot wait for
        // itself, and the threads end without being joined.
        for thread in self.supervisor.take().into_iter().chain(self.reporter.take()) {
            if !is_verifier() && thread.thread().id() != thread::current().id() {
                // A payload that got past the guards is likely to panic again when it is dropped.
                let _ = thread.join().map_err(std::mem::forget);
            }
        }
        if let Some(after) = after {
            after();
        }
    }
}

impl fmt::Debug for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Pool").field(&self.pool_handle).finish()
    }
}

/// Starts a thread that logs wherever this one does.
pub(crate) fn spawn(
    name: &str,
    work: impl FnOnce() + Send + 'static,
) -> io::Result<JoinHandle<()>> {
    thread::Builder::new().name(name.to_owned()).spawn(logging_here(work))
}

/// `work`, which logs wherever this thread does, on whichever it runs.
pub(crate) fn logging_here<T>(work: impl FnOnce() -> T) -> impl FnOnce() -> T {
    let log = tracing::dispatcher::get_default(Clone::clone);
    move || {
        // With no subscriber yet, a global one that is set later must still be found.
        let _log = (!log.is::<tracing::subscriber::NoSubscriber>())
            .then(|| tracing::dispatcher::set_default(&log));
        work()
    }
}

/// Locks a mutex whose data is whole after any panic: ours guard plain counters and lists.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
