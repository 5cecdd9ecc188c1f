//! Reading one partition from the broker's stream, in order, and noticing whatever is lost.
//!
//! Two parties answer. The stream's *leader* knows what the stream has. The partition's *consumer* delivers
//! it, maybe from a replica that is behind, so nothing is concluded from the consumer's silence. Every
//! delivery is passed on: only the number in a batch shows that it is a repeat.

use std::convert::Infallible;
use std::error::Error;

use super::deliveries::{Delivery, DeliveryQueue};
use super::position::{MessageId, ReadPosition};

pub(crate) type BrokerError = Box<dyn Error + Send + Sync>;

/// How many batches are asked for at once.
pub(crate) const PULL: usize = 8;

/// The stretch of its stream that the broker has.
#[derive(Clone, Copy, Default)]
pub(crate) struct Extent {
    /// The sequence number of the first message, or of the next if there is none.
    pub(crate) first: u64,
    pub(crate) last: MessageId,
}

/// The stream of batches, as one partition sees it. Each answer is newer than its question.
pub(crate) trait BatchStream {
    async fn extent(&self) -> Result<Extent, BrokerError>;

    /// The message that the leader has under this number, of any partition.
    async fn find(&self, sequence: u64) -> Result<Option<MessageId>, BrokerError>;

    /// Whether the leader has a message of this partition with a higher number.
    async fn has_after(&self, sequence: u64) -> Result<bool, BrokerError>;

    /// Replaces the consumer by one that begins after this number.
    async fn seek(&mut self, sequence: u64) -> Result<(), BrokerError>;

    /// Waits a while for up to [`PULL`] deliveries. Each comes with its number at the consumer, from 1.
    async fn pull(
        &mut self,
        deliver: impl FnMut(u64, Delivery) -> Result<(), BrokerError>,
    ) -> Result<(), BrokerError>;
}

/// Fills `queue` until anything goes wrong, and calls `is_working` whenever it has got somewhere.
///
/// JetStream would repeat a lost delivery only after newer ones, so each call starts a new consumer.
pub(crate) async fn fetch(
    mut stream: impl BatchStream,
    queue: &DeliveryQueue,
    is_working: impl Fn(),
) -> Result<Infallible, BrokerError> {
    let _doubt = Doubt(queue);
    let mut extent = resume(&stream, queue).await?;
    stream.seek(queue.position().taken.sequence).await?;
    let (mut delivered, mut pulled) = (0, 0);
    loop {
        let position = queue.position();
        let seen = position.furthest().sequence;
        let is_busy = pulled == PULL as u64;
        let is_owed = !is_busy && extent.last.sequence > seen && stream.has_after(seen).await?;
        let is_whole = !is_busy && !is_owed;
        let reached =
            if is_whole && extent.last.sequence > seen { extent.last } else { position.furthest() };
        // Only an extent from afterwards shows that nothing was removed while the partition was read.
        extent = stream.extent().await?;
        queue.advance(pass(queue, reached, extent)?, is_whole);
        if is_whole || pulled > 0 {
            is_working();
        }

        queue.room().await;
        let before = delivered;
        let deliver = |number, delivery| {
            delivered += 1;
            if number != delivered {
                return Err("some went astray, as when two workers have the same shard".into());
            }
            queue.deliver(delivery);
            Ok(())
        };
        stream.pull(deliver).await?;
        pulled = delivered - before;
        if is_owed && pulled == 0 {
            return Err("the consumer does not deliver what the stream has".into());
        }
    }
}

/// Keeps the mailbox's position only if the stream still has the very message at which reading stopped.
async fn resume(stream: &impl BatchStream, queue: &DeliveryQueue) -> Result<Extent, BrokerError> {
    let position = queue.position();
    let stop = position.furthest();
    let found = if stop.sequence > 0 { stream.find(stop.sequence).await? } else { Some(stop) };
    let extent = stream.extent().await?;
    let was_rewritten = match found {
        Some(found) => stop.time.is_some() && found != stop,
        None => stop.sequence >= extent.first,
    };
    if was_rewritten {
        queue.lose(ReadPosition::default());
    } else if found != Some(stop) {
        queue.advance(ReadPosition { taken: MessageId::default(), ..position }, false);
    }
    Ok(extent)
}

/// The position once the partition is read up to `reached`, and the stream was then seen to have `extent`.
fn pass(
    queue: &DeliveryQueue,
    reached: MessageId,
    extent: Extent,
) -> Result<ReadPosition, BrokerError> {
    let mut position = queue.position();
    if extent.last.sequence < position.passed.sequence {
        return Err("the stream has become shorter".into());
    }
    if extent.first > position.passed.sequence + 1 {
        position.passed = MessageId { sequence: extent.first - 1, time: None };
        queue.lose(position);
    }
    // A replica can deliver a message a moment before the leader shows it.
    if (position.passed.sequence..=extent.last.sequence).contains(&reached.sequence) {
        position.passed = reached;
    }
    Ok(position)
}

/// Without a consumer, nobody knows what the broker has.
struct Doubt<'a>(&'a DeliveryQueue);

impl Drop for Doubt<'_> {
    fn drop(&mut self) {
        self.0.advance(self.0.position(), false);
    }
}
