//! What the clients and the verifier of one object share, and how an operation gets its place there.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use linmon_monitor::Overload;
use linmon_monitor::runtime::{Cause, RecordedCounts, VerifierWaker, is_verifier};

use super::backend::{Backend, Snapshot, Ticket};
use super::bay::{Bays, Stay};
use super::ending::{Ending, Sequel};
use super::log::{Claim, Log, Refusal, Request, Room, Running};
use super::mode::Switch;
use super::sample::Sample;
use super::snapshot;
use super::table::Table;
use super::view::{Announcement, Seen, Views};
use crate::sync::{AtomicBool, AtomicU64, Gate, HINT};

/// How long switching on waits for the reader.
const SWITCH_PATIENCE: Duration = Duration::from_secs(1);

/// How an object is recorded.
#[derive(Clone, Copy, Debug)]
pub struct RecordSettings {
    /// How views are taken.
    pub views: Views,
    /// How many entries each log has. One of them is kept free, to mark a gap.
    pub capacity: usize,
    /// How many threads the machine can run at once.
    pub processors: usize,
    /// What a client does whose log is full.
    pub overload: Overload,
    /// The share of the keys that is recorded.
    pub sample: f64,
}

impl Default for RecordSettings {
    fn default() -> Self {
        let processors = std::thread::available_parallelism().map_or(1, usize::from);
        Self {
            views: Views::default(),
            capacity: 4096,
            processors,
            overload: Overload::default(),
            sample: 1.0,
        }
    }
}

/// A sequential process in the paper's sense. It belongs to no thread: an operation borrows one for
/// as long as it runs, so there are as many as operations have ever run at once.
pub(super) struct Process<O, R> {
    pub(super) log: Arc<Log<O, R>>,
    pub(super) cell: snapshot::Cell,
}

/// A process, with its number and its next entry.
pub(super) struct Borrowed<'a, O, R>(usize, &'a Process<O, R>, Claim<'a, O, R>);

