//! From the events of one substream to its batches.

use std::sync::Arc;

use foldhash::HashMap;

use super::header::{BATCH, BatchHeader, Substream};
use super::kind;
use crate::check::{KeyedEvent, ValueType, guarded};
use crate::erased::{AnyModel, AnyOperation, AnyValue, Opaque};
use crate::history::{Cause, Completion, Event, Fate, Operation};
use crate::model::{Data, Effect, Model};
use crate::remote::wire::{Output, ValueWriter, WireError};

/// With more pending operations than this there is no resume header any more.
const MOST_PENDING: usize = 1 << 14;

/// The most bytes in a resume header.
const LONGEST_RESUME_HEADER: usize = 512 << 10;

/// A resume header that lists more than a few operations is written only once there have been this many times
/// as many since the last.
const RESUME_HEADER_SHARE: u64 = 8;
const FEW: u64 = 16;

/// A key, and an operation on that key.
type KeyedCall = (Opaque, AnyOperation);

pub(crate) struct Packer {
    model: Arc<AnyModel>,
    writer: ValueWriter,
    /// The header of the batch that is being filled.
    header: BatchHeader,
    body: Output,
    /// How many bytes of the body come before the events.
    events_start: usize,
    /// Whether a value of this batch could not be written.
    is_spoilt: bool,
    has_events: bool,
    /// The latest call in this batch.
    call: u64,
    /// The latest hint in this batch.
    hint: u64,
    open: HashMap<u64, KeyedCall>,
    /// The updates that have lost their results, each with the batch in which it did. `None` once they are too many.
    pending: Option<Vec<(u64, KeyedCall)>>,
    /// Every other operation is over before this time.
    settled: u64,
    is_in_gap: bool,
    /// How many operations came before the latest resume header.
    last_resumable: u64,
}

impl Packer {
    pub(crate) fn new(model: Arc<AnyModel>, writer: ValueWriter, substream: Substream) -> Self {
        let header = BatchHeader {
            substream,
            number: 0,
            before: 0,
            operations: 0,
            missed: 0,
            sampled: 0,
            horizon: 0,
            is_last: false,
        };
        let mut packer = Self {
            model,
            writer,
            header,
            body: Output::default(),
            events_start: 0,
            is_spoilt: false,
            has_events: false,
            call: 0,
            hint: 0,
            open: HashMap::default(),
            pending: Some(Vec::new()),
            settled: 0,
            is_in_gap: false,
            last_resumable: 0,
        };
        packer.body.number(kind::INITIAL);
        let written = guarded(|| {
            writer.write(packer.model.initial().as_value(), ValueType::State, &mut packer.body)
        });
        packer.is_spoilt = written != Some(Ok(()));
        packer
    }

    /// The header that the batch has so far.
    pub(crate) fn header(&self) -> &BatchHeader {
        &self.header
    }

    /// The bytes of the events in this batch.
    pub(crate) fn len(&self) -> usize {
        self.body.len() - self.events_start
    }

    /// Whether this batch can be sent with its events.
    pub(crate) fn is_sound(&self) -> bool {
        !self.is_spoilt
    }

    /// Events have been lost on their way here. This batch is not sent, and no later one has a resume header.
    pub(crate) fn break_down(&mut self) {
        (self.is_spoilt, self.has_events, self.pending) = (true, true, None);
    }

    /// Whether a batch with this horizon would let a worker judge more than the worker can now.
    pub(crate) fn has_news(&self, horizon: u64) -> bool {
        self.has_events || self.header.horizon < horizon.min(self.settled)
    }

    /// `K` and `M` are the types that the packer was made for.
    #[inline]
    pub(crate) fn push<K: Data, M: Model>(&mut self, event: &KeyedEvent<K, M>) {
        self.has_events = true;
        if let Event::Whole(Operation { hint, .. }) | Event::Closed(.., hint) = event
            && let Some(position) = hint.position()
        {
            self.hint(position);
        }
        let written = match event {
            Event::Whole(Operation {
                process,
                op: (key, op),
                call,
                completion: Completion::Returned(result, time),
                ..
            }) => {
                self.begin(kind::COMPLETED, *call);
                self.body.number(*process);
                let written = self.body.data(key).and(self.body.data(op));
                self.body.number(time.saturating_sub(*call));
                self.settle(*time);
                written.and(self.body.data(result))
            }
            Event::Whole(Operation { process, op: (key, op), call, .. }) => {
                self.push_unfinished(None, *process, key, op, *call)
            }
            Event::Opened(id, Operation { process, op: (key, op), call, .. }) => {
                self.push_unfinished(Some(*id), *process, key, op, *call)
            }
            Event::Closed(id, Fate::Returned(result, time), _) => {
                self.close(*id, Fate::Returned(result, *time))
            }
            &Event::Closed(id, Fate::Failed, _) => self.close(id, Fate::Failed),
            &Event::Closed(id, Fate::Unknown, _) => self.close(id, Fate::Unknown),
            &Event::Closed(id, Fate::Over(time), _) => self.close(id, Fate::Over(time)),
            &Event::Gap(time, cause) => self.begin_gap(time, cause),
            &Event::Resume(time) => self.end_gap(time),
        };
        self.is_spoilt |= written.is_err();
    }

