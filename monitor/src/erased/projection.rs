//! A model that follows only one [`Part`] of another's state.

use std::hash::BuildHasher;

use foldhash::quality::FixedState;
use serde::Serialize;
use serde_json::Value as Json;

use super::excerpt::Excerpt;
use super::model::{AnyModel, ErasedModel};
use super::opaque::{AnyOperation, AnyValue, Opaque};
use crate::budget::Reason;
use crate::condition::Effort;
use crate::data::Data;
use crate::model::{Clue, Discipline, Effect, Resume, Role};
use crate::part::{Part, Parts};
use crate::sequence::{Access, Layout};

/// The nondeterministic model in which every result is right that the part allows.
pub(crate) struct Projection(Box<dyn Part<Opaque, Opaque, Opaque>>);

/// What a projection answers by itself. It equals no real result, so only an operation without one goes by it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
struct NoAnswer;

impl Projection {
    pub(super) fn of_each<S: Data, O: Data, R: Data>(parts: Parts<S, O, R>) -> Vec<Self> {
        let mut projections = Vec::new();
        for part in parts {
            projections.push(Self(Box::new(ErasedPart(part))));
        }
        projections
    }

    /// The projection of `model` that has this name, if one of `operations` touches it.
    pub(crate) fn find(model: &AnyModel, operations: &[AnyOperation], name: &Json) -> Option<Self> {
        operations.iter().flat_map(|it| model.projections(&it.op)).find(|it| it.part() == *name)
    }

    /// Whether [`find`](Self::find) would give it for `excerpt`. An operation that touches every part names none.
    pub(crate) fn is_named_in(&self, model: &AnyModel, excerpt: &Excerpt) -> bool {
        Self::find(model, &excerpt.operations, &self.part()).is_some()
    }

    /// Whether `result` is one that an object could give, and not what a projection answers by itself.
    pub(crate) fn is_answer(result: &Opaque) -> bool {
        !(&NoAnswer as &AnyValue).equals(result.as_value())
    }

    /// The name of its part.
    pub(crate) fn part(&self) -> Json {
        self.0.name()
    }

    pub(crate) fn into_part(self) -> Box<dyn Part<Opaque, Opaque, Opaque>> {
        self.0
    }

    /// One bit, which is the same for the same part.
    pub(crate) fn bit(&self) -> u64 {
        1 << (FixedState::default().hash_one(self.part()) % 64)
    }

    /// `excerpt` without the operations that leave the part alone.
    pub(crate) fn project(&self, excerpt: &Excerpt) -> Excerpt {
        excerpt.keep(&|at| self.0.is_touched_by(&excerpt.operations[at].op))
    }
}

struct ErasedPart<S, O, R>(Box<dyn Part<S, O, R>>);

impl<S: Data, O: Data, R: Data> Part<Opaque, Opaque, Opaque> for ErasedPart<S, O, R> {
    fn name(&self) -> Json {
        self.0.name()
    }

    fn unknown(&self) -> Opaque {
        Opaque::new(self.0.unknown())
    }

    fn is_touched_by(&self, op: &Opaque) -> bool {
        self.0.is_touched_by(op.get())
    }

    fn is_changed_by(&self, op: &Opaque) -> bool {
        self.0.is_changed_by(op.get())
    }

    fn step(&self, before: &Opaque, op: &Opaque, result: Option<&Opaque>) -> Option<Opaque> {
        if !self.is_touched_by(op) {
            return Some(before.clone());
        }
        self.0.step(before.get(), op.get(), result.map(Opaque::get)).map(Opaque::new)
    }
}

impl ErasedModel for Projection {
    fn name(&self) -> &str {
        "a part of a model"
    }

    fn initial(&self) -> Opaque {
        self.0.unknown()
    }

    fn step(&self, state: &mut Opaque, op: &Opaque) -> Opaque {
        if let Some(next) = self.0.step(state, op, None) {
            *state = next;
        }
        Opaque::new(NoAnswer)
    }

    fn is_enabled(&self, _: &Opaque, _: &Opaque) -> bool {
        true
    }

    fn alternatives(&self, state: &Opaque, operation: &AnyOperation) -> Vec<(Opaque, Opaque)> {
        let outcome = |result: &Opaque| {
            Some((self.0.step(state, &operation.op, Some(result))?, result.clone()))
        };
        operation.result().and_then(outcome).into_iter().collect()
    }

    fn effect(&self, operation: &AnyOperation) -> Effect {
        if self.0.is_changed_by(&operation.op) { Effect::Updates } else { Effect::Reveals }
    }

    fn can_precede(&self, _: &Opaque, _: &Opaque, _: &Opaque) -> bool {
        true
    }

    fn resume(&self, op: &Opaque, result: &Opaque) -> Resume<Opaque> {
        let unknown = self.0.unknown();
        self.0.step(&unknown, op, Some(result)).filter(|after| *after != unknown).into()
    }

    fn is_fully_known(&self, _: &Opaque) -> bool {
        false
    }

    fn clue(&self, _: &AnyOperation) -> Clue<Opaque> {
        Clue::None
    }

    fn projections(&self, _: &Opaque) -> Vec<Projection> {
        Vec::new()
    }

    fn weights(&self, _: &Opaque) -> (usize, usize) {
        (0, 0)
    }

    fn collection(&self) -> Option<(Discipline, bool)> {
        None
    }

    fn role(&self, _: &Opaque, _: Option<&Opaque>) -> Role<Opaque> {
        Role::Other
    }

    fn contents(&self, _: &Opaque) -> Option<Vec<(Opaque, Opaque)>> {
        None
    }

    fn capacity(&self) -> Option<Option<usize>> {
        None
    }

    fn access(&self, _: &Opaque, _: Option<&Opaque>) -> Access<Opaque> {
        Access::Other
    }

    fn layout(&self, _: &Opaque) -> Option<Layout<Opaque>> {
        None
    }

    fn state_of(&self, _: Layout<Opaque>) -> Option<Opaque> {
        None
    }

    fn is_condition(&self) -> bool {
        false
    }

    fn resume_among(&self, _: &AnyOperation, _: &[AnyOperation]) -> Option<Opaque> {
        None
    }

    fn call(&self, _: &mut Opaque, _: &AnyOperation) {}

    fn answer(
        &self,
        _: &mut Opaque,
        _: usize,
        _: &Opaque,
        _: Effort<'_>,
    ) -> Result<Option<bool>, Reason> {
        Err(Reason::Disagreement)
    }
}
