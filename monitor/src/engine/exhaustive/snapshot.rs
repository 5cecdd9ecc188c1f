//! A frontier with its own copies of its states, to go back to or to cut an excerpt at.

use super::config::Config;
use super::frontier::Frontier;
use super::open::OpenOperation;
use super::tape::Tape;
use super::transitions::Transitions;
use crate::erased::{AnyStore, Excerpt, Handle, Opaque, Start, StateId, renumber_states};

#[derive(Clone)]
pub(super) struct Snapshot {
    /// Its configurations name positions in `states`.
    pub(super) frontier: Frontier,
    states: Vec<Opaque>,
    pub(super) bytes: usize,
    /// What one of its states takes whole, with the part that the others share.
    pub(super) state_bytes: usize,
}

impl Snapshot {
    pub(super) fn of(frontier: &Frontier, store: &dyn AnyStore) -> Self {
        let mut configs = frontier.configs.clone();
        let states = renumber_states(&mut configs, |config| &mut config.state)
            .into_iter()
            .map(|state| store.state(state))
            .collect();
        let (open, pending) = (frontier.open.clone(), frontier.pending.clone());
        let transitions = Transitions::default();
        Self::new(Frontier { configs, transitions, open, pending, ..*frontier }, states, store)
    }

    /// The starts of `excerpt`, whose operations are those of `tape`.
    pub(super) fn of_starts(excerpt: &Excerpt, tape: &Tape, store: &dyn AnyStore) -> Self {
        let (mut states, mut numbers) = (Vec::new(), foldhash::HashMap::default());
        let mut number = |state: &Opaque| {
            // Nearly every key starts in one state, and that one need not be hashed.
            let known = (excerpt.starts.len() > 1)
                .then(|| *numbers.entry(state.clone()).or_insert(states.len()));
            if known.is_none_or(|known| known == states.len()) {
                states.push(state.clone());
            }
            known.unwrap_or(0) as StateId
        };
        let starts = || excerpt.starts.iter().filter_map(|it| Some((it.state.as_ref()?, it)));
        let config = |(state, _)| Config { state: number(state), ..Config::default() };
        let mut configs: Vec<_> = starts().map(config).collect();

        let lossy = !excerpt.is_complete || configs.len() < excerpt.starts.len();
        let mut frontier = Frontier { lossy, ..Frontier::default() };
        for (at, &handle) in tape.iter().enumerate().take(excerpt.straddling()) {
            let position = frontier.pending_count();
            let slot = frontier.admit(handle, store);
            for (config, (_, Start { applied, optional, .. })) in configs.iter_mut().zip(starts()) {
                let is_applied = applied.contains(&at);
                if let Some(slot) = slot {
                    let is_owed = handle.has_result && !is_applied && !optional.contains(&at);
                    config.spent.insert_if(is_applied && !frontier.open.reads.contains(slot), slot);
                    config.owed.insert_if(is_owed, slot);
                } else if frontier.pending_count() > position {
                    config.used.insert_if(is_applied, position);
                }
            }
        }
        Self::new(Frontier { configs, ..frontier }, states, store)
    }

    fn new(frontier: Frontier, states: Vec<Opaque>, store: &dyn AnyStore) -> Self {
        let model = store.model();
        let owned = states.iter().map(|state| model.copy_weight(state)).sum::<usize>();
        let state_bytes = states.first().map_or(0, |state| model.whole_weight(state));
        Self { bytes: frontier.bytes() + owned, state_bytes, frontier, states }
    }

    /// Makes it the frontier in use: the store's states become its own.
    pub(super) fn restore(&self, store: &mut dyn AnyStore) -> Frontier {
        store.set_states(&self.states);
        let mut frontier = self.frontier.clone();
        frontier.transitions.reset(store);
        frontier
    }

    /// The operations that were pending, and then those that were open.
    pub(super) fn straddling(&self) -> impl Iterator<Item = &Handle> {
        let pending = self.frontier.pending.iter().flat_map(|pending| &pending.operations);
        pending.chain(self.frontier.open.iter().map(|(_, open)| &open.handle))
    }

    /// The history from here up to the time `until`.
    pub(super) fn excerpt(&self, tape: &Tape, until: u64, store: &dyn AnyStore) -> Excerpt {
        let Frontier { configs, open, called, lossy, .. } = &self.frontier;
        let later = tape.from(*called).take_while(|next| next.call <= until);
        let operations = self.straddling().chain(later).map(|it| store.operation(it.id)).collect();
        let start = |config: &Config| {
            let mut start = Start::at(self.states[config.state as usize].clone());
            start.applied.extend(config.used.iter());
            for ((slot, OpenOperation { handle, .. }), at) in
                open.iter().zip(self.frontier.pending_count()..)
            {
                if config.owed.contains(slot) {
                    continue;
                } else if config.spent.contains(slot) || open.reads.contains(slot) {
                    start.applied.push(at);
                } else if handle.has_result {
                    start.optional.push(at);
                }
            }
            start
        };
        let starts = configs.iter().map(start).collect();
        Excerpt {
            starts,
            is_complete: !lossy,
            checkpoint: *called > 0,
            operations,
            until,
            stock: None,
        }
    }
}
