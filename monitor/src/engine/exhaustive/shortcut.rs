//! A quick search for one order, for a stretch of history that a gap is likely to end.
//!
//! A client that loses its processor inside a call leaves a *straggler*: an operation that overlaps thousands of others. The exact
//! search tries each straggler at every step. But nearly all take effect right after their calls, or right before they return:
//!
//! ```text
//! straggler   |--x . . . . . . . . asleep . . . . . . . x--|
//! others     |-| |-| |-| |-| |-| |-| |-| |-| |-| |-| |-| |-|
//! ```
//!
//! So once all configurations agree on whether a straggler has taken effect, it *sleeps* outside the frontier until its return. Where
//! that leaves a result unexplained, the search goes back a little and wakes it earlier. Pending operations are left unused in the
//! same way.
//!
//! An order that is found in this way proves a pass. Nothing else is concluded from it: the exact search stays behind, and catches
//! up if the shortcut fails or no gap comes.

use std::collections::VecDeque;

use super::explore::Policy;
use super::frontier::Frontier;
use super::snapshot::Snapshot;
use super::step::{Step, run_alone, step};
use super::tape::Tape;
use crate::budget::Reason;
use crate::engine::interface::Pace;
use crate::engine::workspace::{Tuning, Workspace};
use crate::erased::{AnyStore, Handle};
use crate::history::NEVER;

/// How many places it can go back to.
const MOST_MARKS: usize = 4;

/// The work for one try at getting past a return.
const RETRY_WORK: u64 = 1 << 18;

#[derive(Clone)]
pub(super) struct Shortcut {
    /// Where the exact search stands.
    pub(super) exact: Snapshot,
    /// The stragglers that are asleep, the first to end last. One that need not take effect is marked as having no result.
    sleepers: Vec<Handle>,
    /// A straggler that ends by this time has been woken for its return.
    awake_until: u64,
    /// Oldest first.
    marks: VecDeque<Mark>,
}

/// A place to go back to.
#[derive(Clone)]
struct Mark {
    snapshot: Snapshot,
    sleepers: Vec<Handle>,
    awake_until: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    /// Stragglers are put to sleep.
    Hasty,
    /// Those that are awake stay so.
    Awake,
    /// The same, and each return may take one more pending operation.
    AwakeWithPending,
}

fn is_straggler(handle: &Handle, tuning: &Tuning) -> bool {
    (handle.end - handle.call) / 4 > tuning.brief
}

impl Shortcut {
    pub(super) fn is_worthwhile(now: &Frontier, tuning: &Tuning) -> bool {
        now.pending.is_some() || now.open.iter().any(|(_, it)| is_straggler(&it.handle, tuning))
    }

    pub(super) fn new(now: &Frontier, store: &dyn AnyStore) -> Self {
        let exact = Snapshot::of(now, store);
        Self { exact, sleepers: Vec::new(), awake_until: 0, marks: VecDeque::new() }
    }

    pub(super) fn sleepers(&self) -> usize {
        self.sleepers.len()
    }

    pub(super) fn bytes(&self) -> usize {
        self.exact.bytes + self.marks.iter().map(|mark| mark.snapshot.bytes).sum::<usize>()
    }

    /// Moves `now` past the returns before the tape's horizon, and says whether it has found an order for them.
    pub(super) fn advance(
        &mut self,
        now: &mut Frontier,
        tape: &mut Tape,
        store: &mut dyn AnyStore,
        workspace: &mut Workspace,
    ) -> Result<bool, Reason> {
        let (horizon, pace) = (tape.horizon, std::mem::replace(&mut tape.pace, Pace::Now));
        let outcome = Run { shortcut: self, now, tape, horizon, store }.find_order(workspace);
        (tape.horizon, tape.pace, tape.visible_until) = (horizon, pace, None);
        outcome
    }
}

struct Run<'a> {
    shortcut: &'a mut Shortcut,
    now: &'a mut Frontier,
    tape: &'a mut Tape,
    /// The tape's own horizon is moved about.
    horizon: u64,
    store: &'a mut dyn AnyStore,
}

