use std::sync::Arc;

use super::rounds::{LatestRound, SlidingMemory};
use crate::auditable::{Audit, Handles, Read, Release, Roles, Trail, Write};
use crate::base::{Hold, Holds, opaque_debug};
use crate::{Error, Value};

type RegisterHandles<T> = Handles<Reader<T>, Writer<T>, Auditor<T>>;

/// An auditable register with many writers (Algorithms 1 and 2). Every operation is wait-free, and
/// takes a number of steps linear in the readers and writers.
///
/// Rounds are numbered with 64 bits, which no program can use up.
pub fn register<T: Value>(initial: T, roles: Roles) -> Result<RegisterHandles<T>, Error> {
    roles.validate()?;
    let holds = Holds::new(roles.auditors);
    let shared = SlidingMemory::new(initial, roles.readers, roles.writers, holds.clone());
    let auditor = |id| Auditor {
        shared: shared.clone(),
        audited: 0,
        hold: holds.of(id, Some(0)),
        trail: Trail::new(roles.readers),
    };
    Ok(Handles {
        readers: (0..roles.readers)
            .map(|id| Reader { shared: shared.clone(), id, latest: None })
            .collect(),
        writers: (0..roles.writers).map(|id| Writer { shared: shared.clone(), id }).collect(),
        auditors: (0..roles.auditors).map(auditor).collect(),
    })
}

/// A reader of a [`register`].
pub struct Reader<T> {
    shared: Arc<SlidingMemory<T>>,
    id: usize,
    latest: LatestRound<T>,
}

impl<T: Value> Read for Reader<T> {
    type Value = T;

    fn id(&self) -> usize {
        self.id
    }

    fn read(&mut self) -> &T {
        self.shared.read(self.id, &mut self.latest)
    }
}

/// A writer of a [`register`]. Its writes are never refused.
pub struct Writer<T> {
    shared: Arc<SlidingMemory<T>>,
    id: usize,
}

impl<T: Value> Write for Writer<T> {
    type Input = T;

    fn id(&self) -> usize {
        self.id
    }

    fn write(&mut self, value: T) -> Result<(), Error> {
        // A value that loses counts as overwritten by the winner at once.
        self.shared.write(self.id, value, None);
        Ok(())
    }
}

/// An auditor of a [`register`] or an [`llsc`].
pub struct Auditor<T> {
    shared: Arc<SlidingMemory<T>>,
    /// The trail has all the readers of the rounds below this.
    audited: u64,
    hold: Hold,
    trail: Trail<T>,
}

impl<T: Value> Audit for Auditor<T> {
    type Value = T;

    fn audit(&mut self) -> &Trail<T> {
        self.audited = self.shared.audit(self.audited, &self.hold, &mut self.trail);
        &self.trail
    }
}

impl<T: Value> Release for Auditor<T> {
    fn release(&mut self) -> Trail<T> {
        self.audit();
        self.trail.take()
    }
}

/// An LL/SC variable whose load-links are audited (Algorithm 3), for up to
/// [`MOST_READERS`](crate::auditable::MOST_READERS) processes. Every operation is wait-free.
pub fn llsc<T: Value>(
    initial: T,
    processes: usize,
    auditors: usize,
) -> Result<LlScHandles<Process<T>, Auditor<T>>, Error> {
    let Handles { readers, auditors, .. } =
        register(initial, Roles { readers: processes, writers: processes, auditors })?;
    Ok(LlScHandles { processes: readers.into_iter().map(Process).collect(), auditors })
}

/// One handle for each process of a new [`llsc`].
#[derive(Debug)]
pub struct LlScHandles<P, A> {
    /// Each can [`LlSc`].
    pub processes: Vec<P>,
    /// Each can [`Audit`].
    pub auditors: Vec<A>,
}

/// The role of a process of an [`llsc`]. Its [`read`](Read::read) is the load-link.
pub trait LlSc: Read {
    /// Writes `value` if this process has read since the last successful store, and says whether it
    /// did. It never fails without that cause.
    fn store_conditional(&mut self, value: Self::Value) -> bool;
}

/// A process of an [`llsc`].
pub struct Process<T>(Reader<T>);

impl<T: Value> Read for Process<T> {
    type Value = T;

    fn id(&self) -> usize {
        self.0.id
    }

    fn read(&mut self) -> &T {
        self.0.read()
    }
}

impl<T: Value> LlSc for Process<T> {
    fn store_conditional(&mut self, value: T) -> bool {
        self.0.shared.write(self.0.id, value, Some(&self.0.latest))
    }
}

opaque_debug!(Reader<T>, Writer<T>, Auditor<T>, Process<T>);
