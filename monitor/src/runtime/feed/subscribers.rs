//! The jobs that get a copy of an object's whole history, besides its shards.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use super::inbox::{Inbox, Watermark};
use crate::erased::AnyEvent;
use crate::history::Event;

/// A subscriber that has kept the feeder waiting for this long is cut off, so that checking goes on.
const PATIENCE: Duration = Duration::from_secs(10);

/// The feeder has this locked for a whole turn, so a new subscriber gets every operation or is refused.
#[derive(Default)]
pub(crate) struct Subscribers {
    /// A job that has ended drops its inbox.
    inboxes: Vec<Weak<Inbox>>,
    /// The latest gap before the first operation, and its end.
    prelude: Vec<AnyEvent>,
    /// Whether it is too late to subscribe.
    is_closed: bool,
    full_since: Option<Instant>,
}

impl Subscribers {
    /// An inbox for a `Vec<AnyEvent>`, unless an operation has been passed on already.
    pub(crate) fn subscribe(&mut self) -> Option<Arc<Inbox>> {
        let inbox = Arc::new(Inbox::new(Box::new(self.prelude.clone())));
        (!self.is_closed).then(|| self.inboxes.push(Arc::downgrade(&inbox)))?;
        Some(inbox)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.inboxes.is_empty()
    }

    /// Whether the feeder has to wait for a subscriber with `most` events in its inbox.
    pub(super) fn is_full(&mut self, most: usize, now: Instant) -> bool {
        let (is_overdue, mut is_full) =
            (self.full_since.is_some_and(|at| now - at > PATIENCE), false);
        self.inboxes.retain(|inbox| match inbox.upgrade() {
            Some(inbox) if inbox.len() >= most && is_overdue => {
                inbox.break_off();
                false
            }
            inbox => inbox.inspect(|inbox| is_full |= inbox.len() >= most).is_some(),
        });
        self.full_since = self.full_since.or(Some(now)).filter(|_| is_full);
        is_full
    }

    /// Gives `events` to every subscriber. `has_begun` says whether any operation has been passed on by now.
    pub(super) fn deliver(
        &mut self,
        mut events: Vec<AnyEvent>,
        watermark: Watermark,
        has_begun: bool,
    ) {
        self.is_closed = has_begun || watermark.is_last;
        for event in events.iter().filter(|_| !has_begun) {
            if let Event::Gap(..) = event {
                self.prelude.clear();
            }
            self.prelude.push(event.clone());
        }
        let mut inboxes = self.inboxes.iter().filter_map(Weak::upgrade);
        let first = inboxes.next();
        inboxes.for_each(|inbox| inbox.deliver(&mut events.clone(), watermark));
        if let Some(inbox) = first {
            inbox.deliver(&mut events, watermark);
        }
    }

    /// Ends every subscriber's history early.
    pub(super) fn break_off(&mut self) {
        self.is_closed = true;
        self.inboxes.iter().filter_map(Weak::upgrade).for_each(|inbox| inbox.break_off());
    }
}
