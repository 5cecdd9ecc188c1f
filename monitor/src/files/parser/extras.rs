//! The fields of a record that mean nothing to the check, such as `trace_id` and `host`.
//!
//! Parsing skips them. They are looked for only in the few records that a witness has, by reading those once more.

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::Value as Json;
use serde_json::value::RawValue;

use super::names::{Field, FieldName};
use super::record::{Notation, Record, RecordText};
use super::{edn, edn_value, json, log, table};
use crate::erased::to_json;
use crate::witness::OperationOrigin;

/// A longer value is not parsed, since only the beginning of its text is kept.
pub(super) const LONGEST_PARSED: usize = 1024;

/// So many of a record's fields are looked at.
pub(super) const MOST_FIELDS: usize = 256;

impl Record<'_> {
    /// The line and the extra fields of the record.
    pub(crate) fn origin(&self) -> OperationOrigin {
        let mut origin = OperationOrigin { line: Some(self.line), ..OperationOrigin::default() };
        let fields = match self.text {
            RecordText::Whole(text) => match self.notation {
                Notation::Json => serde_json::from_str(text).map_or(Vec::new(), |Members(all)| all),
                Notation::Edn => edn::members(text),
                Notation::Log | Notation::Cell => log::remarks(text),
            },
            RecordText::Row(table) => table.named_cells(),
        };
        for (name, text) in fields {
            if self.is_extra(&name, text) {
                origin.add_field(&name, self.extra_value(text));
            }
        }
        origin
    }

    /// Whether the field `name`, which has the value `text`, is not among those that the operation is made of.
    fn is_extra(&self, name: &str, text: &str) -> bool {
        match FieldName::of(name) {
            _ if text.is_empty() => false,
            FieldName::Own(_) => false,
            FieldName::Extra => true,
            FieldName::Other(
                Field::Hint | Field::Status | Field::Error | Field::Time | Field::Index | Field::Id,
            ) => true,
            FieldName::Other(field) => self.has_own(field) || self.text(field) != Some(text),
        }
    }

    /// The value that `text` spells, or else the text itself.
    fn extra_value(&self, text: &str) -> Json {
        let value = match self.notation {
            _ if text.len() > LONGEST_PARSED => None,
            Notation::Json => json::parse(text).ok(),
            Notation::Edn => edn_value::parse(text).ok(),
            Notation::Cell => Some(table::cell(text)),
            Notation::Log => None,
        };
        let beginning =
            || text[..text.floor_char_boundary(LONGEST_PARSED)].trim_matches('"').into();
        value.as_ref().map_or_else(beginning, to_json)
    }
}

/// The first members of a JSON object in their order, each with the text of its value.
struct Members<'a>(Vec<(String, &'a str)>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut members: A) -> Result<Self, A::Error> {
        while let Some((name, value)) = members.next_entry::<String, &RawValue>()? {
            self.0.extend((self.0.len() < MOST_FIELDS).then(|| (name, value.get())));
        }
        Ok(self)
    }
}
