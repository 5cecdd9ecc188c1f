//! The part of a pool through which objects join and leave it.

use std::fmt;
use std::sync::{Arc, Mutex};

use super::feed::feeder::Feeder;
use super::feed::router::ShardRouter;
use super::feed::source::{CountReader, EventSource, ProcessNames, RecordedCounts};
use super::options::{ObjectOptions, Overload};
use super::schedule::jobs::{Job, JobList};
use super::schedule::threads::VerifierWaker;
use super::status::health::Health;
use super::status::object::{Object, Objects};
use super::status::reporter::{UndumpedWitnesses, ViolationSender};
use super::sync::lock;
use super::verify::certificates::{LocalObject, ObjectHandle};
use super::verify::enforced::{EnforcedObjectJob, LatestChecker};
use super::verify::ledger::{AnyLedger, Ledger};
use super::verify::shard::Shard;
use crate::budget::{Budget, Reason};
use crate::check::{ObservedModel, Setup, StartState};
use crate::model::{Data, Model, Spec, guarded};

/// The way for objects to join a pool.
///
/// The handle can outlive its pool, but nothing may join once the pool has begun to drain.
pub struct PoolHandle {
    pub(super) jobs: Arc<JobList>,
    pub(crate) objects: Objects,
    /// The names that are taken, each with the last number that was put after it.
    names: Mutex<foldhash::HashMap<String, u64>>,
    pub(crate) budget: Budget,
    /// Whether a key is checked again after a violation.
    pub(crate) rechecks: bool,
    pub(super) waker: VerifierWaker,
    pub(crate) health: Arc<Health>,
    #[cfg_attr(not(feature = "http"), expect(dead_code))]
    pub(crate) undumped: Arc<UndumpedWitnesses>,
    pub(super) threads: usize,
    /// The pool takes the sender away to let the reporter end.
    pub(super) violation_sender: Mutex<Option<ViolationSender>>,
}

impl PoolHandle {
    pub(super) fn new(
        threads: usize,
        budget: Budget,
        rechecks: bool,
        violation_sender: ViolationSender,
    ) -> Self {
        Self {
            jobs: Arc::default(),
            objects: Objects::default(),
            names: Mutex::default(),
            budget,
            rechecks,
            waker: VerifierWaker::default(),
            health: Arc::default(),
            undumped: violation_sender.undumped(),
            threads: threads.max(1),
            violation_sender: Mutex::new(Some(violation_sender)),
        }
    }

    /// The way to wake the verifiers.
    pub fn waker(&self) -> VerifierWaker {
        self.waker.clone()
    }

    pub(crate) fn violation_sender(&self) -> ViolationSender {
        lock(&self.violation_sender).clone().expect("nothing joins a pool that is draining")
    }

    /// Checks `source` against `spec` from now on.
    pub fn watch<S: Spec>(
        &self,
        options: ObjectOptions<'_>,
        spec: S,
        start: StartState<S>,
        source: impl EventSource<Op = S::Op, Ret = S::Ret>,
    ) -> ObjectHandle {
        let has_parts = size_of::<S::Key>() > 0;
        self.watch_parts(options, has_parts, spec, start, source)
    }

    /// As [`watch`](Self::watch). An object that `has_parts` gets a shard for each thread, and the shards split
    /// its budget. Any other object gets one shard.
    pub(crate) fn watch_parts<S: Spec>(
        &self,
        options: ObjectOptions<'_>,
        has_parts: bool,
        spec: S,
        start: StartState<S>,
        mut source: impl EventSource<Op = S::Op, Ret = S::Ret>,
    ) -> ObjectHandle {
        let shards = if has_parts { self.threads } else { 1 };
        let budget = self.budget.memory(self.budget.memory / shards);
        let mut setup = Setup {
            resumes: true,
            rechecks: self.rechecks,
            ..Setup::new(spec.into_model(), budget)
        };
        let (count_reader, names) = (source.count_reader(), source.process_names());
        let object = self.register(options, setup.model.name(), count_reader, names, shards);
        object.set_origins(source.track_origins());
        let starts_unknown = start.is_unknown();
        let has_given_start = !starts_unknown && !start.is_initial();
        let excuse = match guarded(|| start.apply_to(&mut setup)) {
            _ if options.is_excused => Some(Reason::Excused),
            Some(()) => None,
            None => Some(Reason::Panic),
        };
        let new_ledger = || Ledger::boxed(setup.clone(), options.most_held);
        let router = ShardRouter::<S, _>::boxed(source);
        if options.overload == Overload::Shed {
            setup.signals.expect_shedding(&object.name);
        }
        let (model, typed) = (setup.model.clone(), setup.clone());
        let initial = Arc::new(move |key: &_| typed.erased_initial(key));
        let spec = ObservedModel { model, initial, has_keys: has_parts };
        let feeder = Feeder::new(router, &object, options.overload, starts_unknown);
        let (is_excused, subscribers) = (excuse.is_some(), feeder.subscribers.clone());
        let local = Some(LocalObject { spec, is_excused, has_given_start, subscribers });
        let handle = self.start_jobs(object, feeder, &new_ledger, excuse);
        ObjectHandle { signals: setup.signals.clone(), local, ..handle }
    }

