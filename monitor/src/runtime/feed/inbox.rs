//! The events on their way from a feeder to one of its consumers.

use std::sync::Mutex;
use std::time::Instant;

use crate::check::KeyedEvent;
use crate::model::Model;
use crate::runtime::lock;

pub(crate) struct Inbox<K, M: Model>(Mutex<Mail<K, M>>);

struct Mail<K, M: Model> {
    events: Vec<KeyedEvent<K, M>>,
    watermark: Watermark,
    /// The other way: how many operations the consumer can keep behind an open one.
    room: usize,
}

/// How far the events reach.
#[derive(Clone, Copy)]
pub(crate) struct Watermark {
    pub(crate) horizon: u64,
    /// They have everything that was recorded before this moment.
    pub(crate) as_of: Instant,
    pub(crate) is_last: bool,
    /// Whether the history ends because its feeder has failed.
    #[cfg_attr(not(feature = "nats"), expect(dead_code))]
    pub(crate) is_broken: bool,
}

impl<K, M: Model> Inbox<K, M> {
    pub(crate) fn new() -> Self {
        let watermark =
            Watermark { horizon: 0, as_of: Instant::now(), is_last: false, is_broken: false };
        Self(Mutex::new(Mail { events: Vec::new(), watermark, room: usize::MAX }))
    }

    pub(crate) fn len(&self) -> usize {
        lock(&self.0).events.len()
    }

    pub(crate) fn room(&self) -> usize {
        lock(&self.0).room
    }

    /// Empties `batch` into the inbox.
    pub(crate) fn deliver(&self, batch: &mut Vec<KeyedEvent<K, M>>, watermark: Watermark) {
        let mut mail = lock(&self.0);
        if mail.events.is_empty() {
            std::mem::swap(&mut mail.events, batch);
        } else {
            mail.events.append(batch);
        }
        mail.watermark = watermark;
    }

    /// Ends the history with what has been delivered, though there was more.
    pub(crate) fn end(&self) {
        let watermark = &mut lock(&self.0).watermark;
        *watermark = Watermark { is_last: true, is_broken: true, ..*watermark };
    }

    /// Moves its events to `events`, which is empty.
    pub(crate) fn collect(&self, events: &mut Vec<KeyedEvent<K, M>>, room: usize) -> Watermark {
        let mut mail = lock(&self.0);
        std::mem::swap(&mut mail.events, events);
        mail.room = room;
        mail.watermark
    }
}
