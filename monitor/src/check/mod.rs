//! Checking a whole object: its open operations, its keys, its verdict.
//!
//! Events go to a [`Checker`], which holds them until each operation's ending is known ([`stream`]). Its key table
//! gives each operation to its key's state or engine ([`keys`]), or looks for the state again if that is
//! unknown ([`recovery`]). When an engine stops, [`conclusion`] has its claim certified.

mod conclusion;
mod enforcing;
mod in_memory;
mod independence;
mod keys;
mod outcome;
mod packed_list;
mod partial_order;
mod recovery;
#[cfg(feature = "nats")]
mod saved_values;
mod setup;
mod start;
mod stream;
#[cfg(test)]
mod tests;
mod windows;

pub use self::enforcing::{EnforcingChecker, Happening, Refusal};
pub use self::in_memory::{certify, check};
pub(crate) use self::independence::{IndependenceChecker, Observation, ObservedModel};
pub(crate) use self::outcome::{Finding, Tally};
pub use self::outcome::{Outcome, Verdict};
pub use self::partial_order::check_partial_order;
pub use self::recovery::RecoverySignals;
#[cfg(feature = "nats")]
pub(crate) use self::saved_values::{ValueLoader, ValueSaver, ValueType};
pub(crate) use self::setup::{Initial, Setup};
pub use self::start::StartState;
#[cfg(feature = "nats")]
pub(crate) use self::stream::SavedChecker;
pub(crate) use self::stream::{Checker, KeyedEvent};
pub(crate) use self::windows::Windows;
pub(crate) use crate::model::guarded;
