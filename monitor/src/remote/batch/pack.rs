//! From the events of one strand to its batches.

use std::sync::Arc;

use foldhash::HashMap;

use super::{BATCH, Header, Strand, kind};
use crate::check::{KeyedEvent, guarded};
use crate::history::{Completion, Event, Fate, Operation};
use crate::model::{Data, Effect, Model};
use crate::remote::wire::{Flaw, Output};

/// With more pending operations than this there is no footing any more.
const MOST_PENDING: usize = 1 << 14;

/// The most bytes in a footing.
const LONGEST_FOOTING: usize = 512 << 10;

/// A footing that lists more than a few operations is written only once there have been this many times
/// as many since the last.
const FOOTING_SHARE: u64 = 8;
const FEW: u64 = 16;

/// An operation's process, key and request.
type Call<K, M> = (u64, (K, <M as Model>::Op));

pub(crate) struct Packer<K, M: Model> {
    model: Arc<M>,
    /// That of the batch which is being filled.
    header: Header,
    body: Output,
    /// How many of its bytes come before its events.
    footing: usize,
    /// Whether a value of that batch could not be written.
    is_spoilt: bool,
    /// Whether it has events.
    has_events: bool,
    /// The latest call in it.
    call: u64,
    open: HashMap<u64, Call<K, M>>,
    /// Each with the batch in which it lost its result. `None` once they are too many.
    pending: Option<Vec<(u64, Call<K, M>)>>,
    /// Every other operation is over before this time.
    settled: u64,
    is_in_gap: bool,
    /// How many operations there had been at the last footing.
    footed: u64,
}

impl<K: Data, M: Model> Packer<K, M> {
    pub(crate) fn new(model: Arc<M>, strand: Strand) -> Self {
        let header = Header {
            strand,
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
            header,
            body: Output::default(),
            footing: 0,
            is_spoilt: false,
            has_events: false,
            call: 0,
            open: HashMap::default(),
            pending: Some(Vec::new()),
            settled: 0,
            is_in_gap: false,
            footed: 0,
        };
        packer.body.number(kind::INITIAL);
        let written = guarded(|| packer.body.value(&packer.model.initial()));
        packer.is_spoilt = written != Some(Ok(()));
        packer
    }

    /// The header that the batch has so far.
    pub(crate) fn header(&self) -> &Header {
        &self.header
    }

    /// The bytes of its events.
    pub(crate) fn len(&self) -> usize {
        self.body.len() - self.footing
    }

    /// Whether this batch can be sent with its events.
    pub(crate) fn is_sound(&self) -> bool {
        !self.is_spoilt
    }

    /// Events have been lost on their way here. This batch is not sent, and no later one has a footing.
    pub(crate) fn break_down(&mut self) {
        (self.is_spoilt, self.has_events, self.pending) = (true, true, None);
    }

    /// Whether a batch with this horizon would let a worker judge more than it can.
    pub(crate) fn has_news(&self, horizon: u64) -> bool {
        self.has_events || self.header.horizon < horizon.min(self.settled)
    }

    #[inline]
    pub(crate) fn push(&mut self, event: KeyedEvent<K, M>) {
        self.has_events = true;
        let written = match event {
            Event::Whole(Operation {
                process,
                op,
                call,
                completion: Completion::Returned(result, time),
            }) => {
                let written = self.begin(kind::COMPLETED, call, process, &op);
                self.body.number(time.saturating_sub(call));
                self.settle(time);
                written.and(self.body.value(&result))
            }
            other => self.push_rare(other),
        };
        self.is_spoilt |= written.is_err();
    }

    fn push_rare(&mut self, event: KeyedEvent<K, M>) -> Result<(), Flaw> {
        match event {
            Event::Whole(Operation { process, op, call, .. }) => {
                let written = self.begin(kind::PENDING, call, process, &op);
                self.keep_pending((process, op));
                written
            }
            Event::Opened(id, Operation { process, op, call, .. }) => {
                let written = self.begin(kind::OPENED, call, process, &op);
                self.body.number(id);
                self.open.insert(id, (process, op));
                written
            }
            Event::Closed(id, fate) => self.close(id, fate),
            Event::Gap(time, cause) => {
                self.is_in_gap = true;
                self.numbers(&[kind::GAP, time]);
                self.body.value(&cause)
            }
            Event::Resume(time) => {
                (self.is_in_gap, self.settled) = (false, self.settled.max(time));
                self.numbers(&[kind::RESUME, time]);
                Ok(())
            }
        }
    }

