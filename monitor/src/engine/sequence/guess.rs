//! Guesses at which operations without a result have taken effect.
//!
//! A removal without a result can explain nearly any defect by taking an item out of the way, and leaves worse ones for later. But
//! a pending operation that takes effect at all usually does so soon after its call. One that ends may also do so just before its
//! end, having waited for a processor all along. So guesses are ranked by their *lateness* too: the distance from the nearer of the two.

use super::arrangement::{Arrangement, Move, Whereabouts};
use super::order::Order;
use super::step::{Half, Step};
use crate::history::NEVER;

/// How many items are taken out of the way of one removal, at most.
const MOST_DUG: usize = 16;

/// The moves of optional steps that may mend the defect at `defect`, the likeliest first. A higher `boldness` admits more and later
/// ones.
pub(super) fn guesses(arrangement: &mut Arrangement, defect: usize, boldness: usize) -> Vec<Move> {
    let Arrangement { order, unused, .. } = &*arrangement;
    let mate = order.mate(defect).filter(|_| order.is_mismatched(defect));
    let (first, last) = (defect.min(mate.unwrap_or(defect)), defect.max(mate.unwrap_or(defect)));
    let (shortfall, wanted) = (order.shortfall(last), order.step(last));
    let (most, margin) = (3 + boldness, 32 << boldness.min(20));
    let (floor, ceiling) = (first.saturating_sub(margin), (last + 16).min(order.len()));

    let called = unused.partition_point(|it| it.call <= order.step(last).end);
    let floor_time = floor.checked_sub(1).map_or(0, |before| order.step(before).call);
    let latest = |suits: &dyn Fn(&Step) -> bool| {
        let suits = |it: &Step| suits(it) && (it.end >= floor_time || it.is_spare_unknown());
        Vec::from_iter((0..called).rev().filter(|&index| suits(&unused[index])).take(most))
    };
    let mut insertions = Vec::new();
    if mate.is_some() || shortfall > 0 {
        // After a gap, an add of any item moves the end of the unknown ones.
        let may_shift = |it: &Step| !boldness.is_multiple_of(2) && it.end != NEVER;
        let helps = |it: &Step| wanted.change() >= 0 || it.matches(wanted.item) || may_shift(it);
        insertions = latest(&|it| it.change() > 0 && helps(it));
    }
    if mate.is_some() || shortfall < 0 {
        let blocker = mate.filter(|_| boldness.is_multiple_of(2)).map(|_| order.step(first).item);
        insertions
            .extend(latest(&|it| it.change() < 0 && blocker.is_none_or(|item| it.matches(item))));
    }
    let near = floor.saturating_sub(8 * margin)..ceiling;
    let mut withdrawals = Vec::from_iter(near.filter(|&at| order.step(at).is_optional));
    withdrawals.sort_by_key(|&at| at.abs_diff(first).min(at.abs_diff(last)));
    withdrawals.truncate(2 * most);

    // The lengths that are read can be a little off for long before one of them has no explanation.
    let most_lateness = boldness as f32 + if mate.is_some() { 1.5 } else { 4.5 };
    let best = |index| best_place(arrangement, index, floor, most_lateness);
    let mut guesses = Vec::from_iter(insertions.into_iter().filter_map(best));
    for change in withdrawals.into_iter().map(Move::Withdraw) {
        let mark = arrangement.mark();
        arrangement.make(change);
        guesses.push((badness(arrangement), change));
        arrangement.undo(mark);
    }
    guesses.sort_by(|a, b| a.0.total_cmp(&b.0));
    guesses.into_iter().map(|(_, change)| change).collect()
}

/// What a guess's defects count for, beside its lateness.
fn badness(arrangement: &Arrangement) -> f32 {
    0.5 * arrangement.order.cost() as f32
}

/// How unlikely it is that `step`, which can come at `soonest` or later, takes effect at the place `at`.
fn lateness(order: &Order, step: &Step, soonest: usize, at: usize) -> f32 {
    let time = order.step(at.saturating_sub(1)).call;
    let is_from_gap = step.end != NEVER
        && !step.is_spare_unknown()
        && soonest.checked_sub(1).is_none_or(|before| order.step(before).operation.is_none());
    let since_call = if is_from_gap {
        time.saturating_sub(step.call)
    } else {
        at.saturating_sub(soonest) as u64
    };
    (1.0 + since_call.min(step.end.saturating_sub(time)) as f32 / 16.0).log2()
}

/// Slides the unused step at `index` back through the order as far as `floor`, and gives the move to where it fits best with its score.
fn best_place(
    arrangement: &mut Arrangement,
    index: usize,
    floor: usize,
    most_lateness: f32,
) -> Option<(f32, Move)> {
    let (mark, step) = (arrangement.mark(), arrangement.unused[index]);
    let (soonest, mut best) = (arrangement.soonest_place(&step), None::<(f32, Move)>);
    let mut at = arrangement.latest_place(&step, arrangement.order.len());
    let mut is_made = arrangement.make(Move::Bring(Whereabouts::Unused(index), at));
    while is_made {
        let lateness = lateness(&arrangement.order, &step, soonest, at);
        let score = badness(arrangement) + lateness;
        if lateness <= most_lateness && best.is_none_or(|(least, _)| score < least) {
            best = Some((score, Move::Bring(Whereabouts::Unused(index), at)));
        }
        if at <= soonest.max(floor) {
            break;
        }
        let to = arrangement.operation_at(at - 1).0;
        (is_made, at) = (arrangement.make(Move::Bring(Whereabouts::Placed(at), to)), to);
    }
    arrangement.undo(mark);
    best
}

/// Takes the items that are in the way of the last removal out before it: each by a running removal of that item, or else by a recent
/// one without a result. No single one of these moves lowers the cost. Says whether the removal has got its item.
pub(super) fn dig(arrangement: &mut Arrangement, boldness: usize) -> bool {
    let earliest = arrangement.order.len().saturating_sub(32 << boldness.min(20));
    for _ in 0..MOST_DUG {
        let Arrangement { order, running, unused, .. } = &*arrangement;
        let last = arrangement.operation_at(order.len() - 1).0;
        let Some(blocker) = order.mate(last).filter(|_| order.is_mismatched(last)) else {
            return order.mate(last).is_some();
        };
        let takes = |it: &Step| {
            it.kind == order.step(last).kind
                && it.half == Half::Whole
                && it.matches(order.step(blocker).item)
        };
        let recent = unused
            .iter()
            .rposition(takes)
            .filter(|&at| arrangement.soonest_place(&unused[at]) >= earliest);
        let taker = running
            .iter()
            .position(takes)
            .map(Whereabouts::Running)
            .or(recent.map(Whereabouts::Unused));
        if !taker.is_some_and(|taker| arrangement.make(Move::Bring(taker, last))) {
            return false;
        }
    }
    false
}
