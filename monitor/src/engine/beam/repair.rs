//! Mending a [`Draft`] by local search, after the min-conflicts heuristic of Minton, Johnston, Philips and Laird.
//!
//! The first result that does not fit is the *misfit*. An edit moves it, puts other operations before it, or changes the
//! order of earlier ones. Many edits can explain one result by chance, so each is judged by what it does to the results
//! after it. No edit is made twice.
//!
//! The model is not asked which operations matter to the misfit. They are those that change the model's answer to it.

use std::hash::BuildHasher;

use foldhash::HashSet;
use foldhash::quality::FixedState;

use super::doubt::Doubts;
use super::draft::{Draft, Edit, FORESIGHT, Forecast, STEP_WORK, Step};
use super::moves::Moves;
use super::{pull, shield};
use crate::budget::Reason;
use crate::erased::Opaque;

/// The work for getting past one misfit, for each pair of running operations and before any setback.
const PATIENCE: u64 = 256;

/// How many sequences are extended in search of one edit, at most and before any setback.
const EXTENSIONS: usize = 256;

// An edit's score is roughly the evidence for it, in bits. Its cost counts against it: how unlikely it was beforehand.
const MENDED: f32 = 2.0;
const MENDED_MISFIT: f32 = 4.0;
const BROKEN: f32 = 4.0;

/// With fewer steps than this before a misfit, its cause may lie before the draft. Going back for it is then better than an
/// edit with less than [`LEAST_SCORE`], which falls with each setback.
const HINDSIGHT: usize = 200;
const LEAST_SCORE: f32 = -8.0;

/// Edits `draft` until all but its last `unjudged` steps fit. If it cannot, it gives the place of the misfit, and the
/// return of the furthest result that has been one.
pub(super) fn repair(
    moves: &mut Moves<'_>,
    draft: &mut Draft,
    doubts: &mut Doubts,
    unjudged: usize,
) -> Result<Option<(usize, u64)>, Reason> {
    let (mut furthest, mut since, mut made) = (0, moves.meter.work(), HashSet::default());
    let (mut suspect, mut examined) = (0, 0);
    loop {
        let judged = &draft.steps[..draft.steps.len().saturating_sub(unjudged)];
        let misfit = judged.iter().position(|step| !step.fits);
        let fitting = misfit.unwrap_or(judged.len());
        doubts.gather(moves, draft, examined, fitting)?;
        examined = examined.max(fitting);
        let Some(misfit) = misfit else { return Ok(None) };
        let progress = 1 + judged[..misfit].iter().filter(|step| step.is_owed).count();
        if progress > furthest {
            (furthest, since, suspect) = (progress, moves.meter.work(), judged[misfit].handle.end);
        }
        // A refutation by parts is quick, so it gets its turn early.
        let is_hasty = moves.timeline.has_parts && moves.tactics.setbacks == 0;
        let crowd = (moves.running.len() as u64).min(if is_hasty { 40 } else { 200 }).pow(2);
        let patience = (PATIENCE * (16 + crowd)) << (moves.tactics.setbacks / 3);
        if moves.meter.work() - since > patience {
            return Ok(Some((misfit, suspect)));
        }
        let mut search = EditSearch { moves, draft, doubts, misfit, made: &made, best: None };
        search.run()?;
        let least_score = if misfit < HINDSIGHT {
            LEAST_SCORE * (2 + search.moves.tactics.setbacks) as f32 / 2.0
        } else {
            f32::MIN
        };
        let Some(Candidate { edit, name, .. }) = search.best.filter(|it| it.score >= least_score)
        else {
            return Ok(Some((misfit, suspect)));
        };
        made.insert(name);
        draft.apply(moves, edit)?;
    }
}

/// The search for the best edit for one misfit.
pub(super) struct EditSearch<'a, 'm> {
    pub(super) moves: &'a mut Moves<'m>,
    pub(super) draft: &'a Draft,
    pub(super) doubts: &'a Doubts,
    pub(super) misfit: usize,
    /// The names of the edits that have been made.
    made: &'a HashSet<u64>,
    best: Option<Candidate>,
}

struct Candidate {
    edit: Edit,
    /// A hash of the misfit and of the operations that the edit is about.
    name: u64,
    score: f32,
    /// Whether the edit mends the misfit and breaks nothing.
    is_clean: bool,
}

impl EditSearch<'_, '_> {
    fn run(&mut self) -> Result<(), Reason> {
        let changers = self.changers()?;
        self.move_alone(&changers)?;
        pull::search(self, &changers, 1)?;
        if !self.is_settled(4) {
            shield::search(self, &changers)?;
            self.reorder(&changers)?;
        }
        if !self.is_settled(8) {
            self.take_back()?;
        }
        if !self.is_settled(2) {
            let effort = EXTENSIONS.min(8 + 2 * self.moves.running.len());
            pull::search(self, &changers, effort << (self.moves.tactics.setbacks.min(12) / 3))?;
        }
        Ok(())
    }

    /// The hash of the model's answer to the misfit in `state`, if that answer is wrong.
    pub(super) fn answer(&mut self, state: &Opaque) -> Result<Result<(), u64>, Reason> {
        self.moves.meter.spend(self.draft.copy_work + STEP_WORK)?;
        Ok(self.moves.store.perform(&mut state.clone(), self.draft.steps[self.misfit].handle.id))
    }

