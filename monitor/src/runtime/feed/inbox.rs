//! The events on their way from a feeder to one shard.

use std::any::Any;
use std::sync::Mutex;
use std::time::Instant;

use crate::runtime::sync::lock;

/// A `Vec` of events whose type is hidden, so that the code that moves batches is compiled once.
pub(crate) trait EventBatch: Any + Send {
    fn len(&self) -> usize;

    /// Moves all events of `other`, which has the same type, to the end of this batch.
    fn take_from(&mut self, other: &mut dyn EventBatch);
}

impl<E: Send + 'static> EventBatch for Vec<E> {
    fn len(&self) -> usize {
        self.len()
    }

    fn take_from(&mut self, other: &mut dyn EventBatch) {
        let other: &mut dyn Any = other;
        let other = other.downcast_mut().expect("a feeder and its shards have the same model");
        if self.is_empty() { std::mem::swap(self, other) } else { self.append(other) }
    }
}

/// How far the events that have been delivered reach.
#[derive(Clone, Copy)]
pub(crate) struct Watermark {
    /// No operation that is yet to be delivered is called before this time.
    pub(crate) horizon: u64,
    /// Everything that was recorded before this moment has been delivered.
    pub(crate) as_of: Instant,
    /// Whether the history ends here.
    pub(crate) is_last: bool,
    /// Whether the history ends early, as when its feeder has failed.
    pub(crate) is_broken: bool,
}

pub(crate) struct Inbox(Mutex<InboxContents>);

struct InboxContents {
    events: Box<dyn EventBatch>,
    watermark: Watermark,
    /// The shard's word to the feeder: how many operations it can keep behind an open one.
    room: usize,
}

impl Inbox {
    /// An inbox that holds `events`, for batches of the same type.
    pub(super) fn new(events: Box<dyn EventBatch>) -> Self {
        let watermark =
            Watermark { horizon: 0, as_of: Instant::now(), is_last: false, is_broken: false };
        Self(Mutex::new(InboxContents { events, watermark, room: usize::MAX }))
    }

    pub(super) fn len(&self) -> usize {
        lock(&self.0).events.len()
    }

    pub(super) fn room(&self) -> usize {
        lock(&self.0).room
    }

    /// Empties `batch` into the inbox.
    pub(super) fn deliver(&self, batch: &mut dyn EventBatch, watermark: Watermark) {
        let mut contents = lock(&self.0);
        contents.events.take_from(batch);
        contents.watermark = watermark;
    }

    /// Ends the history with the events that have been delivered, though there were more.
    pub(super) fn break_off(&self) {
        let watermark = &mut lock(&self.0).watermark;
        *watermark = Watermark { is_last: true, is_broken: true, ..*watermark };
    }

    /// Empties the inbox into `events`, and tells the feeder of the shard's `room`.
    pub(crate) fn collect(&self, events: &mut dyn EventBatch, room: usize) -> Watermark {
        let mut contents = lock(&self.0);
        events.take_from(&mut *contents.events);
        contents.room = room;
        contents.watermark
    }
}
