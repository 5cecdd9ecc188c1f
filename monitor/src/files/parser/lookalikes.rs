//! Values that are written differently and read as equal, or look equal and are not.

use foldhash::HashMap;

use super::edn::{Bracket, EdnToken, Lexer};
use super::edn_value::Decimal;
use super::record::Notation;
use super::warnings::{Concern, Warnings};
use crate::dynamic::Value;
use crate::weight::hash_and_weigh;

/// How many values are looked at, and up to what length. A writer's habits show early.
const SAMPLE: (usize, usize) = (2000, 1024);

/// A float needs no more digits than this.
const FLOAT_DIGITS: usize = 17;

#[derive(Default)]
pub(super) struct Lookalikes {
    seen: usize,
    /// By the hash of a value, how many keywords, characters and sets its form had.
    forms: HashMap<u64, [usize; 3]>,
    /// Whether some key was a number, and whether some key was a string that spells one.
    keys: [bool; 2],
}

impl Lookalikes {
    #[inline]
    pub(super) fn note_value(
        &mut self,
        value: &Value,
        text: &str,
        notation: Notation,
        warnings: &mut Warnings,
    ) {
        if self.seen < SAMPLE.0 && *value != Value::Null && text.len() <= SAMPLE.1 {
            self.seen += 1;
            self.compare(value, text, notation, warnings);
        }
    }

    fn compare(&mut self, value: &Value, text: &str, notation: Notation, warnings: &mut Warnings) {
        let (mut form, mut tokens) = ([0; 3], Lexer(text));
        while let Ok(token) = tokens.token() {
            match token {
                EdnToken::Atom(atom) if atom.starts_with(':') => form[0] += 1,
                EdnToken::Atom(atom) if atom.starts_with('\\') => form[1] += 1,
                EdnToken::Open(Bracket::Set) => form[2] += 1,
                EdnToken::Atom(atom) if atom.contains('.') && is_rounded(atom) => warnings.say(
                    Concern::RoundedNumber,
                    "a number has more digits than a float holds, and is rounded; write it as a string",
                ),
                _ => {}
            }
        }
        let has_forms = matches!(notation, Notation::Edn | Notation::Log) && !text.contains("#:");
        if has_forms && *self.forms.entry(hash_and_weigh(value).0).or_insert(form) != form {
            warnings.say(
                Concern::Lookalikes,
                "a value is taken to equal an earlier one, though one has a keyword, a character or a \
                 set where the other has a string or a list",
            );
        }
    }

    #[inline]
    pub(super) fn note_key(&mut self, key: &Value, warnings: &mut Warnings) {
        let kind = match key {
            Value::Number(_) => 0,
            Value::Text(text) if !self.keys[1] && text.parse::<i64>().is_ok() => 1,
            _ => return,
        };
        if !std::mem::replace(&mut self.keys[kind], true) && self.keys == [true; 2] {
            warn_of_mixed_names(warnings);
        }
    }
}

fn is_rounded(number: &str) -> bool {
    Decimal::parse(number).is_some_and(|exact| exact.digit_count() > FLOAT_DIGITS)
}

pub(super) fn warn_of_mixed_names(warnings: &mut Warnings) {
    let text =
        "some keys are numbers and some are strings of digits; 1 and \"1\" are different keys";
    warnings.say(Concern::MixedNames, text);
}
