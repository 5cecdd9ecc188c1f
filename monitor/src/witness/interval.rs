//! Operations as witnesses and certificates store them.

use std::fmt::Debug;

use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use super::leak::Span;
use super::origin::OperationOrigin;
use crate::erased::AnyOperation;
use crate::history::Completion;

/// Wide enough for a file's times, signed or not.
pub(crate) type Time = i128;

/// An operation in the interval form of history files.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Interval {
    #[serde(default)]
    pub(crate) process: Json,
    pub(crate) f: Name,
    #[serde(default, skip_serializing_if = "Json::is_null")]
    pub(crate) key: Json,
    #[serde(default)]
    pub(crate) input: Json,
    #[serde(default)]
    pub(crate) output: Json,
    pub(crate) call: Time,
    /// Null is pending. With `deserialize_with`, a missing field is not taken for that.
    #[serde(rename = "return", deserialize_with = "Option::deserialize")]
    pub(crate) returned: Option<Time>,
    /// For an operation without a result, the time after which it cannot take effect.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) over: Option<Time>,
    /// For a live object, the size of its view: the operations whose `call` is below this number.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) view: Option<Time>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) origin: Option<Box<OperationOrigin>>,
}

/// What an operation is called.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Name {
    pub(crate) text: String,
    /// Whether it is known to come from the program's source. An operation that is a string is its own
    /// name, and then that is data.
    #[serde(skip)]
    is_identifier: bool,
}

impl PartialEq for Name {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

/// The name of an operation that is not an enum.
pub(crate) const NAMELESS: &str = "apply";

impl Interval {
    pub(crate) fn of(key: &Json, operation: &AnyOperation) -> Self {
        let mut interval = Self::stored(key.clone(), operation);
        interval.f.is_identifier = names_a_variant(&operation.op, &interval.f.text);
        interval
    }

    /// As [`of`](Self::of), for an interval that is never redacted.
    pub(super) fn stored(key: Json, operation: &AnyOperation) -> Self {
        let (text, input) = name_and_input(operation.op.to_json());
        Self {
            process: operation.process.into(),
            f: Name { is_identifier: false, text },
            key,
            input,
            output: operation.result().map_or(Json::Null, |result| result.to_json()),
            call: operation.call.into(),
            returned: operation.return_time().map(Into::into),
            over: if let Completion::Over(time) = operation.completion {
                Some(time.into())
            } else {
                None
            },
            view: None,
            origin: None,
        }
    }

    /// An observation of `memory`, drawn as an operation.
    pub(super) fn of_observation(span: Span, memory: Json) -> Self {
        Self {
            process: "observer".into(),
            f: Name { text: "observe".to_owned(), is_identifier: true },
            key: Json::Null,
            input: Json::Null,
            output: memory,
            call: span.begin.into(),
            returned: Some(span.end.into()),
            over: None,
            view: None,
            origin: None,
        }
    }

    /// Takes its times to count announcements.
    pub(super) fn add_view(&mut self) {
        self.view = self.returned.map(|last_seen| last_seen + 1);
    }

    pub(super) fn redact(&mut self) {
        (self.key, self.input, self.output) = Default::default();
        if let Some(origin) = &mut self.origin {
            origin.redact();
        }
        if !self.f.is_identifier {
            NAMELESS.clone_into(&mut self.f.text);
        }
    }
}

/// Takes apart serde's form of an enum. An operation of any other type is all input.
pub(crate) fn name_and_input(op: Json) -> (String, Json) {
    match op {
        Json::String(variant) => (variant, Json::Null),
        Json::Object(fields) if fields.len() == 1 => fields.into_iter().next().unwrap_or_default(),
        input => (NAMELESS.to_owned(), input),
    }
}

/// Whether `name`, in any style, is one of the identifiers with which the `Debug` text of `op` begins.
fn names_a_variant(op: &impl Debug, name: &str) -> bool {
    let letters = |word: &str| word.replace(['-', '_'], "").to_lowercase();
    let text = format!("{op:?}");
    let head = text.split(|c: char| !c.is_alphanumeric() && c != '_' && c != '(').next();
    let mut identifiers =
        head.unwrap_or_default().split('(').take_while(|it| it.starts_with(char::is_uppercase));
    identifiers.any(|identifier| letters(identifier) == letters(name))
}
