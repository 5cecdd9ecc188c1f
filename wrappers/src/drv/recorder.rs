//! The clients' side: announce, call, take a view.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::thread::Thread;

use crossbeam_utils::CachePadded;

use super::backend::{Backend, Snapshot, Ticket};
use super::log::{Claim, Log, Refusal, Running};
use super::reader::Reader;
use super::snapshot;
use super::table::Table;
use super::view::{Announcement, Seen, View, Views};
use crate::sync::{AtomicBool, AtomicU64, Gate, HINT};

/// A sequential process in the paper's sense. It belongs to no thread: an operation borrows one for
/// as long as it runs, so there are as many as operations have ever run at once.
pub(super) struct Process<O, R> {
    pub(super) log: Arc<Log<O, R>>,
    pub(super) cell: snapshot::Cell,
}

/// What the clients and the verifier of one object share.
pub(super) struct Shared<O, R> {
    pub(super) views: Views,
    pub(super) tickets: CachePadded<AtomicU64>,
    pub(super) processes: Table<Process<O, R>>,
    capacity: usize,
    /// Set when the reader is gone.
    pub(super) closed: AtomicBool,
    /// Set when the recorder is gone.
    pub(super) orphaned: AtomicBool,
    pub(super) gate: CachePadded<Gate>,
    verifiers: Vec<Thread>,
    #[cfg(test)]
    pub(super) fault: Option<super::tests::Fault>,
}

/// Records the operations on one object.
pub struct Recorder<O, R>(pub(super) Arc<Shared<O, R>>);

impl<O, R> Shared<O, R> {
    pub(super) fn new(views: Views, capacity: usize, verifiers: Vec<Thread>) -> Self {
        Self {
            views,
            tickets: CachePadded::new(AtomicU64::new(0)),
            processes: Table::new(),
            capacity,
            closed: AtomicBool::new(false),
            orphaned: AtomicBool::new(false),
            gate: CachePadded::default(),
            verifiers,
            #[cfg(test)]
            fault: None,
        }
    }

    pub(super) fn split(self) -> (Recorder<O, R>, Reader<O, R>) {
        let shared = Arc::new(self);
        (Recorder(shared.clone()), Reader::new(shared))
    }

    #[inline]
    fn is_closed(&self) -> bool {
        // ORDERING: the reader has read its last by the time it sets this, so it does not matter
        // which of the operations around that moment are still recorded.
        self.closed.load(Relaxed)
    }

    /// Borrows a process: the one this thread had last, if it is free. `None` once closed.
    #[inline]
    fn claim(&self) -> Option<Borrowed<'_, O, R>> {
        if self.is_closed() {
            return None;
        }
        let index = HINT.with(std::cell::Cell::get);
        if let Some(process) = self.processes.get(index)
            && let Ok(claim) = process.log.claim()
        {
            return Some((index, process, claim));
        }
        self.claim_any(index)
    }

    #[cold]
    fn claim_any(&self, hint: usize) -> Option<Borrowed<'_, O, R>> {
        let mut candidates = self.processes.get(hint).map(|_| hint).into_iter().chain(0..);
        let mut index = candidates.next()?;
        while !self.is_closed() {
            let Some(process) = self.processes.get(index) else {
                self.add_process(index);
                continue;
            };
            match process.log.claim() {
                Ok(claim) => {
                    HINT.with(|hint| hint.set(index));
                    return Some((index, process, claim));
                }
                Err(Refusal::Busy) => index = candidates.next()?,
                Err(Refusal::Full) => {
                    self.verifiers.iter().for_each(Thread::unpark);
                    self.gate.wait(|| !process.log.is_full() || self.is_closed());
                }
            }
        }
        None
    }

    pub(super) fn add_process(&self, index: usize) {
        let log = Arc::new(Log::new(self.capacity));
        self.processes.extend_to(index, Process { log, cell: snapshot::Cell::default() });
    }

    #[inline]
    fn look<B: Backend>(&self) -> Seen {
        #[cfg(test)]
        if let Some(fault) = self.fault {
            return fault.look(self);
        }
        B::look(self)
    }

    pub(super) fn cells(&self) -> impl Iterator<Item = &snapshot::Cell> {
        self.processes.iter().map(|process| &process.cell)
    }
}

