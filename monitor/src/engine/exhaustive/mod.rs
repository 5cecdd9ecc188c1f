//! The exhaustive engine, for any model: just-in-time linearization, after Lowe's "Testing for Linearizability".
//!
//! It keeps a [`Frontier`]: the configurations that explain the history so far. Each return moves the frontier
//! on (see [`explore`]), and an empty frontier is a violation. [Snapshots](snapshot) of the frontier let it
//! forget the history before the oldest of them and still give a witness.
//!
//! Operations that never return multiply the configurations, so beyond a few the search leaves them unused
//! until it gets stuck, and then goes back to a snapshot (see [`rewind`]).
//!
//! Under overload, where each gap makes it forget everything, it looks for one order first (see [`shortcut`]).

mod config;
mod explore;
mod frontier;
mod open;
mod rewind;
mod shortcut;
mod snapshot;
mod step;
mod tape;
mod transitions;

use self::explore::Policy;
use self::frontier::Frontier;
use self::rewind::Past;
use self::shortcut::Shortcut;
use self::snapshot::Snapshot;
use self::step::{Step, run_alone, step};
use self::tape::Tape;
use super::interface::{Engine, Pace, Reach, Status, Stop};
use super::workspace::Workspace;
use crate::budget::Reason;
use crate::erased::{AnyStore, Excerpt, Handle};
use crate::history::NEVER;

#[derive(Clone)]
pub(super) struct ExhaustiveEngine {
    tape: Tape,
    now: Frontier,
    past: Past,
    /// The work that it may still do, which each new operation adds to. Past that it declines the history.
    credit: u64,
    /// It declines nothing up to this position of the tape.
    insists_until: Option<u64>,
    /// While there is one, `now` is its frontier and not the exact one.
    shortcut: Option<Box<Shortcut>>,
    /// No shortcut begins before this position of the tape, since one has failed there.
    exact_until: u64,
}

/// The credit that operations earn is saved up for them while they wait, for at most this many.
const MOST_PAID_AHEAD: u64 = 1 << 14;

/// The work that a shortcut may do for each operation, and on top of that.
const SHORTCUT_EFFORT: (u64, u64) = (2000, 1 << 22);

/// Large operations must not fill the budget while they wait to be forgotten.
fn is_cramped(store: &dyn AnyStore, workspace: &Workspace) -> bool {
    store.sizes().operation_bytes > workspace.meter.memory / 4
}

impl ExhaustiveEngine {
    /// `excerpt` is in call order.
    pub(super) fn new(excerpt: &Excerpt, store: &mut dyn AnyStore) -> Self {
        let mut tape = Tape::default();
        tape.extend(excerpt.operations.iter().map(|operation| store.insert_erased(operation)));
        let first = Snapshot::of_starts(excerpt, &tape, store);
        Self {
            tape,
            now: first.restore(store),
            past: Past::new(first),
            credit: u64::MAX,
            insists_until: None,
            shortcut: None,
            exact_until: 0,
        }
    }

    /// Has it spend the whole budget on the operations that it was started with, if need be.
    pub(super) fn insisting(self) -> Self {
        Self { insists_until: Some(self.tape.end()), ..self }
    }

    fn insists(&self) -> bool {
        Some(self.now.called) <= self.insists_until || self.past.is_paused()
    }

    /// Goes on with the shortcut, if there is one. If that ends, this says how many operations the exact search is behind.
    fn follow_shortcut(
        &mut self,
        store: &mut dyn AnyStore,
        workspace: &mut Workspace,
    ) -> Result<u64, Reason> {
        let unjudged = self.status().unjudged;
        let Self { tape, now, shortcut: Some(shortcut), .. } = self else { return Ok(0) };
        let behind = tape.end() - shortcut.exact.frontier.called;
        let (per_operation, most_credit) = SHORTCUT_EFFORT;
        if behind > workspace.tuning.longest_shortcut || is_cramped(store, workspace) {
            workspace.tuning.expects_gap = false;
        } else if tape.pace != Pace::Tidy {
            let advance = |it: &mut _| shortcut.advance(now, tape, store, it);
            if workspace.attempt(most_credit + per_operation * unjudged, advance)? == Some(true) {
                return Ok(0);
            }
        }
        *now = shortcut.exact.restore(store);
        (self.shortcut, self.exact_until) = (None, tape.end() + 1);
        Ok(behind)
    }

    /// Searches with its credit and what `paying` more operations add to it, and declines the history if that is too little.
    fn search_on_credit(
        &mut self,
        paying: u64,
        store: &mut dyn AnyStore,
        workspace: &mut Workspace,
    ) -> Result<(), Stop> {
        let (per_operation, most_credit) = workspace.tuning.exhaustive_effort;
        let waiting = per_operation.saturating_mul(self.status().unjudged.min(MOST_PAID_AHEAD));
        let earned = self.credit.saturating_add(per_operation.saturating_mul(paying));
        let (allowance, before) =
            (earned.min(most_credit.saturating_add(waiting)), workspace.meter.work());
        let outer = workspace.meter.limit(allowance);
        let outcome = self.search(store, workspace);
        workspace.meter.lift(outer);
        self.credit = allowance.saturating_sub(workspace.meter.work() - before);
        match outcome {
            Err(Stop::Spent(Reason::Time | Reason::Memory))
                if self.tape.can_decline && !workspace.meter.is_late() =>
            {
                // The frontier was cut off halfway through a step.
                self.now = self.past.oldest().restore(store);
                Err(Stop::Declined)
            }
            outcome => outcome,
        }
    }

