//! Concurrent objects from the research literature, as library types that also run under linmon.
//!
//! ```
//! use linmon_objects::auditable::{self, Audit, Read, Roles, Write};
//!
//! let mut salary = auditable::register(100, Roles { readers: 2, writers: 1, auditors: 1 })?;
//! salary.writers[0].write(120)?;
//! assert_eq!(*salary.readers[1].read(), 120);
//! assert!(salary.auditors[0].audit().iter().eq([(1, &120)]));
//! # Ok::<(), linmon_objects::Error>(())
//! ```
//!
//! | Module | Objects that |
//! |---|---|
//! | [`auditable`] | can tell who has read what |
//! | [`independent`] | leave no trace of their history in memory |
//! | [`byzantine`] | stay linearizable when readers are malicious |
//! | [`coordination`] | meet conditions wider than linearizability |
//!
//! The algorithms know nothing of the monitor. Their models and wrapped forms are in `watched`,
//! behind the feature `monitor`, which is on by default.
//!
//! # Progress
//!
//! No operation takes a lock. Where one is called wait-free, that counts its accesses to the
//! algorithm's shared objects: the allocator, and crossbeam-epoch's `pin` and `defer`, are not.

pub mod auditable;
mod base;
pub mod broken;
pub mod byzantine;
pub mod coordination;
mod error;
#[cfg(all(test, feature = "monitor"))]
mod explore;
pub mod independent;
pub mod steps;
mod value;
#[cfg(feature = "monitor")]
pub mod watched;

pub use self::error::Error;
pub use self::value::Value;

/// Compiles and runs the examples of the manual.
#[cfg(all(doctest, feature = "monitor"))]
#[doc = include_str!("../../docs/objects.md")]
struct Manual;
