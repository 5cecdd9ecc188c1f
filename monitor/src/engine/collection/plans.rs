//! Which items the pending removals took.
//!
//! A removal that never returned may have taken any item, at any time after its call. So each is a
//! chance to *release* one item that no completed removal names, and the earlier the chance, the
//! more it excuses. A [`Plan`] hands out no more than the history demands: while the lives are not
//! legal, it finds a smallest set of them that is not, and releases one of its items a little
//! earlier. Where there is a choice of item, both plans go on.
//!
//! A removal that is over without a result is a chance that ends. A plan names only the last chance that each item can have, so
//! it is held to the latest end among the chances up to that one, and to having a chance for each item that ends late enough.

use std::collections::{BTreeMap, BTreeSet};

use super::decide::is_legal;
use super::lives::{Life, Pin, Summary};
use super::window::Span;
use crate::budget::{Meter, Reason};
use crate::history::NEVER;
use crate::model::Discipline;

/// For some lives, the last of the pending removals that comes early enough for it.
pub(super) type Plan<Id> = BTreeMap<Id, usize>;

/// A life, and when a removal without a result takes its item.
type Release = (usize, Span);

/// With more plans than this at once, the exhaustive engine takes over.
const MOST_PLANS: usize = 64;

/// With no more lives than this, another engine takes over if chances end, and the obvious way to hand them out fails.
const FEW_LIVES: usize = 64;

