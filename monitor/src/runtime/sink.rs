//! Handing an object's history to other jobs than the pool's own checkers.

use std::sync::Arc;

use super::feed::feeder::Feeder;
use super::feed::inbox::Inbox;
use super::feed::router::ShardRouter;
use super::feed::source::EventSource;
use super::options::ObjectOptions;
use super::pool_handle::PoolHandle;
use super::schedule::jobs::Job;
use super::status::object::Object;
use super::verify::certificates::ObjectHandle;
use crate::check::StartState;
use crate::model::{Data, Model, Spec};

/// Takes histories away, to be checked elsewhere.
pub(crate) trait Sink {
    /// Into how many parts the keys of an object are split.
    fn parts(&self) -> usize;

    /// Makes a job for each of `inboxes`, which takes the events of that part.
    fn jobs<K: Data, M: Model>(
        &self,
        object: &Arc<Object>,
        options: ObjectOptions<'_>,
        model: M,
        inboxes: Vec<Arc<Inbox>>,
    ) -> Vec<Box<dyn Job>>;
}

impl PoolHandle {
    pub(crate) fn post(&self, jobs: Vec<Box<dyn Job>>) {
        self.jobs.post(jobs);
    }

    /// Passes the history of `source` to `sink` from now on. A start state can be a function, which cannot leave
    /// the process, so any but the initial state is passed on as unknown.
    pub(crate) fn forward<S: Spec>(
        &self,
        sink: &impl Sink,
        options: ObjectOptions<'_>,
        spec: S,
        start: StartState<S>,
        source: impl EventSource<Op = S::Op, Ret = S::Ret>,
    ) -> ObjectHandle {
        let model = spec.into_model();
        let parts = if size_of::<S::Key>() > 0 { sink.parts() } else { 1 };
        let object = self.register(options, model.name(), source.count_reader(), None, parts);
        object.note_shipped();
        let router = ShardRouter::<S, _>::boxed(source);
        let feeder = Feeder::new(router, &object, options.overload, !start.is_initial());
        let mut jobs = sink.jobs::<S::Key, _>(&object, options, model, feeder.inboxes());
        jobs.insert(0, Box::new(feeder));
        self.post(jobs);
        let (shards, signals) = Default::default();
        ObjectHandle { object, budget: self.budget, shards, signals, local: None }
    }
}
