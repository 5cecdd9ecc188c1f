//! Any model as one type, so that a run's checker is compiled once for all models that are not built in.

use std::fmt;
use std::sync::Arc;

use serde::{Serialize, Serializer};

use crate::budget::Reason;
use crate::condition::{Condition, Effort};
use crate::erased::{AnyModel, AnyOperation, Opaque};
use crate::history::Operation;
use crate::model::{Clue, ConditionOf, Effect, Model, Resume};

pub(super) struct ModelBehindPointer(pub(super) Arc<AnyModel>);

/// An [`Opaque`] that is [`Data`](crate::Data) itself.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct AnyData(pub(super) Opaque);

impl fmt::Debug for AnyData {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Serialize for AnyData {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.to_json().serialize(serializer)
    }
}

fn operation(op: &AnyData, result: Option<&AnyData>) -> AnyOperation {
    let mut operation = Operation::pending(0, op.0.clone(), 0);
    if let Some(result) = result {
        operation.complete(result.0.clone(), 0);
    }
    operation
}

impl Model for ModelBehindPointer {
    type State = AnyData;
    type Op = AnyData;
    type Ret = AnyData;

    fn initial(&self) -> AnyData {
        AnyData(self.0.initial())
    }

    fn step(&self, state: &mut AnyData, op: &AnyData) -> AnyData {
        AnyData(self.0.step(&mut state.0, &op.0))
    }

    fn is_enabled(&self, state: &AnyData, op: &AnyData) -> bool {
        self.0.is_enabled(&state.0, &op.0)
    }

    fn alternatives(
        &self,
        state: &AnyData,
        op: &AnyData,
        observed: Option<&AnyData>,
    ) -> Vec<(AnyData, AnyData)> {
        let others = self.0.alternatives(&state.0, &operation(op, observed));
        others.into_iter().map(|(next, result)| (AnyData(next), AnyData(result))).collect()
    }

    fn effect(&self, op: &AnyData, result: Option<&AnyData>) -> Effect {
        self.0.effect(&operation(op, result))
    }

    fn can_precede(&self, state: &AnyData, op: &AnyData, result: &AnyData) -> bool {
        self.0.can_precede(&state.0, &op.0, &result.0)
    }

    fn resume(&self, op: &AnyData, result: &AnyData) -> Resume<AnyData> {
        self.0.resume(&op.0, &result.0).map(AnyData)
    }

    fn weight(&self, state: &AnyData) -> usize {
        self.0.copy_weight(&state.0)
    }

    fn shared_weight(&self, state: &AnyData) -> usize {
        self.0.weights(&state.0).1
    }

    fn clue(&self, op: &AnyData, result: Option<&AnyData>) -> Clue<AnyData> {
        self.0.clue(&operation(op, result)).map(AnyData)
    }

    fn condition(&self) -> Option<&ConditionOf<Self>> {
        self.0.is_condition().then_some(self)
    }

    fn name(&self) -> &str {
        self.0.name()
    }
}

impl Condition for ModelBehindPointer {
    type State = AnyData;
    type Op = AnyData;
    type Ret = AnyData;

    fn initial(&self) -> AnyData {
        AnyData(self.0.initial())
    }

    fn call(&self, state: &mut AnyData, op: &AnyData, result: Option<&AnyData>) {
        self.0.call(&mut state.0, &operation(op, result));
    }

    fn answer(
        &self,
        state: &mut AnyData,
        open: usize,
        result: &AnyData,
        effort: Effort<'_>,
    ) -> Result<bool, Reason> {
        Ok(self.0.answer(&mut state.0, open, &result.0, effort)?.is_some())
    }

    fn resume(&self, op: &AnyData, result: &AnyData, overlapping: &[&AnyData]) -> Resume<AnyData> {
        let overlapping: Vec<_> = overlapping.iter().map(|op| operation(op, None)).collect();
        self.0.resume_among(&operation(op, Some(result)), &overlapping).map(AnyData).into()
    }
}
