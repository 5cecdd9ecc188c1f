//! What the open and the pending operations do in each state of the store.
//!
//! Configurations name a state by its row, so a state is cloned and hashed once for each operation
//! tried on it, however many configurations share it.

use smallvec::SmallVec;

use super::config::Config;
use super::open::OpenOperations;
use crate::budget::{Meter, Reason};
use crate::engine::mask::Mask;
use crate::erased::{AnyStore, OpId, StateId, Successors, renumber_states};

/// An operation that can take effect, and the state that it leads to.
#[derive(Clone, Copy, Debug)]
pub(super) struct Edge {
    pub(super) via: u32,
    pub(super) to: StateId,
}

/// What is known of one state.
#[derive(Clone, Debug, Default)]
pub(super) struct Row {
    /// The slots whose operations have been tried here.
    pub(super) tried: Mask,
    /// The reads that this state explains.
    pub(super) explains: Mask,
    /// The updates that can take effect here.
    pub(super) enables: Mask,
    /// For each of those updates, by slot, a state that it leads to.
    pub(super) next: SmallVec<[StateId; 8]>,
    /// The other states that they lead to, in a nondeterministic model.
    pub(super) forks: Vec<Edge>,
    /// How many kinds of pending operation have been tried here.
    pub(super) kinds_tried: usize,
    /// The pending operations that can take effect here, by kind.
    pub(super) pending_edges: Vec<Edge>,
}

impl Row {
    #[inline]
    pub(super) fn note_read(&mut self, slot: usize, is_explained: bool) {
        self.tried.insert(slot);
        self.explains.insert_if(is_explained, slot);
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Transitions {
    /// One for each state of the store.
    pub(super) rows: Vec<Row>,
    /// What the store's states own.
    state_bytes: usize,
    /// How many edges the rows have room for.
    edges: usize,
    /// How many rows were left when unused ones were last dropped.
    kept: usize,
}

/// Below this many rows, remembered transitions are worth more than the room they take.
const SPARE_ROWS: usize = 12;

impl Transitions {
    /// Knows nothing yet of the states of `store`.
    pub(super) fn reset(&mut self, store: &dyn AnyStore) {
        let sizes = store.sizes();
        self.rows.clear();
        self.rows.resize_with(sizes.states, Row::default);
        (self.state_bytes, self.edges, self.kept) = (sizes.state_bytes, 0, sizes.states);
    }

    /// Tries the open operations in `slots` that `state` has not tried.
    #[inline]
    pub(super) fn try_all(
        &mut self,
        state: StateId,
        slots: &Mask,
        open: &OpenOperations,
        store: &mut dyn AnyStore,
        meter: &mut Meter,
    ) -> Result<(), Reason> {
        for slot in slots.without(&self.rows[state as usize].tried).iter() {
            let id = open.get(slot).handle.id;
            if open.reads.contains(slot) {
                self.rows[state as usize].note_read(slot, store.explains(state, id));
                meter.spend(self.cost())?;
                continue;
            }
            let targets = self.successors(state, id, store, meter)?;
            let row = &mut self.rows[state as usize];
            row.tried.insert(slot);
            if let [first, others @ ..] = &targets[..] {
                if row.next.len() <= slot {
                    self.edges += slot + 1 - row.next.len();
                    row.next.resize(slot + 1, 0);
                }
                row.next[slot] = *first;
                row.enables.insert(slot);
                row.forks.extend(others.iter().map(|&to| Edge { via: slot as u32, to }));
            }
        }
        Ok(())
    }

    /// Tries the kind of pending operation that `state` has to try next.
    pub(super) fn try_pending(
        &mut self,
        state: StateId,
        id: OpId,
        store: &mut dyn AnyStore,
        meter: &mut Meter,
    ) -> Result<(), Reason> {
        let targets = self.successors(state, id, store, meter)?;
        let row = &mut self.rows[state as usize];
        let via = row.kinds_tried as u32;
        row.pending_edges.extend(targets.iter().map(|&to| Edge { via, to }));
        row.kinds_tried += 1;
        self.edges += targets.len();
        Ok(())
    }

    /// One transition can copy a large state, so the budget is looked at after each.
    #[inline]
    fn successors(
        &mut self,
        state: StateId,
        id: OpId,
        store: &mut dyn AnyStore,
        meter: &mut Meter,
    ) -> Result<Successors, Reason> {
        let targets = store.successors(state, id);
        if targets.iter().any(|&target| target as usize >= self.rows.len()) {
            let sizes = store.sizes();
            self.rows.resize_with(sizes.states, Row::default);
            self.state_bytes = sizes.state_bytes;
            meter.hold(self.bytes_with_states() + sizes.operation_bytes)?;
        }
        meter.spend(self.cost()).map(|()| targets)
    }

    /// Forgets the transitions of the operation that was in `slot`.
    #[inline]
    pub(super) fn release(&mut self, slot: usize) {
        for row in &mut self.rows {
            row.tried.remove(slot);
            row.explains.remove(slot);
            row.enables.remove(slot);
            if !row.forks.is_empty() {
                row.forks.retain(|edge| edge.via as usize != slot);
            }
        }
    }

    /// Drops the states that no configuration is in, once there are enough of them or they are large.
    #[inline]
    pub(super) fn collect(&mut self, configs: &mut [Config], store: &mut dyn AnyStore) {
        let spare = if self.state_bytes > 1 << 20 { 1 } else { SPARE_ROWS };
        if self.rows.len() >= 2 * self.kept + spare {
            self.compact(configs, store);
        }
    }

    /// Drops the states that no configuration is in.
    pub(super) fn compact(&mut self, configs: &mut [Config], store: &mut dyn AnyStore) {
        store.retain_states(&renumber_states(configs, |config| &mut config.state));
        self.reset(store);
    }

    /// The work of trying one operation on a typical state.
    #[inline]
    pub(super) fn cost(&self) -> usize {
        // A shift stands in for dividing by the number of rows.
        2 + (self.state_bytes >> (7 + self.rows.len().max(1).ilog2()))
    }

    /// Its size, allowing for the vectors to double.
    pub(super) fn bytes(&self) -> usize {
        2 * (self.rows.len() * size_of::<Row>() + self.edges * size_of::<Edge>())
    }

    pub(super) fn bytes_with_states(&self) -> usize {
        self.bytes() + self.state_bytes
    }
}
