//! A whole order for the next stretch of the history, which the beam follows.
//!
//! A counter's comes from its [stages]. For a model that gives no clues, the first [`Draft`]
//! follows the hints, or else the returns: behind a lock, that is nearly the true order. It is then
//! [mended](super::repair), well beyond the part that the beam follows before it plans again.

use std::collections::{BTreeMap, VecDeque};

use super::doubt::{CONCLUSIVE, Doubts, due_times};
use super::draft::{Draft, FORESIGHT, Step};
use super::known::{Known, Position};
use super::moves::{Move, Moves};
use super::path::Path;
use super::repair::repair;
use super::stages;
use super::timeline::{Planner, Timeline};
use crate::budget::Reason;
use crate::erased::Opaque;

#[derive(Clone, Default)]
pub(super) struct Schedule {
    /// The operations to apply next.
    ahead: VecDeque<Position>,
    /// The return of a later operation that no edit could make fit.
    pub(super) misfit: Option<u64>,
    /// The order of all that has been drafted, which the next draft starts from.
    ranks: BTreeMap<Position, u64>,
    next_rank: u64,
    doubts: Doubts,
    /// The next stretch has to reach this position, and be followed as far as it fits.
    pub(super) through: Position,
}

/// The least number of operations that a stretch adds to the running ones, if there are that many.
const STRETCH: usize = 1024;

impl Schedule {
    /// The search has left the order that was planned.
    pub(super) fn abandon(&mut self) {
        self.ahead.clear();
        self.misfit = None;
    }

    /// Has the next draft of the operations from `position` on start afresh.
    pub(super) fn forget_from(&mut self, position: Position) {
        self.ranks.split_off(&position);
    }

    /// Follows `timeline`, which has forgotten most operations before `position`.
    pub(super) fn forget_before(&mut self, position: Position, timeline: &Timeline) {
        self.ranks = self.ranks.split_off(&position);
        self.doubts.retain(|position| timeline.is_pending(position));
    }

    pub(super) fn bytes(&self) -> usize {
        32 * self.ranks.len() + 64 * self.doubts.len()
    }

    /// `path` after the planned operations up to the target, unless the plan has a misfit before that.
    pub(super) fn follow(
        &mut self,
        moves: &mut Moves<'_>,
        mut path: Path,
    ) -> Result<Option<Path>, Reason> {
        let (target, mut has_planned) = (moves.target(), false);
        while !moves.is_settled(&path) {
            let Some(position) = self.ahead.pop_front() else {
                if self.misfit.is_some() || std::mem::replace(&mut has_planned, true) {
                    return Ok(None);
                }
                self.plan(moves, &path)?;
                continue;
            };
            let choice = match moves.running.iter().find(|it| it.position == position) {
                Some(running) if !path.done.contains(running.slot) => Move::Running(running),
                None if moves.timeline.is_pending(position) => Move::Pending(position),
                _ => continue,
            };
            match moves.apply(&path, choice)? {
                Some(next) => path = next,
                // Without a result, an operation that changes nothing is as good as absent.
                None if !moves.known(choice).handle.has_result => {}
                None => return Ok(None),
            }
        }
        path.done.insert(target.slot);
        Ok(Some(Path { debt: 0.0, ..path }))
    }

