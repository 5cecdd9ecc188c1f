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
pub mod sliding;
#[cfg(all(test, feature = "monitor"))]
mod tests;
mod trail;
mod versioned;

pub use self::consensus::{Proposer, consensus};
pub use self::deny_list::{DenyList, Member, deny_list};
pub(crate) use self::deny_list::{collect_until_stable, resources_to};
pub use self::padded::{
    Auditor, MOST_READERS, MaxWriter, Padded, Reader, Writer, max_register, register,
};
pub use self::trail::Trail;
pub use self::versioned::{
    Clock, Component, Counter, Updater, Versioned, clock, counter, snapshot, versioned,
};
use crate::base::opaque_debug;
use crate::{Error, Value};

/// The most writers, and the most auditors, that an object can have.
pub const MOST_PROCESSES: usize = 1024;

/// How many processes have each role.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Roles {
    /// From 1 to [`MOST_READERS`].
    pub readers: usize,
    /// Up to [`MOST_PROCESSES`].
    pub writers: usize,
    /// Up to [`MOST_PROCESSES`].
    pub auditors: usize,
}

impl Roles {
    fn validate(self) -> Result<(), Error> {
        Error::unless_within("the number of readers", self.readers, 1, MOST_READERS)?;
        Error::unless_within("the number of writers", self.writers, 0, MOST_PROCESSES)?;
        Error::unless_within("the number of auditors", self.auditors, 0, MOST_PROCESSES)
    }
}

/// One handle for each process of a new object. A process's number is its position here.
#[derive(Debug)]
pub struct Handles<R, W, A> {
    /// Each can [`Read`].
    pub readers: Vec<R>,
    /// Each can [`Write`].
    pub writers: Vec<W>,
    /// Each can [`Audit`].
    pub auditors: Vec<A>,
}

/// A reader's role.
pub trait Read {
    /// What the object holds.
    type Value;

    /// The number under which audits list this reader.
    fn id(&self) -> usize;

    /// The object's value.
    fn read(&mut self) -> &Self::Value;
}

/// A writer's role.
pub trait Write {
    /// What a write is given. The object says what it does with that.
    type Input;

    /// This writer's number.
    fn id(&self) -> usize;

    /// Updates the object.
    fn write(&mut self, input: Self::Input) -> Result<(), Error>;
}

/// An auditor's role.
pub trait Audit {
    /// What the object holds.
    type Value;

    /// Every read so far. Its cost follows the number of writes since this auditor's last audit.
    fn audit(&mut self) -> &Trail<Self::Value>;
}
