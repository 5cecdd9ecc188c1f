//! One process's log: a ring that its client fills and the verifier empties.
//!
//! A single counter, `progress`, is both the client's lock and the verifier's view. For the
//! operation at position `n` it goes through
//!
//! | `progress` | EntryPhase | The client has | The verifier may touch |
//! |---|---|---|---|
//! | `4n` | [`EntryPhase::Idle`] | nothing | nothing |
//! | `4n + 1` | [`EntryPhase::Claimed`] | won the entry | nothing |
//! | `4n + 2` | [`EntryPhase::Posted`] | written the request and its caller | those two |
//! | `4n + 3` | [`EntryPhase::Announced`] | announced it, and is in the call | the ticket too |
//! | `4n + 4` | [`EntryPhase::Finished`] | written the result and the view | everything |
//!
//! Each store to `progress` is a release, and pairs with the acquires in [`LogCursor::refresh`] and in
//! the next client's claim. The verifier hands entries back with a release store to
//! `consumed`, which pairs with the acquire in [`ProcessLog::claim`].
#![allow(unsafe_code)]

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;
use linmon_monitor::runtime::{Cause, Hint};

use super::caller::{CallSite, Caller, LoggedCaller, OriginSettings};
use super::ending::{EndStamp, LoggedEnding};
use super::view::AnnouncedSet;
use crate::sync::{AtomicBool, AtomicU64, UnsafeCell};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum EntryPhase {
    Idle,
    Claimed,
    Posted,
    Announced,
    Finished,
}

/// What a client posts to begin an entry: the *request*.
pub(super) enum LoggedCall<O> {
    Op(O),
    /// Operations go unrecorded from here on.
    Marker(Cause),
    /// Nothing. It only tells the views that were taken before it from those after.
    Tick,
}

/// What an entry is wanted for. The last free entry is for a marker only.
#[derive(Clone, Copy)]
pub(super) enum Room {
    ForMarker = 1,
    ForOperation = 2,
}

struct LogEntry<O, R> {
    call: UnsafeCell<Option<LoggedCall<O>>>,
    caller: UnsafeCell<LoggedCaller>,
    ticket: UnsafeCell<u64>,
    ending: UnsafeCell<Option<LoggedEnding<R>>>,
    view: UnsafeCell<AnnouncedSet>,
    hint: UnsafeCell<Hint>,
}

pub(super) struct ProcessLog<O, R> {
    progress: CachePadded<AtomicU64>,
    /// How many entries the verifier is done with.
    consumed: CachePadded<AtomicU64>,
    has_cursor: AtomicBool,
    /// The number of entries is a power of two.
    entries: Box<[LogEntry<O, R>]>,
}

// SAFETY: the protocol above gives each cell to one thread at a time, so sharing a log only ever
// moves requests and endings from one thread to another.
unsafe impl<O: Send, R: Send + Sync> Sync for ProcessLog<O, R> {}

pub(super) enum ClaimError {
    /// Another client has the log.
    Busy,
    /// The verifier has not made room yet.
    Full,
}

impl<O, R> ProcessLog<O, R> {
    pub(super) fn new(capacity: usize) -> Self {
        let entry = || LogEntry {
            call: UnsafeCell::default(),
            caller: UnsafeCell::default(),
            ticket: UnsafeCell::default(),
            ending: UnsafeCell::default(),
            view: UnsafeCell::default(),
            hint: UnsafeCell::default(),
        };
        let len = capacity.max(2).next_power_of_two();
        let mut entries = Vec::with_capacity(len);
        // A loop compiles to far less code for each model than `collect` does.
        while entries.len() < len {
            entries.push(entry());
        }
        Self {
            progress: CachePadded::new(AtomicU64::new(0)),
            consumed: CachePadded::new(AtomicU64::new(0)),
            has_cursor: AtomicBool::new(false),
            entries: entries.into_boxed_slice(),
        }
    }

