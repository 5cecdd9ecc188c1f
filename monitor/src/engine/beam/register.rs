//! Plans for a model whose results name states: registers, the keys of a map, and texts.
//!
//! An operation *needs* a state, or *makes* one, or both. A state must not be left while a result still needs it and
//! nothing is left that could make it again. With values that are written once, this forces nearly the whole order:
//! it is Gibbons and Korach's argument by zones, in "Testing Shared Memories".

use std::ops::Range;

use smallvec::SmallVec;

use super::known::{Known, Label, Position};
use super::moves::{DOOM, Move, Moves};
use super::path::{Path, Running};
use super::timeline::Timeline;
use crate::budget::Reason;
use crate::history::NEVER;
use crate::model::Effect;

/// Operations that lead to a state, the last first.
type MoveSequence<'a> = SmallVec<[Move<'a>; 4]>;

/// What still needs a state is a burden, the more the sooner it returns. An unspent write is an asset, the more the later it does.
pub(super) fn weights(moves: &Moves<'_>) -> Vec<f32> {
    let weight = |running: &Running| {
        let urgency = 4.0 / (4 + running.reach.saturating_sub(moves.called)) as f32;
        let weight = match (running.known.effect, running.known.needs) {
            _ if !running.known.handle.has_result => -0.3,
            (Effect::Overwrites, _) => -0.5 * (1.0 - urgency),
            (Effect::Appends, None) => 0.0,
            (Effect::Reads, _) => 0.1 + urgency,
            _ => 0.5 + 2.0 * urgency,
        };
        weight * moves.noise(running.position) + if moves.is_blamed(running) { 2.0 } else { 0.0 }
    };
    moves.running.iter().map(weight).collect()
}

pub(super) fn propose<'a>(moves: &mut Moves<'a>, path: &Path) -> Result<(), Reason> {
    let target = moves.target();
    if moves.is_settled(path) {
        // The target can return without a trace.
        let mut unseen = path.clone();
        unseen.done.insert(target.slot);
        let made = target.known.makes.filter(|&made| Some(made) != path.label);
        let is_awaited =
            made.is_some_and(|made| moves.undone(path).any(|it| it.known.needs == Some(made)));
        let is_lost = made.is_some_and(|made| is_stranded(moves, &unseen, made));
        unseen.debt += if is_lost { DOOM } else { 0.0 };
        moves.proposals.push(unseen);
        if !is_lost && !is_awaited {
            return Ok(());
        }
    }
    for start in departures(moves, path)? {
        if start.done.contains(target.slot) {
            moves.proposals.push(start);
            continue;
        }
        let last = (!target.known.is_read()).then_some(Move::Running(target));
        let routes = match (target.known.needs, target.known.effect) {
            (Some(needed), _) => routes_to(moves, &start, needed, 1 + moves.tactics.width.min(3)),
            (None, Effect::Reads) => changes(moves, &start),
            (None, _) => vec![MoveSequence::new()],
        };
        for route in routes {
            if let Some(end) =
                follow(moves, start.clone(), last.into_iter().chain(route).rev(), true)?
            {
                moves.finish(end)?;
            }
        }
    }
    Ok(())
}

/// `path`, and `path` after an update that needs its present state, while that lasts.
fn departures(moves: &mut Moves<'_>, path: &Path) -> Result<SmallVec<[Path; 2]>, Reason> {
    let mut starts = SmallVec::from_iter([path.clone()]);
    let needs_it = |it: &&Running| {
        !it.known.is_read() && it.known.needs.is_some() && it.known.needs == path.label
    };
    let updates: SmallVec<[_; 2]> = moves
        .undone(path)
        .filter(|it| it.slot != moves.target().slot)
        .filter(needs_it)
        .take(2)
        .collect();
    for update in updates {
        starts.extend(step(moves, path, Move::Running(update))?);
    }
    Ok(starts)
}

/// Applies `choice`, with a debt if that leaves a state for good which a result still needs.
fn step<'a>(moves: &mut Moves<'a>, path: &Path, choice: Move<'a>) -> Result<Option<Path>, Reason> {
    let Some(mut next) = moves.apply(path, choice)? else { return Ok(None) };
    if path.label.is_some_and(|left| next.label != Some(left) && is_stranded(moves, &next, left)) {
        next.debt += DOOM;
    }
    Ok(Some(next))
}

/// Applies `route`. Before an update that takes no notice of the state, it uses up what that state is still good for.
fn follow<'a>(
    moves: &mut Moves<'a>,
    mut path: Path,
    route: impl Iterator<Item = Move<'a>>,
    clears_the_way: bool,
) -> Result<Option<Path>, Reason> {
    for choice in route {
        let known = moves.known(choice);
        if known.needs.is_none() {
            path = use_up(moves, path)?;
            if clears_the_way
                && known.effect == Effect::Overwrites
                && known.makes.is_some_and(|made| is_needed_later(moves, &path, made, 32))
            {
                path = clear_the_way(moves, path)?;
            }
        }
        let is_taken = match choice {
            Move::Running(running) => path.done.contains(running.slot),
            Move::Pending(position) => path.has_used(position),
        };
        if is_taken {
            break;
        }
        let Some(next) = step(moves, &path, choice)? else { return Ok(None) };
        path = next;
    }
    Ok(Some(path))
}

