//! The job that reads an object's source, at a pace that its shards can follow.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::budget::Reason;
use crate::history::{Cause, Event};
use crate::model::Spec;
use crate::model::guarded;
use crate::runtime::Overload;
use crate::runtime::feed::inbox::{Inbox, Watermark};
use crate::runtime::feed::router::{Opened, ShardRouter};
use crate::runtime::feed::source::{EventSource, ReadStatus};
use crate::runtime::schedule::jobs::{Job, Turn};
use crate::runtime::status::object::Object;

/// The most operations read in one turn.
const BATCH: usize = 4096;

/// Where clients wait, an operation is not given up on before it has been open this long.
const GRACE: Duration = Duration::from_secs(1);

/// For this long, they get no more than two batches ahead of it. If it has merely lost its processor,
/// that gives it back, and little has to be kept meanwhile.
const COURTESY: Duration = Duration::from_millis(100);

/// An operation that has been open this long is logged.
const STALL: Duration = Duration::from_secs(5);

pub(crate) struct Feeder<S: Spec, Src> {
    source: Src,
    object: Arc<Object>,
    overload: Overload,
    inboxes: Vec<Arc<Inbox<S::Key, S::Model>>>,
    router: ShardRouter<S>,
    stalled_since: Option<Instant>,
    has_logged_stall: bool,
    has_said_lost: bool,
    /// A moment, and how many announcements there had been by then.
    sample: (Instant, u64),
    /// Everything that was recorded before this moment has been read.
    as_of: Instant,
    /// The horizon to reach, once the pool is draining.
    target: Option<u64>,
}

impl<S: Spec, Src: EventSource<Op = S::Op, Ret = S::Ret>> Feeder<S, Src> {
    pub(crate) fn new(
        source: Src,
        object: &Arc<Object>,
        overload: Overload,
        inboxes: &[Arc<Inbox<S::Key, S::Model>>],
        starts_unknown: bool,
    ) -> Self {
        let (now, mut router) = (Instant::now(), ShardRouter::new(object.clone(), inboxes.len()));
        if starts_unknown {
            for event in [Event::Gap(0, Cause::Start), Event::Resume(0)] {
                router.deal(event, now);
            }
        }
        Self {
            source,
            router,
            object: object.clone(),
            overload,
            inboxes: inboxes.to_vec(),
            stalled_since: None,
            has_logged_stall: false,
            has_said_lost: false,
            sample: (now, 0),
            as_of: now,
            target: None,
        }
    }

    /// How many new operations there is room for.
    fn room(&self, now: Instant) -> usize {
        if self.inboxes.iter().any(|inbox| inbox.len() >= BATCH) {
            return 0;
        }
        if self.overload == Overload::Shed || self.router.open.is_empty() {
            return BATCH;
        }
        let room = self.inboxes.iter().map(|inbox| inbox.room()).min().unwrap_or(0) as u64;
        let spared = |opened: &Opened| {
            let (ahead, age) = (self.router.read - opened.read, now - opened.at);
            (ahead + 2 * BATCH as u64 > room && age < GRACE)
                || (ahead >= BATCH as u64 && age < COURTESY)
        };
        if self.router.open.values().any(spared) { 0 } else { BATCH }
    }

    fn read(&mut self, now: Instant) -> ReadStatus {
        let limit = self.room(now);
        let patient = self.stalled_since.is_none_or(|since| now - since < self.overload.patience());
        let router = &mut self.router;
        // Only an argument can have an attribute. Without it, each event is copied through the stack.
        let mut sink = std::convert::identity(
            #[inline(always)]
            |event| router.deal(event, now),
        );
        self.source.read(limit, patient, &mut sink)
    }

    /// Shows the open operations to the metrics, and logs one that has stalled.
    fn watch_open(&mut self, now: Instant) {
        let oldest = self.router.open.values().map(|opened| opened.at).min();
        self.object.note(|incidents| incidents.open = (self.router.open.len() as u64, oldest));
        let has_stalled = oldest.is_some_and(|at| now - at >= STALL);
        if has_stalled && !self.has_logged_stall {
            self.warn("an operation has stalled, and checking goes on without its result");
        }
        self.has_logged_stall = has_stalled;
    }

    fn warn(&self, message: &str) {
        guarded(|| tracing::warn!(object = self.object.logged_name(), "{message}"));
    }
}

impl<S: Spec, Src: EventSource<Op = S::Op, Ret = S::Ret>> Job for Feeder<S, Src> {
    fn turn(&mut self, draining: bool) -> Turn {
        let (now, orphaned) = (Instant::now(), self.source.is_orphaned());
        let (before, had_abandoned) = (self.router.read, self.router.abandoned > 0);
        if draining && self.target.is_none() {
            self.target = Some(self.object.recorded_counts().announced);
        }
        let reading = self.read(now);
        let horizon = self.source.horizon();
        self.stalled_since = match reading {
            ReadStatus::Stalled if self.router.read == before => self.stalled_since.or(Some(now)),
            ReadStatus::Stalled => Some(now),
            _ => None,
        };
        if reading == ReadStatus::Drained {
            self.as_of = now;
        } else if horizon >= self.sample.1 {
            self.as_of = self.as_of.max(self.sample.0);
            self.sample = (now, self.object.recorded_counts().announced);
        }
        self.watch_open(now);
        if self.source.is_lost() && !std::mem::replace(&mut self.has_said_lost, true) {
            self.object.give_up(Reason::Unresumable);
        }
        if self.router.abandoned > 0 && !had_abandoned {
            self.warn(
                "a call panicked, failed or was cancelled, and may or may not have taken effect",
            );
        }

        let last = (reading == ReadStatus::Drained && (orphaned || draining))
            || self.target.is_some_and(|target| horizon >= target);
        if last {
            let recorded_counts = self.object.recorded_counts();
            if !orphaned
                && (!self.router.open.is_empty() || Some(recorded_counts.announced) > self.target)
            {
                self.warn(
                    "the monitor stopped while clients were running, and they go on unchecked",
                );
            }
            self.object.note(|incidents| incidents.open = (0, None));
            self.object.end(Some(self.router.read));
        }
        for (inbox, batch) in self.inboxes.iter().zip(&mut self.router.batches) {
            inbox.deliver(
                batch,
                Watermark { horizon, as_of: self.as_of, is_last: last, is_broken: false },
            );
        }
        match self.router.read - before {
            _ if last => Turn::Done,
            // It must come back before its patience is long over.
            0 if reading == ReadStatus::Stalled && self.overload == Overload::Shed => {
                Turn::CaughtUp
            }
            0 => Turn::Idle,
            _ if reading == ReadStatus::Limited => Turn::Busy,
            _ => Turn::CaughtUp,
        }
    }

    fn recover(&mut self) -> bool {
        self.object.end(None);
        self.object.give_up(Reason::Panic);
        self.inboxes.iter().for_each(|inbox| inbox.end());
        false
    }
}