    /// Searches until it has to wait for more of the history, or has begun a shortcut.
    fn search(&mut self, store: &mut dyn AnyStore, workspace: &mut Workspace) -> Result<(), Stop> {
        let insists = self.insists();
        let Self { tape, now, past, .. } = self;
        let (pace, is_cramped) = (tape.pace, is_cramped(store, workspace));
        let may_cut_short = workspace.tuning.expects_gap && !insists && pace != Pace::Tidy;
        loop {
            if may_cut_short
                && now.called >= self.exact_until
                && Shortcut::is_worthwhile(now, &workspace.tuning)
            {
                self.shortcut = Some(Box::new(Shortcut::new(now, store)));
                return Ok(());
            }
            let spacing = match now.lossy || is_cramped {
                true => workspace.tuning.lossy_spacing,
                false => workspace.tuning.spacing,
            };
            let next_snapshot = past.latest() + spacing;
            let mut outcome = if past.is_paused() { Step::Stuck } else { Step::Explained };
            if outcome == Step::Explained && now.is_calm() {
                outcome = run_alone(now, next_snapshot - 1, tape, store, &mut workspace.meter)?;
            }
            if outcome == Step::Explained {
                outcome = step(now, tape, Policy::Thrifty, store, workspace)?;
            }
            match outcome {
                Step::Waiting => return Ok(()),
                Step::Explained if now.returned < next_snapshot => continue,
                Step::Explained => {}
                Step::Stuck => {
                    // A replay never waits for more of the history.
                    tape.pace = pace.max(Pace::Now);
                    *now = past.get_past(now, insists, tape, store, workspace)?;
                }
            }
            tape.pace = pace.max(Pace::Now);
            past.remember(now, tape, store, workspace)?;
            tape.pace = pace;
        }
    }
}

impl Engine for ExhaustiveEngine {
    fn advance(
        &mut self,
        new: &[Handle],
        horizon: u64,
        pace: Pace,
        store: &mut dyn AnyStore,
        workspace: &mut Workspace,
    ) -> Result<(), Stop> {
        self.tape.extend(new.iter().copied());
        (self.tape.horizon, self.tape.pace) = (horizon, pace);
        self.tape.can_decline = !self.insists() && workspace.tuning.exhaustive_effort.1 < u64::MAX;
        if self.insists() {
            return self.search(store, workspace);
        }
        let mut paying = new.len() as u64;
        loop {
            paying += self.follow_shortcut(store, workspace)?;
            if self.shortcut.is_some() {
                return Ok(());
            }
            self.search_on_credit(std::mem::take(&mut paying), store, workspace)?;
            if self.shortcut.is_none() {
                return Ok(());
            }
        }
    }

    fn excerpt(&self, reach: Reach, store: &dyn AnyStore) -> Excerpt {
        // A lossy search has to be able to go back if it gets stuck.
        if reach == Reach::Longest || self.now.lossy {
            return self.past.oldest().excerpt(&self.tape, NEVER, store);
        }
        match &self.shortcut {
            Some(shortcut) => shortcut.exact.excerpt(&self.tape, NEVER, store),
            None => Snapshot::of(&self.now, store).excerpt(&self.tape, NEVER, store),
        }
    }

    fn status(&self) -> Status {
        let uncalled = self.tape.end() - self.now.called;
        let (sleepers, ahead) =
            self.shortcut.as_ref().map_or((0, 0), |it| (it.sleepers(), it.bytes()));
        let is_exact = !self.now.lossy && self.shortcut.is_none();
        Status {
            unjudged: uncalled + (self.now.open.len() + sleepers) as u64,
            bytes: self.now.bytes() + self.past.bytes() + self.tape.bytes() + ahead,
            is_at_rest: self.now.is_calm() && uncalled == 0 && is_exact,
            can_hand_back: self.now.configs.len() == 1 && is_exact,
        }
    }

    fn used_pending(&self) -> u64 {
        let configs = self.now.pending.iter().flat_map(|_| &self.now.configs);
        configs.map(|config| config.used.len().into()).min().unwrap_or(0)
    }

    fn mark_needed(&self, is_needed: &mut [bool]) {
        for handle in self.past.oldest().straddling().chain(self.tape.iter()) {
            is_needed[handle.id as usize] = true;
        }
    }

    fn boxed_clone(&self) -> Box<dyn Engine> {
        Box::new(self.clone())
    }
}
