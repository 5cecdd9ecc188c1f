//! A stretch of one key's history: what engines hand each other, and what witnesses and checkpoints are made of.

use std::sync::Arc;

use super::model::AnyModel;
use super::opaque::{AnyOperation, Opaque};
use super::stock::Stock;
use crate::history::{NEVER, in_order};
use crate::model::Clue;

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
    /// For a sequence whose starts are not complete, what every true start holds, if that is known.
    pub(crate) stock: Option<Arc<Stock>>,
}

impl Excerpt {
    /// A whole history, which begins in one of `states`.
    pub(crate) fn new(
        states: impl IntoIterator<Item = Opaque>,
        operations: Vec<AnyOperation>,
    ) -> Self {
        let starts = states.into_iter().map(Start::at).collect();
        Self { starts, is_complete: true, checkpoint: false, operations, until: NEVER, stock: None }
    }

    /// The states that it lists as its starts.
    pub(crate) fn into_states(self) -> Vec<Opaque> {
        self.starts.into_iter().filter_map(|start| start.state).collect()
    }

    /// What a sequence holds before all the operations, if that is known.
    pub(crate) fn stock(&self, model: &AnyModel) -> Option<Arc<Stock>> {
        match &self.starts[..] {
            [Start { state: Some(state), applied, .. }]
                if self.is_complete && applied.is_empty() =>
            {
                Stock::of(model, state).map(Arc::new)
            }
            _ => self.stock.clone(),
        }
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
        Self { stock: self.stock.clone(), ..self.keep(&|_| true) }
    }

    /// For a counter, a relaxation that adds the operations at the positions `is_folded` to the start states, and forgets
    /// their results. They have to be all that end before some time. `None` if that cannot be done.
    ///
    /// Adds commute, so those that are left may all be taken to come later. A read that overlaps a folded add could
    /// then come out wrong, and so counts as applied.
    pub(crate) fn fold_adds(
        &self,
        model: &AnyModel,
        is_folded: &dyn Fn(usize) -> bool,
    ) -> Option<Self> {
        let folded = (0..self.operations.len()).filter(|&at| is_folded(at));
        let cut = folded.filter_map(|at| self.operations[at].return_time()).max();
        let mut starts = self.starts.clone();
        for (at, operation) in self.operations.iter().enumerate() {
            let Clue::Counts(arithmetic) = model.clue(operation) else { return None };
            let straddles = arithmetic.sees.is_some() && Some(operation.call) <= cut;
            for Start { state, applied, optional } in &mut starts {
                if applied.contains(&at) {
                    continue;
                } else if arithmetic.adds == 0 {
                    applied.extend((straddles && !is_folded(at)).then_some(at));
                } else if is_folded(at) && operation.result().is_some() && !optional.contains(&at) {
                    model.step(state.as_mut()?, &operation.op);
                } else if is_folded(at) || straddles {
                    return None;
                }
            }
        }
        Some(
            Self { starts, checkpoint: self.checkpoint || cut.is_some(), ..self.clone() }
                .keep(&|at| !is_folded(at)),
        )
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
            stock: None,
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
