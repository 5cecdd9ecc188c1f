//! The queue between the task that reads a partition from the broker and the job that checks it.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::time::SystemTime;

use bytes::Bytes;
use tokio::sync::Notify;

use super::checkpoint::Checkpoint;
use super::position::{MessageId, ReadPosition};
use crate::remote::batch::SubstreamId;
use crate::runtime::lock;

/// The task asks for more while fewer bytes than this wait.
const ROOM: usize = 1 << 20;

pub(crate) struct Delivery {
    pub(crate) id: MessageId,
    /// The substream that the message's subject names, which is known even if the batch cannot be read.
    pub(crate) substream: Option<SubstreamId>,
    pub(crate) batch: Bytes,
    /// When the broker took the message.
    pub(crate) published: SystemTime,
    /// The subject that acknowledges this message, and all before it.
    pub(crate) receipt: String,
    /// Whether the consumer knew of no later message.
    pub(crate) is_latest: bool,
}

/// What the job gets in one turn.
pub(crate) struct Collected {
    /// The checkpoint comes once, before any delivery.
    pub(crate) checkpoint: Option<Checkpoint>,
    pub(crate) deliveries: Vec<Delivery>,
    /// The position after `deliveries`.
    pub(crate) position: ReadPosition,
    /// Whether the broker has no more, as far as is known.
    pub(crate) is_whole: bool,
    /// Whether the broker has dropped messages that may have been this partition's.
    pub(crate) has_lost: bool,
}

/// A checkpoint on its way to the broker.
#[derive(Clone)]
pub(crate) struct EncodedCheckpoint {
    pub(crate) bytes: Bytes,
    pub(crate) receipt: Option<String>,
}

#[derive(Default)]
pub(crate) struct DeliveryQueue {
    state: Mutex<Deliveries>,
    taken: Notify,
}

#[derive(Default)]
struct Deliveries {
    checkpoint: Option<Checkpoint>,
    /// Each delivery with the position before it.
    deliveries: VecDeque<(ReadPosition, Delivery)>,
    bytes: usize,
    /// The position after all deliveries.
    position: ReadPosition,
    is_whole: bool,
    has_lost: bool,
}

impl DeliveryQueue {
    pub(crate) fn begin_with(&self, checkpoint: Checkpoint) {
        let mut state = lock(&self.state);
        (state.position, state.checkpoint) = (checkpoint.position, Some(checkpoint));
    }

    pub(crate) fn position(&self) -> ReadPosition {
        lock(&self.state).position
    }

    pub(crate) fn advance(&self, position: ReadPosition, is_whole: bool) {
        let mut state = lock(&self.state);
        (state.position, state.is_whole) = (position, is_whole);
    }

    /// Goes on from `position`, after messages were lost. No checkpoint can have the position without the loss.
    pub(crate) fn lose(&self, position: ReadPosition) {
        let mut state = lock(&self.state);
        (state.position, state.has_lost) = (position, true);
    }

    pub(crate) fn deliver(&self, delivery: Delivery) {
        let state = &mut *lock(&self.state);
        let before = state.position;
        (state.position.taken, state.is_whole) = (delivery.id, delivery.is_latest);
        state.bytes += delivery.batch.len();
        state.deliveries.push_back((before, delivery));
    }

    pub(crate) async fn room(&self) {
        while lock(&self.state).bytes >= ROOM {
            self.taken.notified().await;
        }
    }

    /// Takes what has come, with up to `most` deliveries.
    pub(crate) fn collect(&self, most: usize) -> Collected {
        let (state, mut deliveries) = (&mut *lock(&self.state), Vec::new());
        for (_, delivery) in state.deliveries.drain(..most.min(state.deliveries.len())) {
            state.bytes -= delivery.batch.len();
            deliveries.push(delivery);
            self.taken.notify_one();
        }
        Collected {
            checkpoint: state.checkpoint.take(),
            deliveries,
            position: state.deliveries.front().map_or(state.position, |(before, _)| *before),
            is_whole: state.is_whole && state.deliveries.is_empty(),
            has_lost: std::mem::take(&mut state.has_lost),
        }
    }
}
