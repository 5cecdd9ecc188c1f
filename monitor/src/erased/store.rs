//! The operations and states that one key's engine works on, in their own types and named by number.

use std::any::Any;
use std::cmp::Ordering;
use std::sync::Arc;

use hashbrown::HashTable;
use smallvec::SmallVec;

use super::model::AnyModel;
use super::opaque::{AnyOperation, Opaque};
use crate::history::NEVER;
use crate::model::{Effect, Model, OperationOf, Role, has_one_outcome};
use crate::weight::hash_and_weigh;

/// Names an operation in a store, until [`AnyStore::retain_operations`] drops it.
pub(crate) type OpId = u32;

/// The position of a state in a store. Equal states have the same position.
pub(crate) type StateId = u32;

/// The states that one operation can lead to. A deterministic model gives at most one.
pub(crate) type Successors = SmallVec<[StateId; 2]>;

/// Gives the states that `items` name, in ascending order, and changes each name to its state's place in that list.
pub(crate) fn renumber_states<T>(
    items: &mut [T],
    name: fn(&mut T) -> &mut StateId,
) -> SmallVec<[StateId; 16]> {
    let mut used: SmallVec<[StateId; 16]> = items.iter_mut().map(|item| *name(item)).collect();
    used.sort_unstable();
    used.dedup();
    for state in items.iter_mut().map(name) {
        *state = used.partition_point(|other| other < state) as StateId;
    }
    used
}

/// What an engine knows of an operation without asking the store.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Handle {
    pub(crate) id: OpId,
    pub(crate) has_result: bool,
    pub(crate) call: u64,
    /// The last moment at which it can take effect.
    pub(crate) end: u64,
}

impl Handle {
    pub(crate) fn is_pending(&self) -> bool {
        self.end == NEVER
    }
}

/// A [`Store`] for any model.
pub(crate) trait AnyStore: Any + Send + Sync {
    fn model(&self) -> &AnyModel;
    fn boxed_clone(&self) -> Box<dyn AnyStore>;
    fn sizes(&self) -> &Sizes;

    fn insert_erased(&mut self, operation: &AnyOperation) -> Handle;
    fn operation(&self, id: OpId) -> AnyOperation;
    /// Drops each operation whose entry in `is_needed` is false or missing.
    fn retain_operations(&mut self, is_needed: &[bool]);
    fn effect(&self, id: OpId) -> Effect;
    /// Whether two operations have the same request and the same result, or none.
    fn are_alike(&self, first: OpId, second: OpId) -> bool;

    /// Replaces the states. Equal ones are not merged here.
    fn set_states(&mut self, states: &[Opaque]);
    fn state(&self, state: StateId) -> Opaque;
    /// Keeps the states at these ascending positions, which move to the front.
    fn retain_states(&mut self, kept: &[StateId]);
    /// Applies an operation to the first state in place, and says whether that explains its result. `None` if it
    /// does not have exactly one outcome. The store must hold no other state.
    fn apply_in_place(&mut self, id: OpId) -> Option<bool>;
    /// Whether a read can give its result in `state`.
    fn explains(&mut self, state: StateId, read: OpId) -> bool;
    /// The states that an operation can lead to, given its result if it has one. New ones are added.
    fn successors(&mut self, state: StateId, id: OpId) -> Successors;
    /// Applies an operation to a state that is not in the store. If its result does not fit, the state changes as the model
    /// would have it, and the error is the hash of the model's answer.
    fn perform(&self, state: &mut Opaque, id: OpId) -> Result<(), u64>;
    /// [`Model::can_precede`], which is true of an operation that has no result.
    fn can_precede(&self, state: StateId, id: OpId) -> bool;

    /// Sets each of `roles` to what its operation does to a collection, with the hash of the item.
    fn find_roles(&self, operations: &[Handle], roles: &mut [Role<u32>]);
    /// Whether the two operations of each pair concern the same item.
    fn have_same_items(&self, pairs: &[(OpId, OpId)]) -> bool;
    /// The order of the items of two adds to a priority queue.
    fn compare_items(&self, first: OpId, second: OpId) -> Ordering;
}

