//! A stretch of one key's history: what engines hand each other, and what witnesses and checkpoints are made of.

use super::opaque::{AnyOperation, Opaque};
use crate::history::{NEVER, in_order};

/// A stretch of one key's history that can be judged on its own.
#[derive(Clone, Debug)]
pub(crate) struct Excerpt {
    /// Ways in which things can stand where the stretch begins.
    pub(crate) starts: Vec<Start>,
    /// Whether `starts` covers every way. If not, an order proves a pass, but the lack of one proves nothing.
    pub(crate) is_complete: bool,
    /// Whether `starts` stands for a forgotten prefix.
    pub(crate) checkpoint: bool,
    pub(crate) operations: Vec<AnyOperation>,
    /// Calls after this time were cut off, so only returns up to it can be judged.
    pub(crate) until: u64,
}

impl Excerpt {
    /// A whole history, which begins in one of `states`.
    pub(crate) fn new(
        states: impl IntoIterator<Item = Opaque>,
        operations: Vec<AnyOperation>,
    ) -> Self {
        let starts = states.into_iter().map(Start::at).collect();
        Self { starts, is_complete: true, checkpoint: false, operations, until: NEVER }
    }

    /// The states that it lists as its starts.
    pub(crate) fn into_states(self) -> Vec<Opaque> {
        self.starts.into_iter().filter_map(|start| start.state).collect()
    }

    /// The positions of the operations whose returns can be judged, in the order of those returns.
    pub(crate) fn returns(&self) -> impl Iterator<Item = usize> {
        let returns = in_order(self.operations.iter().map(AnyOperation::end)).into_iter();
        returns.take_while(|&at| self.operations[at].end() <= self.until.min(NEVER - 1))
    }

    /// How many of the first operations the starts say something about.
    pub(crate) fn straddling(&self) -> usize {
        let named = self.starts.iter().flat_map(|it| it.applied.iter().chain(&it.optional));
        named.max().map_or(0, |last| last + 1)
    }

    /// The same, with the operations in call order.
    pub(crate) fn sorted(&self) -> Self {
        self.keep(&|_| true)
    }

    /// Only the operations at the positions that `keeps`, in call order.
    pub(crate) fn keep(&self, keeps: &dyn Fn(usize) -> bool) -> Self {
        let mut kept = in_order(self.operations.iter().map(|operation| operation.call));
        kept.retain(|&at| keeps(at));
        let mut moved = vec![None; self.operations.len()];
        kept.iter().enumerate().for_each(|(to, &from)| moved[from] = Some(to));
        let renumber = |positions: &[usize]| {
            let mut positions: Vec<_> = positions.iter().filter_map(|&at| moved[at]).collect();
            positions.sort_unstable();
            positions
        };
        let starts = self.starts.iter().map(|Start { state, applied, optional }| Start {
            state: state.clone(),
            applied: renumber(applied),
            optional: renumber(optional),
        });
        let mut seen = foldhash::HashSet::default();
        Self {
            starts: starts.filter(|start| seen.insert(start.clone())).collect(),
            operations: kept.iter().map(|&at| self.operations[at].clone()).collect(),
            ..*self
        }
    }
}

/// A state, and where the operations that straddle the start of an [`Excerpt`] stand in it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Start {
    /// `None` stands for any state at all. Every result fits that, until one [shows](crate::Model::resume) the state.
    pub(crate) state: Option<Opaque>,
    /// Positions of the operations that have already taken effect.
    pub(crate) applied: Vec<usize>,
    /// Positions of the operations that may have taken effect without a trace, or may yet.
    pub(crate) optional: Vec<usize>,
}

impl Start {
    pub(crate) fn at(state: Opaque) -> Self {
        Self { state: Some(state), applied: Vec::new(), optional: Vec::new() }
    }
}
