//! A whole order for a stretch of a counter's history, by simulated annealing.
//!
//! The counts that are read cut the way up into stages, and each add has to go into one of them. A stage whose adds do not
//! sum to its size has an *error*. Moving or swapping adds passes the error on to other stages, until it meets its opposite,
//! an add that timed out, or the end of the stretch. So a choice can be undone thousands of operations after it was made.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use fastrand::Rng;
use smallvec::SmallVec;

use super::known::{Known, Label, Position};
use super::moves::Moves;
use crate::budget::Reason;

struct Add {
    position: Position,
    amount: i64,
    call: u64,
    end: u64,
    /// The first and the last stage that the reads before and after it allow.
    range: (usize, usize),
    /// Other adds that it has to follow can be in stages up to the first of these, and those that it has to precede from the
    /// second on.
    neighbours: (usize, usize),
    /// Whether it can stay out of every stage.
    is_optional: bool,
    stage: usize,
}

/// The stages are numbered by the counts that they end at. Stage 0 is empty, and the last is open-ended.
struct Stages {
    adds: Vec<Add>,
    /// The positions in `adds` of each stage's own, and of the optional ones.
    members: Vec<SmallVec<[usize; 4]>>,
    optional: Vec<usize>,
    /// For each stage, the adds with a result that it could have.
    candidates: Vec<Vec<u32>>,
    errors: Vec<i64>,
    /// [`DRIFT`], for a move of one stage.
    drift_per_stage: f32,
    /// The sum of the errors.
    net_error: i64,
    /// Every stage that has an error, and some that had one.
    faulty: Vec<usize>,
}

/// The stage of an optional add that is left out.
const NOWHERE: usize = usize::MAX;

/// How readily a move that adds to the errors is taken.
const TEMPERATURE: f32 = 0.25;

/// The pull on each unit of an add that moves as far as a typical add can.
const DRIFT: f32 = 0.5;

/// The operations of `stretch` in an order from `count` on, and the return of the first result that this order does not explain.
///
/// Results that return from the time `cut` on may need adds that are not in the stretch.
pub(super) fn order(
    moves: &mut Moves<'_>,
    count: Label,
    stretch: &[(Position, &Known)],
    cut: u64,
) -> Result<(Vec<Position>, Option<u64>), Reason> {
    let seen = |known: &Known| known.needs.filter(|&it| it >= count && known.handle.has_result);
    let owed = stretch.iter().filter(|(_, known)| known.handle.end < cut);
    let highest = owed.filter_map(|(_, known)| seen(known)).max().unwrap_or(count);
    let results: Vec<_> =
        stretch.iter().filter(|(_, known)| seen(known).is_some_and(|it| it <= highest)).collect();
    let mut counts: Vec<_> = results.iter().filter_map(|(_, known)| known.needs).collect();
    counts.push(count);
    counts.sort_unstable();
    counts.dedup();
    let stage_of = |known: &Known| counts.partition_point(|&it| Some(it) < known.needs);
    let results: Vec<_> = results.into_iter().map(|&(at, it)| (at, it, stage_of(it))).collect();

    let mut stages = Stages::new(&counts, &results, stretch);
    moves
        .meter
        .spend(64 * stretch.len() + stages.candidates.iter().map(Vec::len).sum::<usize>())?;
    let rng = &mut Rng::with_seed(moves.tactics.seed);
    let effort = (1000 + 64 * moves.tactics.setbacks as usize) * counts.len();
    for tried in 0..effort {
        moves.meter.spend(8)?;
        let Some(stage) = stages.pick_faulty(rng) else { break };
        stages.try_move(stage, 2 * tried > effort || stages.net_error < 0, rng);
    }

    let faulty = stages.errors[..counts.len()].iter().position(|&error| error != 0);
    let placed = stages
        .adds
        .iter()
        .filter(|add| add.stage < counts.len() || (add.stage != NOWHERE && add.end < cut));
    let mut order: Vec<_> = placed.map(|add| (add.stage, 0, add.end, add.position)).collect();
    // An add that shows the count comes after the reads of that count.
    let rank = |known: &Known| 1 + u8::from(known.adds != 0);
    order.extend(results.iter().map(|&(at, it, stage)| (stage, rank(it), it.handle.end, at)));
    order.sort_unstable();
    let misfit =
        results.iter().find(|result| Some(result.2) == faulty).map(|result| result.1.handle.end);
    let sound = order.into_iter().take_while(|it| faulty.is_none_or(|faulty| it.0 < faulty));
    Ok((sound.map(|it| it.3).collect(), misfit))
}

