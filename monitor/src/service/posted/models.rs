//! How the built-in models differ for posted events.
//!
//! In a file, null can be an item of a collection. Then a result of null does not show that the collection
//! is empty, and that is what checking resumes from.

use crate::dynamic::{Builtin, NULL_ITEM, Value};

impl Builtin {
    /// Refuses a start state that has a null item.
    pub(crate) fn check_items(&self, state: &Value) -> Result<(), String> {
        match (self, state) {
            (
                Self::Queue(_) | Self::BoundedQueue(_) | Self::Stack(_) | Self::Deque(_),
                Value::List(items),
            ) if items.contains(&Value::Null) => Err(NULL_ITEM.into()),
            _ => Ok(()),
        }
    }

    /// Whether the object is sure to be checked in many parts.
    pub(crate) fn has_parts(&self) -> bool {
        self.needs_key()
            || matches!(self, Self::Set(_))
            || self.user().is_some_and(|it| it.has_keys)
    }
}
