//! A broker in memory, which fails as a cluster of JetStream can.

use std::cell::RefCell;
use std::collections::{HashMap, VecDeque};
use std::future::poll_fn;
use std::rc::Rc;
use std::task::Poll;
use std::time::SystemTime;

use bytes::Bytes;
use fastrand::Rng;

use super::{Bug, PARTITIONS};
use crate::remote::batch::SubstreamId;
use crate::remote::worker::deliveries::Delivery;
use crate::remote::worker::fetch::{BatchStream, BrokerError, Extent, PULL};
use crate::remote::worker::position::MessageId;

pub(super) type SharedBroker = Rc<RefCell<FakeBroker>>;

struct Message {
    id: MessageId,
    substream: SubstreamId,
    batch: Bytes,
    published: SystemTime,
    was_delivered: bool,
}

impl Message {
    fn is_in(&self, partition: usize) -> bool {
        self.substream.1 as usize % PARTITIONS == partition
    }
}

#[derive(Default)]
pub(super) struct FakeBroker {
    pub(super) rng: Rng,
    pub(super) bug: Option<Bug>,
    /// The chance that a request, an answer or a delivery goes wrong.
    pub(super) mishaps: f64,
    /// It refuses larger messages for good.
    pub(super) max_size: usize,
    pub(super) checkpoints: [Option<Bytes>; PARTITIONS],
    messages: VecDeque<Message>,
    extent: Extent,
    /// Publishes that have timed out, and are still on their way.
    late: Vec<(SubstreamId, Bytes)>,
    /// How many messages it has ever stored.
    clock: u64,
    /// The first message to have had each sequence number.
    originals: HashMap<u64, MessageId>,
    restarts: u64,
}

impl FakeBroker {
    pub(super) fn fails(&mut self) -> bool {
        self.rng.f64() < self.mishaps
    }

    fn append(&mut self, substream: SubstreamId, batch: Bytes) {
        self.clock += 1;
        let id = MessageId { sequence: self.extent.last.sequence + 1, time: Some(self.clock) };
        self.extent = Extent { first: self.extent.first.max(1), last: id };
        self.originals.entry(id.sequence).or_insert(id);
        let published = SystemTime::now();
        self.messages.push_back(Message { id, substream, batch, published, was_delivered: false });
    }

    pub(super) fn store_a_late_publish(&mut self) {
        if let Some((substream, batch)) = self.late.pop() {
            self.append(substream, batch);
        }
    }

    /// Retention removes up to so many of the oldest messages.
    pub(super) fn expire(&mut self, most: usize) {
        self.extent.first += self.messages.drain(..most.min(self.messages.len())).len() as u64;
    }

    /// Comes back without its newest messages or as a new stream, and gives their numbers out again.
    pub(super) fn rewind(&mut self) {
        self.restarts += 1;
        self.late.clear();
        self.messages.truncate(self.rng.usize(..=self.messages.len()));
        match self.messages.back() {
            Some(last) => self.extent.last = last.id,
            None => self.extent = Extent::default(),
        }
    }

    pub(super) fn has_delivered_all(&self) -> bool {
        self.messages.iter().all(|message| message.was_delivered)
    }
}

/// Lets the other tasks run.
async fn pause() {
    let mut has_paused = false;
    poll_fn(
        |_| if std::mem::replace(&mut has_paused, true) { Poll::Ready(()) } else { Poll::Pending },
    )
    .await
}

/// Tries until the broker has the batch or refuses it, as a producer does.
pub(super) async fn publish(broker: &SharedBroker, substream: SubstreamId, batch: Bytes) -> bool {
    loop {
        pause().await;
        let broker = &mut *broker.borrow_mut();
        if batch.len() > broker.max_size {
            return false;
        }
        match (broker.fails(), broker.rng.u8(..3)) {
            (true, 0) => {}
            (true, 1) => broker.late.push((substream, batch.clone())),
            (is_answer_lost, _) => {
                broker.append(substream, batch.clone());
                if !is_answer_lost {
                    return true;
                }
            }
        }
    }
}

/// A partition's connection to the broker, which breaks when the broker restarts.
pub(super) struct Connection {
    broker: SharedBroker,
    partition: usize,
    restarts: u64,
    /// The consumer's place in the stream, and how many deliveries it has made.
    cursor: u64,
    deliveries: u64,
}

impl Connection {
    pub(super) fn new(broker: &SharedBroker, partition: usize) -> Self {
        let restarts = broker.borrow().restarts;
        Self { broker: broker.clone(), partition, restarts, cursor: 0, deliveries: 0 }
    }

    /// Anything can happen before the broker answers, and again before the answer arrives.
    async fn ask<T>(&self, answer: impl FnOnce(&mut FakeBroker) -> T) -> Result<T, BrokerError> {
        pause().await;
        let answer = {
            let broker = &mut *self.broker.borrow_mut();
            (broker.restarts == self.restarts && !broker.fails()).then(|| answer(broker))
        };
        pause().await;
        Ok(answer.ok_or("timed out")?)
    }
}

impl BatchStream for Connection {
    async fn extent(&self) -> Result<Extent, BrokerError> {
        self.ask(|broker| broker.extent).await
    }

    async fn find(&self, sequence: u64) -> Result<Option<MessageId>, BrokerError> {
        self.ask(|broker| {
            let id = broker.messages.iter().map(|it| it.id).find(|id| id.sequence == sequence)?;
            Some(if broker.bug == Some(Bug::TrustsNumbers) {
                broker.originals[&sequence]
            } else {
                id
            })
        })
        .await
    }

    async fn has_after(&self, sequence: u64) -> Result<bool, BrokerError> {
        let is_after = |it: &Message| it.id.sequence > sequence && it.is_in(self.partition);
        self.ask(|broker| broker.messages.iter().any(is_after)).await
    }

    async fn seek(&mut self, sequence: u64) -> Result<(), BrokerError> {
        self.cursor = sequence;
        self.ask(|_| ()).await
    }

    async fn pull(
        &mut self,
        mut deliver: impl FnMut(u64, Delivery) -> Result<(), BrokerError>,
    ) -> Result<(), BrokerError> {
        let (mut cursor, mut number, partition) = (self.cursor, self.deliveries, self.partition);
        let pull = |broker: &mut FakeBroker| {
            // The consumer is on a follower, which may lack the newest messages.
            let behind =
                if broker.fails() { broker.rng.usize(..=broker.messages.len()) } else { 0 };
            let known = broker.messages.len() - behind;
            let (after, mut deliveries) = (cursor, Vec::new());
            let is_due = |it: &&mut Message| it.id.sequence > after && it.is_in(partition);
            for message in broker.messages.range_mut(..known).filter(is_due).take(PULL) {
                (cursor, number, message.was_delivered) = (message.id.sequence, number + 1, true);
                let Message { id, substream, ref batch, published, .. } = *message;
                let (substream, batch, receipt) = (Some(substream), batch.clone(), String::new());
                deliveries.push((
                    number,
                    Delivery { id, substream, batch, published, receipt, is_latest: true },
                ));
            }
            if broker.bug == Some(Bug::TrustsFollower) && deliveries.len() < PULL {
                cursor = cursor.max(broker.extent.last.sequence);
            }
            if broker.fails() {
                broker.rng.shuffle(&mut deliveries);
            }
            deliveries.retain(|_| !broker.fails());
            deliveries
        };
        let deliveries = self.ask(pull).await?;
        (self.cursor, self.deliveries) = (cursor, number);
        for (number, delivery) in deliveries {
            deliver(number, delivery)?;
            pause().await;
        }
        Ok(())
    }
}
