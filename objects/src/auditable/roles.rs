//! What a process of an auditable object can do, and how many processes there can be.

use super::trail::Trail;
use crate::Error;

/// The most readers that an object can have. Each takes a bit of a 64-bit word, and the rest numbers
/// the writes: with `m` readers, write number 2<sup>64 - m</sup> is refused.
pub const MOST_READERS: usize = 32;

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
    pub(super) fn validate(self) -> Result<(), Error> {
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

    /// Every read so far, less those that this auditor has [released](Release). Its cost follows the number of writes since this auditor's last audit.
    fn audit(&mut self) -> &Trail<Self::Value>;
}

/// The role of an auditor that can let go of what it has seen, so that an object can live for long.
///
/// The object frees its own record of a read once every auditor that has not been dropped has audited it. What stays
/// is in the auditors' trails, until they release them.
///
/// ```
/// use linmon_objects::auditable::{self, Audit, Read, Release, Roles, Write};
///
/// let mut salary = auditable::register(100, Roles { readers: 1, writers: 1, auditors: 1 })?;
/// salary.readers[0].read();
/// assert_eq!(salary.auditors[0].release().of(0), [100]);
/// salary.writers[0].write(120)?;
/// salary.readers[0].read();
/// assert_eq!(salary.auditors[0].audit().of(0), [120]);
/// # Ok::<(), linmon_objects::Error>(())
/// ```
pub trait Release: Audit {
    /// Audits, and hands the trail over. This auditor's later trails go on where that one ends.
    fn release(&mut self) -> Trail<Self::Value>;
}
