//! The engine for queues, stacks and priority queues whose items are distinct, after Lee and Mathur's
//! decrease-and-conquer monitoring.
//!
//! It keeps a [window]: what the collection holds, what is open, and what came in lately. In each
//! *round* it sums the window up by item ([`lives`]), decides it in O(n log n) ([`decide`], [`plans`]) and drops
//! what no future can depend on ([`forget`]). The window has the same futures as the whole history, so another
//! engine can take over from it at any point. A window without overlaps needs none of that ([`serial`]).

mod cover;
mod decide;
mod forget;
mod lives;
mod plans;
mod serial;
mod stack;
mod tree;
mod window;

use smallvec::{SmallVec, smallvec};

use self::lives::{PENDING, Summary, summarize};
use self::plans::{Plan, RemovalPlanner, Solution};
use self::serial::SerialReplay;
use self::window::{Span, WindowEntry};
use super::interface::{Engine, Pace, Reach, Status, Stop};
use super::workspace::Workspace;
use crate::erased::{AnyModel, AnyOperation, AnyStore, Excerpt, Handle, Opaque};
use crate::history::NEVER;
use crate::model::{Discipline, Role};

#[derive(Clone)]
pub(super) struct CollectionEngine {
    discipline: Discipline,
    /// In call order.
    window: Vec<WindowEntry>,
    /// How many items the start state has.
    given: u64,
    /// The position of the next operation.
    pushed: u64,
    unjudged: u64,
    /// The length of the window after it was last cleared out.
    kept: usize,
    /// The length of the window at the last round that was no serial replay.
    vetted: usize,
    /// The plans as of the last clearing out, by the position of each item's add, and the horizon then.
    plans: (Vec<Plan<u64>>, u64),
    /// How many pending adds have had their items seen.
    used_adds: u64,
    /// How many pending removals the most sparing plan of the last round needs.
    used_removals: u64,
}

/// What a round's tables take for each operation.
const ROUND_BYTES: usize = 384;

/// The adds that build the state in which `excerpt` starts, with their results.
fn contents(excerpt: &Excerpt, model: &AnyModel) -> Vec<(Opaque, Opaque)> {
    let states = excerpt.starts.iter().filter_map(|start| start.state.as_ref());
    states.flat_map(|state| model.contents(state)).flatten().collect()
}

impl CollectionEngine {
    /// Whether it can go on from `excerpt`: that has to begin in one state whose items are all known, with no operation
    /// under way.
    pub(super) fn suits(excerpt: &Excerpt, model: &AnyModel) -> bool {
        let [start] = &excerpt.starts[..] else { return false };
        excerpt.is_complete
            && excerpt.straddling() == 0
            && start.state.as_ref().is_some_and(|state| model.contents(state).is_some())
    }

    /// Whether the items that `excerpt` starts with are distinct and leave room in `memory`. If not, how many there are.
    pub(super) fn can_hold(
        excerpt: &Excerpt,
        model: &AnyModel,
        memory: usize,
    ) -> Result<(), usize> {
        let items = contents(excerpt, model);
        let mut seen = foldhash::HashSet::default();
        let fits = 4 * items.len() * ROUND_BYTES <= memory
            && items.iter().all(|(add, _)| seen.insert(add));
        if fits { Ok(()) } else { Err(items.len()) }
    }

    /// `excerpt` is in call order, and [suits](Self::suits) it.
    pub(super) fn new(excerpt: &Excerpt, store: &mut dyn AnyStore) -> Self {
        store.retain_states(&[]);
        let model = store.model();
        let discipline =
            model.collection().map_or(Discipline::Oldest, |(discipline, _)| discipline);
        let contents = contents(excerpt, model);
        let (window, plans) = (Vec::new(), (vec![Plan::new()], 0));
        let mut engine = Self {
            discipline,
            window,
            given: 0,
            pushed: 0,
            unjudged: 0,
            kept: 0,
            vetted: 0,
            plans,
            used_adds: 0,
            used_removals: 0,
        };
        let add = |((op, result), time)| {
            store.insert_erased(&AnyOperation::completed(0, op, result, time, time))
        };
        let adds: Vec<_> = contents.into_iter().zip(0..).map(add).collect();
        engine.extend(&adds, store);
        (engine.given, engine.kept, engine.unjudged) = (engine.pushed, adds.len(), 0);
        let handles: Vec<_> = excerpt.operations.iter().map(|it| store.insert_erased(it)).collect();
        engine.extend(&handles, store);
        engine
    }

