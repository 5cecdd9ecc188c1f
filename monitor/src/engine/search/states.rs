//! The states in play, each stored once, with the transitions found so far.
//!
//! Configurations name a state by its row, so a state is cloned and hashed once for each operation
//! tried on it, however many configurations share it.

use hashbrown::HashTable;
use smallvec::SmallVec;

use super::config::Config;
use super::flight::Flight;
use super::mask::Mask;
use crate::budget::{Meter, Reason};
use crate::model::{Data, Effect, Model, OperationOf, outcomes, weigh_state};
use crate::weight::hash_and_weigh;

/// An operation that can take effect, and the row it leads to.
#[derive(Clone, Copy, Debug)]
pub(super) struct Edge {
    pub(super) via: u32,
    pub(super) to: u32,
}

#[derive(Clone, Debug)]
pub(super) struct Row<S> {
    pub(super) state: S,
    hash: u64,
    /// The slots whose operations have been tried here.
    pub(super) tried: Mask,
    /// The reads that this state explains.
    pub(super) explains: Mask,
    /// The updates that can take effect here.
    pub(super) enables: Mask,
    /// For each of those, by slot, a row that it leads to.
    pub(super) next: SmallVec<[u32; 8]>,
    /// The other rows that they lead to, in a nondeterministic model.
    pub(super) forks: Vec<Edge>,
    /// How many kinds of pending operation have been tried here.
    pub(super) kinds_tried: usize,
    /// The pending operations that can take effect here, by kind.
    pub(super) pending_edges: Vec<Edge>,
}

