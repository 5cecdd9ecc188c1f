//! A counter.

use super::interface::{Codec, integer};
use crate::dynamic::Value;
use crate::model::{Arithmetic, Clue, Effect, Model, Resume};
use crate::models::{Bits, Counter, CounterOp, Reply};

/// A [`Counter`] of any type. That of a file has none, and never wraps around.
#[derive(Default)]
pub(crate) struct Count {
    exact: Counter<i128>,
    width: Option<Bits>,
}

impl Count {
    #[cfg(feature = "nats")]
    pub(crate) fn of_type(name: &str) -> Option<Self> {
        Some(Self { width: Some(Bits::of_type(name)?), ..Self::default() })
    }

    fn wrap(&self, count: i128) -> i128 {
        self.width.as_ref().map_or(count, |width| width.wrap(count))
    }
}

impl Model for Count {
    type State = i128;
    type Op = CounterOp<i128>;
    type Ret = Reply<i128>;

    fn initial(&self) -> i128 {
        0
    }

    fn step(&self, count: &mut i128, op: &Self::Op) -> Reply<i128> {
        let reply = self.exact.step(count, op);
        *count = self.wrap(*count);
        reply
    }

    fn effect(&self, op: &Self::Op, result: Option<&Reply<i128>>) -> Effect {
        self.exact.effect(op, result)
    }

    fn resume(&self, op: &Self::Op, result: &Reply<i128>) -> Resume<i128> {
        match self.exact.resume(op, result) {
            Resume::At(count) => Resume::At(self.wrap(count)),
            other => other,
        }
    }

    fn clue(&self, op: &Self::Op, result: Option<&Reply<i128>>) -> Clue<i128> {
        match (self.exact.clue(op, result), &self.width) {
            (Clue::Counts(exact), Some(width)) => {
                Clue::Counts(Arithmetic::new(exact.sees, exact.adds, width.width()))
            }
            (clue, _) => clue,
        }
    }

    fn name(&self) -> &str {
        self.exact.name()
    }
}

impl Codec for Count {
    const OPERATIONS: &[&str] = &["add", "fetch-add", "read"];

    fn op(&self, f: &str, input: Value) -> Option<Result<Self::Op, String>> {
        Some(match f {
            "add" => integer(&input).map(CounterOp::Add),
            "fetch-add" => integer(&input).map(CounterOp::FetchAdd),
            "read" => Ok(CounterOp::Read),
            _ => return None,
        })
    }

    fn result(&self, op: &Self::Op, output: Value) -> Result<Self::Ret, String> {
        match op {
            CounterOp::Add(_) => Ok(Reply::Done),
            _ => integer(&output).map(Reply::Value),
        }
    }

    fn state(&self, state: Value) -> Result<i128, String> {
        // A sum can outgrow JSON's numbers, and a witness then has its digits in a string.
        let digits = if let Value::Text(digits) = &state { digits.parse().ok() } else { None };
        digits.map_or_else(|| integer(&state), Ok)
    }
}
