//! Reading one request against a history, without changing that history.

use std::time::SystemTime;

use foldhash::HashMap;

use super::origins::RequestOrigins;
use super::process_names::number;
use super::unfinished::{CallsUpdate, ProcessCall, TimedCall, UnfinishedCalls, bytes_of};
use crate::budget::{Budget, Meter};
use crate::check::KeyedEvent;
use crate::dynamic::{Builtin, ObjectPart, Op, Ret, Value};
use crate::files::parser::{
    Conventions, EventType, Invocation, Layout, OperationParser, Paired, ReadError, Record,
    Records, UnansweredCall,
};
use crate::history::{Cause, Event, Fate, Hint, Operation};
use crate::model::{Effect, Model};
use crate::service::rejection::Rejection;
use crate::weight::weigh;

/// The most bytes in the name of a process.
const LONGEST_NAME: usize = 200;

/// A request reserves memory each time it has grown by this many bytes.
const RESERVE_EVERY: usize = 64 << 10;

pub(crate) type PostedEvent = KeyedEvent<ObjectPart, Builtin>;

/// A function that is told the bytes that a request takes so far while it is parsed, and may refuse the request.
pub(crate) type Reserve<'a> = &'a mut dyn FnMut(usize) -> Result<(), Rejection>;

/// What a request adds to the history.
#[derive(Default)]
pub(crate) struct NewEvents {
    pub(crate) events: Vec<PostedEvent>,
    /// An estimate of the bytes that the keys, inputs and results in `events` own.
    pub(crate) weight: usize,
    /// How many operations begin in `events`.
    pub(crate) logged: u64,
    /// How many other operations began, in a gap.
    pub(crate) missed: u64,
    /// How many operations in all have been received, and wait for the merge of hosts.
    pub(crate) held: u64,
    /// Every later event has this time or a later one.
    pub(crate) horizon: u64,
    pub(crate) origins: RequestOrigins,
}

/// A request that has been read, and is not yet part of the history.
pub(crate) struct ParsedRequest {
    pub(super) added: NewEvents,
    pub(super) update: CallsUpdate,
    pub(super) conventions: Conventions,
    /// The time of the request's first event. Each further event is one tick later.
    start: u64,
    /// For each time from `start` on, the position of its event in `added`. A completion that is merged into
    /// its invocation has no event of its own.
    places: Vec<usize>,
}

impl ParsedRequest {
    pub(super) fn new(start: u64, is_in_gap: bool, conventions: Conventions) -> Self {
        let added = NewEvents { horizon: start, ..NewEvents::default() };
        let update = CallsUpdate { is_in_gap, ..CallsUpdate::default() };
        Self { added, update, conventions, start, places: Vec::new() }
    }

    /// An estimate of the memory that the request takes.
    fn bytes(&self) -> usize {
        let processes = self.update.open.len() * size_of::<(Value, TimedCall)>();
        let lists = size_of_val(&*self.added.events) + size_of_val(&*self.update.pending);
        self.added.weight + self.added.origins.bytes() + processes + lists
    }

    /// The time for an event that is about to be added.
    pub(super) fn tick(&mut self) -> u64 {
        self.places.push(self.added.events.len());
        self.added.horizon += 1;
        self.added.horizon - 1
    }

    /// Begins a gap, in which the running operations lose their results. `is_restated` promises that the end
    /// of the gap lists those that still run, so that here all can be over. Otherwise all stay pending.
    pub(super) fn break_off(
        &mut self,
        unfinished: &UnfinishedCalls,
        cause: Cause,
        is_restated: bool,
    ) {
        let time = self.tick();
        for (process, UnansweredCall { call, extra: invoked }) in &unfinished.open {
            let fate = if is_restated { Fate::Over(time) } else { Fate::Unknown };
            self.added.events.push(Event::Closed(*invoked, fate, Hint::NONE));
            if !is_restated {
                self.update.pending.push((process.clone(), call.clone()));
            }
            self.update.open.insert(process.clone(), None);
        }
        self.added.events.push(Event::Gap(time, cause));
        self.update.is_in_gap = true;
    }

    pub(super) fn add_pending(&mut self, pending: Vec<ProcessCall>) {
        for (process, call) in pending {
            let operation = self.begin(&process, &call);
            self.added.events.push(Event::Whole(operation));
            self.update.pending.push((process, call));
        }
    }

    /// Ends the gap. Besides the pending operations, only the calls in `open` may still take effect.
    pub(super) fn resume(&mut self, open: Vec<ProcessCall>) {
        for (process, call) in open {
            self.invoke(process, call);
        }
        let time = self.tick();
        self.added.events.push(Event::Resume(time));
        self.update.is_in_gap = false;
    }

