//! What events and intervals have in common: a process, a key, an operation and a result.

use std::cell::Cell;
use std::fmt::Display;

use foldhash::HashMap;

use crate::dynamic::Number;
use crate::dynamic::{Builtin, Op, Part, Ret, Safely, Value};
use crate::files::FileError;
use crate::files::syntax::{Field, Record};
use crate::model::Model;
use crate::weight::weigh;

/// Reads records in the terms of a model.
pub(crate) struct Fields<'a> {
    pub(crate) model: &'a Builtin,
    /// Whether each input and output is a pair of a key and a value.
    pub(crate) independent: bool,
    pub(crate) results: Cell<Results>,
}

/// What the records so far say of the field for results. One that is missing is null, as writers that
/// leave nulls out mean it. But if it is always missing, it is likely to be there under another name.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Results {
    #[default]
    Unseen,
    Misnamed(Field),
    Given,
}

impl Results {
    pub(crate) fn check(self) -> Result<(), FileError> {
        let Self::Misnamed(field) = self else { return Ok(()) };
        Err(FileError::new(format!(
            "no record gives a result in `{}`; if each is null, say so in one",
            field.name()
        )))
    }
}

/// Unlike null, to tell whether an operation looks at its input or its result.
const PROBE: Value = Value::Bool(true);

impl Fields<'_> {
    /// The operation whose input is in `field`, and the part that it works on.
    pub(crate) fn call(&self, record: &Record<'_>, field: Field) -> Result<(Part, Op), String> {
        let (key, input) = if self.independent {
            if record.has(Field::Key) {
                return Err("`key` is given, but independent keys come from the values".into());
            }
            pair(record, field)?
        } else {
            (record.value(Field::Key)?, record.value(field)?)
        };
        let f = record.word(Field::F)?;
        let op = self.model.decode(&f, input)?;
        if !record.has(field) && self.model.decode(&f, PROBE).as_ref() != Ok(&op) {
            return Err(format!("`{}` is missing, and {} needs it", field.name(), Safely(&f)));
        }
        if self.model.needs_key() && !self.independent && !record.has(Field::Key) {
            return Err(format!("`key` is missing, and the model {} needs it", self.model.name()));
        }
        Ok((Part::of(key, &op), op))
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
            let (found, output) = pair(record, field)?;
            same_key(&found, key)?;
            output
        } else {
            record.value(field)?
        };
        if self.results.get() != Results::Given
            && self.model.result(op, Value::Null) != self.model.result(op, PROBE)
        {
            if record.has(field) {
                self.results.set(Results::Given);
            } else if record.has_extras {
                self.results.set(Results::Misnamed(field));
            }
        }
        self.model.result(op, output).map_err(|cause| format!("the result {cause}"))
    }

    /// A completion may leave the key out, but it must not contradict its invocation, which is of `f` on
    /// `key`. `place` says where that is.
    #[inline]
    pub(crate) fn check_completion(
        &self,
        record: &Record<'_>,
        (f, key): (&str, &Value),
        place: impl Display,
    ) -> Result<(), String> {
        let found = record.word(Field::F)?;
        if self.model.spelling(&found) != Some(f) {
            let found = Safely(&found);
            return Err(format!(
                "the completion is of {found}, but its invocation{place} is of `{f}`"
            ));
        }
        match record.value(Field::Key)? {
            Value::Null => Ok(()),
            found => same_key(&found, key),
        }
    }
}

fn pair(record: &Record<'_>, field: Field) -> Result<(Value, Value), String> {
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

/// A checker knows processes by number. Most are numbers already, and the rest are given one here.
#[derive(Default)]
pub(super) struct Processes {
    numbers: HashMap<Value, u64>,
    names: Vec<Value>,
    pub(super) bytes: usize,
}

impl Processes {
    /// The number of the first process that has a name.
    const NAMED: u64 = 1 << 63;

    /// The number of the record's process, or `None` for the nemesis.
    pub(super) fn number(&mut self, record: &Record<'_>) -> Result<Option<u64>, String> {
        let process = match process_of(record)? {
            None => return Ok(None),
            Some(Value::Number(Number::Int(number @ 0..))) => {
                return Ok(Some(number.cast_unsigned()));
            }
            Some(process) => process,
        };
        let number = self.numbers.entry(process).or_insert_with_key(|process| {
            self.bytes += 6 * size_of::<Value>() + weigh(process);
            self.names.push(process.clone());
            Self::NAMED + self.names.len() as u64 - 1
        });
        Ok(Some(*number))
    }

    /// The process as the file has it.
    pub(super) fn name(&self, number: u64) -> Value {
        let named = number.checked_sub(Self::NAMED).and_then(|at| self.names.get(at as usize));
        named.cloned().unwrap_or(Value::Number(number.into()))
    }
}

/// The record's process, or `None` for the nemesis.
#[inline]
pub(crate) fn process_of(record: &Record<'_>) -> Result<Option<Value>, String> {
    match record.value(Field::Process)? {
        Value::Text(name) if is_nemesis(&name) => Ok(None),
        process @ (Value::Number(Number::Int(_) | Number::Big(_))
        | Value::Text(_)
        | Value::Null) => Ok(Some(process)),
        other => Err(format!("`process` needs an integer or a string, not {other}")),
    }
}

fn is_nemesis(name: &str) -> bool {
    name.strip_prefix(':').unwrap_or(name).eq_ignore_ascii_case("nemesis")
}
