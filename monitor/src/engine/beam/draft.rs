//! A draft: one order of a stretch of operations that respects real time, in which some results may not fit yet.

use std::collections::{BTreeMap, VecDeque};

use super::known::{Known, Position};
use super::moves::Moves;
use crate::budget::Reason;
use crate::erased::{Handle, Opaque};
use crate::history::NEVER;

/// An operation, in a draft or beside it.
#[derive(Clone, Copy)]
pub(super) struct Step {
    pub(super) position: Position,
    pub(super) handle: Handle,
    /// One bit for each part of the state that it may touch.
    pub(super) parts: u64,
    /// Its end, or for a pending operation the time at which it is [due](super::doubt).
    pub(super) due: u64,
    pub(super) is_read: bool,
    /// Whether it returns within the stretch. If not, the draft can do without it.
    pub(super) is_owed: bool,
    /// Whether its result fits where it stands. That is true of every spare step.
    pub(super) fits: bool,
}

impl Step {
    /// The stretch has every operation that is called before the time `cut`.
    pub(super) fn of(position: Position, known: &Known, due: u64, cut: u64) -> Self {
        let (Known { handle, parts, .. }, is_read) = (*known, known.is_read());
        let is_owed = handle.has_result && handle.end < cut;
        Self { position, handle, parts, due, is_read, is_owed, fits: true }
    }
}

/// A change to a draft: `steps` in the place of those from `from` to `until`.
pub(super) struct Edit {
    pub(super) from: usize,
    pub(super) until: usize,
    pub(super) steps: Vec<Step>,
}

/// What an edit would do to the results.
#[derive(Clone, Copy, Default)]
pub(super) struct Forecast {
    pub(super) mended: usize,
    pub(super) broken: usize,
    pub(super) mends_misfit: bool,
}

pub(super) struct Draft {
    pub(super) steps: Vec<Step>,
    /// The state before each step, and after the last. A step that changes nothing shares its state with the next.
    pub(super) states: Vec<Opaque>,
    /// The steps that are not in the order, and need not be.
    pub(super) spare: BTreeMap<Position, Step>,
    pub(super) state_bytes: usize,
    /// The work of copying a state.
    pub(super) copy_work: usize,
}

/// How many steps after a misfit an edit is judged by.
pub(super) const FORESIGHT: usize = 320;

/// How far ahead [`Draft::by_first_fit`] looks for a step that fits.
const FIRST_FIT_REACH: usize = 64;

/// The work of one step of the model, in place.
pub(super) const STEP_WORK: usize = 6;

impl Draft {
    /// Orders `stretch`, which is in the order of its returns, from `start`. Before each return come the operations that
    /// have a lower `rank`.
    pub(super) fn new(
        moves: &mut Moves<'_>,
        start: Opaque,
        stretch: &[Step],
        rank: &dyn Fn(&Step) -> Option<u128>,
    ) -> Result<Self, Reason> {
        let mut by_call: Vec<_> = stretch.iter().filter_map(|it| Some((rank(it)?, it))).collect();
        by_call.sort_unstable_by_key(|(_, step)| step.position);
        let mut by_call = by_call.into_iter().peekable();
        let mut spare: BTreeMap<_, _> = stretch.iter().map(|it| (it.position, *it)).collect();
        let (mut ranked, mut steps) = (BTreeMap::new(), Vec::with_capacity(stretch.len()));
        for next in stretch.iter().filter(|it| it.is_owed) {
            while let Some((rank, step)) =
                by_call.next_if(|(_, step)| step.handle.call <= next.handle.end)
            {
                ranked.insert((rank, step.position), step);
            }
            while let Some(first) = ranked.first_entry()
                && rank(next).is_some_and(|rank| first.key().0 < rank)
            {
                steps.extend(spare.remove(&first.remove().position));
            }
            steps.extend(spare.remove(&next.position));
        }
        Self::of(moves, start, steps, spare)
    }

