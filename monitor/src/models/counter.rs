use std::num::Wrapping;
use std::ops::Add;

use serde::{Deserialize, Serialize};

use super::Reply;
use crate::data::to_integer;
use crate::model::{Arithmetic, Clue, Data, Effect, Model, Resume};

/// An integer that is added to. It wraps around, as the atomic integers do.
#[derive(Clone, Debug, Default)]
pub struct Counter<N = i64>(N);

/// An operation of a [`Counter`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum CounterOp<N = i64> {
    /// Answers [`Reply::Done`].
    Add(N),
    /// Answers [`Reply::Value`] with the count before the addition.
    FetchAdd(N),
    /// Answers [`Reply::Value`].
    Read,
}

impl<N> Counter<N> {
    /// A counter that stands at `initial`.
    pub fn new(initial: N) -> Self {
        Self(initial)
    }
}

impl<N: Data + Copy> Model for Counter<N>
where
    Wrapping<N>: Add<Output = Wrapping<N>>,
{
    type State = N;
    type Op = CounterOp<N>;
    type Ret = Reply<N>;

    fn initial(&self) -> N {
        self.0
    }

    fn step(&self, count: &mut N, op: &Self::Op) -> Reply<N> {
        let (amount, reply) = match *op {
            CounterOp::Read => return Reply::Value(*count),
            CounterOp::Add(amount) => (amount, Reply::Done),
            CounterOp::FetchAdd(amount) => (amount, Reply::Value(*count)),
        };
        *count = (Wrapping(*count) + Wrapping(amount)).0;
        reply
    }

    fn effect(&self, op: &Self::Op, _: Option<&Reply<N>>) -> Effect {
        if *op == CounterOp::Read { Effect::Reads } else { Effect::Updates }
    }

    fn is_fully_known(&self, _: &N) -> bool {
        true
    }

    fn resume(&self, op: &Self::Op, result: &Reply<N>) -> Resume<N> {
        let after = |mut count| {
            self.step(&mut count, op);
            count
        };
        result.value().map(after).into()
    }

    fn clue(&self, op: &Self::Op, result: Option<&Reply<N>>) -> Clue<N> {
        let (adds, sees) = match (op, result) {
            (CounterOp::Add(amount), None | Some(Reply::Done))
            | (CounterOp::FetchAdd(amount), None) => (to_integer(amount), None),
            (CounterOp::FetchAdd(amount), Some(Reply::Value(count))) => {
                (to_integer(amount), to_integer(count))
            }
            (CounterOp::Read, Some(Reply::Value(count))) => (Some(0), to_integer(count)),
            (CounterOp::Read, None) => (Some(0), None),
            _ => (None, None),
        };
        adds.map_or(Clue::None, |adds| {
            Clue::Counts(Arithmetic::new(sees, adds, 8 * size_of::<N>() as u32))
        })
    }

    fn name(&self) -> &str {
        "counter"
    }
}
