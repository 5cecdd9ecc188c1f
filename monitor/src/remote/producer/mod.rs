//! The producer's side: a [`shipper`] packs each part of an object into batches, which wait in the [`outbox`].

mod outbox;
mod shipper;

pub(super) use self::outbox::{Outbox, OutgoingBatch};