    #[inline]
    fn entry(&self, position: u64) -> &LogEntry<O, R> {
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
    pub(super) fn claim(&self, room: Room) -> Result<ClaimedEntry<'_, O, R>, ClaimError> {
        // ORDERING: a client that finds no room for a marker relies on the one that took the last entry.
        let progress = self.progress.load(Acquire);
        if !progress.is_multiple_of(4) {
            return Err(ClaimError::Busy);
        }
        let position = progress / 4;
        let (free, entry) = (self.free(position), self.entry(position));
        if free < room as u64 {
            return Err(ClaimError::Full);
        }
        let fills_half = 2 * free == self.entries.len() as u64;
        match self.progress.compare_exchange(progress, progress + 1, Acquire, Relaxed) {
            Ok(_) => Ok(ClaimedEntry { log: self, position, entry, fills_half }),
            Err(_) => Err(ClaimError::Busy),
        }
    }
}

/// The right to fill one entry. Each step consumes the claim, so no step can be taken twice or out of turn.
pub(super) struct ClaimedEntry<'a, O, R> {
    log: &'a ProcessLog<O, R>,
    position: u64,
    entry: &'a LogEntry<O, R>,
    /// Whether it is time to wake the verifier.
    pub(super) fills_half: bool,
}

/// An entry whose operation has been announced.
pub(super) struct AnnouncedEntry<'a, O, R> {
    claim: ClaimedEntry<'a, O, R>,
    pub(super) ticket: u64,
}

impl<'a, O, R> ClaimedEntry<'a, O, R> {
    pub(super) fn position(&self) -> u64 {
        self.position
    }

    #[inline]
    fn reach(&self, phase: EntryPhase) {
        self.log.progress.store(4 * self.position + phase as u64, Release);
    }

    /// Notes who is making the call at `site`.
    #[inline(always)]
    pub(super) fn note_caller(&self, site: CallSite, settings: &OriginSettings) {
        match settings {
            OriginSettings::Off => {}
            OriginSettings::Plain => {
                let caller = LoggedCaller::Plain(Caller::of(site));
                // SAFETY: as for the request in `announce`. Under these settings the old value owns nothing.
                self.entry.caller.with_mut(|cell| unsafe { cell.write(caller) });
            }
            OriginSettings::Labelled(labeller) => {
                let caller = Caller::of(site).labelled(&**labeller);
                // SAFETY: as for the request in `announce`.
                drop(self.entry.caller.with_mut(|cell| unsafe { cell.replace(caller) }));
            }
        }
    }

    /// Posts `request`, and then announces it with `announce`, which gives its ticket. So whoever learns
    /// of the announcement can find the request, even if this thread never runs again.
    #[inline(always)]
    pub(super) fn announce(
        self,
        request: LoggedCall<O>,
        announce: impl FnOnce() -> u64,
    ) -> AnnouncedEntry<'a, O, R> {
        let entry = self.entry;
        // SAFETY: the claim shuts out other clients, and showed that the verifier is done with this
        // entry. The verifier does not come back to the cell before `Posted`.
        entry.call.with_mut(|cell| unsafe { cell.write(Some(request)) });
        self.reach(EntryPhase::Posted);
        let ticket = announce();
        // SAFETY: as above, for a cell that the verifier leaves alone before `Announced`.
        entry.ticket.with_mut(|cell| unsafe { cell.write(ticket) });
        self.reach(EntryPhase::Announced);
        AnnouncedEntry { claim: self, ticket }
    }
}

impl<O, R> AnnouncedEntry<'_, O, R> {
    #[inline(always)]
    pub(super) fn finish(self, ending: LoggedEnding<R>, view: AnnouncedSet, hint: Hint) {
        let claim = self.claim;
        let entry = claim.entry;
        // SAFETY: as in `announce`, for a cell that the verifier leaves alone before `Finished`.
        entry.ending.with_mut(|cell| unsafe { cell.write(Some(ending)) });
        // SAFETY: as in `announce`, for another cell that the verifier leaves alone before `Finished`.
        entry.view.with_mut(|cell| unsafe { cell.write(view) });
        // SAFETY: as in `announce`, for a third such cell.
        entry.hint.with_mut(|cell| unsafe { cell.write(hint) });
        claim.reach(EntryPhase::Finished);
    }
}

