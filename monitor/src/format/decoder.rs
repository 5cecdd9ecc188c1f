//! How the JSON of a witness or a certificate becomes a model's values.

use std::collections::BTreeMap;

use serde::de::DeserializeOwned;
use serde_json::Value as Json;

use super::Safely;
use super::builtin::Builtin;
use super::codec::Part;
use super::value::Value;
use crate::history::Operation;
use crate::model::{Model, OperationOf};
use crate::witness::{Interval, NAMELESS, Time};

pub(super) struct Decoder<'a, M: Model> {
    pub(super) model: &'a M,
    op: fn(&M, &str, &Json) -> Decoded<M::Op>,
    result: fn(&M, &M::Op, &Json) -> Decoded<M::Ret>,
    state: fn(&M, &Json) -> Decoded<M::State>,
    part: fn(Value, &M::Op) -> Part,
}

/// The error names the cause.
pub(super) type Decoded<T> = Result<T, String>;

/// The operations of one key in call order, and their positions in the file.
pub(super) type Key<M> = (Vec<usize>, Vec<OperationOf<M>>);

impl<'a> Decoder<'a, Builtin> {
    pub(super) fn builtin(model: &'a Builtin) -> Self {
        Self {
            model,
            op: |model, f, input| model.decode(f, input.into()),
            result: |model, op, output| model.result(op, output.into()),
            state: |model, state| model.state(state.into()),
            part: Part::of,
        }
    }
}

fn read<T: DeserializeOwned>(json: &Json) -> Decoded<T> {
    T::deserialize(json)
        .map_err(|error| format!("does not fit the model: {}", Safely(&error.to_string())))
}

impl<'a, M: Model<State: DeserializeOwned, Op: DeserializeOwned, Ret: DeserializeOwned>>
    Decoder<'a, M>
{
    pub(super) fn with_serde(model: &'a M) -> Self {
        Self {
            model,
            // The reverse of how serde's form of an operation was taken apart.
            op: |_, f, input| match read(&serde_json::json!({ f: input })) {
                Err(_) if f == NAMELESS => read(input),
                Err(_) if input.is_null() => read(&f.into()),
                op => op,
            },
            result: |_, _, output| read(output),
            state: |_, state| read(state),
            part: |key, _| Part { key, element: Value::Null },
        }
    }
}

impl<M: Model> Decoder<'_, M> {
    pub(super) fn state(&self, state: &Json) -> Decoded<M::State> {
        (self.state)(self.model, state).map_err(|cause| format!("a start state {cause}"))
    }

    /// `intervals` by key, with their times as `clock` has them.
    pub(super) fn keys(&self, intervals: &[Interval], clock: &Clock) -> Decoded<Vec<Key<M>>> {
        let mut keys: BTreeMap<_, Key<M>> = BTreeMap::new();
        for position in crate::history::in_order(intervals.iter().map(|it| clock.rank(it.call))) {
            let interval = &intervals[position];
            let operation = self
                .operation(interval, clock)
                .map_err(|cause| format!("operation {position}: {cause}"))?;
            let (positions, operations) =
                keys.entry((self.part)((&interval.key).into(), &operation.op)).or_default();
            positions.push(position);
            operations.push(operation);
        }
        Ok(keys.into_values().collect())
    }

    fn operation(&self, interval: &Interval, clock: &Clock) -> Decoded<OperationOf<M>> {
        let (op, call) =
            ((self.op)(self.model, &interval.f.text, &interval.input)?, clock.rank(interval.call));
        match interval.returned {
            None => Ok(Operation::pending(0, op, call)),
            Some(time) if time < interval.call => Err("it returns before it is called".into()),
            Some(time) => {
                let result = (self.result)(self.model, &op, &interval.output);
                let result = result.map_err(|cause| format!("its output {cause}"))?;
                Ok(Operation::completed(0, op, result, call, clock.rank(time)))
            }
        }
    }
}

/// Gives a file's times small numbers in the same order.
pub(super) struct Clock(Vec<Time>);

impl Clock {
    pub(super) fn of(intervals: &[Interval], other: Option<Time>) -> Self {
        let times = intervals.iter().flat_map(|it| [Some(it.call), it.returned]);
        let mut times: Vec<Time> = times.flatten().chain(other).collect();
        times.sort_unstable();
        Self(times)
    }

    pub(super) fn rank(&self, time: Time) -> u64 {
        self.0.partition_point(|&other| other < time) as u64
    }
}
