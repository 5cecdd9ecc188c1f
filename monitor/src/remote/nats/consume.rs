//! Reading one partition through its durable consumer, in order and with nothing left out.
//!
//! JetStream would repeat a lost message only much later, after newer ones. So whenever anything may have
//! been lost, the consumer is made anew at the last checkpoint.

use std::convert::Infallible;
use std::sync::Mutex;
use std::time::{Duration, Instant, SystemTime};

use async_nats::jetstream::consumer::pull::Config;
use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy};
use futures_util::StreamExt;

use super::broker::{Broker, Failure, strand_of};
use crate::pool::lock;
use crate::remote::checkpoint::Position;
use crate::remote::mailbox::{Delivery, Mailbox};

/// How many batches are asked for at once, and for how long.
const PULL: (usize, Duration) = (8, Duration::from_secs(5));

/// Long enough for any checkpoint.
const ACK_WAIT: Duration = Duration::from_secs(3600);

/// `covered` is the position of the latest checkpoint that the broker has.
pub(super) async fn consume(
    broker: &Broker,
    partition: usize,
    mailbox: &Mailbox,
    covered: &Mutex<Position>,
) -> Result<Infallible, Failure> {
    let _doubt = Doubt(mailbox);
    let (stream, name) = (broker.batches().await?, format!("partition-{partition}"));
    let (info, covered) = (stream.cached_info(), *lock(covered));
    let created = (info.created.unix_timestamp(), info.created.nanosecond());
    // A broker that has lost its latest messages gives their numbers out again. Whatever is repeated or left
    // out here, the batches' own numbers show.
    let last = Position { stream: created, sequence: info.state.last_sequence };
    let start_sequence =
        if covered.stream == created { covered.sequence.min(last.sequence) + 1 } else { 1 };
    mailbox.rewind_to(last);

    drop(stream.delete_consumer(&name).await);
    let config = Config {
        durable_name: Some(name),
        filter_subject: broker.batch_subject(partition, None),
        deliver_policy: DeliverPolicy::ByStartSequence { start_sequence },
        ack_policy: AckPolicy::All,
        ack_wait: ACK_WAIT,
        max_ack_pending: -1,
        ..Config::default()
    };
    let mut consumer = stream.create_consumer(config).await?;
    let mut delivered = 0;
    loop {
        let info = consumer.cached_info();
        if info.delivered.consumer_sequence != delivered {
            return Err(DISTURBED.into());
        }
        mailbox.set_whole(info.num_pending == 0);
        let mut count = PULL.0;
        while count == PULL.0 {
            mailbox.room().await;
            let mut messages =
                consumer.batch().max_messages(PULL.0).expires(PULL.1).messages().await?;
            count = 0;
            while let Some(message) = messages.next().await.transpose()? {
                let info = message.info()?;
                (delivered, count) = (delivered + 1, count + 1);
                if info.consumer_sequence != delivered {
                    return Err(DISTURBED.into());
                }
                let age = SystemTime::from(info.published).elapsed().unwrap_or_default();
                let delivery = Delivery {
                    position: Position { stream: created, sequence: info.stream_sequence },
                    strand: strand_of(&message.subject),
                    batch: message.payload.clone(),
                    published: Instant::now().checked_sub(age).unwrap_or_else(Instant::now),
                    receipt: message.reply.as_deref().unwrap_or_default().to_owned(),
                    is_rewound: false,
                };
                mailbox.deliver(delivery, info.pending == 0);
            }
        }
        consumer.info().await?;
    }
}

const DISTURBED: &str = "some went astray, as when two workers have the same shard";

/// Without a consumer, nobody knows what the broker has.
struct Doubt<'a>(&'a Mailbox);

impl Drop for Doubt<'_> {
    fn drop(&mut self) {
        self.0.set_whole(false);
    }
}
