//! The records of a request, kept in case a witness needs their origins.

use serde_json::Value as Json;

use super::extras::LONGEST_PARSED;
use super::log::JepsenLog;
use super::record::{Notation, Record, RecordText};
use super::{edn, json};
use crate::witness::OperationOrigin;

/// Copying a record is much cheaper than finding its extra fields.
#[derive(Default)]
pub(crate) struct KeptRecords {
    /// The texts of the records that have extra fields, one after the other.
    text: String,
    records: Vec<KeptRecord>,
}

struct KeptRecord {
    number: u64,
    line: u32,
    /// Where its text ends.
    end: usize,
    notation: Notation,
}

impl KeptRecords {
    /// Keeps `record` under `number`, which is higher than all so far.
    #[inline]
    pub(crate) fn keep(&mut self, number: u64, record: &Record<'_>) {
        let mut notation = record.notation;
        match record.text {
            _ if !record.has_extras && notation != Notation::Log => {}
            RecordText::Whole(text) if text.len() <= LONGEST_PARSED => self.text.push_str(text),
            _ => {
                self.text += &Json::from_iter(record.origin().fields).to_string();
                notation = Notation::Json;
            }
        }
        let (line, end) = (record.line.try_into().unwrap_or(u32::MAX), self.text.len());
        self.records.push(KeptRecord { number, line, end, notation });
    }

    /// `record` by itself, unless the names of all its fields mean something.
    pub(crate) fn of_one(record: &Record<'_>) -> Option<Box<Self>> {
        record.has_unknown_names.then(|| {
            let mut kept = Self { text: String::new(), records: Vec::with_capacity(1) };
            kept.keep(0, record);
            Box::new(kept)
        })
    }

    /// Keeps the record of [`of_one`](Self::of_one) under `number`.
    pub(crate) fn keep_one(&mut self, number: u64, one: &Self) {
        self.text.push_str(&one.text);
        let end = self.text.len();
        self.records.extend(one.records.first().map(|it| KeptRecord { number, end, ..*it }));
    }

    /// The origin of the record that was kept under `number`.
    pub(crate) fn origin(&self, number: u64) -> Option<OperationOrigin> {
        let at = self.records.binary_search_by_key(&number, |it| it.number).ok()?;
        let KeptRecord { line, end, notation, .. } = self.records[at];
        let text = &self.text[at.checked_sub(1).map_or(0, |before| self.records[before].end)..end];
        let record = match notation {
            Notation::Json => json::record(text).ok().map(|(record, _)| record),
            Notation::Edn => edn::record(text).ok().map(|(record, _)| record),
            Notation::Log | Notation::Cell => JepsenLog::default().record(text, false).ok()?,
        };
        let mut record = record.unwrap_or_default();
        record.line = line.into();
        Some(record.origin())
    }

    pub(crate) fn last_number(&self) -> Option<u64> {
        Some(self.records.last()?.number)
    }

    pub(crate) fn bytes(&self) -> usize {
        self.text.len() + size_of_val(&*self.records)
    }

    pub(crate) fn shrink_to_fit(&mut self) {
        self.text.shrink_to_fit();
        self.records.shrink_to_fit();
    }
}
