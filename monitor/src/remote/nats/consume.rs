//! One partition of the stream of batches, and its durable consumer.

use std::time::{Duration, SystemTime};

use async_nats::jetstream::consumer::pull::Config;
use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, PullConsumer};
use async_nats::jetstream::stream::Stream;
use futures_util::StreamExt;

use super::broker::{Broker, found, message_id, substream_of};
use crate::remote::worker::deliveries::Delivery;
use crate::remote::worker::fetch::{self, BrokerError, Extent, PULL};
use crate::remote::worker::position::MessageId;

/// How long a pull waits for its batches.
const PULL_WAIT: Duration = Duration::from_secs(1);

/// Long enough for any checkpoint.
const ACK_WAIT: Duration = Duration::from_secs(3600);

pub(super) struct JetStreamBatches<'a> {
    broker: &'a Broker,
    partition: usize,
    stream: Stream,
    consumer: Option<PullConsumer>,
}

impl<'a> JetStreamBatches<'a> {
    pub(super) async fn open(broker: &'a Broker, partition: usize) -> Result<Self, BrokerError> {
        Ok(Self { broker, partition, stream: broker.batches().await?, consumer: None })
    }

    fn filter(&self) -> String {
        self.broker.batch_subject(self.partition, None)
    }
}

// A request for a single message is answered by the stream's leader, unlike a "direct get".
impl fetch::BatchStream for JetStreamBatches<'_> {
    async fn extent(&self) -> Result<Extent, BrokerError> {
        self.broker.extent().await
    }

    async fn find(&self, sequence: u64) -> Result<Option<MessageId>, BrokerError> {
        let message = found(self.stream.get_raw_message(sequence).await)?;
        Ok(message.map(|message| message_id(sequence, message.time)))
    }

    async fn has_after(&self, sequence: u64) -> Result<bool, BrokerError> {
        let next = self.stream.get_first_raw_message_by_subject(self.filter(), sequence + 1);
        Ok(found(next.await)?.is_some())
    }

    async fn seek(&mut self, sequence: u64) -> Result<(), BrokerError> {
        let name = format!("partition-{}", self.partition);
        // There may be none. One that stays is found out by the numbers of its deliveries.
        drop(self.stream.delete_consumer(&name).await);
        let config = Config {
            durable_name: Some(name),
            filter_subject: self.filter(),
            deliver_policy: DeliverPolicy::ByStartSequence { start_sequence: sequence + 1 },
            ack_policy: AckPolicy::All,
            ack_wait: ACK_WAIT,
            max_ack_pending: -1,
            ..Config::default()
        };
        self.consumer = Some(self.stream.create_consumer(config).await?);
        Ok(())
    }

    async fn pull(
        &mut self,
        mut deliver: impl FnMut(u64, Delivery) -> Result<(), BrokerError>,
    ) -> Result<(), BrokerError> {
        let pull = self.consumer.as_ref().ok_or("there is no consumer")?.batch();
        let mut messages = pull.max_messages(PULL).expires(PULL_WAIT).messages().await?;
        while let Some(message) = messages.next().await.transpose()? {
            let info = message.info()?;
            let delivery = Delivery {
                id: message_id(info.stream_sequence, info.published),
                substream: substream_of(&message.subject),
                batch: message.payload.clone(),
                published: SystemTime::from(info.published),
                receipt: message.reply.as_deref().unwrap_or_default().to_owned(),
                is_latest: info.pending == 0,
            };
            deliver(info.consumer_sequence, delivery)?;
        }
        Ok(())
    }
}
