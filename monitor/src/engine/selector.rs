//! The choice of engine for one key, and the hand-over from one engine to another.

use super::collection::CollectionEngine;
use super::condition::ConditionEngine;
use super::exhaustive::ExhaustiveEngine;
use super::interface::{Engine, Pace, Reach, Status, Stop};
use super::workspace::Workspace;
use crate::erased::{AnyOperation, AnyStore, Excerpt, Handle, Opaque, Store};
use crate::model::{Model, OperationOf};

/// One key's history, in the hands of whichever engine suits it.
pub(crate) struct Selector {
    store: Box<dyn AnyStore>,
    engine: Box<dyn Engine>,
    /// The operations that the engine has yet to be given.
    new: Vec<Handle>,
    /// The engine's, as of its last advance.
    status: Status,
    /// Whether the engine started after the beginning of the key's history.
    has_prefix: bool,
    /// For a collection that is with the exhaustive engine, when to offer it to the faster one again.
    hand_back: Option<Backoff>,
    /// How long the last such wait was.
    last_wait: usize,
    /// What the store held after it was last cleared out, in operations and in bytes.
    needed: (usize, usize),
}

/// A number of operations that have to go by.
#[derive(Clone, Copy)]
struct Backoff(usize);

impl Selector {
    /// Goes on from `excerpt`, which lists its start states. `store` is for the excerpt's model.
    pub(crate) fn new(mut store: Box<dyn AnyStore>, excerpt: &Excerpt) -> Self {
        let is_collection = store.model().collection().is_some();
        let suits_collection = is_collection && CollectionEngine::suits(excerpt);
        let engine = start_engine(&mut *store, excerpt, suits_collection);
        Self {
            status: engine.status(),
            store,
            engine,
            new: Vec::new(),
            has_prefix: excerpt.checkpoint,
            hand_back: (is_collection && !suits_collection).then_some(Backoff(0)),
            last_wait: 0,
            needed: (0, 0),
        }
    }

    /// The store, for another key to use.
    pub(crate) fn into_store(mut self) -> Box<dyn AnyStore> {
        self.store.retain_operations(&[]);
        self.store.retain_states(&[]);
        self.store
    }

    pub(crate) fn store(&self) -> &dyn AnyStore {
        &*self.store
    }

    /// Takes the next operation in call order, and gives the bytes that it adds.
    #[inline(always)]
    pub(crate) fn push<M: Model>(&mut self, operation: OperationOf<M>) -> usize {
        let store = Store::<M>::of(&mut *self.store);
        let before = store.sizes().operation_bytes;
        self.new.push(store.insert(operation));
        store.sizes().operation_bytes - before
    }

    pub(crate) fn push_erased(&mut self, operation: &AnyOperation) {
        self.new.push(self.store.insert_erased(operation));
    }

    /// How many operations have come since the last advance.
    #[inline]
    pub(crate) fn waiting(&self) -> usize {
        self.new.len()
    }

    /// Judges the returns before `horizon`. It never gives [`Stop::Declined`].
    pub(crate) fn advance(
        &mut self,
        horizon: u64,
        pace: Pace,
        workspace: &mut Workspace,
    ) -> Result<(), Stop> {
        let count = self.new.len();
        let mut outcome =
            self.engine.advance(&self.new, horizon, pace, &mut *self.store, workspace);
        self.new.clear();
        if let Err(Stop::Declined) = outcome {
            let excerpt = self.engine.excerpt(Reach::Shortest, &*self.store);
            // Each hand-over costs as much as the collection holds, and one that was in vain is likely to be again.
            self.last_wait = (2 * self.last_wait).max(workspace.tuning.window / 16).min(1 << 16);
            self.hand_back = Some(Backoff(self.last_wait + self.store.sizes().operations / 2));
            self.hand_over(&excerpt, false);
            outcome = self.engine.advance(&[], horizon, pace, &mut *self.store, workspace);
        }
        self.status = self.engine.status();
        if let Err(Stop::Rejected(excerpts)) = &mut outcome {
            excerpts.iter_mut().for_each(|excerpt| excerpt.checkpoint |= self.has_prefix);
        }
        outcome?;
        self.offer_to_collection_engine(count, workspace.meter.memory);
        self.clear_out_store();
        Ok(())
    }

