//! A key table in a checkpoint. It says what is known of each key, and nothing of how an engine keeps that.
//!
//! The names of the fields and the variants are part of the stored format.

use serde::{Deserialize, Serialize};

use super::active::ActiveKeys;
use super::states::{Absent, KeyState};
use super::table::KeyTable;
use crate::check::outcome::Tally;
use crate::check::recovery::{RecoveryLog, SavedLog};
use crate::check::saved_values::{SavedOperation, ValueLoader, ValueSaver};
use crate::erased::{Excerpt, Opaque, Start};
use crate::model::{Data, Model};

#[derive(Serialize, Deserialize)]
pub(in crate::check) struct SavedKeys<V> {
    keys: Vec<(V, SavedKey<V>)>,
    absent: Absent,
    has_swept: bool,
    has_unknown: bool,
    #[serde(rename = "has_said_lost")]
    has_reported_loss: bool,
    #[serde(rename = "haunted")]
    to_restart: Vec<V>,
    #[serde(rename = "trail")]
    recovery: Option<SavedLog<V>>,
    tally: Tally,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum SavedKey<V> {
    Active {
        starts: Vec<SavedStart<V>>,
        /// Whether `starts` has every start that is possible.
        is_exact: bool,
        operations: Vec<SavedOperation<V>>,
        /// How many of the operations the tally has yet to count.
        unjudged: u64,
    },
    Resting(Vec<V>),
    Unknown,
    Stopped(Stopped),
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Stopped {
    ForGood,
    /// The key waits for another try after a hard window. Only checkpoints of format 1 have this.
    ForNow,
}

#[derive(Serialize, Deserialize)]
struct SavedStart<V> {
    state: V,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    applied: Vec<usize>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    optional: Vec<usize>,
}

impl<V> SavedKeys<V> {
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
    pub(in crate::check) fn save<V>(&mut self, saver: &mut ValueSaver<'_, V>) -> SavedKeys<V> {
        self.dispatch(0, true);
        let (mut tally, mut keys) = (self.active.tally, Vec::new());
        for (key, state) in self.states.iter() {
            let saved = match state {
                &KeyState::Active(slot) => save_active(&self.active, slot, &mut tally, saver),
                KeyState::Resting(state) => SavedKey::Resting(vec![saver.state(state)]),
                KeyState::Ambiguous(states) => save_resting(states, saver),
                KeyState::Unknown => SavedKey::Unknown,
                KeyState::Stopped => SavedKey::Stopped(Stopped::ForGood),
            };
            keys.push((saver.key(key), saved));
        }
        let (recovery, to_restart, has_reported_loss) = match &self.recovery {
            Some(log) => log.save(saver),
            None => Default::default(),
        };
        SavedKeys {
            keys,
            absent: self.states.absent,
            has_swept: self.has_swept,
            has_unknown: self.has_unknown,
            has_reported_loss,
            to_restart,
            recovery,
            tally,
        }
    }

    /// Fills a table that is new.
    pub(in crate::check) fn restore<V>(
        &mut self,
        saved: SavedKeys<V>,
        loader: &mut ValueLoader<'_, V>,
    ) -> Option<()> {
        (self.states.absent, self.active.tally) = (saved.absent, saved.tally);
        (self.has_swept, self.has_unknown) = (saved.has_swept, saved.has_unknown);
        self.recovery = match saved.recovery {
            Some(log) => {
                Some(RecoveryLog::restore(log, saved.to_restart, saved.has_reported_loss, loader)?)
            }
            None => None,
        };
        for (key, saved) in saved.keys {
            let key = loader.key(key)?;
            let key = key.get();
            match saved {
                SavedKey::Active { starts, is_exact, operations, unjudged } => {
                    let excerpt = load_excerpt(starts, is_exact, operations, loader)?;
                    self.activate(key, excerpt, unjudged, None);
                }
                SavedKey::Resting(states) => self.states.rest(key, load_states(states, loader)?),
                SavedKey::Unknown => _ = self.states.set(key, KeyState::Unknown),
                SavedKey::Stopped(Stopped::ForGood) => self.stop(key),
                SavedKey::Stopped(Stopped::ForNow) => self.restart(key),
            }
        }
        Some(())
    }
}

fn save_active<V>(
    keys: &ActiveKeys,
    slot: usize,
    tally: &mut Tally,
    saver: &mut ValueSaver<'_, V>,
) -> SavedKey<V> {
    let Some(active) = keys.get(slot) else { return SavedKey::Unknown };
    if active.filter.is_some() {
        // The contents of the collection are not known yet, so the key loses little by starting over.
        tally.unchecked += active.uncounted();
        return SavedKey::Unknown;
    }
    let Excerpt { starts, is_complete, operations, .. } = active.selector.save();
    let save_start = |Start { state, applied, optional }| {
        Some(SavedStart { state: saver.state(state?.as_value()), applied, optional })
    };
    SavedKey::Active {
        starts: starts.into_iter().filter_map(save_start).collect(),
        is_exact: is_complete,
        operations: operations.iter().map(|operation| saver.operation(operation)).collect(),
        unjudged: active.uncounted(),
    }
}

fn save_resting<V>(states: &[Opaque], saver: &mut ValueSaver<'_, V>) -> SavedKey<V> {
    SavedKey::Resting(states.iter().map(|state| saver.state(state.as_value())).collect())
}

fn load_states<V>(states: Vec<V>, loader: &mut ValueLoader<'_, V>) -> Option<Vec<Opaque>> {
    states.into_iter().map(|state| loader.state(state)).collect()
}

fn load_excerpt<V>(
    starts: Vec<SavedStart<V>>,
    is_complete: bool,
    operations: Vec<SavedOperation<V>>,
    loader: &mut ValueLoader<'_, V>,
) -> Option<Excerpt> {
    let operations =
        operations.into_iter().map(|it| loader.operation(it)).collect::<Option<_>>()?;
    let mut excerpt = Excerpt { is_complete, checkpoint: true, ..Excerpt::new([], operations) };
    for SavedStart { state, applied, optional } in starts {
        excerpt.starts.push(Start { state: Some(loader.state(state)?), applied, optional });
    }
    Some(excerpt)
}
