//! Monitors for queues, stacks and priority queues whose items are distinct.
//!
//! A monitor keeps a *window*: what the collection holds, what is in flight, and what came in
//! lately. In each *round* it sums the window up by item ([`lives`]), decides it in O(n log n)
//! ([`decide`], [`plans`]) and drops what no future can depend on ([`forget`]). The window has the
//! same futures as the whole history, so the general engine can take over from it at any point.
//! A window without overlaps needs none of that ([`serial`]).

mod cover;
mod decide;
mod forget;
mod lives;
mod plans;
mod serial;
mod stack;
mod tree;

use self::lives::{PENDING, Span, Summary, summarize};
use self::plans::{Plan, Planner, Solution};
use self::serial::Replay;
use super::{Pace, Stop, Workspace};
use crate::history::{Excerpt, NEVER, Operation, Start};
use crate::model::{Collection, ExcerptOf, Model, OperationOf};

/// An operation in the window.
struct Kept<M: Model> {
    operation: OperationOf<M>,
    /// Its place in the history, which begins with an add for each item of the initial state.
    position: u64,
    /// Its times, moved on to make room for those adds.
    span: Span,
    pinned: bool,
}

pub(super) struct Monitor<M: Model> {
    /// In call order.
    window: Vec<Kept<M>>,
    /// How many items the initial state has.
    given: u64,
    /// The position of the next operation.
    pushed: u64,
    checked: u64,
    /// The length of the window after it was last cleared out.
    kept: usize,
    /// Its length at the last round that was no replay.
    vetted: usize,
    /// The plans as of the last clearing out, by the position of each item's add, and the horizon then.
    plans: (Vec<Plan<u64>>, u64),
}

/// How a monitor's advance ended, if it found no violation.
pub(super) enum Progress {
    Judged,
    /// The history has left what a monitor can decide.
    Outside,
}

/// What a round's tables take for each operation, besides a copy of its item.
const ROUND_BYTES: usize = 384;

impl<M: Model> Monitor<M> {
    pub(super) fn new(model: &M, collection: &Collection<M>, initial: &M::State) -> Self {
        let add = |((op, result), position)| Kept {
            operation: Operation::completed(0, op, result, 0, 0),
            position,
            span: Span { start: position, end: position },
            pinned: false,
        };
        let window: Vec<_> =
            (collection.contents)(model, initial).into_iter().zip(0..).map(add).collect();
        let (given, plans) = (window.len() as u64, (vec![Plan::new()], 0));
        Self { kept: window.len(), vetted: 0, window, given, pushed: given, checked: 0, plans }
    }

    /// `None` if the time is too large to be moved.
    fn shifted(&self, time: u64) -> Option<u64> {
        if time == NEVER {
            Some(NEVER)
        } else {
            time.checked_add(self.given).filter(|&time| time != NEVER)
        }
    }

    /// Takes the operation, unless its times are too large.
    #[inline(always)]
    pub(super) fn push(&mut self, operation: OperationOf<M>) -> Result<(), OperationOf<M>> {
        let (Some(start), Some(end)) =
            (self.shifted(operation.call), self.shifted(operation.end()))
        else {
            return Err(operation);
        };
        self.window.push(Kept {
            operation,
            position: self.pushed,
            span: Span { start, end },
            pinned: false,
        });
        self.pushed += 1;
        Ok(())
    }

    #[inline]
    pub(super) fn advance(
        &mut self,
        model: &M,
        horizon: u64,
        pace: Pace,
        workspace: &mut Workspace,
    ) -> Result<Progress, Stop<M>> {
        // Growing by a factor spreads the cost of what stays over as many new operations.
        let is_due = self.window.len() >= workspace.tuning.window.max(4 * self.kept);
        if pace == Pace::Lazy && !is_due {
            return Ok(Progress::Judged);
        }
        let context = if pace == Pace::Tidy { 0 } else { workspace.tuning.window / 16 };
        self.round(model, horizon, (is_due || pace == Pace::Tidy).then_some(context), workspace)
    }

