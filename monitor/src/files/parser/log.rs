//! Jepsen's log text, in which operations stand among other messages:
//!
//! ```text
//! INFO  jepsen.util - 3   :info   :cas    [1 4]   indeterminate: read timed out
//! prefix              |   type    f       value   error
//!                     process
//! ```

use super::edn::Lexer;
use super::names::{EventType, Field, FieldName};
use super::record::{Notation, Record, RecordText, is_integer};
use super::text::SyntaxError;
use crate::dynamic::Quoted;

/// Reads the lines of one log.
#[derive(Default)]
pub(super) struct JepsenLog {
    /// The [outline] of the first operation's prefix, once there has been an operation.
    prefix: Option<String>,
    /// Whether a line before the first operation had a piece of JSON or EDN.
    pub(super) has_skipped_record: bool,
}

impl JepsenLog {
    pub(super) fn has_operations(&self) -> bool {
        self.prefix.is_some()
    }

    /// The operation on `line`, if any. Only a line that is `unterminated` can be incomplete.
    pub(super) fn record<'a>(
        &mut self,
        line: &'a str,
        unterminated: bool,
    ) -> Result<Option<Record<'a>>, SyntaxError> {
        let Some(columns) = find_columns(line) else {
            let begins = |prefix: &String| {
                let (line, prefix) = (outline(line), format!("{prefix}:"));
                prefix.starts_with(&line) || line.starts_with(&prefix)
            };
            let is_cut = unterminated && self.prefix.as_ref().is_some_and(begins);
            return if is_cut { Err(SyntaxError::Incomplete) } else { Ok(None) };
        };
        self.prefix.get_or_insert_with(|| outline(&line[..line.len() - columns.len()]));
        parse(line, columns, unterminated).map_err(|flaw| match flaw {
            SyntaxError::Incomplete if !unterminated => malformed(columns),
            flaw => flaw,
        })
    }
}

/// What stays the same in a prefix from line to line.
fn outline(text: &str) -> String {
    text.chars().filter(|c| !c.is_ascii_digit() && !c.is_whitespace()).collect()
}

/// The first word of `text`, and what follows the space after it.
fn split_word(text: &str) -> (&str, &str) {
    let (word, rest) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
    (word, rest.trim_start())
}

fn is_keyword(word: &str) -> bool {
    word.len() > 1 && word.starts_with(':')
}

fn is_type(word: &str) -> bool {
    word.strip_prefix(':').and_then(EventType::named).is_some()
}

/// The line from its process on, if it looks like an operation, even like a damaged one.
///
/// A prefix has no keywords and no maps, so the search ends at the first of either. That leaves out
/// the operations that Jepsen quotes in its analysis.
pub(super) fn find_columns(line: &str) -> Option<&str> {
    let (mut rest, mut after_logger) = (line, false);
    while !rest.is_empty() {
        let (first, next) = split_word(rest);
        let (second, third) = split_word(next);
        let third = split_word(third).0;
        let found = if is_integer(first) {
            let is_sure = is_keyword(third) || rest.len() == line.len();
            let is_near_type =
                is_keyword(second) || second != "INFO" && EventType::named(second).is_some();
            is_type(second) || is_sure && is_near_type || after_logger && !second.is_empty()
        } else if first.rfind(':').is_some_and(|colon| is_type(&first[colon..])) {
            // The process is missing, or the space after it is.
            is_keyword(second)
        } else {
            first != ":type" && is_type(second) && is_keyword(third)
        };
        if first.contains("{:") || is_keyword(first) && !found {
            break;
        }
        if found {
            return Some(rest);
        }
        after_logger = first.contains("jepsen.util") || after_logger && first == "-";
        rest = next;
    }
    None
}

/// What stands before the process on the `line` of an operation, and what stands after the value.
pub(super) fn remarks(line: &str) -> Vec<(String, &str)> {
    let columns = find_columns(line).unwrap_or(line);
    let mut cursor = Lexer((0..3).fold(columns, |rest, _| split_word(rest).1));
    let error = if cursor.form().is_ok() { cursor.0.trim() } else { "" };
    let prefix = line[..line.len() - columns.len()].trim_end_matches([' ', '\t', '-']);
    vec![("prefix".into(), prefix), ("error".into(), error)]
}

/// The operation in `columns`, with which `line` ends.
fn parse<'a>(
    line: &'a str,
    columns: &'a str,
    unterminated: bool,
) -> Result<Option<Record<'a>>, SyntaxError> {
    let (process, rest) = split_word(columns);
    let (kind, rest) = split_word(rest);
    let (f, rest) = split_word(rest);
    let name = process.trim_start_matches(':').trim_matches('"');
    if name.eq_ignore_ascii_case("nemesis") {
        return Ok(None);
    }
    if rest.is_empty() {
        return Err(SyntaxError::Incomplete);
    }
    let is_name = name.ends_with(char::is_alphanumeric) && !name.contains("jepsen.");
    if !is_name || !is_type(kind) || !is_keyword(f) {
        return Err(malformed(columns));
    }
    let mut cursor = Lexer(rest);
    let value = cursor.form()?;
    if cursor.0.is_empty() && ["nil", "true", "false", "-0"].iter().any(|word| is_cut(word, value))
    {
        return Err(SyntaxError::Incomplete);
    }
    if cursor.0.starts_with(|c: char| !c.is_whitespace()) {
        return Err(malformed(columns));
    }
    let mut record = Record::new(Notation::Log);
    record.text = RecordText::Whole(line);
    record.may_be_cut = unterminated && cursor.0.is_empty() && !value.ends_with('"');
    for (field, text) in
        [(Field::Process, process), (Field::Type, kind), (Field::F, f), (Field::Value, value)]
    {
        record.set(FieldName::Own(field), text).map_err(SyntaxError::Bad)?;
    }
    Ok(Some(record))
}

fn is_cut(word: &str, part: &str) -> bool {
    word != part && word.starts_with(part)
}

fn malformed(columns: &str) -> SyntaxError {
    SyntaxError::Bad(format!("expected `process :type :f value`, found {}", Quoted(columns)))
}
