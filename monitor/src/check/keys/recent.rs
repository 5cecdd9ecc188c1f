//! The latest updates of an object with many keys. A key at rest is only a state, and a witness should say who left it so.

use std::collections::VecDeque;

use super::active::ActiveKeys;
use crate::erased::{AnyModel, AnyOperation};
use crate::model::{Data, Effect, Model, OperationOf};
use crate::weight::weigh;
use crate::witness::is_update;

/// The most bytes that they take: about ten thousand small operations.
const MOST_BYTES: usize = 1 << 20;

pub(super) struct RecentUpdates<K, M: Model> {
    /// For each key in call order, and each with its bytes.
    updates: VecDeque<(K, OperationOf<M>, usize)>,
    /// The bytes that are left.
    room: isize,
}

impl<K: Data, M: Model> RecentUpdates<K, M> {
    /// It takes a small share of `memory` at most.
    pub(super) fn within(memory: usize) -> Self {
        Self { updates: VecDeque::new(), room: MOST_BYTES.min(memory / 256) as isize }
    }

    /// Keeps `operation` if it is an update.
    #[inline(always)]
    pub(super) fn note(&mut self, model: &M, key: K, operation: OperationOf<M>) {
        if Self::wants(model, &operation) {
            self.push(key, operation);
        }
    }

    /// As [`note`](Self::note), for an operation that goes on to an engine.
    #[inline(never)]
    pub(super) fn note_copy(&mut self, model: &M, key: &K, operation: &OperationOf<M>) {
        if Self::wants(model, operation) {
            self.push(key.clone(), operation.clone());
        }
    }

    /// Keeps the last update that each engine has, before the engines are first taken away.
    #[cold]
    pub(super) fn note_windows(&mut self, model: &AnyModel, active: &ActiveKeys) {
        for active in active.iter() {
            let updates = active.selector.window().operations.into_iter();
            let returned = updates.filter(|it| it.result().is_some() && is_update(model, it));
            if let Some(last) = returned.max_by_key(AnyOperation::end) {
                self.push(active.key.cloned(), last.typed());
            }
        }
    }

    #[inline(always)]
    fn wants(model: &M, operation: &OperationOf<M>) -> bool {
        !matches!(model.effect(&operation.op, operation.result()), Effect::Reads | Effect::Reveals)
    }

    #[inline(always)]
    fn push(&mut self, key: K, update: OperationOf<M>) {
        let is_plain_data = !std::mem::needs_drop::<(K, OperationOf<M>)>();
        let owned = if is_plain_data { 0 } else { weigh(&key) + update.weight() };
        let bytes = size_of::<(K, OperationOf<M>, usize)>() + owned;
        self.updates.push_back((key, update, bytes));
        self.room -= bytes as isize;
        while self.room < 0
            && let Some((.., freed)) = self.updates.pop_front()
        {
            self.room += freed as isize;
        }
    }

    /// Forgets the updates of the keys whose states are lost, since later ones will be missed.
    #[cold]
    pub(super) fn forget(&mut self, is_lost: &dyn Fn(&K) -> bool) {
        self.updates.retain(|(key, _, bytes)| {
            let stays = !is_lost(key);
            self.room += if stays { 0 } else { *bytes as isize };
            stays
        });
    }

    /// The last update of `key` to return before `time`.
    pub(super) fn last_before(&self, key: &K, time: u64) -> Option<AnyOperation> {
        let mut last: Option<&OperationOf<M>> = None;
        for (other, update, _) in &self.updates {
            let is_later = last.is_none_or(|last| last.end() <= update.end());
            if is_later && update.result().is_some() && update.end() < time && other == key {
                last = Some(update);
            }
        }
        last.map(OperationOf::<M>::erased)
    }
}
