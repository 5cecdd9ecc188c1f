//! Plans for a counter that only grows.
//!
//! The counts that results show cut the way up into *stages*. Each add has to go into one stage, and each stage has to be
//! filled exactly. Of the ways to fill one, the best spends the adds that are least useful for later stages.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use smallvec::SmallVec;

use super::known::Label;
use super::moves::{DOOM, Move, Moves};
use super::path::{Beam, Path, Running};
use super::timeline::Timeline;
use crate::budget::Reason;

/// The count by which the add `running` has to have taken effect: the end of the last stage that has room for it,
/// before any result that comes after it.
pub(super) fn limit(timeline: &Timeline, running: &Running) -> Label {
    let later = (running.reach..timeline.end()).filter_map(|position| timeline.get(position).needs);
    let Some(bound) = later.take(24).min() else { return Label::MAX };
    let ends = timeline.counts.range(..=bound).rev().take(32);
    let mut stages = ends.clone().zip(ends.skip(1));
    stages
        .find(|&(end, start)| end - start >= running.known.adds as u64)
        .map_or(bound, |(&end, _)| end)
}

fn is_add(running: &&Running) -> bool {
    running.known.needs.is_none() && running.known.adds > 0
}

/// An add that is left is an asset, the more the further it can wait. Small ones fit more stages.
pub(super) fn weights(moves: &Moves<'_>, paths: &[Path]) -> Vec<f32> {
    let count = paths.iter().filter_map(|path| path.label).min().unwrap_or(0);
    let adds = moves.running.iter().filter(is_add).map(|it| it.known.adds as f32);
    let (sum, number) = adds.fold((0.0, 0.0), |(sum, number), adds| (sum + adds, number + 1.0));
    let typical = f32::max(sum / f32::max(number, 1.0), 1.0);
    // The stages that the search has failed to fill, each as its end and its size.
    let blamed =
        moves.tactics.blamed.iter().filter_map(|&position| moves.timeline.get(position).needs);
    let stage = |end: Label| Some((end, end - moves.timeline.counts.range(..end).next_back()?));
    let hard_stages: Vec<_> = blamed.filter(|&end| end > count).filter_map(stage).collect();
    let weight = |running: &Running| {
        let adds = running.known.adds as u64;
        let slack = running.limit.saturating_sub(count.saturating_add(adds)).min(1 << 40) as f32;
        let mut worth = slack / (slack + 12.0 * typical) * (adds as f32 / typical).sqrt();
        if hard_stages.iter().any(|&(end, size)| adds <= size && end <= running.limit) {
            worth += 1.0;
        }
        if moves.is_blamed(running) {
            worth -= 1.0;
        }
        if is_add(&running) { -worth * moves.noise(running.position) } else { 0.0 }
    };
    moves.running.iter().map(weight).collect()
}

/// The returns within `times` of the results whose counts are out of bounds, given an earlier result or the beam
/// `first`. Such a result spoils the stages long before it returns.
pub(super) fn suspects(timeline: &Timeline, first: &Beam, times: Range<u64>) -> Vec<u64> {
    let path = &first.paths[0];
    let done = first.running.iter().filter(|it| path.done.contains(it.slot)).map(|it| &it.known);
    let used = timeline.pending.iter().filter(|&&it| path.has_used(it)).map(|&it| timeline.get(it));
    let spent: i128 = done.chain(used).map(|known| i128::from(known.adds)).sum();
    // The sums of the adds that have returned, that have been called and will return, and that have been called at all.
    let (mut returned, mut called, mut possible) = (0, 0, 0);
    // A count is at least `floor` and the adds that had returned, and at most `ceiling` and those that are possible.
    let start = i128::from(path.label.unwrap_or(0)) - spent;
    let (mut floor, mut ceiling) = (start, start);
    let (mut open, mut suspects) = (BinaryHeap::new(), Vec::new());
    for next in timeline.iter().map(Some).chain([None]) {
        while let Some(&Reverse((end, position, least, returned_before))) = open.peek()
            && next.is_none_or(|(_, known)| end < known.handle.call)
        {
            open.pop();
            match timeline.get(position).needs.map(i128::from) {
                Some(seen) if (least..=ceiling + possible).contains(&seen) => {
                    floor = floor.max(seen - called);
                    ceiling = ceiling.min(seen - returned_before);
                }
                Some(_) if times.contains(&end) => suspects.push(end),
                _ => {}
            }
            returned += i128::from(timeline.get(position).adds);
        }
        let Some((position, known)) = next else { break };
        possible += i128::from(known.adds);
        if known.handle.has_result {
            called += i128::from(known.adds);
            open.push(Reverse((known.handle.end, position, floor + returned, returned)));
        }
    }
    suspects
}

