//! From text to records, in whichever syntax the text turns out to have.
//!
//! Each parser works on a slice and says when the slice ends too soon. The buffer is then extended
//! and the parser starts that record again, so memory follows the longest record, not the longest
//! line or the file.

use std::io::Read;

use super::buffer::TextBuffer;
use super::edn::{self, Bracket, EdnToken, Lexer};
use super::json;
use super::log::{JepsenLog, find_columns};
use super::record::Record;
use super::table::Table;
use super::text::{SyntaxError, line_length, without_padding};
use crate::budget::Meter;
use crate::files::error::{FileError, ReadError};

/// A record or something to skip, and its length.
type Piece<'a> = (Option<Record<'a>>, usize);

/// After lines that are no operations, a record has to end within this many bytes to be taken for the first.
const LONGEST_FIRST_RECORD: usize = 8 << 10;

enum Syntax {
    Undetected,
    Json(Nesting),
    Edn(Nesting),
    Log(JepsenLog),
    Table(Table),
}

/// Where the text stands with regard to the brackets that may enclose the whole history.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Nesting {
    Start,
    /// There are no brackets.
    Bare,
    /// Between the brackets, with the one that will close them.
    Inside(char),
    /// In a JSON array, where a comma is due.
    AfterItem,
    /// In a JSON array, where an item is due.
    AfterComma,
    Closed,
}

impl Syntax {
    /// A map, alone or first in a list, is JSON if its first key is a string and EDN otherwise.
    /// Anything else is taken for a log, until it has an operation or [something else begins](Self::begun_by).
    fn detect(text: &str) -> Result<Self, SyntaxError> {
        let mut cursor = Lexer(text);
        let mut token = cursor.token()?;
        if let EdnToken::Open(Bracket::List | Bracket::Vector) = token {
            token = cursor.token()?;
        }
        if let EdnToken::Tag(_) = token {
            token = cursor.token()?;
        }
        Ok(match token {
            EdnToken::Open(Bracket::Map) => match cursor.token()? {
                EdnToken::String(_) if text.starts_with(['{', '[']) => Self::Json(Nesting::Start),
                _ => Self::Edn(Nesting::Start),
            },
            EdnToken::Open(_) | EdnToken::Close(_) | EdnToken::Discard => Self::Edn(Nesting::Start),
            _ => Self::Log(JepsenLog::default()),
        })
    }

    /// The syntax of the history that begins at `line`, after lines that were no operations. `text` is the line and what
    /// follows it.
    fn begun_by(
        indent: usize,
        line: &str,
        text: &str,
        ended: bool,
    ) -> Result<Option<Self>, SyntaxError> {
        if let Some(table) = Table::headed_by(indent, line)? {
            return Ok(Some(Self::Table(table)));
        }
        let is_short = text.len() < LONGEST_FIRST_RECORD;
        let text = &text[..text.floor_char_boundary(LONGEST_FIRST_RECORD)];
        let first = text.strip_prefix(['[', '(']).unwrap_or(text).trim_start();
        if !first.starts_with(['{', '#']) && !first.is_empty() {
            return Ok(None);
        }
        let begun = Self::detect(text).and_then(|syntax| {
            let (record, _) = match syntax {
                Self::Json(_) => json::record(first)?,
                Self::Edn(_) => edn::record(first)?,
                _ => return Ok(None),
            };
            Ok(record.begins_history().then_some(syntax))
        });
        match begun {
            Err(SyntaxError::Incomplete) if !ended && is_short => begun,
            begun => Ok(begun.unwrap_or_default()),
        }
    }