    /// Posts the feeder and the shards of `object`.
    fn start_jobs(
        &self,
        object: Arc<Object>,
        feeder: Feeder,
        new_ledger: &dyn Fn() -> Box<dyn AnyLedger>,
        excuse: Option<Reason>,
    ) -> ObjectHandle {
        let inboxes = feeder.inboxes();
        let (mut jobs, mut shards) = (vec![Box::new(feeder) as Box<dyn Job>], Vec::new());
        for (index, inbox) in inboxes.into_iter().enumerate() {
            let violations = self.violation_sender();
            let shard = Shard::new(object.clone(), index, inbox, violations, new_ledger(), excuse);
            shards.push(shard.requests());
            jobs.push(shard.into_job());
        }
        self.jobs.post(jobs);
        ObjectHandle { object, budget: self.budget, shards, signals: Arc::default(), local: None }
    }

    /// Reports on an object whose clients verify for themselves.
    pub fn observe<K: Data, M: Model>(
        &self,
        options: ObjectOptions<'_>,
        latest: LatestChecker<K, M>,
    ) {
        let source = Arc::downgrade(&latest);
        let count_reader = move || {
            let logged = source.upgrade()?().0.called();
            Some(RecordedCounts { logged, is_recording: true, ..RecordedCounts::default() })
        };
        let object =
            self.register(options, latest().0.model_name(), Box::new(count_reader), None, 1);
        let violation_sender = Some(self.violation_sender());
        self.jobs.post(vec![Box::new(EnforcedObjectJob {
            latest,
            object,
            reported: None,
            violation_sender,
        })]);
    }

    /// Adds an object to the metrics and the report, under a name that no other object has.
    pub(crate) fn register(
        &self,
        options: ObjectOptions<'_>,
        model: &str,
        count_reader: CountReader,
        process_names: Option<ProcessNames>,
        shards: usize,
    ) -> Arc<Object> {
        let name = self.unique(options.name);
        let object = Arc::new(Object::new(
            ObjectOptions { name: &name, ..options },
            model,
            count_reader,
            process_names,
            shards,
        ));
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
}

#[cfg(feature = "http")]
impl PoolHandle {
    pub(crate) fn has(&self, name: &str) -> bool {
        lock(&self.names).contains_key(name)
    }

    /// Takes an object whose history is checked out of the metrics and the report, and frees its name.
    pub(crate) fn remove(&self, object: &Arc<Object>) {
        lock(&self.objects).retain(|other| !Arc::ptr_eq(other, object));
        lock(&self.names).remove(&object.name);
    }

    pub(crate) fn is_stopping(&self) -> bool {
        self.jobs.is_draining()
    }
}

impl fmt::Debug for PoolHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PoolHandle").field("threads", &self.threads).finish_non_exhaustive()
    }
}

/// A pool without verifier threads, so that a test decides which job has the next turn.
#[cfg(all(test, feature = "nats"))]
impl PoolHandle {
    pub(crate) fn manual() -> Arc<Self> {
        let (violation_sender, _reporter) =
            super::status::reporter::Alarms::default().start(Budget::default()).unwrap();
        Arc::new(Self::new(1, Budget::default(), false, violation_sender))
    }

    /// Gives a turn to a random job, and says whether there still was any.
    pub(crate) fn turn_any(&self, rng: &mut fastrand::Rng) -> bool {
        let mut slots = Vec::new();
        self.jobs.copy_slots(&mut slots);
        rng.choice(slots).map(|slot| self.jobs.give_turn(&slot, true)).is_some()
    }
}
