//! The jobs, and how a thread goes round them.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, TryLockError};
use std::time::{Duration, Instant};

use crate::model::guarded;
use crate::runtime::sync::lock;

/// A job whose turn took longer than this lets the others have as much time before its next.
const LONG_TURN: Duration = Duration::from_millis(1);

pub(crate) trait Job: Send {
    /// Does a bounded amount of work. `draining` says that the pool wants to stop.
    fn turn(&mut self, draining: bool) -> Turn;

    /// Cleans up after a turn that panicked, and says whether the job can go on.
    fn recover(&mut self) -> bool;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Turn {
    /// There was nothing to do.
    Idle,
    /// The job was passed over, after a long turn.
    Deferred,
    /// There was work, and all of it is done.
    CaughtUp,
    /// There is more work.
    Busy,
    /// The job is over.
    Done,
}

/// A job, with the time until which it gives way to others. The slot is empty once the job is over.
pub(crate) struct JobSlot(Mutex<Option<(Box<dyn Job>, Instant)>>);

#[derive(Default)]
pub(crate) struct JobList {
    slots: Mutex<Vec<Arc<JobSlot>>>,
    draining: AtomicBool,
}

impl JobList {
    pub(crate) fn post(&self, jobs: Vec<Box<dyn Job>>) {
        let slot = |job| Arc::new(JobSlot(Mutex::new(Some((job, Instant::now())))));
        lock(&self.slots).extend(jobs.into_iter().map(slot));
    }

    pub(crate) fn len(&self) -> usize {
        lock(&self.slots).len()
    }

    pub(crate) fn copy_slots(&self, slots: &mut Vec<Arc<JobSlot>>) {
        slots.clone_from(&lock(&self.slots));
    }

    /// Tells every job to come to an end.
    pub(crate) fn drain(&self) {
        self.draining.store(true, Ordering::SeqCst);
    }

    pub(crate) fn is_draining(&self) -> bool {
        self.draining.load(Ordering::SeqCst)
    }

    pub(crate) fn is_drained(&self) -> bool {
        self.is_draining() && self.len() == 0
    }

    /// Gives the job a turn, unless another thread has the job. `is_alone` says that no other job has work.
    pub(crate) fn give_turn(&self, slot: &Arc<JobSlot>, is_alone: bool) -> Turn {
        let (mut held, was_cut_short) = match slot.0.try_lock() {
            Ok(held) => (held, false),
            Err(TryLockError::WouldBlock) => return Turn::Idle,
            // A thread died in its turn.
            Err(TryLockError::Poisoned(poisoned)) => (poisoned.into_inner(), true),
        };
        slot.0.clear_poison();
        let start = Instant::now();
        let turn = match &mut *held {
            None if was_cut_short => Turn::Done,
            None => return Turn::Idle,
            Some((_, next_turn)) if start < *next_turn && !is_alone && !was_cut_short => {
                Turn::Deferred
            }
            Some((job, next_turn)) => {
                let turn = (!was_cut_short).then(|| guarded(|| job.turn(self.is_draining())));
                let taken = start.elapsed();
                if taken > LONG_TURN {
                    *next_turn = start + 2 * taken;
                }
                turn.flatten().unwrap_or_else(|| match guarded(|| job.recover()) {
                    Some(true) => Turn::Busy,
                    _ => Turn::Done,
                })
            }
        };
        if turn == Turn::Done {
            guarded(|| drop(held.take()));
            lock(&self.slots).retain(|other| !Arc::ptr_eq(other, slot));
        }
        turn
    }
}
