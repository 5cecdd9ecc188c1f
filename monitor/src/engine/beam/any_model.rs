//! Plans for a model that gives no clues, where a [schedule](super::schedule) has failed: the order of the returns, with
//! as few changes as each result demands. The operations that are pulled ahead are first those that return soonest.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use foldhash::HashSet;

use super::moves::{Move, Moves};
use super::path::Path;
use crate::budget::Reason;

/// An update is best left until it returns, unless the search has been stuck at that return.
pub(super) fn weights(moves: &Moves<'_>) -> Vec<f32> {
    let weight = |(rank, running): (usize, &super::path::Running)| {
        let weight = match running.known.is_read() {
            _ if moves.is_blamed(running) => 1.0,
            true => 1.0,
            false => -0.1 * (2 + rank).ilog2() as f32,
        };
        weight * moves.noise(running.position)
    };
    moves.running.iter().enumerate().map(weight).collect()
}

/// Searches for short sequences that end with the target, the cheapest first.
pub(super) fn propose(moves: &mut Moves<'_>, path: &Path) -> Result<(), Reason> {
    let (before, setbacks) = (moves.proposals.len(), moves.tactics.setbacks.min(10));
    moves.finish(path.clone())?;
    let fits_at_once = moves.proposals.len() > before;
    // An operation at which the search has been stuck may have to come now, perhaps after another one.
    let blamed: Vec<_> =
        moves.undone(path).filter(|it| moves.is_blamed(it)).map(|it| it.slot).collect();
    let wants_variety = setbacks >= 8;
    if fits_at_once && (moves.tactics.width == 1 || (blamed.is_empty() && !wants_variety)) {
        return Ok(());
    }

    let updates =
        moves.running[1..].iter().filter(|it| !it.known.is_read() && !path.done.contains(it.slot));
    let mut choices: Vec<(u32, Move<'_>)> = updates
        .zip(1..)
        .map(|(it, rank)| (if moves.is_blamed(it) { 1 } else { 1 + rank }, Move::Running(it)))
        .collect();
    // A pending operation may take effect long before a result shows that it has.
    // If few have so far, a result that one of them would explain is more likely a coincidence.
    let used = path.used.as_ref().map_or(0, |used| used.size());
    let (mut kinds, doubt) =
        (Vec::new(), if 8 * used >= moves.timeline.pending.len() { 4 } else { 64 });
    for (position, age) in moves
        .unused(&moves.timeline.pending, path)
        .zip(0..)
        .take(if fits_at_once { 2 << setbacks } else { usize::MAX })
    {
        let id = moves.timeline.get(position).handle.id;
        if !kinds.iter().rev().take(16).any(|&other| moves.store.are_alike(other, id)) {
            kinds.push(id);
            choices.push((doubt + age, Move::Pending(position)));
        }
    }
    choices.sort_by_key(|&(cost, _)| cost);

    let tries =
        if fits_at_once { choices.len() + 16 } else { (3 * choices.len() + 64) << (setbacks / 2) };
    let wanted = before + 1 + moves.tactics.width.min(8);
    // Each entry is a path that was reached, and the next choice to try from it.
    let (mut reached, mut seen) = (vec![(0, path.clone())], HashSet::default());
    let cost_of = |choice: usize| choices.get(choice).map(|&(cost, _)| (1 + cost).ilog2() * 2 + 1);
    let mut todo = BinaryHeap::from_iter(cost_of(0).map(|cost| Reverse((cost, 0, 0))));
    for _ in 0..tries {
        let Some(Reverse((cost, from, choice))) = todo.pop() else { break };
        // Among very many sequences some fit by chance, and lead astray. Going back is tried before those.
        if cost > 9 + 2 * moves.tactics.setbacks {
            break;
        }
        let (base, from_path) = &reached[from];
        todo.extend(cost_of(choice + 1).map(|next| Reverse((base + next, from, choice + 1))));
        let outcome = if setbacks > 1 && moves.noise(from + choice) > 1.2 { 1 } else { 0 };
        let other = if outcome > 0 {
            moves.apply_outcome(from_path, choices[choice].1, outcome)?
        } else {
            None
        };
        let next =
            if other.is_some() { other } else { moves.apply(from_path, choices[choice].1)? };
        let Some(next) = next.filter(|next| seen.insert((next.state, next.done.clone()))) else {
            continue;
        };
        if !fits_at_once || wants_variety || blamed.iter().any(|&slot| next.done.contains(slot)) {
            moves.finish(next.clone())?;
        }
        // Once there is a way, the search for others is brief.
        if moves.proposals.len() >= wanted
            || (moves.proposals.len() > before && moves.tactics.width == 1)
        {
            break;
        }
        if !fits_at_once && !moves.is_settled(&next) {
            todo.extend(cost_of(0).map(|first| Reverse((cost + first, reached.len(), 0))));
            reached.push((cost, next));
        }
    }
    Ok(())
}
