//! The DRV transform of Castañeda and Rodríguez ("Asynchronous Wait-Free Runtime Verification and
//! Enforcement of Linearizability"), without a verifier.
//!
//! It is public for the benchmarks, and not an interface for users.

mod backend;
mod log;
mod reader;
mod recorder;
mod snapshot;
mod table;
#[cfg(test)]
mod tests;
mod view;

pub use self::reader::Reader;
pub use self::recorder::Recorder;
pub use self::view::{Announcement, View, Views};
