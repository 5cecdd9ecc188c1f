//! The operations that have been called and have not returned.

use std::hint::select_unpredictable;

use crate::engine::mask::Mask;
use crate::erased::{AnyStore, Handle, OpId};
use crate::history::NEVER;
use crate::model::Effect;

/// The operations that are going to end, each in a slot that is reused afterwards.
///
/// Their results and return times are already known: the layer above holds an operation back until it has ended.
#[derive(Clone)]
pub(super) struct OpenOperations {
    /// The operation in a free slot ends at [`NEVER`].
    slots: Vec<OpenOperation>,
    /// The time and slot of the next return. Of equal times, the lower slot's comes first.
    next: (u64, usize),
    len: usize,
    occupied: Mask,
    pub(super) reads: Mask,
    pub(super) updates: Mask,
    /// The updates that an overwrite can hide.
    pub(super) blind: Mask,
    pub(super) appends: Mask,
}

#[derive(Clone)]
pub(super) struct OpenOperation {
    pub(super) handle: Handle,
    pub(super) effect: Effect,
    /// The updates with the same request and result that return earlier, and so should go first.
    pub(super) twins: Mask,
}

impl Default for OpenOperations {
    fn default() -> Self {
        let [occupied, reads, updates, blind, appends] = Default::default();
        Self {
            slots: Vec::new(),
            next: (NEVER, 0),
            len: 0,
            occupied,
            reads,
            updates,
            blind,
            appends,
        }
    }
}

impl OpenOperations {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// The time and slot of the next return. The time is `NEVER` if nothing is open.
    #[inline]
    pub(super) fn next_return(&self) -> (u64, usize) {
        self.next
    }

    #[inline]
    pub(super) fn get(&self, slot: usize) -> &OpenOperation {
        &self.slots[slot]
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (usize, &OpenOperation)> {
        self.occupied.iter().map(|slot| (slot, &self.slots[slot]))
    }

    /// Puts an operation that is not pending into a free slot.
    #[inline]
    pub(super) fn insert(&mut self, handle: Handle, effect: Effect, store: &dyn AnyStore) -> usize {
        let (slot, mut twins) = (self.occupied.first_gap(), Mask::default());
        if effect == Effect::Reads {
            self.reads.insert(slot);
        } else {
            for at in self.updates.iter() {
                let other = &mut self.slots[at];
                if other.effect != effect || !store.are_alike(other.handle.id, handle.id) {
                    continue;
                } else if (other.handle.end, at) < (handle.end, slot) {
                    twins.insert(at);
                } else {
                    other.twins.insert(slot);
                }
            }
            self.updates.insert(slot);
        }
        self.blind.insert_if(effect.is_blind(), slot);
        self.appends.insert_if(effect == Effect::Appends, slot);
        self.occupied.insert(slot);
        (self.next, self.len) = (self.next.min((handle.end, slot)), self.len + 1);
        let open = OpenOperation { handle, effect, twins };
        match self.slots.get_mut(slot) {
            Some(free) => *free = open,
            None => self.slots.push(open),
        }
        slot
    }

    #[inline]
    pub(super) fn remove(&mut self, slot: usize) {
        (self.slots[slot].handle.end, self.len, self.next) = (NEVER, self.len - 1, (NEVER, 0));
        for (at, OpenOperation { handle, twins, .. }) in self.slots.iter_mut().enumerate() {
            self.next = select_unpredictable(handle.end < self.next.0, (handle.end, at), self.next);
            twins.remove(slot);
        }
        let Self { occupied, reads, updates, blind, appends, .. } = self;
        for mask in [occupied, reads, updates, blind, appends] {
            mask.remove(slot);
        }
    }
}

/// The operations that never end, grouped into kinds that ask the same.
#[derive(Clone, Default)]
pub(super) struct PendingOperations {
    pub(super) operations: Vec<Handle>,
    pub(super) kinds: Vec<PendingKind>,
}

#[derive(Clone, Debug)]
pub(super) struct PendingKind {
    /// The first of its members.
    pub(super) id: OpId,
    pub(super) effect: Effect,
    /// Positions in `operations`. They are interchangeable, so they are used in this order.
    pub(super) members: Vec<usize>,
}

impl PendingOperations {
    pub(super) fn add(&mut self, handle: Handle, effect: Effect, store: &dyn AnyStore) {
        let position = self.operations.len();
        match self.kinds.iter_mut().find(|kind| store.are_alike(kind.id, handle.id)) {
            Some(kind) => kind.members.push(position),
            None => self.kinds.push(PendingKind { id: handle.id, effect, members: vec![position] }),
        }
        self.operations.push(handle);
    }
}
