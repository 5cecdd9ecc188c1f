//! Forgetting the start of the order.
//!
//! Where the state is certain, all that came before is replaced by that state. Any other cut fixes choices that a later result
//! could overturn, so it is made far back. An item can stay at the bottom of a stack for longer than that. So the steps around its
//! add remain, and can still be reordered, behind a [barrier](Step::BARRIER) that keeps them from the rest.

use std::sync::Arc;

use super::arrangement::Arrangement;
use super::engine::{Origin, SequenceEngine};
use super::order::Order;
use super::start::{SpareItems, layout_before, order_of};
use super::step::{Half, Step, TIME_SHIFT, shifted};
use crate::engine::workspace::Tuning;
use crate::erased::{AnyStore, Stock};
use crate::history::NEVER;

/// Between the adds of two items that stay, at most this many other steps are kept.
const LONGEST_GAP: usize = 24;

/// An uncertain cut keeps this many places away from the adds of the items that are still there, if it can.
const CLEARANCE: usize = 12;

impl SequenceEngine {
    /// Forgets the start of the order, which is legal, once that is worth the work.
    pub(super) fn forget(&mut self, is_cramped: bool, tuning: &Tuning, store: &dyn AnyStore) {
        let order = &self.arrangement.order;
        let places = order.len();
        if places < self.kept + self.kept / 2 + if is_cramped { 2 } else { tuning.window } {
            return;
        }
        // A witness needs some operations for its context.
        let (context, first) = (if is_cramped { 0 } else { tuning.window / 4 }, self.forgotten());
        let certain = self.certainty.places(order, first);
        let certain = certain.filter(|&it| it + context <= places && it > first).max();
        let needed = tuning.beam_memory / 2 + 4 * order.len_before(places).unsigned_abs() as usize;
        let needed = if is_cramped { needed.min((places - first) / 2) } else { needed };
        match certain {
            Some(cut) if places - cut < 2 * needed.max(context) => self.cut(cut, true, store),
            _ if places - first >= 2 * needed && needed > 0 => {
                let is_left = |at: usize| order.step(at).change() > 0 && order.mate(at).is_none();
                let is_clear = |&cut: &usize| {
                    !(cut.saturating_sub(CLEARANCE)..places.min(cut + CLEARANCE)).any(is_left)
                };
                let latest = places - needed;
                let cut = (latest - needed / 2..latest).rfind(is_clear).unwrap_or(latest);
                self.cut(self.arrangement.operation_at(cut).0, false, store)
            }
            _ => {}
        }
        self.kept = self.arrangement.order.len();
    }

    fn cut(&mut self, cut: usize, is_certain: bool, store: &dyn AnyStore) {
        let Arrangement { order, running, unused, .. } = &self.arrangement;
        // For each operation with a step, whether that comes before the cut.
        let mut is_before = vec![None; store.sizes().slots];
        let steps = (0..order.len()).map(|at| order.step(at)).chain(running).chain(unused);
        for (at, id) in steps.enumerate().filter_map(|(at, it)| Some((at, it.operation?))) {
            is_before[id as usize] = Some(at < cut);
        }
        let calls = (0..cut).map(|at| order.step(at)).filter(|step| step.operation.is_some());
        let last_call = calls.map(|step| step.call).max().unwrap_or(0);
        self.certainty.forget_until(last_call);

        let known = self.stock.take().or_else(|| self.certain_stock(store));
        let mut stock = known.filter(|_| !is_certain).map(Arc::unwrap_or_clone);
        let (called, mut position) = (self.window.len() - self.waiting.len(), 0..);
        self.window.retain_mut(|(handle, origin)| {
            let place = is_before[handle.id as usize];
            // Whatever could take effect after the cut in some other order has to stay, for a refutation to allow for it.
            let time = if is_certain { handle.call } else { handle.end };
            let is_over = shifted(time) < last_call + u64::from(is_certain);
            let only_reads = place.is_none() && *origin != Origin::Applied;
            if position.next() >= Some(called) || !(is_over || only_reads) {
                if place == Some(true) {
                    stock.take_if(|_| *origin == Origin::Optional);
                    *origin = Origin::Applied;
                }
                return true;
            }
            if let Some(stock) = stock.as_mut().filter(|_| !only_reads) {
                let operation = store.operation(handle.id);
                let access = store.model().access(&operation.op, operation.result());
                stock.count(access, handle.has_result && *origin != Origin::Optional);
                stock.until = stock.until.max(Some(handle.end));
            }
            false
        });
        self.arrangement.unused.retain(|it| {
            it.is_spare_unknown()
                || if is_certain { it.call > last_call } else { it.end >= last_call }
        });

        self.rebuild(cut, is_certain, store);
        (self.starts, self.is_complete, self.checkpoint) = (None, is_certain, true);
        // Items that removals without a result have taken would stay in a stock for ever.
        let most = 4096 + 2 * (self.arrangement.order.len() + self.window.len());
        self.stock = stock.filter(|stock| stock.len() <= most).map(Arc::new);
    }

    /// What the start holds, if it comes from a cut at which it was certain.
    fn certain_stock(&self, store: &dyn AnyStore) -> Option<Arc<Stock>> {
        (self.is_complete && self.starts.is_none()).then_some(())?;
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
    let fixed = |step: Step| Step {
        is_optional: false,
        operation: None,
        end: step.end.min(NEVER - 1),
        ..step
    };
    (first, kept.into_iter().map(fixed).collect())
}
