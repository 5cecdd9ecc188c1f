//! Tables, as spreadsheets and databases save them: a row of names, and then a row for each record.

use std::borrow::Cow;

use super::extras::MOST_FIELDS;
use super::names::{Field, FieldName};
use super::record::{Notation, Record, RecordText, is_integer};
use super::rows::RowSplitter;
use super::text::SyntaxError;
use super::{edn, edn_value, json};
use crate::dynamic::Value;
use crate::encoding::as_latin_1;

const SEPARATORS: [u8; 4] = *b",\t;|";

/// No row of names is longer than this, so longer lines are not looked at.
const LONGEST_HEADER: usize = 4096;

pub(super) struct Table {
    names: Vec<String>,
    columns: Vec<FieldName>,
    /// Whether the cells have spaces around them that are not part of their text.
    is_padded: bool,
    rows: RowSplitter,
}

impl Table {
    /// The table that begins with `line`, if that names the columns of events or of intervals. `indent` is how
    /// many tabs came before the line.
    pub(super) fn headed_by(indent: usize, line: &str) -> Result<Option<Self>, SyntaxError> {
        let line = line.trim_start_matches('#');
        let heads_history = |&separator: &u8| {
            let names = line.split(char::from(separator)).map(|name| name.trim().trim_matches('"'));
            let fields: Vec<_> = names.filter_map(|name| FieldName::of(name).field()).collect();
            let has = |field| fields.contains(&field);
            let has_type = has(Field::Type) || has(Field::Kind) || has(Field::Status);
            fields.len() > 2
                && (has(Field::Call) && has(Field::Return) || has(Field::Process) && has_type)
        };
        let mut separators = SEPARATORS.into_iter().filter(|_| line.len() <= LONGEST_HEADER);
        let Some(separator) = separators.find(heads_history) else { return Ok(None) };
        let mut rows = RowSplitter::new(separator)?;
        rows.split(line, true)?;
        let unnamed = if separator == b'\t' { indent.min(LONGEST_HEADER) } else { 0 };
        let names = std::iter::repeat_n("", unnamed).chain(rows.cells());
        let names = Vec::from_iter(names.map(|name| name.trim().to_owned()));
        let columns = names.iter().map(|name| FieldName::of(name)).collect();
        let is_padded = rows.cells().skip(1).all(|name| name.is_empty() || name.starts_with(' '));
        Ok(Some(Self { names, columns, is_padded, rows }))
    }

    /// The record with which `text` begins, if that row is one, and the row's length.
    pub(super) fn row<'a>(
        &'a mut self,
        text: &str,
        ended: bool,
    ) -> Result<(Option<Record<'a>>, usize), SyntaxError> {
        let length = self.rows.split(text, ended)?;
        let is_unterminated = !text[..length].ends_with(['\n', '\r']);
        let table @ Self { columns, is_padded, rows, .. } = &*self;
        let cells = || rows.cells().map(|cell| if *is_padded { cell.trim() } else { cell });
        let filled = || cells().filter(|cell| !cell.chars().all(|c| " -+=:".contains(c)));
        let repeats_header =
            || cells().map(|cell| FieldName::of(cell.trim())).eq(columns.iter().copied());
        // A rule, a blank row, or a remark such as "(3 rows)". A row that was cut off can look like one.
        let is_remark = || match (filled().next(), filled().nth(1)) {
            (Some(only), None) => {
                only.trim().contains(' ') || !is_unterminated && !is_integer(only)
            }
            (first, _) => first.is_none(),
        };
        if is_remark() || repeats_header() {
            return Ok((None, length));
        }
        let count = cells().count();
        if count < columns.len() && is_unterminated {
            return Err(SyntaxError::Incomplete);
        }
        if cells().skip(columns.len()).any(|cell| !cell.trim().is_empty()) {
            return Err(SyntaxError::Bad(format!(
                "the row has {count} cells, but there are {} columns; a cell that holds the separator needs quotes",
                columns.len()
            )));
        }
        let mut record = Record::new(Notation::Cell);
        record.text = RecordText::Row(table);
        record.may_be_cut =
            is_unterminated && columns.last().and_then(|it| it.field()) == Some(Field::Value);
        for (&name, cell) in columns.iter().zip(cells()) {
            record.set(name, cell).map_err(SyntaxError::Bad)?;
        }
        Ok((Some(record), length))
    }

    /// The first cells of the latest row, each with the name of its column.
    pub(super) fn named_cells(&self) -> Vec<(String, &str)> {
        let cells = self.rows.cells().map(|cell| if self.is_padded { cell.trim() } else { cell });
        let named = self.names.iter().cloned().zip(cells).filter(|(name, _)| !name.is_empty());
        named.take(MOST_FIELDS).collect()
    }
}

/// A cell's text. Bytes that are not UTF-8 are taken for Latin-1, which keeps different texts different.
pub(super) fn legible(text: &str) -> Cow<'_, str> {
    if text.is_ascii() { text.into() } else { text.chars().map(as_latin_1).collect() }
}

/// The value that a cell spells in JSON or EDN, or else its text. An empty cell is null.
pub(super) fn cell(text: &str) -> Value {
    let text = legible(text.trim());
    let is = |word: &str| text.eq_ignore_ascii_case(word);
    let is_edn = || {
        let mut rest = edn::Lexer(&text);
        text.starts_with(['[', '(', '{', '#', ':']) && rest.form().is_ok() && rest.0.is_empty()
    };
    let spelt = match text.as_bytes().first() {
        None => Ok(Value::Null),
        _ if ["null", "nil", "<nil>", "none", "\\N"].into_iter().any(is) => Ok(Value::Null),
        _ if matches!(&*text, "NA" | "N/A" | "NaN" | "NaT") => Ok(Value::Null),
        _ if is("true") || is("false") => Ok(Value::Bool(is("true"))),
        // A number that is padded with zeros is a name.
        Some(b'0') if is_integer(&text) && text.len() > 1 => Err(String::new()),
        Some(b'0'..=b'9' | b'-' | b'"' | b'[' | b'{') if let Ok(value) = json::parse(&text) => {
            Ok(value)
        }
        _ if is_edn() => edn_value::parse(&text),
        _ => Err(String::new()),
    };
    spelt.unwrap_or_else(|_| Value::Text(text.into()))
}
