//! The checkpoints of one partition, in a stream.
//!
//! A checkpoint may be larger than a message. It is stored as pieces, and then a *head* that lists those. The
//! head makes it count, and is refused if another has come since the first piece. So of two workers
//! with one partition, neither removes the pieces of the other's checkpoint.

use std::sync::atomic::Ordering::Relaxed;

use async_nats::jetstream::context::PublishErrorKind;
use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::stream::Stream;
use bytes::Bytes;

use super::broker::{Broker, found};
use crate::remote::producer::Outbox;
use crate::remote::wire::{Envelope, WireError};
use crate::remote::worker::checkpoint::Checkpoint;
use crate::remote::worker::fetch::BrokerError;

const HEAD: Envelope = Envelope(*b"LMH", 1);

/// The most bytes in a piece. Reading one takes a message that is a third longer.
const PIECE: usize = 512 << 10;

#[derive(Clone, Copy)]
pub(super) struct CheckpointStore<'a> {
    pub(super) broker: &'a Broker,
    pub(super) partition: usize,
}

impl CheckpointStore<'_> {
    /// The sequence number and the bytes of the latest head.
    async fn head(&self, stream: &Stream) -> Result<Option<(u64, Bytes)>, BrokerError> {
        let subject = self.broker.checkpoint_subject(self.partition, "head");
        let head = found(stream.get_last_raw_message_by_subject(&subject).await)?;
        Ok(head.map(|head| (head.sequence, head.payload)))
    }

    /// A checkpoint that is there and cannot be read is the inner error.
    pub(super) async fn load(&self) -> Result<Result<Checkpoint, WireError>, BrokerError> {
        let stream = self.broker.checkpoints().await?;
        let Some((sequence, head)) = self.head(&stream).await? else {
            return Ok(Ok(Checkpoint::default()));
        };
        let (pieces, last): (Vec<u64>, _) = match HEAD.open(&head) {
            Ok(head) => head,
            Err(error) => return Ok(Err(error)),
        };
        let mut bytes = Vec::new();
        for piece in pieces {
            match found(stream.get_raw_message(piece).await)? {
                Some(piece) => bytes.extend_from_slice(&piece.payload),
                // Unless the worker before this one has just replaced it, it is gone for good.
                None if self.head(&stream).await?.is_some_and(|head| head.0 == sequence) => break,
                None => return Err("another worker has just replaced it".into()),
            }
        }
        bytes.extend_from_slice(last);
        Ok(Checkpoint::decode(&bytes))
    }

    /// Stores a message and removes it, to learn before the first checkpoint whether the broker lets it.
    pub(super) async fn probe(self) -> Result<(), BrokerError> {
        let stream = self.broker.checkpoints().await?;
        let subject = self.broker.checkpoint_subject(self.partition, "probe");
        self.broker.jetstream.publish(subject.clone(), "probe".into()).await?.await?;
        stream.purge().filter(subject).await?;
        Ok(())
    }

    pub(super) async fn save(self, checkpoint: &Bytes) -> Result<(), BrokerError> {
        let Self { broker, partition } = self;
        let stream = broker.checkpoints().await?;
        let previous = self.head(&stream).await?.map_or(0, |(sequence, _)| sequence);
        let size = PIECE.min(broker.client.max_payload() / 2).max(1);
        let subject =
            broker.checkpoint_subject(partition, &format!("piece-{:x}", Outbox::random()));
        let (mut rest, mut pieces) = (checkpoint.clone(), Vec::new());
        while rest.len() > size {
            match broker.jetstream.publish(subject.clone(), rest.split_to(size)).await?.await {
                Ok(stored) => pieces.push(stored.sequence),
                Err(error) => {
                    // Or else a checkpoint that does not fit would leave no room for any other.
                    stream.purge().filter(subject).await?;
                    return Err(error.into());
                }
            }
        }
        let head = PublishMessage::build().payload(HEAD.seal(&pieces, &rest)?.into());
        let head = head.expected_last_subject_sequence(previous);
        let stored =
            broker.jetstream.send_publish(broker.checkpoint_subject(partition, "head"), head);
        let stored = match stored.await?.await {
            Ok(stored) => stored.sequence,
            // After a timeout the head may be there all the same.
            Err(error) if error.kind() == PublishErrorKind::TimedOut => return Err(error.into()),
            Err(error) => {
                stream.purge().filter(subject).await?;
                return Err(error.into());
            }
        };
        // ORDERING: a statistic, which guards no data.
        broker.health.checkpoints.fetch_add(1, Relaxed);
        // To the server, "all before 1" means all.
        if let first @ 2.. = pieces.first().copied().unwrap_or(stored) {
            stream
                .purge()
                .filter(broker.checkpoint_subject(partition, "*"))
                .sequence(first)
                .await?;
        }
        Ok(())
    }
}
