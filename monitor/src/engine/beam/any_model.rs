//! Plans for a model that gives no clues: the order of the returns, with as few changes as the results demand.
//!
//! Behind a lock, that order is nearly the true one. It is wrong where a thread was slow to return, so the
//! operations that are pulled ahead are first those that return soonest. Where there are many to choose from, a
//! [forecast](super::forecast) decides.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use foldhash::HashSet;

use super::forecast::Forecast;
use super::moves::{Move, Moves};
use super::path::{Path, Running};
use crate::budget::Reason;

/// With more choices than this, the first explanation of a result that turns up may well be a coincidence.
const FEW_CHOICES: usize = 32;

/// An operation that is among this many to return next is pulled ahead without a forecast.
const IMMINENT: usize = 4;

/// How many explanations a forecast compares, before any setback.
const MOST_RIVALS: usize = 64;

/// The debt for each later result that an explanation suits less than its best rival does.
const MISFIT_DEBT: f32 = 4.0;

/// An operation to put before the target, and how unlikely it is to belong there.
type Choice<'a> = (u32, Move<'a>);

/// Operations, each with the number of its outcome.
type Sequence<'a> = Vec<(Move<'a>, usize)>;

/// An update is best left until it returns, unless the search has been stuck at that return.
pub(super) fn weights(moves: &Moves<'_>) -> Vec<f32> {
    let weight = |(rank, running): (usize, &Running)| {
        let weight = match running.known.is_read() {
            _ if moves.is_blamed(running) => 3.0,
            true => 1.0,
            // It may be a read or an update.
            false if moves.is_eager && !running.is_update => 0.0,
            false => -0.1 * (2 + rank).ilog2() as f32,
        };
        weight * moves.noise(running.position)
    };
    moves.running.iter().enumerate().map(weight).collect()
}

/// Proposes short sequences that end with the target.
pub(super) fn propose(moves: &mut Moves<'_>, path: &Path) -> Result<(), Reason> {
    let before = moves.proposals.len();
    moves.finish(path.clone())?;
    if moves.proposals.len() == before {
        return make_way(moves, path);
    }
    if moves.tactics.width > 1 {
        rescue_blamed(moves, path, before)?;
        // The target fits, so other orders are only for variety.
        let (setbacks, wanted) = (moves.tactics.setbacks.min(10), moves.tactics.width.min(8));
        let choices = choices(moves, path, 2 << setbacks);
        explore(moves, path, moves.target(), &choices, 2 + 2 * setbacks as usize, wanted)?;
    }
    Ok(())
}

/// Looks for operations after which the target fits.
fn make_way(moves: &mut Moves<'_>, path: &Path) -> Result<(), Reason> {
    let (before, width, target) = (moves.proposals.len(), moves.tactics.width, moves.target());
    let choices = choices(moves, path, usize::MAX);
    if choices.len() <= FEW_CHOICES {
        let wanted = if width == 1 { 1 } else { 1 + width.min(8) };
        return explore(moves, path, target, &choices, tries(moves, &choices), wanted);
    }
    // A long search is not worth it if a better path has got through.
    if width == 1 || before > 0 {
        let running = choices.iter().filter(|(_, choice)| matches!(choice, Move::Running(_)));
        let imminent = Vec::from_iter(running.copied().take(IMMINENT));
        explore(moves, path, target, &imminent, 2 * IMMINENT, 1)?;
        if !moves.proposals.is_empty() {
            return Ok(());
        }
    }
    find_rivals(moves, path, target, choices)?;
    // An explanation that upsets more results than it mends hides an earlier mistake, which going back can undo.
    let yardstick = (moves.tactics.setbacks % 4 < 3).then_some(path);
    rank_by_forecast(moves, before, yardstick)
}