pub(super) enum Solution {
    /// Every legal way to use the pending removals does at least what one of these does.
    Plans(Vec<Plan<usize>>),
    /// There is no way, as these lives show.
    Violation(Vec<usize>),
    /// Another engine has to tell.
    Undecided,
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
            let releases = self.releases(&plan);
            // The set that led to this plan often needs more than one step.
            if core.is_empty() || self.is_legal(&releases, &core)? {
                if self.is_legal(&releases, &all)? {
                    good.retain(|other| !asks_no_more(&plan, other));
                    good.push(plan);
                    continue;
                }
                if self.summary.pending.is_empty() {
                    break;
                }
                core = self.core(&releases, &all)?;
                core.iter().for_each(|&at| self.summary.lives[at].pin = Pin::New);
            }
            for next in
                self.steps(&plan, &releases, &core).filter(|next| tried.insert(next.clone()))
            {
                todo.push((next, core.clone()));
            }
            if good.len() + todo.len() > MOST_PLANS {
                return Ok(Solution::Undecided);
            }
            self.meter.hold(tried.len() * (64 + 32 * plan.len()))?;
        }
        if !good.is_empty() {
            let is_doubtful = all.len() <= FEW_LIVES && !self.has_proof(&good, &all)?;
            return Ok(if is_doubtful { Solution::Undecided } else { Solution::Plans(good) });
        }

        // A violation that no number of removals would excuse has a witness of its own.
        let (lives, pending) = (&self.summary.lives, &self.summary.pending);
        let unremoved = all.iter().copied().filter(|&at| lives[at].gone == NEVER);
        let earliest = pending.first().map(|first| Span { start: first.start, end: NEVER });
        let generous = Vec::from_iter(unremoved.filter_map(|at| Some((at, earliest?))));
        Ok(Solution::Violation(if self.is_legal(&generous, &all)? {
            all.into_iter().filter(|&at| self.summary.lives[at].pin != Pin::None).collect()
        } else {
            self.core(&generous, &all)?
        }))
    }

    /// The widest window in which `plan` can have each of its items removed.
    fn releases(&self, plan: &Plan<usize>) -> Vec<Release> {
        let pending = &self.summary.pending;
        let window = |chance: usize| {
            let mut ends = pending[..=chance].iter().rev().map(|it| it.end);
            let latest = ends.try_fold(0, |latest, end| (end != NEVER).then(|| end.max(latest)));
            Span { start: pending[chance].start, end: latest.unwrap_or(NEVER) }
        };
        plan.iter().map(|(&at, &chance)| (at, window(chance))).collect()
    }

    /// A removal of its own for each item that `plan` releases, if there are enough that end no sooner than their items are
    /// last needed. Each item takes the one that ends first.
    fn hand_out(&self, plan: &Plan<usize>) -> Option<Vec<Release>> {
        let Summary { lives, pending, .. } = &*self.summary;
        let mut claims = Vec::from_iter(plan.iter().map(|(&at, &chance)| (chance, at)));
        claims.sort_unstable();
        let (mut free, mut offered) = (BTreeSet::new(), 0);
        let take = |(chance, at): (usize, usize)| {
            free.extend((offered..=chance).map(|it| (pending[it].end, it)));
            offered = chance + 1;
            let &(end, taken) = free.range((lives[at].last_needed, 0)..).next()?;
            free.remove(&(end, taken));
            Some((at, pending[taken]))
        };
        claims.into_iter().map(take).collect()
    }

    /// Whether one of `plans` is still legal once each of its items has one removal in particular.
    fn has_proof(&mut self, plans: &[Plan<usize>], lives: &[usize]) -> Result<bool, Reason> {
        if self.summary.pending.iter().all(|chance| chance.end == NEVER) {
            return Ok(true);
        }
        for plan in plans {
            if let Some(releases) = self.hand_out(plan)
                && (releases.is_empty() || self.is_legal(&releases, lives)?)
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The plans that release one item of `core` one step earlier than `plan` does with its `releases`.
    fn steps(
        &self,
        plan: &Plan<usize>,
        releases: &[Release],
        core: &[usize],
    ) -> impl Iterator<Item = Plan<usize>> {
        let Summary { lives, pending, .. } = &*self.summary;
        let ended = releases.iter().filter(|(at, it)| it.end != NEVER && core.contains(at));
        let returns = core.iter().map(|&at| last_judged(&lives[at]));
        let last_return = returns.chain(ended.map(|(_, it)| it.end)).max().unwrap_or(0);
        core.iter().filter_map(move |&at| {
            let life = &lives[at];
            let release = plan.get(&at).map_or(life.release, |&chance| pending[chance].start);
            if life.gone != NEVER || release <= life.last_needed {
                return None;
            }
            let chance = pending
                .partition_point(|it| it.start < release && it.start <= last_return)
                .checked_sub(1)?;
            let mut next = plan.clone();
            next.insert(at, chance);
            self.hand_out(&next).map(|_| next)
        })
    }

    /// A smallest subset of `lives` that is not legal with these `releases`, from as early as possible.
    fn core(&mut self, releases: &[Release], lives: &[usize]) -> Result<Vec<usize>, Reason> {
        let (mut core, mut rest) = (Vec::new(), lives.to_vec());
        rest.sort_by_key(|&at| last_judged(&self.summary.lives[at]));
        while self.is_legal(releases, &core)? {
            // The core is legal with `rest[..legal]`, and not with all of `rest`.
            let (mut legal, mut stride) = (0, 1);
            while legal + 1 < rest.len() {
                let tried = rest.len().saturating_sub(stride).max(legal.midpoint(rest.len()));
                if self.is_legal(releases, &[&core, &rest[..tried]].concat())? {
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

    fn is_legal(&mut self, releases: &[Release], subset: &[usize]) -> Result<bool, Reason> {
        self.meter.spend(16 * subset.len() + releases.len())?;
        let lives = &mut self.summary.lives;
        let release = |&(at, Span { start, end }): &Release| {
            let Life { release, gone, first_shown, since, .. } = &mut lives[at];
            let before = (at, [*release, *gone, *first_shown, *since]);
            // A removal that names the item may be under way, and then the item needs no other.
            if start < *release {
                (*release, *gone) = (start, end);
                (*first_shown, *since) = (end.min(*first_shown), end.min(*since));
            }
            before
        };
        let undo: Vec<_> = releases.iter().map(release).collect();
        let legal = is_legal(self.discipline, subset.iter().map(|&at| &lives[at]).collect());
        for (at, before) in undo {
            let life = &mut lives[at];
            [life.release, life.gone, life.first_shown, life.since] = before;
        }
        Ok(legal)
    }
}

/// The last return before the horizon of any of its operations, or near enough: its add can return
/// later, but constrains nothing then.
fn last_judged(life: &Life) -> u64 {
    let removal = (life.gone != NEVER).then_some(life.gone);
    life.peeks.iter().map(|peek| peek.end).chain(removal).fold(life.since, u64::max)
}

fn asks_no_more(plan: &Plan<usize>, other: &Plan<usize>) -> bool {
    plan.iter().all(|(life, chance)| other.get(life).is_some_and(|theirs| theirs <= chance))
}