    /// The first place to which real time lets the step at `at` move.
    fn earliest(&self, at: usize) -> usize {
        let steps = &self.draft.steps;
        steps[..at]
            .iter()
            .rposition(|it| it.handle.end < steps[at].handle.call)
            .map_or(0, |at| at + 1)
    }

    /// The places of the steps before the misfit that change the answer to it, the latest first.
    fn changers(&mut self) -> Result<Vec<usize>, Reason> {
        let Self { draft, misfit, .. } = *self;
        let (mut places, mut after) = (Vec::new(), self.answer(&draft.states[misfit])?);
        let (earliest, enough) =
            (self.earliest(misfit), 6 + 2 * self.moves.tactics.setbacks as usize);
        for at in (0..misfit).rev().filter(|&at| draft.changes_state(at)) {
            if at < earliest && (places.len() >= enough || earliest - at > FORESIGHT) {
                break;
            }
            let before = self.answer(&draft.states[at])?;
            places.extend((std::mem::replace(&mut after, before) != before).then_some(at));
        }
        Ok(places)
    }

    /// Tries the draft without the misfit, or with the misfit at an earlier place.
    fn move_alone(&mut self, changers: &[usize]) -> Result<(), Reason> {
        let Self { draft, misfit, .. } = *self;
        if !draft.steps[misfit].is_owed {
            self.offer(draft.without(misfit), &[], 0)?;
        }
        for &to in changers {
            if !self.is_settled(distance_cost(misfit - to))
                && self.answer(&draft.states[to])?.is_ok()
            {
                self.offer_pull(misfit, to)?;
            }
        }
        Ok(())
    }

    /// Tries each of the latest `changers` before each earlier one.
    fn reorder(&mut self, changers: &[usize]) -> Result<(), Reason> {
        let most = 4 + self.moves.tactics.setbacks as usize;
        for (rank, &at) in changers.iter().enumerate().take(most) {
            for &to in changers[rank + 1..].iter().take(2 * most) {
                self.offer_pull(at, to)?;
            }
        }
        Ok(())
    }

    /// Offers to put the step at `at` before the one at `to`, along with those that real time puts before it.
    fn offer_pull(&mut self, at: usize, to: usize) -> Result<(), Reason> {
        let (steps, step) = (&self.draft.steps, self.draft.steps[at]);
        if steps[to].handle.end < step.handle.call {
            return Ok(());
        }
        let (mut first, rest): (Vec<_>, Vec<_>) =
            steps[to..at].iter().copied().partition(|it| it.handle.end < step.handle.call);
        first.push(step);
        first.extend(rest);
        self.offer(
            Edit { from: to, until: at + 1, steps: first },
            &[step, steps[to]],
            distance_cost(at - to) + if at == self.misfit { 0 } else { 2 },
        )
    }

    /// Tries the draft without each of the latest steps that it can do without.
    fn take_back(&mut self) -> Result<(), Reason> {
        let draft = self.draft;
        let optional = (0..self.misfit).rev().filter(|&at| !draft.steps[at].is_owed);
        for at in optional.take(32 << self.moves.tactics.setbacks.min(4)) {
            self.offer(draft.without(at), &[], 2)?;
        }
        Ok(())
    }

    /// Keeps `edit`, which moves the steps `about`, if it is the best so far. `cost` says how unlikely it is.
    pub(super) fn offer(&mut self, edit: Edit, about: &[Step], cost: u32) -> Result<(), Reason> {
        let (misfit, first) = (self.draft.steps[self.misfit], self.draft.steps[edit.from]);
        let positions = Vec::from_iter(about.iter().map(|step| step.position));
        let name = FixedState::default().hash_one((misfit.position, first.position, positions));
        if self.made.contains(&name) {
            return Ok(());
        }
        let Forecast { mended, broken, mends_misfit } =
            self.draft.forecast(self.moves, &edit, self.misfit)?;
        let noise = 2.0 * (self.moves.noise(name as usize) - 1.0);
        // Results break in runs, so each further one says less.
        let score = MENDED * mended as f32 - BROKEN * (1.0 + broken as f32).log2()
            + MENDED_MISFIT * f32::from(mends_misfit)
            - cost as f32
            + noise;
        if (mends_misfit || score > 0.0) && self.best.as_ref().is_none_or(|best| score > best.score)
        {
            self.best =
                Some(Candidate { edit, name, score, is_clean: mends_misfit && broken == 0 });
        }
        Ok(())
    }

    /// Whether an edit of this cost is unlikely to be better than the best so far.
    pub(super) fn is_settled(&self, cost: u32) -> bool {
        self.best.as_ref().is_some_and(|best| {
            let hope = MENDED + MENDED_MISFIT + if best.is_clean { 0.0 } else { BROKEN };
            best.score >= hope - cost as f32
        })
    }
}

/// How unlikely it is that a step belongs this many places earlier.
pub(super) fn distance_cost(places: usize) -> u32 {
    (2.0 * (1.0 + places as f32 / 6.0).log2()) as u32
}
