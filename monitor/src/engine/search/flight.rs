//! The operations that have been called and have not returned.

use std::hint::select_unpredictable;
use std::sync::Arc;

use super::mask::Mask;
use crate::history::NEVER;
use crate::model::{Effect, Model, OperationOf};

/// Open operations, each in a slot that is reused after it returns.
///
/// Their results and return times are already known: the layer above holds an operation back until
/// its fate is.
pub(super) struct Flight<M: Model> {
    slots: Vec<Option<Open<M>>>,
    /// The return time of the operation in each slot, or `NEVER`.
    ends: Vec<u64>,
    /// The time and slot of the next return. Of equal times, the lower slot's comes first.
    next: (u64, usize),
    /// For each update, those with the same request and result that return earlier, and so should
    /// go first.
    pub(super) twins: Vec<Mask>,
    len: usize,
    occupied: Mask,
    pub(super) reads: Mask,
    pub(super) updates: Mask,
    /// The updates that an overwrite can hide.
    pub(super) blind: Mask,
    pub(super) appends: Mask,
}

pub(super) struct Open<M: Model> {
    pub(super) operation: OperationOf<M>,
    pub(super) effect: Effect,
}

impl<M: Model> Flight<M> {
    pub(super) fn new() -> Self {
        let [occupied, reads, updates, blind, appends] = Default::default();
        let (slots, ends, next) = (Vec::new(), Vec::new(), (NEVER, 0));
        Self {
            slots,
            ends,
            next,
            twins: Vec::new(),
            len: 0,
            occupied,
            reads,
            updates,
            blind,
            appends,
        }
    }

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
    pub(super) fn get(&self, slot: usize) -> &Open<M> {
        self.slots[slot].as_ref().expect("masks and edges name occupied slots only")
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (usize, &Open<M>)> {
        self.slots.iter().enumerate().filter_map(|(slot, open)| Some((slot, open.as_ref()?)))
    }

    /// Puts a completed operation into a free slot.
    #[inline]
    pub(super) fn open(&mut self, operation: OperationOf<M>, effect: Effect) -> usize {
        let slot = self.occupied.first_gap();
        if slot == self.slots.len() {
            self.slots.push(None);
            self.ends.push(NEVER);
            self.twins.push(Mask::default());
        }
        let (end, mut twins) = (operation.end(), Mask::default());
        if effect == Effect::Reads {
            self.reads.insert(slot);
        } else {
            for at in self.updates.iter() {
                let Some(other) = &self.slots[at] else { continue };
                if other.operation.op == operation.op
                    && other.operation.result() == operation.result()
                {
                    if (self.ends[at], at) < (end, slot) {
                        twins.insert(at);
                    } else {
                        self.twins[at].insert(slot);
                    }
                }
            }
            self.twins[slot] = twins;
            self.updates.insert(slot);
        }
        if effect.is_blind() {
            self.blind.insert(slot);
        }
        if effect == Effect::Appends {
            self.appends.insert(slot);
        }
        self.occupied.insert(slot);
        (self.ends[slot], self.next, self.len) = (end, self.next.min((end, slot)), self.len + 1);
        self.slots[slot] = Some(Open { operation, effect });
        slot
    }

    /// Frees the slot of the next return.
    #[inline]
    pub(super) fn close(&mut self) {
        let (_, slot) = self.next;
        (self.slots[slot], self.ends[slot], self.len) = (None, NEVER, self.len - 1);
        let earlier = |next: (u64, usize), (slot, &end)| {
            select_unpredictable(end < next.0, (end, slot), next)
        };
        self.next = self.ends.iter().enumerate().fold((NEVER, 0), earlier);
        let Self { occupied, reads, updates, blind, appends, .. } = self;
        for mask in [occupied, reads, updates, blind, appends] {
            mask.remove(slot);
        }
        self.twins.iter_mut().for_each(|twins| twins.remove(slot));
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

clone_fields!(Flight { slots, ends, next, twins, len, occupied, reads, updates, blind, appends });
clone_fields!(Open { operation, effect });
clone_fields!(Pending { operations, kinds });