/// The penalty if the adds that are left on `path` cannot all make their limits, or cannot complete its stage.
pub(super) fn outlook(moves: &Moves<'_>, path: &Path) -> f32 {
    let Some(count) = path.label else { return 0.0 };
    let adds = || moves.undone(path).filter(is_add).filter(|it| it.slot != moves.target().slot);
    let mut limits: Vec<_> = adds()
        .filter(|it| it.known.handle.has_result)
        .map(|it| (it.limit, it.known.adds as u64))
        .collect();
    limits.sort_unstable();
    let (mut total, mut is_late) = (count, false);
    for (limit, adds) in limits {
        total = total.saturating_add(adds);
        is_late |= total > limit;
    }
    let room = moves.timeline.counts.range(count..).next().map_or(0, |end| end - count);
    let can_fill = room == 0 || room >= 64 || {
        let soon =
            (moves.called..moves.timeline.end()).take(4).map(|it| moves.timeline.get(it).adds);
        let sums = adds()
            .map(|it| it.known.adds)
            .chain(soon)
            .fold(1_u64, |sums, adds| sums | sums.unbounded_shl(adds as u32));
        sums >> room & 1 == 1
    };
    f32::from(is_late) * DOOM + f32::from(!can_fill) * 2.0
}

pub(super) fn propose(moves: &mut Moves<'_>, path: &Path) -> Result<(), Reason> {
    let (target, width) = (moves.target(), moves.tactics.width);
    let mut stage = vec![path.clone()];
    while let Some(count) = stage.first().and_then(|path| path.label) {
        let mut filled = Vec::new();
        let end = moves.timeline.counts.range(count + 1..).next().copied().unwrap_or(Label::MAX);
        for path in stage {
            let waiting = moves.undone(&path).filter(|it| {
                it.known.handle.has_result && it.known.needs.is_some_and(|it| it >= count)
            });
            let next_result = waiting.min_by_key(|it| (it.known.needs, it.known.adds));
            // A result that has yet to be called holds the count where it is.
            let mut upcoming = (moves.called..moves.timeline.end())
                .take(64)
                .map(|it| moves.timeline.get(it).needs);
            let is_held = moves.timeline.counts.contains(&count)
                && upcoming.any(|needs| needs == Some(count));
            if moves.is_settled(&path) {
                moves.proposals.push(path);
                continue;
            }
            if is_add(&target) {
                let fits = !is_held && count.saturating_add(target.known.adds as u64) <= end;
                let after = count.saturating_add(target.known.adds as u64);
                if next_result.is_none_or(|result| Some(after) <= result.known.needs) {
                    moves.finish(Path {
                        debt: path.debt + if fits { 0.0 } else { DOOM },
                        ..path.clone()
                    })?;
                }
                // In this stage, the target leaves more for the later ones than anything else would.
                if is_held || (fits && width == 1) {
                    continue;
                }
            }
            match next_result.and_then(|it| Some((it, it.known.needs? - count))) {
                Some((result, 0)) => filled.extend(moves.apply(&path, Move::Running(result))?),
                Some((_, room)) if count + room == end || !is_add(&target) => {
                    fill(moves, &path, room, &mut filled)?
                }
                _ => {}
            }
        }
        filled
            .sort_by_cached_key(|path| ((moves.cost(path) + outlook(moves, path)) * 1024.0) as i64);
        filled.truncate(1 + width.min(4));
        stage = filled;
    }
    Ok(())
}

/// An add that could go into a stage: its amount, what it costs to spend it, and itself.
type SpareAdd<'a> = (u64, f32, Move<'a>);

