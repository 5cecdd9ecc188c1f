//! Reading the records of a host's batch, and adding them to the history once the merge has put them in order.

use foldhash::HashMap;

use super::history::PostedHistory;
use super::request::{NewEvents, ParsedRequest, RequestReader, Reserve, process_of};
use super::unfinished::{ProcessCall, bytes_of};
use crate::dynamic::{Ret, Value};
use crate::files::parser::{Conventions, EventType, KeptRecords, Layout, OperationParser, Record};
use crate::history::{Cause, Event, Fate, Hint};
use crate::model::{Effect, Model};
use crate::service::hosts::HostBatch;
use crate::service::rejection::Rejection;
use crate::weight::weigh;

/// An operation with the times of its host.
pub(crate) struct HostOperation {
    pub(crate) id: u64,
    pub(crate) call: ProcessCall,
    pub(crate) time: i64,
    /// `None` while the operation runs.
    pub(crate) end: Option<OperationEnd>,
    /// Its record, if that has extra fields.
    pub(crate) record: Option<Box<KeptRecords>>,
}

pub(crate) struct OperationEnd {
    /// The time in the fate means nothing yet.
    pub(crate) fate: Fate<Ret>,
    pub(crate) time: i64,
    pub(crate) hint: Hint,
}

impl OperationEnd {
    /// An end at the time of the call.
    pub(crate) fn without_result(fate: Fate<Ret>) -> Self {
        Self { fate, time: 0, hint: Hint::NONE }
    }

    /// Whether the operation precedes those that are called after its end.
    pub(crate) fn has_return(&self) -> bool {
        matches!(self.fate, Fate::Returned(..) | Fate::Over(_))
    }
}

impl HostOperation {
    /// An estimate of the memory that the operation owns.
    pub(crate) fn bytes(&self) -> usize {
        let result = match &self.end {
            Some(OperationEnd { fate: Fate::Returned(result, _), .. }) => weigh(result),
            _ => 0,
        };
        let record = self.record.as_ref().map_or(0, |it| size_of::<KeptRecords>() + it.bytes());
        bytes_of(&self.call.1) + result + record
    }

    /// What the operation counts against the limit on open ones.
    pub(crate) fn weight(&self) -> usize {
        1 + bytes_of(&self.call.1) / 1024
    }
}

/// The records of one batch.
#[derive(Default)]
pub(crate) struct HostOperations {
    pub(crate) operations: Vec<HostOperation>,
    /// How many of the operations have the type `info`.
    pub(crate) pending: u64,
    /// How many other records there were, which do not fit the model or the protocol.
    pub(crate) refused: u64,
    /// What is wrong with the first of those.
    pub(crate) warning: Option<String>,
}

struct BatchReader<'a> {
    parser: OperationParser<'a>,
    host: &'a str,
    latest_time: i64,
    /// For each process of the batch, its name with that of the host.
    labels: HashMap<Value, Value>,
}

impl BatchReader<'_> {
    fn operation(&mut self, record: &Record<'_>) -> Result<(HostOperation, EventType), String> {
        let (id, kind) = (record.id()?, record.interval_type()?);
        let (time, returned) = record.host_times(kind, self.latest_time)?;
        let process = process_of(record)?.unwrap_or_default();
        let label = self.labels.entry(process).or_insert_with_key(|process| match process {
            Value::Null => Value::Text(self.host.into()),
            _ => Value::Text(format!("{}/{}", self.host, process.name()).into()),
        });
        let (call, fate) = self.parser.posted_interval(record, kind)?;
        let end = fate.map(|fate| OperationEnd { fate, time: returned, hint: record.hint() });
        let record = KeptRecords::of_one(record);
        Ok((HostOperation { id, call: (label.clone(), call), time, end, record }, kind))
    }
}

impl PostedHistory {
    /// Reads the records of `batch` in `text`. The conventions are to be
    /// [adopted](Self::adopt) if the batch is taken.
    pub(crate) fn parse_intervals(
        &self,
        text: &[u8],
        batch: &HostBatch,
        reserve: Reserve<'_>,
    ) -> Result<(HostOperations, Conventions), Rejection> {
        let mut parser = OperationParser::new(&self.model, &[], self.conventions);
        parser.layout = Some(Layout::Intervals);
        let (host, latest_time) = (&batch.host.name, batch.latest_time());
        let mut batch = BatchReader { parser, host, latest_time, labels: HashMap::default() };
        let (mut reader, mut found, mut bytes) =
            (RequestReader::new(text, reserve), HostOperations::default(), 0);
        while reader.next(bytes, |record| {
            match batch.operation(record) {
                Ok((operation, kind)) => {
                    bytes += size_of_val(&operation) + operation.bytes();
                    found.pending += u64::from(kind == EventType::Info);
                    found.operations.push(operation);
                }
                Err(cause) => {
                    let place = found.operations.len() + 1;
                    found.warning.get_or_insert_with(|| format!("record {place}: {cause}"));
                    found.refused += 1;
                }
            }
            Ok(())
        })? {}
        batch.parser.finish()?;
        self.names.note(batch.labels.values());
        Ok((found, batch.parser.conventions))
    }

    pub(crate) fn adopt(&mut self, conventions: Conventions) {
        self.conventions = conventions;
    }

    /// Adds the events that `merge` gives.
    pub(crate) fn extend(&mut self, merge: impl FnOnce(&mut ParsedRequest)) -> NewEvents {
        let mut parsed = self.empty_request();
        merge(&mut parsed);
        parsed
            .update
            .pending
            .retain(|(_, call)| self.model.effect(&call.op, None) != Effect::Reads);
        self.commit(parsed)
    }
}

/// The merge's way to add events. Each gets the next rank for its time.
impl ParsedRequest {
    /// Gives the rank of the call.
    pub(crate) fn open_call(
        &mut self,
        (process, call): &ProcessCall,
        record: Option<&KeptRecords>,
    ) -> u64 {
        let operation = self.begin(process, call);
        let time = operation.call;
        if let Some(record) = record {
            self.added.origins.records.keep_one(time, record);
        }
        self.added.events.push(Event::Opened(time, operation));
        time
    }

    pub(crate) fn end_call(&mut self, invoked: u64, mut fate: Fate<Ret>, hint: Hint) {
        if let Fate::Returned(_, time) | Fate::Over(time) = &mut fate {
            *time = self.added.horizon;
        }
        self.close(invoked, fate, hint);
    }

    /// Ends a call that has failed, or is pending.
    pub(crate) fn end_unanswered(&mut self, invoked: u64, call: ProcessCall, fate: Fate<Ret>) {
        if matches!(fate, Fate::Unknown) {
            self.update.pending.push(call);
        }
        self.close(invoked, fate, Hint::NONE);
    }

    pub(crate) fn begin_gap(&mut self, cause: Cause) {
        let time = self.tick();
        self.added.events.push(Event::Gap(time, cause));
        self.update.is_in_gap = true;
    }

    pub(crate) fn end_gap(&mut self) {
        self.resume(Vec::new());
    }

    /// Notes that `missed` more operations were dropped, and that `held` in all wait for the merge.
    pub(crate) fn count(&mut self, missed: u64, held: u64) {
        self.added.missed += missed;
        self.added.held = held;
    }
}