pub(super) enum Admission<'a, O, R> {
    Granted(Borrowed<'a, O, R>),
    /// The client has to wait for room in this log.
    Wait(&'a Log<O, R>),
    /// The operation goes unrecorded.
    Skip,
    /// Nobody reads any more.
    Closed,
}

pub(super) struct Shared<O, R> {
    pub(super) settings: RecordSettings,
    pub(super) switch: Switch,
    pub(super) processes: Table<Process<O, R>>,
    pub(super) bays: Bays<O, R>,
    pub(super) sample: Option<Box<Sample>>,
    /// Set when the recorder is gone.
    pub(super) orphaned: AtomicBool,
    waker: VerifierWaker,
    pub(super) tickets: CachePadded<AtomicU64>,
    pub(super) gate: CachePadded<Gate>,
    // ORDERING: these two are statistics, which guard no data.
    markers: AtomicU64,
    /// How many unrecorded operations the reader has passed on after all.
    pub(super) seized: AtomicU64,
    #[cfg(test)]
    pub(super) fault: Option<super::tests::Fault>,
}

impl<O, R> Shared<O, R> {
    pub(super) fn new(settings: RecordSettings, waker: VerifierWaker) -> Self {
        Self {
            settings,
            switch: Switch::new(),
            processes: Table::new(),
            bays: Bays::new(),
            sample: Sample::of(settings.sample),
            orphaned: AtomicBool::new(false),
            waker,
            tickets: CachePadded::new(AtomicU64::new(0)),
            gate: CachePadded::default(),
            markers: AtomicU64::new(0),
            seized: AtomicU64::new(0),
            #[cfg(test)]
            fault: None,
        }
    }

    #[inline(always)]
    pub(super) fn admit(&self) -> Admission<'_, O, R> {
        let mode = self.switch.mode();
        if !mode.is_recording() {
            return if mode.is_closed() { Admission::Closed } else { Admission::Skip };
        }
        match self.borrow(Room::ForOperation) {
            Ok(borrowed) => Admission::Granted(borrowed),
            Err(log) if self.settings.overload == Overload::Block && !is_verifier() => {
                self.waker.wake();
                Admission::Wait(log)
            }
            Err(_) => Admission::Skip,
        }
    }

    /// Whether a client that waits for `log` should try again.
    pub(super) fn is_ready(&self, log: &Log<O, R>) -> bool {
        !log.is_full() || !self.switch.mode().is_recording()
    }

    /// Borrows a process: the one this thread had last, if it is free. The error is its log, if that is full.
    #[inline(always)]
    fn borrow(&self, room: Room) -> Result<Borrowed<'_, O, R>, &Log<O, R>> {
        let index = HINT.with(std::cell::Cell::get);
        if let Some(process) = self.processes.get(index)
            && let Ok(claim) = process.log.claim(room)
        {
            return Ok(Borrowed(index, process, claim));
        }
        self.borrow_any(index, room)
    }

    #[cold]
    fn borrow_any(&self, hint: usize, room: Room) -> Result<Borrowed<'_, O, R>, &Log<O, R>> {
        let (mut index, mut next) =
            if self.processes.get(hint).is_some() { (hint, 0) } else { (0, 1) };
        loop {
            let Some(process) = self.processes.get(index) else {
                self.add_process(index);
                continue;
            };
            match process.log.claim(room) {
                Ok(claim) => {
                    HINT.with(|hint| hint.set(index));
                    return Ok(Borrowed(index, process, claim));
                }
                Err(Refusal::Busy) => (index, next) = (next, next + 1),
                // A thread that was once given a small log goes back to a large one.
                Err(Refusal::Full) if next == 0 && self.is_spare(index) => (index, next) = (0, 1),
                Err(Refusal::Full) => return Err(&process.log),
            }
        }
    }

    /// Once there are more logs than can be filled at once, the others are for threads that were
    /// preempted or that wait. Small ones keep the memory from following the number of threads.
    fn is_spare(&self, index: usize) -> bool {
        index >= (2 * self.settings.processors).max(4)
    }

    pub(super) fn add_process(&self, index: usize) {
        let capacity = self.settings.capacity;
        let log = Arc::new(Log::new(if self.is_spare(index) { capacity / 16 } else { capacity }));
        self.processes.extend_to(index, Process { log, cell: snapshot::Cell::default() });
    }

    #[inline(always)]
    pub(super) fn announce<'a>(
        &self,
        Borrowed(index, process, claim): Borrowed<'a, O, R>,
        request: Request<O>,
    ) -> (Running<'a, O, R>, Announcement) {
        if claim.fills_half {
            self.waker.wake();
        }
        let mut own = Announcement { process: index, position: claim.position(), ticket: 0 };
        let running = claim.announce(request, || {
            own.ticket = match self.settings.views {
                Views::Ticket => Ticket::announce(self, process, own.position),
                Views::Snapshot => Snapshot::announce(self, process, own.position),
            };
            own.ticket
        });
        (running, own)
    }

    #[inline(always)]
    pub(super) fn look(&self) -> Seen {
        #[cfg(test)]
        if let Some(seen) = self.fault.and_then(|fault| fault.look(self)) {
            return seen;
        }
        match self.settings.views {
            Views::Ticket => Ticket::look(self),
            Views::Snapshot => Snapshot::look(self),
        }
    }

    /// Lets `op` run unrecorded. When this returns, it is in a bay and a gap is open.
    #[inline]
    pub(super) fn skip(&self, op: O) -> Stay<'_, O, R> {
        let stay = self.bays.enter(op);
        if !self.switch.mode().is_in_gap() {
            self.open_gap();
        }
        stay
    }

    /// It tries again only if the reader or the switch has changed the mode meanwhile.
    #[cold]
    fn open_gap(&self) {
        loop {
            let mode = self.switch.mode();
            if mode.is_in_gap() || mode.is_closed() {
                return;
            }
            // A log without room even for a marker ends with one. The reader hands entries back before
            // it ends a gap, so that marker is of this generation or of a later one.
            if let Ok(borrowed) = self.borrow(Room::ForMarker) {
                self.markers.fetch_add(1, Relaxed);
                let cause = if mode.is_off() { Cause::Off } else { Cause::Shed };
                let (running, _) = self.announce(borrowed, Request::Marker(cause));
                running.finish(Sequel::Ended(Ending::Failed), self.look());
            }
            if self.switch.open_gap(mode) {
                return self.waker.wake();
            }
        }
    }

    pub(super) fn cells(&self) -> impl Iterator<Item = &snapshot::Cell> {
        self.processes.iter().map(|process| &process.cell)
    }

    pub(super) fn recorded_counts(&self) -> RecordedCounts {
        let (seized, mode) = (self.seized.load(Relaxed), self.switch.mode());
        let announced = self.processes.iter().map(|process| process.log.posted()).sum::<u64>();
        RecordedCounts {
            announced,
            logged: (announced + seized).saturating_sub(self.markers.load(Relaxed)),
            missed: self.bays.entered().saturating_sub(seized),
            sampled: self.sample.as_ref().map_or(0, |sample| sample.left_out()),
            is_recording: !mode.is_off() && !mode.is_closed(),
            judged: None,
        }
    }
}

/// An object's off switch, whatever its types.
pub(crate) trait Enable: Send + Sync {
    /// Switches, and gives a way to ask whether the history has resumed.
    fn set_enabled(&self, is_enabled: bool) -> Box<dyn Fn() -> bool + '_>;
}

impl<O: Send, R: Send + Sync> Enable for Shared<O, R> {
    fn set_enabled(&self, is_enabled: bool) -> Box<dyn Fn() -> bool + '_> {
        let before = self.switch.set_off(!is_enabled);
        self.gate.open();
        self.waker.wake();
        Box::new(move || {
            !is_enabled || self.switch.has_resumed_since(before) || self.switch.mode().is_closed()
        })
    }
}

/// Switches all of `objects`, and waits a little for those that have to resume.
pub(crate) fn set_enabled<'a>(objects: impl IntoIterator<Item = &'a dyn Enable>, is_enabled: bool) {
    let done: Vec<_> = objects.into_iter().map(|object| object.set_enabled(is_enabled)).collect();
    let start = Instant::now();
    while !done.iter().all(|is_done| is_done()) && start.elapsed() < SWITCH_PATIENCE {
        std::thread::sleep(Duration::from_micros(100));
    }
}
