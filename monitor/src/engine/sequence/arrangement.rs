//! The steps that have been called, in the order or beside it, and the moves among them. Every move respects real time, and can
//! be undone.

use super::order::Order;
use super::step::{Half, ItemId, Step};
use crate::erased::OpId;

/// A move takes along at most this many steps.
const MOST_DRAGGED: usize = 24;

/// Where a step is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Whereabouts {
    Placed(usize),
    Running(usize),
    Unused(usize),
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Move {
    /// Takes a step to the far side of a place. One from beside the order comes before that place.
    Bring(Whereabouts, usize),
    /// Has the steps at these places, the earlier first, take each other's place.
    Exchange(usize, usize),
    /// Takes the step at this place out of the order, if that can do without it.
    Withdraw(usize),
}

#[derive(Clone, Copy)]
enum Change {
    Swapped(u32),
    Stressed(u32),
    /// A step has left this index of its list beside the order.
    Pushed(u32),
    /// A step has come to this index of the unused steps, or else of the running ones.
    Popped {
        index: u32,
        is_optional: bool,
    },
}

#[derive(Clone)]
pub(super) struct Arrangement {
    pub(super) order: Order,
    /// The steps beside the order that have yet to return, in call order. Only its first half stands for a peek.
    pub(super) running: Vec<Step>,
    /// The steps beside the order that have no result, in call order.
    pub(super) unused: Vec<Step>,
    /// The latest return. No step has been called after it.
    now: u64,
    /// The changes since the last commit.
    journal: Vec<Change>,
    /// How many changes have been made or undone, for the search to pay for.
    pub(super) changes: usize,
}

impl Arrangement {
    pub(super) fn new(order: Order) -> Self {
        Self {
            order,
            running: Vec::new(),
            unused: Vec::new(),
            now: 0,
            journal: Vec::new(),
            changes: 0,
        }
    }

    pub(super) fn call(&mut self, step: Step) {
        self.list(step.is_optional).push(step);
    }

    /// Puts the operation that returns at `time` last, unless it is in the order already.
    #[inline]
    pub(super) fn conclude(&mut self, operation: OpId, time: u64) {
        self.now = time;
        if let Some(at) = self.running.iter().position(|it| it.operation == Some(operation)) {
            self.order.push_whole(self.running.remove(at));
        }
    }

    /// Drops every step but the first `count` of the order, and the spare unknown items.
    pub(super) fn keep_only_first(&mut self, count: usize) {
        while self.order.len() > count {
            self.order.pop_whole();
        }
        self.running.clear();
        self.unused.retain(Step::is_spare_unknown);
    }

    pub(super) fn items_mut(&mut self) -> impl Iterator<Item = &mut ItemId> {
        let beside = self.running.iter_mut().chain(&mut self.unused);
        self.order.items_mut().chain(beside.map(|step| &mut step.item))
    }

    fn list(&mut self, is_optional: bool) -> &mut Vec<Step> {
        if is_optional { &mut self.unused } else { &mut self.running }
    }

    /// What [`undo`](Self::undo) needs to come back to this arrangement.
    pub(super) fn mark(&self) -> usize {
        self.journal.len()
    }

    pub(super) fn commit(&mut self) {
        self.changes += self.journal.len();
        self.journal.clear();
        if self.order.cost() == 0 {
            self.order.clear_defects();
        }
    }

    pub(super) fn undo(&mut self, mark: usize) {
        self.changes += self.journal.len() - mark;
        while self.journal.len() > mark
            && let Some(change) = self.journal.pop()
        {
            match change {
                Change::Swapped(at) => self.order.swap(at as usize),
                Change::Stressed(at) => {
                    // The second half of a peek loses its weight when it leaves the order.
                    let weight = self.order.step(at as usize).weight.max(2);
                    self.order.set_weight(at as usize, weight - 1)
                }
                Change::Pushed(index) => {
                    let step = self.order.pop_whole();
                    self.list(step.is_optional).insert(index as usize, step);
                }
                Change::Popped { index, is_optional } => {
                    let step = self.list(is_optional).remove(index as usize);
                    self.order.push_whole(step);
                }
            }
        }
    }

    /// Makes a defect of the step at `at` count for more.
    pub(super) fn stress(&mut self, at: usize) {
        if let Some(weight) = self.order.step(at).weight.checked_add(1) {
            self.order.set_weight(at, weight);
            self.journal.push(Change::Stressed(at as u32));
        }
    }