/// Tries to put a blamed operation before the target, if the target changes the answer to that operation.
///
/// The proposals from `first` on are those for the target alone.
fn rescue_blamed(moves: &mut Moves<'_>, path: &Path, first: usize) -> Result<(), Reason> {
    let (after, count) = (moves.proposals[first].clone(), moves.proposals.len());
    for running in moves.undone(&after).filter(|it| it.known.handle.has_result) {
        let answer = |state| moves.store.answer_hash(state, running.known.handle.id);
        if !moves.is_blamed(running) || answer(path.state) == answer(after.state) {
            continue;
        }
        let choices = choices(moves, path, usize::MAX);
        if choices.len() > FEW_CHOICES {
            find_rivals(moves, path, running, choices)?;
        }
    }
    if moves.proposals.len() > count { rank_by_forecast(moves, first, None) } else { Ok(()) }
}

/// Enough for each single choice, and for the likelier sequences.
fn tries(moves: &Moves<'_>, choices: &[Choice<'_>]) -> usize {
    (3 * choices.len() + 64) << (moves.tactics.setbacks.min(10) / 2)
}

/// Proposes several ways to have `goal` take effect by the time that the target has.
fn find_rivals<'a>(
    moves: &mut Moves<'a>,
    path: &Path,
    goal: &'a Running,
    mut choices: Vec<Choice<'a>>,
) -> Result<(), Reason> {
    if goal.slot != moves.target().slot {
        propose_sequence(moves, path, &[], goal)?;
    }
    favour_relevant(moves, path, goal, &mut choices)?;
    let wanted = MOST_RIVALS << (moves.tactics.setbacks.min(10) / 2);
    explore(moves, path, goal, &choices, tries(moves, &choices), wanted)
}

/// The running updates that `path` has not done, and some pending ones that it has not used. The likeliest first.
fn choices<'a>(moves: &Moves<'a>, path: &Path, most_pending: usize) -> Vec<Choice<'a>> {
    let updates =
        moves.running[1..].iter().filter(|it| !it.known.is_read() && !path.done.contains(it.slot));
    let mut choices: Vec<(u32, Move<'_>)> = updates
        .zip(1..)
        .map(|(it, rank)| (if moves.is_blamed(it) { 1 } else { 1 + rank }, Move::Running(it)))
        .collect();
    // A pending operation may take effect long before a result shows that it has.
    let mut kinds = Vec::new();
    for (position, age) in moves.unused(&moves.timeline.pending, path).zip(0..).take(most_pending) {
        let id = moves.timeline.get(position).handle.id;
        if !kinds.iter().rev().take(16).any(|&other| moves.store.are_alike(other, id)) {
            kinds.push(id);
            choices.push((4 + age, Move::Pending(position)));
        }
    }
    choices.sort_by_key(|&(cost, _)| cost);
    choices
}

/// Puts the choices first that change what the model answers to `goal`.
fn favour_relevant<'a>(
    moves: &mut Moves<'a>,
    path: &Path,
    goal: &Running,
    choices: &mut [Choice<'a>],
) -> Result<(), Reason> {
    let goal = goal.known.handle.id;
    let (answer, count) = (moves.store.answer_hash(path.state, goal), choices.len() as u32);
    let mut relevant = 0;
    for (cost, choice) in &mut *choices {
        let successors = moves.successors(path.state, moves.known(*choice).handle)?;
        if successors.iter().any(|&state| moves.store.answer_hash(state, goal) != answer) {
            relevant += 1;
            *cost = relevant;
        } else {
            *cost += count;
        }
    }
    choices.sort_by_key(|&(cost, _)| cost);
    Ok(())
}

/// Gives each proposal from `first` on a debt for the later results that it does not suit. It drops those that suit
/// fewer than `yardstick` does.
fn rank_by_forecast(
    moves: &mut Moves<'_>,
    first: usize,
    yardstick: Option<&Path>,
) -> Result<(), Reason> {
    let (rivals, forecast) = (moves.proposals.split_off(first), Forecast::of(moves));
    let most = yardstick.map_or(Ok(usize::MAX), |path| forecast.misfits(moves, path))?;
    let misfits: Vec<_> =
        rivals.iter().map(|path| forecast.misfits(moves, path)).collect::<Result<_, _>>()?;
    let fewest = misfits.iter().copied().min().unwrap_or(0);
    for (mut path, misfits) in rivals.into_iter().zip(misfits).filter(|&(_, it)| it <= most) {
        path.debt += MISFIT_DEBT * (misfits - fewest) as f32;
        moves.proposals.push(path);
    }
    Ok(())
}

