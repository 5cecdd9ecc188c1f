//! How the JSON of a witness or a certificate becomes a model's values.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde_json::Value as Json;

use crate::conditions::{Conditional, Regular, RegularState};
pub(super) use crate::dynamic::Decoded;
use crate::dynamic::{Builtin, Codec, JsonCodec, ObjectPart, Quoted, UserInstance, Value, read};
use crate::erased::{AnyModel, AnyOperation, Opaque};
use crate::history::Operation;
use crate::models::Register;
use crate::witness::{Interval, Time};

pub(super) struct Decoder<'a> {
    pub(super) model: &'a AnyModel,
    pub(super) codec: &'a dyn JsonCodec,
}

/// The operations of one key in call order, and their positions in the file.
pub(super) type KeyOperations = (Vec<usize>, Vec<AnyOperation>);

impl JsonCodec for Builtin {
    fn op(&self, f: &str, input: &Json) -> Decoded<Opaque> {
        self.decode(f, input.into()).map(Opaque::new)
    }

    fn result(&self, _: &AnyModel, op: &Opaque, output: &Json) -> Decoded<Opaque> {
        Self::result(self, op.get(), output.into()).map(Opaque::new)
    }

    fn state(&self, _: &AnyModel, state: &Json) -> Decoded<Opaque> {
        Self::state(self, state.into()).map(Opaque::new)
    }

    fn part(&self, key: Value, op: &Opaque) -> ObjectPart {
        ObjectPart::of(key, op.get())
    }
}

/// Regularity, over any values. It has the operations and results of a register.
pub(super) fn any_regular() -> UserInstance {
    let model = Arc::new(Conditional(Regular(Value::Null)));
    UserInstance::new(model.clone(), model)
}

impl JsonCodec for Conditional<Regular<Value>> {
    fn op(&self, f: &str, input: &Json) -> Decoded<Opaque> {
        let op = Register::new(Value::Null).op(f, input.into());
        op.unwrap_or_else(|| Err(format!("a register has no operation {}", Quoted(f))))
            .map(Opaque::new)
    }

    fn result(&self, _: &AnyModel, op: &Opaque, output: &Json) -> Decoded<Opaque> {
        Register::new(Value::Null).result(op.get(), output.into()).map(Opaque::new)
    }

    fn state(&self, _: &AnyModel, state: &Json) -> Decoded<Opaque> {
        read::<RegularState<Value>>(state)
    }
}

impl<'a> Decoder<'a> {
    pub(super) fn builtin(model: &'a Builtin) -> Self {
        Self { model, codec: model }
    }

    pub(super) fn user(user: &'a UserInstance) -> Self {
        Self { model: &*user.model, codec: &*user.codec }
    }

    pub(super) fn state(&self, state: &Json) -> Decoded<Opaque> {
        self.codec.state(self.model, state).map_err(|cause| format!("a start state {cause}"))
    }

    pub(super) fn result(&self, op: &Opaque, output: &Json) -> Decoded<Opaque> {
        self.codec.result(self.model, op, output).map_err(|cause| format!("its output {cause}"))
    }

    /// The part of the object that `op` on `key` works on.
    pub(super) fn part(&self, key: &Json, op: &Opaque) -> ObjectPart {
        self.codec.part(key.into(), op)
    }

    /// `intervals` by key, with their times as `clock` has them.
    pub(super) fn keys(
        &self,
        intervals: &[Interval],
        clock: &TimeRanks,
    ) -> Decoded<Vec<KeyOperations>> {
        let mut keys: BTreeMap<_, KeyOperations> = BTreeMap::new();
        for position in crate::history::in_order(intervals.iter().map(|it| clock.rank(it.call))) {
            let interval = &intervals[position];
            let operation = self
                .operation(interval, &|time| clock.rank(time))
                .map_err(|cause| format!("operation {position}: {cause}"))?;
            let (positions, operations) =
                keys.entry(self.part(&interval.key, &operation.op)).or_default();
            positions.push(position);
            operations.push(operation);
        }
        Ok(keys.into_values().collect())
    }

    /// The operation of `interval`, with its times as `rank` gives them.
    pub(super) fn operation(
        &self,
        interval: &Interval,
        rank: &dyn Fn(Time) -> u64,
    ) -> Decoded<AnyOperation> {
        let (op, call) = (self.codec.op(&interval.f.text, &interval.input)?, rank(interval.call));
        match interval.returned {
            None => {
                let mut operation = Operation::pending(0, op, call);
                if let Some(time) = interval.over {
                    operation.end_by(rank(time));
                }
                Ok(operation)
            }
            Some(time) if time < interval.call => Err("it returns before it is called".into()),
            Some(time) => {
                let result = self.result(&op, &interval.output)?;
                Ok(Operation::completed(0, op, result, call, rank(time)))
            }
        }
    }
}

/// Gives a file's times small numbers in the same order.
pub(super) struct TimeRanks(Vec<Time>);

impl TimeRanks {
    pub(super) fn of(intervals: &[Interval], other: Option<Time>) -> Self {
        let times = intervals.iter().flat_map(|it| [Some(it.call), it.returned, it.over]);
        let mut times: Vec<Time> = times.flatten().chain(other).collect();
        times.sort_unstable();
        Self(times)
    }

    pub(super) fn rank(&self, time: Time) -> u64 {
        self.0.partition_point(|&other| other < time) as u64
    }
}
