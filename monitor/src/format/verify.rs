//! Reading a witness back, and checking it again from its contents alone.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::Value as Json;

use super::builtin::{Builtin, State};
use super::codec::Part;
use crate::budget::{Budget, Meter, Reason};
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
        self.judge(&model, budget).map_err(WitnessError)
    }

    fn judge(&self, model: &Builtin, budget: Budget) -> Result<Verification, String> {
        let times = self.operations.iter().flat_map(|op| [Some(op.call), op.returned]);
        let mut times: Vec<Time> = times.flatten().chain(self.until).collect();
        times.sort_unstable();
        let rank = |time: Time| times.partition_point(|&other| other < time) as u64;

        let mut keys: BTreeMap<_, (Vec<usize>, Vec<OperationOf<Builtin>>)> = BTreeMap::new();
        for (position, interval) in self.operations.iter().enumerate() {
            let operation = decode(model, interval, rank)
                .map_err(|cause| format!("operation {position}: {cause}"))?;
            let key = Part::of((&interval.key).into(), &operation.op);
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
                let decode = |start| decode_start(model, start, self.operations.len());
                starts.iter().map(decode).collect::<Result<_, _>>()?
            }
        };

        let (mut meter, mut verification) = (Meter::start(budget), Verification::Refuted);
        for (positions, operations) in keys.into_values() {
            let until = self.until.map_or(NEVER, rank);
            let excerpt: ExcerptOf<Builtin> =
                Excerpt { starts: starts.clone(), checkpoint: self.checkpoint, operations, until };
            match find_culprit(model, &excerpt, &mut meter) {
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

fn decode(
    model: &Builtin,
    interval: &Interval,
    rank: impl Fn(Time) -> u64,
) -> Result<OperationOf<Builtin>, String> {
    let op = model.decode(&interval.f, (&interval.input).into())?;
    match interval.returned {
        None => Ok(Operation::pending(0, op, rank(interval.call))),
        Some(time) if time < interval.call => Err("it returns before it is called".into()),
        Some(time) => {
            let result = model.result(&op, (&interval.output).into());
            let result = result.map_err(|cause| format!("its output {cause}"))?;
            Ok(Operation::completed(0, op, result, rank(interval.call), rank(time)))
        }
    }
}

/// A position past the last of `count` operations says nothing about any of them.
fn decode_start(
    model: &Builtin,
    start: &Start<Json>,
    count: usize,
) -> Result<Start<State>, String> {
    let known = |positions: &[usize]| positions.iter().copied().filter(|&at| at < count).collect();
    Ok(Start {
        state: model
            .state((&start.state).into())
            .map_err(|cause| format!("a start state {cause}"))?,
        applied: known(&start.applied),
        optional: known(&start.optional),
    })
}
