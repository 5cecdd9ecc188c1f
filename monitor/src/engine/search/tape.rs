//! The part of the history that the search can still read: a little behind it, and what is ahead.

use std::collections::VecDeque;

use crate::engine::Pace;
use crate::history::NEVER;
use crate::model::{Model, OperationOf};

/// A cleared tape keeps room for this many operations.
const KEPT_ROOM: usize = 16;

/// Operations in call order, addressed by their position in the whole history.
pub(super) struct Tape<M: Model> {
    operations: VecDeque<OperationOf<M>>,
    forgotten: u64,
    /// The operations before this position need not take effect: they may have before the origin.
    pub(super) optional: u64,
    /// No operation that is yet to come is called before this time.
    pub(super) horizon: u64,
    pub(super) pace: Pace,
}

/// What the coming operations can reveal about a state that appends have built.
pub(super) enum Sight<'a, M: Model> {
    /// Only these can see it; by the time the others run, it is overwritten or one of these has run.
    Only(Vec<&'a OperationOf<M>>),
    /// The tape does not reach far enough to tell.
    Short,
}

impl<M: Model> Tape<M> {
    pub(super) fn new() -> Self {
        Self {
            operations: VecDeque::new(),
            forgotten: 0,
            optional: 0,
            horizon: 0,
            pace: Pace::Lazy,
        }
    }

    pub(super) fn clear(&mut self) {
        self.operations.clear();
        // Tapes go from key to key, so in time each would be as large as any key ever needed.
        self.operations.shrink_to(KEPT_ROOM);
        (self.forgotten, self.optional, self.horizon) = (0, 0, 0);
    }

    #[inline]
    pub(super) fn push(&mut self, operation: OperationOf<M>) {
        self.operations.push_back(operation);
    }

    #[inline]
    pub(super) fn get(&self, position: u64) -> Option<&OperationOf<M>> {
        self.operations.get((position - self.forgotten) as usize)
    }

    pub(super) fn from(&self, position: u64) -> impl Iterator<Item = &OperationOf<M>> {
        self.operations.range((position - self.forgotten) as usize..)
    }

    /// The position after the last operation.
    pub(super) fn end(&self) -> u64 {
        self.forgotten + self.operations.len() as u64
    }

    pub(super) fn len(&self) -> usize {
        self.operations.len()
    }

    pub(super) fn forget_before(&mut self, position: u64) {
        self.operations.drain(..(position - self.forgotten) as usize);
        self.forgotten = position;
    }

    /// The operations from `cursor` on that could be the first to look at the present state.
    /// `cursor` moves past those that look at nothing.
    pub(super) fn sight(&self, model: &M, cursor: &mut u64) -> Sight<'_, M> {
        let looks = |operation: &OperationOf<M>| {
            !model.effect(&operation.op, operation.result()).is_blind()
        };
        *cursor += self.from(*cursor).take_while(|operation| !looks(operation)).count() as u64;
        let (mut observers, mut first_return) = (Vec::new(), NEVER);
        for operation in self.from(*cursor) {
            if operation.call > first_return {
                break;
            }
            if looks(operation) {
                first_return = first_return.min(operation.end());
                observers.push(operation);
            }
        }
        if first_return < self.horizon || self.pace == Pace::Last {
            Sight::Only(observers)
        } else {
            Sight::Short
        }
    }
}

clone_fields!(Tape { operations, forgotten, optional, horizon, pace });