impl<S> Row<S> {
    fn new(state: S, hash: u64) -> Self {
        Self {
            state,
            hash,
            tried: Mask::default(),
            explains: Mask::default(),
            enables: Mask::default(),
            next: SmallVec::new(),
            forks: Vec::new(),
            kinds_tried: 0,
            pending_edges: Vec::new(),
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct States<S> {
    pub(super) rows: Vec<Row<S>>,
    /// Covers the first rows. The others have not been hashed since they last changed.
    index: HashTable<u32>,
    /// What the indexed states own.
    heap_bytes: usize,
    /// The number of rows at which unused ones are next collected.
    collect_at: usize,
}

/// Below this many rows, remembered transitions are worth more than the room they take.
const SPARE_ROWS: usize = 12;

impl<S: Data> States<S> {
    pub(super) fn new() -> Self {
        Self { rows: Vec::new(), index: HashTable::new(), heap_bytes: 0, collect_at: SPARE_ROWS }
    }

    /// Starts over with `states`, which are distinct.
    #[inline]
    pub(super) fn reset(&mut self, states: impl IntoIterator<Item = S>) {
        self.rows.clear();
        self.rows.extend(states.into_iter().map(|state| Row::new(state, 0)));
        self.index.clear();
        (self.heap_bytes, self.collect_at) = (0, SPARE_ROWS);
    }

    /// Drops every state but the one in `row`, which moves to row 0 and may be changed in place.
    #[inline]
    pub(super) fn isolate(&mut self, row: u32) -> &mut S {
        if self.rows.len() > 1 || !self.index.is_empty() {
            let kept = self.rows.swap_remove(row as usize);
            self.reset([kept.state]);
        }
        &mut self.rows[0].state
    }

    /// Tries the open operations in `slots` that `row` has not tried.
    #[inline]
    pub(super) fn try_all<M>(
        &mut self,
        model: &M,
        flight: &Flight<M>,
        row: u32,
        slots: &Mask,
        meter: &mut Meter,
    ) -> Result<(), Reason>
    where
        M: Model<State = S>,
    {
        for slot in slots.without(&self.rows[row as usize].tried).iter() {
            let open = flight.get(slot);
            if open.effect == Effect::Reads {
                self.try_read(model, row, slot, &open.operation);
            } else {
                self.try_update(model, row, slot, &open.operation);
            }
            self.pay_for_transition(meter)?;
        }
        Ok(())
    }

    /// One transition can copy a large state, so the budget is looked at after each.
    #[inline]
    pub(super) fn pay_for_transition(&self, meter: &mut Meter) -> Result<(), Reason> {
        meter.hold(self.bytes())?;
        meter.spend(self.transition_cost())
    }

    /// The bytes of the first state if it has changed in place, and of what it shares with its copies.
    pub(super) fn unindexed_bytes<M: Model<State = S>>(&self, model: &M) -> usize {
        let Some(Row { state, .. }) = self.rows.first() else { return 0 };
        model.shared_weight(state)
            + if self.index.is_empty() { 4 * weigh_state(model, state) } else { 0 }
    }

    #[inline]
    pub(super) fn try_read<M>(&mut self, model: &M, row: u32, slot: usize, read: &OperationOf<M>)
    where
        M: Model<State = S>,
    {
        let explains =
            read.result().is_some_and(|result| self.explains(model, row, &read.op, result));
        let row = &mut self.rows[row as usize];
        row.tried.insert(slot);
        row.explains.insert_if(explains, slot);
    }

    #[inline]
    fn try_update<M>(&mut self, model: &M, row: u32, slot: usize, update: &OperationOf<M>)
    where
        M: Model<State = S>,
    {
        let targets = self.successors(model, row, &update.op, update.result());
        let row = &mut self.rows[row as usize];
        row.tried.insert(slot);
        if let [first, others @ ..] = &targets[..] {
            if row.next.len() <= slot {
                row.next.resize(slot + 1, 0);
            }
            row.next[slot] = *first;
            row.enables.insert(slot);
            row.forks.extend(others.iter().map(|&to| Edge { via: slot as u32, to }));
        }
    }

    /// Whether the read `op` can answer `result` in `row`.
    #[inline]
    fn explains<M>(&mut self, model: &M, row: u32, op: &M::Op, result: &M::Ret) -> bool
    where
        M: Model<State = S>,
    {
        let state = &mut self.rows[row as usize].state;
        if model.effect(op, None) != Effect::Reads {
            // With another result it might have changed the state, so it works on a copy.
            return outcomes(model, state, op, Some(result)).any(|(_, answer)| answer == *result);
        }
        model.is_enabled(state, op)
            && (model.step(state, op) == *result
                || model.alternatives(state, op, Some(result)).iter().any(|(_, r)| r == result))
    }

    /// The rows that `op` can lead to from `row` while answering `result`.
    #[inline]
    pub(super) fn successors<M: Model<State = S>>(
        &mut self,
        model: &M,
        row: u32,
        op: &M::Op,
        result: Option<&M::Ret>,
    ) -> SmallVec<[u32; 2]> {
        let mut rows = SmallVec::new();
        for (next, answer) in outcomes(model, &self.rows[row as usize].state, op, result) {
            if result.is_none_or(|result| *result == answer) {
                let weight = model.weight(&next);
                rows.push(self.intern(next, weight));
            }
        }
        rows
    }

    fn intern(&mut self, state: S, weight: usize) -> u32 {
        self.index_all();
        let (hash, bytes) = hash_and_weigh(&state);
        if let Some(&row) = self.index.find(hash, |&row| self.rows[row as usize].state == state) {
            return row;
        }
        self.rows.push(Row::new(state, hash));
        self.index_next((hash, bytes.max(weight)))
    }

    #[inline]
    fn index_all(&mut self) {
        while let Some(row) = self.rows.get(self.index.len()) {
            self.index_next(hash_and_weigh(&row.state));
        }
    }

    fn index_next(&mut self, (hash, bytes): (u64, usize)) -> u32 {
        let row = self.index.len() as u32;
        self.rows[row as usize].hash = hash;
        self.index.insert_unique(hash, row, |&row| self.rows[row as usize].hash);
        self.heap_bytes += 2 * bytes;
        row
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

    /// Drops the states that no configuration is in, once there are enough of them.
    #[inline]
    pub(super) fn collect(&mut self, configs: &mut [Config]) {
        if self.rows.len() >= self.collect_at {
            self.compact(configs);
        }
    }

    fn compact(&mut self, configs: &mut [Config]) {
        self.index_all();
        let mut moved: SmallVec<[Option<u32>; 32]> = SmallVec::from_elem(None, self.rows.len());
        for config in configs.iter() {
            moved[config.state as usize] = Some(0);
        }
        for (to, row) in moved.iter_mut().flatten().zip(0..) {
            *to = row;
        }
        for config in configs.iter_mut() {
            config.state = moved[config.state as usize].unwrap_or_default();
        }
        let (before, mut moved) = (self.rows.len(), moved.iter());
        self.rows.retain(|_| moved.next().is_some_and(Option::is_some));
        self.heap_bytes = self.heap_bytes * self.rows.len() / before;
        self.collect_at = 2 * self.rows.len() + SPARE_ROWS;
        self.index.clear();
        for at in 0..self.rows.len() {
            let row = &mut self.rows[at];
            (row.tried, row.explains, row.enables, row.kinds_tried) = Default::default();
            row.forks.clear();
            row.pending_edges.clear();
            let hash = row.hash;
            self.index_next((hash, 0));
        }
    }

    /// The work of trying one operation on a typical state.
    #[inline]
    pub(super) fn transition_cost(&self) -> usize {
        // A shift stands in for dividing by the number of rows.
        2 + (self.heap_bytes >> (6 + self.rows.len().max(1).ilog2()))
    }

    /// Its size, allowing for the tables to double.
    pub(super) fn bytes(&self) -> usize {
        2 * self.rows.len() * (size_of::<Row<S>>() + size_of::<u64>()) + self.heap_bytes
    }
}
