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
use super::ending::{Ending, LoggedEnding};
use super::growing_table::GrowingTable;
use super::hint::take_given;
use super::log::{AnnouncedEntry, ClaimError, ClaimedEntry, LoggedCall, ProcessLog, Room};
use super::unrecorded::{UnrecordedCall, UnrecordedSlots};
use super::view::Announcement;
use crate::sync::LAST_PROCESS;

/// The number of a process, and the next entry of its log.
pub(super) struct BorrowedProcess<'a, O, R>(usize, ClaimedEntry<'a, O, R>);

pub(super) enum Admission<'a, O, R> {
    Granted(BorrowedProcess<'a, O, R>),
    /// The client has to wait for room in this log.
    Wait(&'a ProcessLog<O, R>),
    /// The operation goes unrecorded.
    Skip,
    /// Nobody reads any more.
    Closed,
}

pub(super) struct Recording<O, R> {
    pub(super) control: Control,
    pub(super) logs: GrowingTable<Arc<ProcessLog<O, R>>>,
    pub(super) unrecorded: UnrecordedSlots<O, R>,
}

impl<O, R> Recording<O, R> {
    pub(super) fn new(control: Control) -> Self {
        Self { control, logs: GrowingTable::new(), unrecorded: UnrecordedSlots::new() }
    }

    /// Decides whether an operation is recorded, and if so borrows a process for it.
    #[inline(always)]
    pub(super) fn admit(&self) -> Admission<'_, O, R> {
        let mode = self.control.switch.mode();
        if !mode.is_recording() {
            return if mode.is_closed() { Admission::Closed } else { Admission::Skip };
        }
        match self.borrow(Room::ForOperation) {
            Ok(process) => Admission::Granted(process),
            Err(log) if self.control.begin_waiting() => Admission::Wait(log),
            Err(_) => Admission::Skip,
        }
    }

    /// Whether a client that waits for room in `log` should try again.
    pub(super) fn is_ready(&self, log: &ProcessLog<O, R>) -> bool {
        !log.is_full() || !self.control.switch.mode().is_recording()
    }

    /// Sleeps until `log` may have room.
    #[cold]
    pub(super) fn wait_for_room(&self, log: &ProcessLog<O, R>) {
        self.control.waiters.wait(&|| self.is_ready(log));
    }

    /// Borrows a process: the one that this thread had last, if that is free. The error is a log that is full.
    #[inline(always)]
    fn borrow(&self, room: Room) -> Result<BorrowedProcess<'_, O, R>, &ProcessLog<O, R>> {
        let index = LAST_PROCESS.with(Cell::get);
        if let Some(log) = self.logs.get(index)
            && let Ok(entry) = log.claim(room)
        {
            return Ok(BorrowedProcess(index, entry));
        }
        self.borrow_any(index, room)
    }

    #[cold]
    fn borrow_any(
        &self,
        last: usize,
        room: Room,
    ) -> Result<BorrowedProcess<'_, O, R>, &ProcessLog<O, R>> {
        let (mut index, mut next) = if self.logs.get(last).is_some() { (last, 0) } else { (0, 1) };
        loop {
            let Some(log) = self.logs.get(index) else {
                self.add_process(index);
                continue;
            };
            match log.claim(room) {
                Ok(entry) => {
                    remember_process(index);
                    return Ok(BorrowedProcess(index, entry));
                }
                Err(ClaimError::Busy) => (index, next) = (next, next + 1),
                // A thread that was once given a small log goes back to a large one.
                Err(ClaimError::Full) if next == 0 && self.control.settings.is_spare(index) => {
                    (index, next) = (0, 1);
                }
                Err(ClaimError::Full) => return Err(log),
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
        // Snapshots have no tickets, and do without the counter of returns too.
        let overlap = if view.positions.is_none() { view.size - entry.ticket } else { 0 };
        entry.finish(ending, view, self.control.return_order.of_call(take_given(), overlap));
    }

    /// Lets `op` run unrecorded. When this returns, `op` is in a slot and a gap is open.
    #[inline]
    pub(super) fn skip(&self, op: O) -> UnrecordedCall<'_, O, R> {
        let call = self.unrecorded.enter(op);
        if !self.control.switch.mode().is_in_gap() {
            self.open_gap();
        }
        call
    }

    #[cold]
    fn open_gap(&self) {
        self.control.open_gap(&|cause| self.announce_marker(cause));
    }

    fn announce_marker(&self, cause: Cause) {
        // A log without room even for a marker ends with one. The reader hands entries back before it ends
        // a gap, so that marker is of this generation or of a later one.
        if let Ok(process) = self.borrow_any(LAST_PROCESS.with(Cell::get), Room::ForMarker) {
            self.control.count_marker();
            let (entry, _) = self.announce(process, LoggedCall::Marker(cause));
            self.finish(entry, LoggedEnding::Ended(Ending::Failed));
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
