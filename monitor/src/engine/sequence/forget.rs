//! Forgetting the start of the order.
//!
//! Where the state is certain, all that came before is replaced by that state. Any other cut fixes choices that a later result
//! could overturn, so it is made far back. An item can stay at the bottom of a stack for longer than that. So the steps around its
//! add remain, and can still be reordered, behind a [barrier](Step::BARRIER) that keeps them from the rest.

use std::collections::VecDeque;
use std::sync::Arc;

use super::engine::{SequenceEngine, Standing, Waiting};
use super::order::Order;
use super::start::{SpareItems, layout_before, order_of};
use super::step::{Half, Step, TIME_SHIFT, shifted};
use crate::engine::workspace::Tuning;
use crate::erased::{AnyStore, Handle, Stock};
use crate::history::NEVER;

/// Between the adds of two items that stay, at most this many other steps are kept.
const LONGEST_GAP: usize = 24;

/// Finds the places of the order at which every legal order has the same state.
#[derive(Clone, Default)]
pub(super) struct Certainty {
    /// The latest such place.
    latest: Option<usize>,
    /// Some earlier ones, in order.
    earlier: VecDeque<usize>,
    /// Whether the results since the latest tell the length, and whether they tell the order of the items too.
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

    /// Whether the state is certain at the end of an order with so many `places`.
    pub(super) fn is_at(&self, places: usize) -> bool {
        self.knows_items && self.latest == Some(places)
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
        if called.step.is_some_and(|step| step.is_optional) {
            self.note_doubt(called.handle);
        }
    }

    /// Notes that `order` is legal, and that no operation is open.
    pub(super) fn note_quiet(&mut self, order: &Order, tuning: &Tuning) {
        let place = order.len();
        self.knows_length |= self.is_seen_empty.take() == Some(true) && !self.has_pending;
        self.knows_items |= self.knows_length && order.len_before(place) == 0;
        if self.knows_items {
            self.latest = Some(place);
            if self.earlier.back().is_none_or(|&last| place > last + tuning.window / 4) {
                self.earlier.push_back(place);
            }
        }
    }

    /// Follows the order when the place `from` becomes the place `to`, and what was before it is gone.
    fn shift(&mut self, from: usize, to: usize) {
        let moved = |place: usize| Some(place.checked_sub(from)? + to);
        self.latest = self.latest.and_then(moved);
        self.earlier = self.earlier.iter().copied().filter_map(moved).collect();
    }
}

impl SequenceEngine {
    /// Forgets the start of the order, which is legal, once that is worth the work.
    pub(super) fn forget(&mut self, is_cramped: bool, tuning: &Tuning, store: &dyn AnyStore) {
        let order = &self.arrangement.order;
        let (places, forgotten) = (order.len(), self.forgotten());
        if places < self.kept + self.kept / 2 + if is_cramped { 2 } else { tuning.window } {
            return;
        }
        // A witness needs some operations for its context.
        let context = if is_cramped { 0 } else { tuning.window / 4 };
        let certain = self.certainty.earlier.iter().chain(&self.certainty.latest);
        let certain = certain.copied().filter(|&it| it + context <= places && it > forgotten).max();
        let needed = tuning.beam_memory / 2 + 4 * order.len_before(places).unsigned_abs() as usize;
        let needed = if is_cramped { needed.min((places - forgotten) / 2) } else { needed };
        match certain {
            Some(cut) if places - cut < 2 * needed.max(context) => self.cut(cut, true, store),
            _ if places - forgotten >= 2 * needed && needed > 0 => {
                self.cut(self.arrangement.operation_at(places - needed).0, false, store)
            }
            _ => {}
        }
        self.kept = self.arrangement.order.len();
    }

