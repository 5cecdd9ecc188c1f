//! Files of events: each completion is paired with its process's invocation.

use std::collections::hash_map::Entry;

use foldhash::HashMap;

use super::Step;
use super::fields::Fields;
use crate::dynamic::{Op, Value};
use crate::files::syntax::{Field, Record, Type};
use crate::history::{Event, Fate, Operation};
use crate::weight::weigh;

struct Invocation {
    line: u64,
    f: &'static str,
    key: Value,
    op: Op,
    group: u64,
    bytes: usize,
}

pub(super) struct Events {
    /// By process, which is also the number that each is opened under.
    open: HashMap<u64, Invocation>,
    /// The time of the latest event: its line, or if that is not later, the time after the last.
    pub(super) time: u64,
    /// How many operations were invoked and have not failed.
    pub(super) operations: u64,
    pub(super) failures: u64,
    pub(super) bytes: usize,
}

impl Events {
    pub(super) fn new() -> Self {
        Self { open: HashMap::default(), time: 0, operations: 0, failures: 0, bytes: 0 }
    }

    pub(super) fn take(
        &mut self,
        fields: &Fields<'_>,
        record: &Record<'_>,
        (kind, process, line): (Type, u64, u64),
    ) -> Result<Step, String> {
        let who = || record.value(Field::Process).unwrap_or_default();
        self.time = line.max(self.time + 1);
        match (self.open.entry(process), kind) {
            (Entry::Vacant(entry), Type::Invoke) => {
                let (part, op) = fields.call(record, Field::Value)?;
                let (key, group) = (part.key.clone(), part.group());
                let bytes = 3 * size_of::<Invocation>() + weigh(&key) + weigh(&op);
                entry.insert(Invocation {
                    line,
                    f: fields.model.spelling(&record.word(Field::F)?).unwrap_or_default(),
                    key,
                    op: op.clone(),
                    group,
                    bytes,
                });
                self.bytes += bytes;
                self.operations += 1;
                let operation = Operation::pending(process, (part, op), self.time);
                Ok(Step { group, event: Event::Opened(process, operation) })
            }
            (Entry::Occupied(entry), Type::Invoke) => Err(format!(
                "process {} invokes again while its invocation on line {} is open",
                who(),
                entry.get().line
            )),
            (Entry::Vacant(_), _) => {
                Err(format!("a completion without an invocation: process {} has none open", who()))
            }
            (Entry::Occupied(entry), _) => {
                let invocation = entry.remove();
                self.bytes -= invocation.bytes;
                let Invocation { line, f, key, op, group, .. } = invocation;
                fields.check_completion(record, (f, &key), format_args!(" on line {line}"))?;
                let fate = match kind {
                    Type::Ok => {
                        Fate::Returned(fields.result(record, Field::Value, &key, &op)?, self.time)
                    }
                    Type::Fail => Fate::Failed,
                    _ => Fate::Unknown,
                };
                if kind == Type::Fail {
                    self.operations -= 1;
                    self.failures += 1;
                }
                Ok(Step { group, event: Event::Closed(process, fate) })
            }
        }
    }
}
