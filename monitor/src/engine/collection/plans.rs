//! Which items the pending removals took.
//!
//! A removal that never returned may have taken any item, at any time after its call. So each is a
//! chance to *release* one item that no completed removal names, and the earlier the chance, the
//! more it excuses. A [`Plan`] hands out no more than the history demands: while the lives are not
//! legal, it finds a smallest set of them that is not, and releases one of its items a little
//! earlier. Where there is a choice of item, both plans go on.

use std::collections::{BTreeMap, BTreeSet};

use super::decide::is_legal;
use super::lives::{Life, Pin, Summary};
use crate::budget::{Meter, Reason};
use crate::history::NEVER;
use crate::model::Discipline;

/// For some lives, the last of the pending removals that comes early enough for it.
pub(super) type Plan<Id> = BTreeMap<Id, usize>;

/// With more plans than this at once, the exhaustive engine takes over.
const MOST_PLANS: usize = 64;

pub(super) enum Solution {
    /// Every legal way to use the pending removals does at least what one of these does.
    Plans(Vec<Plan<usize>>),
    /// There is no way, as these lives show.
    Violation(Vec<usize>),
    TooManyPlans,
}

pub(super) struct RemovalPlanner<'a> {
    pub(super) discipline: Discipline,
    pub(super) summary: &'a mut Summary,
    pub(super) meter: &'a mut Meter,
}

impl RemovalPlanner<'_> {
    /// Extends `plans` until they explain every life, and pins the lives that made that necessary.
    pub(super) fn solve(&mut self, plans: Vec<Plan<usize>>) -> Result<Solution, Reason> {
        let lives = &self.summary.lives;
        let all: Vec<usize> = (0..lives.len()).filter(|&at| lives[at].has_begun()).collect();
        let mut todo: Vec<(Plan<usize>, Vec<usize>)> =
            plans.into_iter().map(|plan| (plan, Vec::new())).collect();
        let (mut tried, mut good) = (BTreeSet::new(), Vec::<Plan<usize>>::new());
        while let Some((plan, mut core)) = todo.pop() {
            if good.iter().any(|other| asks_no_more(other, &plan)) {
                continue;
            }
            // The set that led to this plan often needs more than one step.
            if core.is_empty() || self.is_legal(&plan, &core)? {
                if self.is_legal(&plan, &all)? {
                    good.retain(|other| !asks_no_more(&plan, other));
                    good.push(plan);
                    continue;
                }
                if self.summary.pending.is_empty() {
                    break;
                }
                core = self.core(&plan, &all)?;
                core.iter().for_each(|&at| self.summary.lives[at].pin = Pin::New);
            }
            for next in self.steps(&plan, &core).filter(|next| tried.insert(next.clone())) {
                todo.push((next, core.clone()));
            }
            if good.len() + todo.len() > MOST_PLANS {
                return Ok(Solution::TooManyPlans);
            }
            self.meter.hold(tried.len() * (64 + 32 * plan.len()))?;
        }
        if !good.is_empty() {
            return Ok(Solution::Plans(good));
        }

        // A violation that no number of removals would excuse has a witness of its own.
        let lives = &self.summary.lives;
        let can_release = |at: &usize| !self.summary.pending.is_empty() && lives[*at].gone == NEVER;
        let generous = all.iter().copied().filter(can_release).map(|at| (at, 0)).collect();
        Ok(Solution::Violation(if self.is_legal(&generous, &all)? {
            all.into_iter().filter(|&at| self.summary.lives[at].pin != Pin::None).collect()
        } else {
            self.core(&generous, &all)?
        }))
    }

    /// The plans that release one item of `core` one step earlier than `plan` does.
    fn steps(&self, plan: &Plan<usize>, core: &[usize]) -> impl Iterator<Item = Plan<usize>> {
        let Summary { lives, pending, .. } = &*self.summary;
        let last_return = core.iter().map(|&at| last_judged(&lives[at])).max().unwrap_or(0);
        core.iter().filter_map(move |&at| {
            let life = &lives[at];
            let release = plan.get(&at).map_or(life.release, |&chance| pending[chance]);
            if life.gone != NEVER || release <= life.last_needed {
                return None;
            }
            let chance = pending
                .partition_point(|&call| call < release && call <= last_return)
                .checked_sub(1)?;
            let mut next = plan.clone();
            next.insert(at, chance);
            is_affordable(&next).then_some(next)
        })
    }

    /// A smallest subset of `lives` that is not legal under `plan`, from as early as possible.
    fn core(&mut self, plan: &Plan<usize>, lives: &[usize]) -> Result<Vec<usize>, Reason> {
        let (mut core, mut rest) = (Vec::new(), lives.to_vec());
        rest.sort_by_key(|&at| last_judged(&self.summary.lives[at]));
        while self.is_legal(plan, &core)? {
            // The core is legal with `rest[..legal]`, and not with all of `rest`.
            let (mut legal, mut stride) = (0, 1);
            while legal + 1 < rest.len() {
                let tried = rest.len().saturating_sub(stride).max(legal.midpoint(rest.len()));
                if self.is_legal(plan, &[&core, &rest[..tried]].concat())? {
                    legal = tried;
                } else {
                    rest.truncate(tried);
                    stride *= 4;
                }
            }
            core.push(rest.pop().ok_or(Reason::Disagreement)?);
        }
        Ok(core)
    }

    fn is_legal(&mut self, plan: &Plan<usize>, subset: &[usize]) -> Result<bool, Reason> {
        self.meter.spend(16 * subset.len() + plan.len())?;
        let Summary { lives, pending, .. } = &mut *self.summary;
        let release = |(&at, &chance): (&usize, &usize)| {
            let before = lives[at].release;
            lives[at].release = before.min(pending[chance]);
            (at, before)
        };
        let undo: Vec<_> = plan.iter().map(release).collect();
        let legal = is_legal(self.discipline, subset.iter().map(|&at| &lives[at]).collect());
        undo.into_iter().for_each(|(at, before)| lives[at].release = before);
        Ok(legal)
    }
}

/// The last return before the horizon of any of its operations, or near enough: its add can return
/// later, but constrains nothing then.
fn last_judged(life: &Life) -> u64 {
    let removal = (life.gone != NEVER).then_some(life.gone);
    life.peeks.iter().map(|peek| peek.end).chain(removal).fold(life.since, u64::max)
}

/// Whether there is a removal of its own for every item that `plan` releases.
fn is_affordable(plan: &Plan<usize>) -> bool {
    let mut chances: Vec<usize> = plan.values().copied().collect();
    chances.sort_unstable();
    chances.iter().enumerate().all(|(earlier, &chance)| earlier <= chance)
}

fn asks_no_more(plan: &Plan<usize>, other: &Plan<usize>) -> bool {
    plan.iter().all(|(life, chance)| other.get(life).is_some_and(|theirs| theirs <= chance))
}
