//! Marks, and what the search does with them when it is stuck.
//!
//! An exact frontier that is stuck has found a violation. A lossy one may only have left out the
//! pending operation that it needs, so the search closes in from two sides:
//!
//! - [`Policy::Beam`] replays from ever older marks with ever wider beams. If one gets through, the
//!   history is explained. If one that started from an exact mark and dropped nothing does not, it
//!   is a violation.
//! - [`Policy::Generous`] replays once, allowing too much. If even that is stuck, it is a violation.

use std::collections::VecDeque;

use super::Search;
use super::explore::Policy;
use super::frontier::Frontier;
use super::tape::Tape;
use crate::budget::Reason;
use crate::engine::{Pace, Stop, Workspace};
use crate::model::Model;

pub(super) struct Past<M: Model> {
    /// Copies of the frontier, oldest first. The tape begins at the first.
    marks: VecDeque<Frontier<M>>,
    /// A frontier beside the first mark that leaves nothing out, for when that mark is lossy.
    /// There is none once it has become too costly.
    generous: Option<Frontier<M>>,
    /// As far as a generous replay has got.
    generous_ahead: Option<Frontier<M>>,
    pub(super) bytes: usize,
}

/// How many returns before the culprit a witness may begin, from the most telling to the easiest to
/// certify.
const WITNESS_LENGTHS: [u64; 4] = [512, 32, 6, 0];

/// With more marks than this, every other one of the older half is dropped.
const MOST_MARKS: usize = 48;

impl<M: Model> Past<M> {
    fn of<'a>(past: &'a mut Option<Box<Self>>, origin: &[M::State]) -> &'a mut Self {
        past.get_or_insert_with(|| Self::beginning_at(Frontier::new(origin)))
    }

    pub(super) fn beginning_at(mark: Frontier<M>) -> Box<Self> {
        Box::new(Self { marks: [mark].into(), generous: None, generous_ahead: None, bytes: 0 })
    }

    pub(super) fn oldest(&self) -> &Frontier<M> {
        &self.marks[0]
    }

    /// The oldest frontier that leaves nothing out.
    fn complete(&self) -> Option<&Frontier<M>> {
        if self.marks[0].lossy { self.generous.as_ref() } else { Some(&self.marks[0]) }
    }

    /// Drops the first mark, and the history between it and the second.
    fn forget(&mut self, model: &M, tape: &mut Tape<M>, ws: &mut Workspace) -> Result<(), Reason> {
        let next = &self.marks[1];
        let mut generous = if next.lossy { self.complete().cloned() } else { None };
        if let Some(frontier) = &mut generous
            && replay_generously(frontier, model, tape, next.returned, ws)? != Some(true)
        {
            generous = None;
        }
        self.generous = generous;
        self.generous_ahead.take_if(|ahead| ahead.returned < next.returned);
        tape.forget_before(next.called);
        self.marks.pop_front();
        Ok(())
    }

    /// Whether even a generous replay fails to explain the first `returned` returns.
    fn is_hopeless(
        &mut self,
        model: &M,
        tape: &Tape<M>,
        returned: u64,
        workspace: &mut Workspace,
    ) -> Result<bool, Reason> {
        let Some(mut ahead) = self.generous_ahead.take().or_else(|| self.complete().cloned())
        else {
            return Ok(false);
        };
        let explained = replay_generously(&mut ahead, model, tape, returned, workspace)?;
        self.generous_ahead = (explained == Some(true)).then_some(ahead);
        Ok(explained == Some(false))
    }
}

/// `None` if it costs too much, as it does where pending operations lead to ever new states.
fn replay_generously<M: Model>(
    frontier: &mut Frontier<M>,
    model: &M,
    tape: &Tape<M>,
    returned: u64,
    workspace: &mut Workspace,
) -> Result<Option<bool>, Reason> {
    while frontier.returned < returned {
        let next = returned.min(frontier.returned + 16);
        match workspace
            .attempt(4 << 20, |ws| frontier.replay(model, tape, Policy::Generous, next, ws))?
        {
            Some(true) => {}
            other => return Ok(other),
        }
    }
    Ok(Some(true))
}