/// How much a store holds.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Sizes {
    pub(crate) operations: usize,
    /// Every [`OpId`] is below this.
    pub(crate) slots: usize,
    pub(crate) operation_bytes: usize,
    pub(crate) states: usize,
    /// Of the states that have been hashed since they last changed.
    pub(crate) state_bytes: usize,
}

/// Finds states by their hashes. It covers the first states: the others have changed since they were hashed.
#[derive(Clone, Default)]
struct StateIndex {
    table: HashTable<StateId>,
    /// The hash and the weight of each state.
    measures: Vec<(u64, usize)>,
}

impl StateIndex {
    fn push(&mut self, measure: (u64, usize), sizes: &mut Sizes) -> StateId {
        let state = self.measures.len() as StateId;
        self.measures.push(measure);
        self.table.insert_unique(measure.0, state, |&other| self.measures[other as usize].0);
        sizes.state_bytes += measure.1;
        state
    }

    /// Follows the states when those at `kept` move to the front.
    fn retain(&mut self, kept: &[StateId], sizes: &mut Sizes) {
        let measures = kept.iter().map_while(|&state| self.measures.get(state as usize).copied());
        let measures: SmallVec<[_; 16]> = measures.collect();
        self.measures.clear();
        self.table.clear();
        sizes.state_bytes = 0;
        for measure in measures {
            self.push(measure, sizes);
        }
    }
}

pub(crate) struct Store<M: Model> {
    model: Arc<M>,
    operations: Vec<Option<OperationOf<M>>>,
    free: Vec<OpId>,
    /// What the operations own.
    owned: usize,
    states: Vec<M::State>,
    index: StateIndex,
    sizes: Sizes,
}

/// Lists the slots that are not needed, the lowest last. Those far beyond what was in use are given up.
fn free_slots(is_needed: &[bool], free: &mut Vec<OpId>, sizes: &mut Sizes) {
    let last_needed = is_needed.iter().rposition(|&is_needed| is_needed).map_or(0, |last| last + 1);
    sizes.slots = last_needed.max(sizes.slots.min(2 * sizes.operations + 16));
    free.clear();
    free.extend((last_needed as OpId..sizes.slots as OpId).rev());
    let mut count = free.len();
    free.resize(sizes.slots + 1, 0);
    // Without a branch, which would often be mispredicted.
    for (id, &is_needed) in is_needed[..last_needed].iter().enumerate().rev() {
        free[count] = id as OpId;
        count += usize::from(!is_needed);
    }
    free.truncate(count);
    sizes.operations = sizes.slots - count;
}

/// The operation `id`. It borrows only the slots, so that the states can change meanwhile.
#[inline(always)]
fn get<T>(slots: &[Option<T>], id: OpId) -> &T {
    slots[id as usize].as_ref().expect("an engine names only the operations that it has kept")
}

/// Whether the model can tell without a step that `operation` does not fit `state`. It need not know of blind operations.
#[inline(always)]
fn is_ruled_out<M: Model>(model: &M, state: &M::State, operation: &OperationOf<M>) -> bool {
    let (op, result) = (&operation.op, operation.result());
    result.is_some_and(|it| !model.can_precede(state, op, it))
        && !model.effect(op, result).is_blind()
}

impl<M: Model> Store<M> {
    pub(crate) fn boxed(model: Arc<M>) -> Box<dyn AnyStore> {
        let (operations, free, states, index, sizes) = Default::default();
        Box::new(Self { model, operations, free, owned: 0, states, index, sizes })
    }

    /// The typed store behind `store`.
    #[inline(always)]
    pub(crate) fn of(store: &mut dyn AnyStore) -> &mut Self {
        (store as &mut dyn Any).downcast_mut().expect("a key's store is made for its model")
    }

