//! The verifier pool: threads that check any number of live objects.
//!
//! This is the interface between this crate and the adapter in `linmon`, and not one for users.
//!
//! Each object is one *feeder* job, which reads its source, and one *shard* job for each group of
//! its keys. Every thread goes round all jobs and gives a bounded turn to each that no other thread
//! has.

mod alarm;
mod board;
mod crew;
mod enforced;
mod feeder;
mod object;
mod report;
mod shard;
mod source;
mod watch;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;
use std::{fmt, io};

use self::alarm::Siren;
pub use self::alarm::{Alarms, Violation};
use self::board::{Board, Job};
use self::crew::Crew;
pub(crate) use self::crew::Health;
pub use self::crew::{Bell, is_verifier};
pub use self::enforced::Latest;
use self::enforced::Observer;
use self::feeder::Feeder;
pub(crate) use self::object::{Object, Statistics};
pub use self::report::Report;
use self::shard::{Inbox, Shard};
pub use self::source::{Census, Counter, Reading, Source};
pub use self::watch::Watch;
use crate::budget::{Budget, Reason};
pub use crate::check::{Happening, Verifier};
use crate::check::{Setup, StartState, guarded};
pub use crate::history::{Cause, Event, Fate};
use crate::model::{Data, Model, Spec};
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
pub struct Label<'a> {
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

/// Verifier threads and the objects they check. Dropping it drains and joins them.
pub struct Pool {
    board: Arc<Board>,
    pub(crate) objects: Objects,
    /// The names that are taken, each with the last number that was put after it.
    names: Mutex<foldhash::HashMap<String, u64>>,
    budget: Budget,
    bell: Bell,
    pub(crate) health: Arc<Health>,
    threads: usize,
    supervisor: Option<JoinHandle<()>>,
    reporter: Option<(Siren, JoinHandle<()>)>,
}

impl Pool {
    /// Starts `threads` verifiers, or one if that is zero.
    pub fn start(threads: usize, budget: Budget, alarms: Alarms) -> io::Result<Self> {
        let mut pool = Self {
            board: Arc::default(),
            objects: Objects::default(),
            names: Mutex::default(),
            budget,
            bell: Bell::default(),
            health: Arc::default(),
            threads: threads.max(1),
            supervisor: None,
            reporter: Some(alarms.start()?),
        };
        let (board, health) = (pool.board.clone(), pool.health.clone());
        pool.supervisor = Some(Crew::start(pool.threads, board, pool.bell(), health)?);
        Ok(pool)
    }

    /// The way to wake the verifiers.
    pub fn bell(&self) -> Bell {
        self.bell.clone()
    }

    fn siren(&self) -> Siren {
        self.reporter.as_ref().expect("only `drop` takes the reporter").0.clone()
    }

    /// Checks `source` against `spec` from now on.
    pub fn watch<S: Spec>(
        &self,
        label: Label<'_>,
        spec: S,
        start: StartState<S>,
        source: impl Source<Op = S::Op, Ret = S::Ret>,
    ) -> Watch {
        let shards = if size_of::<S::Key>() == 0 { 1 } else { self.threads };
        let object = self.register(label, source.counter(), shards);
        let budget = self.budget.memory(self.budget.memory / shards);
        let mut setup = Setup { resumes: true, ..Setup::new(spec.into_model(), budget) };
        let model = setup.model.name().to_owned();
        let mut watch =
            Watch { object: object.clone(), model, budget: self.budget, shards: Vec::new() };

        let inboxes: Vec<_> = (0..shards).map(|_| Arc::new(Inbox::new())).collect();
        let mut feeder =
            Feeder::<S, _>::new(source, object.clone(), label.overload, inboxes.clone());
        if start.is_unknown() {
            feeder.start_unknown();
        }
        let setup = match guarded(|| start.apply_to(&mut setup)) {
            _ if label.is_excused => Err(Reason::Excused),
            applied => applied.map(|()| setup).ok_or(Reason::Panic),
        };
        let mut jobs: Vec<Box<dyn Job>> = vec![Box::new(feeder)];
        for (index, inbox) in inboxes.into_iter().enumerate() {
            let shard =
                Shard::new(object.clone(), index, inbox, self.siren(), label, setup.clone());
            watch.shards.push(shard.requests());
            jobs.push(Box::new(shard));
        }
        self.board.post(jobs);
        watch
    }

    /// Reports on an object whose clients verify for themselves.
    pub fn observe<K: Data, M: Model>(&self, label: Label<'_>, latest: Latest<K, M>) {
        let source = Arc::downgrade(&latest);
        let counter = move || {
            let logged = source.upgrade()?().0.called();
            Some(Census { logged, is_recording: true, ..Census::default() })
        };
        let object = self.register(label, Box::new(counter), 1);
        self.board.post(vec![Box::new(Observer {
            latest,
            object,
            reported: None,
            siren: Some(self.siren()),
        })]);
    }

    fn register(&self, label: Label<'_>, counter: Counter, shards: usize) -> Arc<Object> {
        let name = self.unique(label.name);
        let object = Arc::new(Object::new(name, label.is_redacted, counter, shards));
        lock(&self.objects).push(object.clone());
        object
    }

    fn unique(&self, wanted: &str) -> String {
        let (mut names, mut name) = (lock(&self.names), wanted.to_owned());
        while names.contains_key(&name) {
            let number = names.entry(wanted.to_owned()).or_insert(1);
            *number += 1;
            name = format!("{wanted}#{number}");
        }
        names.insert(name.clone(), 1);
        name
    }

    /// Checks what has been recorded, stops the threads and gives the verdicts.
    pub fn finish(self) -> Report {
        let objects = self.objects.clone();
        drop(self);
        Report(
            lock(&objects).iter().map(|object| (object.name.clone(), object.outcome())).collect(),
        )
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.board.drain();
        self.bell.ring();
        // A thread of the pool gets here if a value or a callback owns the monitor. It cannot wait for
        // itself, and the threads end without being joined.
        if is_verifier() {
            return;
        }
        let reporter = self.reporter.take().map(|(_, reporter)| reporter);
        for thread in self.supervisor.take().into_iter().chain(reporter) {
            if thread.thread().id() != thread::current().id() {
                // A payload that got past the guards is likely to panic again when it is dropped.
                let _ = thread.join().map_err(std::mem::forget);
            }
        }
    }
}

impl fmt::Debug for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pool").field("threads", &self.threads).finish_non_exhaustive()
    }
}

/// Starts a thread that logs wherever this one does.
pub(crate) fn spawn(
    name: &str,
    work: impl FnOnce() + Send + 'static,
) -> io::Result<JoinHandle<()>> {
    let log = tracing::dispatcher::get_default(Clone::clone);
    thread::Builder::new().name(name.to_owned()).spawn(move || {
        // With no subscriber yet, a global one that is set later must still be found.
        let _log = (!log.is::<tracing::subscriber::NoSubscriber>())
            .then(|| tracing::dispatcher::set_default(&log));
        work();
    })
}

/// Locks a mutex whose data is whole after any panic: ours guard plain counters and lists.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
