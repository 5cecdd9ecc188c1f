//! Sorting an object's events by key into one batch for each shard.
//!
//! This is the only part of feeding that is compiled for each model.

use std::hash::BuildHasher;
use std::sync::Arc;
use std::time::Instant;

use foldhash::HashMap;
use foldhash::fast::FixedState;

use super::inbox::EventBatch;
use super::source::{EventSource, ReadStatus};
use crate::check::KeyedEvent;
use crate::erased::{AnyEvent, Opaque};
use crate::history::{Cause, Event, Fate};
use crate::model::Spec;
use crate::runtime::status::object::Object;

/// An operation that was routed before it had finished.
pub(super) struct RoutedOpen {
    shard: usize,
    pub(super) at: Instant,
    /// How many operations had been routed before this one.
    pub(super) position: u64,
    /// Whether a client is still in the call.
    pub(super) is_running: bool,
}

/// What has been routed so far.
pub(crate) struct Routed {
    pub(super) object: Arc<Object>,
    /// When the feeder's current turn began.
    pub(super) now: Instant,
    pub(super) open: HashMap<u64, RoutedOpen>,
    pub(super) operations: u64,
    /// How many of the operations ended without a result.
    pub(super) abandoned: u64,
    /// The events that subscribers have yet to get. Gaps are copied even if there is no subscriber yet.
    pub(super) copies: Vec<AnyEvent>,
    pub(super) has_subscribers: bool,
}

impl Routed {
    pub(super) fn new(object: Arc<Object>) -> Self {
        let (now, open, copies) = (Instant::now(), HashMap::default(), Vec::new());
        Self { object, now, open, operations: 0, abandoned: 0, copies, has_subscribers: false }
    }

    fn open(&mut self, id: u64, shard: usize) {
        self.open.insert(
            id,
            RoutedOpen { shard, at: self.now, position: self.operations, is_running: true },
        );
        self.operations += 1;
    }

    fn note_lingering(&mut self, ids: Vec<u64>) {
        for id in ids {
            self.open.entry(id).and_modify(|open| open.is_running = false);
        }
    }

    /// The open operations whose clients are still in the call.
    pub(super) fn running(&self) -> impl Iterator<Item = &RoutedOpen> {
        self.open.values().filter(|open| open.is_running)
    }

    /// Gives the shard that has the open operation `id`.
    fn close(&mut self, id: u64, is_abandoned: bool) -> Option<usize> {
        self.abandoned += u64::from(is_abandoned);
        self.open.remove(&id).map(|open| open.shard)
    }
}

/// A [`ShardRouter`] of any model and source. The first five methods forward to the [`EventSource`].
pub(crate) trait AnyRouter: Send {
    fn read(&mut self, limit: usize, patient: bool, routed: &mut Routed) -> ReadStatus;
    fn horizon(&self) -> u64;
    fn is_orphaned(&self) -> bool;
    fn is_lost(&self) -> bool;
    fn note_taken(&mut self);

    /// Begins the history with a gap, so that nothing is assumed of the object's state.
    fn start_unknown(&mut self, routed: &mut Routed);

    /// The events that have yet to be delivered to `shard`.
    fn batch(&mut self, shard: usize) -> &mut dyn EventBatch;

    /// Adds a shard, and gives an empty batch for its inbox.
    fn add_shard(&mut self) -> Box<dyn EventBatch>;
}

pub(crate) struct ShardRouter<S: Spec, Src> {
    source: Src,
    batches: Batches<S>,
}

struct Batches<S: Spec>(Vec<Vec<KeyedEvent<S::Key, S::Model>>>);

impl<S: Spec, Src: EventSource<Op = S::Op, Ret = S::Ret>> ShardRouter<S, Src> {
    pub(crate) fn boxed(source: Src) -> Box<dyn AnyRouter> {
        Box::new(Self { source, batches: Batches(Vec::new()) })
    }
}