    pub(super) fn read(
        &mut self,
        model: &Builtin,
        unfinished: &UnfinishedCalls,
        text: &[u8],
        restated: Option<usize>,
        reserve: Reserve<'_>,
    ) -> Result<(), Rejection> {
        let parser = &mut OperationParser::new(model, &[], self.conventions);
        let mut reader = RequestReader::new(text, reserve);
        if let Some(count) = restated {
            let mut restatement = Restatement::default();
            for found in 0..count {
                if !reader.next(restatement.bytes, |record| restatement.take(parser, record))? {
                    let cause = format!("`open` is {count}, but there are only {found} events");
                    return Err(Rejection::Bad(cause));
                }
            }
            if self.update.is_in_gap {
                let Restatement { open, pending, .. } = restatement.unless_known(unfinished);
                self.add_pending(pending);
                self.resume(open.into_iter().map(|(process, open)| (process, open.call)).collect());
            }
        }
        self.added.origins.received = (!self.conventions.is_replayed).then(SystemTime::now);
        while reader.next(self.bytes(), |record| {
            let time = self.added.horizon;
            self.take(model, unfinished, parser, record)?;
            if self.added.horizon > time {
                self.added.origins.records.keep(time, record);
            }
            Ok(())
        })? {}
        parser.finish()?;
        self.conventions = parser.conventions;
        Ok(())
    }

    #[inline]
    fn take(
        &mut self,
        model: &Builtin,
        unfinished: &UnfinishedCalls,
        parser: &mut OperationParser<'_>,
        record: &Record<'_>,
    ) -> Result<(), String> {
        let trimmed = parser.posted_without_extras(record);
        let record = trimmed.as_ref().unwrap_or(record);
        let Some((process, kind)) = heading(record)? else { return Ok(()) };
        if self.update.is_in_gap {
            // Either half of an operation may be missing, so nothing is paired.
            if kind == EventType::Invoke {
                parser.invocation(record)?;
                self.added.missed += 1;
            }
            return Ok(());
        }
        let open = match self.update.open.get_mut(&process) {
            Some(open) => open.take(),
            None => {
                self.update.open.insert(process.clone(), None);
                unfinished.open.get(&process).cloned()
            }
        };
        match parser.pair(record, kind, open, self.added.horizon)? {
            Paired::Invocation(call) => self.invoke(process, call),
            Paired::Completion(UnansweredCall { call, extra: invoked }, fate) => {
                if matches!(fate, Fate::Unknown) && model.effect(&call.op, None) != Effect::Reads {
                    self.update.pending.push((process, call));
                }
                self.close(invoked, fate, record.hint());
            }
            Paired::LateInput(UnansweredCall { call, extra: invoked }, fate) => {
                self.amend(invoked, &call)?;
                if matches!(fate, Fate::Unknown) {
                    self.update.pending.push((process, call));
                }
                self.close(invoked, fate, record.hint());
            }
            Paired::Remark(open) => drop(self.update.open.insert(process, open)),
        }
        Ok(())
    }

    #[inline]
    pub(super) fn begin(
        &mut self,
        process: &Value,
        call: &Invocation,
    ) -> Operation<(ObjectPart, Op), Ret> {
        self.added.logged += 1;
        self.added.weight += bytes_of(call);
        Operation::pending(number(process), (call.part.clone(), call.op.clone()), self.tick())
    }

    #[inline]
    fn invoke(&mut self, process: Value, call: Invocation) {
        let operation = self.begin(&process, &call);
        let time = operation.call;
        self.added.events.push(Event::Opened(time, operation));
        self.update.open.insert(process, Some(UnansweredCall { call, extra: time }));
    }

    /// Gives the operation that was invoked at `invoked` its real input. The checker must not have seen it yet.
    fn amend(&mut self, invoked: u64, call: &Invocation) -> Result<(), String> {
        let place = invoked.checked_sub(self.start).map(|since| self.places[since as usize]);
        let Some(Event::Opened(_, operation)) = place.map(|place| &mut self.added.events[place])
        else {
            return Err(format!(
                "an earlier request invoked this `{}` with null, and it is too late for another value; \
                 give the value in the invocation, or null here if null was written",
                call.f
            ));
        };
        operation.op = (call.part.clone(), call.op.clone());
        self.added.weight += bytes_of(call);
        Ok(())
    }