/// Tries sequences of `choices` before `goal`, the cheapest first, until it has made `wanted` proposals.
fn explore<'a>(
    moves: &mut Moves<'a>,
    path: &Path,
    goal: &'a Running,
    choices: &[Choice<'a>],
    tries: usize,
    wanted: usize,
) -> Result<(), Reason> {
    let enough = moves.proposals.len() + wanted;
    let mut reached = vec![(0, path.clone(), Sequence::new())];
    let mut seen = HashSet::default();
    let cost_of = |choice: usize| choices.get(choice).map(|&(cost, _)| (1 + cost).ilog2() * 2 + 1);
    // Each entry is a path that was reached, and the next choice to try from it.
    let mut todo = BinaryHeap::from_iter(cost_of(0).map(|cost| Reverse((cost, 0, 0))));
    for _ in 0..tries {
        let Some(Reverse((cost, from, at))) = todo.pop() else { break };
        let ((base, from_path, sequence), choice) = (&reached[from], choices[at].1);
        todo.extend(cost_of(at + 1).map(|next| Reverse((base + next, from, at + 1))));
        let varies = moves.tactics.setbacks > 1 && moves.noise(from + at) > 1.2;
        let next = probe(moves, from_path, choice, usize::from(varies))?;
        let Some((next, outcome)) = next.filter(|(it, _)| seen.insert((it.state, it.done.clone())))
        else {
            continue;
        };
        let sequence = [&sequence[..], &[(choice, outcome)]].concat();
        let is_reached = next.done.contains(goal.slot) || moves.is_settled(&next);
        if is_reached || !moves.successors(next.state, goal.known.handle)?.is_empty() {
            propose_sequence(moves, path, &sequence, goal)?;
        }
        if moves.proposals.len() >= enough {
            break;
        }
        if !is_reached {
            todo.extend(cost_of(0).map(|first| Reverse((cost + first, reached.len(), 0))));
            reached.push((cost, next, sequence));
        }
    }
    Ok(())
}

/// `path` after `choice`, with `outcome` if it has that one, and the outcome that it took.
///
/// It does not look for undeclared reads, which costs a step of the model for each operation that may be one.
fn probe<'a>(
    moves: &mut Moves<'a>,
    path: &Path,
    choice: Move<'a>,
    outcome: usize,
) -> Result<Option<(Path, usize)>, Reason> {
    if is_taken(path, choice) {
        return Ok(None);
    }
    let was_eager = std::mem::replace(&mut moves.is_eager, false);
    let apply = |outcome| {
        moves.apply_outcome(path, choice, outcome).map(|next| Some((next?, outcome))).transpose()
    };
    let next = (0..=outcome).rev().find_map(apply).transpose();
    moves.is_eager = was_eager;
    next
}

/// Proposes `path` after a sequence that was probed, `goal` and the target, now with the undeclared reads on its way.
fn propose_sequence<'a>(
    moves: &mut Moves<'a>,
    path: &Path,
    sequence: &[(Move<'a>, usize)],
    goal: &'a Running,
) -> Result<(), Reason> {
    let mut path = path.clone();
    let last = (goal.slot != moves.target().slot).then_some((Move::Running(goal), 0));
    for (choice, outcome) in sequence.iter().copied().chain(last) {
        if !is_taken(&path, choice) {
            let Some(next) = moves.apply_outcome(&path, choice, outcome)? else { return Ok(()) };
            path = next;
        }
    }
    moves.finish(path)
}

fn is_taken(path: &Path, choice: Move<'_>) -> bool {
    match choice {
        Move::Running(running) => path.done.contains(running.slot),
        Move::Pending(position) => path.has_used(position),
    }
}
