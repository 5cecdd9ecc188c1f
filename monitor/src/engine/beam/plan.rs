//! One step of the beam: the planners propose how the next operation can return, and the best proposals are kept.

use super::moves::Moves;
use super::path::Path;
use super::timeline::Planner;
use super::{any_model, counter, register};
use crate::budget::Reason;

/// The most promising paths on which the first running operation may return, going on from `paths`.
pub(super) fn advance(mut moves: Moves<'_>, paths: Vec<Path>) -> Result<Vec<Path>, Reason> {
    let (slot, planner, width) = (moves.target().slot, moves.timeline.planner, moves.tactics.width);
    if paths.len() <= width && paths.iter().all(|path| path.done.contains(slot)) {
        return Ok(paths);
    }
    moves.weights = match planner {
        Planner::Register => register::weights(&moves),
        Planner::Counter => counter::weights(&moves, &paths),
        Planner::SignedCounter | Planner::Unknown => any_model::weights(&moves),
    };
    let (done, undone): (Vec<_>, Vec<_>) =
        paths.into_iter().partition(|path| path.done.contains(slot));
    moves.proposals = done;
    for path in &undone {
        match planner {
            Planner::Register => register::propose(&mut moves, path)?,
            Planner::Counter => counter::propose(&mut moves, path)?,
            Planner::SignedCounter | Planner::Unknown => any_model::propose(&mut moves, path)?,
        }
    }
    // What a model's clues say may be too little, or wrong.
    if moves.proposals.is_empty() && planner == Planner::Register {
        undone.iter().take(2).try_for_each(|path| any_model::propose(&mut moves, path))?;
    }

    let proposals = std::mem::take(&mut moves.proposals);
    moves.meter.spend(proposals.len() * (4 + moves.running.len() / 4))?;
    let outlook = |path: &Path| {
        if planner == Planner::Counter { counter::outlook(&moves, path) } else { 0.0 }
    };
    let mut ranked: Vec<_> =
        proposals.into_iter().map(|path| (moves.cost(&path) + outlook(&path), path)).collect();
    ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut kept: Vec<Path> = Vec::with_capacity(width.min(ranked.len()));
    for (_, mut path) in ranked {
        // It makes no difference from here on whether the target was hidden.
        path.done.insert(slot);
        if !kept.iter().rev().take(16).any(|other| other.resembles(&path)) {
            kept.push(path);
        }
        if kept.len() == width {
            break;
        }
    }
    let least = kept.iter().map(|path| path.debt).fold(f32::INFINITY, f32::min);
    kept.iter_mut().for_each(|path| path.debt -= least);
    Ok(kept)
}
