//! Dealing an object's events out to its shards, by key.

use std::hash::BuildHasher;
use std::sync::Arc;
use std::time::Instant;

use foldhash::HashMap;
use foldhash::fast::FixedState;

use crate::check::KeyedEvent;
use crate::history::{Event, Fate, Operation};
use crate::model::Spec;
use crate::runtime::status::object::Object;

/// An operation that was passed on before it had finished.
pub(crate) struct Opened {
    shard: usize,
    pub(crate) at: Instant,
    /// How many operations had been read by then.
    pub(crate) read: u64,
}

pub(crate) struct ShardRouter<S: Spec> {
    object: Arc<Object>,
    /// For each shard, the events that have yet to be delivered.
    pub(crate) batches: Vec<Vec<KeyedEvent<S::Key, S::Model>>>,
    pub(crate) open: HashMap<u64, Opened>,
    /// How many operations it has been given.
    pub(crate) read: u64,
    /// How many of those ended without a result.
    pub(crate) abandoned: u64,
}

impl<S: Spec> ShardRouter<S> {
    pub(crate) fn new(object: Arc<Object>, shards: usize) -> Self {
        let batches = (0..shards).map(|_| Vec::new()).collect();
        Self { object, batches, open: HashMap::default(), read: 0, abandoned: 0 }
    }

    #[inline(always)]
    pub(crate) fn deal(&mut self, event: Event<S::Op, S::Ret>, now: Instant) {
        match event {
            Event::Whole(operation) => {
                let operation = operation.map(S::split);
                self.read += 1;
                self.abandoned += u64::from(operation.is_pending());
                let shard = self.shard_of(&operation.op.0);
                self.batches[shard].push(Event::Whole(operation));
            }
            Event::Opened(id, operation) => self.open(id, operation, now),
            Event::Closed(id, fate) => self.close(id, fate),
            Event::Gap(time, cause) => {
                self.object.note_gap(cause);
                self.tell_all(&|| Event::Gap(time, cause));
            }
            Event::Resume(time) => self.tell_all(&|| Event::Resume(time)),
        }
    }

    #[inline]
    fn shard_of(&self, key: &S::Key) -> usize {
        match self.batches.len() as u64 {
            1 => 0,
            shards => (FixedState::default().hash_one(key) % shards) as usize,
        }
    }

    fn open(&mut self, id: u64, operation: Operation<S::Op, S::Ret>, now: Instant) {
        let operation = operation.map(S::split);
        let shard = self.shard_of(&operation.op.0);
        self.open.insert(id, Opened { shard, at: now, read: self.read });
        self.read += 1;
        self.batches[shard].push(Event::Opened(id, operation));
    }

    fn close(&mut self, id: u64, fate: Fate<S::Ret>) {
        self.abandoned += u64::from(matches!(fate, Fate::Unknown));
        if let Some(opened) = self.open.remove(&id) {
            self.batches[opened.shard].push(Event::Closed(id, fate));
        }
    }

    fn tell_all(&mut self, event: &dyn Fn() -> KeyedEvent<S::Key, S::Model>) {
        self.batches.iter_mut().for_each(|batch| batch.push(event()));
    }
}
