//! Objects whose memory shows their state, and nothing of how they came to it.
//!
//! The source is "History-Independent Concurrent Objects", by Attiya, Bender, Farach-Colton, Oshman
//! and Schiller. An object is *history independent* if any two histories that lead to one state leave
//! the same memory, at the moments when an [`Observer`] may look:
//!
//! | Kind | The observer may look |
//! |---|---|
//! | perfect | at any moment |
//! | state-quiescent | when no operation that can change the state is under way |
//! | quiescent | when no operation is |
//!
//! ```
//! use linmon_objects::independent::lock_free_register;
//!
//! let (mut travelled, fresh) = (lock_free_register(8, 5)?, lock_free_register(8, 2)?);
//! travelled.writer.write(2)?;
//! assert_eq!(travelled.observer.memory(), fresh.observer.memory());
//! # Ok::<(), linmon_objects::Error>(())
//! ```
//!
//! The promise covers the shared memory only. It leaves out the handles, which are the processes'
//! private state, and their stacks. No operation allocates.

#[cfg(feature = "monitor")]
mod check;
mod instances;
mod llsc;
mod pack;
mod register;
mod set;
#[cfg(all(test, feature = "monitor"))]
mod tests;
mod universal;

use std::fmt;
use std::sync::Arc;

#[cfg(feature = "monitor")]
pub use self::check::{Coverage, Failure, Independence, Leak, Subject, Trace};
pub use self::instances::{Counter, CounterOp, Queue, QueueOp};
pub use self::llsc::{LlSc, releasable_llsc};
pub use self::pack::{Pack, word_bits};
pub use self::register::{
    Reader, Register, Writer, binary_array_register, lock_free_register, max_register,
    wait_free_register,
};
pub use self::set::Set;
pub use self::universal::{Process, Sequential, universal};
#[cfg(feature = "monitor")]
pub(crate) use self::{pack::packed, universal::attempt};

/// The most values that a register or a set can range over.
pub const MOST_VALUES: usize = 1 << 24;

/// The most processes that [`releasable_llsc`] and [`universal`](fn@universal) can have. Each takes a bit of a word.
pub const MOST_PROCESSES: usize = 32;

/// Somebody who can see an object's shared memory.
#[derive(Clone)]
pub struct Observer(Arc<dyn Fn() -> Vec<u128> + Send + Sync>);

impl Observer {
    /// The observer of an object of your own. `memory` must not call [`step`](crate::steps::step).
    pub fn new(memory: impl Fn() -> Vec<u128> + Send + Sync + 'static) -> Self {
        Self(Arc::new(memory))
    }

    /// The contents of every base object, in a fixed order. They are read one after the other, so
    /// they are those of one moment only if no process takes a step meanwhile.
    pub fn memory(&self) -> Vec<u128> {
        (self.0)()
    }
}

impl fmt::Debug for Observer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Observer").finish_non_exhaustive()
    }
}

/// The handles of a new object whose processes all have one role.
#[derive(Debug)]
pub struct Group<P> {
    /// One for each process.
    pub processes: Vec<P>,
    /// It takes no part.
    pub observer: Observer,
}