impl<S: Spec, Src: EventSource<Op = S::Op, Ret = S::Ret>> AnyRouter for ShardRouter<S, Src> {
    fn read(&mut self, limit: usize, patient: bool, routed: &mut Routed) -> ReadStatus {
        let batches = &mut self.batches;
        // Only an argument can have an attribute. Without it, each event is copied through the stack.
        let mut sink = std::convert::identity(
            #[inline(always)]
            |event| batches.route(event, routed),
        );
        let status = self.source.read(limit, patient, &mut sink);
        routed.note_lingering(self.source.take_lingering());
        status
    }

    fn horizon(&self) -> u64 {
        self.source.horizon()
    }

    fn is_orphaned(&self) -> bool {
        self.source.is_orphaned()
    }

    fn is_lost(&self) -> bool {
        self.source.is_lost()
    }

    fn note_taken(&mut self) {
        self.source.note_taken();
    }

    fn start_unknown(&mut self, routed: &mut Routed) {
        self.batches.route_rare(Event::Gap(0, Cause::Start), routed);
        self.batches.route_rare(Event::Resume(0), routed);
    }

    fn batch(&mut self, shard: usize) -> &mut dyn EventBatch {
        &mut self.batches.0[shard]
    }

    fn add_shard(&mut self) -> Box<dyn EventBatch> {
        self.batches.0.push(Vec::new());
        Box::new(Vec::<KeyedEvent<S::Key, S::Model>>::new())
    }
}

impl<S: Spec> Batches<S> {
    /// Routes a whole operation in line, and any other event by a call.
    #[inline(always)]
    fn route(&mut self, event: Event<S::Op, S::Ret>, routed: &mut Routed) {
        let Event::Whole(operation) = event else { return self.route_rare(event, routed) };
        let operation = operation.map(S::split);
        routed.operations += 1;
        routed.abandoned += u64::from(operation.is_pending());
        let shard = self.shard_of(&operation.op.0);
        self.0[shard].push(Event::Whole(operation));
        if routed.has_subscribers {
            self.copy_last(shard, routed);
        }
    }

    #[inline(never)]
    fn route_rare(&mut self, event: Event<S::Op, S::Ret>, routed: &mut Routed) {
        match event {
            Event::Whole(_) => unreachable!("`route` keeps whole operations to itself"),
            Event::Opened(id, operation) => {
                let operation = operation.map(S::split);
                let shard = self.shard_of(&operation.op.0);
                routed.open(id, shard);
                self.push(shard, Event::Opened(id, operation));
                self.copy_last(shard, routed);
            }
            Event::Closed(id, fate, hint) => {
                if let Some(shard) = routed.close(id, matches!(fate, Fate::Unknown)) {
                    self.push(shard, Event::Closed(id, fate, hint));
                    self.copy_last(shard, routed);
                }
            }
            Event::Gap(time, cause) => {
                routed.object.note_gap(cause);
                routed.copies.push(Event::Gap(time, cause));
                for shard in 0..self.0.len() {
                    self.push(shard, Event::Gap(time, cause));
                }
            }
            Event::Resume(time) => {
                routed.copies.push(Event::Resume(time));
                for shard in 0..self.0.len() {
                    self.push(shard, Event::Resume(time));
                }
            }
        }
    }

    #[inline(never)]
    fn push(&mut self, shard: usize, event: KeyedEvent<S::Key, S::Model>) {
        self.0[shard].push(event);
    }

    /// Copies the latest event of `shard` for the subscribers, if there are any.
    #[inline(never)]
    fn copy_last(&self, shard: usize, routed: &mut Routed) {
        if let Some(event) = self.0[shard].last().filter(|_| routed.has_subscribers) {
            routed
                .copies
                .push(event.convert(|(key, op)| (Opaque::of(key), Opaque::of(op)), Opaque::of));
        }
    }

    #[inline]
    fn shard_of(&self, key: &S::Key) -> usize {
        match self.0.len() as u64 {
            1 => 0,
            shards => (FixedState::default().hash_one(key) % shards) as usize,
        }
    }
}
