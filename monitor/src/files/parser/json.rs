//! JSON records and values, by way of `serde_json`.

use std::fmt;

use serde::de::{self, Deserialize, Deserializer, IgnoredAny, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::names::FieldName;
use super::record::{DEEPEST, Record, RecordText, integer, is_integer, too_deep};
use super::text::{SyntaxError, string_length, without_padding};
use crate::dynamic::Value;

/// The object with which `text` begins, and its length.
pub(super) fn record(text: &str) -> Result<(Record<'_>, usize), SyntaxError> {
    let mut records = serde_json::Deserializer::from_str(text).into_iter::<Record<'_>>();
    match records.next() {
        Some(Ok(mut record)) => {
            let length = records.byte_offset();
            record.text = RecordText::Whole(&text[..length]);
            Ok((record, length))
        }
        Some(Err(error)) if !ran_out(&error, text) => Err(SyntaxError::Bad(match error.line() {
            _ if error.is_data() => cause(&error),
            1 => format!("invalid JSON: {}", cause(&error)),
            line => format!("invalid JSON: {}, in line {line} of the record", cause(&error)),
        })),
        _ => Err(SyntaxError::Incomplete),
    }
}

/// Whether more text could mend `error`. Half a number, or half a string and then a line break, is
/// a syntax error to `serde_json`.
fn ran_out(error: &serde_json::Error, text: &str) -> bool {
    let lines = text.split_inclusive('\n').take(error.line().saturating_sub(1));
    let offset = lines.map(str::len).sum::<usize>() + error.column();
    let text = without_padding(text);
    error.is_eof() || error.is_syntax() && offset >= text.len() + usize::from(text.ends_with('}'))
}

/// The message without its position, which counts from the record and not from the file.
fn cause(error: &serde_json::Error) -> String {
    let message = error.to_string();
    message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause).to_owned()
}

/// The value that `text` spells. An error reads on from the name of what holds it.
pub(crate) fn parse(text: &str) -> Result<Value, String> {
    if text == "null" {
        return Ok(Value::Null);
    }
    if is_integer(text) {
        return integer(text).map(Value::Number);
    }
    check_limits(text)?;
    serde_json::from_str(text).map_err(|error| format!("is not valid JSON: {}", cause(&error)))
}

/// Refuses deep nesting, and the integers that `serde_json` would round to floats.
fn check_limits(mut text: &str) -> Result<(), String> {
    let mut depth = 0;
    while let Some(first) = text.chars().next() {
        let mut length = first.len_utf8();
        match first {
            '[' | '{' if depth == DEEPEST => return Err(too_deep()),
            '[' | '{' => depth += 1,
            ']' | '}' => depth = depth.saturating_sub(1),
            '"' => length = string_length(text).unwrap_or(text.len()),
            '-' | '0'..='9' => {
                let is_numeric =
                    |byte| matches!(byte, b'0'..=b'9' | b'-' | b'+' | b'.' | b'e' | b'E');
                length = text.bytes().take_while(|&byte| is_numeric(byte)).count();
                if is_integer(&text[..length]) {
                    integer(&text[..length])?;
                }
            }
            _ => {}
        }
        text = &text[length..];
    }
    Ok(())
}

/// Implements `Deserialize` for a type by a visitor with these methods.
macro_rules! deserialize {
    ($type:ty, $expecting:literal, { $($methods:tt)* }) => {
        impl<'de> Deserialize<'de> for $type {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                struct FieldVisitor;

                impl<'de> Visitor<'de> for FieldVisitor {
                    type Value = $type;

                    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                        f.write_str($expecting)
                    }

                    $($methods)*
                }

                deserializer.deserialize_any(FieldVisitor)
            }
        }
    };
}

deserialize!(FieldName, "a name", {
    fn visit_str<E>(self, name: &str) -> Result<FieldName, E> {
        Ok(FieldName::of(name))
    }
});

deserialize!(Record<'de>, "an object", {
    fn visit_map<A: MapAccess<'de>>(self, mut fields: A) -> Result<Record<'de>, A::Error> {
        let mut record = Record::default();
        while let Some(name) = fields.next_key()? {
            let text = match name {
                FieldName::Extra => fields.next_value().map(|IgnoredAny| "")?,
                _ => fields.next_value::<&RawValue>()?.get(),
            };
            record.set(name, text).map_err(de::Error::custom)?;
        }
        Ok(record)
    }
});
