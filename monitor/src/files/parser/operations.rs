//! From records to a model's operations and results, and the pairing of invocations with completions.

use std::cell::Cell;

use super::record::{EventType, Field, Record};
use crate::dynamic::{Builtin, ObjectPart, Op, Quoted, Ret, Value};
use crate::files::error::FileError;
use crate::history::Fate;
use crate::model::Model;

/// An operation as it was invoked.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Invocation {
    /// The name of the operation, in its usual spelling.
    pub(crate) f: &'static str,
    pub(crate) part: ObjectPart,
    pub(crate) op: Op,
}

/// An invocation whose completion is yet to come.
#[derive(Clone)]
pub(crate) struct UnansweredCall<T> {
    pub(crate) call: Invocation,
    /// The line of the invocation, if that is in the same text as the completion.
    pub(crate) line: Option<u64>,
    /// What else the caller needs at the completion.
    pub(crate) extra: T,
}

/// What an event turns out to be.
pub(crate) enum Paired<T> {
    Invocation(Invocation),
    Completion(UnansweredCall<T>, Fate<Ret>),
}

/// Reads records in the terms of a model.
pub(crate) struct OperationParser<'a> {
    model: &'a Builtin,
    /// Whether each input and output is a pair of a key and a value.
    independent: bool,
    results: Cell<ResultField>,
}

/// What the records so far say of the field for results. A missing result is null, since some writers
/// leave nulls out. But results that are always missing are likely to be there under another name.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum ResultField {
    #[default]
    Unseen,
    Misnamed(Field),
    Given,
}

/// Unlike null, to tell whether an operation looks at its input or its result.
const PROBE: Value = Value::Bool(true);

impl<'a> OperationParser<'a> {
    pub(crate) fn new(model: &'a Builtin, independent: bool, results: ResultField) -> Self {
        Self { model, independent, results: Cell::new(results) }
    }

    /// What all the records have said of the field for results, or an error if that field seems misnamed.
    pub(crate) fn finish(&self) -> Result<ResultField, FileError> {
        match self.results.get() {
            ResultField::Misnamed(field) => Err(FileError::new(format!(
                "no record gives a result in `{}`; if each is null, say so in one",
                field.name()
            ))),
            results => Ok(results),
        }
    }

    /// Reads an event that happens at `time`. `open` is the call that the event's process has open.
    #[inline]
    pub(crate) fn pair<T>(
        &self,
        record: &Record<'_>,
        kind: EventType,
        open: Option<UnansweredCall<T>>,
        time: u64,
    ) -> Result<Paired<T>, String> {
        let process = || record.value(Field::Process).unwrap_or_default();
        let open = match (open, kind) {
            (None, EventType::Invoke) => return self.invocation(record).map(Paired::Invocation),
            (None, _) => {
                let process = process();
                return Err(format!(
                    "a completion without an invocation: process {process} has none open"
                ));
            }
            (Some(open), EventType::Invoke) => {
                let (process, place) = (process(), on_line(open.line));
                return Err(format!(
                    "process {process} invokes again while its invocation{place} is open"
                ));
            }
            (Some(open), _) => open,
        };
        let Invocation { part, op, .. } = &open.call;
        self.check_completion(record, &open.call, open.line)?;
        let fate = match kind {
            EventType::Ok => {
                Fate::Returned(self.result(record, Field::Value, &part.key, op)?, time)
            }
            EventType::Fail => Fate::Failed,
            EventType::Over => Fate::Over(time),
            _ => Fate::Unknown,
        };
        Ok(Paired::Completion(open, fate))
    }

    /// Reads an `invoke` event.
    #[inline]
    pub(crate) fn invocation(&self, record: &Record<'_>) -> Result<Invocation, String> {
        self.call(record, Field::Value)
    }

    /// The operation whose input is in `field`.
    pub(crate) fn call(&self, record: &Record<'_>, field: Field) -> Result<Invocation, String> {
        let (key, input) = if self.independent {
            if record.has(Field::Key) {
                return Err("`key` is given, but independent keys come from the values".into());
            }
            key_and_value(record, field)?
        } else {
            (record.value(Field::Key)?, record.value(field)?)
        };
        let f = record.word(Field::F)?;
        let op = self.model.decode(&f, input)?;
        if !record.has(field) && self.model.decode(&f, PROBE).is_ok_and(|other| other != op) {
            return Err(format!("`{}` is missing, and {} needs it", field.name(), Quoted(&f)));
        }
        if op.spans_keys() {
            if key != Value::Null {
                return Err(format!("{} concerns every key, but it has the key {key}", Quoted(&f)));
            }
        } else if self.model.needs_key() && !self.independent && !record.has(Field::Key) {
            return Err(format!("`key` is missing, and the model {} needs it", self.model.name()));
        }
        Ok(Invocation {
            f: self.model.spelling(&f).unwrap_or_default(),
            part: ObjectPart::of(key, &op),
            op,
        })
    }

    /// The result in `field` of the operation `op` on `key`.
    pub(crate) fn result(
        &self,
        record: &Record<'_>,
        field: Field,
        key: &Value,
        op: &Op,
    ) -> Result<Ret, String> {
        let output = if self.independent {
            let (found, output) = key_and_value(record, field)?;
            same_key(&found, key)?;
            output
        } else {
            record.value(field)?
        };
        if self.results.get() != ResultField::Given
            && self.model.result(op, Value::Null) != self.model.result(op, PROBE)
        {
            if record.has(field) {
                self.results.set(ResultField::Given);
            } else if record.has_extras {
                self.results.set(ResultField::Misnamed(field));
            }
        }
        self.model.result(op, output).map_err(|cause| format!("the result {cause}"))
    }

    /// A completion may leave the key out, but it must not contradict its invocation.
    #[inline]
    fn check_completion(
        &self,
        record: &Record<'_>,
        Invocation { f, part, .. }: &Invocation,
        line: Option<u64>,
    ) -> Result<(), String> {
        let found = record.word(Field::F)?;
        if self.model.spelling(&found) != Some(f) {
            let (found, place) = (Quoted(&found), on_line(line));
            return Err(format!(
                "the completion is of {found}, but its invocation{place} is of `{f}`"
            ));
        }
        match record.value(Field::Key)? {
            Value::Null => Ok(()),
            found => same_key(&found, &part.key),
        }
    }
}

fn on_line(line: Option<u64>) -> String {
    line.map_or_else(String::new, |line| format!(" on line {line}"))
}

fn key_and_value(record: &Record<'_>, field: Field) -> Result<(Value, Value), String> {
    match record.value(field)? {
        Value::List(pair) if pair.len() == 2 => Ok((pair[0].clone(), pair[1].clone())),
        other => Err(format!("`{}` needs a pair [key, value], not {other}", field.name())),
    }
}

fn same_key(found: &Value, invoked: &Value) -> Result<(), String> {
    if found == invoked {
        return Ok(());
    }
    Err(format!("the completion has the key {found}, but its invocation has {invoked}"))
}
