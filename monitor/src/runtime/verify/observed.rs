//! The job that checks an object for history independence.

use std::fmt;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use super::certificates::ObjectHandle;
use crate::budget::Reason;
use crate::check::{IndependenceChecker, Observation};
use crate::erased::{AnyEvent, Opaque};
use crate::model::Data;
use crate::runtime::feed::inbox::Inbox;
use crate::runtime::pool_handle::PoolHandle;
use crate::runtime::schedule::jobs::{Job, Turn};
use crate::runtime::status::object::Object;
use crate::runtime::status::reporter::ViolationSender;
use crate::runtime::sync::lock;
use crate::witness::{IndependenceKind, Span};

/// While this many observations are on their way to the job, further ones are dropped.
const MOST_QUEUED: usize = 256;

/// Why an object's memory cannot be observed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum NotObservable {
    /// The check has to follow the history from its beginning.
    #[error("the object has had operations already")]
    InUse,
    /// It is another monitor's, its history is shipped to workers, or nothing is claimed of it.
    #[error("this monitor does not check the object")]
    NotCheckedHere,
    /// A [condition](crate::conditions) gives no moment at which an operation takes effect.
    #[error("the object has a condition for a model, and so no state to compare by")]
    NoState,
}

/// The way for observations to reach their job.
#[derive(Clone)]
pub struct ObservationSender(SyncSender<Observation>);

impl ObservationSender {
    /// Passes on `memory`, which was read between the times `begin` and `end`. This never waits.
    pub fn send(&self, begin: u64, end: u64, memory: impl Data) {
        let observation = Observation { span: Span { begin, end }, memory: Opaque::new(memory) };
        // An observation that is dropped does not count.
        drop(self.0.try_send(observation));
    }
}

impl fmt::Debug for ObservationSender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ObservationSender").finish_non_exhaustive()
    }
}

impl PoolHandle {
    /// Checks the object of `handle`, which has had no operation, for history independence too.
    pub fn check_independence(
        &self,
        handle: &ObjectHandle,
        kind: IndependenceKind,
    ) -> Result<ObservationSender, NotObservable> {
        let object = handle.object.clone();
        let is_ours = lock(&self.objects).iter().any(|other| Arc::ptr_eq(other, &object));
        let local = handle.local.as_ref().filter(|local| is_ours && !local.is_excused);
        let local = local.ok_or(NotObservable::NotCheckedHere)?;
        if local.spec.model.is_condition() {
            return Err(NotObservable::NoState);
        }
        // Whether the feeder has come to an operation yet must not decide the answer.
        let counts = object.recorded_counts();
        let inbox =
            (counts.logged + counts.missed == 0).then(|| lock(&local.subscribers).subscribe());
        let inbox = inbox.flatten().ok_or(NotObservable::InUse)?;
        object.with_incidents(|incidents| incidents.subscribers += 1);
        let (sender, observations) = sync_channel(MOST_QUEUED);
        self.jobs.post(vec![Box::new(IndependenceJob {
            checker: IndependenceChecker::new(local.spec.clone(), kind, self.budget),
            violations: self.violation_sender(),
            object,
            inbox,
            observations,
        })]);
        Ok(ObservationSender(sender))
    }
}

struct IndependenceJob {
    checker: IndependenceChecker,
    object: Arc<Object>,
    inbox: Arc<Inbox>,
    observations: Receiver<Observation>,
    violations: ViolationSender,
}

impl IndependenceJob {
    fn end(&self, reason: Option<Reason>) {
        let unobserved = (self.checker.counted == 0).then_some(Reason::NoObservations);
        if let Some(reason) = reason.or(unobserved) {
            self.object.give_up(reason);
        }
        self.object.with_incidents(|incidents| incidents.subscribers -= 1);
    }
}

impl Job for IndependenceJob {
    fn turn(&mut self, _draining: bool) -> Turn {
        let mut events = Vec::<AnyEvent>::new();
        let watermark = self.inbox.collect(&mut events, usize::MAX);
        // These come second, so that an observation is there before the operations that followed it.
        for observation in self.observations.try_iter().take(MOST_QUEUED) {
            self.checker.observe(observation);
        }
        let (is_idle, before) = (events.is_empty(), self.checker.counted);
        let announced = self.object.recorded_counts().announced;
        let advanced = self.checker.advance(events, watermark.horizon, announced);
        self.object
            .with_incidents(|incidents| incidents.observations += self.checker.counted - before);
        if let Some(mut witness) = self.checker.leak.take() {
            self.object.add_origins(&mut witness);
            self.violations.raise(&self.object, witness);
        }
        if advanced.is_err() || watermark.is_last || self.checker.is_over() {
            self.end(advanced.err().or(watermark.is_broken.then_some(Reason::Stopped)));
            return Turn::Done;
        }
        if is_idle { Turn::Idle } else { Turn::CaughtUp }
    }

    fn recover(&mut self) -> bool {
        self.end(Some(Reason::Panic));
        false
    }
}
