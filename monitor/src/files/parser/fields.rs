//! The values in the fields of a record.

use std::borrow::Cow;

use super::record::{EventType, Field, Raw, Record, is_integer};
use super::{edn, json};
use crate::dynamic::{Number, Quoted, Value};
use crate::history::Hint;

impl<'a> Raw<'a> {
    fn text(self) -> &'a str {
        let (Self::Json(text) | Self::Edn(text) | Self::Bare(text)) = self;
        text
    }

    /// The string that it spells, if no parser is needed to see that.
    fn plain(self) -> Option<&'a str> {
        match self {
            Self::Json(text) => {
                text.strip_prefix('"')?.strip_suffix('"').filter(|text| !text.contains('\\'))
            }
            Self::Edn(text) => text.strip_prefix(':'),
            Self::Bare(text) => Some(text),
        }
    }

    fn value(self) -> Result<Value, String> {
        match (self.plain(), self) {
            (Some(text), _) | (_, Self::Bare(text)) => Ok(Value::Text(text.into())),
            (_, Self::Json(text)) => json::parse(text),
            (_, Self::Edn(text)) => edn::parse(text),
        }
    }
}

impl<'a> Record<'a> {
    fn required(&self, field: Field) -> Result<Raw<'a>, String> {
        self.fields[field as usize].ok_or_else(|| format!("`{}` is missing", field.name()))
    }

    /// A field that is missing is null.
    pub(crate) fn value(&self, field: Field) -> Result<Value, String> {
        let value = self.fields[field as usize].map_or(Ok(Value::Null), Raw::value);
        value.map_err(|cause| format!("`{}` {cause}", field.name()))
    }

    /// A field that has to be a string or a keyword.
    pub(crate) fn word(&self, field: Field) -> Result<Cow<'a, str>, String> {
        if let Some(word) = self.required(field)?.plain() {
            return Ok(word.into());
        }
        match self.value(field)? {
            Value::Text(word) => Ok(word.to_string().into()),
            other => Err(format!("`{}` needs a string, not {other}", field.name())),
        }
    }

    /// A field that has to be an integer or null. A float passes if it is whole and too small to
    /// have been rounded.
    pub(crate) fn integer(&self, field: Field) -> Result<Option<i128>, String> {
        let text = self.required(field)?.text();
        let integer = match self.value(field)? {
            Value::Null => return Ok(None),
            Value::Number(number) => number.as_integer(),
            _ => None,
        };
        let is_exact =
            |integer: &i128| integer.abs() < 1 << 53 || is_integer(text.trim_end_matches('N'));
        let refusal = || format!("`{}` needs a 64-bit integer, not {}", field.name(), Quoted(text));
        integer.filter(is_exact).map(Some).ok_or_else(refusal)
    }

    /// The record's hint of the order. Anything but an integer from zero up is no hint.
    #[inline]
    pub(crate) fn hint(&self) -> Hint {
        let position = self.fields[Field::Hint as usize].and_then(|raw| raw.text().parse().ok());
        position.map_or(Hint::NONE, Hint::at)
    }

    /// The record's process, or `None` for the nemesis.
    #[inline]
    pub(crate) fn process(&self) -> Result<Option<Value>, String> {
        match self.value(Field::Process)? {
            Value::Text(name) if is_nemesis(&name) => Ok(None),
            process @ (Value::Number(Number::Int(_) | Number::Big(_))
            | Value::Text(_)
            | Value::Null) => Ok(Some(process)),
            other => Err(format!("`process` needs an integer or a string, not {other}")),
        }
    }

    /// The type of an event, or `None` for an interval, if it has the fields of one.
    #[inline]
    pub(crate) fn kind(&self) -> Result<Option<EventType>, String> {
        let has_value = self.has(Field::Value);
        let has_input_or_output = self.has(Field::Input) || self.has(Field::Output);
        match self.event_type()? {
            // To skip these as extra fields would be to read every value as null.
            Some(_) if has_input_or_output && !has_value => {
                Err("an event needs `value`, not `input` or `output`".into())
            }
            None if has_value && !has_input_or_output => {
                Err("an interval needs `input` and `output`, not `value`".into())
            }
            Some(_) if !self.has(Field::Process) => Err("`process` is missing".into()),
            kind => Ok(kind),
        }
    }

    /// Either kind of record may have the other's fields as extras.
    fn event_type(&self) -> Result<Option<EventType>, String> {
        let (call, returns) = (self.has(Field::Call), self.has(Field::Return));
        match self.has(Field::Type) {
            true if call && returns => Ok(None),
            true => {
                let name = self.word(Field::Type)?;
                let unknown = || {
                    format!("`type` needs over, invoke, ok, fail or info, not {}", Quoted(&name))
                };
                EventType::named(&name).map(Some).ok_or_else(unknown)
            }
            false if call || returns => Ok(None),
            false => {
                Err("a record needs `type` if it is an event, or `call` if it is an interval"
                    .into())
            }
        }
    }
}

fn is_nemesis(name: &str) -> bool {
    name.strip_prefix(':').unwrap_or(name).eq_ignore_ascii_case("nemesis")
}