    #[inline(always)]
    pub(crate) fn insert(&mut self, operation: OperationOf<M>) -> Handle {
        self.sizes.operations += 1;
        let owned = operation.weight();
        self.owned += owned;
        self.sizes.operation_bytes += size_of_val(&operation) + owned;
        let id = self.free.pop().unwrap_or_else(|| self.add_slot());
        let (has_result, call, end) =
            (operation.result().is_some(), operation.call, operation.end());
        self.operations[id as usize] = Some(operation);
        Handle { id, has_result, call, end }
    }

    #[inline(never)]
    fn add_slot(&mut self) -> OpId {
        self.operations.push(None);
        self.sizes.slots += 1;
        self.sizes.slots as OpId - 1
    }

    #[inline]
    fn measure(&self, state: &M::State) -> (u64, usize) {
        let (hash, owned) = hash_and_weigh(state);
        // The table and the vector can each be half empty.
        (hash, 2 * (size_of::<M::State>() + 24) + owned.max(self.model.weight(state)))
    }

    fn intern(&mut self, state: M::State) -> StateId {
        while let Some(unhashed) = self.states.get(self.index.measures.len()) {
            self.index.push(self.measure(unhashed), &mut self.sizes);
        }
        let measure = self.measure(&state);
        let is_equal = |&other: &StateId| self.states[other as usize] == state;
        if let Some(&known) = self.index.table.find(measure.0, is_equal) {
            return known;
        }
        self.states.push(state);
        self.sizes.states += 1;
        self.index.push(measure, &mut self.sizes)
    }

    #[inline(always)]
    fn typed_role(&self, id: OpId) -> Role<M::Op> {
        let (Some(collection), operation) = (self.model.collection(), get(&self.operations, id))
        else {
            return Role::Other;
        };
        (collection.role)(&self.model, &operation.op, operation.result())
    }
}

impl<M: Model> AnyStore for Store<M> {
    fn model(&self) -> &AnyModel {
        &*self.model
    }

    fn boxed_clone(&self) -> Box<dyn AnyStore> {
        Box::new(Self {
            model: self.model.clone(),
            operations: self.operations.clone(),
            free: self.free.clone(),
            owned: self.owned,
            states: self.states.clone(),
            index: self.index.clone(),
            sizes: self.sizes,
        })
    }

    fn sizes(&self) -> &Sizes {
        &self.sizes
    }

    fn insert_erased(&mut self, operation: &AnyOperation) -> Handle {
        self.insert(operation.typed())
    }

    fn operation(&self, id: OpId) -> AnyOperation {
        get(&self.operations, id).erased()
    }

    fn retain_operations(&mut self, is_needed: &[bool]) {
        // Plain data is simply overwritten when its slot is used again.
        if std::mem::needs_drop::<OperationOf<M>>() {
            for (id, slot) in self.operations.iter_mut().enumerate() {
                if is_needed.get(id) != Some(&true)
                    && let Some(operation) = slot.take()
                {
                    self.owned = self.owned.saturating_sub(operation.weight());
                }
            }
        }
        free_slots(is_needed, &mut self.free, &mut self.sizes);
        self.operations.truncate(self.sizes.slots);
        self.operations.shrink_to(2 * self.sizes.slots);
        self.sizes.operation_bytes =
            self.sizes.operations * size_of::<OperationOf<M>>() + self.owned;
    }

    fn effect(&self, id: OpId) -> Effect {
        let operation = get(&self.operations, id);
        self.model.effect(&operation.op, operation.result())
    }

    fn are_alike(&self, first: OpId, second: OpId) -> bool {
        let (first, second) = (get(&self.operations, first), get(&self.operations, second));
        first.op == second.op && first.result() == second.result()
    }

    fn set_states(&mut self, states: &[Opaque]) {
        self.retain_states(&[]);
        for state in states {
            self.states.push(state.cloned());
        }
        self.sizes.states = states.len();
    }

    fn state(&self, state: StateId) -> Opaque {
        Opaque::of(&self.states[state as usize])
    }

