//! The parts of an object that are checked apart from each other.

use super::value::Value;
use crate::weight::hash_and_weigh;

/// One independent part of an object. A witness shows only its key.
#[derive(
    Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize,
)]
#[serde(transparent)]
pub(crate) struct ObjectPart {
    /// Null for an operation without a key.
    pub(crate) key: Value,
    /// For a set, the value that the operation concerns, which is checked apart from the others. For a script, the key that
    /// it gives the operation.
    #[serde(skip)]
    pub(crate) element: Value,
}

impl ObjectPart {
    /// A hash by which parts are dealt out to threads. It is zero for an object that has no parts.
    pub(crate) fn group(&self) -> u64 {
        match (&self.key, &self.element) {
            (Value::Null, Value::Null) => 0,
            _ => hash_and_weigh(self).0,
        }
    }
}
