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

use super::caller::CallSite;
use super::control::{AnyRecording, Control};
use super::ending::LoggedEnding;
use super::growing_table::GrowingTable;
use super::hint::take_given;
use super::key_share::{KeyHash, KeyShare};
use super::log::{AnnouncedEntry, ClaimError, ClaimedEntry, LoggedCall, ProcessLog, Room};
use super::mode::Mode;
use super::unrecorded::{UnrecordedCall, UnrecordedSlots, Withdrawal};
use super::view::Announcement;
use crate::sync::LAST_PROCESS;

/// The number of a process, and the next entry of its log.
struct BorrowedProcess<'a, O, R>(usize, ClaimedEntry<'a, O, R>);

/// How an operation has begun. A recorded one comes with `A`: its announcement, or nothing.
pub(super) enum Begun<'a, O, R, A = Announcement> {
    Recorded(AnnouncedEntry<'a, O, R>, A),
    Unrecorded(UnrecordedCall<'a, O, R>),
    /// Nobody reads any more.
    Closed,
}

/// An operation that has to wait for room in this log.
pub(super) struct Blocked<'a, O, R>(pub(super) O, pub(super) &'a ProcessLog<O, R>);

type Attempt<'a, O, R> = Result<Begun<'a, O, R>, Blocked<'a, O, R>>;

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

    /// As [`try_begin`](Self::try_begin), but sleeps while the operation is blocked.
    ///
    /// The two usual ways are spelt out here. They share no place with the calls for the others, which get `op` inside a
    /// tuple and give another type. Otherwise both would go through the stack, which costs half as much again.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn begin(&self, op: O, site: CallSite) -> Begun<'_, O, R, ()> {
        let mode = self.control.switch.mode();
        let attempt = if mode.is_recording_all_keys() {
            match self.borrow_last() {
                Some(process) => {
                    process.1.note_caller(site, &self.control.origins);
                    return Begun::Recorded(self.announce(process, LoggedCall::Op(op)).0, ());
                }
                None => self.begin_in_any_log((op, mode), site),
            }
        } else if mode.is_in_gap() && !mode.is_closed() {
            let call = self.unrecorded.enter(op);
            if self.control.switch.mode().is_in_gap() {
                return Begun::Unrecorded(call);
            }
            self.begin_again(call, site)
        } else {
            self.begin_in_mode((op, mode), site)
        };
        match self.wait_out(attempt, site) {
            Begun::Recorded(entry, _) => Begun::Recorded(entry, ()),
            Begun::Unrecorded(call) => Begun::Unrecorded(call),
            Begun::Closed => Begun::Closed,
        }
    }

    /// Announces `op`, or lets it run unrecorded. This tries again only if the mode has changed meanwhile.
    #[inline]
    pub(super) fn try_begin(&self, op: O, site: CallSite) -> Attempt<'_, O, R> {
        self.begin_in_mode((op, self.control.switch.mode()), site)
    }

    #[inline(never)]
    pub(super) fn begin_in_mode(&self, (op, mode): (O, Mode), site: CallSite) -> Attempt<'_, O, R> {
        if mode.is_closed() {
            Ok(Begun::Closed)
        } else if mode.is_in_gap() || !self.is_in_share(&op, mode.share()) {
            let call = self.unrecorded.enter(op);
            // If the call may still be skipped, the reader that next ends a gap will find it in its slot.
            match self.control.switch.mode() {
                latest if latest == mode || latest.is_in_gap() => Ok(Begun::Unrecorded(call)),
                _ => self.begin_again(call, site),
            }
        } else if mode.is_off() {
            self.begin_gap(op, mode, site)
        } else if let Some(process) = self.borrow_last() {
            Ok(self.begin_recorded(process, op, site))
        } else {
            self.begin_in_any_log((op, mode), site)
        }
    }

    #[inline]
    fn is_in_share(&self, op: &O, share: KeyShare) -> bool {
        let hash = self.key_hash.as_ref().filter(|_| !share.is_all());
        hash.and_then(|hash| hash(op)).is_none_or(|hash| share.contains(hash))
    }

    #[inline]
    fn begin_recorded<'a>(
        &self,
        process: BorrowedProcess<'a, O, R>,
        op: O,
        site: CallSite,
    ) -> Begun<'a, O, R> {
        process.1.note_caller(site, &self.control.origins);
        let (entry, own) = self.announce(process, LoggedCall::Op(op));
        Begun::Recorded(entry, own)
    }

    #[cold]
    #[inline(never)]
    fn begin_in_any_log(&self, (op, mode): (O, Mode), site: CallSite) -> Attempt<'_, O, R> {
        match self.borrow_any(Room::ForOperation) {
            Ok(process) => Ok(self.begin_recorded(process, op, site)),
            Err(log) if self.control.begin_waiting() => Err(Blocked(op, log)),
            Err(_) => self.begin_gap(op, mode, site),
        }
    }

    /// Lets `op`, which cannot be recorded in `mode`, run in a gap.
    #[cold]
    fn begin_gap(&self, op: O, mode: Mode, site: CallSite) -> Attempt<'_, O, R> {
        let call = self.unrecorded.enter(op);
        match self.control.switch.mode() {
            latest if latest.is_in_gap() => Ok(Begun::Unrecorded(call)),
            latest if latest == mode => Ok(self.open_gap_for(call)),
            _ => self.begin_again(call, site),
        }
    }

    /// Starts over with a call that has entered its slot for a reason that no longer holds. If such calls opened gaps, every
    /// client that lost its processor in one gap would cut a later window short.
    #[cold]
    #[inline(never)]
    fn begin_again<'a>(
        &'a self,
        call: UnrecordedCall<'a, O, R>,
        site: CallSite,
    ) -> Attempt<'a, O, R> {
        #[cfg(test)]
        if self.control.announcer.fault == Some(super::fault::PlantedFault::NoWithdrawal) {
            return Ok(Begun::Unrecorded(call));
        }
        match call.withdraw() {
            Withdrawal::Done(op) => self.try_begin(op, site),
            Withdrawal::Seized(call) => Ok(Begun::Unrecorded(call)),
            Withdrawal::Refused(call) => Ok(self.open_gap_for(call)),
        }
    }

    fn open_gap_for<'a>(&self, call: UnrecordedCall<'a, O, R>) -> Begun<'a, O, R> {
        self.control.open_gap(&|cause| self.announce_marker(cause));
        Begun::Unrecorded(call)
    }

    /// Whether a client that waits for room in `log` should try again.
    pub(super) fn is_ready(&self, log: &ProcessLog<O, R>) -> bool {
        !log.is_full() || !self.control.switch.mode().is_recording()
    }

    /// Sleeps for as long as the `attempt` is blocked, and tries again.
    #[inline(never)]
    pub(super) fn wait_out<'a>(
        &'a self,
        mut attempt: Attempt<'a, O, R>,
        site: CallSite,
    ) -> Begun<'a, O, R> {
        loop {
            match attempt {
                Ok(begun) => return begun,
                Err(Blocked(op, log)) => {
                    self.control.waiters.wait(&|| self.is_ready(log));
                    attempt = self.try_begin(op, site);
                }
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
    fn announce<'a>(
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

    /// Makes an announcement that stands for no operation, if every operation is being recorded and a log has room.
    pub(super) fn tick(&self) -> Option<()> {
        let records_all =
            self.control.switch.mode().is_recording_all_keys() && self.control.sample.is_none();
        let process = records_all.then(|| self.borrow_any(Room::ForOperation).ok())??;
        self.control.count_marker();
        let (entry, _) = self.announce(process, LoggedCall::Tick);
        self.finish(entry, LoggedEnding::Failed);
        Some(())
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

    fn has_a_full_log(&self) -> bool {
        self.logs.iter().any(|log| log.is_full())
    }
}