    fn extend(&mut self, new: &[Handle], store: &dyn AnyStore) {
        self.unjudged += new.len() as u64;
        let given = self.given;
        let shift = |time: u64| time.saturating_add(given).min(NEVER - 1);
        let mut roles: SmallVec<[_; 128]> = smallvec![Role::Other; new.len()];
        store.find_roles(new, &mut roles);
        let entry = |((handle, role), position): ((&Handle, _), u64)| {
            let deadline = if handle.is_pending() { NEVER } else { shift(handle.end) };
            let span = Span {
                start: shift(handle.call),
                end: if handle.has_result { deadline } else { NEVER },
            };
            // Times that are too large to be shifted could run together.
            let is_crammed = given > 0 && (span.start == NEVER - 1 || span.end == NEVER - 1);
            let role = if is_crammed { Role::Other } else { role };
            WindowEntry {
                id: handle.id,
                role,
                position,
                span,
                deadline,
                pinned: false,
                is_unused: handle.is_pending(),
            }
        };
        self.window.extend(new.iter().zip(roles).zip(self.pushed..).map(entry));
        self.pushed += new.len() as u64;
    }

    /// Judges the window. With `spare`, it then forgets what it can, but for so many of the latest
    /// operations, which give a witness its context.
    fn round(
        &mut self,
        horizon: u64,
        mut spare: Option<usize>,
        store: &dyn AnyStore,
        workspace: &mut Workspace,
    ) -> Result<(), Stop> {
        workspace.meter.hold(self.window.len() * ROUND_BYTES + store.sizes().operation_bytes)?;
        let (mut horizon, mut end) = (horizon.saturating_add(self.given), self.window.len());
        let discipline = self.discipline;
        // Only a full round notices repeated items, which the exhaustive engine holds in less memory.
        if end <= 2 * self.vetted
            && let Some(replay) =
                SerialReplay::of(&self.window, discipline, horizon, spare.unwrap_or(0), store)
        {
            workspace.meter.spend(end)?;
            self.unjudged = (end - replay.judged) as u64;
            if spare.is_some() {
                replay.forget(&mut self.window);
                self.kept = self.window.len();
            }
            return Ok(());
        }
        self.vetted = end;
        let mut summary = loop {
            match summarize(&self.window[..end], discipline, horizon, store) {
                Ok(summary) => break summary,
                // Go as far as this engine can, and leave the next one as little as possible.
                Err(outside) if outside < self.given_left() => return Err(Stop::Declined),
                Err(outside) => {
                    (horizon, end, spare) = (self.window[outside].span.start, outside, Some(0))
                }
            }
        };
        let progress = if end < self.window.len() { Err(Stop::Declined) } else { Ok(()) };

        let plans = self.surviving_plans(&summary);
        let meter = &mut workspace.meter;
        let plans = match (RemovalPlanner { discipline, summary: &mut summary, meter })
            .solve(plans)?
        {
            Solution::Plans(plans) => plans,
            Solution::Violation(lives) => {
                return Err(Stop::Rejected(vec![self.witness(&summary, &lives, horizon, store)]));
            }
            Solution::Undecided => return Err(Stop::Declined),
        };

        self.used_removals = plans.iter().map(Plan::len).min().unwrap_or(0) as u64;
        for life in summary.lives.iter().filter(|life| life.is_item && life.first_shown != NEVER) {
            let add = self.window.get_mut(life.add_at as usize);
            self.used_adds += u64::from(add.is_some_and(|add| std::mem::take(&mut add.is_unused)));
        }

        let in_flight =
            || self.window[..end].iter().filter(|entry| (horizon..NEVER).contains(&entry.span.end));
        self.unjudged = (in_flight().count() + (self.window.len() - end)) as u64;
        let Some(spare) = spare else { return progress };

        // A plan is only as good as the last word on its items, so it waits for any in flight.
        let mut planned = plans.iter().flat_map(Plan::keys).map(|&life| &summary.lives[life]);
        if planned.all(|life| life.last_return < horizon) {
            let spared = self.window[end.saturating_sub(spare)..end].first();
            let calls = in_flight().chain(spared).map(|entry| entry.span.start);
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
        progress
    }

    /// The stored plans, less those that release an item which has been seen since.
    fn surviving_plans(&self, summary: &Summary) -> Vec<Plan<usize>> {
        let (plans, made_at) = &self.plans;
        let survivor = |(position, &chance): (&u64, &usize)| {
            let at = self.window.binary_search_by_key(position, |entry| entry.position).ok()?;
            let owner = summary.owners[at] as usize;
            let life = &summary.lives[owner];
            (life.gone == NEVER && life.last_needed < *made_at).then_some((owner, chance))
        };
        plans.iter().filter_map(|plan| plan.iter().map(survivor).collect()).collect()
    }

    /// The operations on the items of `lives`, and the pending removals.
    fn witness(
        &self,
        summary: &Summary,
        lives: &[usize],
        horizon: u64,
        store: &dyn AnyStore,
    ) -> Excerpt {
        let mut shown = vec![false; summary.lives.len()];
        lives.iter().for_each(|&at| shown[summary.lives[at].family as usize] = true);
        let is_shown = |owner: u32| {
            owner == PENDING
                || summary.lives.get(owner as usize).is_some_and(|life| shown[life.family as usize])
        };
        let chosen = self.window.iter().zip(&summary.owners).filter(|(_, owner)| is_shown(**owner));
        let until = if horizon == NEVER { NEVER } else { horizon.saturating_sub(self.given + 1) };
        Excerpt { until, ..self.unfold(chosen.map(|(entry, _)| entry), store) }
    }

    /// `entries` as an excerpt, which starts with those of the given items that are among them.
    fn unfold<'a>(
        &self,
        entries: impl Iterator<Item = &'a WindowEntry>,
        store: &dyn AnyStore,
    ) -> Excerpt {
        let (mut state, mut operations) = (store.model().initial(), Vec::new());
        for entry in entries {
            let operation = store.operation(entry.id);
            if entry.position < self.given {
                store.model().step(&mut state, &operation.op);
            } else {
                operations.push(operation);
            }
        }
        let checkpoint = self.pushed - self.given > (self.window.len() - self.given_left()) as u64;
        Excerpt { checkpoint, ..Excerpt::new([state], operations) }
    }

