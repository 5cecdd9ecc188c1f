//! The moments at which every legal order has the same state.
//!
//! No operation is open at such a moment. The state is known there if nothing has overlapped since the last one, or if the
//! sequence is empty.

use std::collections::VecDeque;

use super::engine::Waiting;
use super::order::Order;
use crate::engine::workspace::Tuning;
use crate::erased::Handle;

/// A moment is named by the call of the last step before it, since steps can still be put in before its place.
#[derive(Clone, Default)]
pub(super) struct Certainty {
    latest: Option<u64>,
    /// Some earlier moments, in order.
    earlier: VecDeque<u64>,
    /// The call of the latest step, and how many steps have been called since the last of the `earlier` moments.
    last_call: Option<u64>,
    calls: usize,
    /// Whether the results so far tell the length, and whether they tell the order of the items too.
    knows_length: bool,
    knows_items: bool,
    /// Whether every operation since the latest quiet moment has found no item, if there was any.
    is_seen_empty: Option<bool>,
    has_pending: bool,
}

impl Certainty {
    pub(super) fn new(is_certain: bool) -> Self {
        Self { knows_length: is_certain, knows_items: is_certain, ..Self::default() }
    }

    /// Whether the state is certain after all the steps that have been called.
    pub(super) fn holds_now(&self) -> bool {
        self.knows_items && self.latest == self.last_call
    }

    /// The places of the moments in `order`, whose steps from `first` on are not forgotten.
    pub(super) fn places<'a>(
        &'a self,
        order: &'a Order,
        first: usize,
    ) -> impl Iterator<Item = usize> + 'a {
        self.earlier.iter().chain(&self.latest).map(move |&call| order.place_after(first, call))
    }

    pub(super) fn forget_until(&mut self, call: u64) {
        self.earlier.retain(|&moment| moment > call);
    }

    /// Notes an operation that may or may not take effect.
    pub(super) fn note_doubt(&mut self, handle: Handle) {
        (self.knows_length, self.knows_items) = (false, false);
        self.has_pending |= handle.is_pending();
    }

    /// Notes a call, with which `open` operations are going to end.
    pub(super) fn note_call(&mut self, called: &Waiting, open: usize) {
        self.knows_items &= open <= 1;
        self.is_seen_empty = Some(called.finds_none && self.is_seen_empty != Some(false));
        let Some(step) = called.step else { return };
        (self.last_call, self.calls) = (Some(step.call), self.calls + 1);
        if step.is_optional {
            self.note_doubt(called.handle);
        }
    }

    /// Notes that `order` is legal, and that no operation is open.
    pub(super) fn note_quiet(&mut self, order: &Order, tuning: &Tuning) {
        self.knows_length |= self.is_seen_empty.take() == Some(true) && !self.has_pending;
        self.knows_items |= self.knows_length && order.len_before(order.len()) == 0;
        if self.knows_items {
            self.latest = self.last_call;
            if self.calls > tuning.window / 4 {
                self.earlier.extend(self.latest);
                self.calls = 0;
            }
        }
    }
}