/// Applies the updates that need the present state, and then those that need the next, if there will be no other chance.
fn use_up(moves: &mut Moves<'_>, mut path: Path) -> Result<Path, Reason> {
    while let Some(label) = path.label
        && let Some(update) =
            successor(moves, &path, label, 4).filter(|_| !can_be_made(moves, &path, label, NEVER))
        && let Some(next) = step(moves, &path, update)?
    {
        path = next;
    }
    Ok(path)
}

/// An update that needs `label` and can take effect now: a running one, or a pending one whose state is wanted.
fn successor<'a>(moves: &Moves<'a>, path: &Path, label: Label, depth: u32) -> Option<Move<'a>> {
    let is_update = |it: &&Running| it.known.needs == Some(label) && !it.known.is_read();
    let is_useful = |made: Option<Label>| {
        made.is_some_and(|made| is_wanted(moves, path, made, depth).is_some())
    };
    let mut running = moves
        .undone(path)
        .filter(is_update)
        .filter(|it| it.known.handle.has_result || is_useful(it.known.makes));
    running.next().map(Move::Running).or_else(|| {
        let mut pending =
            moves.unused(&moves.timeline.uses(label)?.pending_consumers, path).take(8);
        pending.find(|&position| is_useful(moves.timeline.get(position).makes)).map(Move::Pending)
    })
}

/// The next state has to last for a while. So first each state that only running operations need gets its turn.
fn clear_the_way(moves: &mut Moves<'_>, mut path: Path) -> Result<Path, Reason> {
    for running in moves.running {
        let needed = running
            .known
            .needs
            .filter(|_| running.known.handle.has_result && !path.done.contains(running.slot));
        let Some(needed) = needed.filter(|&needed| !is_needed_later(moves, &path, needed, 32))
        else {
            continue;
        };
        let Some(route) = routes_to(moves, &path, needed, 1).pop() else { continue };
        let Some(visited) = follow(moves, path.clone(), route.into_iter().rev(), false)? else {
            continue;
        };
        let visited = use_up(moves, visited)?;
        if visited.debt < path.debt + DOOM && visited.done.contains(running.slot) {
            path = visited;
        }
    }
    Ok(path)
}

/// The part of `positions` that has yet to be called.
fn uncalled<'a>(moves: &Moves<'_>, positions: &'a [Position]) -> &'a [Position] {
    &positions[positions.partition_point(|&position| position < moves.called)..]
}

/// Whether an operation that has yet to be called needs `label`, or a state that running updates build on it.
fn is_needed_later(moves: &Moves<'_>, path: &Path, mut label: Label, depth: u32) -> bool {
    for _ in 0..depth {
        let Some(uses) = moves.timeline.uses(label) else { return false };
        let leads_on = |&position: &Position| {
            moves
                .timeline
                .get(position)
                .makes
                .is_some_and(|made| is_wanted(moves, path, made, 4).is_some())
        };
        if !uncalled(moves, &uses.consumers).is_empty()
            || uncalled(moves, &uses.pending_consumers).iter().take(4).any(leads_on)
        {
            return true;
        }
        match successor(moves, path, label, 4).and_then(|update| moves.known(update).makes) {
            Some(next) => label = next,
            None => return false,
        }
    }
    false
}

/// The time by which `label` has to be the state again, if a result needs it, directly or through pending updates.
fn is_wanted(moves: &Moves<'_>, path: &Path, label: Label, depth: u32) -> Option<u64> {
    let uses = moves.timeline.uses(label)?;
    let needs_it = |it: &&Running| it.known.needs == Some(label) && it.known.handle.has_result;
    let running = moves.undone(path).find(needs_it).map(|it| it.known.handle.end);
    let later = uncalled(moves, &uses.consumers)
        .iter()
        .take(4)
        .map(|&it| moves.timeline.get(it).handle.end);
    running.into_iter().chain(later).min().or_else(|| {
        let pending = uses
            .pending_consumers
            .iter()
            .rev()
            .take(4)
            .filter(|&&it| depth > 0 && !path.has_used(it));
        pending
            .filter_map(|&it| is_wanted(moves, path, moves.timeline.get(it).makes?, depth - 1))
            .min()
    })
}

/// Whether some update that is left could make `label` by `deadline`.
fn can_be_made(moves: &Moves<'_>, path: &Path, label: Label, deadline: u64) -> bool {
    let Some(uses) = moves.timeline.uses(label) else { return false };
    let is_in_time = |&position: &Position| moves.timeline.get(position).handle.call <= deadline;
    uncalled(moves, &uses.producers).first().is_some_and(is_in_time)
        || moves.undone(path).any(|it| it.known.makes == Some(label))
        || uses
            .pending_producers
            .iter()
            .rev()
            .take(64)
            .any(|it| is_in_time(it) && !path.has_used(*it))
}

