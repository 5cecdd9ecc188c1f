//! What lets a condition go wherever a model does.

use crate::condition::Condition;
use crate::model::{ConditionOf, Model, Resume};

/// A [`Condition`] in the place of a [`Model`]. The verdict *linearizable* then means that it holds.
#[derive(Clone, Debug, Default)]
pub struct Conditional<C>(pub C);

/// No operation takes effect at one instant, so none is ever enabled. The checkers follow the events.
impl<C: Condition> Model for Conditional<C> {
    type State = C::State;
    type Op = C::Op;
    type Ret = C::Ret;

    fn initial(&self) -> C::State {
        self.0.initial()
    }

    fn step(&self, _: &mut C::State, _: &C::Op) -> C::Ret {
        unreachable!("only an operation that is enabled takes a step")
    }

    fn is_enabled(&self, _: &C::State, _: &C::Op) -> bool {
        false
    }

    fn resume(&self, op: &C::Op, result: &C::Ret) -> Resume<C::State> {
        self.0.resume(op, result, &[])
    }

    fn condition(&self) -> Option<&ConditionOf<Self>> {
        Some(&self.0)
    }

    fn name(&self) -> &str {
        self.0.name()
    }
}
