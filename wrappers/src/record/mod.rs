//! The DRV transform of Castañeda and Rodríguez ("Asynchronous Wait-Free Runtime Verification and
//! Enforcement of Linearizability"), without a verifier.
//!
//! It is public for the benchmarks, and not an interface for users.

mod backend;
mod bay;
mod ending;
mod log;
mod mode;
mod reader;
mod recorder;
mod relay;
mod sample;
mod shared;
mod snapshot;
mod table;
#[cfg(test)]
mod tests;
mod unfinished;
mod view;

pub use self::ending::Ending;
pub use self::reader::LogReader;
pub use self::recorder::Recorder;
pub use self::shared::RecordSettings;
pub(crate) use self::shared::{Enable, set_enabled};
pub use self::view::{Announcement, View, Views};
