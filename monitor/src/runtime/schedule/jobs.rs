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

    /// The way to carry on without this job if it hangs in a turn, if there is one.
    fn takeover(&self) -> Option<Takeover> {
        None
    }
}

/// Takes a job's work away from it, and gives another job that goes on with it. This must not wait for the first job.
pub(crate) type Takeover = Box<dyn Fn() -> Option<Box<dyn Job>> + Send + Sync>;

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

pub(crate) struct JobSlot {
    /// The job, with the time until which it gives way to others. This is empty once the job is over.
    job: Mutex<Option<(Box<dyn Job>, Instant)>>,
    takeover: Option<Takeover>,
}

impl JobSlot {
    fn new(job: Box<dyn Job>) -> Arc<Self> {
        Arc::new(Self { takeover: job.takeover(), job: Mutex::new(Some((job, Instant::now()))) })
    }

    /// A number that no other slot has while this one exists.
    pub(super) fn id(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }
}

#[derive(Default)]
pub(crate) struct JobList {
    slots: Mutex<Vec<Arc<JobSlot>>>,
    draining: AtomicBool,
    is_abandoned: AtomicBool,
}

impl JobList {
    pub(crate) fn post(&self, jobs: Vec<Box<dyn Job>>) {
        lock(&self.slots).extend(jobs.into_iter().map(JobSlot::new));
    }

    /// Has another job take over from the one in the slot `id`, and says whether that could be done.
    pub(super) fn replace(&self, id: usize) -> bool {
        // The list stays locked, or else the hung job could wake and leave it empty, which ends a pool that is draining.
        let mut slots = lock(&self.slots);
        let hung = slots.iter().find(|slot| slot.id() == id);
        let Some(job) = hung.and_then(|slot| slot.takeover.as_ref()?()) else { return false };
        slots.retain(|slot| slot.id() != id);
        slots.push(JobSlot::new(job));
        true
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

    /// Ends every job at its next turn, whatever it has left to do.
    pub(crate) fn abandon(&self) {
        self.is_abandoned.store(true, Ordering::SeqCst);
    }

    pub(crate) fn is_draining(&self) -> bool {
        self.draining.load(Ordering::SeqCst)
    }

    pub(crate) fn is_drained(&self) -> bool {
        self.is_draining() && self.len() == 0
    }

    /// Gives the job a turn, unless another thread has the job. `is_alone` says that no other job has work.
    pub(crate) fn give_turn(&self, slot: &Arc<JobSlot>, is_alone: bool) -> Turn {
        let (mut held, was_cut_short) = match slot.job.try_lock() {
            Ok(held) => (held, false),
            Err(TryLockError::WouldBlock) => return Turn::Idle,
            // A thread died in its turn.
            Err(TryLockError::Poisoned(poisoned)) => (poisoned.into_inner(), true),
        };
        slot.job.clear_poison();
        let start = Instant::now();
        let turn = match &mut *held {
            None if was_cut_short => Turn::Done,
            None => return Turn::Idle,
            Some(_) if self.is_abandoned.load(Ordering::SeqCst) => Turn::Done,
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
