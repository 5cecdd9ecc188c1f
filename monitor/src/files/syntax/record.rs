//! A record: the fields of one event or interval, found but not yet parsed.

use std::borrow::Cow;

use super::{edn, json};
use crate::dynamic::Safely;
use crate::dynamic::{Number, Value};

/// How deep lists and objects may nest in a value. A witness adds a few levels of its own, and has
/// to stay within the 127 that `serde_json` reads.
pub(super) const DEEPEST: usize = 100;

/// The fields that mean something. Any other is skipped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Field {
    Process,
    Type,
    F,
    Key,
    Value,
    Input,
    Output,
    Call,
    Return,
}

impl Field {
    /// In the order of the variants.
    const NAMES: [(&str, Self); 9] = [
        ("process", Self::Process),
        ("type", Self::Type),
        ("f", Self::F),
        ("key", Self::Key),
        ("value", Self::Value),
        ("input", Self::Input),
        ("output", Self::Output),
        ("call", Self::Call),
        ("return", Self::Return),
    ];

    /// Letter case is ignored: to skip `Value` as an extra field would be to misread the record.
    pub(super) fn named(name: &str) -> Option<Self> {
        Self::NAMES.iter().find(|entry| entry.0.eq_ignore_ascii_case(name)).map(|entry| entry.1)
    }

    pub(crate) fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }
}

/// What an event says of its operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Type {
    Invoke,
    Ok,
    Fail,
    Info,
}

impl Type {
    pub(crate) fn named(name: &str) -> Option<Self> {
        let names = [
            ("invoke", Self::Invoke),
            ("ok", Self::Ok),
            ("fail", Self::Fail),
            ("info", Self::Info),
        ];
        names.iter().find(|entry| entry.0.eq_ignore_ascii_case(name)).map(|entry| entry.1)
    }
}

/// The text of one well-formed value.
#[derive(Clone, Copy, Debug)]
pub(super) enum Raw<'a> {
    Json(&'a str),
    Edn(&'a str),
    /// A string that has no quotes.
    Bare(&'a str),
}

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

/// Values are parsed on demand, so whatever a nemesis or a failure carries does no harm.
#[derive(Debug, Default)]
pub(crate) struct Record<'a> {
    fields: [Option<Raw<'a>>; Field::NAMES.len()],
    /// Whether it has fields that mean nothing.
    pub(crate) has_extras: bool,
    /// Whether its value is the last thing in the file, with nothing to show that it is whole.
    pub(crate) may_be_cut: bool,
}

impl<'a> Record<'a> {
    pub(super) fn set(&mut self, field: Field, raw: Raw<'a>) -> Result<(), String> {
        match self.fields[field as usize].replace(raw) {
            None => Ok(()),
            Some(_) => Err(format!("`{}` is given twice", field.name())),
        }
    }

    pub(crate) fn has(&self, field: Field) -> bool {
        self.fields[field as usize].is_some()
    }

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
        let refusal = || format!("`{}` needs a 64-bit integer, not {}", field.name(), Safely(text));
        integer.filter(is_exact).map(Some).ok_or_else(refusal)
    }
}

/// The number that a literal of digits spells, if it is within 64 bits.
pub(super) fn integer(literal: &str) -> Result<Number, String> {
    let number = literal.parse().map(Number::Int).or_else(|_| literal.parse().map(Number::Big));
    number.map_err(|_| format!("holds the integer {}, which is beyond 64 bits", Safely(literal)))
}

pub(super) fn is_integer(literal: &str) -> bool {
    let digits = literal.strip_prefix(['-', '+']).unwrap_or(literal);
    !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit())
}

pub(super) fn too_deep() -> String {
    format!("is nested deeper than the limit of {DEEPEST} levels")
}
