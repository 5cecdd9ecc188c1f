//! Algorithm 2.

use std::cmp::Ordering;
use std::sync::Arc;

use super::memory::Stamped;
use super::pads::Pads;
use super::register::{Padded, Writer, handles};
use crate::auditable::{Handles, Roles, Write};
use crate::base::{ArcCell, injected, opaque_debug};
use crate::{Error, Value};

/// An auditable register that keeps the largest value written. Every operation is wait-free.
///
/// Each value is written with a random nonce, which breaks ties. So a write of the present maximum
/// may use up a sequence number too, and a reader cannot tell from a gap in the sequence numbers
/// which values it has missed.
pub fn max_register<T: Value + Ord>(
    initial: T,
    roles: Roles,
) -> Result<Padded<T, MaxWriter<T>>, Error> {
    let Handles { readers, writers, auditors } = ranked(initial, 0, T::cmp, roles)?;
    Ok(Handles { readers, writers: writers.into_iter().map(MaxWriter).collect(), auditors })
}

/// A writer of a [`max_register`]. Its `write` is the paper's `writeMax`.
pub struct MaxWriter<T>(Ranked<T>);

impl<T: Value> Write for MaxWriter<T> {
    type Input = T;

    fn id(&self) -> usize {
        self.0.id()
    }

    fn write(&mut self, value: T) -> Result<(), Error> {
        self.0.write_max(value, 0)
    }
}

/// A writer of a max register whose values are ordered by `compare`, and then by a version.
pub(crate) struct Ranked<T> {
    writer: Writer<T>,
    /// The paper's `M`, as the largest offer of each writer.
    ///
    /// A collect of these is not an atomic max register, and need not be. Values become visible in
    /// the order of `R`, and wait-freedom needs only that a collect misses no finished offer.
    offers: Arc<[ArcCell<Stamped<T>>]>,
    compare: fn(&T, &T) -> Ordering,
    nonces: Pads,
    writes: u64,
}

pub(crate) fn ranked<T: Value>(
    value: T,
    version: u64,
    compare: fn(&T, &T) -> Ordering,
    roles: Roles,
) -> Result<Padded<T, Ranked<T>>, Error> {
    let initial = Arc::new(Stamped { value, version, nonce: 0 });
    let Handles { readers, writers, auditors } = handles(initial.clone(), roles)?;
    let offers: Arc<[_]> = writers.iter().map(|_| ArcCell::new(initial.clone())).collect();
    let ranked = |writer| {
        Ok(Ranked { writer, offers: offers.clone(), compare, nonces: Pads::new()?, writes: 0 })
    };
    Ok(Handles {
        readers,
        writers: writers.into_iter().map(ranked).collect::<Result<_, _>>()?,
        auditors,
    })
}

impl<T: Value> Ranked<T> {
    pub(crate) fn id(&self) -> usize {
        self.writer.id()
    }

    pub(crate) fn write_max(&mut self, value: T, version: u64) -> Result<(), Error> {
        let (own, compare) = (&self.offers[self.id()], self.compare);
        let order = |a: &Arc<Stamped<T>>, b: &Arc<Stamped<T>>| {
            compare(&a.value, &b.value).then((a.version, a.nonce).cmp(&(b.version, b.nonce)))
        };
        self.writes += 1;
        let ours = Arc::new(Stamped { value, version, nonce: self.nonces.at(self.writes) });
        if order(&ours, &own.read()).is_gt() {
            own.write(ours.clone());
        }

        let Writer { shared, pads, .. } = &mut self.writer;
        let first = shared.published.read() + 1;
        let mut sequence = first;
        loop {
            let seen = shared.look();
            let is_covered = match shared.value(seen.sequence) {
                Some(value) => order(&value, &ours).is_ge(),
                // `R` has moved on, which it can do only twice before the next arm applies.
                None if seen.sequence <= first => continue,
                // Whoever proposed that value collected the offers after ours was among them.
                None => true,
            };
            if is_covered {
                sequence = seen.sequence;
                break;
            }
            if seen.sequence >= sequence {
                if injected!(MaxGivesUp) {
                    break;
                }
                shared.publish(sequence);
                sequence = shared.published.read() + 1;
                continue;
            }
            let largest = self.offers.iter().map(ArcCell::read).max_by(order);
            let agreed = shared.propose(sequence, largest.unwrap_or_else(|| ours.clone()))?;
            if shared.replace(seen, pads) && agreed.is_some_and(|it| order(&it, &ours).is_ge()) {
                break;
            }
        }
        shared.publish(sequence);
        Ok(())
    }
}

opaque_debug!(MaxWriter<T>);