    fn retain_states(&mut self, kept: &[StateId]) {
        for (to, &from) in kept.iter().enumerate() {
            self.states.swap(to, from as usize);
        }
        self.states.truncate(kept.len());
        self.sizes.states = kept.len();
        self.index.retain(kept, &mut self.sizes);
    }

    fn apply_in_place(&mut self, id: OpId) -> Option<bool> {
        let (operation, state) = (get(&self.operations, id), &mut self.states[0]);
        if !has_one_outcome(&*self.model, state, operation) {
            return None;
        }
        if !self.index.measures.is_empty() {
            self.index.retain(&[], &mut self.sizes);
        }
        Some(Some(&self.model.step(state, &operation.op)) == operation.result())
    }

    fn explains(&mut self, state: StateId, read: OpId) -> bool {
        let (model, read) = (&*self.model, get(&self.operations, read));
        let (op, result, state) = (&read.op, read.result(), &mut self.states[state as usize]);
        if !model.is_enabled(state, op) {
            return false;
        }
        // With another result it might have changed the state, and then it has to work on a copy.
        let needs_copy = model.effect(op, None) != Effect::Reads;
        if needs_copy && is_ruled_out(model, state, read) {
            return false;
        }
        let mut copy = needs_copy.then(|| state.clone());
        if Some(&model.step(copy.as_mut().unwrap_or(state), op)) == result {
            return true;
        }
        let others = model.alternatives(state, op, result);
        others.iter().any(|(_, other)| Some(other) == result)
    }

    fn successors(&mut self, state: StateId, id: OpId) -> Successors {
        let (model, operation) = (&*self.model, get(&self.operations, id));
        let (op, observed, from) =
            (&operation.op, operation.result(), &self.states[state as usize]);
        let mut successors = Successors::new();
        if !model.is_enabled(from, op) || is_ruled_out(model, from, operation) {
            return successors;
        }
        let (mut next, mut others) = (from.clone(), model.alternatives(from, op, observed));
        let result = model.step(&mut next, op);
        let fits = |result: &M::Ret| observed.is_none_or(|observed| observed == result);
        if !others.is_empty() {
            others.retain(|(_, result)| fits(result));
        }
        if fits(&result) {
            successors.push(self.intern(next));
        }
        while let Some((next, _)) = others.pop() {
            successors.push(self.intern(next));
        }
        successors
    }

    fn perform(&self, state: &mut Opaque, id: OpId) -> Result<(), u64> {
        let (model, operation) = (&*self.model, get(&self.operations, id));
        let (op, observed, state) = (&operation.op, operation.result(), state.make_mut());
        if !model.is_enabled(state, op) {
            return Err(0);
        }
        let mut others = model.alternatives(state, op, observed);
        let answer = model.step(state, op);
        if observed.is_none_or(|observed| *observed == answer) {
            return Ok(());
        }
        while let Some((next, other)) = others.pop() {
            if Some(&other) == observed {
                *state = next;
                return Ok(());
            }
        }
        Err(hash_and_weigh(&answer).0)
    }

    fn can_precede(&self, state: StateId, id: OpId) -> bool {
        let (operation, state) = (get(&self.operations, id), &self.states[state as usize]);
        operation.result().is_none_or(|it| self.model.can_precede(state, &operation.op, it))
    }

    fn find_roles(&self, operations: &[Handle], roles: &mut [Role<u32>]) {
        for at in 0..operations.len().min(roles.len()) {
            roles[at] =
                self.typed_role(operations[at].id).map(|item| hash_and_weigh(&item).0 as u32);
        }
    }

    fn have_same_items(&self, pairs: &[(OpId, OpId)]) -> bool {
        for &(first, second) in pairs {
            if self.typed_role(first).item() != self.typed_role(second).item() {
                return false;
            }
        }
        true
    }

    fn compare_items(&self, first: OpId, second: OpId) -> Ordering {
        let Some(collection) = self.model.collection() else { return Ordering::Equal };
        (collection.compare)(&get(&self.operations, first).op, &get(&self.operations, second).op)
    }
}
