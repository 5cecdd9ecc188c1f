//! Reading one partition through its durable consumer, in order and with nothing left out.
//!
//! JetStream would repeat a lost message only much later, after newer ones. So whenever anything may have
//! been lost, the consumer is made anew at the last checkpoint.

use std::convert::Infallible;
use std::sync::Mutex;
use std::time::{Duration, Instant, SystemTime};

use async_nats::jetstream::Message;
use async_nats::jetstream::consumer::pull::Config;
use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy};
use futures_util::StreamExt;

use super::broker::{Broker, Failure, extent_of, strand_of};
use crate::pool::lock;
use crate::remote::checkpoint::Position;
use crate::remote::mailbox::{Delivery, Mailbox};

/// How many batches are asked for at once, and for how long.
const PULL: (usize, Duration) = (8, Duration::from_secs(1));

/// Long enough for any checkpoint.
const ACK_WAIT: Duration = Duration::from_secs(3600);

const DISTURBED: &str = "some went astray, as when two workers have the same shard";

/// `covered` is the position of the latest checkpoint that the broker has.
pub(super) async fn consume(
    broker: &Broker,
    partition: usize,
    mailbox: &Mailbox,
    covered: &Mutex<Position>,
) -> Result<Infallible, Failure> {
    let _doubt = Doubt(mailbox);
    let (stream, name) = (broker.batches().await?, format!("partition-{partition}"));
    let (mut extent, covered) = (extent_of(&stream), *lock(covered));
    mailbox.compare(extent, true);
    let created = extent.last.stream;
    let before =
        if covered.stream == created { covered.sequence.min(extent.last.sequence) } else { 0 };

    drop(stream.delete_consumer(&name).await);
    let config = Config {
        durable_name: Some(name),
        filter_subject: broker.batch_subject(partition, None),
        deliver_policy: DeliverPolicy::ByStartSequence { start_sequence: before + 1 },
        ack_policy: AckPolicy::All,
        ack_wait: ACK_WAIT,
        max_ack_pending: -1,
        ..Config::default()
    };
    let (mut consumer, mut delivered) = (stream.create_consumer(config).await?, 0);
    loop {
        // This is newer than `extent`.
        let info = consumer.cached_info();
        if info.delivered.consumer_sequence != delivered {
            return Err(DISTURBED.into());
        }
        mailbox.set_whole((info.num_pending == 0).then_some(extent.last.sequence));
        loop {
            mailbox.room().await;
            let (pull, earlier) =
                (consumer.batch().max_messages(PULL.0).expires(PULL.1), delivered);
            let mut messages = pull.messages().await?;
            while let Some(message) = messages.next().await.transpose()? {
                delivered += 1;
                deliver(&message, (created, delivered), mailbox)?;
            }
            extent = broker.extent().await?;
            if extent.last.stream != created {
                return Err("the stream was made anew".into());
            }
            mailbox.compare(extent, false);
            let is_busy = delivered - earlier == PULL.0 as u64;
            if !is_busy && extent.last.sequence > mailbox.passed().sequence {
                break;
            }
        }
        consumer.info().await?;
    }
}

/// `number` counts the messages of this consumer.
fn deliver(
    message: &Message,
    (stream, number): ((i64, u32), u64),
    mailbox: &Mailbox,
) -> Result<(), Failure> {
    let info = message.info()?;
    if info.consumer_sequence != number {
        return Err(DISTURBED.into());
    }
    let age = SystemTime::from(info.published).elapsed().unwrap_or_default();
    let delivery = Delivery {
        position: Position { stream, sequence: info.stream_sequence },
        strand: strand_of(&message.subject),
        batch: message.payload.clone(),
        published: Instant::now().checked_sub(age).unwrap_or_else(Instant::now),
    };
    let receipt = message.reply.as_deref().unwrap_or_default().to_owned();
    mailbox.deliver(delivery, receipt, info.pending == 0);
    Ok(())
}

/// Without a consumer, nobody knows what the broker has.
struct Doubt<'a>(&'a Mailbox);

impl Drop for Doubt<'_> {
    fn drop(&mut self) {
        self.0.set_whole(None);
    }
}