    /// This draft in another order: next is always the first step that fits and that real time allows, if there is one.
    /// That is nearly the true order where a result fits in few states.
    pub(super) fn by_first_fit(&self, moves: &mut Moves<'_>) -> Result<Self, Reason> {
        let (mut state, mut steps) = (self.states[0].clone(), Vec::with_capacity(self.steps.len()));
        let mut left = VecDeque::from(self.steps.clone());
        while !left.is_empty() {
            let (mut time, mut fitting) = (NEVER, None);
            for (at, step) in left.iter().enumerate().take(FIRST_FIT_REACH) {
                time = time.min(step.handle.end);
                moves.meter.spend(self.copy_work + STEP_WORK)?;
                let mut next = state.clone();
                if step.handle.call <= time
                    && moves.store.perform(&mut next, step.handle.id).is_ok()
                {
                    (state, fitting) = (next, Some(at));
                    break;
                }
            }
            steps.extend(left.remove(fitting.unwrap_or(0)));
            if let (None, Some(step)) = (fitting, steps.last()) {
                let _ = moves.store.perform(&mut state, step.handle.id);
            }
        }
        Self::of(moves, self.states[0].clone(), steps, self.spare.clone())
    }

    fn of(
        moves: &mut Moves<'_>,
        start: Opaque,
        steps: Vec<Step>,
        spare: BTreeMap<Position, Step>,
    ) -> Result<Self, Reason> {
        let state_bytes = moves.store.model().copy_weight(&start);
        let copy_work = 16 + state_bytes / 128;
        moves.meter.spend(24 * (steps.len() + spare.len()))?;
        let mut draft =
            Self { steps: Vec::new(), states: vec![start], spare, state_bytes, copy_work };
        draft.apply(moves, Edit { from: 0, until: 0, steps })?;
        Ok(draft)
    }

    pub(super) fn misfits(&self) -> usize {
        self.steps.iter().filter(|step| !step.fits).count()
    }

    pub(super) fn changes_state(&self, at: usize) -> bool {
        !self.states[at].is_shared_with(&self.states[at + 1])
    }

    /// The edit that takes out the step at `at`.
    pub(super) fn without(&self, at: usize) -> Edit {
        Edit { from: at, until: at + 1, steps: Vec::new() }
    }

    /// Plays `edit` and the steps after it, until the state is the draft's again or the steps are far past the place `misfit`.
    pub(super) fn forecast(
        &self,
        moves: &mut Moves<'_>,
        edit: &Edit,
        misfit: usize,
    ) -> Result<Forecast, Reason> {
        let (mut state, mut forecast) = (self.states[edit.from].clone(), Forecast::default());
        let (mut played, position) = (0, self.steps[misfit].position);
        // An edit may take the misfit out.
        forecast.mends_misfit = (edit.from..edit.until).contains(&misfit);
        let mut play = |step: &Step, state: &mut Opaque| {
            let fits = moves.store.perform(state, step.handle.id).is_ok();
            forecast.mended += usize::from(fits && !step.fits);
            forecast.broken += usize::from(!fits && step.fits);
            if step.position == position {
                forecast.mends_misfit = fits;
            }
            played += 1;
        };
        edit.steps.iter().for_each(|step| play(step, &mut state));
        for at in edit.until..(misfit + FORESIGHT).min(self.steps.len()) {
            if (at - edit.until).is_multiple_of(32) && state == self.states[at] {
                break;
            }
            play(&self.steps[at], &mut state);
        }
        moves.meter.spend(self.copy_work + STEP_WORK * played)?;
        Ok(forecast)
    }

    pub(super) fn apply(&mut self, moves: &mut Moves<'_>, edit: Edit) -> Result<(), Reason> {
        let Edit { from, until, steps } = edit;
        for step in self.steps[from..until].iter().filter(|step| !step.is_owed) {
            self.spare.insert(step.position, Step { fits: true, ..*step });
        }
        for step in steps.iter().filter(|step| !step.is_owed) {
            self.spare.remove(&step.position);
        }
        // Until they are played, the places hold the old states, and the last of them the state that the rest began in.
        let (edited, resumed) = (from + steps.len(), self.states[until].clone());
        self.states.splice(from + 1..until + 1, vec![resumed; steps.len()]);
        self.steps.splice(from..until, steps);
        for at in from..self.steps.len() {
            moves.meter.spend(self.copy_work + STEP_WORK)?;
            let (step, mut next) = (&mut self.steps[at], self.states[at].clone());
            step.fits = moves.store.perform(&mut next, step.handle.id).is_ok();
            let is_as_before = at + 1 >= edited && next == self.states[at + 1];
            if next == self.states[at] {
                next = self.states[at].clone();
            }
            let old = std::mem::replace(&mut self.states[at + 1], next.clone());
            if is_as_before {
                let sharing = self.states[at + 2..].iter_mut();
                sharing.take_while(|it| it.is_shared_with(&old)).for_each(|it| *it = next.clone());
                break;
            }
        }
        Ok(())
    }
}
