//! Where each key stands. One that has nothing under way is a bare state, or not in the map at all.

use std::sync::Arc;

use foldhash::fast::RandomState;
use hashbrown::HashMap;
use hashbrown::hash_map::EntryRef;

use crate::check::setup::{Initial, Setup};
use crate::erased::Opaque;
use crate::model::{Data, Model, OperationOf, has_one_outcome, weigh_state};
use crate::weight::weigh;

#[derive(Clone)]
pub(super) enum KeyState<S> {
    /// It has an engine, in this slot.
    Active(usize),
    Resting(S),
    /// It is in one of these states.
    Ambiguous(Box<[Opaque]>),
    /// It waits for an operation that shows its state.
    Unknown,
    /// It has had its violation, the model has panicked on it, or it lost its state with no way back.
    Stopped,
}

/// Where the keys stand that are not in the map.
#[derive(Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Absent {
    Initial,
    Unknown,
    Unchecked,
}

pub(super) struct KeyStates<K, M: Model> {
    model: Arc<M>,
    initial: Initial<K, M::State>,
    map: HashMap<K, KeyState<M::State>, RandomState>,
    pub(super) absent: Absent,
    /// What the keys in the map and their states own.
    owned: usize,
    /// How many keys were left by the last purge.
    purged_to: usize,
}

impl<K: Data, M: Model> KeyStates<K, M> {
    pub(super) fn new(setup: &Setup<K, M>) -> Self {
        let (model, initial) = (setup.model.clone(), setup.initial.clone());
        Self {
            model,
            initial,
            map: HashMap::default(),
            absent: Absent::Initial,
            owned: 0,
            purged_to: 0,
        }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.map.len()
    }

    #[inline]
    pub(super) fn get(&self, key: &K) -> Option<&KeyState<M::State>> {
        self.map.get(key)
    }

    #[cfg(feature = "nats")]
    pub(super) fn iter(&self) -> impl Iterator<Item = (&K, &KeyState<M::State>)> {
        self.map.iter()
    }

    #[inline]
    pub(super) fn is_unknown(&self, key: &K) -> bool {
        self.get(key).map_or(self.absent == Absent::Unknown, |it| matches!(it, KeyState::Unknown))
    }

    /// The states that `key` may be in, if it is at rest.
    pub(super) fn resting(&self, key: &K) -> Option<Vec<Opaque>> {
        match self.get(key) {
            None if self.absent == Absent::Initial => Some(vec![Opaque::new((self.initial)(key))]),
            Some(KeyState::Resting(state)) => Some(vec![Opaque::of(state)]),
            Some(KeyState::Ambiguous(states)) => Some(states.to_vec()),
            _ => None,
        }
    }

    /// Gives the slot that `key` had, if it was active.
    pub(super) fn set(&mut self, key: &K, state: KeyState<M::State>) -> Option<usize> {
        let is_default = self.absent == Absent::Initial
            && matches!(&state, KeyState::Resting(state) if *state == (self.initial)(key));
        let before = if is_default {
            self.map.remove(key)?
        } else {
            self.owned += weigh(key) + weigh_key_state(&*self.model, &state);
            self.map.insert(key.clone(), state)?
        };
        self.owned = self.owned.saturating_sub(weigh(key) + weigh_key_state(&*self.model, &before));
        if let KeyState::Active(slot) = before { Some(slot) } else { None }
    }

    /// Puts `key` to rest in one of `states`.
    pub(super) fn rest(&mut self, key: &K, states: Vec<Opaque>) {
        let state = match &states[..] {
            [state] => KeyState::Resting(state.cloned()),
            _ => KeyState::Ambiguous(states.into()),
        };
        self.set(key, state);
    }

    /// Applies an operation that overlaps no other to a key that is at rest in one state. If
    /// anything is out of the ordinary, it changes nothing and says `false`.
    #[inline]
    pub(super) fn apply_at_rest(&mut self, key: &K, operation: &OperationOf<M>) -> bool {
        let (model, initial) = (&*self.model, || (self.initial)(key));
        let weigh = |state: &M::State| weigh(key) + weigh_whole(model, state);
        match self.map.entry_ref(key) {
            EntryRef::Vacant(_) if self.absent != Absent::Initial => return false,
            EntryRef::Vacant(entry) => {
                let initial = initial();
                let Some(next) = only_successor(model, &initial, operation) else { return false };
                if next != initial {
                    self.owned += weigh(&next);
                    entry.insert(KeyState::Resting(next));
                }
            }
            EntryRef::Occupied(mut entry) => {
                let KeyState::Resting(state) = entry.get_mut() else { return false };
                let Some(next) = only_successor(model, state, operation) else { return false };
                if next == *state {
                    return true;
                }
                self.owned = self.owned.saturating_sub(weigh(state));
                if self.absent == Absent::Initial && next == initial() {
                    entry.remove();
                } else {
                    self.owned += weigh(&next);
                    *state = next;
                }
            }
        }
        true
    }

    /// Lets `edit` change each key's entry, and drops those for which it says `false`.
    pub(super) fn retain(&mut self, edit: &dyn Fn(&K, &mut KeyState<M::State>) -> bool) {
        self.owned = 0;
        self.map.retain(|key, state| {
            let stays = edit(key, state);
            self.owned += if stays { weigh(key) + weigh_key_state(&*self.model, state) } else { 0 };
            stays
        });
        self.purged_to = self.purged_to.min(self.map.len());
    }

    /// Where an absent key is unknown, one in its initial state cannot simply leave the map. They all leave once there may
    /// be `spare` of them. Says whether they did.
    #[inline]
    pub(super) fn purge(&mut self, spare: usize) -> bool {
        let is_due = self.absent == Absent::Unknown && self.map.len() > 2 * self.purged_to + spare;
        if is_due {
            let initial = self.initial.clone();
            self.retain(
                &|key, state| !matches!(state, KeyState::Resting(it) if *it == initial(key)),
            );
            self.purged_to = self.map.len();
        }
        is_due
    }

    /// An estimate of its memory. The table is half empty after it has grown, and has two arrays while it does.
    #[inline]
    pub(super) fn bytes(&self) -> usize {
        self.map.len() * 3 * size_of::<(K, KeyState<M::State>)>() + self.owned
    }
}

/// The state that `operation` leads to, if it has only one outcome and that explains its result.
#[inline(always)]
fn only_successor<M: Model>(
    model: &M,
    state: &M::State,
    operation: &OperationOf<M>,
) -> Option<M::State> {
    if !has_one_outcome(model, state, operation) {
        return None;
    }
    let mut next = state.clone();
    if Some(&model.step(&mut next, &operation.op)) == operation.result() {
        Some(next)
    } else {
        None
    }
}

#[inline]
fn weigh_whole<M: Model>(model: &M, state: &M::State) -> usize {
    weigh_state(model, state) + model.shared_weight(state)
}

fn weigh_key_state<M: Model>(model: &M, state: &KeyState<M::State>) -> usize {
    match state {
        KeyState::Resting(state) => weigh_whole(model, state),
        KeyState::Ambiguous(states) => (model as &crate::erased::AnyModel).weight_of_all(states),
        KeyState::Active(_) | KeyState::Unknown | KeyState::Stopped => 0,
    }
}