/// Whether a result needs `label`, and nothing that is left can make it in time.
fn is_stranded(moves: &Moves<'_>, path: &Path, label: Label) -> bool {
    is_wanted(moves, path, label, 4)
        .is_some_and(|deadline| !can_be_made(moves, path, label, deadline))
}

/// Up to `most` ways to get to `goal`, the shortest first. Each begins with an overwrite, or in the present state.
fn routes_to<'a>(
    moves: &Moves<'a>,
    path: &Path,
    goal: Label,
    most: usize,
) -> Vec<MoveSequence<'a>> {
    if path.label == Some(goal) {
        return vec![MoveSequence::new()];
    }
    let (mut found, mut partial, mut seen) =
        (Vec::new(), vec![(goal, MoveSequence::new())], vec![goal]);
    let mut next = 0;
    while let Some((label, route)) = partial.get(next).cloned().filter(|_| found.len() < most) {
        let running =
            moves.undone(path).filter(|it| it.known.makes == Some(label)).map(Move::Running);
        let pending = moves.timeline.uses(label).map_or(&[][..], |uses| &uses.pending_producers);
        let (mut has_overwrite, mut has_producer) = (false, false);
        for producer in running.chain(moves.unused(pending, path).take(8).map(Move::Pending)) {
            has_producer = true;
            let longer = || route.iter().copied().chain([producer]).collect();
            match moves.known(producer).needs {
                // Of equal writes, the one that returns first is the cheapest to spend.
                None if !std::mem::replace(&mut has_overwrite, true) => found.push(longer()),
                Some(needed) if Some(needed) == path.label => found.push(longer()),
                Some(needed) if !seen.contains(&needed) => {
                    seen.push(needed);
                    partial.push((needed, longer()));
                }
                _ => {}
            }
        }
        // The present state may be this one under no label.
        let is_to_come = moves.timeline.uses(label).is_some_and(|uses| {
            !uncalled(moves, &uses.producers).is_empty()
                || !uncalled(moves, &uses.pending_producers).is_empty()
        });
        if !has_producer && !is_to_come && path.label.is_none() {
            found.push(route);
        }
        next += 1;
    }
    found
}

/// A few ways to get out of the present state, for a result that says only what the state is not.
fn changes<'a>(moves: &Moves<'a>, path: &Path) -> Vec<MoveSequence<'a>> {
    let is_change = |choice: &Move<'a>| {
        let known = moves.known(*choice);
        known.makes != path.label
            && (known.effect == Effect::Overwrites
                || (known.makes.is_some() && known.needs == path.label))
    };
    let running = moves.undone(path).map(Move::Running);
    let mut choices: Vec<_> = running
        .chain(moves.unused(&moves.timeline.pending, path).map(Move::Pending))
        .filter(is_change)
        .collect();
    choices.sort_by_cached_key(|&choice| {
        moves.known(choice).makes.is_some_and(|made| is_needed_later(moves, path, made, 32))
    });
    choices.truncate(2 + moves.tactics.width);
    choices.into_iter().map(|choice| MoveSequence::from_iter([choice])).collect()
}

/// The returns of the results that still need the state of `path`, or the one that the target needs or makes.
pub(super) fn suspects(timeline: &Timeline, target: &Running, state: Option<Label>) -> Vec<u64> {
    let labels = [target.known.needs, target.known.makes, state].into_iter().flatten();
    let last_consumers = labels.filter_map(|label| timeline.uses(label)?.consumers.last());
    last_consumers.map(|&position| timeline.get(position).handle.end).collect()
}

/// The returns within `times` of the results that need a state which had been overwritten before their calls. Such a
/// result misleads the plans from the moment at which that state is made.
pub(super) fn stale_reads(timeline: &Timeline, times: Range<u64>) -> Vec<u64> {
    let is_stale = |position: Position, read: &Known| {
        let uses = timeline.uses(read.needs?).filter(|uses| uses.pending_producers.is_empty())?;
        let reach = timeline.after(read.handle.end);
        let made = timeline
            .get(*uses.producers[..uses.producers.partition_point(|&it| it < reach)].last()?);
        let mut between = (timeline.after(made.handle.end)..position).map(|it| timeline.get(it));
        between.find(|it| {
            it.effect == Effect::Overwrites
                && it.handle.has_result
                && it.handle.end < read.handle.call
        })
    };
    let results = timeline
        .iter()
        .filter(move |(_, it)| it.handle.has_result && times.contains(&it.handle.end));
    results
        .filter(move |&(at, it)| is_stale(at, it).is_some())
        .map(|(_, it)| it.handle.end)
        .collect()
}
