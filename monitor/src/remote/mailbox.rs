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
    /// The subject that acknowledges it, and all before it.
    pub(super) receipt: String,
    /// Whether it is new even if its position is not.
    pub(super) is_rewound: bool,
}

/// A checkpoint on its way to the broker.
#[derive(Clone)]
pub(super) struct Saved {
    pub(super) position: Position,
    pub(super) bytes: Bytes,
    pub(super) receipt: String,
}

#[derive(Default)]
pub(super) struct Mailbox {
    mail: Mutex<Mail>,
    taken: Notify,
}

#[derive(Default)]
struct Mail {
    /// It comes before any delivery.
    checkpoint: Option<Checkpoint>,
    deliveries: VecDeque<Delivery>,
    bytes: usize,
    /// The furthest position that it has had, and whether the broker has since turned out to end before that.
    furthest: Position,
    is_rewound: bool,
    /// Whether the broker has nothing more, as far as is known.
    is_whole: bool,
}

impl Mailbox {
    pub(super) fn begin_with(&self, checkpoint: Checkpoint) {
        let mut mail = lock(&self.mail);
        (mail.furthest, mail.checkpoint) = (checkpoint.position, Some(checkpoint));
    }

    /// Notes where the broker's stream ends.
    pub(super) fn rewind_to(&self, last: Position) {
        let mut mail = lock(&self.mail);
        if last.is_after(mail.furthest) || last == mail.furthest {
            return;
        }
        (mail.furthest, mail.is_rewound) = (last, true);
    }

    pub(super) fn deliver(&self, mut delivery: Delivery, is_whole: bool) {
        let mut mail = lock(&self.mail);
        if delivery.position.is_after(mail.furthest) {
            (mail.furthest, delivery.is_rewound) =
                (delivery.position, std::mem::take(&mut mail.is_rewound));
        }
        (mail.bytes, mail.is_whole) = (mail.bytes + delivery.batch.len(), is_whole);
        mail.deliveries.push_back(delivery);
    }

    pub(super) fn set_whole(&self, is_whole: bool) {
        lock(&self.mail).is_whole = is_whole;
    }

    pub(super) async fn room(&self) {
        while lock(&self.mail).bytes >= ROOM {
            self.taken.notified().await;
        }
    }

    /// The checkpoint if that is yet to be taken, up to `most` deliveries, and whether those are all that
    /// the broker has.
    pub(super) fn collect(&self, most: usize) -> (Option<Checkpoint>, Vec<Delivery>, bool) {
        let mail = &mut *lock(&self.mail);
        let deliveries: Vec<_> = mail.deliveries.drain(..most.min(mail.deliveries.len())).collect();
        if !deliveries.is_empty() {
            mail.bytes -= deliveries.iter().map(|it| it.batch.len()).sum::<usize>();
            self.taken.notify_one();
        }
        (mail.checkpoint.take(), deliveries, mail.is_whole && mail.deliveries.is_empty())
    }
}
