//! What the clients and the reader of one object share, and how an operation gets its place there.
//!
//! Each log stands for a sequential *process* in the paper's sense. A process belongs to no thread: an
//! operation borrows one for as long as it runs, so there are as many as operations have ever run at once.
//!
//! The steps that every call takes are inlined only in optimized builds. Other builds would gain nothing but a
//! copy of them at every call site.

use std::cell::Cell;
use std::sync::Arc;

use linmon_monitor::runtime::Cause;

use super::control::{AnyRecording, Control};
use super::ending::LoggedEnding;
use super::growing_table::GrowingTable;
use super::hint::take_given;
use super::key_share::KeyHash;
use super::log::{AnnouncedEntry, ClaimError, ClaimedEntry, LoggedCall, ProcessLog, Room};
use super::mode::Mode;
use super::unrecorded::{UnrecordedCall, UnrecordedSlots, Withdrawal};
use super::view::Announcement;
use crate::sync::LAST_PROCESS;

/// The number of a process, and the next entry of its log.
pub(super) struct BorrowedProcess<'a, O, R>(usize, ClaimedEntry<'a, O, R>);

/// How an operation has begun.
pub(super) enum Begun<'a, O, R> {
    Recorded(AnnouncedEntry<'a, O, R>, Announcement),
    Unrecorded(UnrecordedCall<'a, O, R>),
    /// Nobody reads any more.
    Closed,
}

/// An operation that has to wait for room in this log.
pub(super) struct Blocked<'a, O, R>(pub(super) O, pub(super) &'a ProcessLog<O, R>);

pub(super) struct Recording<O, R> {
    pub(super) control: Control,
    pub(super) logs: GrowingTable<Arc<ProcessLog<O, R>>>,
    pub(super) unrecorded: UnrecordedSlots<O, R>,
    /// Present if overload may narrow the recording to a share of the keys.
    pub(super) key_hash: Option<KeyHash<O>>,
}

impl<O, R> Recording<O, R> {
    pub(super) fn new(control: Control, key_hash: Option<KeyHash<O>>) -> Self {
        Self { control, logs: GrowingTable::new(), unrecorded: UnrecordedSlots::new(), key_hash }
    }