    fn plan(&mut self, moves: &mut Moves<'_>, path: &Path) -> Result<(), Reason> {
        let (timeline, start) = (moves.timeline, moves.store.state(path.state));
        // A draft keeps a state for each step.
        let room = moves.meter.memory / (4 * (moves.store.model().copy_weight(&start) + 128));
        let wanted = STRETCH.max(4 * moves.running.len());
        let wanted = wanted.max(self.through.saturating_sub(moves.called) + 2 * FORESIGHT);
        let end = timeline.end().min(moves.called + wanted.min(room));
        let is_last = end == timeline.end();
        let cut = if is_last { moves.horizon } else { timeline.get(end).handle.call };
        let mut stretch = stretch(moves, path, end);
        if let (Planner::Counter, Some(count)) = (timeline.planner, path.label) {
            let (order, misfit) = stages::order(moves, count, &stretch, cut)?;
            (self.ahead, self.misfit) = (order.into(), misfit);
            return Ok(());
        }
        self.doubts.withdraw_from(moves.target().known.handle.end);
        if moves.tactics.heeds_doubts() {
            stretch.retain(|&(position, _)| self.doubts.objections(position) < CONCLUSIVE);
        }
        let steps = stretch.iter().zip(due_times(moves, &stretch));
        let stretch =
            Vec::from_iter(steps.map(|(&(at, known), due)| Step::of(at, known, due, cut)));

        let mut draft = self.first_draft(moves, &start, &stretch)?;
        let unjudged = if is_last { 0 } else { FORESIGHT.min(draft.steps.len() / 3) };
        let misfit = repair(moves, &mut draft, &mut self.doubts, unjudged)?;

        self.forget_from(moves.called);
        for step in draft.spare.values() {
            self.ranks.remove(&step.position);
        }
        let judged = misfit.map_or(draft.steps.len() - unjudged, |(at, _)| at);
        for step in &draft.steps[..judged] {
            self.ranks.insert(step.position, self.next_rank);
            self.next_rank += 1;
        }
        for step in &draft.steps[judged..] {
            self.ranks.remove(&step.position);
        }
        // The later half may have to change for the sake of operations that are still to be judged.
        let target = draft.steps.iter().position(|it| it.position == moves.target().position);
        let is_whole = is_last || misfit.is_some() || self.through > moves.called;
        let followed = if is_whole { judged } else { target.unwrap_or(0).max(judged / 2) + 1 };
        self.ahead = draft.steps.iter().take(followed).map(|step| step.position).collect();
        self.misfit = misfit.map(|(_, suspect)| suspect);
        Ok(())
    }

    /// The draft with the fewest misfits. It goes on from the last one by the hints of the operations that have results, by
    /// no hints, or by all of them.
    fn first_draft(
        &self,
        moves: &mut Moves<'_>,
        start: &Opaque,
        stretch: &[Step],
    ) -> Result<Draft, Reason> {
        const UNDRAFTED: u128 = 1 << 64;
        let timeline = moves.timeline;
        let hint = |step: &Step| timeline.get(step.position).hint.position();
        let rank = |step: &Step, is_hinted: bool| match self.ranks.get(&step.position) {
            Some(&rank) => Some(rank.into()),
            None => hint(step).filter(|_| is_hinted).map(|it| UNDRAFTED + u128::from(it)),
        };
        let mut best =
            Draft::new(moves, start.clone(), stretch, &|it| rank(it, it.handle.has_result))?;
        for is_hinted in [false, true] {
            let differs = |step: &Step| step.handle.has_result != is_hinted && hint(step).is_some();
            if best.misfits() > 0 && stretch.iter().any(differs) {
                let other = Draft::new(moves, start.clone(), stretch, &|it| rank(it, is_hinted))?;
                best = std::cmp::min_by_key(best, other, Draft::misfits);
            }
        }
        if 8 * best.misfits() > best.steps.len() {
            let other = best.by_first_fit(moves)?;
            // Where most results fit in most states, it mends a few by chance, and moves many steps from their places.
            if 2 * other.misfits() < best.misfits() {
                return Ok(other);
            }
        }
        Ok(best)
    }
}

/// What `path` has yet to do before the position `end`, in the order of the returns.
fn stretch<'a>(moves: &Moves<'a>, path: &Path, end: Position) -> Vec<(Position, &'a Known)> {
    let pending = moves.unused(&moves.timeline.pending, path);
    let running = moves.undone(path).map(|running| running.position);
    let known =
        pending.chain(running).chain(moves.called..end).map(|it| (it, moves.timeline.get(it)));
    let mut known: Vec<_> = known.filter(|(_, it)| it.handle.has_result || !it.is_read()).collect();
    known.sort_by_key(|(_, known)| (known.handle.end, known.hint));
    known
}
