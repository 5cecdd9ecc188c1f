//! A checker as plain data, from which another can go on. Checkpoints have it, so it is a stored format.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::checker::Checker;
use super::held::{Held, Phase};
use crate::check::keys::SavedKeys;
use crate::check::setup::Setup;
use crate::erased::Opaque;
use crate::history::{Cause, Completion, Event, Fate, Flat, Operation};
use crate::model::{Data, Model};

pub(crate) type SavedChecker<K, M> =
    SavedState<K, <M as Model>::State, <M as Model>::Op, <M as Model>::Ret>;

#[derive(Serialize, Deserialize)]
pub(crate) struct SavedState<K, S, O, R> {
    #[serde(rename = "lanes")]
    keys: SavedKeys<K, S, O, R>,
    held: Vec<Waiting<K, O, R>>,
    /// Each with the number that it was opened under.
    overdue: Vec<(u64, K, Flat<O, R>)>,
    late: u64,
    failed: u64,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Waiting<K, O, R> {
    /// With its number, if it is open.
    Operation(K, Flat<O, R>, SavedPhase, Option<u64>),
    Gap(u64),
    Resume(u64),
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum SavedPhase {
    Open,
    Ready,
    /// It has no result, and is over by this time.
    Over(u64),
    Failed,
}

impl<K, S, O, R> SavedState<K, S, O, R> {
    /// Whether a checker could have been in this state. One that was read has to be, to be resumed.
    pub(crate) fn is_consistent(&self) -> bool {
        let calls = self.held.iter().filter_map(|waiting| match waiting {
            Waiting::Operation(_, (_, _, call, _), ..) => Some(call),
            Waiting::Gap(_) | Waiting::Resume(_) => None,
        });
        calls.is_sorted() && self.keys.is_consistent() && self.late <= self.keys.pending()
    }
}

impl<K: Data, M: Model> Checker<K, M> {
    /// It has to have been flushed, and its findings taken.
    pub(crate) fn save(&mut self) -> SavedChecker<K, M> {
        let ids: HashMap<u64, u64> =
            self.open.iter().map(|(&id, &entered)| (entered, id)).collect();
        let waiting = |(held, entered): (&Held<K, M>, u64)| match held {
            Held::Operation(key, operation, phase) => {
                let phase = match (phase, &operation.completion) {
                    (Phase::Open, _) => SavedPhase::Open,
                    (Phase::Failed, _) => SavedPhase::Failed,
                    (Phase::Ended, &Completion::Over(time)) => SavedPhase::Over(time),
                    (Phase::Ended, _) => SavedPhase::Ready,
                };
                Waiting::Operation(
                    key.clone(),
                    operation.flatten(),
                    phase,
                    ids.get(&entered).copied(),
                )
            }
            &Held::Gap(time) => Waiting::Gap(time),
            &Held::Resume(time) => Waiting::Resume(time),
        };
        let overdue = self.overdue.iter().filter_map(|(entered, (key, operation))| {
            Some((*ids.get(entered)?, key.cloned(), operation.typed().flatten()))
        });
        SavedState {
            keys: self.keys.save(),
            held: self.held.iter().zip(self.released..).map(waiting).collect(),
            overdue: overdue.collect(),
            late: self.late,
            failed: self.failed,
        }
    }

    pub(crate) fn resume(setup: Setup<K, M>, most_held: usize, saved: SavedChecker<K, M>) -> Self {
        let mut checker = Self::new(setup, most_held);
        (checker.late, checker.failed) = (saved.late, saved.failed);
        checker.keys.restore(saved.keys);
        for (id, key, operation) in saved.overdue {
            checker.open.insert(id, checker.released);
            checker.overdue.insert(
                checker.released,
                (Opaque::new(key), Operation::unflatten(operation).erased()),
            );
            checker.released += 1;
        }
        for (waiting, entered) in saved.held.into_iter().zip(checker.released..) {
            checker.held.push_back(match waiting {
                Waiting::Operation(key, operation, phase, id) => {
                    checker.open.extend(id.map(|id| (id, entered)));
                    let mut operation = Operation::unflatten(operation);
                    let phase = match phase {
                        SavedPhase::Open => Phase::Open,
                        SavedPhase::Failed => Phase::Failed,
                        SavedPhase::Ready => Phase::Ended,
                        SavedPhase::Over(time) => {
                            operation.end_by(time);
                            Phase::Ended
                        }
                    };
                    Held::Operation(key, operation, phase)
                }
                Waiting::Gap(time) => Held::Gap(time),
                Waiting::Resume(time) => Held::Resume(time),
            });
        }
        checker
    }

    /// Events are missing from `time` on, and with them the fates of the open operations. Any that outlasts
    /// the gap has to be opened again before that ends.
    pub(crate) fn break_off(&mut self, time: u64) {
        for id in Vec::from_iter(self.open.keys().copied()) {
            self.hold(Event::Closed(id, Fate::Over(time)));
        }
        self.hold(Event::Gap(time, Cause::Missing));
    }
}