/// The verifier's place in a log: the oldest entry that it has not consumed, called the head.
pub(super) struct LogCursor<O, R> {
    log: Arc<ProcessLog<O, R>>,
    position: u64,
    /// The log's progress when it was last read.
    progress: u64,
    /// What the log has been told of `position`.
    published: u64,
}

impl<O, R> LogCursor<O, R> {
    /// The log's only cursor, or `None` if that cursor has already been made.
    pub(super) fn new(log: &Arc<ProcessLog<O, R>>) -> Option<Self> {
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
    pub(super) fn phase(&self) -> EntryPhase {
        match self.progress - 4 * self.position {
            0 => EntryPhase::Idle,
            1 => EntryPhase::Claimed,
            2 => EntryPhase::Posted,
            3 => EntryPhase::Announced,
            _ => EntryPhase::Finished,
        }
    }

    /// Gives `cell` of the head to `access`, if the head has reached the phase that writes it.
    #[inline]
    fn with<T, U>(
        &mut self,
        written: EntryPhase,
        cell: impl FnOnce(&LogEntry<O, R>) -> &UnsafeCell<T>,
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
        self.with(EntryPhase::Announced, |entry| &entry.ticket, |ticket| Some(*ticket))
    }

    /// What `access` makes of the head's caller, once the head has been posted.
    #[inline(always)]
    pub(super) fn with_caller(
        &mut self,
        access: impl FnOnce(&mut LoggedCaller) -> Option<u64>,
    ) -> Option<u64> {
        self.with(EntryPhase::Posted, |entry| &entry.caller, access)
    }

    #[inline]
    pub(super) fn take_call(&mut self) -> Option<LoggedCall<O>> {
        self.with(EntryPhase::Posted, |entry| &entry.call, Option::take)
    }

    #[inline]
    pub(super) fn view(&mut self) -> Option<AnnouncedSet> {
        self.with(EntryPhase::Finished, |entry| &entry.view, |view| Some(view.clone()))
    }

    #[inline(always)]
    fn hint(&mut self) -> Option<Hint> {
        self.with(EntryPhase::Finished, |entry| &entry.hint, |hint| Some(*hint))
    }

    /// Takes the ending, view and hint of a finished head, whose request has been taken, and moves on.
    #[inline]
    pub(super) fn take_ending(&mut self) -> Option<(LoggedEnding<R>, AnnouncedSet, Hint)> {
        let hint = self.hint()?;
        let view =
            self.with(EntryPhase::Finished, |entry| &entry.view, |it| Some(std::mem::take(it)))?;
        let ending = self.with(EntryPhase::Finished, |entry| &entry.ending, Option::take)?;
        self.position += 1;
        Some((ending, view, hint))
    }

    /// The short way for the usual head, which has returned a result and has a view of tickets: takes its
    /// request, that result and its stamp, and moves on. Any other head stays as it is.
    #[inline(always)]
    pub(super) fn take_usual(&mut self) -> Option<(O, R, EndStamp)> {
        let size = |view: &mut AnnouncedSet| view.positions.is_none().then_some(view.size);
        let size = self.with(EntryPhase::Finished, |entry| &entry.view, size)?;
        let is_op = |request: &mut _| matches!(request, Some(LoggedCall::Op(_))).then_some(());
        self.with(EntryPhase::Finished, |entry| &entry.call, is_op)?;
        let has_returned = |ending: &mut _| matches!(ending, LoggedEnding::Returned(_));
        let ending =
            self.with(EntryPhase::Finished, |entry| &entry.ending, |it| it.take_if(has_returned));
        let LoggedEnding::Returned(result) = ending? else { return None };
        let LoggedCall::Op(op) = self.take_call()? else { return None };
        let hint = self.hint()?;
        self.position += 1;
        Some((op, result, EndStamp { view_size: size, hint }))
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
