//! The numbers under which a checker knows the processes of a file.

use foldhash::HashMap;

use crate::dynamic::{Number, Value};
use crate::files::parser::Record;
use crate::weight::weigh;

/// Most processes are numbers already, and the rest are given one here.
#[derive(Default)]
pub(super) struct ProcessNumbers {
    numbers: HashMap<Value, u64>,
    names: Vec<Value>,
    pub(super) bytes: usize,
}

impl ProcessNumbers {
    /// The number of the first process that has a name.
    const NAMED: u64 = 1 << 63;

    /// The number of the record's process, or `None` for the nemesis.
    pub(super) fn number(&mut self, record: &Record<'_>) -> Result<Option<u64>, String> {
        let process = match record.process()? {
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
