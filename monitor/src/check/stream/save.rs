//! A checker as plain data, from which another can go on.
//!
//! The names of the fields and the variants are part of the stored format.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::checker::Checker;
use super::held::{Held, HeldPhase};
use crate::check::keys::SavedKeys;
use crate::check::saved_values::{SavedOperation, ValueLoader, ValueSaver};
use crate::check::setup::Setup;
use crate::erased::AnyOperation;
use crate::history::{Cause, Completion, Event, Fate, Hint};
use crate::model::{Data, Model};

#[derive(Serialize, Deserialize)]
pub(crate) struct SavedChecker<V> {
    #[serde(rename = "lanes")]
    keys: SavedKeys<V>,
    held: Vec<Waiting<V>>,
    /// Each operation with its key, after the number that it was opened under.
    overdue: Vec<(u64, V, SavedOperation<V>)>,
    late: u64,
    failed: u64,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Waiting<V> {
    /// A key and an operation, with the number that the operation is open under.
    Operation(V, SavedOperation<V>, SavedPhase, Option<u64>),
    Gap(u64),
    Resume(u64),
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum SavedPhase {
    Open,
    Ready,
    /// The operation has no result, and is over by this time.
    Over(u64),
    Failed,
}

impl SavedPhase {
    fn of(phase: HeldPhase, operation: &AnyOperation) -> Self {
        match (phase, &operation.completion) {
            (HeldPhase::Open, _) => Self::Open,
            (HeldPhase::Failed, _) => Self::Failed,
            (HeldPhase::Ended, &Completion::Over(time)) => Self::Over(time),
            (HeldPhase::Ended, _) => Self::Ready,
        }
    }

    fn restore(self, operation: &mut AnyOperation) -> HeldPhase {
        match self {
            Self::Open => HeldPhase::Open,
            Self::Failed => HeldPhase::Failed,
            Self::Ready => HeldPhase::Ended,
            Self::Over(time) => {
                operation.end_by(time);
                HeldPhase::Ended
            }
        }
    }
}

fn ids_by_entry(open: &HashMap<u64, u64>) -> HashMap<u64, u64> {
    open.iter().map(|(&id, &entered)| (entered, id)).collect()
}

impl<V> SavedChecker<V> {
    /// Whether a checker could have been in this state. Only such a state can be resumed.
    fn is_consistent(&self) -> bool {
        let calls = self.held.iter().filter_map(|waiting| match waiting {
            Waiting::Operation(_, (_, _, call, _), ..) => Some(call),
            Waiting::Gap(_) | Waiting::Resume(_) => None,
        });
        calls.is_sorted() && self.keys.is_consistent() && self.late <= self.keys.pending()
    }
}

impl<K: Data, M: Model> Checker<K, M> {
    /// The checker has to have been flushed, and its findings taken.
    pub(crate) fn save<V>(&mut self, saver: &mut ValueSaver<'_, V>) -> SavedChecker<V> {
        let ids = ids_by_entry(&self.open);
        let (mut held, mut overdue) = (Vec::new(), Vec::new());
        for at in 0..self.held.len() {
            held.push(match &self.held[at] {
                Held::Operation(key, operation, phase) => {
                    let id = ids.get(&(self.released + at as u64)).copied();
                    let operation = operation.erased();
                    let phase = SavedPhase::of(*phase, &operation);
                    Waiting::Operation(saver.key(key), saver.operation(&operation), phase, id)
                }
                &Held::Gap(time) => Waiting::Gap(time),
                &Held::Resume(time) => Waiting::Resume(time),
            });
        }
        for (entered, (key, operation)) in &self.overdue {
            if let Some(&id) = ids.get(entered) {
                overdue.push((id, saver.key(key.as_value()), saver.operation(operation)));
            }
        }
        let keys = self.keys.save(saver);
        SavedChecker { keys, held, overdue, late: self.late, failed: self.failed }
    }

    /// Gives `None` if no checker of this model can have been in the saved state.
    pub(crate) fn resume<V>(
        setup: Setup<K, M>,
        most_held: usize,
        saved: SavedChecker<V>,
        loader: &mut ValueLoader<'_, V>,
    ) -> Option<Self> {
        if !saved.is_consistent() {
            return None;
        }
        let mut checker = Self::new(setup, most_held);
        (checker.late, checker.failed) = (saved.late, saved.failed);
        checker.keys.restore(saved.keys, loader)?;
        for (id, key, operation) in saved.overdue {
            checker.open.insert(id, checker.released);
            let overdue = (loader.key(key)?, loader.operation(operation)?);
            checker.overdue.insert(checker.released, overdue);
            checker.released += 1;
        }
        for (waiting, entered) in saved.held.into_iter().zip(checker.released..) {
            checker.held.push_back(match waiting {
                Waiting::Operation(key, operation, phase, id) => {
                    checker.open.extend(id.map(|id| (id, entered)));
                    let mut operation = loader.operation(operation)?;
                    let phase = phase.restore(&mut operation);
                    Held::Operation(loader.key(key)?.cloned(), operation.typed(), phase)
                }
                Waiting::Gap(time) => Held::Gap(time),
                Waiting::Resume(time) => Held::Resume(time),
            });
        }
        Some(checker)
    }

    /// Events are missing from `time` on, and with them the fates of the open operations. An operation that
    /// outlasts the gap has to be opened again before the gap ends.
    pub(crate) fn break_off(&mut self, time: u64) {
        for id in Vec::from_iter(self.open.keys().copied()) {
            self.hold(Event::Closed(id, Fate::Over(time), Hint::NONE));
        }
        self.hold(Event::Gap(time, Cause::Missing));
    }
}
