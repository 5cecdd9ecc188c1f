//! From a batch to events.

use serde::de::DeserializeOwned;

use super::dialect::Dialect;
use super::header::BatchHeader;
use super::kind;
use crate::check::KeyedEvent;
use crate::erased::Opaque;
use crate::history::{Event, Fate, Hint, NEVER, Operation};
use crate::model::Model;
use crate::remote::wire::{Input, WireError};

/// What a batch has besides its events.
pub(crate) struct Unpacked {
    pub(crate) initial: Option<Opaque>,
    /// If the batch ends a gap, how many of the events repeat an earlier operation.
    pub(crate) repeated: Option<u64>,
}

/// Appends the events of a batch to `events`. After an error, some of them may be there.
///
/// No call is before `horizon`. If the batches from the number `missing` on were not taken, a resume header becomes
/// the events that end the gap.
pub(crate) fn unpack<K: DeserializeOwned, M: Model, D: Dialect<M>>(
    model: &M,
    (header, body): (&BatchHeader, &[u8]),
    mut horizon: u64,
    missing: Option<u64>,
    events: &mut Vec<KeyedEvent<K, M>>,
) -> Result<Unpacked, WireError> {
    let input = &mut Input::new(body)?;
    let mut unpacked = Unpacked { initial: None, repeated: None };
    let mut record = next_record(input)?;
    if record == Some(kind::INITIAL) {
        unpacked.initial = Some(Opaque::new(D::state(model, input)?));
        record = next_record(input)?;
    }
    if record == Some(kind::RESUME_HEADER) {
        let (start, settled, mut restated) = (time(input, horizon)?, input.number()?, Vec::new());
        record = next_record(input)?;
        while let Some(kind @ (kind::STILL_OPEN | kind::STILL_PENDING)) = record {
            // These operations were called earlier than this says, which is harmless inside a gap.
            let (number, operation) = (input.number()?, request::<K, M, D>(model, input, start)?);
            match missing {
                Some(_) if kind == kind::STILL_OPEN => {
                    restated.push(Event::Opened(number, operation))
                }
                Some(first) if number >= first => restated.push(Event::Whole(operation)),
                _ => {}
            }
            record = next_record(input)?;
        }
        if missing.is_some() {
            (horizon, unpacked.repeated) = (start, Some(restated.len() as u64));
            events.append(&mut restated);
            events.push(Event::Resume(settled.max(start + 1)));
        }
    }

    let (mut call, mut operations) = (0_u64, 0);
    let mut position = 0_u64;
    while let Some(mut kind) = record {
        let mut hint = Hint::NONE;
        if kind == kind::HINT {
            position = position.wrapping_add_signed(input.value()?);
            (hint, kind) = (Hint::at(position), input.number()?);
        }
        events.push(match kind {
            kind::COMPLETED | kind::PENDING | kind::OPENED => {
                call = call
                    .checked_add(input.number()?)
                    .filter(|it| *it >= horizon)
                    .ok_or(WireError::Damaged)?;
                operations += 1;
                let mut operation = request::<K, M, D>(model, input, call)?.hinted(hint);
                if kind == kind::COMPLETED {
                    let time = call.saturating_add(input.number()?);
                    operation.complete(D::result(model, input)?, time);
                }
                if kind == kind::OPENED {
                    Event::Opened(input.number()?, operation)
                } else {
                    Event::Whole(operation)
                }
            }
            kind::RETURNED => {
                let (id, time) = (input.number()?, time(input, 0)?);
                Event::Closed(id, Fate::Returned(D::result(model, input)?, time), hint)
            }
            kind::FAILED => Event::Closed(input.number()?, Fate::Failed, hint),
            kind::UNKNOWN => Event::Closed(input.number()?, Fate::Unknown, hint),
            kind::OVER => Event::Closed(input.number()?, Fate::Over(time(input, 0)?), hint),
            kind::GAP => Event::Gap(time(input, 0)?, input.value()?),
            kind::RESUME => Event::Resume(time(input, 0)?),
            _ => return Err(WireError::Damaged),
        });
        record = next_record(input)?;
    }
    let is_consistent =
        operations == header.operations && (call.max(horizon)..NEVER).contains(&header.horizon);
    is_consistent.then_some(unpacked).ok_or(WireError::Damaged)
}

type KeyedOperation<K, M> = Operation<(K, <M as Model>::Op), <M as Model>::Ret>;

#[inline(always)]
fn request<K: DeserializeOwned, M: Model, D: Dialect<M>>(
    model: &M,
    input: &mut Input<'_>,
    call: u64,
) -> Result<KeyedOperation<K, M>, WireError> {
    let (process, key) = (input.number()?, input.value()?);
    Ok(Operation::pending(process, (key, D::op(model, input)?), call))
}

#[inline]
fn next_record(input: &mut Input<'_>) -> Result<Option<u64>, WireError> {
    if input.is_empty() { Ok(None) } else { input.number().map(Some) }
}

fn time(input: &mut Input<'_>, least: u64) -> Result<u64, WireError> {
    input.number().and_then(|time| {
        (least..NEVER - 1).contains(&time).then_some(time).ok_or(WireError::Damaged)
    })
}