    /// Judges the window. With `spare`, it then forgets what it can, but for so many of the latest
    /// operations, which give a witness its context.
    fn round(
        &mut self,
        model: &M,
        horizon: u64,
        mut spare: Option<usize>,
        workspace: &mut Workspace,
    ) -> Result<Progress, Stop<M>> {
        let Some(collection) = model.collection() else { return Ok(Progress::Outside) };
        workspace.meter.hold(self.window.len() * ROUND_BYTES)?;
        let (mut horizon, mut end) = (horizon.saturating_add(self.given), self.window.len());
        // Only a full round notices repeated items, which the general engine holds in less memory.
        if end <= 2 * self.vetted
            && let Some(replay) = Replay::of(model, &self.window, (horizon, spare.unwrap_or(0)))
        {
            workspace.meter.spend(end)?;
            self.checked = self.pushed - self.given - (end - replay.judged) as u64;
            if spare.is_some() {
                replay.forget(&mut self.window);
                self.kept = self.window.len();
            }
            return Ok(Progress::Judged);
        }
        self.vetted = end;
        let mut summary = loop {
            match summarize(model, &collection, &self.window[..end], horizon) {
                Ok(summary) => break summary,
                // Go as far as a monitor can, and leave the general engine as little as possible.
                Err(outside) if outside < self.given_left() => return Ok(Progress::Outside),
                Err(outside) => {
                    (horizon, end, spare) = (self.window[outside].span.start, outside, Some(0))
                }
            }
        };
        let progress = if end < self.window.len() { Progress::Outside } else { Progress::Judged };

        let plans = self.surviving_plans(&summary);
        let (discipline, meter) = (collection.discipline, &mut workspace.meter);
        let plans = match (Planner { discipline, summary: &mut summary, meter }).solve(plans)? {
            Solution::Plans(plans) => plans,
            Solution::Violation(lives) => {
                return Err(Stop::Rejected(vec![self.excerpt(model, &summary, &lives, horizon)]));
            }
            Solution::TooManyPlans => return Ok(Progress::Outside),
        };

        let in_flight =
            || self.window[..end].iter().filter(|kept| (horizon..NEVER).contains(&kept.span.end));
        let unjudged = in_flight().count() + (self.window.len() - end);
        self.checked = self.pushed - self.given - unjudged as u64;
        let Some(spare) = spare else { return Ok(progress) };

        // A plan is only as good as the last word on its items, so it waits for any in flight.
        let mut planned = plans.iter().flat_map(Plan::keys).map(|&life| &summary.lives[life]);
        if planned.all(|life| life.last_return < horizon) {
            let spared = self.window[end.saturating_sub(spare)..end].first();
            let calls = in_flight().chain(spared).map(|kept| kept.span.start);
            // A peek in flight may yet show that an item stayed on after its removal was called.
            let unsettled = summary.lives.iter().filter(|life| life.last_return >= horizon);
            let old = calls.chain(unsettled.map(|life| life.release)).fold(horizon, u64::min);
            let position = |life: usize| self.window[summary.lives[life].add_at as usize].position;
            let by_position = |plan: Plan<usize>| {
                plan.into_iter().map(|(life, it)| (position(life), it)).collect()
            };
            self.plans = (plans.into_iter().map(by_position).collect(), horizon);
            forget::forget(&mut self.window, &summary, discipline, old);
        }
        self.kept = self.window.len();
        Ok(progress)
    }

    /// The stored plans, less those that release an item which has been seen since.
    fn surviving_plans(&self, summary: &Summary) -> Vec<Plan<usize>> {
        let (plans, made_at) = &self.plans;
        let survivor = |(position, &chance): (&u64, &usize)| {
            let at = self.window.binary_search_by_key(position, |kept| kept.position).ok()?;
            let owner = summary.owners[at] as usize;
            let life = &summary.lives[owner];
            (life.gone == NEVER && life.last_needed < *made_at).then_some((owner, chance))
        };
        plans.iter().filter_map(|plan| plan.iter().map(survivor).collect()).collect()
    }

    /// The operations on the items of `lives`, and the pending removals.
    fn excerpt(&self, model: &M, summary: &Summary, lives: &[usize], horizon: u64) -> ExcerptOf<M> {
        let mut shown = vec![false; summary.lives.len()];
        lives.iter().for_each(|&at| shown[summary.lives[at].family as usize] = true);
        let is_shown = |owner: u32| {
            owner == PENDING
                || summary.lives.get(owner as usize).is_some_and(|life| shown[life.family as usize])
        };
        let chosen = self.window.iter().zip(&summary.owners).filter(|(_, owner)| is_shown(**owner));
        let (state, operations) = self.unfold(model, chosen.map(|(kept, _)| kept));
        let until = if horizon == NEVER { NEVER } else { horizon.saturating_sub(self.given + 1) };
        Excerpt {
            starts: vec![Start::at(state)],
            checkpoint: self.forgotten() > 0,
            operations,
            until,
        }
    }

    /// The initial items among `kept` as a state, and the other operations.
    fn unfold<'a>(
        &self,
        model: &M,
        kept: impl Iterator<Item = &'a Kept<M>>,
    ) -> (M::State, Vec<OperationOf<M>>) {
        let (mut state, mut operations) = (model.initial(), Vec::new());
        for Kept { operation, position, .. } in kept {
            if *position < self.given {
                model.step(&mut state, &operation.op);
            } else {
                operations.push(operation.clone());
            }
        }
        (state, operations)
    }

    /// A state and a history from it that have the same futures as all that the monitor has seen.
    pub(super) fn hand_over(&self, model: &M) -> (M::State, Vec<OperationOf<M>>) {
        self.unfold(model, self.window.iter())
    }

    fn given_left(&self) -> usize {
        self.window.partition_point(|kept| kept.position < self.given)
    }

    /// How many operations it has forgotten.
    pub(super) fn forgotten(&self) -> u64 {
        self.pushed - self.given - (self.window.len() - self.given_left()) as u64
    }

    pub(super) fn checked(&self) -> u64 {
        self.checked
    }

    pub(super) fn len(&self) -> usize {
        self.window.len()
    }
}

clone_fields!(Kept { operation, position, span, pinned });
clone_fields!(Monitor { window, given, pushed, checked, kept, vetted, plans });
