//! The key table: it sends each operation to its key's bare state, to its key's engine, or to the recovery log.

use super::active::{ActiveKeys, Allowance};
use super::lookahead::Lookahead;
use super::recent::RecentUpdates;
use super::states::{Absent, KeyState, KeyStates};
use crate::budget::{Meter, Reason};
use crate::check::outcome::{Finding, Tally};
use crate::check::recovery::{Lesson, OldItemFilter, RecoveryLog, ResumePoint};
use crate::check::setup::Setup;
use crate::check::windows::Windows;
use crate::engine::Pace;
use crate::erased::{AnyModel, AnyOperation, Excerpt, Opaque, Store};
use crate::history::NEVER;
use crate::model::{Data, Effect, Model, OperationOf, guarded};

pub(in crate::check) struct KeyTable<K, M: Model> {
    setup: Setup<K, M>,
    pub(super) states: KeyStates<K, M>,
    pub(super) active: ActiveKeys,
    lookahead: Lookahead<K, M>,
    /// Empty until the first sweep.
    recent: RecentUpdates<K, M>,
    /// The key of the latest operation that went to an engine, and its slot.
    latest: Option<(K, usize)>,
    /// With this many keys in use, or this many bytes in their engines, those at rest are put away.
    sweep_at: (usize, usize),
    /// Until the first sweep, each key keeps its engine, and with it the context for a witness.
    pub(super) has_swept: bool,
    /// `None` if a lost state is never looked for again.
    pub(super) recovery: Option<RecoveryLog>,
    /// Whether any key has ever lost its state.
    pub(super) has_unknown: bool,
    /// How often all the keys at rest have lost their states.
    losses: u64,
    /// Each with its key.
    pub(in crate::check) findings: Vec<(Opaque, Finding)>,
}

impl<K: Data, M: Model> KeyTable<K, M> {
    pub(in crate::check) fn new(setup: Setup<K, M>) -> Self {
        let Setup { budget, tuning, resumes, .. } = setup;
        Self {
            states: KeyStates::new(&setup),
            setup,
            active: ActiveKeys::new(budget, tuning),
            lookahead: Lookahead::new(),
            recent: RecentUpdates::within(budget.memory),
            latest: None,
            sweep_at: (tuning.active_keys.min(tuning.first_sweep), budget.memory / 4),
            has_swept: false,
            recovery: resumes.then(RecoveryLog::default),
            has_unknown: false,
            losses: 0,
            findings: Vec::new(),
        }
    }

    /// Takes the next operation in call order.
    #[inline(always)]
    pub(in crate::check) fn push(&mut self, key: K, operation: OperationOf<M>) {
        match &self.latest {
            Some((latest, slot))
                if !self.has_swept && *latest == key && self.is_plain(&key, &operation) =>
            {
                let slot = *slot;
                self.resume_after(operation.end());
                self.push_to_engine(slot, operation);
            }
            _ => {
                let horizon = operation.call;
                self.setup.signals.warn_if_unresumable(&*self.setup.model, &operation);
                self.active.tally.pending += u64::from(operation.is_pending());
                self.lookahead.push(key, operation);
                self.dispatch(horizon, !self.has_swept);
            }
        }
    }

    /// Routes the operations that the lookahead has seen enough of, or with `hurry` all of them.
    pub(super) fn dispatch(&mut self, horizon: u64, hurry: bool) {
        while let Some((key, operation, is_alone)) = self.lookahead.pop(horizon, hurry) {
            let is_alone = is_alone && self.has_swept;
            if self.is_plain(&key, &operation)
                && !(self.has_unknown && self.states.is_unknown(&key))
            {
                self.resume_after(operation.end());
            } else if !self.consult_recovery(&key, &operation, is_alone) {
                self.active.tally.unchecked += 1;
                self.keep_to_budget(&key);
                continue;
            }
            if is_alone && guarded(|| self.states.apply_at_rest(&key, &operation)) == Some(true) {
                self.active.tally.checked += 1;
                self.keep_to_budget(&key);
                guarded(|| self.recent.note(&self.setup.model, key, operation));
                continue;
            }
            if self.has_swept {
                guarded(|| self.recent.note_copy(&self.setup.model, &key, &operation));
            }
            if let Some(slot) = self.slot_of(key, operation.call) {
                self.push_to_engine(slot, operation);
            } else {
                self.active.tally.unchecked += 1;
            }
        }
    }

