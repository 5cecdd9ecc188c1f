//! Correctness conditions beyond linearizability, checked by the same monitor.
//!
//! | You describe | And check | Where operations |
//! |---|---|---|
//! | a [`SetSequential`] object | `Conditional(SetLinearizable(it))` | take effect in groups, as in an exchanger |
//! | an [`IntervalSequential`] object | `Conditional(IntervalLinearizable(it))` | begin at one instant and end at another, as in a write-snapshot |
//! | a [`Task`] | `Conditional(OneShot(it))` | are one for each process, as in consensus |
//! | a register's first value | `Conditional(Regular(it))` | are reads that may lag while a write is under way |
//! | any [`Condition`] | `Conditional(it)` | |

mod conditional;
mod interval;
mod regular;
mod set;
mod task;
#[cfg(test)]
mod tests;
mod ways;

pub use self::conditional::Conditional;
pub use self::interval::{IntervalLinearizable, IntervalSequential};
pub(crate) use self::regular::REGULAR;
pub use self::regular::Regular;
pub use self::set::{SetLinearizable, SetSequential};
pub use self::task::{OneShot, Task};
#[doc(hidden)]
pub use self::{regular::RegularState, task::Round, ways::Ways};
pub use crate::condition::{Condition, Effort};
