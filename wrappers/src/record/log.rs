//! One process's log: a ring that its client fills and the verifier empties.
//!
//! A single counter, `progress`, is both the client's lock and the verifier's view. For the
//! operation at position `n` it goes through
//!
//! | `progress` | Phase | The client has | The verifier may touch |
//! |---|---|---|---|
//! | `4n` | [`Phase::Idle`] | nothing | nothing |
//! | `4n + 1` | [`Phase::Claimed`] | won the entry | nothing |
//! | `4n + 2` | [`Phase::Posted`] | written the request | the request |
//! | `4n + 3` | [`Phase::Announced`] | announced it, and is in the call | the ticket too |
//! | `4n + 4` | [`Phase::Finished`] | written the result and the view | everything |
//!
//! Each store to `progress` is a release, and pairs with the acquire in [`Cursor::refresh`] and with
//! that of the next client's claim. The verifier hands entries back with a release store to
//! `consumed`, which pairs with the acquire in [`Log::claim`].
#![allow(unsafe_code)]

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;
use linmon_monitor::runtime::Cause;

use super::ending::{Ending, Sequel};
use super::view::Seen;
use crate::sync::{AtomicBool, AtomicU64, UnsafeCell};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Phase {
    Idle,
    Claimed,
    Posted,
    Announced,
    Finished,
}

pub(super) enum Request<O> {
    Op(O),
    /// Operations go unrecorded from here on.
    Marker(Cause),
}

/// What an entry is wanted for. The last free one is for a marker only.
#[derive(Clone, Copy)]
pub(super) enum Room {
    ForMarker = 1,
    ForOperation = 2,
}

struct Entry<O, R> {
    request: UnsafeCell<Option<Request<O>>>,
    ticket: UnsafeCell<u64>,
    sequel: UnsafeCell<Option<Sequel<R>>>,
    seen: UnsafeCell<Seen>,
}

pub(super) struct Log<O, R> {
    progress: CachePadded<AtomicU64>,
    /// How many entries the verifier is done with.
    consumed: CachePadded<AtomicU64>,
    has_cursor: AtomicBool,
    /// Their number is a power of two.
    entries: Box<[Entry<O, R>]>,
}

// SAFETY: the protocol above gives each cell to one thread at a time, so sharing a log only ever
// moves requests and sequels from one thread to another.
unsafe impl<O: Send, R: Send + Sync> Sync for Log<O, R> {}

pub(super) enum Refusal {
    /// Another client has the log.
    Busy,
    /// The verifier has not made room yet.
    Full,
}

impl<O, R> Log<O, R> {
    pub(super) fn new(capacity: usize) -> Self {
        let entry = |_| Entry {
            request: UnsafeCell::default(),
            ticket: UnsafeCell::default(),
            sequel: UnsafeCell::default(),
            seen: UnsafeCell::default(),
        };
        Self {
            progress: CachePadded::new(AtomicU64::new(0)),
            consumed: CachePadded::new(AtomicU64::new(0)),
            has_cursor: AtomicBool::new(false),
            entries: (0..capacity.max(2).next_power_of_two()).map(entry).collect(),
        }
    }

    #[inline]
    fn entry(&self, position: u64) -> &Entry<O, R> {
        &self.entries[position as usize & (self.entries.len() - 1)]
    }

    /// How many operations have been posted.
    pub(super) fn posted(&self) -> u64 {
        // ORDERING: a statistic, which guards no data.
        (self.progress.load(Relaxed) + 2) / 4
    }

    /// How many entries are free from `position` on.
    #[inline]
    fn free(&self, position: u64) -> u64 {
        (self.consumed.load(Acquire) + self.entries.len() as u64).saturating_sub(position)
    }

    pub(super) fn is_full(&self) -> bool {
        // ORDERING: only a hint of when to try `claim` again.
        self.free(self.progress.load(Relaxed) / 4) < Room::ForOperation as u64
    }

    /// Wins the next entry.
    #[inline(always)]
    pub(super) fn claim(&self, room: Room) -> Result<Claim<'_, O, R>, Refusal> {
        // ORDERING: a client that finds no room for a marker relies on the one that took the last entry.
        let progress = self.progress.load(Acquire);
        if !progress.is_multiple_of(4) {
            return Err(Refusal::Busy);
        }
        let position = progress / 4;
        let (free, entry) = (self.free(position), self.entry(position));
        if free < room as u64 {
            return Err(Refusal::Full);
        }
        let fills_half = 2 * free == self.entries.len() as u64;
        match self.progress.compare_exchange(progress, progress + 1, Acquire, Relaxed) {
            Ok(_) => Ok(Claim { log: self, position, entry, fills_half }),
            Err(_) => Err(Refusal::Busy),
        }
    }
}

/// The right to fill one entry. Each step consumes it, so none can be taken twice or out of turn.
pub(super) struct Claim<'a, O, R> {
    log: &'a Log<O, R>,
    position: u64,
    entry: &'a Entry<O, R>,
    /// Whether it is time to wake the verifier.
    pub(super) fills_half: bool,
}

/// An entry whose operation has been announced.
pub(super) struct Running<'a, O, R>(Claim<'a, O, R>);

impl<'a, O, R> Claim<'a, O, R> {
    pub(super) fn position(&self) -> u64 {
        self.position
    }

    #[inline]
    fn reach(&self, phase: Phase) {
        self.log.progress.store(4 * self.position + phase as u64, Release);
    }

