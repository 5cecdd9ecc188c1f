//! The job that reads an object's source, at a pace that its shards can follow.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::inbox::{Inbox, Watermark};
use super::router::{AnyRouter, Routed, RoutedOpen};
use super::source::ReadStatus;
use super::subscribers::Subscribers;
use crate::budget::Reason;
use crate::model::guarded;
use crate::runtime::options::Overload;
use crate::runtime::schedule::jobs::{Job, Turn};
use crate::runtime::status::object::Object;
use crate::runtime::sync::lock;

/// The most operations read in one turn.
const BATCH: usize = 4096;

/// Under [`Overload::Block`], an operation is not given up on before it has been open this long.
const GRACE: Duration = Duration::from_secs(1);

/// Under [`Overload::Block`], clients get no more than two batches ahead of an open operation for this long.
/// If its thread has merely lost its processor, that gives the processor back, and little has to be kept
/// meanwhile.
const COURTESY: Duration = Duration::from_millis(100);

/// An operation that has been open this long is logged.
const STALL: Duration = Duration::from_secs(5);

pub(crate) struct Feeder {
    router: Box<dyn AnyRouter>,
    routed: Routed,
    object: Arc<Object>,
    overload: Overload,
    inboxes: Vec<Arc<Inbox>>,
    pub(crate) subscribers: Arc<Mutex<Subscribers>>,
    /// Since when a running operation has kept the source from being read.
    stalled_since: Option<Instant>,
    has_logged_stall: bool,
    has_noted_loss: bool,
    /// A moment, and the horizon at which everything that was recorded by then has been read.
    milestone: (Instant, u64),
    /// Everything that was recorded before this moment has been read.
    as_of: Instant,
    /// The horizon to reach, once the pool is draining.
    target: Option<u64>,
}

impl Feeder {
    /// A feeder with an inbox for each of the object's shards.
    pub(crate) fn new(
        mut router: Box<dyn AnyRouter>,
        object: &Arc<Object>,
        overload: Overload,
        starts_unknown: bool,
    ) -> Self {
        let inboxes =
            (0..object.shards()).map(|_| Arc::new(Inbox::new(router.add_shard()))).collect();
        let mut routed = Routed::new(object.clone());
        if starts_unknown {
            router.start_unknown(&mut routed);
        }
        Self {
            object: object.clone(),
            overload,
            inboxes,
            subscribers: Arc::default(),
            stalled_since: None,
            has_logged_stall: false,
            has_noted_loss: false,
            milestone: (routed.now, 0),
            as_of: routed.now,
            target: None,
            router,
            routed,
        }
    }

    pub(crate) fn inboxes(&self) -> Vec<Arc<Inbox>> {
        self.inboxes.clone()
    }

    /// How many new operations the shards have room for.
    fn room(&self, now: Instant) -> usize {
        if self.inboxes.iter().any(|inbox| inbox.len() >= BATCH) {
            return 0;
        }
        if self.overload == Overload::Shed || self.routed.open.is_empty() {
            return BATCH;
        }
        let room = self.inboxes.iter().map(|inbox| inbox.room()).min().unwrap_or(0) as u64;
        let is_waited_for = |open: &RoutedOpen| {
            let (ahead, age) = (self.routed.operations - open.position, now - open.at);
            (ahead + 2 * BATCH as u64 > room && age < GRACE)
                || (ahead >= BATCH as u64 && age < COURTESY && open.is_running)
        };
        if self.routed.open.values().any(is_waited_for) { 0 } else { BATCH }
    }

