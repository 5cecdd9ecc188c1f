//! Checking a history that arrives as events, in which an operation may be open for long.

mod checker;
mod held;
#[cfg(feature = "nats")]
mod save;
mod scout;

pub(crate) use self::checker::{Checker, KeyedEvent};
#[cfg(feature = "nats")]
pub(crate) use self::save::SavedChecker;
