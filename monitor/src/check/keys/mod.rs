//! Splitting a history by key: an engine for each key that is in use, and a bare state for each that is not.

mod active;
mod lookahead;
mod recent;
#[cfg(feature = "nats")]
mod save;
mod states;
mod table;
mod time_share;

#[cfg(feature = "nats")]
pub(super) use self::save::SavedKeys;
pub(super) use self::table::KeyTable;
