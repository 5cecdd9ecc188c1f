//! An event that waits behind an open operation.

use crate::check::keys::KeyTable;
use crate::model::{Data, Model, OperationOf};

pub(super) enum Held<K, M: Model> {
    Operation(K, OperationOf<M>, Phase),
    Gap(u64),
    Resume(u64),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    /// How it ends is not known yet.
    Open,
    Ended,
    /// It did not happen.
    Failed,
}

impl<K: Data, M: Model> Held<K, M> {
    #[inline]
    pub(super) fn is_open(&self) -> bool {
        matches!(self, Self::Operation(.., Phase::Open))
    }

    /// An operation that is still open goes as pending.
    pub(super) fn pass_to(self, keys: &mut KeyTable<K, M>) {
        match self {
            Self::Operation(.., Phase::Failed) => {}
            Self::Operation(key, operation, _) => keys.push(key, operation),
            Self::Gap(time) => keys.begin_gap(time),
            Self::Resume(time) => keys.end_gap(time),
        }
    }
}
