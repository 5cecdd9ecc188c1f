//! Which operations the engine can forget without changing its answer to any future.
//!
//! Call an operation *old* if it returned before every operation that is still in flight was called,
//! and before the removal of any item that such an operation concerns.
//! What has to stay is:
//!
//! - every life that is not over or not old, less the old peeks that a later old peek repeats;
//! - the pending removals, and the lives that are pinned because they show why one was needed;
//! - for each add that is over without a result, the first life which shows that it has not happened;
//! - on a stack, the lives that were certainly present during a push or peek of one that stays,
//!   since they may be what forces two such pushes into an order.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::cover::Cover;
use super::lives::{Life, NOBODY, PENDING, Pin, Summary};
use super::window::{Span, WindowEntry};
use crate::model::Discipline;

/// Drops from the operations that `summary` covers those that no longer matter. Those that returned
/// before `old` are old.
pub(super) fn forget(
    window: &mut Vec<WindowEntry>,
    summary: &Summary,
    discipline: Discipline,
    old: u64,
) {
    let is_over = |life: &Life| life.removals > 0 && life.last_return < old;
    let mut witnesses = Cover::default();
    if discipline == Discipline::Newest {
        let staying = summary.lives.iter().filter(|life| !is_over(life) && life.since < old);
        let spans = staying.flat_map(|life| {
            life.peek_windows().chain([Span { start: life.added, end: life.since }])
        });
        witnesses = Cover::of(spans.map(|span| (span.start.saturating_sub(1), span.end + 1)));
    }
    let mut unshown = BinaryHeap::from_iter(summary.unshown.iter().map(Reverse));
    let mut rules_out_an_add = |life: &Life| {
        let passes = |deadline: u64| match life.is_item {
            true => discipline == Discipline::Oldest && deadline < life.added,
            false => deadline < life.release,
        };
        let before = unshown.len();
        while unshown.peek().is_some_and(|&Reverse(&deadline)| passes(deadline)) {
            unshown.pop();
        }
        unshown.len() < before
    };
    // For each life that stays, the call of its last old peek.
    let fate = |life: &Life| {
        let stays = life.pin != Pin::None
            || !is_over(life)
            || rules_out_an_add(life)
            || (life.is_item && witnesses.meets(life.since, life.until()));
        stays.then(|| {
            life.peeks
                .iter()
                .filter(|peek| peek.end < old)
                .map(|peek| peek.start)
                .max()
                .unwrap_or(0)
        })
    };
    let fates: Vec<Option<u64>> = summary.lives.iter().map(fate).collect();

    let mut owners = summary.owners.iter().zip(0..);
    window.retain_mut(|entry| match owners.next() {
        None | Some((&PENDING, _)) => true,
        Some((&NOBODY, _)) => false,
        Some((&owner, at)) => fates[owner as usize].is_some_and(|last_peek| {
            let life = &summary.lives[owner as usize];
            entry.pinned |= life.pin == Pin::New;
            let end = entry.span.end;
            entry.pinned || at == life.add_at || end >= last_peek || end == life.first_shown
        }),
    });
}
