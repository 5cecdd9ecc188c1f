//! A key table in a checkpoint. It says what is known of each key, and nothing of how an engine keeps that.
//!
//! The names of the fields and the variants are part of the stored format.

use serde::{Deserialize, Serialize};

use super::states::{Absent, KeyState, Stopped};
use super::table::KeyTable;
use crate::check::outcome::Tally;
use crate::check::recovery::{RecoveryLog, SavedLog};
use crate::erased::{Excerpt, Opaque, Start};
use crate::history::{Flat, Operation};
use crate::model::{Data, Model};

#[derive(Serialize, Deserialize)]
pub(in crate::check) struct SavedKeys<K, S, O, R> {
    keys: Vec<(K, SavedKey<S, O, R>)>,
    absent: Absent,
    has_swept: bool,
    has_unknown: bool,
    #[serde(rename = "has_said_lost")]
    has_reported_loss: bool,
    #[serde(rename = "haunted")]
    to_restart: Vec<K>,
    #[serde(rename = "trail")]
    recovery: Option<SavedLog<K, O, R>>,
    tally: Tally,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum SavedKey<S, O, R> {
    Active {
        starts: Vec<SavedStart<S>>,
        /// Whether those are all that are possible.
        is_exact: bool,
        operations: Vec<Flat<O, R>>,
        /// How many of those the tally has yet to count.
        unjudged: u64,
    },
    Resting(Vec<S>),
    Unknown,
    Stopped(Stopped),
}

#[derive(Serialize, Deserialize)]
struct SavedStart<S> {
    state: S,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    applied: Vec<usize>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    optional: Vec<usize>,
}

impl<K, S, O, R> SavedKeys<K, S, O, R> {
    /// Whether each key has a state, and its starts name only operations that are there.
    pub(in crate::check) fn is_consistent(&self) -> bool {
        self.keys.iter().all(|(_, saved)| match saved {
            SavedKey::Active { starts, operations, .. } => {
                let mut named = starts.iter().flat_map(|it| it.applied.iter().chain(&it.optional));
                !starts.is_empty() && named.all(|&at| at < operations.len())
            }
            SavedKey::Resting(states) => !states.is_empty(),
            SavedKey::Unknown | SavedKey::Stopped(_) => true,
        })
    }

    pub(in crate::check) fn pending(&self) -> u64 {
        self.tally.pending
    }
}

impl<K: Data, M: Model> KeyTable<K, M> {
    pub(in crate::check) fn save(&mut self) -> SavedKeys<K, M::State, M::Op, M::Ret> {
        self.dispatch(0, true);
        let (mut tally, mut keys) = (self.active.tally, Vec::new());
        for (key, state) in self.states.iter() {
            let saved = match state {
                &KeyState::Active(slot) => match self.active.get(slot) {
                    Some(active) if active.filter.is_none() => {
                        save_active(active.selector.save(), active.uncounted())
                    }
                    // Its contents are not known yet, so it loses little by starting over.
                    filtered => {
                        tally.unchecked += filtered.map_or(0, |active| active.uncounted());
                        SavedKey::Unknown
                    }
                },
                KeyState::Resting(state) => SavedKey::Resting(vec![state.clone()]),
                KeyState::Ambiguous(states) => {
                    SavedKey::Resting(states.iter().map(Opaque::cloned).collect())
                }
                KeyState::Unknown => SavedKey::Unknown,
                &KeyState::Stopped(how) => SavedKey::Stopped(how),
            };
            keys.push((key.clone(), saved));
        }
        let (absent, has_swept, has_unknown) =
            (self.states.absent, self.has_swept, self.has_unknown);
        let (recovery, to_restart, has_reported_loss) =
            match self.recovery.as_ref().map(RecoveryLog::save) {
                Some((log, keys, is_reported)) => {
                    (Some(log), keys.iter().map(Opaque::cloned).collect(), is_reported)
                }
                None => (None, Vec::new(), false),
            };
        SavedKeys {
            keys,
            absent,
            has_swept,
            has_unknown,
            has_reported_loss,
            to_restart,
            recovery,
            tally,
        }
    }

    /// Fills a table that is new.
    pub(in crate::check) fn restore(&mut self, saved: SavedKeys<K, M::State, M::Op, M::Ret>) {
        (self.states.absent, self.active.tally) = (saved.absent, saved.tally);
        (self.has_swept, self.has_unknown) = (saved.has_swept, saved.has_unknown);
        let to_restart = saved.to_restart.iter().map(Opaque::of).collect();
        self.recovery = saved
            .recovery
            .map(|log| RecoveryLog::restore(log, to_restart, saved.has_reported_loss));
        for (key, saved) in saved.keys {
            match saved {
                SavedKey::Active { starts, is_exact, operations, unjudged } => {
                    let mut excerpt = Excerpt {
                        is_complete: is_exact,
                        checkpoint: true,
                        ..Excerpt::new([], Vec::new())
                    };
                    for SavedStart { state, applied, optional } in starts {
                        excerpt.starts.push(Start {
                            state: Some(Opaque::new(state)),
                            applied,
                            optional,
                        });
                    }
                    for operation in operations {
                        excerpt.operations.push(Operation::unflatten(operation).erased());
                    }
                    self.activate(&key, excerpt, unjudged, None);
                }
                SavedKey::Resting(states) => {
                    self.states.rest(&key, states.iter().map(Opaque::of).collect())
                }
                SavedKey::Unknown => _ = self.states.set(&key, KeyState::Unknown),
                SavedKey::Stopped(how) => _ = self.states.set(&key, KeyState::Stopped(how)),
            }
        }
    }
}

fn save_active<S: Data, O: Data, R: Data>(excerpt: Excerpt, unjudged: u64) -> SavedKey<S, O, R> {
    let (mut starts, mut operations) = (Vec::new(), Vec::new());
    for Start { state, applied, optional } in excerpt.starts {
        if let Some(state) = state {
            starts.push(SavedStart { state: state.cloned(), applied, optional });
        }
    }
    for operation in &excerpt.operations {
        operations.push(operation.typed().flatten());
    }
    SavedKey::Active { starts, is_exact: excerpt.is_complete, operations, unjudged }
}
