//! A witness in plain words.

use std::fmt::{self, Display, Formatter, Write};

use serde_json::Value as Json;

use super::{Interval, Witness};

/// At most this many of the operations that overlap the culprit are named.
const MOST_NAMED: usize = 4;

/// A value is cut off after this many characters.
const LONGEST_VALUE: usize = 80;

impl Display for Witness {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Some(culprit) = self.culprit.and_then(|at| self.operations.get(at)) else {
            return write!(f, "No order explains these {} operations.", self.operations.len());
        };
        write!(f, "{} returned {}", Call(culprit), Text(&culprit.output))?;
        match &self.allowed[..] {
            [] => write!(f, ", but in no order of the operations could it have taken effect.")?,
            allowed => {
                write!(f, ", but no order of the operations gives that: it could have returned ")?;
                list(f, allowed.iter().map(Text), "or")?;
                write!(f, ".")?;
            }
        }

        let others = || self.operations.iter().filter(|other| !std::ptr::eq(*other, culprit));
        let precedes = |other: &&Interval| other.returned.is_some_and(|time| time < culprit.call);
        if let Some(last) = others().filter(precedes).max_by_key(|other| other.returned) {
            write!(f, " It began after {} had returned {}.", Call(last), Text(&last.output))?;
        }
        let overlapping: Vec<_> = others().filter(|other| !precedes(other)).collect();
        if !overlapping.is_empty() {
            let named = overlapping.iter().take(MOST_NAMED).map(|other| Call(other).to_string());
            let unnamed = overlapping.len().saturating_sub(MOST_NAMED);
            write!(f, " It overlapped ")?;
            list(f, named.chain((unnamed > 0).then(|| format!("{unnamed} more"))), "and")?;
            write!(f, ".")?;
        }
        Ok(())
    }
}

fn list(f: &mut Formatter<'_>, items: impl Iterator<Item: Display>, last: &str) -> fmt::Result {
    let mut items = items.enumerate().peekable();
    while let Some((at, item)) = items.next() {
        match (at, items.peek()) {
            (0, _) => write!(f, "{item}")?,
            (_, Some(_)) => write!(f, ", {item}")?,
            (_, None) => write!(f, " {last} {item}")?,
        }
    }
    Ok(())
}

struct Call<'a>(&'a Interval);

impl Display for Call<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Interval { process, f: name, key, input, .. } = self.0;
        write_safely(f, name)?;
        if input.is_null() { write!(f, "()") } else { write!(f, "({})", Text(input)) }?;
        if !key.is_null() && key != input {
            write!(f, " on key {}", Text(key))?;
        }
        write!(f, " by process {}", Text(process))
    }
}

struct Text<'a>(&'a Json);

impl Display for Text<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write_safely(f, &self.0.to_string())
    }
}

/// Writes a user's text so that it cannot drive a terminal or flood it. The end is kept as well as
/// the beginning, since long results often differ only there.
pub(crate) fn write_safely(f: &mut Formatter<'_>, text: &str) -> fmt::Result {
    let length = text.chars().count();
    let cut = LONGEST_VALUE / 2..length.saturating_sub(LONGEST_VALUE / 2);
    for (at, c) in text.chars().enumerate() {
        match c {
            _ if cut.contains(&at) && at == cut.start => f.write_str("...")?,
            _ if cut.contains(&at) => {}
            '"' | '\'' | '\\' => f.write_char(c)?,
            _ => write!(f, "{}", c.escape_debug())?,
        }
    }
    Ok(())
}