    /// Writes an operation that is open under `id`, or else pending for good.
    fn push_unfinished(
        &mut self,
        id: Option<u64>,
        process: u64,
        key: &AnyValue,
        op: &AnyValue,
        call: u64,
    ) -> Result<(), WireError> {
        self.begin(if id.is_some() { kind::OPENED } else { kind::PENDING }, call);
        let call = (key.to_opaque(), Operation::pending(process, op.to_opaque(), call));
        let written = write_call(&mut self.body, &self.writer, &call);
        if let Some(id) = id {
            self.body.number(id);
            self.open.insert(id, call);
        } else {
            self.keep_pending(call);
        }
        written
    }

    fn hint(&mut self, position: u64) {
        let step = position.wrapping_sub(std::mem::replace(&mut self.hint, position));
        self.body.number(kind::HINT);
        self.is_spoilt |= self.body.value(&step.cast_signed()).is_err();
    }

    fn begin_gap(&mut self, time: u64, cause: Cause) -> Result<(), WireError> {
        self.is_in_gap = true;
        self.numbers(&[kind::GAP, time]);
        self.body.value(&cause)
    }

    fn end_gap(&mut self, time: u64) -> Result<(), WireError> {
        (self.is_in_gap, self.settled) = (false, self.settled.max(time));
        self.numbers(&[kind::RESUME, time]);
        Ok(())
    }

    fn close(&mut self, id: u64, fate: Fate<&AnyValue>) -> Result<(), WireError> {
        let call = self.open.remove(&id);
        match fate {
            Fate::Returned(result, time) => {
                self.settle(time);
                self.numbers(&[kind::RETURNED, id, time]);
                return self.writer.write(result, ValueType::Result, &mut self.body);
            }
            Fate::Failed => self.numbers(&[kind::FAILED, id]),
            Fate::Unknown => {
                self.numbers(&[kind::UNKNOWN, id]);
                if let Some(call) = call {
                    self.keep_pending(call);
                }
            }
            Fate::Over(time) => {
                self.settle(time);
                self.numbers(&[kind::OVER, id, time]);
            }
        }
        Ok(())
    }

    #[inline]
    fn begin(&mut self, kind: u64, call: u64) {
        self.header.operations += 1;
        self.body.number(kind);
        self.body.number(call.wrapping_sub(std::mem::replace(&mut self.call, call)));
    }

    fn numbers(&mut self, numbers: &[u64]) {
        numbers.iter().for_each(|&number| self.body.number(number));
    }

    #[inline]
    fn settle(&mut self, time: u64) {
        self.settled = self.settled.max(time.saturating_add(1));
    }

    fn keep_pending(&mut self, call: KeyedCall) {
        if self.model.effect(&call.1) != Effect::Reads {
            self.pending.take_if(|pending| pending.len() == MOST_PENDING);
            if let Some(pending) = &mut self.pending {
                pending.push((self.header.number, call));
            }
        }
    }

    /// Ends the batch, and begins the next. Nothing more is called before `horizon`. The number of a batch
    /// that cannot be written is used up, so that a worker sees a gap.
    pub(crate) fn seal(
        &mut self,
        horizon: u64,
        (missed, sampled): (u64, u64),
        is_last: bool,
    ) -> Result<Vec<u8>, WireError> {
        let header = &mut self.header;
        header.horizon = header.horizon.max(horizon).max(self.call);
        (header.missed, header.sampled, header.is_last) = (missed, sampled, is_last);
        let mut body = self.body.finish();
        self.events_start = 0;
        let is_spoilt = std::mem::take(&mut self.is_spoilt);
        if is_spoilt {
            body.clear();
        }
        // The last batch has to arrive in any case, for its counts. Without a body it is a gap.
        let batch =
            if is_spoilt && !is_last { Err(WireError::Unfit) } else { BATCH.seal(header, &body) };
        header.number += 1;
        header.before += std::mem::take(&mut header.operations);
        (self.has_events, self.call, self.hint) = (false, 0, 0);
        if self.write_resume_header().is_none() {
            self.body.truncate(0);
        }
        self.events_start = self.body.len();
        batch
    }

    fn write_resume_header(&mut self) -> Option<()> {
        let Self { header, body, open, writer, .. } = self;
        let pending = self.pending.as_ref().filter(|_| !self.is_in_gap)?;
        let count = (open.len() + pending.len()) as u64;
        if count > FEW && header.before - self.last_resumable < RESUME_HEADER_SHARE * count {
            return None;
        }
        self.last_resumable = header.before;
        for number in [kind::RESUME_HEADER, header.horizon, self.settled] {
            body.number(number);
        }
        let open = open.iter().map(|(id, call)| (kind::STILL_OPEN, id, call));
        for (kind, &number, call) in
            open.chain(pending.iter().map(|(batch, call)| (kind::STILL_PENDING, batch, call)))
        {
            body.number(kind);
            body.number(number);
            write_call(body, writer, call).ok().filter(|()| body.len() <= LONGEST_RESUME_HEADER)?;
        }
        Some(())
    }
}

fn write_call(
    body: &mut Output,
    writer: &ValueWriter,
    (key, operation): &KeyedCall,
) -> Result<(), WireError> {
    body.number(operation.process);
    writer.write(key.as_value(), ValueType::Key, body)?;
    writer.write(operation.op.as_value(), ValueType::Op, body)
}
