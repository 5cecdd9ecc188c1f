//! A record: the fields of one event or interval, found but not yet parsed.

use super::names::{Field, FieldName};
use super::table::Table;
use crate::dynamic::{Number, Quoted};

/// How deep lists and objects may nest in a value. A witness adds a few levels of its own, and has
/// to stay within the 127 that `serde_json` reads.
pub(super) const DEEPEST: usize = 100;

/// How the values of a record are written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Notation {
    #[default]
    Json,
    Edn,
    /// EDN, but the process may be a string that has no quotes.
    Log,
    /// The cells of a table, which have no types.
    Cell,
}

/// All of a record, for the sake of its [extra fields](super::extras).
#[derive(Clone, Copy)]
pub(super) enum RecordText<'a> {
    /// A map, or a line of a log.
    Whole(&'a str),
    /// The latest row of this table.
    Row(&'a Table),
}

impl Default for RecordText<'_> {
    fn default() -> Self {
        Self::Whole("")
    }
}

/// Values are parsed on demand, so whatever a nemesis or a failure carries does no harm.
#[derive(Clone, Default)]
pub(crate) struct Record<'a> {
    pub(super) notation: Notation,
    pub(super) text: RecordText<'a>,
    /// The line on which it begins.
    pub(crate) line: u64,
    /// The text of each field, which is one well-formed value.
    fields: [Option<&'a str>; Field::COUNT],
    /// A bit for each field that is given under its own name.
    own: u32,
    /// Whether the record has fields that are not under their own names, or mean nothing.
    pub(crate) has_extras: bool,
    /// Whether it has fields that mean nothing.
    #[cfg_attr(not(feature = "http"), allow(dead_code))]
    pub(super) has_unknown_names: bool,
    /// Whether the text so far has bytes that are not UTF-8.
    pub(super) may_have_stray_bytes: bool,
    /// Whether the record's value is the last thing in the file, with nothing to show that the value is whole.
    pub(crate) may_be_cut: bool,
    /// For a long record, an estimate of the memory that parsing its values takes.
    pub(crate) bytes: usize,
}

impl<'a> Record<'a> {
    pub(super) fn new(notation: Notation) -> Self {
        Self { notation, ..Self::default() }
    }

    /// A field's own name wins over its other names, and of those the first wins.
    #[inline]
    pub(super) fn set(&mut self, name: FieldName, text: &'a str) -> Result<(), String> {
        match name {
            FieldName::Own(field) if self.has_own(field) => {
                return Err(format!("`{}` is given twice", field.name()));
            }
            FieldName::Own(field) => {
                self.fields[field as usize] = Some(text);
                self.own |= 1 << field as u32;
            }
            FieldName::Other(field) => {
                self.fields[field as usize].get_or_insert(text);
                self.has_extras = true;
            }
            FieldName::Extra => (self.has_extras, self.has_unknown_names) = (true, true),
        }
        Ok(())
    }

    #[inline]
    pub(super) fn text(&self, field: Field) -> Option<&'a str> {
        self.fields[field as usize]
    }

    #[inline]
    pub(crate) fn has(&self, field: Field) -> bool {
        self.text(field).is_some()
    }

    #[inline]
    pub(super) fn has_own(&self, field: Field) -> bool {
        self.own & 1 << field as u32 != 0
    }

    /// Whether `field` is given, but only under another name.
    #[inline]
    pub(super) fn has_other(&self, field: Field) -> bool {
        self.has(field) && !self.has_own(field)
    }

    /// The record with just the fields that `keeps` accepts. The others become extra ones.
    pub(super) fn keeping(&self, keeps: impl Fn(Field) -> bool) -> Self {
        let mut kept = Self { fields: Default::default(), own: 0, ..self.clone() };
        for field in Field::ALL.into_iter().filter(|&field| keeps(field)) {
            kept.fields[field as usize] = self.text(field);
            kept.own |= self.own & 1 << field as u32;
        }
        kept
    }
}

/// The number that a literal of digits spells, if it is within 64 bits.
pub(super) fn integer(literal: &str) -> Result<Number, String> {
    let number = literal.parse().map(Number::Int).or_else(|_| literal.parse().map(Number::Big));
    number.map_err(|_| too_wide(literal))
}

pub(super) fn too_wide(literal: &str) -> String {
    format!("holds the integer {}, which is beyond 64 bits", Quoted(literal))
}

pub(super) fn is_integer(literal: &str) -> bool {
    is_digits(literal.strip_prefix(['-', '+']).unwrap_or(literal))
}

pub(super) fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

pub(super) fn too_deep() -> String {
    format!("is nested deeper than the limit of {DEEPEST} levels")
}
