//! What keeps the old part of an object's record from being freed.
//!
//! Freeing is not part of the papers' algorithms, so these accesses are not their [steps](crate::steps::step).

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use crossbeam_utils::CachePadded;

const NOTHING: u64 = u64::MAX;

/// For each of some processes, the lowest index of the record that it still needs.
#[derive(Clone)]
pub(crate) struct Holds(Arc<[CachePadded<AtomicU64>]>);

impl Holds {
    /// No process needs anything yet.
    pub(crate) fn new(processes: usize) -> Self {
        Self((0..processes).map(|_| AtomicU64::new(NOTHING).into()).collect())
    }

    /// The hold of one process, from `index` on if there is one.
    pub(crate) fn of(&self, process: usize, index: Option<u64>) -> Hold {
        self.0[process].store(index.unwrap_or(NOTHING), SeqCst);
        Hold { holds: self.clone(), process }
    }

    /// The lowest index that any process needs, or `bound` if that is lower.
    pub(crate) fn lowest(&self, bound: u64) -> u64 {
        self.0.iter().map(|hold| interleaved(hold).load(SeqCst)).fold(bound, u64::min)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.iter().all(|hold| hold.load(SeqCst) == NOTHING)
    }
}

/// One process's place in [`Holds`]. Once it is dropped, the process needs nothing.
pub(crate) struct Hold {
    holds: Holds,
    process: usize,
}

impl Hold {
    pub(crate) fn set(&self, index: u64) {
        interleaved(&self.holds.0[self.process]).store(index, SeqCst);
    }

    pub(crate) fn clear(&self) {
        self.holds.0[self.process].store(NOTHING, SeqCst);
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        self.clear();
    }
}

/// In a test, other processes may run before an access to `hold`.
#[inline]
fn interleaved(hold: &AtomicU64) -> &AtomicU64 {
    #[cfg(all(test, feature = "monitor"))]
    crate::explore::pause();
    hold
}
