//! The part of the history that the search can still read: a little behind it, and what is ahead.

use std::collections::VecDeque;

use crate::engine::interface::Pace;
use crate::erased::{AnyStore, Handle, OpId};
use crate::history::NEVER;

/// Operations in call order, addressed by their position in the whole history.
#[derive(Clone, Default)]
pub(super) struct Tape {
    operations: VecDeque<Handle>,
    forgotten: u64,
    /// No operation that is yet to come is called before this time.
    pub(super) horizon: u64,
    pub(super) pace: Pace,
    /// Operations that are called after this time seem not to have come yet.
    pub(super) visible_until: Option<u64>,
    /// Whether another engine can take over if the search gets costly.
    pub(super) can_decline: bool,
}

/// What the coming operations can reveal about a state that appends have built.
pub(super) enum Sight {
    /// Only these can see it; by the time the others run, it is overwritten or one of these has run.
    Only(Vec<OpId>),
    /// The tape does not reach far enough to tell.
    Short,
}

impl Tape {
    #[inline]
    pub(super) fn extend(&mut self, operations: impl Iterator<Item = Handle>) {
        self.operations.extend(operations);
    }

    #[inline]
    pub(super) fn get(&self, position: u64) -> Option<&Handle> {
        self.operations.get((position - self.forgotten) as usize).filter(|it| self.is_visible(it))
    }

    #[inline]
    fn is_visible(&self, handle: &Handle) -> bool {
        self.visible_until.is_none_or(|time| handle.call <= time)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Handle> {
        self.operations.iter()
    }

    pub(super) fn from(&self, position: u64) -> impl Iterator<Item = &Handle> {
        let later = self.operations.range((position - self.forgotten) as usize..);
        later.take_while(|it| self.is_visible(it))
    }

    /// The position after the last operation.
    pub(super) fn end(&self) -> u64 {
        self.forgotten + self.operations.len() as u64
    }

    pub(super) fn bytes(&self) -> usize {
        self.operations.capacity() * size_of::<Handle>()
    }

    pub(super) fn forget_before(&mut self, position: u64) {
        self.operations.drain(..(position - self.forgotten) as usize);
        self.forgotten = position;
    }

    /// The operations from `cursor` on that could be the first to look at the present state.
    /// `cursor` moves past those that look at nothing.
    pub(super) fn sight(&self, cursor: &mut u64, store: &dyn AnyStore) -> Sight {
        let looks = |handle: &Handle| !store.effect(handle.id).is_blind();
        *cursor += self.from(*cursor).take_while(|handle| !looks(handle)).count() as u64;
        let (mut observers, mut first_return) = (Vec::new(), NEVER);
        for handle in self.from(*cursor) {
            if handle.call > first_return {
                break;
            }
            if looks(handle) {
                // An operation without a result may never look, so it rules out no later observer.
                first_return = first_return.min(if handle.has_result { handle.end } else { NEVER });
                observers.push(handle.id);
            }
        }
        if first_return < self.horizon || self.pace == Pace::Last {
            Sight::Only(observers)
        } else {
            Sight::Short
        }
    }
}