    /// Makes `change`, and says whether the result is an arrangement. If not, it has to be undone.
    pub(super) fn make(&mut self, change: Move) -> bool {
        let (index, is_optional, to) = match change {
            Move::Withdraw(at) => return self.withdraw(at),
            Move::Exchange(first, second) => return self.exchange(first, second),
            Move::Bring(Whereabouts::Placed(from), to) if to < from => {
                return self.pull(from, to, |_| true);
            }
            Move::Bring(Whereabouts::Placed(from), to) => return self.delay(from, to),
            Move::Bring(Whereabouts::Running(index), to) => (index, false, to),
            Move::Bring(Whereabouts::Unused(index), to) => (index, true, to),
        };
        let (step, last) = (self.list(is_optional).remove(index), self.order.len());
        let to = self.latest_place(&step, to);
        self.order.push_whole(step);
        self.journal.push(Change::Pushed(index as u32));
        to == last || self.pull(last, to, |dragged| dragged.call <= step.end)
    }

    /// The last place up to `to` at which `step` can come. One that is over has to precede every step that was called later.
    pub(super) fn latest_place(&self, step: &Step, to: usize) -> usize {
        if step.end >= self.now {
            return to;
        }
        let since = (0..to).rfind(|&at| self.order.step(at).end <= step.end).map_or(0, |at| at + 1);
        (since..to).find(|&at| self.order.step(at).call > step.end).unwrap_or(to)
    }

    /// The place after the last step that has to come before `step`.
    pub(super) fn soonest_place(&self, step: &Step) -> usize {
        (0..self.order.len())
            .rfind(|&at| self.order.step(at).end < step.call)
            .map_or(0, |at| at + 1)
    }

    /// The places of the whole operation that has a step at `at`.
    pub(super) fn operation_at(&self, at: usize) -> (usize, usize) {
        match self.order.step(at).half {
            Half::Whole => (at, at),
            Half::First => (at, at + 1),
            Half::Second => (at - 1, at),
        }
    }

    #[inline]
    fn swap(&mut self, at: usize) {
        self.order.swap(at);
        self.journal.push(Change::Swapped(at as u32));
    }

    /// Moves the step at `from` before the one at `to`, along with those that have to stay before it, if it `may_drag` them.
    fn pull(&mut self, from: usize, to: usize, may_drag: impl Fn(&Step) -> bool) -> bool {
        let ((first, last), (to, _)) = (self.operation_at(from), self.operation_at(to));
        let (mut call, mut block) = (self.order.step(from).call, last - first + 1);
        for at in (to..first).rev() {
            let step = self.order.step(at);
            if step.end >= call {
                (at..at + block).for_each(|at| self.swap(at));
            } else if block < MOST_DRAGGED && may_drag(step) {
                (call, block) = (call.max(step.call), block + 1);
            } else {
                return false;
            }
        }
        true
    }

    /// Moves the step at `from` after the one at `to`, along with those that have to stay after it.
    fn delay(&mut self, from: usize, to: usize) -> bool {
        let ((first, last), (_, to)) = (self.operation_at(from), self.operation_at(to));
        let (mut end, mut block) = (self.order.step(from).end, last - first + 1);
        for at in last + 1..=to {
            let step = self.order.step(at);
            if step.call <= end {
                (at - block..at).rev().for_each(|at| self.swap(at));
            } else if block < MOST_DRAGGED {
                (end, block) = (end.min(step.end), block + 1);
            } else {
                return false;
            }
        }
        true
    }

    fn exchange(&mut self, first: usize, second: usize) -> bool {
        let (early, late) = (*self.order.step(first), *self.order.step(second));
        if early.half != Half::Whole || late.half != Half::Whole || !self.delay(first, second) {
            return false;
        }
        let moved = (first..second).rfind(|&at| self.order.step(at).operation == late.operation);
        moved.is_some_and(|at| at == first || self.pull(at, first, |_| true))
    }

    fn withdraw(&mut self, at: usize) -> bool {
        let (step, (first, last)) = (*self.order.step(at), self.operation_at(at));
        if !step.is_optional && (step.end <= self.now || step.operation.is_none()) {
            return false;
        }
        for at in last + 1..self.order.len() {
            (at - (last - first + 1)..at).rev().for_each(|at| self.swap(at));
        }
        let step = self.order.pop_whole();
        let list = self.list(step.is_optional);
        let index = list.partition_point(|other| other.call <= step.call);
        list.insert(index, step);
        self.journal.push(Change::Popped { index: index as u32, is_optional: step.is_optional });
        true
    }
}
