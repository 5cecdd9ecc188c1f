//! A user's values, as text that is short and cannot drive a terminal.

use std::borrow::Cow;
use std::fmt::{self, Display, Formatter, Write};

use serde_json::Value as Json;

use crate::escape::is_invisible;
use crate::witness::{Interval, Witness};

/// A value is cut down to this many characters.
const LONGEST_VALUE: usize = 80;

/// A state gets more.
const LONGEST_STATE: usize = 320;

/// Writes a user's text so that it cannot drive a terminal or flood it.
pub(crate) fn write_safely(f: &mut Formatter<'_>, text: &str) -> fmt::Result {
    write_within(f, text, LONGEST_VALUE)
}

/// The end is kept as well as the beginning, since long results often differ only there.
fn write_within(f: &mut Formatter<'_>, text: &str, most: usize) -> fmt::Result {
    let cut = most / 2..text.chars().count().saturating_sub(most / 2);
    for (at, c) in text.chars().enumerate() {
        match c {
            _ if cut.contains(&at) && at == cut.start => f.write_str("...")?,
            _ if cut.contains(&at) => {}
            '"' | '\'' | '\\' => f.write_char(c)?,
            _ if is_invisible(c) => write!(f, "{}", c.escape_default())?,
            _ => write!(f, "{}", c.escape_debug())?,
        }
    }
    Ok(())
}

pub(super) fn name(text: &str) -> impl Display {
    fmt::from_fn(move |f| write_safely(f, text))
}

pub(super) fn note(text: &str) -> impl Display {
    fmt::from_fn(move |f| write_within(f, text, LONGEST_STATE))
}

pub(super) fn value(value: &Json) -> impl Display {
    fmt::from_fn(move |f| write_safely(f, &value.to_string()))
}

pub(super) fn state(state: &Json) -> impl Display {
    fmt::from_fn(move |f| write_within(f, &state.to_string(), LONGEST_STATE))
}

/// `items` with commas, and `last` before the last. Past `most` they are only counted.
pub(super) fn list(items: impl Iterator<Item: Display>, most: usize, last: &str) -> String {
    let mut items = items.fuse();
    let mut named: Vec<_> = items.by_ref().take(most).map(|item| item.to_string()).collect();
    named.extend(Some(items.count()).filter(|&more| more > 0).map(|more| format!("{more} more")));
    match named.split_last() {
        Some((end, rest @ [_, ..])) => format!("{} {last} {end}", rest.join(", ")),
        _ => named.concat(),
    }
}

impl Witness {
    /// As `put(3)`.
    pub(super) fn request(&self, operation: &Interval) -> String {
        match &operation.input {
            _ if self.redacted.is_some() => format!("{}(..)", name(&operation.f.text)),
            Json::Null => format!("{}()", name(&operation.f.text)),
            input => format!("{}({})", name(&operation.f.text), value(input)),
        }
    }

    /// As `get() -> 3`. An operation with an input and no output has no result to show.
    pub(super) fn label(&self, operation: &Interval) -> String {
        let request = self.request(operation);
        let is_mute =
            self.redacted.is_some() || (operation.output.is_null() && !operation.input.is_null());
        match operation.returned {
            None if operation.over.is_some() => format!("{request}, result lost"),
            None => format!("{request}, pending"),
            Some(_) if is_mute && self.the_culprit() != Some(operation) => request,
            Some(_) if self.redacted.is_some() => request,
            Some(_) => format!("{request} -> {}", value(&operation.output)),
        }
    }

    /// As `get() -> 3 by process 0`.
    pub(super) fn label_with_process(&self, operation: &Interval) -> String {
        format!("{} by process {}", self.label(operation), value(&operation.process))
    }

    /// The operations, and after them the last change if it is not among them.
    pub(super) fn drawn(&self) -> Cow<'_, [Interval]> {
        match self.last_change.as_ref().filter(|it| !self.operations.contains(&it.operation)) {
            Some(change) => self.operations.iter().chain([&change.operation]).cloned().collect(),
            None => Cow::Borrowed(&self.operations),
        }
    }

    pub(super) fn order_heading(&self) -> &'static str {
        match self.abridged {
            true => "The longest legal order of just the operations that are judged",
            false => "The longest legal order",
        }
    }

    pub(super) fn the_culprit(&self) -> Option<&Interval> {
        self.operations.get(self.culprit?)
    }
}
