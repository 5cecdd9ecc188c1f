//! From text to records, in whichever syntax the text turns out to have.
//!
//! Each parser works on a slice and says when the slice ends too soon. The buffer is then extended
//! and the parser starts that record again, so memory follows the longest record, not the longest
//! line or the file.

use std::io::Read;

use super::buffer::TextBuffer;
use super::edn::{self, Bracket, EdnToken, Lexer};
use super::json;
use super::log::JepsenLog;
use super::record::Record;
use super::text::{SyntaxError, line_length, without_padding};
use crate::budget::Meter;
use crate::files::error::{FileError, ReadError};

/// A record or something to skip, and its length.
type Piece<'a> = (Option<Record<'a>>, usize);

enum Syntax {
    Undetected,
    Json(Nesting),
    Edn(Nesting),
    Log(JepsenLog),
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
    /// Anything else is a log.
    fn detect(text: &str) -> Result<Self, SyntaxError> {
        let mut cursor = Lexer(text);
        let mut token = cursor.token()?;
        if let EdnToken::Open(Bracket::List | Bracket::Vector) = token {
            token = cursor.token()?;
        }
        if token == EdnToken::Tag {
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

    /// What `text` begins with, which is not a space. `ended` says that the file ends with it.
    fn piece<'a>(&mut self, text: &'a str, ended: bool) -> Result<Piece<'a>, SyntaxError> {
        let line =
            || line_length(text).or(ended.then_some(text.len())).ok_or(SyntaxError::Incomplete);
        match self {
            Self::Undetected | Self::Edn(_) if text.starts_with(';') => Ok((None, line()?)),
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
            Self::Log(log) => {
                let length = line()?;
                Ok((log.record(without_padding(&text[..length]), length == text.len())?, length))
            }
        }
    }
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
}

impl<'a> Records<'a> {
    pub(crate) fn new(source: &'a mut dyn Read, meter: Meter) -> Self {
        Self { buffer: TextBuffer::new(source, meter), syntax: Syntax::Undetected, line: 1 }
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
            let text = rest.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
            self.buffer.consume(rest.len() - text.len());
            let (text, ended) = (self.buffer.rest(), self.buffer.ended);
            if text.is_empty() && ended {
                return self.end().map(|()| None);
            }
            let piece = if text.is_empty() {
                Err(SyntaxError::Incomplete)
            } else {
                self.line = self.buffer.line;
                self.syntax.piece(text, ended)
            };
            let bad = |cause| ReadError::at(self.line, cause);
            match piece {
                Ok((Some(mut record), length)) => {
                    record.bytes = self.buffer.make_room_for(length)?;
                    let taken = take(&record, self.line).map_err(bad)?;
                    self.buffer.consume(length);
                    return Ok(Some(taken));
                }
                Ok((None, length)) => self.buffer.consume(length),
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
                "no operations: the file does not begin as JSON or EDN records do, \
                 and none of its lines is an operation of a Jepsen log",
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
