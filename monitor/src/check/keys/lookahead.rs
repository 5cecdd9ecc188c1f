//! A short delay that tells which operations have their key to themselves.
//!
//! With many keys, nearly all do. Those can be applied to the key's bare state, with no engine.

use std::collections::VecDeque;

use crate::model::{Model, OperationOf};

/// An operation that overlaps more than this many later ones is not waited for.
const MOST_WAITING: usize = 48;

/// The latest operations, in call order.
pub(super) struct Lookahead<K, M: Model>(VecDeque<(K, OperationOf<M>)>);

impl<K: Eq, M: Model> Lookahead<K, M> {
    pub(super) fn new() -> Self {
        Self(VecDeque::new())
    }

    #[inline]
    pub(super) fn push(&mut self, key: K, operation: OperationOf<M>) {
        self.0.push_back((key, operation));
    }

    /// The oldest operation, and whether it returns before the next on its key is called. Unless
    /// `hurry`, it stays until `horizon` shows that.
    #[inline(always)]
    pub(super) fn pop(&mut self, horizon: u64, hurry: bool) -> Option<(K, OperationOf<M>, bool)> {
        let hurry = hurry || self.0.len() > MOST_WAITING;
        let (key, operation) =
            self.0.pop_front_if(|(_, oldest)| hurry || oldest.end() < horizon)?;
        let (end, (near, far)) = (operation.end(), self.0.as_slices());
        let rival = |(other, later): &(K, OperationOf<M>)| *other == key && later.call <= end;
        let alone = end < horizon && !near.iter().any(rival) && !far.iter().any(rival);
        Some((key, operation, alone))
    }
}
