//! Every state that a short history can have led to, each with an order that leads there.

use linmon::{Model, Operation};

/// Operations with their processes, one after the other.
pub(super) type SequentialOrder<O> = Vec<(usize, O)>;

struct Linearization<M: Model> {
    state: M::State,
    /// For each process, the result of its open operation if that has taken effect.
    results: Vec<Option<M::Ret>>,
    order: SequentialOrder<M::Op>,
}

pub(super) struct States<'a, M: Model> {
    model: &'a M,
    linearizations: Vec<Linearization<M>>,
    /// For each process, its open operation and the time of its call.
    open: Vec<Option<(M::Op, u64)>>,
    completed: Vec<Operation<M::Op, M::Ret>>,
    time: u64,
}

impl<'a, M: Model> States<'a, M> {
    pub(super) fn new(model: &'a M, processes: usize) -> Self {
        let (state, results) = (model.initial(), vec![None; processes]);
        let linearizations = vec![Linearization { state, results, order: Vec::new() }];
        Self { model, linearizations, open: vec![None; processes], completed: Vec::new(), time: 0 }
    }

    pub(super) fn is_open(&self, process: usize) -> bool {
        self.open[process].is_some()
    }

    pub(super) fn open(&self) -> impl Iterator<Item = &M::Op> {
        self.open.iter().flatten().map(|(op, _)| op)
    }

    pub(super) fn possible(&self) -> impl Iterator<Item = (&M::State, &SequentialOrder<M::Op>)> {
        self.linearizations.iter().map(|it| (&it.state, &it.order))
    }

    /// Opens `op`, and lets the open operations take effect in every order.
    pub(super) fn call(&mut self, process: usize, op: M::Op) {
        self.time += 1;
        self.open[process] = Some((op, self.time));
        let mut at = 0;
        while at < self.linearizations.len() {
            for (process, open) in self.open.iter().enumerate() {
                let Linearization { state, results, order } = &self.linearizations[at];
                let Some((op, _)) = open else { continue };
                if results[process].is_some() || !self.model.is_enabled(state, op) {
                    continue;
                }
                let (mut state, mut results) = (state.clone(), results.clone());
                results[process] = Some(self.model.step(&mut state, op));
                if self
                    .linearizations
                    .iter()
                    .all(|it| (&it.state, &it.results) != (&state, &results))
                {
                    let order = order.iter().cloned().chain([(process, op.clone())]).collect();
                    self.linearizations.push(Linearization { state, results, order });
                }
            }
            at += 1;
        }
    }

    /// Closes the operation of `process`, and says whether any order explains its result.
    pub(super) fn answer(&mut self, process: usize, result: M::Ret) -> bool {
        self.time += 1;
        self.linearizations.retain_mut(|it| it.results[process].take().as_ref() == Some(&result));
        if let Some((op, call)) = self.open[process].take() {
            self.completed.push(Operation::completed(process as u64, op, result, call, self.time));
        }
        !self.linearizations.is_empty()
    }

    /// In the order of the calls.
    pub(super) fn history(&self) -> Vec<Operation<M::Op, M::Ret>> {
        let pending = self.open.iter().zip(0..).filter_map(|(open, process)| {
            open.clone().map(|(op, call)| Operation::pending(process, op, call))
        });
        let mut history: Vec<_> = self.completed.iter().cloned().chain(pending).collect();
        history.sort_by_key(Operation::call_time);
        history
    }
}