    /// What `text` begins with, which is not a space. `ended` says that the file ends with it. In a file, where lines
    /// that are no operations may stand in any syntax, `indent` is how many tabs came before the text.
    fn piece<'a>(
        &'a mut self,
        text: &'a str,
        ended: bool,
        indent: Option<usize>,
    ) -> Result<Piece<'a>, SyntaxError> {
        let line =
            || line_length(text).or(ended.then_some(text.len())).ok_or(SyntaxError::Incomplete);
        if let Some(indent) = indent
            && let Self::Log(log) = self
            && !log.has_operations()
        {
            let line = &text[..line()?];
            match Self::begun_by(indent, line, text, ended)? {
                Some(Self::Json(_) | Self::Edn(_)) if log.has_skipped_record => {
                    return Err(SyntaxError::Bad(
                        "a line before this first record has part of a record".into(),
                    ));
                }
                Some(syntax) => {
                    let header = if matches!(syntax, Self::Table(_)) { line.len() } else { 0 };
                    *self = syntax;
                    return Ok((None, header));
                }
                None => {
                    let is_whole = || json::record(line).is_ok() || edn::record(line).is_ok();
                    log.has_skipped_record |=
                        (line.contains("\":") || line.contains("{:")) && !is_whole();
                }
            }
        }
        match self {
            Self::Edn(_) if text.starts_with(';') => Ok((None, line()?)),
            Self::Json(Nesting::Bare | Nesting::Closed)
            | Self::Edn(Nesting::Bare | Nesting::Closed)
                if indent.is_some() && !text.starts_with('{') && is_remark(&text[..line()?]) =>
            {
                Ok((None, line()?))
            }
            // A table's first column may have no name, and then its row of names looks like a comment.
            Self::Undetected if text.starts_with(';') => {
                let length = line()?;
                if let Some(table) = Table::headed_by(0, &text[..length])? {
                    *self = Self::Table(table);
                }
                Ok((None, length))
            }
            Self::Undetected => {
                *self = match Self::detect(text) {
                    Err(_) if ended && !text.starts_with(['{', '[', '(']) => {
                        Self::Log(JepsenLog::default())
                    }
                    detected => detected?,
                };
                Ok((None, 0))
            }
            Self::Json(place) => json_piece(place, text),
            Self::Edn(place) => edn_piece(place, text, ended),
            Self::Table(table) => table.row(text, ended),
            Self::Log(log) => {
                let length = line()?;
                Ok((log.record(without_padding(&text[..length]), length == text.len())?, length))
            }
        }
    }
}

/// Whether `line`, among records, has words and nothing of a record or of an operation in a log.
fn is_remark(line: &str) -> bool {
    let line = without_padding(line);
    let is_of_record = ["\":", "{:", " :", "{\""].iter().any(|mark| line.contains(mark))
        || line.starts_with([':', '"', ',', '#']) && !line.starts_with("# ")
        || line.ends_with(['{', '}', ',']);
    let has_words = line.contains(|c: char| c.is_alphabetic() || !c.is_ascii())
        || line.starts_with(['=', '-', '*']);
    has_words && !is_of_record && find_columns(line).is_none()
}

fn json_piece<'a>(place: &mut Nesting, text: &'a str) -> Result<Piece<'a>, SyntaxError> {
    let mut piece = (None, 1);
    *place = match (*place, text.chars().next()) {
        (Nesting::Start, Some('[')) => Nesting::Inside(']'),
        (Nesting::Inside(_) | Nesting::AfterItem, Some(']')) => Nesting::Closed,
        (Nesting::AfterItem, Some(',')) => Nesting::AfterComma,
        (Nesting::AfterItem, _) => return Err(SyntaxError::expected("`,` or `]`", text)),
        (Nesting::Closed, _) => return Err(SyntaxError::expected("the end of the file", text)),
        (before, Some('{')) => {
            let (record, length) = json::record(text)?;
            piece = (Some(record), length);
            if matches!(before, Nesting::Start | Nesting::Bare) {
                Nesting::Bare
            } else {
                Nesting::AfterItem
            }
        }
        _ => return Err(SyntaxError::expected("a JSON object", text)),
    };
    Ok(piece)
}

fn edn_piece<'a>(
    place: &mut Nesting,
    text: &'a str,
    ended: bool,
) -> Result<Piece<'a>, SyntaxError> {
    if let Some(discarded) = text.strip_prefix("#_") {
        let mut cursor = Lexer(discarded);
        cursor.form()?;
        let is_whole = ended || !cursor.0.is_empty();
        return if is_whole {
            Ok((None, text.len() - cursor.0.len()))
        } else {
            Err(SyntaxError::Incomplete)
        };
    }
    *place = match (*place, text.chars().next()) {
        (same, Some(',')) => same,
        (Nesting::Start, Some('[')) => Nesting::Inside(']'),
        (Nesting::Start, Some('(')) => Nesting::Inside(')'),
        (Nesting::Inside(closer), Some(found)) if found == closer => Nesting::Closed,
        (Nesting::Closed, _) if text != "#" => {
            return Err(SyntaxError::expected("the end of the file", text));
        }
        (before, _) => {
            let (record, length) = edn::record(text)?;
            *place = if before == Nesting::Start { Nesting::Bare } else { before };
            return Ok((Some(record), length));
        }
    };
    Ok((None, 1))
}

