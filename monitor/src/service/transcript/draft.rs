//! Reading one request against a transcript, without changing that.

use std::cell::Cell;

use foldhash::HashMap;

use super::ledger::{Call, Ledger, Running, Update};
use super::models::{NULL_ITEM, adds_null};
use super::{Passage, Transcript, names};
use crate::budget::{Budget, Meter};
use crate::dynamic::{Op, Part, Ret, Value};
use crate::files::reader::fields::{Fields, Results, process_of};
use crate::files::reader::kind_of;
use crate::files::syntax::{Field, Record, Records, Type};
use crate::files::{FileError, Interruption};
use crate::history::{Cause, Event, Fate, Operation};
use crate::model::{Effect, Model};

/// The most bytes in the name of a process.
const LONGEST_NAME: usize = 200;

/// What a request would add to a transcript.
pub(crate) struct Draft {
    pub(super) passage: Passage,
    pub(super) update: Update,
    pub(super) results: Results,
    /// The time of the first of its events. Each has the time after that of the one before, but a
    /// completion that is merged into its invocation has no place in `passage`.
    start: u64,
    /// For each time from `start` on, where in `passage` its event is.
    places: Vec<usize>,
}

impl Draft {
    pub(super) fn after(transcript: &Transcript) -> Self {
        let start = transcript.time;
        Self {
            passage: Passage { events: Vec::new(), logged: 0, missed: 0, horizon: start },
            update: Update { is_in_gap: transcript.is_in_gap(), ..Update::default() },
            results: transcript.results,
            start,
            places: Vec::new(),
        }
    }

    /// What [`Transcript::open`] would be.
    pub(crate) fn open(&self, transcript: &Transcript) -> usize {
        self.update.open_weight(&transcript.ledger)
    }

    /// The time for an event that is about to be added.
    fn tick(&mut self) -> u64 {
        self.places.push(self.passage.events.len());
        self.passage.horizon += 1;
        self.passage.horizon - 1
    }

    /// Begins a gap. The operations that are running lose their results. If any that outlasts the gap
    /// `is_restated` when that ends, then here each can be over. If not, each stays pending.
    pub(super) fn break_off(&mut self, transcript: &Transcript, cause: Cause, is_restated: bool) {
        let time = self.tick();
        for (process, running) in &transcript.ledger.open {
            let fate = if is_restated { Fate::Over(time) } else { Fate::Unknown };
            self.passage.events.push(Event::Closed(running.time, fate));
            self.update
                .pending
                .extend((!is_restated).then(|| (process.clone(), running.call.clone())));
            self.update.open.insert(process.clone(), None);
        }
        self.passage.events.push(Event::Gap(time, cause));
        self.update.is_in_gap = true;
    }

    pub(super) fn add_pending(&mut self, pending: Vec<(Value, Call)>) {
        for (process, call) in pending {
            let operation = self.begin(&process, &call);
            self.passage.events.push(Event::Whole(operation));
            self.update.pending.push((process, call));
        }
    }

    /// Ends the gap. Besides the pending operations, only those in `open` may still take effect.
    pub(super) fn resume(&mut self, open: impl Iterator<Item = (Value, Call)>) {
        open.for_each(|(process, call)| self.invoke(process, call));
        let time = self.tick();
        self.passage.events.push(Event::Resume(time));
        self.update.is_in_gap = false;
    }

    pub(super) fn read(
        &mut self,
        transcript: &Transcript,
        mut text: &[u8],
        restated: Option<usize>,
    ) -> Result<(), FileError> {
        let (model, results) = (&transcript.model, Cell::new(self.results));
        let fields = Fields { model, independent: false, results };
        let mut records = Records::new(&mut text, Meter::start(Budget::default()));
        if let Some(count) = restated {
            let mut restatement = Restatement::default();
            for found in 0..count {
                if !next(&mut records, |record| restatement.take(&fields, record))? {
                    let cause = format!("`open` is {count}, but there are only {found} events");
                    return Err(FileError::new(cause));
                }
            }
            if self.update.is_in_gap {
                let Restatement { open, pending } = restatement.unless_known(&transcript.ledger);
                self.add_pending(pending);
                self.resume(open.into_iter());
            }
        }
        while next(&mut records, |record| self.take(&transcript.ledger, &fields, record))? {}
        self.results = fields.results.get();
        self.results.check()
    }

    #[inline]
    fn take(
        &mut self,
        ledger: &Ledger,
        fields: &Fields<'_>,
        record: &Record<'_>,
    ) -> Result<(), String> {
        let Some((process, kind)) = heading(record)? else { return Ok(()) };
        if self.update.is_in_gap {
            // Either half of an operation may be missing, so nothing is paired.
            if kind == Type::Invoke {
                invocation(fields, record)?;
                self.passage.missed += 1;
            }
            return Ok(());
        }
        let running = match self.update.open.get_mut(&process) {
            Some(running) => running.take(),
            None => {
                self.update.open.insert(process.clone(), None);
                ledger.open.get(&process).cloned()
            }
        };
        let Some(Running { call, time }) = paired(running, &process, kind)? else {
            self.invoke(process, invocation(fields, record)?);
            return Ok(());
        };
        fields.check_completion(record, (call.f, &call.part.key), "")?;
        let fate = match kind {
            Type::Ok => {
                let result = fields.result(record, Field::Value, &call.part.key, &call.op)?;
                Fate::Returned(result, self.tick())
            }
            Type::Fail => Fate::Failed,
            _ => {
                if fields.model.effect(&call.op, None) != Effect::Reads {
                    self.update.pending.push((process, call));
                }
                Fate::Unknown
            }
        };
        self.close(time, fate);
        Ok(())
    }