    /// `count` operations have just gone by.
    fn offer_to_collection_engine(&mut self, count: usize, memory: usize) {
        let Some(Backoff(left)) = &mut self.hand_back else { return };
        *left = left.saturating_sub(count);
        if *left > 0 || count == 0 || !self.status.is_certain {
            return;
        }
        let excerpt = self.engine.excerpt(Reach::Shortest, &*self.store);
        *left = excerpt.operations.len();
        if !CollectionEngine::suits(&excerpt) {
            return;
        }
        match CollectionEngine::can_hold(&excerpt, self.store.model(), memory) {
            Ok(()) => {
                self.hand_back = None;
                self.hand_over(&excerpt, true);
                self.status = self.engine.status();
            }
            Err(items) => *left += items,
        }
    }

    fn hand_over(&mut self, excerpt: &Excerpt, to_collection_engine: bool) {
        self.has_prefix |= excerpt.checkpoint;
        self.store.retain_operations(&[]);
        self.engine = start_engine(&mut *self.store, excerpt, to_collection_engine);
    }

    /// Drops the operations that the engine has forgotten, once they are a good part of the store.
    fn clear_out_store(&mut self) {
        let (sizes, (operations, bytes)) = (*self.store.sizes(), self.needed);
        if sizes.operations < operations + operations / 2 + 16
            && sizes.operation_bytes < bytes + bytes / 2 + 4096
        {
            return;
        }
        let mut is_needed = vec![false; sizes.slots];
        self.engine.mark_needed(&mut is_needed);
        self.store.retain_operations(&is_needed);
        self.needed = (self.store.sizes().operations, self.store.sizes().operation_bytes);
    }

    /// All of the history that it still has, judged or not.
    pub(crate) fn window(&self) -> Excerpt {
        self.excerpt(Reach::Longest)
    }

    /// The shortest excerpt that [`new`](Self::new) can go on from.
    pub(crate) fn save(&self) -> Excerpt {
        self.excerpt(Reach::Shortest)
    }

    fn excerpt(&self, reach: Reach) -> Excerpt {
        let mut excerpt = self.engine.excerpt(reach, &*self.store);
        excerpt.operations.extend(self.new.iter().map(|it| self.store.operation(it.id)));
        excerpt.checkpoint |= self.has_prefix;
        excerpt
    }

    /// The possible states, if they say all that the past has to say.
    pub(crate) fn at_rest(&self) -> Option<Vec<Opaque>> {
        (self.status.is_at_rest && self.new.is_empty()).then(|| self.save().into_states())
    }

    /// How many operations it has yet to judge.
    #[inline]
    pub(crate) fn unjudged(&self) -> u64 {
        self.status.unjudged + self.new.len() as u64
    }

    /// An estimate of its memory.
    pub(crate) fn bytes(&self) -> usize {
        let sizes = self.store.sizes();
        self.status.bytes + sizes.operation_bytes + sizes.state_bytes
    }
}

fn start_engine(
    store: &mut dyn AnyStore,
    excerpt: &Excerpt,
    is_for_collection_engine: bool,
) -> Box<dyn Engine> {
    let excerpt = if excerpt.operations.is_empty() { excerpt } else { &excerpt.sorted() };
    if is_for_collection_engine {
        Box::new(CollectionEngine::new(excerpt, store))
    } else if let Some(engine) = ConditionEngine::new(excerpt, store.model()) {
        Box::new(engine)
    } else {
        Box::new(ExhaustiveEngine::new(excerpt, store))
    }
}

impl Clone for Selector {
    fn clone(&self) -> Self {
        Self {
            store: self.store.boxed_clone(),
            engine: self.engine.boxed_clone(),
            new: self.new.clone(),
            ..*self
        }
    }
}
