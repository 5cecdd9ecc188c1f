//! What is known so far of how a history is written.
//!
//! Some records can be read in two ways. The parser takes the likelier, and notes that it has. If a later record shows
//! that to be wrong, the parser stops, and the history is read again from its beginning with what has been learnt.

use super::names::{Field, StatusWords};
use super::nested::Envelope;
use crate::dynamic::Value;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Conventions {
    /// Whether each input and result is a pair of a key and a value, once that is given or has shown.
    pub(crate) pairs: Option<bool>,
    /// Whether the value of an operation that takes no input is its key.
    pub(crate) value_is_key: bool,
    /// Whether a read of null has no result.
    pub(crate) nil_reads_match: bool,
    /// Whether a collection may not hold null, so that a result of null shows it to be empty.
    pub(crate) refuses_null_items: bool,
    /// Whether the object may hold values that the history does not show.
    pub(crate) has_unseen_values: bool,
    /// Whether a set has to be checked as a `readable-set`.
    pub(crate) needs_readable_set: bool,
    /// Whether the events are posted. Those cannot be read again, and nobody would see a warning.
    pub(super) is_posted: bool,
    /// Whether the events were accepted before, and are not to be refused on suspicion.
    pub(crate) is_replayed: bool,
    /// Whether each value means just what the model makes of it, as in the requests of a journal of format 2.
    pub(crate) is_literal: bool,
    /// Whether the input holds the name of the operation, as for Porcupine. Then the output holds the result.
    pub(super) is_nested: bool,
    /// Whether the first name in a transaction that a number and a string could share was the string.
    pub(super) names_are_text: Option<bool>,
    pub(super) results: ResultField,
    /// The words that the history has as values, which a write may therefore answer as the previous value.
    pub(super) words_as_values: StatusWords,
    /// The words that were taken for statuses where a value could stand.
    pub(super) words_as_statuses: StatusWords,
    assumptions: [Standing; 9],
}

/// A reading that holds until some record contradicts it.
#[derive(Clone, Copy)]
pub(super) enum Assumption {
    /// An operation that is invoked with null has its input in its completion.
    LateValues,
    /// A result such as `{"status":"ok","value":1}` is only a wrapping.
    Envelopes,
    /// A field such as `result` holds the result.
    OtherResultField,
    /// `"ok":false` in the output of a read is only Go's zero value.
    ReadsLeaveOkUnset,
    /// The same for a write.
    WritesLeaveOkUnset,
    /// A return at the largest value of some integer type is later than every call.
    EndlessReturns,
    /// Nothing is removed from a `readable-set`, and no add tells whether its value was new.
    SetOnlyGrows,
    /// `"empty"` from a collection, or Go's zero value from a read, means that there was no value.
    BlankIsNothing,
    /// The records have their fields under their own names, so a field such as `k` or `v` is an extra one.
    OwnNames,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Standing {
    #[default]
    Unused,
    Used,
    Dropped,
}

/// What the records so far say of the field for results. A missing result is null, since some writers
/// leave nulls out. But results that are always missing are likely to be there under another name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum ResultField {
    #[default]
    Unseen,
    Misnamed(Field),
    Given,
}

impl Conventions {
    /// Those of an object whose events are posted. It assumes nothing that a restart could make it forget.
    #[cfg(feature = "http")]
    pub(crate) fn posted(pairs: bool) -> Self {
        let mut posted = Self {
            pairs: pairs.then_some(true),
            refuses_null_items: true,
            has_unseen_values: true,
            is_posted: true,
            ..Self::default()
        };
        posted.abandon(Assumption::BlankIsNothing);
        posted.abandon(Assumption::Envelopes);
        posted.abandon(Assumption::SetOnlyGrows);
        posted.abandon(Assumption::OtherResultField);
        posted
    }

    #[cfg(feature = "http")]
    pub(crate) fn set_replayed(&mut self, is_replayed: bool) {
        self.is_replayed = is_replayed;
        self.results = if is_replayed { ResultField::Given } else { ResultField::Unseen };
    }

    /// Drops the assumptions about results that the start state `initial` may contradict.
    pub(crate) fn start_from(&mut self, initial: &Value) {
        self.abandon(Assumption::BlankIsNothing);
        self.note_words_in(initial);
        let is_wrapped = |value: &Value| Envelope::of(value).is_some_and(|it| it.is_evident());
        let has_wrapped = match initial {
            Value::Object(members) => members.iter().any(|(_, value)| is_wrapped(value)),
            Value::List(items) => items.iter().any(is_wrapped),
            _ => false,
        };
        if has_wrapped || is_wrapped(initial) {
            self.abandon(Assumption::Envelopes);
        }
    }

    fn note_words_in(&mut self, value: &Value) {
        match value {
            Value::Text(word) => self.words_as_values.add(StatusWords::of(word)),
            Value::List(items) => items.iter().for_each(|item| self.note_words_in(item)),
            Value::Object(members) => members.iter().for_each(|(_, it)| self.note_words_in(it)),
            _ => {}
        }
    }

    /// Whether `word` could be a status, but the history has it as a value.
    pub(super) fn has_as_value(&self, word: &str) -> bool {
        !self.words_as_values.is_empty() && self.words_as_values.meets(StatusWords::of(word))
    }

    /// Takes the values for pairs, and forgets what they seemed to show when they were taken whole.
    pub(super) fn switch_to_pairs(&mut self) {
        self.pairs = Some(true);
        self.assumptions[Assumption::LateValues as usize] = Standing::Unused;
    }

    /// Whether `assumption` still holds, in which case the caller relies on it.
    pub(super) fn rely_on(&mut self, assumption: Assumption) -> bool {
        let standing = &mut self.assumptions[assumption as usize];
        if *standing == Standing::Unused {
            *standing = Standing::Used;
        }
        *standing == Standing::Used
    }

    #[inline]
    pub(super) fn holds(&self, assumption: Assumption) -> bool {
        self.assumptions[assumption as usize] != Standing::Dropped
    }

    pub(super) fn has_relied_on(&self, assumption: Assumption) -> bool {
        self.assumptions[assumption as usize] == Standing::Used
    }

    pub(super) fn abandon(&mut self, assumption: Assumption) {
        self.assumptions[assumption as usize] = Standing::Dropped;
    }
}

impl Assumption {
    /// What a record that contradicts it shows.
    pub(super) fn contradiction(self) -> &'static str {
        match self {
            Self::LateValues => {
                "this result is no echo of its input, so earlier writes of null did write null"
            }
            Self::Envelopes => {
                "this value has a status of its own, so earlier results were values too"
            }
            Self::OtherResultField => {
                "this record has its result in the usual field, unlike earlier ones"
            }
            Self::SetOnlyGrows => "the earlier adds were checked as those of a set that only grows",
            Self::BlankIsNothing => {
                "this value is written, so earlier results with it did not mean that there was none"
            }
            Self::OwnNames => {
                "this record uses other names for its fields, so earlier ones did too"
            }
            Self::EndlessReturns => {
                "a call comes after a return that was taken for the largest time"
            }
            Self::ReadsLeaveOkUnset | Self::WritesLeaveOkUnset => {
                "this output has `ok` set, so earlier ones without it did not succeed"
            }
        }
    }
}
