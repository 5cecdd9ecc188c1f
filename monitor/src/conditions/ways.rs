//! The search that set- and interval-linearizability share: just in time, as in the exhaustive engine.

use std::collections::VecDeque;

use foldhash::HashSet;
use serde::{Deserialize, Serialize};

use crate::budget::Reason;
use crate::condition::Effort;
use crate::model::Data;
use crate::weight::weigh;

/// The open operations of a history, and every way in which things can stand with them.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Ways<S, O, R> {
    open: Vec<Open<O, R>>,
    ways: Vec<Way<S>>,
}

/// Not a pair with an `Option`, which JSON could not tell from a result of null.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Open<O, R> {
    Pending(O),
    Returns(O, R),
    /// It was under way when the history resumed after a gap, and may have got to any phase by then.
    Earlier(O),
}

impl<O, R: PartialEq> Open<O, R> {
    pub(super) fn op(&self) -> &O {
        let (Self::Pending(op) | Self::Returns(op, _) | Self::Earlier(op)) = self;
        op
    }

    pub(super) fn can_return(&self, result: &R) -> bool {
        !matches!(self, Self::Returns(_, observed) if observed != result)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Way<S> {
    pub(super) state: S,
    /// One for each open operation.
    pub(super) phases: Vec<Phase>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Phase {
    Called,
    Begun,
    Done,
}

impl<S> Way<S> {
    /// The way in which the state is `state`, and the operations at `moved` are in `phase`.
    pub(super) fn then(&self, state: S, moved: &[usize], phase: Phase) -> Self {
        let mut phases = self.phases.clone();
        moved.iter().for_each(|&at| phases[at] = phase);
        Self { state, phases }
    }
}

impl<S: Data, O: Data, R: Data> Ways<S, O, R> {
    pub(super) fn new(state: S) -> Self {
        Self::resumed(state, &[])
    }

    /// Goes on from `state`, in which the `overlapping` operations may have taken effect.
    pub(super) fn resumed(state: S, overlapping: &[&O]) -> Self {
        let open = overlapping.iter().map(|&op| Open::Earlier(op.clone())).collect();
        Self { open, ways: vec![Way { state, phases: vec![Phase::Called; overlapping.len()] }] }
    }

    pub(super) fn call(&mut self, op: &O, result: Option<&R>) {
        let op = op.clone();
        self.open.push(match result {
            Some(result) => Open::Returns(op, result.clone()),
            None => Open::Pending(op),
        });
        self.ways.iter_mut().for_each(|way| way.phases.push(Phase::Called));
    }

    /// Makes `moves` until the operation at `target` is done, and says whether there is a way.
    pub(super) fn answer(
        &mut self,
        target: usize,
        mut effort: Effort<'_>,
        moves: impl Fn(&[Open<O, R>], &Way<S>, &mut Effort<'_>) -> Result<Vec<Way<S>>, Reason>,
    ) -> Result<bool, Reason> {
        let mut todo = VecDeque::from(std::mem::take(&mut self.ways));
        let (mut seen, mut bytes): (HashSet<_>, _) = (todo.iter().cloned().collect(), 0);
        let is_earlier = matches!(self.open[target], Open::Earlier(_));
        while let Some(mut way) = todo.pop_front() {
            bytes += 2 * (size_of_val(&way) + weigh(&way));
            effort.step(bytes)?;
            let is_done = way.phases[target] == Phase::Done;
            if !is_done {
                let next = moves(&self.open, &way, &mut effort)?;
                todo.extend(next.into_iter().filter(|next| seen.insert(next.clone())));
            }
            if is_done || is_earlier {
                way.phases.remove(target);
                self.ways.push(way);
            }
        }
        if is_earlier {
            seen.clear();
            self.ways.retain(|way| seen.insert(way.clone()));
        }
        self.open.remove(target);
        Ok(!self.ways.is_empty())
    }
}