impl Stages {
    /// `results` and `stretch` are in the order of their returns. Each result comes with the stage that it follows.
    fn new(
        counts: &[Label],
        results: &[(Position, &Known, usize)],
        stretch: &[(Position, &Known)],
    ) -> Self {
        let last = counts.len();
        let mut errors: Vec<i64> = vec![0; last + 1];
        for stage in 1..last {
            errors[stage] = counts[stage - 1].wrapping_sub(counts[stage]).cast_signed();
        }
        results.iter().for_each(|(_, known, stage)| errors[stage + 1] += known.adds);

        let mut by_return: Vec<_> = results.iter().map(|it| (it.1.handle.end, it.2)).collect();
        let mut by_call: Vec<_> = results.iter().map(|it| (it.1.handle.call, it.2)).collect();
        by_call.sort_unstable_by_key(|&it| Reverse(it));
        for at in 1..results.len() {
            by_return[at].1 = by_return[at].1.max(by_return[at - 1].1);
            by_call[at].1 = by_call[at].1.min(by_call[at - 1].1);
        }
        let first_stage = |time| {
            1 + by_return[..by_return.partition_point(|it| it.0 < time)].last().map_or(0, |it| it.1)
        };
        let last_stage = |time| {
            by_call[..by_call.partition_point(|it| it.0 > time)].last().map_or(last, |it| it.1)
        };
        let add = |&(position, known): &(Position, &Known)| {
            let (call, end) = (known.handle.call, known.handle.end);
            Add {
                position,
                amount: known.adds,
                call,
                end,
                range: (first_stage(call), last_stage(end).max(first_stage(call))),
                neighbours: (last_stage(call), first_stage(end)),
                is_optional: !known.handle.has_result,
                stage: NOWHERE,
            }
        };
        let adds: Vec<_> =
            stretch.iter().filter(|(_, it)| it.needs.is_none() && it.adds > 0).map(add).collect();

        let mut candidates = vec![Vec::new(); last + 1];
        for (add, at) in adds.iter().zip(0..).filter(|(add, _)| !add.is_optional) {
            candidates[add.range.0..=add.range.1].iter_mut().for_each(|list| list.push(at));
        }
        let optional = (0..adds.len()).filter(|&at| adds[at].is_optional).collect();
        let choices: usize = candidates.iter().map(Vec::len).sum();
        let drift_per_stage = DRIFT * adds.len() as f32 / choices.max(1) as f32;
        let members = vec![SmallVec::new(); last + 1];
        let net_error = errors[..last].iter().fold(0_i64, |sum, &it| sum.saturating_add(it));
        let mut stages = Self {
            adds,
            members,
            optional,
            candidates,
            errors,
            drift_per_stage,
            net_error,
            faulty: Vec::new(),
        };
        stages.fill_in_order();
        stages
    }

    /// Gives each stage the adds that can wait least, until the count is about right.
    fn fill_in_order(&mut self) {
        let mut coming = Vec::from_iter(0..self.adds.len());
        coming.sort_by_key(|&at| Reverse(self.adds[at].range.0));
        let (mut ready, mut timed_out, mut excess) = (BinaryHeap::new(), Vec::new(), 0_i64);
        for stage in 1..self.errors.len() {
            while let Some(at) = coming.pop_if(|at| self.adds[*at].range.0 <= stage) {
                if self.adds[at].is_optional { timed_out.push(at) } else { ready.push(Reverse(at)) }
            }
            excess = excess.saturating_add(self.errors[stage]);
            while let Some(&Reverse(at)) = ready.peek()
                && (self.adds[at].range.1 <= stage || excess + self.adds[at].amount / 2 < 0)
            {
                ready.pop();
                excess += self.adds[at].amount;
                self.place(at, stage);
            }
            while ready.is_empty()
                && let Some(found) = timed_out
                    .iter()
                    .rposition(|&at| excess + self.adds[at].amount <= 0 && self.can_move(at, stage))
            {
                let at = timed_out.remove(found);
                excess += self.adds[at].amount;
                self.place(at, stage);
            }
        }
        self.faulty = (1..self.errors.len()).collect();
    }

