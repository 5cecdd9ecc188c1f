//! Algorithm 1. Its reader and auditor serve the max register too.

use std::sync::Arc;

use super::memory::{PaddedMemory, Stamped};
use super::pads::Pads;
use crate::auditable::{Audit, Handles, Read, Release, Roles, Trail, Write};
use crate::base::{Hold, Holds, injected, opaque_debug};
use crate::{Error, Value};

/// The handles of an object that holds a `T` under one-time pads, and whose writers are `W`.
pub type Padded<T, W> = Handles<Reader<T>, W, Auditor<T>>;

/// An auditable register with many writers. Every operation is wait-free.
///
/// With `m` readers, a read takes at most 4 steps and a write at most `m + 2` attempts. A read that
/// finds nothing new is one load. The object keeps two words for every write, and the values that
/// somebody has read, until every auditor has [seen](Release) them.
pub fn register<T: Value>(initial: T, roles: Roles) -> Result<Padded<T, Writer<T>>, Error> {
    handles(Arc::new(Stamped { value: initial, version: 0, nonce: 0 }), roles)
}

pub(super) fn handles<T: Value>(
    initial: Arc<Stamped<T>>,
    roles: Roles,
) -> Result<Padded<T, Writer<T>>, Error> {
    roles.validate()?;
    let mut pads = Pads::new()?;
    let holds = Holds::new(roles.readers + roles.auditors);
    let shared = Arc::new(PaddedMemory::new(initial, roles.readers, holds.clone(), &mut pads));
    let reader = |id| Reader { shared: shared.clone(), id, latest: None, hold: holds.of(id, None) };
    let writer = |id| Writer { shared: shared.clone(), id, pads: pads.clone() };
    let auditor = |id| Auditor {
        shared: shared.clone(),
        pads: pads.clone(),
        audited: 0,
        hold: holds.of(roles.readers + id, Some(0)),
        trail: Trail::new(roles.readers),
    };
    Ok(Handles {
        readers: (0..roles.readers).map(reader).collect(),
        writers: (0..roles.writers).map(writer).collect(),
        auditors: (0..roles.auditors).map(auditor).collect(),
    })
}

/// A reader. It does not have the key to the pads.
pub struct Reader<T> {
    shared: Arc<PaddedMemory<T>>,
    id: usize,
    /// The sequence number and the value that it read last.
    latest: Option<(u64, Arc<Stamped<T>>)>,
    /// Set from before it signs until it has the value.
    hold: Hold,
}

impl<T: Value> Read for Reader<T> {
    type Value = T;

    fn id(&self) -> usize {
        self.id
    }

    #[inline]
    fn read(&mut self) -> &T {
        let published = self.shared.published.read();
        self.latest.take_if(|(sequence, _)| *sequence != published);
        let (_, stamped) = self.latest.get_or_insert_with(|| {
            if !injected!(ReaderHoldsNothing) {
                self.hold.set(published);
            }
            let sequence = self.shared.sign(self.id);
            if !injected!(ReaderDoesNotPublish) {
                self.shared.publish(sequence);
            }
            let stamped = self.shared.value_read(sequence);
            self.hold.clear();
            (sequence, stamped)
        });
        &stamped.value
    }
}

/// A writer of a [`register`].
pub struct Writer<T> {
    pub(super) shared: Arc<PaddedMemory<T>>,
    id: usize,
    pub(super) pads: Pads,
}

impl<T: Value> Write for Writer<T> {
    type Input = T;

    fn id(&self) -> usize {
        self.id
    }

    fn write(&mut self, value: T) -> Result<(), Error> {
        let sequence = self.shared.published.read() + 1;
        // If another value is agreed on, this write counts as overwritten by it at once.
        self.shared.propose(sequence, Arc::new(Stamped { value, version: 0, nonce: 0 }))?;
        // Each reader can spoil one attempt.
        loop {
            let seen = self.shared.look();
            if seen.sequence >= sequence || self.shared.replace(seen, &mut self.pads) {
                break;
            }
        }
        self.shared.publish(sequence);
        Ok(())
    }
}

/// An auditor.
pub struct Auditor<T> {
    shared: Arc<PaddedMemory<T>>,
    pads: Pads,
    /// The trail has all the readers of the sequence numbers below this.
    audited: u64,
    hold: Hold,
    trail: Trail<T>,
}

impl<T: Value> Audit for Auditor<T> {
    type Value = T;

    fn audit(&mut self) -> &Trail<T> {
        let Self { shared, pads, audited, hold, trail } = self;
        let seen = shared.look();
        let past = (*audited..seen.sequence).map(|sequence| (sequence, shared.readers(sequence)));
        for (sequence, readers) in past.chain([(seen.sequence, shared.decrypt(seen, pads))]) {
            if readers != 0 {
                trail.note(sequence, readers, &shared.value_read(sequence).value);
            }
        }
        hold.set(seen.sequence);
        shared.free_unheld(*audited, seen.sequence);
        *audited = seen.sequence + u64::from(injected!(AuditSkipsASlot));
        shared.publish(seen.sequence);
        trail
    }
}

impl<T: Value> Release for Auditor<T> {
    fn release(&mut self) -> Trail<T> {
        self.audit();
        self.trail.take()
    }
}

opaque_debug!(Reader<T>, Writer<T>, Auditor<T>);
