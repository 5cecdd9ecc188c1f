//! The events on their way from a feeder to one of its consumers.

use std::sync::Mutex;
use std::time::Instant;

use super::lock;
use crate::check::KeyedEvent;
use crate::model::Model;

pub(super) struct Inbox<K, M: Model>(Mutex<Mail<K, M>>);

struct Mail<K, M: Model> {
    events: Vec<KeyedEvent<K, M>>,
    stamp: Stamp,
    /// The other way: how many operations the consumer can keep behind an open one.
    room: usize,
}

/// How far the events reach.
#[derive(Clone, Copy)]
pub(super) struct Stamp {
    pub(super) horizon: u64,
    /// They have everything that was recorded before this moment.
    pub(super) as_of: Instant,
    pub(super) is_last: bool,
    /// Whether the history ends because its feeder has failed.
    #[cfg_attr(not(feature = "nats"), expect(dead_code))]
    pub(super) is_broken: bool,
}

impl<K, M: Model> Inbox<K, M> {
    pub(super) fn new() -> Self {
        let stamp = Stamp { horizon: 0, as_of: Instant::now(), is_last: false, is_broken: false };
        Self(Mutex::new(Mail { events: Vec::new(), stamp, room: usize::MAX }))
    }

    pub(super) fn len(&self) -> usize {
        lock(&self.0).events.len()
    }

    pub(super) fn room(&self) -> usize {
        lock(&self.0).room
    }

    /// Empties `batch` into the inbox.
    pub(super) fn deliver(&self, batch: &mut Vec<KeyedEvent<K, M>>, stamp: Stamp) {
        let mut mail = lock(&self.0);
        if mail.events.is_empty() {
            std::mem::swap(&mut mail.events, batch);
        } else {
            mail.events.append(batch);
        }
        mail.stamp = stamp;
    }

    /// Ends the history with what has been delivered, though there was more.
    pub(super) fn end(&self) {
        let stamp = &mut lock(&self.0).stamp;
        *stamp = Stamp { is_last: true, is_broken: true, ..*stamp };
    }

    /// Moves its events to `events`, which is empty.
    pub(super) fn collect(&self, events: &mut Vec<KeyedEvent<K, M>>, room: usize) -> Stamp {
        let mut mail = lock(&self.0);
        std::mem::swap(&mut mail.events, events);
        mail.room = room;
        mail.stamp
    }
}