    #[inline(always)]
    fn is_brief(&self, operation: &OperationOf<M>) -> bool {
        operation.end() - operation.call <= self.setup.tuning.brief
    }

    /// Whether `operation` is not pending, and the recovery log needs only its end unless the state of `key` is unknown.
    #[inline(always)]
    fn is_plain(&self, key: &K, operation: &OperationOf<M>) -> bool {
        let is_passed_over =
            |log: &RecoveryLog| self.is_brief(operation) && !log.is_provisional(key);
        !operation.is_pending() && self.recovery.as_ref().is_none_or(is_passed_over)
    }

    #[inline(always)]
    fn push_to_engine(&mut self, slot: usize, operation: OperationOf<M>) {
        let horizon = operation.call;
        if self.active.push::<M>(slot, operation) {
            self.work_on(slot, horizon);
        }
    }

    #[inline(never)]
    fn work_on(&mut self, slot: usize, horizon: u64) {
        self.active.work(slot, horizon, Pace::Lazy, self.allowance());
        self.note_ended();
        if self.active.bytes > self.sweep_at.1 && self.active.len() > 1 {
            self.sweep(horizon);
        }
    }

    fn allowance(&self) -> Allowance {
        let memory = self.setup.budget.memory.saturating_sub(self.states.bytes());
        Allowance {
            memory,
            has_other_keys: self.states.len() > 1,
            resumes: self.recovery.is_some(),
        }
    }

    /// The slot of `key`, which gets an engine if it has none. `None` if the key cannot be checked now.
    #[inline]
    fn slot_of(&mut self, key: K, horizon: u64) -> Option<usize> {
        let slot = match (&self.latest, self.states.get(&key)) {
            (Some((latest, slot)), _) if *latest == key => return Some(*slot),
            (_, Some(&KeyState::Active(slot))) => slot,
            _ => self.wake(&key, horizon)?,
        };
        self.latest = Some((key, slot));
        Some(slot)
    }

    #[inline(never)]
    fn wake(&mut self, key: &K, horizon: u64) -> Option<usize> {
        if self.active.len() >= self.sweep_at.0 || self.active.bytes > self.sweep_at.1 {
            self.sweep(horizon);
            self.keep_to_budget(key);
        }
        let excerpt = Excerpt::new(self.states.resting(key)?, Vec::new());
        Some(self.activate(key, excerpt, 0, None))
    }

    /// Gives `key` an engine that goes on from `excerpt`.
    pub(super) fn activate(
        &mut self,
        key: &K,
        mut excerpt: Excerpt,
        uncounted: u64,
        filter: Option<Box<OldItemFilter>>,
    ) -> usize {
        excerpt.checkpoint |= self.has_swept || self.has_unknown;
        let new_store = || Store::boxed(self.setup.model.clone());
        let slot = self.active.start(Opaque::of(key), &excerpt, uncounted, filter, &new_store);
        self.states.set(key, KeyState::Active(slot));
        slot
    }

    /// Takes the engines away from the keys that have nothing under way.
    fn sweep(&mut self, horizon: u64) {
        if !self.has_swept {
            guarded(|| self.recent.note_windows(&*self.setup.model, &self.active));
        }
        (self.has_swept, self.latest) = (true, None);
        self.active.work_on_all(horizon, Pace::Tidy, self.allowance());
        self.note_ended();
        for (key, states) in self.active.take_resting() {
            self.states.rest(key.get(), states);
        }
        // Of many keys only a few overlap at a time, and each that keeps its engine fills a window.
        let (few, share) =
            (self.setup.tuning.active_keys.div_ceil(16), self.setup.budget.memory / 4);
        self.sweep_at = (few.max(2 * self.active.len()), share.max(self.active.bytes + share / 2));
    }

