//! Recording: the DRV transform of Castañeda and Rodríguez ("Asynchronous Wait-Free Runtime Verification and
//! Enforcement of Linearizability"), without a verifier.
//!
//! A [`Recorder`] announces each operation, runs it, takes its view, and leaves all that in a log. A
//! [`LogReader`] merges the logs into a history. When the logs are full or recording is off, operations run
//! unrecorded, and the history has a gap.
//!
//! This module is public for the benchmarks, and not an interface for users.

// What both sides share.
mod announcer;
mod atomic_snapshot;
mod caller;
mod control;
mod ending;
mod growing_table;
mod hint;
mod key_sample;
mod key_share;
mod log;
mod mode;
mod recording;
mod settings;
mod unrecorded;
mod view;

// The clients' side.
mod end_guard;
mod recorder;

// The verifier's side.
mod call_times;
mod gap;
mod open;
mod origins;
mod reader;
mod snapshot_merge;

#[cfg(test)]
mod fault;
#[cfg(test)]
mod tests;

pub(crate) use self::atomic_snapshot::{AtomicSnapshot, Counted};
pub(crate) use self::caller::{OriginSettings, Site};
pub(crate) use self::control::{AnyRecording, set_enabled};
pub use self::ending::Ending;
pub use self::hint::{hint_order, mark_commit};
pub(crate) use self::key_share::KeyHash;
pub use self::reader::LogReader;
#[cfg(any(feature = "moka-future", feature = "moka-sync"))]
pub(crate) use self::recorder::OpenCall;
pub use self::recorder::Recorder;
pub use self::settings::RecordSettings;
pub use self::view::{Announcement, View, Views};