/// Adds to `filled` a few ways to raise the count on `path` by exactly `room`, without the target.
fn fill<'a>(
    moves: &mut Moves<'a>,
    path: &Path,
    room: u64,
    filled: &mut Vec<Path>,
) -> Result<(), Reason> {
    let running = moves
        .running
        .iter()
        .zip(&moves.weights)
        .skip(1)
        .filter(|(it, _)| is_add(it) && !path.done.contains(it.slot));
    let mut pieces: Vec<_> =
        running.map(|(it, weight)| (it.known.adds as u64, -weight, Move::Running(it))).collect();
    let mut ways = ways_to_fill(moves, &mut pieces, room)?;
    // An add that timed out and did not happen leaves no room for some real one, which may show only much later.
    if ways.is_empty() && !moves.timeline.pending.is_empty() {
        let spare = headroom(moves, path, room);
        moves.meter.spend(HEADROOM_REACH)?;
        let pending = moves.unused(&moves.timeline.pending, path).take(64);
        let pending = pending.map(|it| (moves.timeline.get(it).adds as u64, Move::Pending(it)));
        pieces.extend(pending.map(|(adds, choice)| (adds, 2.0 + adds as f32, choice)));
        ways = ways_to_fill(moves, &mut pieces, room)?;
        let timed_out = |way: &[SpareAdd<'_>]| {
            way.iter().filter(|it| matches!(it.2, Move::Pending(_))).map(|it| it.0).sum::<u64>()
        };
        // Close to the limit, other choices for the stages before are tried first.
        let caution = 1 + (4 >> (moves.tactics.setbacks / 2).min(3));
        ways.retain(|way| timed_out(way).saturating_mul(caution) <= spare);
    }
    for way in ways {
        let mut next = Some(path.clone());
        for (.., choice) in way {
            next = next.map(|path| moves.apply(&path, choice)).transpose()?.flatten();
        }
        filled.extend(next);
    }
    Ok(())
}

/// How many operations ahead [`headroom`] looks.
const HEADROOM_REACH: usize = 1024;

/// How much the adds that timed out can still contribute on `path`, before some result from the end of the stage on is
/// below the adds that have to precede it.
fn headroom(moves: &Moves<'_>, path: &Path, room: u64) -> u64 {
    let (count, mut headroom) = (path.label.unwrap_or(0), u64::MAX);
    let coming =
        (moves.called..moves.timeline.end()).take(HEADROOM_REACH).map(|it| moves.timeline.get(it));
    let (mut open, mut total) = (BinaryHeap::new(), count);
    let running = moves.undone(path).map(|it| &it.known).filter(|it| it.needs.is_none());
    for known in running.chain(coming).filter(|known| known.handle.has_result) {
        if let Some(seen) = known.needs {
            while let Some(&Reverse((_, adds))) =
                open.peek().filter(|Reverse((end, _))| *end < known.handle.call)
            {
                total += adds;
                open.pop();
            }
            // One that is already too low is a fault, which no choice here can mend.
            headroom = headroom
                .min(seen.checked_sub(total).filter(|_| seen >= count + room).unwrap_or(u64::MAX));
        }
        open.push(Reverse((known.handle.end, known.adds as u64)));
    }
    headroom
}

/// The cheapest few selections of `pieces` that add up to `room`.
fn ways_to_fill<'a>(
    moves: &mut Moves<'_>,
    pieces: &mut Vec<SpareAdd<'a>>,
    room: u64,
) -> Result<Vec<Vec<SpareAdd<'a>>>, Reason> {
    pieces.retain(|&(adds, ..)| (1..=room).contains(&adds));
    pieces.sort_by(|a, b| b.0.cmp(&a.0).then(a.1.total_cmp(&b.1)));
    let amounts: Vec<_> = pieces.chunk_by(|a, b| a.0 == b.0).collect();

    // For each sum so far, the cheapest ways to it: how many of each amount they take, and always the cheapest of those.
    let most = 2 + moves.tactics.width.min(4);
    let mut ways: Vec<(u64, f32, SmallVec<[u16; 8]>)> = vec![(0, 0.0, SmallVec::new())];
    let mut left: u64 = pieces.iter().map(|piece| piece.0).sum();
    for alike in &amounts {
        left -= alike[0].0 * alike.len() as u64;
        let mut longer = Vec::<(_, f32, SmallVec<_>)>::new();
        for (sum, cost, counts) in &ways {
            let (mut sum, mut cost) = (*sum, *cost);
            for taken in 0..=alike.len() {
                if sum + left >= room {
                    longer.push((
                        sum,
                        cost,
                        counts.iter().copied().chain([taken as u16]).collect(),
                    ));
                }
                match alike.get(taken).filter(|piece| sum + piece.0 <= room) {
                    Some(piece) => (sum, cost) = (sum + piece.0, cost + piece.1),
                    None => break,
                }
            }
        }
        moves.meter.spend(8 * longer.len())?;
        longer.sort_by(|a, b| b.0.cmp(&a.0).then(a.1.total_cmp(&b.1)));
        ways = longer
            .chunk_by(|a, b| a.0 == b.0)
            .flat_map(|same| same.iter().take(most))
            .take(1024)
            .cloned()
            .collect();
    }
    let chosen = |counts: &[u16]| {
        amounts
            .iter()
            .zip(counts)
            .flat_map(|(alike, &count)| &alike[..count.into()])
            .copied()
            .collect()
    };
    Ok(ways.iter().filter(|way| way.0 == room).map(|(.., counts)| chosen(counts)).collect())
}
