use std::sync::Arc;
use std::time::Instant;

use super::malicious::Malicious;
use super::threads::finish;
use super::wires::{Content, Ports, Reads, Writes};
use crate::base::opaque_debug;
use crate::{Error, Value};

/// One handle for each process of a new register.
#[derive(Debug)]
pub struct Register<T> {
    /// The only one.
    pub writer: Writer<T>,
    /// A reader's number is its position here.
    pub readers: Vec<Reader<T>>,
}

/// The writer of a [`Register`].
pub struct Writer<T> {
    pub(super) end: Box<dyn Writes<T>>,
    pub(super) ports: Ports<T>,
    /// The register's value.
    pub(crate) latest: T,
}

impl<T: Value> Writer<T> {
    /// Writes `value`, in a bounded number of steps whatever the readers do.
    ///
    /// To crash it between any two of them, use [`crash_after`](crate::steps::crash_after).
    pub fn write(&mut self, value: T) {
        self.end.write(Arc::new(Content::Value(value.clone())));
        self.latest = value;
    }

    /// Turns it malicious. Its choices follow from `seed`.
    pub fn corrupt(self, seed: u64) -> Malicious<T> {
        Malicious::new(None, self.ports, seed)
    }
}

/// A reader of a [`Register`].
pub struct Reader<T> {
    pub(super) id: usize,
    pub(super) end: Box<dyn Reads<T>>,
    pub(super) ports: Ports<T>,
}

impl<T: Value> Reader<T> {
    /// This reader's number.
    pub fn id(&self) -> usize {
        self.id
    }

    /// The register's value. It fails with [`Error::MaliciousWriter`] only if that is so.
    ///
    /// On a [`recursive_register`](super::recursive_register) it can wait for ever, if the writer has
    /// failed *and* a reader is malicious. On the others it is wait-free.
    pub fn read(&mut self) -> Result<T, Error> {
        self.read_while(|| true)
    }

    /// As [`read`](Self::read), but gives up with [`Error::Deadline`] if it is still waiting at
    /// `deadline`. The reader can be used again after that.
    pub fn read_before(&mut self, deadline: Instant) -> Result<T, Error> {
        self.read_while(|| Instant::now() < deadline)
    }

    fn read_while(&mut self, go_on: impl Fn() -> bool) -> Result<T, Error> {
        match finish(self.end.read(), go_on).ok_or(Error::Deadline)?.as_deref() {
            Some(Content::Value(value)) => Ok(value.clone()),
            _ => Err(Error::MaliciousWriter),
        }
    }

    /// Turns it malicious. Its choices follow from `seed`.
    pub fn corrupt(self, seed: u64) -> Malicious<T> {
        Malicious::new(Some(self.end), self.ports, seed)
    }
}

opaque_debug!(Writer<T>, Reader<T>);
