//! Objects that can tell who has read what.
//!
//! An audit lists a reader with a value if that reader has read it (*completeness*), and only then
//! (*accuracy*). The sources are two papers by Attiya, Fernández Anta, Milani, Rapetti and Travers:
//! "Auditing without Leaks Despite Curiosity" and "Auditable Shared Objects: From Registers to
//! Synchronization Primitives".
//!
//! Each constructor gives one handle for each process. A handle is one sequential process: send it
//! to a thread and use it there. The roles are separate types, so a reader cannot audit:
//!
//! ```compile_fail,E0599
//! use linmon_objects::auditable::{self, Audit, Roles};
//!
//! let mut handles = auditable::register(0, Roles { readers: 1, writers: 1, auditors: 1 }).unwrap();
//! handles.readers[0].audit();
//! ```
//!
//! # Secrecy
//!
//! [`register`], [`max_register`], [`snapshot`] and the [`versioned`](fn@versioned) objects protect against a reader
//! that is *honest but curious*: one that runs this code, may stop anywhere, and draws what
//! conclusions it can from what its own steps return. It cannot learn a value without being audited
//! for it, nor learn who else has read.
//!
//! They do not protect against code that reads the process's memory, measures time or caches, or
//! shares notes with another reader, nor against writers and auditors, who hold the key. The objects
//! in [`sliding`] keep no secrets.

mod consensus;
mod deny_list;
mod padded;
mod roles;
pub mod sliding;
#[cfg(all(test, feature = "monitor"))]
mod tests;
mod trail;
mod versioned;

pub use self::consensus::{Proposer, consensus};
pub use self::deny_list::{DenyList, Member, deny_list};
pub(crate) use self::deny_list::{collect_until_stable, resources_to};
pub use self::padded::{Auditor, MaxWriter, Padded, Reader, Writer, max_register, register};
pub use self::roles::{Audit, Handles, MOST_PROCESSES, MOST_READERS, Read, Release, Roles, Write};
pub use self::trail::Trail;
pub use self::versioned::{
    Clock, Component, Counter, Updater, Versioned, clock, counter, snapshot, versioned,
};
