//! Witnesses: self-contained evidence that a history is not linearizable.

mod certifier;
mod certify;
mod dump;
mod explain;

use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

pub(crate) use self::certifier::find_culprit;
pub(crate) use self::certify::{certify, to_json};
pub(crate) use self::explain::write_safely;
use crate::history::Start;

/// The version of the witness format that this release writes.
pub(crate) const FORMAT: u32 = 1;

/// A stretch of history that no sequential order explains.
///
/// A witness that comes from a check has been certified by a second checker. One that was read from
/// a file is only a claim until [`verify`](Self::verify) confirms it. `Display` says in plain words
/// what went wrong, and `Serialize` gives the JSON of a dump.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Witness {
    pub(crate) format: u32,
    pub(crate) model: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) object: Option<String>,
    /// Whether `start` stands for a prefix that was forgotten.
    #[serde(default)]
    pub(crate) checkpoint: bool,
    /// Every way things can stand at the beginning. Without it, the model's initial state.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) start: Option<Vec<Start<Json>>>,
    /// Calls after this time were cut off, so only returns up to it are judged.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) until: Option<Time>,
    /// The position in `operations` of the first result that no order explains.
    #[serde(default)]
    pub(crate) culprit: Option<usize>,
    /// Results that the culprit could have had.
    #[serde(default)]
    pub(crate) allowed: Vec<Json>,
    pub(crate) operations: Vec<Interval>,
}

/// Wide enough for a file's times, signed or not.
pub(crate) type Time = i128;

/// An operation in the interval form of history files.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Interval {
    #[serde(default)]
    pub(crate) process: Json,
    pub(crate) f: String,
    #[serde(default, skip_serializing_if = "Json::is_null")]
    pub(crate) key: Json,
    #[serde(default)]
    pub(crate) input: Json,
    #[serde(default)]
    pub(crate) output: Json,
    pub(crate) call: Time,
    #[serde(rename = "return")]
    pub(crate) returned: Option<Time>,
    /// For a live object, the size of its view: the operations whose `call` is below this number.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) view: Option<Time>,
}

impl Witness {
    /// The name of the model that the history breaks.
    pub fn model(&self) -> &str {
        &self.model
    }

    /// The name of the live object that it came from, if any.
    pub fn object(&self) -> Option<&str> {
        self.object.as_deref()
    }

    /// How many operations it holds.
    pub fn operation_count(&self) -> usize {
        self.operations.len()
    }

    /// Whether it starts from a checkpoint rather than from the object's first state.
    pub fn starts_from_checkpoint(&self) -> bool {
        self.checkpoint
    }

    /// Marks it as coming from a live object, whose times count announcements.
    pub(crate) fn of_live_object(mut self, name: &str) -> Self {
        self.object = Some(name.to_owned());
        for operation in &mut self.operations {
            operation.view = operation.returned.map(|last_seen| last_seen + 1);
        }
        self
    }
}