impl<M: Model> Search<M> {
    /// Marks the present, and forgets what no witness and no replay will need.
    pub(super) fn mark(&mut self, model: &M, workspace: &mut Workspace) -> Result<(), Reason> {
        let pace = self.hurry();
        let past = Past::of(&mut self.past, &self.origin);
        past.marks.push_back(self.now.clone());
        self.marked = self.now.returned;
        while past.marks.len() > 2
            && (!past.marks[2].lossy
                || self.marked - past.marks[1].returned > workspace.tuning.rewind)
        {
            past.forget(model, &mut self.tape, workspace)?;
        }
        if past.marks.len() > MOST_MARKS {
            let mut keep = (0..).map(|at| at % 2 == 1 || at == 0 || at > MOST_MARKS / 2);
            past.marks.retain(|_| keep.next() == Some(true));
        }
        past.bytes = past.marks.iter().map(Frontier::bytes).sum::<usize>()
            + self.now.states.unindexed_bytes(model);
        self.tape.pace = pace;
        workspace.meter.spend(self.now.bytes() / 64)?;
        workspace.meter.hold(past.bytes)
    }

    /// Gets a stuck search going again, or proves that nothing can.
    pub(super) fn recover(&mut self, model: &M, workspace: &mut Workspace) -> Result<(), Stop<M>> {
        let pace = self.hurry();
        let past = Past::of(&mut self.past, &self.origin);
        let (tape, stuck) = (&self.tape, &self.now);
        let reject = |from: &Frontier<M>, policy, workspace: &mut Workspace| {
            rejection(from.clone(), model, tape, policy, stuck, workspace)
                .unwrap_or_else(Stop::Spent)
        };
        if !stuck.lossy {
            return Err(reject(&past.marks[0], Policy::Exact, workspace));
        }
        let mut extra = 0;
        loop {
            extra += 1;
            if extra == 2
                && past.is_hopeless(model, tape, stuck.returned, workspace)?
                && let Some(from) = past.complete()
            {
                return Err(reject(from, Policy::Generous, workspace));
            }
            let mark_before = |back: u64| {
                let fits =
                    |mark: &Frontier<M>| !mark.lossy || stuck.returned - mark.returned >= back;
                past.marks.iter().rposition(fits).unwrap_or(0)
            };
            let mut starts = vec![mark_before(4), mark_before(8 << (2 * extra).min(48))];
            starts.dedup();
            for at in starts {
                let from = &past.marks[at];
                let mut trial = from.clone();
                trial.lossy = false;
                if trial.replay(model, tape, Policy::Beam(extra), stuck.returned, workspace)? {
                    trial.lossy |= from.lossy;
                    past.marks.truncate(at + 1);
                    (self.now, self.tape.pace) = (trial, pace);
                    return Ok(());
                }
                match (trial.lossy, from.lossy) {
                    (false, false) => return Err(reject(from, Policy::Exact, workspace)),
                    (false, true) if at == 0 => return Err(Reason::Forgotten.into()),
                    _ => {}
                }
            }
        }
    }

    /// A replay never waits for more of the history. Returns the pace to go back to.
    fn hurry(&mut self) -> Pace {
        let pace = self.tape.pace;
        self.tape.pace = pace.max(Pace::Now);
        pace
    }
}

/// Replays from a frontier that leaves nothing out, cutting excerpts on the way to `stuck`.
fn rejection<M: Model>(
    mut frontier: Frontier<M>,
    model: &M,
    tape: &Tape<M>,
    policy: Policy,
    stuck: &Frontier<M>,
    workspace: &mut Workspace,
) -> Result<Stop<M>, Reason> {
    let mut cuts: Vec<u64> = WITNESS_LENGTHS
        .iter()
        .map(|length| (stuck.returned - 1).saturating_sub(*length).max(frontier.returned))
        .collect();
    cuts.dedup();
    let mut excerpts = Vec::new();
    for cut in cuts {
        if !frontier.replay(model, tape, policy, cut, workspace)? {
            // It was explained a moment ago, so the model is not a pure function.
            return Err(Reason::Disagreement);
        }
        excerpts.push(frontier.excerpt(tape, stuck.time));
    }
    Ok(Stop::Rejected(excerpts))
}

clone_fields!(Past { marks, generous, generous_ahead, bytes });