    /// Judges the returns before `horizon` on every key.
    pub(in crate::check) fn advance(&mut self, horizon: u64, pace: Pace) {
        self.dispatch(horizon, true);
        self.active.work_on_all(horizon, pace, self.allowance());
        self.note_ended();
        // No scout is running ahead at this pace, which would not learn of the states that are lost here.
        let recovery = self.recovery.as_mut().filter(|_| pace == Pace::Now);
        for key in recovery.map(RecoveryLog::take_restarts).unwrap_or_default() {
            if let Some(KeyState::Active(_)) = self.states.get(key.get()) {
                self.replace(key.get(), KeyState::Unknown);
                self.has_unknown = true;
            }
        }
    }

    /// Deals with the keys whose engines have ended. One that had a hard window goes on right after it.
    fn note_ended(&mut self) {
        for (key, mut finding) in std::mem::take(&mut self.active.ended) {
            if let Finding::Violation(witness) = &mut finding {
                guarded(|| {
                    witness.name_earlier_update(&|time| self.recent.last_before(key.get(), time))
                });
            }
            self.latest = None;
            self.states.set(key.get(), KeyState::Stopped);
            if finding.reason().map_or(self.setup.rechecks, Reason::is_hardness) {
                self.restart(key.get());
            }
            self.findings.push((key, finding));
        }
    }

    /// Keeps `key` from repeating a violation that a scout has found among the operations called before `horizon`.
    pub(in crate::check) fn skip_violation(&mut self, key: &K, horizon: u64) {
        if !self.setup.rechecks {
            return self.stop(key);
        }
        self.resume_after(horizon.saturating_sub(1));
        self.restart(key);
    }

    /// Keeps the keys that lose their states from now on from resuming at `time` or earlier.
    #[inline(always)]
    pub(in crate::check) fn resume_after(&mut self, time: u64) {
        if let Some(recovery) = &mut self.recovery {
            recovery.pass(time);
        }
    }

    /// Ends the check of `key` for good.
    pub(super) fn stop(&mut self, key: &K) {
        self.replace(key, KeyState::Stopped);
    }

    /// Has `key` start over from an unknown state, or stops it if lost states are not looked for.
    pub(super) fn restart(&mut self, key: &K) {
        let Some(recovery) = &mut self.recovery else { return self.stop(key) };
        recovery.note_lost_states();
        guarded(|| self.recent.forget(&|other| other == key));
        self.has_unknown = true;
        self.replace(key, KeyState::Unknown);
    }

    fn replace(&mut self, key: &K, state: KeyState<M::State>) {
        if let Some(slot) = self.states.set(key, state) {
            self.latest = None;
            self.active.remove(slot);
        }
    }

    /// Gives up on the keys at rest if they have outgrown the budget. `key` is the latest in use.
    #[inline]
    fn keep_to_budget(&mut self, key: &K) {
        if self.states.bytes() + self.active.bytes.min(self.setup.budget.memory / 4)
            > self.setup.budget.memory
            && self.states.absent != Absent::Unchecked
        {
            self.lose_states(&|state| matches!(state, KeyState::Active(_)));
            self.findings.push((Opaque::of(key), Finding::Undecided(Reason::Memory)));
        }
    }

    /// Drops every key but those that `stays`. From now on, an absent key is not known to be in its initial state.
    #[cold]
    fn lose_states(&mut self, stays: &dyn Fn(&KeyState<M::State>) -> bool) {
        self.states.retain(&|_, state| stays(state));
        guarded(|| self.recent.forget(&|_| true));
        self.states.absent =
            if self.recovery.is_some() { Absent::Unknown } else { Absent::Unchecked };
        (self.has_unknown, self.losses) = (true, self.losses + 1);
        if let Some(recovery) = &mut self.recovery {
            recovery.note_lost_states();
        }
    }

