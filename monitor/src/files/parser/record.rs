//! A record: the fields of one event or interval, found but not yet parsed.

use crate::dynamic::{Number, Quoted};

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
    Hint,
}

impl Field {
    /// The names of the fields, in the order of the variants.
    const NAMES: [(&str, Self); 10] = [
        ("process", Self::Process),
        ("type", Self::Type),
        ("f", Self::F),
        ("key", Self::Key),
        ("value", Self::Value),
        ("input", Self::Input),
        ("output", Self::Output),
        ("call", Self::Call),
        ("return", Self::Return),
        ("hint", Self::Hint),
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
pub(crate) enum EventType {
    Invoke,
    Ok,
    Fail,
    Info,
    Over,
}

impl EventType {
    pub(crate) fn named(name: &str) -> Option<Self> {
        let names = [
            ("invoke", Self::Invoke),
            ("ok", Self::Ok),
            ("fail", Self::Fail),
            ("info", Self::Info),
            ("over", Self::Over),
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

/// Values are parsed on demand, so whatever a nemesis or a failure carries does no harm.
#[derive(Debug, Default)]
pub(crate) struct Record<'a> {
    pub(super) fields: [Option<Raw<'a>>; Field::NAMES.len()],
    /// Whether the record has fields that mean nothing.
    pub(crate) has_extras: bool,
    /// Whether the record's value is the last thing in the file, with nothing to show that the value is whole.
    pub(crate) may_be_cut: bool,
    /// For a long record, an estimate of the memory that parsing its values takes.
    pub(crate) bytes: usize,
}

impl<'a> Record<'a> {
    pub(super) fn set(&mut self, field: Field, raw: Raw<'a>) -> Result<(), String> {
        match self.fields[field as usize].replace(raw) {
            // A hint cannot change a verdict, so nothing is asked of it that is not asked of an extra field.
            _ if field == Field::Hint => {
                self.has_extras = true;
                Ok(())
            }
            None => Ok(()),
            Some(_) => Err(format!("`{}` is given twice", field.name())),
        }
    }

    pub(crate) fn has(&self, field: Field) -> bool {
        self.fields[field as usize].is_some()
    }
}

/// The number that a literal of digits spells, if it is within 64 bits.
pub(super) fn integer(literal: &str) -> Result<Number, String> {
    let number = literal.parse().map(Number::Int).or_else(|_| literal.parse().map(Number::Big));
    number.map_err(|_| format!("holds the integer {}, which is beyond 64 bits", Quoted(literal)))
}

pub(super) fn is_integer(literal: &str) -> bool {
    let digits = literal.strip_prefix(['-', '+']).unwrap_or(literal);
    !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit())
}

pub(super) fn too_deep() -> String {
    format!("is nested deeper than the limit of {DEEPEST} levels")
}