/// The records of a file.
pub(crate) struct Records<'a> {
    buffer: TextBuffer<'a>,
    syntax: Syntax,
    /// The line on which the latest piece began.
    line: u64,
    /// How many tabs came just before the unused text. In a table they are empty cells.
    indent: usize,
    skips_remarks: bool,
}

impl<'a> Records<'a> {
    /// The records of a request, which are all that it holds.
    pub(crate) fn new(source: Box<dyn Read + 'a>, meter: Meter) -> Self {
        let buffer = TextBuffer::new(source, meter);
        Self { buffer, syntax: Syntax::Undetected, line: 1, indent: 0, skips_remarks: false }
    }

    /// The records of a file, which may be a table, and may have a banner or other lines that are no operations.
    pub(crate) fn among_remarks(source: Box<dyn Read + 'a>, meter: Meter) -> Self {
        Self { skips_remarks: true, ..Self::new(source, meter) }
    }

    /// The bytes of text that have been used.
    pub(crate) fn offset(&self) -> usize {
        self.buffer.used
    }

    /// What `take` makes of the next record and its line, or `None` at the end of the file.
    pub(crate) fn next<T>(
        &mut self,
        take: impl FnOnce(&Record<'_>, u64) -> Result<T, String>,
    ) -> Result<Option<T>, ReadError> {
        loop {
            let rest = self.buffer.rest();
            // Files that were joined keep their byte-order marks.
            let is_blank = |c: char| c.is_whitespace() || c == '\u{feff}';
            let keeps_tab = matches!(self.syntax, Syntax::Table(_));
            let text = rest.trim_start_matches(|c| is_blank(c) && !(c == '\t' && keeps_tab));
            let skipped = &rest[..rest.len() - text.len()];
            let tabs = skipped.bytes().rev().take_while(|&byte| byte == b'\t').count();
            self.indent = if tabs == skipped.len() { self.indent + tabs } else { tabs };
            self.buffer.consume(rest.len() - text.len());
            let (text, ended) = (self.buffer.rest(), self.buffer.ended);
            if text.is_empty() && ended {
                return self.end().map(|()| None);
            }
            let piece = if text.is_empty() {
                Err(SyntaxError::Incomplete)
            } else {
                self.line = self.buffer.line;
                self.syntax.piece(text, ended, self.skips_remarks.then_some(self.indent))
            };
            let bad = |cause| ReadError::at(self.line, cause);
            match piece {
                Ok((Some(mut record), length)) => {
                    record.line = self.line;
                    record.bytes = self.buffer.make_room_for(length)?;
                    record.may_have_stray_bytes = self.buffer.has_stray_bytes();
                    let taken = take(&record, self.line).map_err(bad)?;
                    self.buffer.consume(length);
                    return Ok(Some(taken));
                }
                Ok((None, 0)) => {}
                Ok((None, length)) => {
                    self.buffer.consume(length);
                    self.indent = 0;
                }
                Err(SyntaxError::Incomplete) if ended => return Err(bad(cut_off(text).into())),
                Err(SyntaxError::Incomplete) => self.buffer.extend()?,
                Err(SyntaxError::Bad(cause)) => return Err(bad(cause)),
            }
        }
    }

    fn end(&self) -> Result<(), ReadError> {
        match &self.syntax {
            Syntax::Json(place) | Syntax::Edn(place)
                if !matches!(place, Nesting::Start | Nesting::Bare | Nesting::Closed) =>
            {
                Err(ReadError::at(self.line, "the file is cut off before its closing bracket"))
            }
            Syntax::Log(log) if !log.has_operations() => Err(ReadError::Bad(FileError::new(
                "no operations: none of the lines is a JSON or EDN record, an operation of a Jepsen log, \
                 or a table's row of names such as `process,f,input,output,call,return`",
            ))),
            _ => Ok(()),
        }
    }
}

/// What to say of a file that ends in the middle of the record `text`.
fn cut_off(text: &str) -> &'static str {
    match line_length(without_padding(text)) {
        None => "the last line is cut off, as by a crash; remove it to check the rest",
        Some(_) => {
            "this record is never closed: the file is cut off, or a bracket or quote is missing"
        }
    }
}
