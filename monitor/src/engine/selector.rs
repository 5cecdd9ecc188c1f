//! The choice of engine for one key, and the hand-over from one engine to another.

use super::beam::BeamEngine;
use super::collection::CollectionEngine;
use super::condition::ConditionEngine;
use super::exhaustive::ExhaustiveEngine;
use super::interface::{Engine, Pace, Reach, Stop};
use super::sequence::SequenceEngine;
use super::workspace::Workspace;
use crate::erased::{AnyModel, AnyOperation, AnyStore, Excerpt, Handle, Opaque, Store};
use crate::model::{Model, OperationOf};

/// ```text
///              declines             declines               declines
/// Collection ----------> Sequence ----------> Exhaustive ----------> Beam
///            <----------          <----------            <----------
///             hand-back            hand-back,             hand-back, or as the last resort
///                                  or declines
/// ```
///
/// An engine that does not suit a model is passed over.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Choice {
    Collection,
    Sequence,
    /// For a condition, the engine of that name.
    Exhaustive,
    /// The exhaustive engine, which this time must not decline what it is given.
    LastResort,
    Beam,
}

/// One key's history, in the hands of whichever engine suits it.
pub(crate) struct Selector {
    store: Box<dyn AnyStore>,
    engine: Box<dyn Engine>,
    choice: Choice,
    /// The operations that the engine has yet to be given.
    new: Vec<Handle>,
    /// Whether the engine started after the beginning of the key's history.
    has_prefix: bool,
    /// How many more operations have to go by before a hand-back, and how many had to the last time.
    wait: (usize, usize),
    /// What the store held after it was last cleared out, in operations and in bytes.
    needed: (usize, usize),
    size: Size,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Size {
    Any,
    /// It does without the sequence engine, which is too large to copy for every operation.
    Small,
}

impl Size {
    /// Whether the sequence engine may go on from `excerpt`.
    fn allows_sequence(self, excerpt: &Excerpt, model: &AnyModel) -> bool {
        self == Self::Any && SequenceEngine::suits(excerpt, model)
    }

    /// The engine for a history that the collection engine does not take. The sequence engine would follow only one of
    /// several starts.
    fn after_collection(self, excerpt: &Excerpt, model: &AnyModel) -> Choice {
        let suits = excerpt.starts.len() == 1 && self.allows_sequence(excerpt, model);
        if suits { Choice::Sequence } else { Choice::Exhaustive }
    }
}

impl Selector {
    /// Goes on from `excerpt`, which lists its start states. `store` is for the excerpt's model.
    pub(crate) fn new(store: Box<dyn AnyStore>, excerpt: &Excerpt) -> Self {
        Self::start(store, excerpt, Size::Any)
    }

    /// The same, for a selector that is copied all the time.
    pub(crate) fn small(store: Box<dyn AnyStore>, excerpt: &Excerpt) -> Self {
        Self::start(store, excerpt, Size::Small)
    }

