//! Hints of the order in which operations took effect. The checker tries that order first, and never relies on it.
//!
//! The atomics here are `Relaxed`, and stay outside schedule exploration: they guard no data, and any value is safe.

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use crossbeam_utils::CachePadded;
use linmon_monitor::runtime::Hint;

thread_local! {
    /// The hint for the operation that this thread is running.
    static GIVEN: Cell<Hint> = const { Cell::new(Hint::NONE) };
}

/// How many calls have to begin during an operation before the order of its return is worth noting.
const CROWD: u64 = 16;

/// Says where the operation that is running on this thread or task stands in the object's order, by a number that grows
/// with it: a revision, a log index, a commit time. Call it anywhere inside the wrapped call.
///
/// The order is only tried first, so a wrong hint costs time and never a verdict. It pays when hundreds of calls overlap,
/// and return in another order than that in which they took effect.
///
/// ```
/// use std::sync::Mutex;
///
/// use linmon::models::{Register, RegisterOp, Reply};
///
/// let monitor = linmon::Monitor::builder().start()?;
/// let cell = monitor.wrap("cell", Register::new(0), Mutex::new((0, 0)));
/// cell.apply(RegisterOp::Write(7), |cell| {
///     let (value, revision) = &mut *cell.lock().unwrap();
///     (*value, *revision) = (7, *revision + 1);
///     linmon::hint_order(*revision);
///     Reply::Done
/// });
/// # Ok::<(), linmon::StartError>(())
/// ```
#[inline]
pub fn hint_order(position: u64) {
    GIVEN.set(Hint::at(position));
}

/// Says that the operation that is running on this thread or task takes effect now. Call it at the commit point, as while
/// holding the lock. This is [`hint_order`] with a counter that the whole program shares.
#[inline]
pub fn mark_commit() {
    static MARKS: CachePadded<AtomicU64> = CachePadded::new(AtomicU64::new(0));
    hint_order(MARKS.fetch_add(1, Relaxed));
}

/// Takes the hint that the wrapped call has given on this thread.
#[inline(always)]
pub(super) fn take_given() -> Hint {
    let hint = GIVEN.get();
    if hint != Hint::NONE {
        GIVEN.set(Hint::NONE);
    }
    hint
}

/// Hints for an object whose calls give none: the order in which they end.
///
/// Views do not tell that order, since all the operations that return between two calls have the same view.
#[derive(Default)]
pub(super) struct ReturnOrder {
    returns: AtomicU64,
    /// Set once a call has given a hint of its own, with which these numbers would not compare.
    is_superseded: AtomicBool,
}

impl ReturnOrder {
    /// The hint for a blocking call that gave `given`, and during which `overlap` calls began.
    #[inline(always)]
    pub(super) fn of_call(&self, given: Hint, overlap: u64) -> Hint {
        if given == Hint::NONE && overlap < CROWD { given } else { self.or_next(given) }
    }

    /// `given`, or if the object's calls give no hints, the next number.
    #[inline(never)]
    pub(super) fn or_next(&self, given: Hint) -> Hint {
        if self.is_superseded.load(Relaxed) {
            given
        } else if given == Hint::NONE {
            Hint::at(self.returns.fetch_add(1, Relaxed))
        } else {
            self.is_superseded.store(true, Relaxed);
            given
        }
    }
}
