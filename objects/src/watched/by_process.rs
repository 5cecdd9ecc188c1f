//! A small map from process numbers, for the states of models.
//!
//! It stands in for a `BTreeMap`, and is serialized like one. A B-tree is a great deal of code to compile for each
//! type of value, and a sorted vector is quicker to copy.

use std::collections::BTreeMap;
use std::fmt;
use std::marker::PhantomData;

use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Process numbers are small, and a witness that claims otherwise cannot be read.
pub(super) type ProcessId = u16;

/// The entries are in the order of their processes.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct ByProcess<T>(pub(super) Vec<(ProcessId, T)>);

impl<T> ByProcess<T> {
    pub(super) fn new() -> Self {
        Self(Vec::new())
    }

    fn find(&self, process: ProcessId) -> Result<usize, usize> {
        self.0.binary_search_by_key(&process, |entry| entry.0)
    }

    pub(super) fn get(&self, process: ProcessId) -> Option<&T> {
        Some(&self.0[self.find(process).ok()?].1)
    }

    pub(super) fn get_or_insert(&mut self, process: ProcessId, new: impl FnOnce() -> T) -> &mut T {
        let at = self.find(process).unwrap_or_else(|at| {
            self.0.insert(at, (process, new()));
            at
        });
        &mut self.0[at].1
    }

    pub(super) fn remove(&mut self, process: ProcessId) -> Option<T> {
        Some(self.0.remove(self.find(process).ok()?).1)
    }
}

impl<T: Serialize> Serialize for ByProcess<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(process, value)| (process, value)))
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for ByProcess<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(EntryVisitor(PhantomData))
    }
}

struct EntryVisitor<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for EntryVisitor<T> {
    type Value = ByProcess<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map")
    }

    /// JSON has the entries in any order. Of two for one process, the later counts.
    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let (mut positions, mut values, mut entries) = (BTreeMap::new(), Vec::new(), Vec::new());
        while let Some(process) = map.next_key::<ProcessId>()? {
            positions.insert(process, values.len());
            values.push(Some(map.next_value()?));
        }
        for (process, at) in positions {
            if let Some(value) = values[at].take() {
                entries.push((process, value));
            }
        }
        Ok(ByProcess(entries))
    }
}

#[test]
fn entries_in_any_order_are_read_as_a_b_tree_reads_them() {
    let json = r#"{"10": 1, "2": 2, "7": 3, "2": 4}"#;
    let tree: BTreeMap<ProcessId, u8> = serde_json::from_str(json).unwrap();
    let read: ByProcess<u8> = serde_json::from_str(json).unwrap();
    assert_eq!(serde_json::to_string(&read).unwrap(), serde_json::to_string(&tree).unwrap());
    assert_eq!((read.get(2), read.get(3)), (Some(&4), None));
}