    /// Posts `request`, and then announces it with `announce`, which gives its ticket. So whoever learns
    /// of the announcement can find the request, even if this thread never runs again.
    #[inline(always)]
    pub(super) fn announce(
        self,
        request: Request<O>,
        announce: impl FnOnce() -> u64,
    ) -> Running<'a, O, R> {
        let entry = self.entry;
        // SAFETY: the claim shuts out other clients, it showed that the verifier is done
        // with this entry, and it does not come back to the cell before `Posted`.
        entry.request.with_mut(|cell| unsafe { cell.write(Some(request)) });
        self.reach(Phase::Posted);
        let ticket = announce();
        // SAFETY: as above, for a cell that the verifier leaves alone before `Announced`.
        entry.ticket.with_mut(|cell| unsafe { cell.write(ticket) });
        self.reach(Phase::Announced);
        Running(self)
    }
}

impl<O, R> Running<'_, O, R> {
    #[inline(always)]
    pub(super) fn finish(self, sequel: Sequel<R>, seen: Seen) {
        let Self(claim) = self;
        let entry = claim.entry;
        // SAFETY: as in `announce`, for a cell that the verifier leaves alone before `Finished`.
        entry.sequel.with_mut(|cell| unsafe { cell.write(Some(sequel)) });
        // SAFETY: likewise.
        entry.seen.with_mut(|cell| unsafe { cell.write(seen) });
        claim.reach(Phase::Finished);
    }
}

/// The verifier's place in a log: the oldest entry that it has not consumed, called the head.
pub(super) struct Cursor<O, R> {
    log: Arc<Log<O, R>>,
    position: u64,
    /// The log's progress when it was last read.
    progress: u64,
    /// What the log has been told of `position`.
    published: u64,
}

impl<O, R> Cursor<O, R> {
    /// The log's one cursor, unless that has been made.
    pub(super) fn new(log: &Arc<Log<O, R>>) -> Option<Self> {
        // ORDERING: only the atomicity matters.
        let first = !log.has_cursor.swap(true, Relaxed);
        first.then(|| Self { log: log.clone(), position: 0, progress: 0, published: 0 })
    }

    pub(super) fn position(&self) -> u64 {
        self.position
    }

    pub(super) fn refresh(&mut self) {
        self.progress = self.log.progress.load(Acquire);
    }

    /// The head's phase, as of the last refresh.
    #[inline]
    pub(super) fn phase(&self) -> Phase {
        match self.progress - 4 * self.position {
            0 => Phase::Idle,
            1 => Phase::Claimed,
            2 => Phase::Posted,
            3 => Phase::Announced,
            _ => Phase::Finished,
        }
    }

    /// Gives `cell` of the head to `access`, if the head has reached the phase that writes it.
    #[inline]
    fn with<T, U>(
        &mut self,
        written: Phase,
        cell: impl FnOnce(&Entry<O, R>) -> &UnsafeCell<T>,
        access: impl FnOnce(&mut T) -> Option<U>,
    ) -> Option<U> {
        if self.phase() < written {
            return None;
        }
        // SAFETY: `refresh` acquired the client's write of this cell, which is its only one until
        // `publish` hands the entry back, and `&mut self` is the log's only cursor.
        cell(self.log.entry(self.position)).with_mut(|cell| access(unsafe { &mut *cell }))
    }

    #[inline]
    pub(super) fn ticket(&mut self) -> Option<u64> {
        self.with(Phase::Announced, |entry| &entry.ticket, |ticket| Some(*ticket))
    }

    #[inline]
    pub(super) fn take_request(&mut self) -> Option<Request<O>> {
        self.with(Phase::Posted, |entry| &entry.request, Option::take)
    }

    #[inline]
    pub(super) fn seen(&mut self) -> Option<Seen> {
        self.with(Phase::Finished, |entry| &entry.seen, |seen| Some(seen.clone()))
    }

    /// Takes the sequel and view of a finished head, whose request has been taken, and moves on.
    #[inline]
    pub(super) fn take_ending(&mut self) -> Option<(Sequel<R>, Seen)> {
        let seen =
            self.with(Phase::Finished, |entry| &entry.seen, |it| Some(std::mem::take(it)))?;
        let sequel = self.with(Phase::Finished, |entry| &entry.sequel, Option::take)?;
        self.position += 1;
        Some((sequel, seen))
    }

    /// The short way for the usual head, which has returned a result and has a view of tickets: takes its
    /// request, that result and the size of the view, and moves on. Any other head stays as it is.
    #[inline(always)]
    pub(super) fn take_usual(&mut self) -> Option<(O, R, u64)> {
        let size = |seen: &mut Seen| seen.positions.is_none().then_some(seen.size);
        let size = self.with(Phase::Finished, |entry| &entry.seen, size)?;
        let is_op = |request: &mut _| matches!(request, Some(Request::Op(_))).then_some(());
        self.with(Phase::Finished, |entry| &entry.request, is_op)?;
        let has_returned = |sequel: &mut _| matches!(sequel, Sequel::Ended(Ending::Returned(_)));
        let sequel =
            self.with(Phase::Finished, |entry| &entry.sequel, |it| it.take_if(has_returned));
        let Sequel::Ended(Ending::Returned(result)) = sequel? else { return None };
        let Request::Op(op) = self.take_request()? else { return None };
        self.position += 1;
        Some((op, result, size))
    }

    /// Hands the consumed entries back to the clients, and says whether there were any.
    pub(super) fn publish(&mut self) -> bool {
        let moved = std::mem::replace(&mut self.published, self.position) != self.position;
        if moved {
            self.log.consumed.store(self.position, Release);
        }
        moved
    }
}
