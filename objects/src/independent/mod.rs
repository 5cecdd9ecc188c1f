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
mod limits;
mod llsc;
mod lock_free;
mod observer;
mod pack;
mod register;
mod set;
#[cfg(all(test, feature = "monitor"))]
mod tests;
mod universal;

#[cfg(feature = "monitor")]
pub use self::check::{Coverage, Failure, Independence, Leak, Subject, Trace};
pub use self::instances::{Counter, CounterOp, Queue, QueueOp};
pub use self::limits::{MOST_PROCESSES, MOST_VALUES};
pub use self::llsc::{LlSc, releasable_llsc};
pub use self::lock_free::{LockFree, lock_free_universal};
pub use self::observer::{Group, Observer};
pub use self::pack::{Pack, word_bits};
pub use self::register::{
    Reader, Register, Writer, binary_array_register, lock_free_register, max_register,
    wait_free_register,
};
pub use self::set::Set;
pub use self::universal::{Process, Sequential, universal};
#[cfg(feature = "monitor")]
pub(crate) use self::{pack::packed, universal::attempt};