    fn close(&mut self, id: u64, fate: Fate<M::Ret>) -> Result<(), Flaw> {
        let call = self.open.remove(&id);
        match fate {
            Fate::Returned(result, time) => {
                self.settle(time);
                self.numbers(&[kind::RETURNED, id, time]);
                return self.body.value(&result);
            }
            Fate::Failed => self.numbers(&[kind::FAILED, id]),
            Fate::Unknown => {
                self.numbers(&[kind::UNKNOWN, id]);
                call.into_iter().for_each(|call| self.keep_pending(call));
            }
            Fate::Over(time) => {
                self.settle(time);
                self.numbers(&[kind::OVER, id, time]);
            }
        }
        Ok(())
    }

    #[inline]
    fn begin(&mut self, kind: u64, call: u64, process: u64, op: &(K, M::Op)) -> Result<(), Flaw> {
        self.header.operations += 1;
        self.body.number(kind);
        self.body.number(call.wrapping_sub(std::mem::replace(&mut self.call, call)));
        operation(&mut self.body, process, op)
    }

    fn numbers(&mut self, numbers: &[u64]) {
        numbers.iter().for_each(|&number| self.body.number(number));
    }

    #[inline]
    fn settle(&mut self, time: u64) {
        self.settled = self.settled.max(time.saturating_add(1));
    }

    fn keep_pending(&mut self, call: Call<K, M>) {
        if self.model.effect(&call.1.1, None) != Effect::Reads {
            self.pending.take_if(|pending| pending.len() == MOST_PENDING);
            self.pending.iter_mut().for_each(|it| it.push((self.header.number, call.clone())));
        }
    }

    /// Ends the batch, and begins the next. Nothing more is called before `horizon`. The number of a batch
    /// that cannot be written is used up, so that a worker sees a gap.
    pub(crate) fn seal(
        &mut self,
        horizon: u64,
        (missed, sampled): (u64, u64),
        is_last: bool,
    ) -> Result<Vec<u8>, Flaw> {
        let header = &mut self.header;
        header.horizon = header.horizon.max(horizon).max(self.call);
        (header.missed, header.sampled, header.is_last) = (missed, sampled, is_last);
        let mut body = self.body.finish();
        self.footing = 0;
        let is_spoilt = std::mem::take(&mut self.is_spoilt);
        if is_spoilt {
            body.clear();
        }
        // The last has to arrive in any case, for its counts. Without a body it is a gap.
        let batch =
            if is_spoilt && !is_last { Err(Flaw::Unfit) } else { BATCH.seal(header, &body) };
        header.number += 1;
        header.before += std::mem::take(&mut header.operations);
        (self.has_events, self.call) = (false, 0);
        if self.write_footing().is_none() {
            self.body.truncate(0);
        }
        self.footing = self.body.len();
        batch
    }

    fn write_footing(&mut self) -> Option<()> {
        let Self { header, body, open, .. } = self;
        let pending = self.pending.as_ref().filter(|_| !self.is_in_gap)?;
        let count = (open.len() + pending.len()) as u64;
        if count > FEW && header.before - self.footed < FOOTING_SHARE * count {
            return None;
        }
        self.footed = header.before;
        for number in [kind::FOOTING, header.horizon, self.settled] {
            body.number(number);
        }
        let open = open.iter().map(|(id, call)| (kind::STILL_OPEN, id, call));
        for (kind, &number, (process, op)) in
            open.chain(pending.iter().map(|(batch, call)| (kind::STILL_PENDING, batch, call)))
        {
            body.number(kind);
            body.number(number);
            operation(body, *process, op).ok().filter(|()| body.len() <= LONGEST_FOOTING)?;
        }
        Some(())
    }
}

#[inline]
fn operation(
    body: &mut Output,
    process: u64,
    (key, op): &(impl Data, impl Data),
) -> Result<(), Flaw> {
    body.number(process);
    body.value(key)?;
    body.value(op)
}
