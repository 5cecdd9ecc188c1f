//! Checking a small history that ran on weak memory, where only happens-before orders operations.
//!
//! On weak memory a read may miss a write that ended earlier, unless something synchronized the two. So the order in
//! which the operations ran proves nothing against the object. What does bind it is a partial order, and intervals cannot
//! express every partial order: two threads with two operations each already have none.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Serialize, Serializer};

use super::in_memory::check_against;
use super::outcome::{Outcome, Verdict};
use super::setup::Setup;
use crate::budget::{Budget, Reason};
use crate::erased::{AnyModel, AnyOperation, Opaque};
use crate::history::{Completion, Operation};
use crate::model::{Keyed, Model, Spec, guarded};

/// As [`check`](super::check), but an order has to respect only `precedes`, which takes two positions in `history`.
///
/// `precedes` must be transitive, agree with the operations' times, and hold between the operations of each client, which
/// `history` lists in order. `clients` has the client of each operation. An operation without a result precedes none.
pub fn check_partial_order<S: Spec>(
    spec: S,
    history: Vec<Operation<S::Op, S::Ret>>,
    clients: &[usize],
    precedes: &dyn Fn(usize, usize) -> bool,
    budget: Budget,
) -> Outcome {
    let setup = Setup::new(spec.into_model(), budget);
    let history: Vec<_> = history.into_iter().map(|operation| operation.map(S::split)).collect();
    let check = |history| check_against::<Keyed<S::Key, S::Model>>(setup.clone(), history);
    let as_run = check(history.clone());
    if as_run.verdict() != Verdict::Violation {
        return as_run;
    }

    let model: Arc<AnyModel> = setup.model.clone();
    let is_condition = model.is_condition();
    if !is_condition {
        let erased = history.iter().cloned().map(|operation| {
            let (key, operation) = operation.split();
            (Opaque::new(key), operation.erased())
        });
        let outcome = guarded(|| Constrained::check(model, erased.collect(), precedes, budget))
            .unwrap_or_else(|| Outcome::unknown(Reason::Panic, history.len() as u64));
        if outcome.verdict() != Verdict::Violation {
            return outcome;
        }
    }

    // The witness of `as_run` may blame a stale read that is allowed, so look for one that needs no more than `precedes`.
    for &client in BTreeSet::from_iter(clients) {
        let is_in_chain = |&at: &usize| clients[at] == client && history[at].result().is_some();
        let chain = Vec::from_iter((0..history.len()).filter(is_in_chain));
        let widened = widen_around(&chain, &history, precedes);
        let is_whole = keeps_every_edge(&widened, precedes);
        let outcome = check(widened);
        if outcome.verdict() == Verdict::Violation || (is_condition && is_whole) {
            return outcome;
        }
    }
    if is_condition { Outcome::unknown(Reason::Uncertified, history.len() as u64) } else { as_run }
}

/// `history` with the times that keep what precedes and follows each operation of a `chain`, and order nothing else.
fn widen_around<O: Clone, R: Clone>(
    chain: &[usize],
    history: &[Operation<O, R>],
    precedes: &dyn Fn(usize, usize) -> bool,
) -> Vec<Operation<O, R>> {
    // The operation at place `n` of the chain runs from `4n + 2` to `4n + 3`.
    let widen = |(at, operation): (usize, &Operation<O, R>)| {
        let earlier = chain.partition_point(|&other| precedes(other, at)) as u64;
        let first_later = chain.partition_point(|&other| !precedes(at, other)) as u64;
        let (call, end) = match chain.contains(&at) {
            true => (4 * earlier + 2, 4 * earlier + 3),
            false => (4 * earlier, 4 * first_later + 1),
        };
        let completion = operation
            .result()
            .map_or(Completion::Pending, |it| Completion::Returned(it.clone(), end));
        Operation { call, completion, ..operation.clone() }
    };
    history.iter().enumerate().map(widen).collect()
}

fn keeps_every_edge<O, R>(
    history: &[Operation<O, R>],
    precedes: &dyn Fn(usize, usize) -> bool,
) -> bool {
    let all = || history.iter().enumerate();
    all().all(|(a, first)| all().all(|(b, second)| !precedes(a, b) || first.end() < second.call))
}

/// A key, state or result of any model, as another model's [`Data`](crate::Data). So `Constrained` is compiled once.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Value(Opaque);

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.to_json().serialize(serializer)
    }
}

/// A model in which an operation is enabled only after all that precede it. An operation is named by its position.
struct Constrained {
    model: Arc<AnyModel>,
    /// Each operation, and the positions of those on its key that precede it.
    operations: Vec<(AnyOperation, BTreeSet<usize>)>,
}

impl Constrained {
    /// Checks `history` as if all its operations overlapped, so that only the model orders them.
    fn check(
        model: Arc<AnyModel>,
        history: Vec<(Opaque, AnyOperation)>,
        precedes: &dyn Fn(usize, usize) -> bool,
        budget: Budget,
    ) -> Outcome {
        let (mut operations, mut overlapping) = (Vec::new(), Vec::new());
        for (at, (key, operation)) in history.iter().enumerate() {
            let is_before = |&other: &usize| history[other].0 == *key && precedes(other, at);
            operations.push((operation.clone(), (0..history.len()).filter(is_before).collect()));
            let (process, op) = (at as u64, (Value(key.clone()), at));
            overlapping.push(match operation.result() {
                Some(result) => Operation::completed(process, op, Value(result.clone()), 0, 1),
                None => Operation::pending(process, op, 0),
            });
        }
        super::check(Keyed::new(Self { model, operations }), overlapping, budget)
    }
}

impl Model for Constrained {
    /// The object's state, and the operations that have taken effect.
    type State = (Value, BTreeSet<usize>);
    type Op = usize;
    type Ret = Value;

    fn initial(&self) -> Self::State {
        (Value(self.model.initial()), BTreeSet::new())
    }

    fn step(&self, (Value(state), done): &mut Self::State, &at: &usize) -> Value {
        done.insert(at);
        Value(self.model.step(state, &self.operations[at].0.op))
    }

    fn is_enabled(&self, (Value(state), done): &Self::State, &at: &usize) -> bool {
        let (operation, earlier) = &self.operations[at];
        earlier.is_subset(done) && self.model.is_enabled(state, &operation.op)
    }

    fn alternatives(
        &self,
        (Value(state), done): &Self::State,
        &at: &usize,
        observed: Option<&Value>,
    ) -> Vec<(Self::State, Value)> {
        let (operation, earlier) = &self.operations[at];
        if !earlier.is_subset(done) {
            return Vec::new();
        }
        let completion =
            observed.map_or(Completion::Pending, |it| Completion::Returned(it.0.clone(), 1));
        let outcomes =
            self.model.alternatives(state, &Operation { completion, ..operation.clone() });
        let done = done | &BTreeSet::from([at]);
        outcomes
            .into_iter()
            .map(|(next, result)| ((Value(next), done.clone()), Value(result)))
            .collect()
    }
}
