//! An event that waits behind an open operation.

use crate::check::keys::KeyTable;
use crate::model::{Data, Model, OperationOf};

pub(super) enum Held<K, M: Model> {
    Operation(K, OperationOf<M>, HeldPhase),
    Gap(u64),
    Resume(u64),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum HeldPhase {
    /// How it ends is not known yet.
    Open,
    Ended,
    /// It did not happen.
    Failed,
}

impl<K: Data, M: Model> Held<K, M> {
    #[inline]
    pub(super) fn is_open(&self) -> bool {
        matches!(self, Self::Operation(.., HeldPhase::Open))
    }

    /// An operation that is still open goes as pending.
    #[inline]
    pub(super) fn pass_to(self, keys: &mut KeyTable<K, M>) {
        match self {
            Self::Operation(.., HeldPhase::Failed) => {}
            Self::Operation(key, operation, _) => keys.push(key, operation),
            Self::Gap(time) => keys.begin_gap(time),
            Self::Resume(time) => keys.end_gap(time),
        }
    }
}
