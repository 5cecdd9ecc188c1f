//! Between the task that reads a partition from the broker and the job that checks it.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::time::Instant;

use bytes::Bytes;
use tokio::sync::Notify;

use super::checkpoint::{Checkpoint, Position};
use crate::format::batch::StrandId;
use crate::pool::lock;

/// The task asks for more while fewer bytes than this wait.
const ROOM: usize = 1 << 20;

pub(super) struct Delivery {
    pub(super) position: Position,
    /// As its subject has it, so that it is known even if the batch cannot be read.
    pub(super) strand: Option<StrandId>,
    pub(super) batch: Bytes,
    /// When the broker took it.
    pub(super) published: Instant,
}

/// The stretch of a stream that the broker has.
#[derive(Clone, Copy)]
pub(super) struct Extent {
    /// The sequence number of its first message, or of the next if it has none.
    pub(super) first: u64,
    pub(super) last: Position,
}

/// What the job gets in one turn.
pub(super) struct Collected {
    /// It comes once, before any delivery.
    pub(super) checkpoint: Option<Checkpoint>,
    pub(super) deliveries: Vec<Delivery>,
    /// The subject that acknowledges the last of them, or of their repeats, and all before that.
    pub(super) receipt: Option<String>,
    /// If no more wait, the position up to which the partition has nothing else.
    pub(super) passed: Option<Position>,
    /// Whether the broker has no more either, as far as is known.
    pub(super) is_whole: bool,
    /// Whether the broker has dropped messages that may have been this partition's.
    pub(super) has_lost: bool,
}

/// A checkpoint on its way to the broker.
#[derive(Clone)]
pub(super) struct Saved {
    pub(super) position: Position,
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
    /// Each with its receipt. Of a repeat there is only that.
    deliveries: VecDeque<(Option<Delivery>, String)>,
    bytes: usize,
    passed: Position,
    is_whole: bool,
    has_lost: bool,
}

impl Mailbox {
    pub(super) fn begin_with(&self, checkpoint: Checkpoint) {
        let mut mail = lock(&self.mail);
        (mail.passed, mail.checkpoint) = (checkpoint.position, Some(checkpoint));
    }

    pub(super) fn passed(&self) -> Position {
        lock(&self.mail).passed
    }

    /// Notes what the broker no longer has. With `is_fresh`, nothing has been delivered since `extent`.
    pub(super) fn compare(&self, Extent { first, last }: Extent, is_fresh: bool) {
        let Mail { passed, has_lost, .. } = &mut *lock(&self.mail);
        if passed.stream != last.stream {
            *has_lost |= passed.sequence > 0;
            *passed = Position { sequence: 0, ..last };
        }
        // A broker that has lost its latest messages gives their numbers out again.
        if is_fresh {
            passed.sequence = passed.sequence.min(last.sequence);
        }
        *has_lost |= first > passed.sequence + 1;
        passed.sequence = passed.sequence.max(first.saturating_sub(1));
    }

    pub(super) fn deliver(&self, delivery: Delivery, receipt: String, is_whole: bool) {
        let mut mail = lock(&self.mail);
        let delivery = Some(delivery).filter(|it| it.position.sequence > mail.passed.sequence);
        if let Some(delivery) = &delivery {
            (mail.bytes, mail.passed) = (mail.bytes + delivery.batch.len(), delivery.position);
        }
        mail.deliveries.push_back((delivery, receipt));
        mail.is_whole = is_whole;
    }

    /// Says that all of the partition's messages up to this sequence number have been delivered, and that
    /// there are no others. `None` says that there may be.
    pub(super) fn set_whole(&self, up_to: Option<u64>) {
        let mut mail = lock(&self.mail);
        mail.is_whole = up_to.is_some();
        mail.passed.sequence = mail.passed.sequence.max(up_to.unwrap_or(0));
    }

    pub(super) async fn room(&self) {
        while lock(&self.mail).bytes >= ROOM {
            self.taken.notified().await;
        }
    }

    /// With up to `most` deliveries.
    pub(super) fn collect(&self, most: usize) -> Collected {
        let (mail, mut deliveries, mut receipt) = (&mut *lock(&self.mail), Vec::new(), None);
        for (delivery, subject) in mail.deliveries.drain(..most.min(mail.deliveries.len())) {
            mail.bytes -= delivery.as_ref().map_or(0, |it| it.batch.len());
            deliveries.extend(delivery);
            receipt = Some(subject);
            self.taken.notify_one();
        }
        Collected {
            checkpoint: mail.checkpoint.take(),
            deliveries,
            receipt,
            passed: mail.deliveries.is_empty().then_some(mail.passed),
            is_whole: mail.is_whole && mail.deliveries.is_empty(),
            has_lost: std::mem::take(&mut mail.has_lost),
        }
    }
}