    #[inline]
    fn begin(&mut self, process: &Value, call: &Call) -> Operation<(Part, Op), Ret> {
        self.passage.logged += 1;
        let op = (call.part.clone(), call.op.clone());
        Operation::pending(names::number(process), op, self.tick())
    }

    #[inline]
    fn invoke(&mut self, process: Value, call: Call) {
        let operation = self.begin(&process, &call);
        let time = operation.call;
        self.passage.events.push(Event::Opened(time, operation));
        self.update.open.insert(process, Some(Running { call, time }));
    }

    /// An operation that returns within the request goes to the checker whole, which is much cheaper.
    #[inline]
    fn close(&mut self, call: u64, fate: Fate<Ret>) {
        let place = call.checked_sub(self.start).map(|since| self.places[since as usize]);
        match (place.map(|place| &mut self.passage.events[place]), fate) {
            (Some(event), Fate::Returned(result, time)) => {
                if let Event::Opened(_, mut operation) = std::mem::replace(event, Event::Resume(0))
                {
                    operation.complete(result, time);
                    *event = Event::Whole(operation);
                }
            }
            (_, fate) => {
                self.tick();
                self.passage.events.push(Event::Closed(call, fate));
            }
        }
    }
}

/// What a recorder says may still take effect.
#[derive(Default)]
struct Restatement {
    open: HashMap<Value, Call>,
    pending: Vec<(Value, Call)>,
}

impl Restatement {
    fn take(&mut self, fields: &Fields<'_>, record: &Record<'_>) -> Result<(), String> {
        let Some((process, kind)) = heading(record)? else { return Ok(()) };
        match paired(self.open.remove(&process), &process, kind)? {
            None => _ = self.open.insert(process, invocation(fields, record)?),
            Some(call) if kind == Type::Info => {
                fields.check_completion(record, (call.f, &call.part.key), "")?;
                self.pending.push((process, call));
            }
            Some(_) => return Err("the events that `open` counts are `invoke` or `info`".into()),
        }
        Ok(())
    }

    /// Without the pending operations that the checker already has.
    fn unless_known(mut self, ledger: &Ledger) -> Self {
        let mut known = HashMap::<_, usize>::default();
        ledger.pending.iter().for_each(|it| *known.entry(it).or_default() += 1);
        self.pending.retain(|it| {
            let count = known.get(it).copied().unwrap_or(0);
            known.get_mut(it).into_iter().for_each(|count| *count = count.saturating_sub(1));
            count == 0
        });
        self
    }
}

/// Gives the next record to `take`, and says whether there was one.
#[inline]
fn next(
    records: &mut Records<'_>,
    take: impl FnOnce(&Record<'_>) -> Result<(), String>,
) -> Result<bool, FileError> {
    match records.next(|record, _| take(record)) {
        Ok(taken) => Ok(taken.is_some()),
        Err(Interruption::Bad(error)) => Err(error),
        Err(_) => Err(FileError::new("an event is too large to read")),
    }
}

/// The process and the type of an event, or `None` for one of the nemesis.
#[inline]
fn heading(record: &Record<'_>) -> Result<Option<(Value, Type)>, String> {
    let Some(process) = process_of(record)? else { return Ok(None) };
    if matches!(&process, Value::Text(name) if name.len() > LONGEST_NAME) {
        return Err(format!("`process` is longer than the limit of {LONGEST_NAME} bytes"));
    }
    let kind = kind_of(record)?.ok_or("this is an interval, and only events can be posted")?;
    Ok(Some((process, kind)))
}

/// What a completion completes, or `None` for an invocation.
#[inline]
fn paired<T>(running: Option<T>, process: &Value, kind: Type) -> Result<Option<T>, String> {
    match (&running, kind) {
        (Some(_), Type::Invoke) => {
            Err(format!("process {process} invokes again while its invocation is open"))
        }
        (None, Type::Ok | Type::Fail | Type::Info) => {
            Err(format!("a completion without an invocation: process {process} has none open"))
        }
        _ => Ok(running),
    }
}

#[inline]
fn invocation(fields: &Fields<'_>, record: &Record<'_>) -> Result<Call, String> {
    let (part, op) = fields.call(record, Field::Value)?;
    if adds_null(&op) {
        return Err(NULL_ITEM.into());
    }
    Ok(Call { f: fields.model.spelling(&record.word(Field::F)?).unwrap_or_default(), part, op })
}
