//! The memory that the events of all objects share, from their parsing until the verifiers read them.
//!
//! A request is charged while it is parsed, since its values can take twenty times the bytes of their text.
//! It may grow as long as the *other* requests keep to the limit. So the backlog exceeds its limit by one
//! request at most, and no request is kept out for ever.
//!
//! What waits for the merge of hosts has as much again, since only further requests can free it.
//!
//! ORDERING: the counts guard no data, so every access is `Relaxed`.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::runtime::Health;
use crate::service::rejection::Rejection;

#[derive(Clone)]
pub(super) struct Backlog {
    pub(super) health: Arc<Health>,
    /// The bytes that the events of all objects may take.
    pub(super) limit: usize,
    /// The bytes that the events of one request may take.
    largest_request: usize,
    /// The bytes that wait for the merges of all objects.
    held: Arc<AtomicUsize>,
}

impl Backlog {
    /// A backlog of `limit` bytes, or of its [share](Self::share) of `memory` if that is less.
    pub(super) fn new(health: Arc<Health>, limit: usize, memory: usize) -> Self {
        let share = Self::share(memory);
        Self { health, limit: limit.min(share), largest_request: 2 * share, held: Arc::default() }
    }

    /// The most that a backlog gets under a budget of `memory` bytes.
    pub(super) fn share(memory: usize) -> usize {
        (memory / 4).max(8 << 20)
    }

    fn bytes(&self) -> usize {
        self.health.ingest_backlog.load(Relaxed) as usize
    }

    /// Whether there is room for `text` bytes more, of an object that has `queued` bytes waiting. An object may
    /// have a quarter of the limit, and an empty backlog takes any request.
    pub(super) fn admits(&self, text: usize, queued: usize) -> bool {
        let has_room = |used: usize, limit| used == 0 || used + text <= limit;
        has_room(self.bytes(), self.limit) && has_room(queued, self.limit / 4)
    }

    /// Whether `text` bytes more may wait for the merge of an object that has `held` bytes waiting. Half of the limit
    /// is kept for the batches that merges wait for.
    pub(super) fn may_hold(&self, text: usize, held: usize) -> bool {
        held == 0 || held + text <= self.limit / 4 && self.held.load(Relaxed) <= self.limit / 2
    }

    pub(super) fn holds_too_much(&self) -> bool {
        self.held.load(Relaxed) > self.limit
    }

    /// Notes that the bytes which wait for one object's merge have gone from `before` to `after`.
    pub(super) fn note_held(&self, before: usize, after: usize) {
        self.held.fetch_add(after.wrapping_sub(before), Relaxed);
    }

    pub(super) fn charge(&self, bytes: usize) -> BacklogCharge {
        self.health.ingest_backlog.fetch_add(bytes as u64, Relaxed);
        BacklogCharge { health: self.health.clone(), bytes }
    }

    /// Raises the `charge` of a request that is being parsed to `bytes`.
    pub(super) fn grow(&self, charge: &mut BacklogCharge, bytes: usize) -> Result<(), Rejection> {
        if bytes > self.largest_request {
            return Err(Rejection::TooLarge(self.largest_request));
        }
        let more = bytes.saturating_sub(charge.bytes);
        let others =
            self.health.ingest_backlog.fetch_add(more as u64, Relaxed) as usize - charge.bytes;
        charge.bytes += more;
        if others > self.limit { Err(Rejection::Backlog) } else { Ok(()) }
    }
}

/// Bytes that count towards the backlog until this is dropped.
pub(super) struct BacklogCharge {
    health: Arc<Health>,
    bytes: usize,
}

impl BacklogCharge {
    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }
}

impl Drop for BacklogCharge {
    fn drop(&mut self) {
        self.health.ingest_backlog.fetch_sub(self.bytes as u64, Relaxed);
    }
}

#[test]
fn one_request_at_a_time_may_take_the_backlog_past_its_limit() {
    let backlog = Backlog::new(Arc::default(), 1000, 0);
    let (mut first, mut second) = (backlog.charge(0), backlog.charge(0));
    backlog.grow(&mut second, 900).unwrap();
    backlog.grow(&mut first, 5000).unwrap();
    assert!(matches!(backlog.grow(&mut second, 901), Err(Rejection::Backlog)));
    assert!(matches!(backlog.grow(&mut first, 17 << 20), Err(Rejection::TooLarge(_))));
    assert!(!backlog.admits(1, 0));
    drop((first, second));
    assert!(backlog.admits(5000, 0));
}