    fn start(mut store: Box<dyn AnyStore>, excerpt: &Excerpt, size: Size) -> Self {
        let is_collection =
            store.model().collection().is_some() && CollectionEngine::suits(excerpt, store.model());
        let choice = if is_collection {
            Choice::Collection
        } else {
            size.after_collection(excerpt, store.model())
        };
        let (engine, has_prefix) = (start_engine(choice, excerpt, &mut *store), excerpt.checkpoint);
        Self {
            store,
            engine,
            choice,
            new: Vec::new(),
            has_prefix,
            wait: (0, 0),
            needed: (0, 0),
            size,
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
        let mut new = std::mem::take(&mut self.new);
        let mut outcome = self.engine.advance(&new, horizon, pace, &mut *self.store, workspace);
        let count = new.drain(..).len();
        self.new = new;
        while let Err(Stop::Declined) = outcome {
            // A hand-over costs as much as the engine holds, and a hand-back that was in vain is likely to be again.
            let tuning = &workspace.tuning;
            let doubled = (2 * self.wait.1).max(tuning.window / 16).min(tuning.beam_memory / 8);
            self.wait = (doubled + self.store.sizes().operations, doubled);
            let (excerpt, model) =
                (self.engine.excerpt(Reach::Shortest, &*self.store), self.store.model());
            let next = match self.choice {
                Choice::Collection => self.size.after_collection(&excerpt, model),
                Choice::Sequence | Choice::Beam => Choice::LastResort,
                _ if self.size.allows_sequence(&excerpt, model) => Choice::Sequence,
                Choice::Exhaustive | Choice::LastResort => Choice::Beam,
            };
            self.hand_over(next, &excerpt);
            outcome = self.engine.advance(&[], horizon, pace, &mut *self.store, workspace);
        }
        if let Err(Stop::Rejected(excerpts)) = &mut outcome {
            excerpts.iter_mut().for_each(|excerpt| excerpt.checkpoint |= self.has_prefix);
        }
        outcome?;
        self.wait.0 = self.wait.0.saturating_sub(count);
        if self.wait.0 == 0 && count > 0 && self.choice != Choice::Collection {
            self.hand_back(horizon, pace, workspace)?;
        }
        self.clear_out_store();
        Ok(())
    }

    /// Gives the key back to the engine that declined it, if that could go on from here.
    fn hand_back(
        &mut self,
        horizon: u64,
        pace: Pace,
        workspace: &mut Workspace,
    ) -> Result<(), Stop> {
        let model = self.store.model();
        let has_earlier = match self.choice {
            Choice::Beam => true,
            Choice::Sequence => model.collection().is_some(),
            _ => {
                model.collection().is_some()
                    || (model.capacity().is_some() && self.size == Size::Any)
            }
        };
        if !has_earlier || !self.engine.status().can_hand_back {
            return Ok(());
        }
        let excerpt = self.engine.excerpt(Reach::Shortest, &*self.store);
        self.wait.0 = excerpt.operations.len();
        if self.choice == Choice::Beam {
            self.hand_over(Choice::Exhaustive, &excerpt);
        } else if self.choice != Choice::Sequence && self.size.allows_sequence(&excerpt, model) {
            self.hand_over(Choice::Sequence, &excerpt);
        } else if CollectionEngine::suits(&excerpt, model) {
            match CollectionEngine::can_hold(&excerpt, model, workspace.meter.memory) {
                Ok(()) => self.hand_over(Choice::Collection, &excerpt),
                Err(items) => self.wait.0 += items,
            }
        }
        // The new engine has to judge what the old one had.
        self.advance(horizon, pace, workspace)
    }

    fn hand_over(&mut self, choice: Choice, excerpt: &Excerpt) {
        self.has_prefix |= excerpt.checkpoint;
        self.store.retain_operations(&[]);
        (self.engine, self.choice) = (start_engine(choice, excerpt, &mut *self.store), choice);
    }

    /// Drops the operations that the engine has forgotten, once they are a good part of the store.
    fn clear_out_store(&mut self) {
        let (sizes, (operations, bytes)) = (*self.store.sizes(), self.needed);
        if sizes.operations < 2 * operations + 16
            && sizes.operation_bytes < bytes + bytes.min(bytes / 2 + (64 << 10)) + 4096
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
        (self.engine.status().is_at_rest && self.new.is_empty()).then(|| self.save().into_states())
    }

    /// How many operations it has yet to judge.
    #[inline]
    pub(crate) fn unjudged(&self) -> u64 {
        self.engine.status().unjudged + self.new.len() as u64
    }

    /// How many pending operations take effect in its explanation of the results so far.
    pub(crate) fn used_pending(&self) -> u64 {
        self.engine.used_pending()
    }

    /// An estimate of its memory.
    pub(crate) fn bytes(&self) -> usize {
        let sizes = self.store.sizes();
        self.engine.status().bytes + sizes.operation_bytes + sizes.state_bytes
    }
}

fn start_engine(choice: Choice, excerpt: &Excerpt, store: &mut dyn AnyStore) -> Box<dyn Engine> {
    let excerpt = if excerpt.operations.is_empty() { excerpt } else { &excerpt.sorted() };
    match (ConditionEngine::new(excerpt, store.model()), choice) {
        (Some(engine), _) => Box::new(engine),
        (None, Choice::Collection) => Box::new(CollectionEngine::new(excerpt, store)),
        (None, Choice::Sequence) => Box::new(SequenceEngine::new(excerpt, store)),
        (None, Choice::Exhaustive) => Box::new(ExhaustiveEngine::new(excerpt, store)),
        (None, Choice::LastResort) => Box::new(ExhaustiveEngine::new(excerpt, store).insisting()),
        (None, Choice::Beam) => Box::new(BeamEngine::new(excerpt, store)),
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
