//! The keys that have nothing in flight: each is a bare state, or not in the table at all.

use hashbrown::hash_map::EntryRef;
use smallvec::smallvec;

use super::{Absent, Lanes, Status};
use crate::budget::Reason;
use crate::check::outcome::Finding;
use crate::engine::{Pace, Possible};
use crate::model::{Data, Model, OperationOf, only_outcome, weigh_state};

/// The bytes that a key at rest and its states own.
#[inline]
pub(super) fn weigh<K: Data, M: Model>(model: &M, key: &K, states: &[M::State]) -> usize {
    let shared = states.first().map_or(0, |state| model.shared_weight(state));
    let own = states.iter().map(|state| weigh_state(model, state));
    crate::weight::weigh(key) + shared + own.sum::<usize>()
}

impl<K: Data, M: Model> Lanes<K, M> {
    /// Applies an operation that overlaps no other to a key that is at rest in one state. If
    /// anything is out of the ordinary, it changes nothing and says `false`.
    #[inline]
    pub(super) fn apply_at_rest(&mut self, key: &K, operation: &OperationOf<M>) -> bool {
        let (model, initial) = (&*self.setup.model, || (self.setup.initial)(key));
        let weigh = |state: &M::State| weigh(model, key, std::slice::from_ref(state));
        match self.keys.entry_ref(key) {
            EntryRef::Vacant(_) if self.absent != Absent::Initial => return false,
            EntryRef::Vacant(entry) => {
                let initial = initial();
                let Some(next) = only_outcome(model, &initial, operation) else { return false };
                if next != initial {
                    self.resting_bytes += weigh(&next);
                    entry.insert(Status::Resting(smallvec![next]));
                }
            }
            EntryRef::Occupied(mut entry) => {
                let Status::Resting(states) = entry.get_mut() else { return false };
                let [state] = &mut states[..] else { return false };
                let Some(next) = only_outcome(model, state, operation) else { return false };
                if next == *state {
                    return true;
                }
                self.resting_bytes = self.resting_bytes.saturating_sub(weigh(state));
                if self.absent == Absent::Initial && next == initial() {
                    entry.remove();
                } else {
                    self.resting_bytes += weigh(&next);
                    *state = next;
                }
            }
        }
        true
    }

    /// Puts `key`, which has no lane and no states, to rest in one of `states`.
    pub(super) fn rest(&mut self, key: K, states: Possible<M::State>) {
        if self.absent == Absent::Initial && states[..] == [(self.setup.initial)(&key)] {
            self.keys.remove(&key);
        } else {
            self.resting_bytes += weigh(&*self.setup.model, &key, &states);
            self.keys.insert(key, Status::Resting(states));
        }
    }

    /// Frees the lanes of the keys that have nothing in flight.
    pub(super) fn sweep(&mut self, horizon: u64) {
        self.has_swept = true;
        for at in 0..self.lanes.len() {
            self.catch_up(at, horizon, Pace::Tidy);
            let lane = &mut self.lanes[at];
            if lane.key.is_some()
                && lane.sieve.is_none()
                && let Some(states) = lane.engine.at_rest(&self.setup.model)
                && let Some(key) = lane.key.take()
            {
                self.bytes -= std::mem::take(&mut lane.bytes);
                self.free.push(at);
                self.rest(key, states);
            }
        }
        // Of many keys only a few overlap at a time, and each that keeps its lane fills a window.
        let few = self.workspace.tuning.active_keys.div_ceil(16);
        self.sweep_at = few.max(2 * (self.lanes.len() - self.free.len()));
    }

    /// Where an absent key is unknown, one in its initial state cannot simply leave the table. Only
    /// some thousands of them stay.
    #[inline]
    pub(super) fn purge(&mut self) {
        let spare = 16 * self.workspace.tuning.active_keys;
        if self.keys.len() < self.purge_at + spare {
            return;
        }
        self.keys.retain(|key, status| match status {
            Status::Resting(states) if states[..] == [(self.setup.initial)(key)] => {
                let freed = weigh(&*self.setup.model, key, states);
                self.resting_bytes = self.resting_bytes.saturating_sub(freed);
                false
            }
            _ => true,
        });
        self.purge_at = 2 * self.keys.len() + 1;
        self.trail.iter_mut().for_each(|trail| trail.catch_up());
    }

    #[inline]
    pub(super) fn table_bytes(&self) -> usize {
        self.keys.len() * 2 * size_of::<(K, Status<M::State>)>() + self.resting_bytes
    }

    /// Gives up on the keys at rest if they have outgrown the budget. `key` is the latest in use.
    #[inline]
    pub(super) fn keep_to_budget(&mut self, key: &K) {
        if self.table_bytes() > self.setup.budget.memory && self.absent != Absent::Unchecked {
            self.overflow(key);
        }
    }

    #[cold]
    fn overflow(&mut self, key: &K) {
        self.keys.retain(|_, status| matches!(status, Status::Active(_)));
        self.keys.shrink_to_fit();
        (self.resting_bytes, self.purge_at) = (0, 0);
        self.lose_absent_keys();
        self.findings.push((key.clone(), Finding::Undecided(Reason::Memory)));
    }
}
