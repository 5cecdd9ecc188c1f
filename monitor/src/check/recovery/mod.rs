//! Finding a key's state again after a gap in the history, or after its check had to give up.

mod log;
mod old_items;
mod signals;

#[cfg(feature = "nats")]
pub(super) use self::log::SavedLog;
pub(super) use self::log::{Lesson, RecoveryLog, ResumePoint};
pub(super) use self::old_items::{Filtered, OldItemFilter};
pub use self::signals::RecoverySignals;