type Borrowed<'a, O, R> = (usize, &'a Process<O, R>, Claim<'a, O, R>);

impl<O, R: Clone> Recorder<O, R> {
    /// A recorder whose processes each log up to `capacity` operations, and its reader.
    ///
    /// A client whose log is full unparks `verifiers` and waits.
    pub fn new(views: Views, capacity: usize, verifiers: Vec<Thread>) -> (Self, Reader<O, R>) {
        Shared::new(views, capacity, verifiers).split()
    }

    /// Runs `call` as the operation `op`. Once the reader is gone, it only runs `call`.
    #[inline]
    pub fn apply(&self, op: O, call: impl FnOnce() -> R) -> R {
        self.record(op, call, |result| Some(result.clone()), |_, _| ()).0
    }

    /// As [`apply`](Self::apply). An error leaves the operation pending.
    #[inline]
    pub fn try_apply<E>(&self, op: O, call: impl FnOnce() -> Result<R, E>) -> Result<R, E> {
        self.record(op, call, |result| result.as_ref().ok().cloned(), |_, _| ()).0
    }

    /// The paper's `Apply`: as [`apply`](Self::apply), and gives the operation's view too.
    pub fn apply_with_view(&self, op: O, call: impl FnOnce() -> R) -> (R, Option<View>) {
        self.record(
            op,
            call,
            |result| Some(result.clone()),
            |own, seen| View { own, seen: seen.clone() },
        )
    }

    #[inline]
    fn record<T, V>(
        &self,
        op: O,
        call: impl FnOnce() -> T,
        describe: impl FnOnce(&T) -> Option<R>,
        keep: impl FnOnce(Announcement, &Seen) -> V,
    ) -> (T, Option<V>) {
        match self.0.views {
            Views::Ticket => self.record_with::<Ticket, T, V>(op, call, describe, keep),
            Views::Snapshot => self.record_with::<Snapshot, T, V>(op, call, describe, keep),
        }
    }

    #[inline]
    fn record_with<B: Backend, T, V>(
        &self,
        op: O,
        call: impl FnOnce() -> T,
        describe: impl FnOnce(&T) -> Option<R>,
        keep: impl FnOnce(Announcement, &Seen) -> V,
    ) -> (T, Option<V>) {
        let shared = &*self.0;
        let Some((index, process, claim)) = shared.claim() else { return (call(), None) };
        let mut own = Announcement { process: index, position: claim.position(), ticket: 0 };
        let running = claim.announce(op, || {
            own.ticket = B::announce(shared, process, own.position);
            own.ticket
        });
        let mut unfinished = Unfinished { shared, look: B::look, running: Some(running) };

        let result = call();

        let seen = shared.look::<B>();
        let kept = keep(own, &seen);
        let logged = describe(&result);
        if let Some(running) = unfinished.running.take() {
            running.finish(logged, seen);
        }
        std::mem::forget(unfinished);
        (result, Some(kept))
    }
}

/// If the call panics, logs that the operation may or may not have taken effect.
struct Unfinished<'a, O, R> {
    shared: &'a Shared<O, R>,
    look: fn(&Shared<O, R>) -> Seen,
    running: Option<Running<'a, O, R>>,
}

impl<O, R> Drop for Unfinished<'_, O, R> {
    fn drop(&mut self) {
        if let Some(running) = self.running.take() {
            running.finish(None, (self.look)(self.shared));
        }
    }
}

impl<O, R> Drop for Recorder<O, R> {
    fn drop(&mut self) {
        self.0.orphaned.store(true, SeqCst);
    }
}

impl<O, R> fmt::Debug for Recorder<O, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recorder").field("views", &self.0.views).finish_non_exhaustive()
    }
}
