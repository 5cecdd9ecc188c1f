//! The operations that have been called and have not returned.

use std::sync::Arc;

use super::mask::Mask;
use crate::model::{Effect, Model, OperationOf};

/// Open operations, each in a slot that is reused after it returns.
///
/// Their results and return times are already known: the layer above holds an operation back until
/// its fate is.
pub(super) struct Flight<M: Model> {
    slots: Vec<Option<Open<M>>>,
    /// Return time and slot of each open operation, the next to return last.
    returns: Vec<(u64, usize)>,
    pub(super) reads: Mask,
    pub(super) updates: Mask,
    /// The updates that an overwrite can hide.
    pub(super) blind: Mask,
    pub(super) appends: Mask,
}

pub(super) struct Open<M: Model> {
    pub(super) operation: OperationOf<M>,
    pub(super) effect: Effect,
    /// Updates with the same request and result that return earlier, and so should go first.
    pub(super) twins: Mask,
}

impl<M: Model> Flight<M> {
    pub(super) fn new() -> Self {
        let [reads, updates, blind, appends] = Default::default();
        Self { slots: Vec::new(), returns: Vec::new(), reads, updates, blind, appends }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.returns.len()
    }

    /// The time and slot of the next return.
    #[inline]
    pub(super) fn next_return(&self) -> Option<(u64, usize)> {
        self.returns.last().copied()
    }

    #[inline]
    pub(super) fn get(&self, slot: usize) -> &Open<M> {
        self.slots[slot].as_ref().expect("masks and edges name occupied slots only")
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (usize, &Open<M>)> {
        self.slots.iter().enumerate().filter_map(|(slot, open)| Some((slot, open.as_ref()?)))
    }

    /// Puts a completed operation into a free slot.
    pub(super) fn open(&mut self, operation: OperationOf<M>, effect: Effect) -> usize {
        let slot = self.slots.iter().position(Option::is_none).unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() - 1
        });
        let (end, mut twins) = (operation.end(), Mask::default());
        if effect == Effect::Reads {
            self.reads.insert(slot);
        } else {
            for at in self.updates.iter() {
                let Some(other) = &mut self.slots[at] else { continue };
                if other.operation.op == operation.op
                    && other.operation.result() == operation.result()
                {
                    if other.operation.end() <= end {
                        twins.insert(at);
                    } else {
                        other.twins.insert(slot);
                    }
                }
            }
            self.updates.insert(slot);
        }
        if effect.is_blind() {
            self.blind.insert(slot);
        }
        if effect == Effect::Appends {
            self.appends.insert(slot);
        }
        // Of equal return times the earlier call returns first, as `twins` assumes.
        let at = self.returns.partition_point(|&(time, _)| time > end);
        self.returns.insert(at, (end, slot));
        self.slots[slot] = Some(Open { operation, effect, twins });
        slot
    }

    /// Frees the slot of the next return.
    pub(super) fn close(&mut self) {
        let Some((_, slot)) = self.returns.pop() else { return };
        self.slots[slot] = None;
        if self.reads.contains(slot) {
            return self.reads.remove(slot);
        }
        for mask in [&mut self.updates, &mut self.blind, &mut self.appends] {
            mask.remove(slot);
        }
        for open in self.slots.iter_mut().flatten() {
            open.twins.remove(slot);
        }
    }
}

/// The operations that never return, grouped into kinds that ask the same.
pub(super) struct Pending<M: Model> {
    pub(super) operations: Vec<OperationOf<M>>,
    pub(super) kinds: Vec<Kind>,
}

#[derive(Clone, Debug)]
pub(super) struct Kind {
    pub(super) effect: Effect,
    /// Positions in `operations`. They are interchangeable, so they are used in this order.
    pub(super) members: Vec<usize>,
}

impl<M: Model> Pending<M> {
    /// Adds to a list that checkpoints may share.
    pub(super) fn add(list: &mut Option<Arc<Self>>, operation: OperationOf<M>, effect: Effect) {
        let empty = || Arc::new(Self { operations: Vec::new(), kinds: Vec::new() });
        let Self { operations, kinds } = Arc::make_mut(list.get_or_insert_with(empty));
        match kinds.iter_mut().find(|kind| operations[kind.members[0]].op == operation.op) {
            Some(kind) => kind.members.push(operations.len()),
            None => kinds.push(Kind { effect, members: vec![operations.len()] }),
        }
        operations.push(operation);
    }

    pub(super) fn op(&self, kind: &Kind) -> &M::Op {
        &self.operations[kind.members[0]].op
    }
}

clone_fields!(Flight { slots, returns, reads, updates, blind, appends });
clone_fields!(Open { operation, effect, twins });
clone_fields!(Pending { operations, kinds });
