//! From an engine's claim to a certified witness.

use std::fmt::Debug;

use serde::Serialize;
use serde_json::Value as Json;

use super::certifier::{Culprit, find_culprit};
use super::{FORMAT, Interval, Witness};
use crate::budget::{Meter, Reason};
use crate::history::{Start, in_order};
use crate::model::{Data, ExcerptOf, Model};

/// The work that the certifier is given for each excerpt in turn, until one is enough.
const EFFORTS: [u64; 3] = [1 << 17, 1 << 23, u64::MAX];

/// The witness of the first of `excerpts` that the certifier can reject with modest effort.
pub(crate) fn certify<M: Model>(
    model: &M,
    key: &impl Data,
    excerpts: &[ExcerptOf<M>],
    meter: &mut Meter,
) -> Result<Witness, Reason> {
    for effort in EFFORTS {
        let skip = if effort == u64::MAX { excerpts.len().saturating_sub(1) } else { 0 };
        for excerpt in &excerpts[skip..] {
            let outer = meter.limit(effort);
            let opinion = find_culprit(model, excerpt, meter);
            let time_left = meter.restore(outer).is_ok();
            match opinion {
                Ok(Some(culprit)) => return Ok(write_down(model, key, excerpt, &culprit)),
                Ok(None) => return Err(Reason::Disagreement),
                Err(_) if time_left => {}
                Err(_) => return Err(Reason::Uncertified),
            }
        }
    }
    Err(Reason::Uncertified)
}

/// Cuts the excerpt off at the culprit's return, and puts its operations in call order.
fn write_down<M: Model>(
    model: &M,
    key: &impl Data,
    excerpt: &ExcerptOf<M>,
    culprit: &Culprit<M::Ret>,
) -> Witness {
    let operations = &excerpt.operations;
    let until = operations[culprit.position].end();
    let mut kept = in_order(operations.iter().map(|operation| operation.call));
    kept.retain(|&at| operations[at].call <= until);
    let mut moved = vec![None; operations.len()];
    for (to, &from) in kept.iter().enumerate() {
        moved[from] = Some(to);
    }
    let renumber = |positions: &[usize]| positions.iter().filter_map(|&at| moved[at]).collect();

    let start = excerpt.starts.iter().map(|start| Start {
        state: to_json(&start.state),
        applied: renumber(&start.applied),
        optional: renumber(&start.optional),
    });
    let intervals = kept.iter().map(|&at| {
        let operation = &operations[at];
        let (f, input) = name_and_input(to_json(&operation.op));
        Interval {
            process: operation.process.into(),
            f,
            key: to_json(key),
            input,
            output: operation.result().map_or(Json::Null, to_json),
            call: operation.call.into(),
            returned: operation.return_time().map(Into::into),
            view: None,
        }
    });
    Witness {
        format: FORMAT,
        model: model.name().to_owned(),
        object: None,
        checkpoint: excerpt.checkpoint,
        start: Some(start.collect()),
        until: Some(until.into()),
        culprit: moved[culprit.position],
        allowed: culprit.allowed.iter().map(to_json).collect(),
        operations: intervals.collect(),
    }
}

/// What JSON cannot express, such as a map with tuples for keys, is kept as its `Debug` text.
pub(crate) fn to_json(value: &(impl Serialize + Debug)) -> Json {
    serde_json::to_value(value).unwrap_or_else(|_| format!("{value:?}").into())
}

/// Takes apart serde's form of an enum. An operation of any other type is all input.
fn name_and_input(op: Json) -> (String, Json) {
    match op {
        Json::String(variant) => (variant, Json::Null),
        Json::Object(fields) if fields.len() == 1 => fields.into_iter().next().unwrap_or_default(),
        input => ("apply".to_owned(), input),
    }
}
