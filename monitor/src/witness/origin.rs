//! Where an operation came from, so that people can find it in their code and their logs. No verdict rests on it.

use std::collections::BTreeMap;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use crate::calendar::date_and_time;

/// The most bytes in a label, in the name of a thread or a field, and in a field's value.
const LONGEST_TEXT: usize = 256;

/// The most bytes in the names and values of one operation's fields.
const MOST_FIELD_BYTES: usize = 1024;

/// What is known of who made a call, where and when.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct OperationOrigin {
    /// The file, line and column of the call.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub site: Option<String>,
    /// The number in the thread's `ThreadId`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub thread: Option<u64>,
    /// The thread's name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub thread_name: Option<String>,
    /// The id of the tokio task.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub task: Option<u64>,
    /// The user's label, or the spans around the call.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub label: Option<String>,
    /// The time of day of the call.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) time: Option<String>,
    /// By how many milliseconds `time` can be off.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) within_ms: Option<u64>,
    /// The time of day at which the service read the request with the invocation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) received: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) file: Option<String>,
    /// Where its first record begins, in the file or the request.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) line: Option<u64>,
    /// Where its completion begins, if that is a record of its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) end_line: Option<u64>,
    /// The fields of its records that mean nothing to the check.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) fields: BTreeMap<String, Json>,
}

impl OperationOrigin {
    /// Says that the call was made between these two moments.
    pub fn set_time(&mut self, earliest: SystemTime, latest: SystemTime) {
        // The clock may have been set back in between.
        let (earliest, latest) = (earliest.min(latest), earliest.max(latest));
        let half = latest.duration_since(earliest).unwrap_or_default() / 2;
        self.time = time_of_day(earliest + half);
        self.within_ms = Some(half.as_micros().div_ceil(1000) as u64 + 1);
    }

    /// `text`, cut down to the length of a label.
    pub fn shortened(mut text: String) -> Box<str> {
        if text.len() > LONGEST_TEXT {
            text.truncate(text.floor_char_boundary(LONGEST_TEXT - 3));
            text.push_str("...");
        }
        text.into()
    }

    /// Adds a field, if there is room. A name that is there keeps its value, and a long value becomes the beginning of its text.
    pub(crate) fn add_field(&mut self, name: &str, value: Json) {
        let (name, text) = (Self::shortened(name.to_owned()), plain_text(&value));
        let (length, value) = match text.len() {
            length @ ..=LONGEST_TEXT => (length, value),
            _ => (LONGEST_TEXT, Json::String(Self::shortened(text).into())),
        };
        if self.field_bytes() + field_bytes(&name, length) <= MOST_FIELD_BYTES {
            self.fields.entry(name.into()).or_insert(value);
        }
    }

    fn field_bytes(&self) -> usize {
        self.fields.iter().map(|(name, value)| field_bytes(name, plain_text(value).len())).sum()
    }

    /// The origin of an operation whose invocation has this one, and whose completion has `completion`.
    pub(crate) fn completed_by(mut self, completion: Self) -> Self {
        for (name, value) in completion.fields {
            self.add_field(&name, value);
        }
        Self { end_line: completion.line, ..self }
    }

    /// Keeps the numbers, the times and the call site, none of which comes from the program's data.
    pub(super) fn redact(&mut self) {
        (self.thread_name, self.label, self.file, self.fields) = Default::default();
    }

    /// The texts that it owns, besides its fields.
    pub(super) fn texts(&self) -> impl Iterator<Item = &String> {
        let Self { site, thread_name, label, time, received, file, .. } = self;
        [site, thread_name, label, time, received, file].into_iter().flatten()
    }
}

/// A field counts for a few bytes more than its text, so that empty ones are limited too.
fn field_bytes(name: &str, value_length: usize) -> usize {
    name.len() + value_length + 16
}

fn plain_text(value: &Json) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

/// `moment` as RFC 3339 has it, in UTC and to the millisecond.
pub(crate) fn time_of_day(moment: SystemTime) -> Option<String> {
    let since = moment.duration_since(SystemTime::UNIX_EPOCH).ok()?;
    Some(format!("{}.{:03}Z", date_and_time(since.as_secs().into())?, since.subsec_millis()))
}
