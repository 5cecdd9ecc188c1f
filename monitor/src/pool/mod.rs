//! The verifier pool: threads that check any number of live objects.
//!
//! This is the interface between this crate and the adapter in `linmon`, and not one for users.
//!
//! Each object is one *feeder* job, which reads its source, and one *shard* job for each group of
//! its keys. Every thread goes round all jobs and gives a bounded turn to each that no other thread
//! has. Clients do not signal new work, since that would cost them a system call: a thread that
//! finds none sleeps, for longer each time.

mod alarm;
mod enforced;
mod feeder;
mod object;
mod report;
mod shard;
mod source;
mod watch;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::thread::{self, JoinHandle, Thread};
use std::time::Duration;
use std::{fmt, io};

pub use self::alarm::{Alarms, Violation};
pub use self::enforced::Latest;
use self::enforced::Observer;
use self::feeder::Feeder;
pub(crate) use self::object::{Object, Statistics};
pub use self::report::Report;
use self::shard::{Inbox, Shard};
pub use self::source::{Reading, Source};
pub use self::watch::Watch;
use crate::budget::{Budget, Reason};
pub use crate::check::{Happening, Verifier};
use crate::check::{Setup, guarded};
pub use crate::history::{Event, Fate};
use crate::model::{Data, Model, Spec};
use crate::witness::Witness;

const SHORTEST_SLEEP: Duration = Duration::from_micros(50);
const LONGEST_SLEEP: Duration = Duration::from_millis(5);

trait Job: Send {
    /// Does a bounded amount of work. `draining` says that the pool wants to stop.
    fn turn(&mut self, draining: bool) -> Turn;

    /// Cleans up after a turn that panicked, and says whether the job can go on.
    fn recover(&mut self) -> bool;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Turn {
    /// There was nothing to do.
    Idle,
    /// There was something, and it is done.
    CaughtUp,
    /// There is more.
    Busy,
    /// The job is over.
    Done,
}

/// `None` once the job is over.
type JobCell = Arc<Mutex<Option<Box<dyn Job>>>>;

/// The objects of a pool, for those who read their statistics.
pub(crate) type Objects = Arc<Mutex<Vec<Arc<Object>>>>;

#[derive(Default)]
struct Board {
    jobs: Mutex<Vec<JobCell>>,
    draining: AtomicBool,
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
}

/// Verifier threads and the objects they check. Dropping it drains and joins them.
pub struct Pool {
    board: Arc<Board>,
    pub(crate) objects: Objects,
    /// The names that are taken, each with the last number that was put after it.
    names: Mutex<foldhash::HashMap<String, u64>>,
    budget: Budget,
    workers: Vec<JoinHandle<()>>,
    alarms: mpsc::Sender<(Arc<Object>, Witness)>,
    reporter: Option<JoinHandle<()>>,
}

impl Pool {
    /// Starts `threads` verifiers, or one if that is zero.
    pub fn start(threads: usize, budget: Budget, alarms: Alarms) -> io::Result<Self> {
        let (sender, incoming) = mpsc::channel();
        let mut pool = Self {
            board: Arc::default(),
            objects: Objects::default(),
            names: Mutex::default(),
            budget,
            workers: Vec::new(),
            alarms: sender,
            reporter: Some(spawn("linmon-report", move || alarms.serve(&incoming))?),
        };
        for _ in 0..threads.max(1) {
            let board = pool.board.clone();
            pool.workers.push(spawn("linmon-verify", move || board.work())?);
        }
        Ok(pool)
    }

    /// The verifier threads. Unparking them cuts their sleep short.
    pub fn threads(&self) -> Vec<Thread> {
        self.workers.iter().map(|worker| worker.thread().clone()).collect()
    }

