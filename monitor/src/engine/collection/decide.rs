//! Whether a set of lives has a legal order, in O(n log n).
//!
//! The conditions follow the decrease-and-conquer idea of Lee and Mathur: with distinct items, a
//! history is linearizable exactly when some item can be taken out of it safely and the rest is.
//! Taking lives out never turns a legal history into an illegal one.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::cover::Cover;
use super::lives::Life;
use super::stack::is_stack;
use crate::history::NEVER;
use crate::model::Discipline;

/// Whether `lives`, all of which have begun, are linearizable under `discipline`.
pub(super) fn is_legal(discipline: Discipline, lives: Vec<&Life>) -> bool {
    let mut items = lives;
    let empties: Vec<&Life> = items.extract_if(.., |life| !life.is_item).collect();
    if items.iter().any(|item| item.is_impossible()) {
        return false;
    }
    // An empty result needs a moment at which no item is certainly present, and nothing more.
    if !empties.is_empty() {
        let cover = Cover::of(items.iter().map(|item| (item.since, item.until())));
        if empties.iter().any(|empty| cover.covers(empty.removal_window())) {
            return false;
        }
    }
    match discipline {
        Discipline::Oldest => is_queue(&items),
        Discipline::Newest => is_stack(items),
        Discipline::Largest => is_priority_queue(items),
    }
}

/// Each peek and removal needs a moment at which no larger item is certainly present.
fn is_priority_queue(mut items: Vec<&Life>) -> bool {
    items.sort_unstable_by_key(|item| item.rank);
    let mut larger = Cover::default();
    items.iter().all(|item| {
        let hidden = (item.gone != NEVER && larger.covers(item.removal_window()))
            || item.peek_windows().any(|window| larger.covers(window));
        larger.add(item.since, item.until());
        !hidden
    })
}

/// Takes out, again and again, an item that can be first: no other was present before it was added,
/// and no other was shown before it was last needed.
fn is_queue(items: &[&Life]) -> bool {
    let sorted = |time: fn(&Life) -> u64| {
        let mut times: Vec<(u64, usize)> = items.iter().map(|item| time(item)).zip(0..).collect();
        times.sort_unstable_by_key(|(time, _)| *time);
        times
    };
    let (added, since, shown) =
        (sorted(|it| it.added), sorted(|it| it.since), sorted(|it| it.first_shown));
    let mut out = vec![false; items.len()];
    let (mut admitted, mut next_since, mut next_shown, mut second_shown) = (0, 0, 0, 0);
    let mut ready = BinaryHeap::new();

    for _ in 0..items.len() {
        // The earliest time in `times` of an item that is left, from `cursor` on.
        let earliest = |times: &[(u64, usize)], cursor: &mut usize| {
            *cursor += times[*cursor..].iter().take_while(|(_, at)| out[*at]).count();
            times.get(*cursor).map_or(NEVER, |(time, _)| *time)
        };
        let present = earliest(&since, &mut next_since);
        while let Some(&(_, at)) = added.get(admitted).filter(|(time, _)| *time <= present) {
            ready.push(Reverse((items[at].until(), at)));
            admitted += 1;
        }
        earliest(&shown, &mut next_shown);
        let (first_shown, front) = shown[next_shown];
        second_shown = second_shown.max(next_shown + 1);

        let first = if items[front].added <= present
            && items[front].until() <= earliest(&shown, &mut second_shown)
        {
            Some(front)
        } else {
            let left = std::iter::from_fn(|| ready.pop()).find(|Reverse((_, at))| !out[*at]);
            left.and_then(|Reverse((until, at))| (until <= first_shown).then_some(at))
        };
        let Some(first) = first else { return false };
        out[first] = true;
    }
    true
}
