//! The engine for a [`Condition`](crate::condition::Condition). It turns operations back into calls
//! and returns, and keeps enough of the latest for a witness.

use std::collections::VecDeque;

use super::interface::{Engine, Pace, Reach, Status, Stop};
use super::workspace::Workspace;
use crate::condition::Effort;
use crate::erased::{AnyModel, AnyOperation, AnyStore, Excerpt, Handle, Opaque};
use crate::history::NEVER;

#[derive(Clone)]
pub(super) struct ConditionEngine {
    state: Opaque,
    /// The operations whose calls the state has seen, in call order.
    open: Vec<AnyOperation>,
    uncalled: VecDeque<AnyOperation>,
    /// The history from an earlier moment on. The operations open then are its start's `applied`.
    past: Excerpt,
    /// The same from a later moment on, which will take the place of `past`.
    recent: Option<Excerpt>,
    returns: u64,
    /// The weight of a recent operation.
    operation_bytes: usize,
    state_bytes: usize,
}

impl ConditionEngine {
    /// `None` unless `model` is a condition. A condition is in one state at a time.
    pub(super) fn new(excerpt: &Excerpt, model: &AnyModel) -> Option<Self> {
        let ([start], true) = (&excerpt.starts[..], model.is_condition()) else { return None };
        let mut open: Vec<_> = excerpt.operations.iter().cloned().map(widened).collect();
        let (uncalled, state) = (open.split_off(excerpt.straddling()).into(), start.state.clone()?);
        let past = Excerpt { checkpoint: excerpt.checkpoint, ..present(&state, &open) };
        Some(Self {
            state,
            open,
            uncalled,
            past,
            recent: None,
            returns: 0,
            operation_bytes: 0,
            state_bytes: 0,
        })
    }
}

/// A condition cannot be told that an operation is over without a result, so such a one stays pending.
fn widened(operation: AnyOperation) -> AnyOperation {
    if operation.result().is_some() { operation } else { operation.into_pending() }
}

/// `state`, with the `open` operations as applied.
fn present(state: &Opaque, open: &[AnyOperation]) -> Excerpt {
    let mut excerpt = Excerpt { checkpoint: true, ..Excerpt::new([state.clone()], open.to_vec()) };
    excerpt.starts[0].applied = (0..open.len()).collect();
    excerpt
}

impl Engine for ConditionEngine {
    fn advance(
        &mut self,
        new: &[Handle],
        horizon: u64,
        _: Pace,
        store: &mut dyn AnyStore,
        workspace: &mut Workspace,
    ) -> Result<(), Stop> {
        self.uncalled.extend(new.iter().map(|it| widened(store.operation(it.id))));
        self.operation_bytes = self.uncalled.back().map_or(self.operation_bytes, |it| it.bytes());
        let model = store.model();
        loop {
            let (time, at) =
                self.open.iter().map(|open| open.end()).zip(0..).min().unwrap_or((NEVER, 0));
            workspace.meter.spend(4 + self.open.len())?;
            if let Some(operation) = self.uncalled.pop_front_if(|next| next.call <= time) {
                model.call(&mut self.state, &operation);
                for excerpt in [&mut self.past].into_iter().chain(&mut self.recent) {
                    excerpt.operations.push(operation.clone());
                }
                self.open.push(operation);
                continue;
            }
            let Some(result) =
                self.open.get(at).and_then(|it| it.result()).filter(|_| time < horizon)
            else {
                self.state_bytes = self.state.weight();
                return Ok(());
            };
            let effort = Effort(&mut workspace.meter);
            let Some(is_concluded) = model.answer(&mut self.state, at, result, effort)? else {
                return Err(Stop::Rejected(vec![Excerpt { until: time, ..self.past.clone() }]));
            };
            self.open.remove(at);
            self.returns += 1;
            workspace.concluded += u64::from(is_concluded);
            if self.returns.is_multiple_of(workspace.tuning.spacing)
                && let Some(earlier) = self.recent.replace(present(&self.state, &self.open))
            {
                self.past = earlier;
            }
        }
    }

    fn excerpt(&self, reach: Reach, _: &dyn AnyStore) -> Excerpt {
        let mut excerpt = match reach {
            Reach::Shortest => present(&self.state, &self.open),
            Reach::Longest => self.past.clone(),
        };
        excerpt.operations.extend(self.uncalled.iter().cloned());
        excerpt
    }

    fn status(&self) -> Status {
        let running = self.open.iter().filter(|open| !open.is_pending()).count();
        let operations = self.past.operations.len() + self.uncalled.len();
        Status {
            unjudged: (running + self.uncalled.len()) as u64,
            bytes: 3 * self.state_bytes + 2 * operations * self.operation_bytes,
            is_at_rest: self.open.is_empty() && self.uncalled.is_empty(),
            can_hand_back: false,
        }
    }

    /// It has copies of its own.
    fn mark_needed(&self, _: &mut [bool]) {}

    fn boxed_clone(&self) -> Box<dyn Engine> {
        Box::new(self.clone())
    }
}
