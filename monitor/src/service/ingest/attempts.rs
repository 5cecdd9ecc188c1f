//! The requests that may hold events which the history lacks: those on their way in, and those that were
//! refused or cut off.
//!
//! Such a request stands in the way of a pass until the object's [`HistoryPosition`] has made up for it:
//!
//! - A numbered batch is made up for when that batch, or a later one, has been taken.
//! - In arrival order, a call is made only once its invocation is acknowledged, so only results can be
//!   lost. A request is made up for when every operation that was open before it has ended.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use crate::runtime::lock;

/// How far a history has come, in batch numbers or in the times of its events.
#[derive(Clone, Copy, Default)]
pub(super) struct HistoryPosition {
    /// No request can add to the history before this.
    pub(super) settled: u64,
    /// What has to be settled to make up for a request that begins now and has no number.
    pub(super) latest: u64,
}

/// The attempts on one object. The lock is never held for long, so the thread of the HTTP server can take it.
#[derive(Default)]
pub(crate) struct Attempts(Mutex<AttemptTable>);

#[derive(Default)]
struct AttemptTable {
    position: HistoryPosition,
    /// For each request on its way in, when it began and what has to be settled to make up for it.
    running: Vec<(Instant, u64)>,
    /// What has to be settled to make up for all that have failed.
    failed: u64,
}

impl Attempts {
    pub(super) fn begin(self: &Arc<Self>, batch: Option<u64>) -> Attempt {
        let mut state = lock(&self.0);
        let needed = batch.map_or(state.position.latest, |number| number.saturating_add(1));
        let entry = (Instant::now(), needed);
        state.running.push(entry);
        Attempt { attempts: self.clone(), entry, is_taken: false }
    }

    /// The verifiers must have been given the events up to `position`.
    pub(super) fn advance(&self, position: HistoryPosition) {
        lock(&self.0).position = position;
    }

    /// Whether the history lacks nothing of the requests that began by `moment`. It is `None` while one of
    /// those is on its way in.
    pub(crate) fn is_whole(&self, moment: Instant) -> Option<bool> {
        let AttemptTable { position, running, failed } = &*lock(&self.0);
        let is_awaited = |&(began, needed): &_| began <= moment && needed > position.settled;
        (!running.iter().any(is_awaited)).then_some(*failed <= position.settled)
    }
}

/// A request on its way in. Dropping an attempt marks the request as failed.
pub(crate) struct Attempt {
    attempts: Arc<Attempts>,
    entry: (Instant, u64),
    is_taken: bool,
}

impl Attempt {
    pub(crate) fn succeed(mut self) {
        self.is_taken = true;
    }
}

impl Drop for Attempt {
    fn drop(&mut self) {
        let mut state = lock(&self.attempts.0);
        if let Some(at) = state.running.iter().position(|&it| it == self.entry) {
            state.running.swap_remove(at);
        }
        if !self.is_taken {
            state.failed = state.failed.max(self.entry.1);
        }
    }
}