    /// An operation that returns within the request goes to the checker whole, which is much cheaper.
    #[inline]
    pub(super) fn close(&mut self, invoked: u64, fate: Fate<Ret>, hint: Hint) {
        if let Fate::Returned(result, _) = &fate {
            self.added.weight += weigh(result);
            self.tick();
        }
        let place = invoked.checked_sub(self.start).map(|since| self.places[since as usize]);
        match (place.map(|place| &mut self.added.events[place]), fate) {
            (Some(event), Fate::Returned(result, time)) => {
                if let Event::Opened(_, mut operation) = std::mem::replace(event, Event::Resume(0))
                {
                    operation.complete(result, time);
                    *event = Event::Whole(operation.hinted(hint));
                }
            }
            (_, fate) => {
                self.tick();
                self.added.events.push(Event::Closed(invoked, fate, hint));
            }
        }
    }
}

/// The records of a request, for which memory is reserved before they are parsed.
pub(super) struct RequestReader<'a, 'b> {
    records: Records<'a>,
    reserve: Reserve<'b>,
    reserved: usize,
}

impl<'a, 'b> RequestReader<'a, 'b> {
    pub(super) fn new(text: &'a [u8], reserve: Reserve<'b>) -> Self {
        let records = Records::new(Box::new(text), Meter::start(Budget::default()));
        Self { records, reserve, reserved: 0 }
    }

    /// Gives the next record to `take`, and says whether there was one. The earlier records take `held` bytes.
    #[inline]
    pub(super) fn next(
        &mut self,
        held: usize,
        take: impl FnOnce(&Record<'_>) -> Result<(), String>,
    ) -> Result<bool, Rejection> {
        let taken = self.records.next(|record, _| {
            if held + record.bytes >= self.reserved + RESERVE_EVERY {
                self.reserved = held + record.bytes;
                if let Err(rejection) = (self.reserve)(self.reserved) {
                    return Ok(Err(rejection));
                }
            }
            take(record).map(Ok)
        });
        match taken {
            Ok(taken) => Ok(taken.transpose()?.is_some()),
            Err(ReadError::Bad(error)) => Err(error.into()),
            Err(_) => Err(Rejection::Bad("an event is too large to read".into())),
        }
    }
}

/// What a recorder says may still take effect.
#[derive(Default)]
struct Restatement {
    open: HashMap<Value, TimedCall>,
    pending: Vec<ProcessCall>,
    bytes: usize,
}

impl Restatement {
    fn take(
        &mut self,
        parser: &mut OperationParser<'_>,
        record: &Record<'_>,
    ) -> Result<(), String> {
        let trimmed = parser.posted_without_extras(record);
        let record = trimmed.as_ref().unwrap_or(record);
        let Some((process, kind)) = heading(record)? else { return Ok(()) };
        match parser.pair(record, kind, self.open.remove(&process), 0)? {
            Paired::Invocation(call) => {
                self.bytes += size_of::<(Value, TimedCall)>() + bytes_of(&call);
                self.open.insert(process, UnansweredCall { call, extra: 0 });
            }
            Paired::Completion(open, Fate::Unknown) => self.pending.push((process, open.call)),
            Paired::LateInput(open, Fate::Unknown) => self.pending.push((process, open.call)),
            Paired::Remark(open) => self.open.extend(open.map(|open| (process, open))),
            Paired::Completion(..) | Paired::LateInput(..) => {
                return Err("the events that `open` counts are `invoke` or `info`".into());
            }
        }
        Ok(())
    }

    /// Leaves out the pending operations that the checker already has.
    fn unless_known(mut self, unfinished: &UnfinishedCalls) -> Self {
        let mut known = HashMap::<_, usize>::default();
        for call in &unfinished.pending {
            *known.entry(call).or_default() += 1;
        }
        self.pending.retain(|call| {
            let Some(count @ 1..) = known.get_mut(call) else { return true };
            *count -= 1;
            false
        });
        self
    }
}

/// The process of a record, or `None` for the nemesis.
#[inline]
pub(super) fn process_of(record: &Record<'_>) -> Result<Option<Value>, String> {
    match record.process()? {
        Some(Value::Text(name)) if name.len() > LONGEST_NAME => {
            Err(format!("`process` is longer than the limit of {LONGEST_NAME} bytes"))
        }
        process => Ok(process),
    }
}

/// The process and the type of an event, or `None` for an event of the nemesis.
#[inline]
fn heading(record: &Record<'_>) -> Result<Option<(Value, EventType)>, String> {
    let Some(process) = process_of(record)? else { return Ok(None) };
    let kind = record
        .kind(Some(Layout::Events))?
        .ok_or("this is an interval, and only events can be posted")?;
    Ok(Some((process, kind)))
}