    /// Judges the returns before `time`, and forgets every state: operations are missing from then on.
    pub(in crate::check) fn begin_gap(&mut self, time: u64) {
        self.dispatch(time, true);
        self.active.break_off(time, self.allowance());
        self.note_ended();
        self.latest = None;
        self.lose_states(&|state| matches!(state, KeyState::Stopped));
        if let Some(recovery) = &mut self.recovery {
            recovery.begin_gap();
        }
    }

    /// No missing operation takes effect at `time` or later.
    pub(in crate::check) fn end_gap(&mut self, time: u64) {
        self.dispatch(0, true);
        if let Some(recovery) = &mut self.recovery {
            recovery.end_gap(time);
        }
    }

    /// Notes that `operation`, which was pushed as pending, was over by `time`.
    pub(in crate::check) fn end_late(&mut self, key: &Opaque, operation: &AnyOperation, time: u64) {
        self.dispatch(0, true);
        if let Some(recovery) = &mut self.recovery {
            guarded(|| recovery.end_late(&*self.setup.model, key.as_value(), operation, time));
        }
    }

    /// Shows `operation` to the recovery log, and says whether its key is ready to check it.
    #[inline(never)]
    fn consult_recovery(&mut self, key: &K, operation: &OperationOf<M>, is_alone: bool) -> bool {
        guarded(|| self.recover(key, operation, is_alone)).unwrap_or_else(|| {
            if let Some(recovery) = &mut self.recovery {
                recovery.forget(NEVER);
            }
            self.stop(key);
            self.findings.push((Opaque::of(key), Finding::Undecided(Reason::Panic)));
            false
        })
    }

    #[inline(always)]
    fn recover(&mut self, key: &K, operation: &OperationOf<M>, is_alone: bool) -> bool {
        let (is_brief, horizon) = (self.is_brief(operation), operation.call);
        self.tidy_recovery(horizon);
        let is_known = !self.has_unknown || self.try_resuming(key, horizon);
        let Some(recovery) = self.recovery.as_mut().filter(|it| !it.has_given_up()) else {
            return is_known;
        };
        if !is_known || recovery.is_provisional(key) {
            match recovery.observe(&*self.setup.model, key, operation.erased(), is_brief, is_alone)
            {
                Lesson::Nothing if !is_known => self.setup.signals.ask_for_probe(),
                Lesson::Nothing | Lesson::Anchored => {}
                Lesson::State(state) => self.states.rest(key, vec![state]),
                Lesson::Unresumable => {
                    self.findings.push((Opaque::of(key), Finding::Undecided(Reason::Unresumable)))
                }
            }
        } else if is_brief {
            recovery.pass(operation.end());
        } else if self.setup.model.effect(&operation.op, operation.result()) != Effect::Reads {
            recovery.keep(key, operation.erased());
        }
        is_known
    }

    /// Keeps the recovery log and the keys in their initial states from piling up.
    #[inline(always)]
    fn tidy_recovery(&mut self, horizon: u64) {
        let (keys, most_bytes) = (self.setup.tuning.active_keys, self.setup.budget.memory / 4);
        if let Some(recovery) =
            self.recovery.as_mut().filter(|it| it.needs_pruning(keys, most_bytes))
        {
            for (key, point) in recovery.prune(&*self.setup.model, horizon, most_bytes) {
                self.resume_at(key.get(), point);
            }
        }
        if self.states.purge(16 * keys)
            && let Some(recovery) = &mut self.recovery
        {
            recovery.note_lost_states();
        }
    }

    /// Gets `key` going again if it is unknown or provisional and that can be done, given that nothing more is called before
    /// `horizon`. Says whether its state is known now.
    #[inline]
    fn try_resuming(&mut self, key: &K, horizon: u64) -> bool {
        let is_unknown = self.states.is_unknown(key);
        let Some(recovery) = self.recovery.as_mut() else { return !is_unknown };
        if is_unknown {
            recovery.set_provisional(key, false);
        } else if !recovery.is_provisional(key) {
            return true;
        }
        let Some(point) = recovery.resume_point(&*self.setup.model, key, horizon) else {
            return !is_unknown;
        };
        if let Some(&KeyState::Active(slot)) = self.states.get(key) {
            self.active.work(slot, horizon, Pace::Now, self.allowance());
            self.note_ended();
        }
        if !matches!(self.states.get(key), Some(KeyState::Stopped)) {
            self.replace(key, KeyState::Unknown);
        }
        self.resume_at(key, point);
        true
    }