    /// How many of the given items are still in the window.
    fn given_left(&self) -> usize {
        self.window.partition_point(|entry| entry.position < self.given)
    }
}

impl Engine for CollectionEngine {
    fn advance(
        &mut self,
        new: &[Handle],
        horizon: u64,
        pace: Pace,
        store: &mut dyn AnyStore,
        workspace: &mut Workspace,
    ) -> Result<(), Stop> {
        self.extend(new, store);
        let (length, tuning) = (self.window.len(), &workspace.tuning);
        // Growing by a factor spreads the cost of what stays over as many new operations.
        let is_due = length >= tuning.window.max(4 * self.kept)
            || (length > self.kept + self.kept / 4
                && length * ROUND_BYTES + store.sizes().operation_bytes
                    > workspace.meter.memory / 2);
        if pace == Pace::Lazy && !is_due {
            return Ok(());
        }
        let context = if pace == Pace::Tidy { 0 } else { tuning.window / 16 };
        self.round(horizon, (is_due || pace == Pace::Tidy).then_some(context), store, workspace)
    }

    fn excerpt(&self, _: Reach, store: &dyn AnyStore) -> Excerpt {
        self.unfold(self.window.iter(), store)
    }

    fn status(&self) -> Status {
        Status {
            unjudged: self.unjudged,
            bytes: self.window.capacity() * size_of::<WindowEntry>(),
            is_at_rest: self.window.is_empty(),
            can_hand_back: false,
        }
    }

    fn used_pending(&self) -> u64 {
        self.used_adds + self.used_removals
    }

    fn mark_needed(&self, is_needed: &mut [bool]) {
        self.window.iter().for_each(|entry| is_needed[entry.id as usize] = true);
    }

    fn boxed_clone(&self) -> Box<dyn Engine> {
        Box::new(self.clone())
    }
}