    /// Borrows this thread's last process, if every key is recorded and that process is free. If not, the mode that
    /// it gives is for [`begin_unusual`](Self::begin_unusual).
    #[inline(always)]
    pub(super) fn borrow_usual(&self) -> Result<BorrowedProcess<'_, O, R>, Mode> {
        let mode = self.control.switch.mode();
        if mode.is_recording_all_keys() { self.borrow_last().ok_or(mode) } else { Err(mode) }
    }

    /// Announces `op`, or lets it run unrecorded.
    #[inline]
    pub(super) fn begin(&self, op: O) -> Result<Begun<'_, O, R>, Blocked<'_, O, R>> {
        match self.borrow_usual() {
            Ok(process) => Ok(self.begin_recorded(process, op)),
            Err(mode) => self.begin_unusual(op, mode),
        }
    }

    #[inline]
    fn begin_recorded<'a>(&self, process: BorrowedProcess<'a, O, R>, op: O) -> Begun<'a, O, R> {
        let (entry, own) = self.announce(process, LoggedCall::Op(op));
        Begun::Recorded(entry, own)
    }

    /// The rest of [`begin`](Self::begin). This tries again only if the mode has changed meanwhile.
    #[inline]
    pub(super) fn begin_unusual(
        &self,
        mut op: O,
        mut mode: Mode,
    ) -> Result<Begun<'_, O, R>, Blocked<'_, O, R>> {
        loop {
            if mode.is_closed() {
                return Ok(Begun::Closed);
            }
            let is_left_out = mode.is_recording() && !self.is_in_share(&op, mode);
            if mode.is_recording() && !is_left_out {
                let last = if mode.is_recording_all_keys() { None } else { self.borrow_last() };
                match last.map_or_else(|| self.borrow_any(Room::ForOperation), Ok) {
                    Ok(process) => return Ok(self.begin_recorded(process, op)),
                    Err(log) if self.control.begin_waiting() => return Err(Blocked(op, log)),
                    Err(_) => {}
                }
            }
            let call = self.unrecorded.enter(op);
            // The reader that next ends a gap will find the call in its slot.
            let latest = self.control.switch.mode();
            if latest.is_in_gap() || (is_left_out && latest == mode) {
                return Ok(Begun::Unrecorded(call));
            }
            match self.skip_outside_gap(call, latest != mode) {
                Ok(call) => return Ok(Begun::Unrecorded(call)),
                Err(withdrawn) => (op, mode) = (withdrawn, latest),
            }
        }
    }

    #[inline]
    fn is_in_share(&self, op: &O, mode: Mode) -> bool {
        let hash = self.key_hash.as_ref().filter(|_| !mode.is_recording_all_keys());
        hash.and_then(|hash| hash(op)).is_none_or(|hash| mode.share().contains(hash))
    }

    /// Opens a gap for `call`. If the cause for skipping it `is_outdated`, this gives its request back instead, if it
    /// can. Otherwise every client that lost its processor in one gap would cut a later window short.
    #[cold]
    fn skip_outside_gap<'a>(
        &self,
        call: UnrecordedCall<'a, O, R>,
        is_outdated: bool,
    ) -> Result<UnrecordedCall<'a, O, R>, O> {
        #[cfg(test)]
        if is_outdated
            && self.control.announcer.fault == Some(super::fault::PlantedFault::NoWithdrawal)
        {
            return Ok(call);
        }
        match if is_outdated { call.withdraw() } else { Withdrawal::Refused(call) } {
            Withdrawal::Done(op) => Err(op),
            Withdrawal::Seized(call) => Ok(call),
            Withdrawal::Refused(call) => {
                self.control.open_gap(&|cause| self.announce_marker(cause));
                Ok(call)
            }
        }
    }

    /// Whether a client that waits for room in `log` should try again.
    pub(super) fn is_ready(&self, log: &ProcessLog<O, R>) -> bool {
        !log.is_full() || !self.control.switch.mode().is_recording()
    }

    /// Sleeps until a blocked operation can begin.
    #[cold]
    #[inline(never)]
    pub(super) fn wait_for_room<'a>(&'a self, mut blocked: Blocked<'a, O, R>) -> Begun<'a, O, R> {
        loop {
            let Blocked(op, log) = blocked;
            self.control.waiters.wait(&|| self.is_ready(log));
            match self.begin(op) {
                Ok(begun) => return begun,
                Err(again) => blocked = again,
            }
        }
    }

    /// Borrows the process that this thread had last, if that is free and has room.
    #[inline(always)]
    fn borrow_last(&self) -> Option<BorrowedProcess<'_, O, R>> {
        let index = LAST_PROCESS.with(Cell::get);
        Some(BorrowedProcess(index, self.logs.get(index)?.claim(Room::ForOperation).ok()?))
    }

    /// Borrows the first process that is free and has room, so a window lasts until all logs are full. It adds a process only if
    /// all are busy. The error is a log that is full.
    #[cold]
    fn borrow_any(&self, room: Room) -> Result<BorrowedProcess<'_, O, R>, &ProcessLog<O, R>> {
        let (mut index, mut full) = (0, None);
        loop {
            match (self.logs.get(index).map(|log| (log, log.claim(room))), full) {
                (Some((_, Ok(entry))), _) => {
                    remember_process(index);
                    return Ok(BorrowedProcess(index, entry));
                }
                (Some((log, Err(ClaimError::Full))), None) => {
                    (index, full) = (index + 1, Some(&**log))
                }
                (Some(_), _) => index += 1,
                (None, Some(log)) => return Err(log),
                (None, None) => self.add_process(index),
            }
        }
    }

    pub(super) fn add_process(&self, index: usize) {
        // A client can announce as soon as it finds the log, so the log comes last.
        self.control.announcer.add_process(index);
        let log = ProcessLog::new(self.control.settings.log_capacity(index));
        self.logs.extend_to(index, Arc::new(log));
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn announce<'a>(
        &self,
        BorrowedProcess(process, entry): BorrowedProcess<'a, O, R>,
        call: LoggedCall<O>,
    ) -> (AnnouncedEntry<'a, O, R>, Announcement) {
        if entry.fills_half {
            self.control.verifiers.wake();
        }
        let mut own = Announcement { process, position: entry.position(), ticket: 0 };
        let entry = entry.announce(call, || {
            own.ticket = self.control.announcer.announce(process, own.position);
            own.ticket
        });
        (entry, own)
    }

    /// Takes the view of an operation, and completes its entry.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn finish(&self, entry: AnnouncedEntry<'_, O, R>, ending: LoggedEnding<R>) {
        let view = self.control.announcer.take_view();
        // With snapshots, an operation has no ticket to count its overlap from.
        let overlap = if view.positions.is_none() { view.size - entry.ticket } else { 0 };
        entry.finish(ending, view, self.control.return_order.of_call(take_given(), overlap));
    }

    fn announce_marker(&self, cause: Cause) {
        // A log without room even for a marker ends with one. The reader hands entries back before it ends
        // a gap, so that marker is of this generation or of a later one.
        if let Ok(process) = self.borrow_any(Room::ForMarker) {
            self.control.count_marker();
            let (entry, _) = self.announce(process, LoggedCall::Marker(cause));
            self.finish(entry, LoggedEnding::Failed);
        }
    }
}

fn remember_process(index: usize) {
    LAST_PROCESS.with(|last| last.set(index));
}

impl<O: Send, R: Send + Sync> AnyRecording for Recording<O, R> {
    fn control(&self) -> &Control {
        &self.control
    }

    fn posted(&self) -> u64 {
        self.logs.sum(|log| log.posted())
    }

    fn unrecorded(&self) -> u64 {
        self.unrecorded.entered()
    }
}
