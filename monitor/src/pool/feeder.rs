//! The job that reads an object's source and deals the events out to its shards.

use std::hash::BuildHasher;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use foldhash::fast::FixedState;

use super::object::Object;
use super::shard::Inbox;
use super::source::{Reading, Source};
use super::{Job, Turn};
use crate::budget::Reason;
use crate::check::KeyedEvent;
use crate::history::Event;
use crate::model::Spec;

/// The most operations read in one turn.
const BATCH: usize = 4096;

/// How long a running operation may keep the ones behind it from being read.
const PATIENCE: Duration = Duration::from_millis(10);

/// An operation is not given up on before it has been open this long, even if that means that the
/// clients have to wait. A thread that merely lost its processor is back well within it.
const GRACE: Duration = Duration::from_secs(1);

/// An operation that was passed on before it had finished.
struct Opened {
    shard: usize,
    at: Instant,
    /// How many operations had been read by then.
    read: u64,
}

pub(super) struct Feeder<S: Spec, Src> {
    source: Src,
    object: Arc<Object>,
    inboxes: Vec<Arc<Inbox<S::Key, S::Model>>>,
    batches: Vec<Vec<KeyedEvent<S::Key, S::Model>>>,
    open: HashMap<u64, Opened>,
    read: u64,
    stalled_since: Option<Instant>,
    /// A moment, and how many operations had been announced by then.
    sample: (Instant, u64),
    /// Everything that was recorded before this moment has been read.
    as_of: Instant,
    /// The horizon to reach, once the pool is draining.
    target: Option<u64>,
}

impl<S: Spec, Src: Source<Op = S::Op, Ret = S::Ret>> Feeder<S, Src> {
    pub(super) fn new(
        source: Src,
        object: Arc<Object>,
        inboxes: Vec<Arc<Inbox<S::Key, S::Model>>>,
    ) -> Self {
        let now = Instant::now();
        Self {
            source,
            object,
            batches: inboxes.iter().map(|_| Vec::new()).collect(),
            inboxes,
            open: HashMap::default(),
            read: 0,
            stalled_since: None,
            sample: (now, 0),
            as_of: now,
            target: None,
        }
    }

    /// How many new operations there is room for.
    fn room(&self, now: Instant) -> usize {
        let spared = |opened: &Opened| {
            self.read - opened.read + 2 * BATCH as u64 > self.inboxes[opened.shard].room() as u64
                && now - opened.at < GRACE
        };
        let full = self.inboxes.iter().any(|inbox| inbox.len() >= BATCH);
        if full || self.open.values().any(spared) { 0 } else { BATCH }
    }

    fn read(&mut self, now: Instant) -> Reading {
        let limit = self.room(now);
        let patient = self.stalled_since.is_none_or(|since| now - since < PATIENCE);
        let Self { source, batches, open, read, .. } = self;
        let shards = batches.len() as u64;
        let shard_of = |key: &S::Key| match shards {
            1 => 0,
            _ => (FixedState::default().hash_one(key) % shards) as usize,
        };
        source.read(limit, patient, &mut |event| match event {
            Event::Whole(operation) => {
                let operation = operation.map(S::split);
                *read += 1;
                batches[shard_of(&operation.op.0)].push(Event::Whole(operation));
            }
            Event::Opened(id, operation) => {
                let operation = operation.map(S::split);
                let shard = shard_of(&operation.op.0);
                open.insert(id, Opened { shard, at: now, read: *read });
                *read += 1;
                batches[shard].push(Event::Opened(id, operation));
            }
            Event::Closed(id, fate) => {
                if let Some(opened) = open.remove(&id) {
                    batches[opened.shard].push(Event::Closed(id, fate));
                }
            }
        })
    }
}

impl<S: Spec, Src: Source<Op = S::Op, Ret = S::Ret>> Job for Feeder<S, Src> {
    fn turn(&mut self, draining: bool) -> Turn {
        let (now, before, orphaned) = (Instant::now(), self.read, self.source.is_orphaned());
        if draining && self.target.is_none() {
            self.target = Some(self.object.recorded());
        }
        let reading = self.read(now);
        let horizon = self.source.horizon();
        self.stalled_since = match reading {
            Reading::Stalled if self.read == before => self.stalled_since.or(Some(now)),
            Reading::Stalled => Some(now),
            _ => None,
        };
        if reading == Reading::Drained {
            self.as_of = now;
        } else if horizon >= self.sample.1 {
            self.as_of = self.as_of.max(self.sample.0);
            self.sample = (now, self.object.recorded());
        }

        let last = (reading == Reading::Drained && (orphaned || draining))
            || self.target.is_some_and(|target| horizon >= target);
        if last {
            self.object.end(self.read);
        }
        for (inbox, batch) in self.inboxes.iter().zip(&mut self.batches) {
            inbox.deliver(batch, horizon, self.as_of, last);
        }
        match self.read - before {
            _ if last => Turn::Done,
            0 => Turn::Idle,
            _ if reading == Reading::Limited => Turn::Busy,
            _ => Turn::CaughtUp,
        }
    }

    fn recover(&mut self) -> bool {
        self.object.recorded();
        self.object.give_up(Reason::Panic);
        self.inboxes.iter().for_each(|inbox| inbox.end());
        false
    }
}