    fn pick_faulty(&mut self, rng: &mut Rng) -> Option<usize> {
        while !self.faulty.is_empty() {
            let at = rng.usize(..self.faulty.len());
            if self.energy(self.faulty[at], 0) > 0.0 {
                return Some(self.faulty[at]);
            }
            self.faulty.swap_remove(at);
        }
        None
    }

    /// How bad `stage` is with `change` added to it.
    fn energy(&self, stage: usize, change: i64) -> f32 {
        match self.errors[..self.errors.len() - 1]
            .get(stage)
            .map(|error| error.saturating_add(change))
        {
            None | Some(0) => 0.0,
            Some(error) => 0.2 + error.unsigned_abs() as f32,
        }
    }

    /// Picks an add to leave `stage`, one to enter it, or both, and moves them if that is likely to help.
    fn try_move(&mut self, stage: usize, may_add_more: bool, rng: &mut Rng) {
        let members = &self.members[stage];
        let leaving = members.get(rng.usize(..=members.len())).copied();
        let entering = match rng.u8(..16) {
            0 => rng.choice(&self.optional).copied(),
            1..4 if leaving.is_some() => None,
            _ => rng.choice(&self.candidates[stage]).map(|&at| at as usize),
        };
        let source = entering.map_or(NOWHERE, |at| self.adds[at].stage);
        let target = match leaving.map(|at| &self.adds[at]) {
            Some(add) if add.is_optional && rng.bool() => NOWHERE,
            Some(add) if entering.is_none() || (source == NOWHERE && !add.is_optional) => {
                rng.usize(add.range.0..=add.range.1)
            }
            _ => source,
        };
        if source == stage || target == stage {
            return;
        }
        let amount = |add: Option<usize>| add.map_or(0, |at| self.adds[at].amount);
        let (out, into) = (amount(leaving), amount(entering));
        let change = |stage, by| self.energy(stage, by) - self.energy(stage, 0);
        let others = if source == target {
            change(source, out - into)
        } else {
            change(source, -into) + change(target, out)
        };
        // An add that timed out may be needed more elsewhere.
        let spent = f32::from(entering.is_some() && source == NOWHERE)
            - f32::from(leaving.is_some() && target == NOWHERE);
        if spent > 0.0 && !may_add_more {
            return;
        }
        // What is too much drifts to the end of the stretch, and what is missing comes from there.
        let shift = |amount: i64, from: usize, to: usize| {
            if from.max(to) == NOWHERE { 0.0 } else { amount as f32 * (from as f32 - to as f32) }
        };
        let drift = self.drift_per_stage
            * self.net_error.signum() as f32
            * (shift(out, stage, target) + shift(into, source, stage));
        let rise = change(stage, into - out) + others + drift.clamp(-0.5, 0.5) + 0.5 * spent;
        if rise > 0.0 && rng.f32() >= (-rise / TEMPERATURE).exp() {
            return;
        }
        if leaving.is_some_and(|at| !self.can_move(at, target)) {
            return;
        }
        if let Some(at) = leaving {
            self.place(at, target);
        }
        match (entering, leaving) {
            (Some(at), _) if self.can_move(at, stage) => self.place(at, stage),
            (Some(_), Some(at)) => self.place(at, stage),
            _ => {}
        }
    }

    /// Whether real time lets the add `at` go into `stage`, given where the others are.
    fn can_move(&self, at: usize, stage: usize) -> bool {
        let Add { call, end, range, neighbours, .. } = self.adds[at];
        let members = |first: usize, until: usize| {
            self.members.get(first..until).into_iter().flatten().flatten().map(|&it| &self.adds[it])
        };
        stage == NOWHERE
            || ((range.0..=range.1).contains(&stage)
                && members(stage + 1, neighbours.0 + 1).all(|later| later.end >= call)
                && members(neighbours.1, stage).all(|earlier| earlier.call <= end))
    }

    fn place(&mut self, at: usize, stage: usize) {
        let (amount, old) =
            (self.adds[at].amount, std::mem::replace(&mut self.adds[at].stage, stage));
        if let Some(members) = self.members.get_mut(old) {
            members.retain(|other| *other != at);
        }
        if let Some(members) = self.members.get_mut(stage) {
            members.push(at);
        }
        for (stage, change) in [(old, -amount), (stage, amount)] {
            if stage < self.errors.len() - 1 {
                let error = &mut self.errors[stage];
                self.net_error = self.net_error.saturating_add(change);
                self.faulty.extend((*error == 0).then_some(stage));
                *error = error.saturating_add(change);
            }
        }
    }
}