    fn cut(&mut self, cut: usize, is_certain: bool, store: &dyn AnyStore) {
        let order = &self.arrangement.order;
        let mut is_gone = vec![false; store.sizes().slots];
        let mut has_step = is_gone.clone();
        let steps = (0..order.len()).map(|at| order.step(at));
        let beside = self.arrangement.running.iter().chain(&self.arrangement.unused);
        for (at, step) in steps.chain(beside).enumerate() {
            if let Some(id) = step.operation {
                (is_gone[id as usize], has_step[id as usize]) = (at < cut, true);
            }
        }
        // What has ended before the last call that is forgotten cannot come after the cut. At a certain one, nothing is open.
        let calls = (0..cut).map(|at| order.step(at)).filter(|step| step.operation.is_some());
        let last_call = calls.map(|step| step.call).max().unwrap_or(0);
        let called = self.window.len() - self.waiting.len();
        let known = self
            .stock
            .take()
            .or_else(|| self.is_complete.then(|| self.complete_stock(store)).flatten());
        let mut stock = known.filter(|_| !is_certain).map(Arc::unwrap_or_clone);
        let mut position = 0..;
        self.window.retain_mut(|(handle, standing)| {
            let (is_called, id) = (position.next() < Some(called), handle.id as usize);
            let is_over = shifted(handle.end) < last_call
                || (!has_step[id] && !(handle.is_pending() && *standing == Standing::Applied))
                || (is_certain && shifted(handle.call) <= last_call);
            if !is_called || !(is_gone[id] || is_over) {
                return true;
            } else if handle.is_pending() && has_step[id] {
                // A refutation has to allow for it to take effect later, or never.
                *standing = Standing::Applied;
                return true;
            }
            if let Some(stock) = &mut stock {
                let operation = store.operation(handle.id);
                let access = store.model().access(&operation.op, operation.result());
                stock.count(access, handle.has_result && *standing != Standing::Optional);
                stock.until = stock.until.max(Some(handle.end).filter(|_| has_step[id]));
            }
            is_gone[id] = true;
            false
        });
        self.arrangement
            .unused
            .retain(|step| step.operation.is_none_or(|id| !is_gone[id as usize]));

        self.rebuild(cut, is_certain, store);
        (self.starts, self.is_complete, self.checkpoint) = (None, is_certain, true);
        // Items that removals without a result have taken would stay in a stock for ever.
        let most = 4096 + 2 * (self.arrangement.order.len() + self.window.len());
        self.stock = stock.filter(|stock| stock.len() <= most).map(Arc::new);
    }

    /// What the start holds, after a cut at which it was certain.
    fn complete_stock(&self, store: &dyn AnyStore) -> Option<Arc<Stock>> {
        self.starts.is_none().then_some(())?;
        let layout =
            layout_before(&self.arrangement.order, self.forgotten(), SpareItems::default());
        let state = store.model().state_of(layout.map(|id| self.items.get(id)))?;
        Stock::of(store.model(), &state).map(Arc::new)
    }

    /// Makes the order anew, without most of the steps before `cut`.
    fn rebuild(&mut self, cut: usize, is_certain: bool, store: &dyn AnyStore) {
        let spare = self.spare.after_cut(&mut self.arrangement, cut);
        let (old, spare) =
            (&self.arrangement.order, if is_certain { SpareItems::default() } else { spare });
        let (first, kept) =
            if is_certain { (cut, Vec::new()) } else { around_staying_adds(old, cut) };
        let mut order;
        (order, self.spare) =
            order_of(store.model().capacity().flatten(), layout_before(old, first, spare));
        self.has_unknown_start = !self.spare.is_empty();
        kept.into_iter().chain([Step::BARRIER]).for_each(|step| order.push(step));
        self.certainty.shift(cut, order.len());
        (cut..old.len()).for_each(|at| order.push(*old.step(at)));
        self.arrangement.order = order;
        let waiting = self.waiting.iter_mut().filter_map(|it| Some(&mut it.step.as_mut()?.item));
        self.items.retain(self.arrangement.items_mut().chain(waiting));
    }
}

/// The steps before `cut` that are worth keeping, and the place of the first. They are the adds whose items stay beyond `cut`, and
/// the short gaps between those. A long gap that undoes itself becomes a barrier, and any other ends the list.
fn around_staying_adds(order: &Order, cut: usize) -> (usize, Vec<Step>) {
    let stays =
        |&at: &usize| order.step(at).change() > 0 && order.mate(at).is_none_or(|it| it >= cut);
    let (mut kept, mut first) = (Vec::new(), cut);
    let is_movable =
        |&at: &usize| order.step(at).half == Half::Whole && order.step(at).call >= TIME_SHIFT;
    for add in (0..cut).rev().filter(stays).take_while(is_movable) {
        let gap = add + 1..first;
        if gap.len() <= LONGEST_GAP {
            kept.extend(gap.rev().map(|at| *order.step(at)));
        } else if gap.clone().all(|at| order.mate(at).is_none_or(|mate| gap.contains(&mate))) {
            kept.push(Step::BARRIER);
        } else {
            break;
        }
        kept.push(*order.step(add));
        first = add;
    }
    kept.reverse();
    // They stay whatever comes later, so none is optional or may outlast the barrier.
    let settled = |step: Step| Step {
        is_optional: false,
        operation: None,
        end: step.end.min(NEVER - 1),
        ..step
    };
    (first, kept.into_iter().map(settled).collect())
}
