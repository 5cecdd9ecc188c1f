//! The values in the fields of a record.

use std::borrow::Cow;

use super::names::{EventType, Field};
use super::record::{Notation, Record, integer, is_integer};
use super::time::Stamp;
use super::{edn_value, json, table};
use crate::dynamic::{Number, Quoted, Value};
use crate::encoding::is_stray_byte;
use crate::history::Hint;

/// Whether a history is made of events or of intervals.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Layout {
    Events,
    Intervals,
}

impl<'a> Record<'a> {
    fn required(&self, field: Field) -> Result<&'a str, String> {
        self.text(field).ok_or_else(|| format!("`{}` is missing", field.name()))
    }

    /// The string that `text` spells, if no parser is needed to see that.
    #[inline]
    fn plain(&self, text: &'a str) -> Option<&'a str> {
        match self.notation {
            Notation::Json => {
                text.strip_prefix('"')?.strip_suffix('"').filter(|text| !text.contains('\\'))
            }
            Notation::Edn | Notation::Log => text.strip_prefix(':'),
            Notation::Cell => None,
        }
    }

    /// A field that is missing is null.
    pub(crate) fn value(&self, field: Field) -> Result<Value, String> {
        let Some(text) = self.text(field) else { return Ok(Value::Null) };
        let value = match self.notation {
            Notation::Cell => Ok(table::cell(text)),
            _ if self.may_have_stray_bytes && text.contains(is_stray_byte) => {
                Err("is not UTF-8 or UTF-16 text; save the file as UTF-8".into())
            }
            _ if let Some(text) = self.plain(text) => Ok(Value::Text(text.into())),
            Notation::Json => json::parse(text),
            Notation::Edn | Notation::Log => edn_value::parse(text),
        };
        value.map_err(|cause| format!("`{}` {cause}", field.name()))
    }

    /// The text of a cell as it stands, for a model that takes only strings, unless it spells null or has quotes.
    pub(super) fn cell_text(&self, field: Field) -> Option<Value> {
        let text = self.text(field).filter(|_| self.notation == Notation::Cell)?;
        let is_spelt = ["NULL", "null", "nil", "\\N"].contains(&text)
            || text.starts_with('"') && text.ends_with('"');
        (!is_spelt).then(|| Value::Text(table::legible(text).into()))
    }

    /// A field, if it is a string or a keyword.
    #[inline]
    pub(super) fn word(&self, field: Field) -> Option<Cow<'a, str>> {
        if let Some(word) = self.plain(self.text(field)?) {
            return Some(word.into());
        }
        let Ok(Value::Text(word)) = self.value(field) else { return None };
        Some(word.to_string().into())
    }

    /// A field that has to be a time or null.
    #[inline]
    pub(crate) fn time(&self, field: Field) -> Result<Option<Stamp>, String> {
        let text = self.required(field)?;
        let stamp = match self.notation {
            Notation::Cell => Stamp::parse(text.trim()),
            _ => Stamp::parse(text.trim_end_matches(['N', 'M'])),
        };
        let stamp = match stamp {
            Some(stamp) => Some(stamp),
            None => match self.value(field) {
                Ok(Value::Null) => return Ok(None),
                Ok(Value::Text(text)) => Stamp::parse(&text),
                _ => None,
            },
        };
        stamp.map(Some).ok_or_else(|| {
            format!(
                "`{}` needs a 64-bit integer with all its digits, a decimal, or a date and time such as \
                 2024-01-31T10:00:00.5Z, not {}",
                field.name(),
                Quoted(text)
            )
        })
    }

    /// The record's hint of the order. Anything but an integer from zero up is no hint.
    #[inline]
    pub(crate) fn hint(&self) -> Hint {
        self.text(Field::Hint).and_then(|text| text.parse().ok()).map_or(Hint::NONE, Hint::at)
    }

    /// The record's process, or `None` for the nemesis.
    #[inline]
    pub(crate) fn process(&self) -> Result<Option<Value>, String> {
        let process = match self.text(Field::Process) {
            Some(digits) if is_integer(digits) => {
                integer(digits).map(Value::Number).map_err(|cause| format!("`process` {cause}"))
            }
            Some(name) if self.notation == Notation::Log => {
                Ok(Value::Text(name.trim_start_matches(':').trim_matches('"').into()))
            }
            _ => self.value(Field::Process),
        };
        match process {
            Ok(Value::Text(name)) if is_nemesis(&name) => Ok(None),
            Ok(
                it
                @ (Value::Number(Number::Int(_) | Number::Big(_)) | Value::Text(_) | Value::Null),
            ) => Ok(Some(it)),
            // An interval needs no process, so a field such as `client` may hold anything there.
            _ if !self.has_own(Field::Process) && self.has(Field::Call) => Ok(Some(Value::Null)),
            Ok(other) => Err(format!("`process` needs an integer or a string, not {other}")),
            Err(cause) => Err(cause),
        }
    }

    /// The type that the record gives, in any of the fields for that.
    #[inline]
    pub(crate) fn event_type(&self) -> Option<EventType> {
        let meaning = |field| EventType::meant_by(&self.word(field)?);
        meaning(Field::Type).or_else(|| meaning(Field::Kind)).or_else(|| meaning(Field::Status))
    }

    /// Whether it has any field besides `type` that may say how the operation ended.
    #[inline]
    pub(super) fn has_remarks(&self) -> bool {
        self.has(Field::Kind)
            || self.has(Field::Status)
            || self.has(Field::Result)
            || self.has(Field::Error)
            || self.has(Field::Found)
    }

    /// The field that names the operation.
    #[inline]
    pub(super) fn naming_field(&self) -> Option<Field> {
        let is_name = |&field: &Field| {
            self.has(field) && self.word(field).is_none_or(|it| EventType::meant_by(&it).is_none())
        };
        self.has(Field::F)
            .then_some(Field::F)
            .or_else(|| [Field::Type, Field::Kind].into_iter().find(is_name))
    }

    /// The type of an event, or `None` for an interval. Either may have the other's fields as extras, so this goes by
    /// the `layout` of the earlier records, if there were any.
    #[inline]
    pub(crate) fn kind(&self, layout: Option<Layout>) -> Result<Option<EventType>, String> {
        if self.has_own(Field::Call) && self.has_own(Field::Return) {
            return Ok(None);
        }
        let is_timed = self.has(Field::Call) || self.has(Field::Return);
        let event = |kind| match kind {
            EventType::Info => Ok(Some(kind)),
            _ if !self.has(Field::Process) => Err("`process` is missing".into()),
            _ => Ok(Some(kind)),
        };
        match (self.event_type(), layout) {
            (Some(kind @ EventType::Invoke), None) | (Some(kind), Some(Layout::Events)) => {
                event(kind)
            }
            (None, Some(Layout::Events)) if self.has(Field::Type) => Err(self.unknown_type()),
            _ if is_timed => Ok(None),
            (Some(kind), _) => event(kind),
            (None, _) if self.has(Field::Type) => Err(self.unknown_type()),
            (None, _) => {
                Err("a record needs `type` if it is an event, or `call` if it is an interval"
                    .into())
            }
        }
    }

    pub(super) fn unknown_type(&self) -> String {
        let found = Quoted(self.text(Field::Type).unwrap_or_default());
        format!("`type` needs over, invoke, ok, fail or info, not {found}")
    }

    /// Whether the record has the fields of an invocation or of an interval.
    pub(super) fn begins_history(&self) -> bool {
        let is_call = self.event_type() == Some(EventType::Invoke) && self.has(Field::Process);
        let is_interval = self.has(Field::Call) && self.has(Field::Return);
        (is_call || is_interval) && (self.naming_field().is_some() || self.has(Field::Input))
    }
}

fn is_nemesis(name: &str) -> bool {
    name.strip_prefix(':').unwrap_or(name).eq_ignore_ascii_case("nemesis")
}
