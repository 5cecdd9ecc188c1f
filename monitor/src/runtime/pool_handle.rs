//! The part of a pool through which objects join and leave it.

use std::fmt;
use std::sync::{Arc, Mutex};

use super::{Health, ObjectHandle, ObjectOptions, Objects, VerifierWaker, lock};
use crate::budget::{Budget, Reason};
use crate::check::{Setup, StartState, guarded};
use crate::model::{Data, Model, Spec};
use crate::runtime::feed::feeder::Feeder;
use crate::runtime::feed::inbox::Inbox;
use crate::runtime::feed::source::{CountReader, EventSource, ProcessNames, RecordedCounts};
use crate::runtime::schedule::jobs::{Job, JobList};
use crate::runtime::status::object::Object;
use crate::runtime::status::reporter::{UndumpedWitnesses, ViolationSender};
use crate::runtime::verify::enforced::{LatestChecker, Observer};
use crate::runtime::verify::shard::Shard;

/// It can outlive its pool, but nothing may join once that has begun to drain.
pub struct PoolHandle {
    pub(super) jobs: Arc<JobList>,
    pub(crate) objects: Objects,
    /// The names that are taken, each with the last number that was put after it.
    names: Mutex<foldhash::HashMap<String, u64>>,
    pub(crate) budget: Budget,
    pub(super) waker: VerifierWaker,
    pub(crate) health: Arc<Health>,
    #[cfg_attr(not(feature = "http"), expect(dead_code))]
    pub(crate) undumped: Arc<UndumpedWitnesses>,
    pub(super) threads: usize,
    /// The pool takes it away to let the reporter end.
    pub(super) violation_sender: Mutex<Option<ViolationSender>>,
}

impl PoolHandle {
    pub(super) fn new(threads: usize, budget: Budget, violation_sender: ViolationSender) -> Self {
        Self {
            jobs: Arc::default(),
            objects: Objects::default(),
            names: Mutex::default(),
            budget,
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

    /// Only an object that `has_parts` is shared out among the threads, and its budget with it.
    pub(crate) fn watch_parts<S: Spec>(
        &self,
        options: ObjectOptions<'_>,
        has_parts: bool,
        spec: S,
        start: StartState<S>,
        source: impl EventSource<Op = S::Op, Ret = S::Ret>,
    ) -> ObjectHandle {
        let shards = if has_parts { self.threads } else { 1 };
        let budget = self.budget.memory(self.budget.memory / shards);
        let mut setup = Setup { resumes: true, ..Setup::new(spec.into_model(), budget) };
        let object = self.register(
            options,
            setup.model.name(),
            source.count_reader(),
            source.process_names(),
            shards,
        );
        let mut watch =
            ObjectHandle { object: object.clone(), budget: self.budget, shards: Vec::new() };

        let inboxes: Vec<_> = (0..shards).map(|_| Arc::new(Inbox::new())).collect();
        let feeder =
            Feeder::<S, _>::new(source, &object, options.overload, &inboxes, start.is_unknown());
        let setup = match guarded(|| start.apply_to(&mut setup)) {
            _ if options.is_excused => Err(Reason::Excused),
            applied => applied.map(|()| setup).ok_or(Reason::Panic),
        };
        let mut jobs: Vec<Box<dyn Job>> = vec![Box::new(feeder)];
        for (index, inbox) in inboxes.into_iter().enumerate() {
            let shard = Shard::new(
                object.clone(),
                index,
                inbox,
                self.violation_sender(),
                options,
                setup.clone(),
            );
            watch.shards.push(shard.requests());
            jobs.push(Box::new(shard));
        }
        self.jobs.post(jobs);
        watch
    }

    /// Reports on an object whose clients verify for themselves.
    pub fn observe<K: Data, M: Model>(
        &self,
        options: ObjectOptions<'_>,
        latest: LatestChecker<K, M>,
    ) {
        let source = Arc::downgrade(&latest);
        let counter = move || {
            let logged = source.upgrade()?().0.called();
            Some(RecordedCounts { logged, is_recording: true, ..RecordedCounts::default() })
        };
        let object = self.register(options, latest().0.model_name(), Box::new(counter), None, 1);
        let violation_sender = Some(self.violation_sender());
        self.jobs.post(vec![Box::new(Observer {
            latest,
            object,
            reported: None,
            violation_sender,
        })]);
    }

    pub(crate) fn register(
        &self,
        options: ObjectOptions<'_>,
        model: &str,
        counter: CountReader,
        process_names: Option<ProcessNames>,
        shards: usize,
    ) -> Arc<Object> {
        let name = self.unique(options.name);
        let object = Arc::new(Object::new(
            ObjectOptions { name: &name, ..options },
            model,
            counter,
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