    fn resume_at(&mut self, key: &K, point: ResumePoint) {
        if !self.states.is_unknown(key) {
            return;
        }
        if let Some(recovery) = &mut self.recovery {
            recovery.set_provisional(key, matches!(point, ResumePoint::Partly(_)));
        }
        match point {
            ResumePoint::At(excerpt) | ResumePoint::Partly(excerpt) => {
                if excerpt.operations.is_empty() {
                    self.states.rest(key, excerpt.into_states());
                } else {
                    self.activate(key, excerpt, 0, None);
                }
            }
            ResumePoint::Filtered(filter) => {
                let empty = (&*self.setup.model as &AnyModel).initial();
                self.activate(key, Excerpt::new([empty], Vec::new()), 0, Some(filter));
            }
        }
    }

    /// What it still has of each key's history.
    pub(in crate::check) fn windows(&mut self) -> Windows {
        self.dispatch(0, true);
        let mut windows = Windows::new(self.setup.model.clone());
        self.active
            .iter()
            .for_each(|active| windows.insert(active.key.clone(), active.selector.window()));
        windows
    }

    /// Adds to `windows` an operation that has yet to be pushed.
    pub(in crate::check) fn extend_window(
        &self,
        windows: &mut Windows,
        key: &K,
        operation: &OperationOf<M>,
    ) {
        let at_rest = || {
            let states = self.states.resting(key).unwrap_or_default();
            Excerpt { checkpoint: self.has_swept, ..Excerpt::new(states, Vec::new()) }
        };
        windows.push(Opaque::of(key), operation.erased(), &at_rest);
    }

    /// A table that can run ahead of this one, taking each key over with [`adopt`](Self::adopt).
    pub(in crate::check) fn fork(&self) -> Self {
        // Pending operations can make a history far harder, and this table waits while the fork runs.
        let budget = self.setup.budget.time(self.setup.budget.time / 10);
        let mut fork = Self::new(Setup { budget, ..self.setup.clone() });
        (fork.has_unknown, fork.has_swept, fork.losses) =
            (self.has_unknown, self.has_swept, self.losses);
        (fork.states.absent, fork.recovery) =
            (self.states.absent, self.recovery.as_ref().map(RecoveryLog::fork));
        fork
    }

    /// Copies `key` from the table that this one was forked from. That must come before any operation on the key.
    pub(in crate::check) fn adopt(&mut self, key: &K, parent: &Self) {
        // If this table has lost its states since, what the parent knows of one is out of date.
        let is_current = self.losses == parent.losses;
        if let (Some(ours), Some(theirs)) = (&mut self.recovery, &parent.recovery) {
            ours.adopt(key, theirs, is_current);
        }
        let state = match parent.states.get(key) {
            Some(&KeyState::Active(slot)) if is_current => parent
                .active
                .get(slot)
                .map(|active| KeyState::Active(self.active.insert(active.clone()))),
            Some(state) if is_current || matches!(state, KeyState::Stopped) => Some(state.clone()),
            _ => None,
        };
        if let Some(state) = state {
            self.states.set(key, state);
        }
    }

    /// The keys that have operations left to judge.
    pub(in crate::check) fn unsettled_keys(&self) -> Vec<Opaque> {
        self.active.unsettled()
    }

    pub(in crate::check) fn tally(&self) -> Tally {
        self.active.tally
    }

    pub(in crate::check) fn meter(&mut self) -> &mut Meter {
        &mut self.active.workspace.meter
    }

    /// Starts the time budget afresh.
    pub(in crate::check) fn renew(&mut self) {
        let fresh = Meter::start(self.setup.budget).excusing_standstill();
        let spent = std::mem::replace(&mut self.active.workspace.meter, fresh);
        self.active.tally.work += spent.work();
    }
}