    /// Reads and routes one batch, and works out up to which moment the history has been read.
    fn read(&mut self, now: Instant, subscribers: &mut Subscribers) -> ReadStatus {
        if self.inboxes.iter().all(|inbox| inbox.len() == 0) {
            self.router.note_taken();
        }
        let limit = if subscribers.is_full(BATCH, now) { 0 } else { self.room(now) };
        let before = self.routed.operations;
        self.routed.has_subscribers = !subscribers.is_empty();
        let patient = self.stalled_since.is_none_or(|since| now - since < self.overload.patience());
        self.routed.now = now;
        let status = self.router.read(limit, patient, &mut self.routed);
        self.stalled_since = match status {
            ReadStatus::Stalled if self.routed.operations == before => {
                self.stalled_since.or(Some(now))
            }
            ReadStatus::Stalled => Some(now),
            _ => None,
        };
        if status == ReadStatus::Drained {
            self.as_of = now;
        } else if self.router.horizon() >= self.milestone.1 {
            self.as_of = self.as_of.max(self.milestone.0);
            self.milestone = (now, self.object.recorded_counts().announced);
        }
        status
    }

    /// Shows the open operations to the metrics, and logs when one has stalled.
    fn publish_open(&mut self, now: Instant) {
        let oldest = self.routed.running().map(|open| open.at).min();
        self.object.set_open(self.routed.running().count() as u64, oldest);
        let has_stalled = oldest.is_some_and(|at| now - at >= STALL);
        if has_stalled && !self.has_logged_stall {
            self.warn("an operation has stalled, and checking goes on without its result");
        }
        self.has_logged_stall = has_stalled;
    }

    fn end_history(&self, is_orphaned: bool) {
        let announced = self.object.recorded_counts().announced;
        if !is_orphaned && (self.routed.running().count() > 0 || Some(announced) > self.target) {
            self.warn("the monitor stopped while clients were running, and they go on unchecked");
        }
        self.object.set_open(0, None);
        self.object.end_history(Some(self.routed.operations));
    }

    fn warn(&self, message: &str) {
        guarded(|| tracing::warn!(object = self.object.logged_name(), "{message}"));
    }
}

impl Job for Feeder {
    fn turn(&mut self, draining: bool) -> Turn {
        let (now, is_orphaned) = (Instant::now(), self.router.is_orphaned());
        let (before, had_abandoned) = (self.routed.operations, self.routed.abandoned > 0);
        if draining && self.target.is_none() {
            self.target = Some(self.object.recorded_counts().announced);
        }
        let subscribers = self.subscribers.clone();
        let mut subscribers = lock(&subscribers);
        let status = self.read(now, &mut subscribers);
        let horizon = self.router.horizon();
        self.publish_open(now);
        if self.router.is_lost() && !std::mem::replace(&mut self.has_noted_loss, true) {
            self.object.give_up(Reason::Unresumable);
        }
        if self.routed.abandoned > 0 && !had_abandoned {
            self.warn(
                "a call panicked, failed or was cancelled, and may or may not have taken effect",
            );
        }

        let is_last = (status == ReadStatus::Drained && (is_orphaned || draining))
            || self.target.is_some_and(|target| horizon >= target);
        if is_last {
            self.end_history(is_orphaned);
        }
        let watermark = Watermark { horizon, as_of: self.as_of, is_last, is_broken: false };
        for (shard, inbox) in self.inboxes.iter().enumerate() {
            inbox.deliver(self.router.batch(shard), watermark);
        }
        let copies = std::mem::take(&mut self.routed.copies);
        subscribers.deliver(copies, watermark, self.routed.operations > 0);
        match self.routed.operations - before {
            _ if is_last => Turn::Done,
            // The next turn must come before the patience with the running operation is long over.
            0 if status == ReadStatus::Stalled && self.overload == Overload::Shed => Turn::CaughtUp,
            0 => Turn::Idle,
            _ if status == ReadStatus::Limited => Turn::Busy,
            _ => Turn::CaughtUp,
        }
    }

    fn recover(&mut self) -> bool {
        self.object.end_history(None);
        self.object.give_up(Reason::Panic);
        for inbox in &self.inboxes {
            inbox.break_off();
        }
        lock(&self.subscribers).break_off();
        false
    }
}