    /// Checks `source` against `spec` from now on.
    pub fn watch<S: Spec>(
        &self,
        label: Label<'_>,
        spec: S,
        source: impl Source<Op = S::Op, Ret = S::Ret>,
    ) -> Watch {
        let shards = if size_of::<S::Key>() == 0 { 1 } else { self.workers.len() };
        let object = self.register(label, source.counter(), shards);
        let setup = Setup::new(spec.into_model(), self.budget.memory(self.budget.memory / shards));
        let model = setup.model.name().to_owned();
        let mut watch =
            Watch { object: object.clone(), model, budget: self.budget, shards: Vec::new() };
        let setup = if label.is_excused { Err(Reason::Excused) } else { Ok(setup) };

        let inboxes: Vec<_> = (0..shards).map(|_| Arc::new(Inbox::new())).collect();
        let mut jobs: Vec<Box<dyn Job>> =
            vec![Box::new(Feeder::<S, _>::new(source, object.clone(), inboxes.clone()))];
        for (index, inbox) in inboxes.into_iter().enumerate() {
            let shard =
                Shard::new(object.clone(), index, inbox, self.alarms.clone(), setup.clone());
            watch.shards.push(shard.requests());
            jobs.push(Box::new(shard));
        }
        self.post(jobs);
        watch
    }

    /// Reports on an object whose clients verify for themselves.
    pub fn observe<K: Data, M: Model>(&self, label: Label<'_>, latest: Latest<K, M>) {
        let source = Arc::downgrade(&latest);
        let counter = move || source.upgrade().map_or(0, |latest| latest().0.called());
        let object = self.register(label, Box::new(counter), 1);
        self.post(vec![Box::new(Observer {
            latest,
            object,
            reported: None,
            alarms: Some(self.alarms.clone()),
        })]);
    }

    fn register(
        &self,
        label: Label<'_>,
        counter: Box<dyn Fn() -> u64 + Send + Sync>,
        shards: usize,
    ) -> Arc<Object> {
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

    fn post(&self, jobs: Vec<Box<dyn Job>>) {
        lock(&self.board.jobs).extend(jobs.into_iter().map(|job| Arc::new(Mutex::new(Some(job)))));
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
        self.board.draining.store(true, Ordering::SeqCst);
        self.threads().iter().for_each(Thread::unpark);
        // Jobs and alarms catch their panics, so the threads have nothing to report.
        self.workers.drain(..).for_each(|worker| drop(worker.join()));
        self.alarms = mpsc::channel().0;
        // A callback that drops its own monitor is running on the reporter.
        let reporter = self.reporter.take().filter(|it| it.thread().id() != thread::current().id());
        drop(reporter.map(JoinHandle::join));
    }
}

impl fmt::Debug for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pool").field("threads", &self.workers.len()).finish_non_exhaustive()
    }
}

impl Board {
    fn work(&self) {
        let (mut jobs, mut sleep) = (Vec::new(), SHORTEST_SLEEP);
        loop {
            let draining = self.draining.load(Ordering::SeqCst);
            jobs.clone_from(&lock(&self.jobs));
            if draining && jobs.is_empty() {
                return;
            }
            match jobs.iter().map(|cell| self.give_turn(cell, draining)).max().unwrap_or(Turn::Idle)
            {
                Turn::Busy | Turn::Done => {
                    sleep = SHORTEST_SLEEP;
                    continue;
                }
                // Reading right behind the clients would take their cache lines away at every step.
                Turn::CaughtUp => sleep = SHORTEST_SLEEP,
                Turn::Idle => sleep = LONGEST_SLEEP.min(2 * sleep),
            }
            thread::park_timeout(sleep);
        }
    }

    fn give_turn(&self, cell: &JobCell, draining: bool) -> Turn {
        let Ok(mut slot) = cell.try_lock() else { return Turn::Idle };
        let Some(job) = slot.as_mut() else { return Turn::Idle };
        let turn = guarded(|| job.turn(draining)).unwrap_or_else(|| {
            if guarded(|| job.recover()) == Some(true) { Turn::Busy } else { Turn::Done }
        });
        if turn == Turn::Done {
            guarded(|| *slot = None);
            lock(&self.jobs).retain(|other| !Arc::ptr_eq(other, cell));
        }
        turn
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
