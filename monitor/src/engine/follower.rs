//! The engine for a [`Condition`](crate::condition::Condition). It turns operations back into calls
//! and returns, and keeps enough of the latest for a witness.

use std::collections::VecDeque;

use super::{Stop, Workspace};
use crate::condition::Effort;
use crate::history::{Excerpt, NEVER, Start};
use crate::model::{ConditionOf, ExcerptOf, Model, OperationOf};
use crate::weight::weigh;

pub(super) struct Follower<M: Model> {
    state: M::State,
    /// In call order.
    open: Vec<OperationOf<M>>,
    uncalled: VecDeque<OperationOf<M>>,
    /// The history from an earlier moment on. The operations open then are its start's `applied`.
    past: ExcerptOf<M>,
    /// What takes the place of `past` at the next mark: the same from a later moment on.
    recent: Option<ExcerptOf<M>>,
    returns: u64,
    checked: u64,
    concluded: u64,
}

impl<M: Model> Follower<M> {
    pub(super) fn new(state: M::State) -> Self {
        let starts = vec![Start::at(state.clone())];
        let past = Excerpt { starts, checkpoint: false, operations: Vec::new(), until: NEVER };
        let (open, uncalled) = Default::default();
        Self { state, open, uncalled, past, recent: None, returns: 0, checked: 0, concluded: 0 }
    }

    pub(super) fn push(&mut self, operation: OperationOf<M>) {
        self.uncalled.push_back(operation);
    }

    pub(super) fn advance(
        &mut self,
        condition: &ConditionOf<M>,
        horizon: u64,
        workspace: &mut Workspace,
    ) -> Result<(), Stop<M>> {
        loop {
            let (time, at) =
                self.open.iter().map(|open| open.end()).zip(0..).min().unwrap_or((NEVER, 0));
            workspace.meter.spend(4 + self.open.len())?;
            if let Some(operation) = self.uncalled.pop_front_if(|next| next.call <= time) {
                condition.call(&mut self.state, &operation.op, operation.result());
                self.checked += u64::from(operation.completion.is_none());
                for excerpt in [&mut self.past].into_iter().chain(&mut self.recent) {
                    excerpt.operations.push(operation.clone());
                }
                self.open.push(operation);
                continue;
            }
            let Some(result) =
                self.open.get(at).and_then(|it| it.result()).filter(|_| time < horizon)
            else {
                return Ok(());
            };
            if !condition.answer(&mut self.state, at, result, Effort(&mut workspace.meter))? {
                return Err(Stop::Rejected(vec![Excerpt { until: time, ..self.past.clone() }]));
            }
            self.open.remove(at);
            (self.returns, self.checked) = (self.returns + 1, self.checked + 1);
            self.concluded += u64::from(condition.is_concluded(&self.state));
            if self.returns.is_multiple_of(workspace.tuning.spacing) {
                self.mark();
            }
        }
    }

    /// Its state, with the open operations as `applied`.
    fn now(&self) -> ExcerptOf<M> {
        let start =
            Start { applied: (0..self.open.len()).collect(), ..Start::at(self.state.clone()) };
        Excerpt {
            starts: vec![start],
            checkpoint: true,
            operations: self.open.clone(),
            until: NEVER,
        }
    }

    fn mark(&mut self) {
        if let Some(earlier) = self.recent.replace(self.now()) {
            self.past = earlier;
        }
    }

    pub(super) fn window(&self) -> ExcerptOf<M> {
        let mut window = self.past.clone();
        window.operations.extend(self.uncalled.iter().cloned());
        window
    }

    pub(super) fn checked(&self) -> u64 {
        self.checked
    }

    /// How often the history has come to its conclusion since this was last asked.
    pub(super) fn take_concluded(&mut self) -> u64 {
        std::mem::take(&mut self.concluded)
    }

    pub(super) fn at_rest(&self) -> Option<M::State> {
        (self.open.is_empty() && self.uncalled.is_empty()).then(|| self.state.clone())
    }

    pub(super) fn footprint(&self) -> (usize, usize) {
        (self.past.operations.len() + self.uncalled.len(), 3 * weigh(&self.state))
    }
}

#[cfg(feature = "nats")]
impl<M: Model> Follower<M> {
    pub(super) fn save(&self) -> ExcerptOf<M> {
        let mut excerpt = self.now();
        excerpt.operations.extend(self.uncalled.iter().cloned());
        excerpt
    }

    /// `state` has seen the calls of the first `called` operations.
    pub(super) fn resume(state: M::State, mut open: Vec<OperationOf<M>>, called: usize) -> Self {
        let uncalled = open.split_off(called).into();
        let checked = open.iter().filter(|it| it.completion.is_none()).count() as u64;
        let follower = Self { open, uncalled, checked, ..Self::new(state) };
        Self { past: follower.now(), ..follower }
    }
}

clone_fields!(Follower { state, open, uncalled, past, recent, returns, checked, concluded });
