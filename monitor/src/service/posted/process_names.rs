//! The names of processes. A checker knows only numbers, and a witness gets the names back.

use std::sync::{Mutex, PoisonError};

use foldhash::HashMap;

use crate::dynamic::{Number, Value};
use crate::weight::hash_and_weigh;

/// At least this many of the latest names are remembered. Clients may come and go for ever.
const REMEMBERED: usize = 4096;

/// The newer names, and the older.
#[derive(Default)]
pub(crate) struct NameTable(Mutex<[HashMap<u64, Value>; 2]>);

/// The number of `process`. A number only labels operations, so two processes may share one.
#[inline]
pub(super) fn number(process: &Value) -> u64 {
    own_number(process).unwrap_or_else(|| hash_and_weigh(process).0 | 1 << 63)
}

fn own_number(process: &Value) -> Option<u64> {
    let &Value::Number(Number::Int(number)) = process else { return None };
    number.try_into().ok()
}

impl NameTable {
    pub(super) fn note<'a>(&self, processes: impl Iterator<Item = &'a Value>) {
        let [newer, older] = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        for process in processes.filter(|process| own_number(process).is_none()) {
            if newer.len() == REMEMBERED {
                *older = std::mem::take(newer);
            }
            newer.insert(number(process), process.clone());
        }
    }

    pub(crate) fn get(&self, number: u64) -> Option<Value> {
        let tables = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        tables.iter().find_map(|table| table.get(&number).cloned())
    }
}
