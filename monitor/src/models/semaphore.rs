use serde::{Deserialize, Serialize};

use super::Reply;
use crate::model::{Effect, Model, Resume};

/// A number of permits that are taken and given back. Anybody may release any number, as when permits are added.
#[derive(Clone, Debug)]
pub struct Semaphore {
    permits: usize,
    name: String,
}

/// An operation of a [`Semaphore`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum SemaphoreOp {
    /// Takes effect only while this many permits are free, and answers [`Reply::Done`].
    Acquire(usize),
    /// Takes this many permits if they are free, and answers [`Reply::Flag`]: whether they were.
    ///
    /// A fair semaphore also refuses permits that it has set aside for a waiter. Record such a refusal as not having happened.
    TryAcquire(usize),
    /// Frees this many permits, and answers [`Reply::Done`].
    Release(usize),
    /// Answers [`Reply::Value`]: how many permits are free. Record it only if the object promises that it is exact.
    Available,
}

impl Semaphore {
    /// A semaphore with this many free permits.
    pub fn new(permits: usize) -> Self {
        Self { permits, name: format!("semaphore:{permits}") }
    }
}

impl Model for Semaphore {
    /// How many permits are free.
    type State = usize;
    type Op = SemaphoreOp;
    type Ret = Reply<usize>;

    fn initial(&self) -> usize {
        self.permits
    }

    fn step(&self, free: &mut usize, op: &SemaphoreOp) -> Reply<usize> {
        let (left, reply) = match *op {
            SemaphoreOp::Acquire(wanted) => (free.saturating_sub(wanted), Reply::Done),
            SemaphoreOp::TryAcquire(wanted) if wanted > *free => (*free, Reply::Flag(false)),
            SemaphoreOp::TryAcquire(wanted) => (*free - wanted, Reply::Flag(true)),
            SemaphoreOp::Release(freed) => (free.saturating_add(freed), Reply::Done),
            SemaphoreOp::Available => (*free, Reply::Value(*free)),
        };
        *free = left;
        reply
    }

    fn is_enabled(&self, free: &usize, op: &SemaphoreOp) -> bool {
        !matches!(op, SemaphoreOp::Acquire(wanted) if wanted > free)
    }

    fn effect(&self, op: &SemaphoreOp, result: Option<&Reply<usize>>) -> Effect {
        match (op, result) {
            (SemaphoreOp::Available, _) | (_, Some(Reply::Flag(false))) => Effect::Reads,
            _ => Effect::Updates,
        }
    }

    fn resume(&self, op: &SemaphoreOp, result: &Reply<usize>) -> Resume<usize> {
        match (op, result) {
            (SemaphoreOp::Available, &Reply::Value(free)) => Resume::At(free),
            (SemaphoreOp::TryAcquire(1), Reply::Flag(false)) => Resume::At(0),
            _ => Resume::NotYet,
        }
    }

    fn name(&self) -> &str {
        &self.name
    }
}