impl Run<'_> {
    fn find_order(&mut self, workspace: &mut Workspace) -> Result<bool, Reason> {
        loop {
            let marked = self.shortcut.marks.back().map(|mark| mark.snapshot.frontier.returned);
            if marked.is_none_or(|it| self.now.returned >= it + workspace.tuning.spacing) {
                self.put_to_sleep(&workspace.tuning);
                let mark = self.mark();
                self.shortcut.marks.push_back(mark);
                if self.shortcut.marks.len() > MOST_MARKS {
                    self.shortcut.marks.pop_front();
                }
            }
            let returned = self.now.returned + workspace.tuning.spacing;
            match self.run(returned, NEVER, Mode::Hasty, workspace)? {
                Step::Waiting => return Ok(true),
                Step::Stuck if !self.get_past(workspace)? => return Ok(false),
                Step::Stuck | Step::Explained => {}
            }
        }
    }

    /// Steps until `returned` returns are behind the frontier. It waits at the time `until`, if that comes first.
    fn run(
        &mut self,
        returned: u64,
        until: u64,
        mode: Mode,
        workspace: &mut Workspace,
    ) -> Result<Step, Reason> {
        while self.now.returned < returned {
            if mode == Mode::Hasty {
                self.put_to_sleep(&workspace.tuning);
            }
            // An operation that is called after a sleeper's end must not take effect before that sleeper.
            let alarm = self.shortcut.sleepers.last().map_or(NEVER, |sleeper| sleeper.end);
            self.tape.visible_until = Some(alarm.min(until));
            self.tape.horizon = self.horizon.min(alarm).min(until);
            let Self { now, tape, store, .. } = self;
            let policy = Policy::Beam(u32::from(mode == Mode::AwakeWithPending));
            if now.open.len() == 0
                && mode == Mode::Hasty
                && run_alone(now, returned - 1, tape, *store, &mut workspace.meter)? == Step::Stuck
            {
                return Ok(Step::Stuck);
            }
            match step(now, tape, policy, *store, workspace)? {
                Step::Explained => {}
                Step::Waiting if alarm < self.horizon.min(until) => {
                    self.shortcut.awake_until = alarm;
                    self.wake(self.shortcut.sleepers.len() - 1);
                }
                stop => return Ok(stop),
            }
        }
        Ok(Step::Explained)
    }

    /// Takes each straggler out of the frontier on which all configurations agree. One that is owed has some returns to take
    /// effect in first.
    #[inline]
    fn put_to_sleep(&mut self, tuning: &Tuning) {
        let Self { shortcut: Shortcut { sleepers, awake_until, .. }, now, .. } = self;
        loop {
            let sleepy = now.open.iter().find_map(|(slot, open)| {
                let handle = open.handle;
                (is_straggler(&handle, tuning) && handle.end > *awake_until).then_some(())?;
                let mut fates =
                    now.configs.iter().map(|it| (it.owed.contains(slot), it.spent.contains(slot)));
                let (is_owed, is_spent) = fates.next()?;
                let is_young = now.time < handle.call.saturating_add(tuning.brief / 4);
                (!(is_owed && is_young) && fates.all(|fate| fate == (is_owed, is_spent)))
                    .then_some((slot, Handle { has_result: is_owed, ..handle }, is_spent))
            });
            let Some((slot, sleeper, is_spent)) = sleepy else { return };
            if !is_spent && (sleeper.has_result || !now.open.reads.contains(slot)) {
                sleepers.insert(sleepers.partition_point(|it| it.end > sleeper.end), sleeper);
            }
            now.drop_open(slot);
        }
    }

    fn wake(&mut self, sleeper: usize) {
        self.now.reopen(self.shortcut.sleepers.remove(sleeper), self.store);
    }

    /// Looks for a way past the return at which the frontier is stuck: with one sleeper awake, with all, and with a pending
    /// operation. It tries that for the last few operations, and then from the oldest mark on.
    fn get_past(&mut self, workspace: &mut Workspace) -> Result<bool, Reason> {
        let stuck = self.now.time;
        for from in [stuck.saturating_sub(workspace.tuning.brief / 2), 0] {
            let marks = &mut self.shortcut.marks;
            let at = marks.iter().rposition(|it| it.snapshot.frontier.time < from).unwrap_or(0);
            marks.truncate(at + 1);
            let earlier = marks[at].clone();
            self.go_to(&earlier);
            if from > self.now.time
                && self.run(u64::MAX, from, Mode::Hasty, workspace)? == Step::Stuck
            {
                continue;
            }
            let (start, count) = (self.mark(), self.shortcut.sleepers.len());
            let alone = (0..count).rev().map(|sleeper| sleeper..sleeper + 1);
            let tries = alone.chain((count != 1).then_some(0..count)).map(|it| (it, Mode::Awake));
            let with_pending = self.now.pending.is_some().then_some([0..0, 0..count]);
            let with_pending = with_pending.into_iter().flatten();
            for (woken, mode) in tries.chain(with_pending.map(|it| (it, Mode::AwakeWithPending))) {
                self.go_to(&start);
                woken.rev().for_each(|sleeper| self.wake(sleeper));
                let retry = |it: &mut _| self.run(u64::MAX, stuck + 1, mode, it);
                if workspace.attempt(RETRY_WORK, retry)? == Some(Step::Waiting) {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    fn mark(&self) -> Mark {
        let Shortcut { sleepers, awake_until, .. } = &*self.shortcut;
        let snapshot = Snapshot::of(self.now, self.store);
        Mark { snapshot, sleepers: sleepers.clone(), awake_until: *awake_until }
    }

    fn go_to(&mut self, mark: &Mark) {
        *self.now = mark.snapshot.restore(self.store);
        self.shortcut.sleepers.clone_from(&mark.sleepers);
        self.shortcut.awake_until = mark.awake_until;
    }
}
