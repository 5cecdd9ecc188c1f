//! Between the task that reads a partition from the broker and the job that checks it.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::time::SystemTime;

use bytes::Bytes;
use tokio::sync::Notify;

use super::checkpoint::Checkpoint;
use super::position::{MessageId, Position};
use crate::remote::batch::StrandId;
use crate::runtime::lock;

/// The task asks for more while fewer bytes than this wait.
const ROOM: usize = 1 << 20;

pub(super) struct Delivery {
    pub(super) id: MessageId,
    /// As its subject has it, so that it is known even if the batch cannot be read.
    pub(super) strand: Option<StrandId>,
    pub(super) batch: Bytes,
    /// When the broker took it.
    pub(super) published: SystemTime,
    /// The subject that acknowledges this message, and all before it.
    pub(super) receipt: String,
    /// Whether the consumer knew of no later message.
    pub(super) is_latest: bool,
}

/// What the job gets in one turn.
pub(super) struct Collected {
    /// It comes once, before any delivery.
    pub(super) checkpoint: Option<Checkpoint>,
    pub(super) deliveries: Vec<Delivery>,
    /// The position after those deliveries.
    pub(super) position: Position,
    /// Whether the broker has no more, as far as is known.
    pub(super) is_whole: bool,
    /// Whether the broker has dropped messages that may have been this partition's.
    pub(super) has_lost: bool,
}

/// A checkpoint on its way to the broker.
#[derive(Clone)]
pub(super) struct Saved {
    pub(super) bytes: Bytes,
    pub(super) receipt: Option<String>,
}

#[derive(Default)]
pub(super) struct Mailbox {
    mail: Mutex<Mail>,
    taken: Notify,
}

#[derive(Default)]
struct Mail {
    checkpoint: Option<Checkpoint>,
    /// Each with the position before it.
    deliveries: VecDeque<(Position, Delivery)>,
    bytes: usize,
    /// The position after all deliveries.
    position: Position,
    is_whole: bool,
    has_lost: bool,
}

impl Mailbox {
    pub(super) fn begin_with(&self, checkpoint: Checkpoint) {
        let mut mail = lock(&self.mail);
        (mail.position, mail.checkpoint) = (checkpoint.position, Some(checkpoint));
    }

    pub(super) fn position(&self) -> Position {
        lock(&self.mail).position
    }

    pub(super) fn advance(&self, position: Position, is_whole: bool) {
        let mut mail = lock(&self.mail);
        (mail.position, mail.is_whole) = (position, is_whole);
    }

    /// Goes on from `position`, after messages were lost. No checkpoint can have the one without the other.
    pub(super) fn lose(&self, position: Position) {
        let mut mail = lock(&self.mail);
        (mail.position, mail.has_lost) = (position, true);
    }

    pub(super) fn deliver(&self, delivery: Delivery) {
        let mail = &mut *lock(&self.mail);
        let before = mail.position;
        (mail.position.taken, mail.is_whole) = (delivery.id, delivery.is_latest);
        mail.bytes += delivery.batch.len();
        mail.deliveries.push_back((before, delivery));
    }

    pub(super) async fn room(&self) {
        while lock(&self.mail).bytes >= ROOM {
            self.taken.notified().await;
        }
    }

    /// With up to `most` deliveries.
    pub(super) fn collect(&self, most: usize) -> Collected {
        let (mail, mut deliveries) = (&mut *lock(&self.mail), Vec::new());
        for (_, delivery) in mail.deliveries.drain(..most.min(mail.deliveries.len())) {
            mail.bytes -= delivery.batch.len();
            deliveries.push(delivery);
            self.taken.notify_one();
        }
        Collected {
            checkpoint: mail.checkpoint.take(),
            deliveries,
            position: mail.deliveries.front().map_or(mail.position, |(before, _)| *before),
            is_whole: mail.is_whole && mail.deliveries.is_empty(),
            has_lost: std::mem::take(&mut mail.has_lost),
        }
    }
}
