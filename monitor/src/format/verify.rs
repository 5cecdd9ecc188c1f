//! Reading a witness back, and checking it again from its contents alone.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value as Json;

use super::Safely;
use super::builtin::Builtin;
use super::codec::Part;
use super::value::Value;
use crate::budget::{Budget, Meter, Reason};
use crate::check::guarded;
use crate::history::{Excerpt, NEVER, Operation, Start};
use crate::model::{ExcerptOf, Model, OperationOf};
use crate::witness::{FORMAT, Interval, Time, Witness, find_culprit, to_json};

/// What came of checking a witness again.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Verification {
    /// No order explains its operations. This is the witness with the culprit found afresh.
    Confirmed(Box<Witness>),
    /// Some order explains them.
    Refuted,
    /// The check ran out of budget.
    Undecided(Reason),
    /// Its model is not built in.
    UnknownModel,
}

/// Why a file is not a witness.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct WitnessError(String);

impl Witness {
    /// Reads the JSON of a dump.
    pub fn from_json(json: &[u8]) -> Result<Self, WitnessError> {
        #[derive(Deserialize)]
        #[serde(expecting = "a witness")]
        struct Header {
            format: u64,
        }

        let text = super::text::decode(json).map_err(|error| WitnessError(error.to_string()))?;
        let unreadable = |error| WitnessError(format!("not a witness: {error}"));
        let Header { format } = serde_json::from_str(&text).map_err(unreadable)?;
        if format != u64::from(FORMAT) {
            let cause =
                format!("witness format {format} is not known; this release reads {FORMAT}");
            return Err(WitnessError(cause));
        }
        serde_json::from_str(&text).map_err(unreadable)
    }

    /// Judges its operations against its model with the certifier. The culprit that it names is not
    /// trusted. Its start states are: they are what it says about the history before it.
    pub fn verify(&self, budget: Budget) -> Result<Verification, WitnessError> {
        let Some(model) = Builtin::named(&self.model) else {
            return Ok(Verification::UnknownModel);
        };
        let decoder = Decoder::<Builtin> {
            op: &|f, input| model.decode(f, input.into()),
            result: &|op, output| model.result(op, output.into()),
            state: &|state| model.state(state.into()),
            part: Part::of,
        };
        self.judge(&model, &decoder, budget).map_err(WitnessError)
    }

    /// As [`verify`](Self::verify), against a model of yours, whatever name the witness gives.
    pub fn verify_with<M>(&self, model: &M, budget: Budget) -> Result<Verification, WitnessError>
    where
        M: Model<State: DeserializeOwned, Op: DeserializeOwned, Ret: DeserializeOwned>,
    {
        fn read<T: DeserializeOwned>(json: &Json) -> Result<T, String> {
            T::deserialize(json)
                .map_err(|error| format!("does not fit the model: {}", Safely(&error.to_string())))
        }
        // The reverse of how a witness takes serde's form of an operation apart.
        let op = |f: &str, input: &Json| match read(&serde_json::json!({ f: input })) {
            Err(_) if f == "apply" => read(input),
            Err(_) if input.is_null() => read(&f.into()),
            op => op,
        };
        let decoder = Decoder::<M> {
            op: &op,
            result: &|_, output| read(output),
            state: &read,
            part: |key, _| Part { key, element: Value::Null },
        };
        self.judge(model, &decoder, budget).map_err(WitnessError)
    }

    fn judge<M: Model>(
        &self,
        model: &M,
        decoder: &Decoder<'_, M>,
        budget: Budget,
    ) -> Result<Verification, String> {
        let times = self.operations.iter().flat_map(|op| [Some(op.call), op.returned]);
        let mut times: Vec<Time> = times.flatten().chain(self.until).collect();
        times.sort_unstable();
        let rank = |time: Time| times.partition_point(|&other| other < time) as u64;

        let mut keys: BTreeMap<_, (Vec<usize>, Vec<OperationOf<M>>)> = BTreeMap::new();
        for (position, interval) in self.operations.iter().enumerate() {
            let operation = decoder
                .operation(interval, rank)
                .map_err(|cause| format!("operation {position}: {cause}"))?;
            let key = (decoder.part)((&interval.key).into(), &operation.op);
            let (positions, operations) = keys.entry(key).or_default();
            positions.push(position);
            operations.push(operation);
        }
        let starts = match &self.start {
            None => vec![Start::at(model.initial())],
            Some(starts) if starts.is_empty() => return Err("`start` lists no state".into()),
            Some(_) if keys.len() > 1 => {
                return Err("`start` describes one key, but the operations have several".into());
            }
            Some(starts) => {
                let decode = |start| decoder.start(start, self.operations.len());
                starts.iter().map(decode).collect::<Result<_, _>>()?
            }
        };

        let (mut meter, mut verification) = (Meter::start(budget), Verification::Refuted);
        for (positions, operations) in keys.into_values() {
            let until = self.until.map_or(NEVER, rank);
            let excerpt: ExcerptOf<M> =
                Excerpt { starts: starts.clone(), checkpoint: self.checkpoint, operations, until };
            match guarded(|| find_culprit(model, &excerpt, &mut meter))
                .unwrap_or(Err(Reason::Panic))
            {
                Ok(None) => {}
                Ok(Some(culprit)) => {
                    return Ok(Verification::Confirmed(Box::new(Witness {
                        culprit: Some(positions[culprit.position]),
                        allowed: culprit.allowed.iter().map(to_json).collect(),
                        ..self.clone()
                    })));
                }
                Err(reason) => verification = Verification::Undecided(reason),
            }
        }
        Ok(verification)
    }
}

/// How a witness's JSON becomes a model's values.
struct Decoder<'a, M: Model> {
    op: Decode<'a, str, M::Op>,
    result: Decode<'a, M::Op, M::Ret>,
    state: &'a dyn Fn(&Json) -> Decoded<M::State>,
    part: fn(Value, &M::Op) -> Part,
}

type Decode<'a, Context, T> = &'a dyn Fn(&Context, &Json) -> Decoded<T>;
type Decoded<T> = Result<T, String>;

impl<M: Model> Decoder<'_, M> {
    fn operation(
        &self,
        interval: &Interval,
        rank: impl Fn(Time) -> u64,
    ) -> Decoded<OperationOf<M>> {
        let op = (self.op)(&interval.f, &interval.input)?;
        match interval.returned {
            None => Ok(Operation::pending(0, op, rank(interval.call))),
            Some(time) if time < interval.call => Err("it returns before it is called".into()),
            Some(time) => {
                let result = (self.result)(&op, &interval.output);
                let result = result.map_err(|cause| format!("its output {cause}"))?;
                Ok(Operation::completed(0, op, result, rank(interval.call), rank(time)))
            }
        }
    }

    /// A position past the last of `count` operations says nothing about any of them.
    fn start(&self, start: &Start<Json>, count: usize) -> Decoded<Start<M::State>> {
        let known =
            |positions: &[usize]| positions.iter().copied().filter(|&at| at < count).collect();
        Ok(Start {
            state: (self.state)(&start.state).map_err(|cause| format!("a start state {cause}"))?,
            applied: known(&start.applied),
            optional: known(&start.optional),
        })
    }
}
