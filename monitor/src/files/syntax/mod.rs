//! From text to records, in whichever syntax the text turns out to have.
//!
//! Each parser works on a slice and says when the slice ends too soon. The window is then extended
//! and the parser starts that record again, so memory follows the longest record, not the longest
//! line or the file.

mod edn;
mod json;
mod log;
mod record;
mod window;

use std::io::Read;

use self::edn::{Bracket, Cursor, Token};
pub(crate) use self::json::parse as parse_json;
use self::log::Log;
pub(crate) use self::record::{Field, Record, Type};
use self::window::Window;
use crate::budget::Meter;
use crate::dynamic::Safely;
use crate::files::{FileError, Interruption};

/// Why a text does not begin with what a parser wants.
enum Flaw {
    /// It ends too soon.
    Incomplete,
    Bad(String),
}

impl Flaw {
    fn expected(what: &str, text: &str) -> Self {
        let line = &text[..line_length(text).unwrap_or(text.len())];
        Self::Bad(format!("expected {what}, found {}", Safely(line)))
    }
}

/// A record or something to skip, and its length.
type Piece<'a> = (Option<Record<'a>>, usize);

enum Syntax {
    Undetected,
    Json(Place),
    Edn(Place),
    Log(Log),
}

/// Where the text stands with regard to the brackets that may enclose the whole history.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Place {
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
    fn detect(text: &str) -> Result<Self, Flaw> {
        let mut cursor = Cursor(text);
        let mut token = cursor.token()?;
        if let Token::Open(Bracket::List | Bracket::Vector) = token {
            token = cursor.token()?;
        }
        if token == Token::Tag {
            token = cursor.token()?;
        }
        Ok(match token {
            Token::Open(Bracket::Map) => match cursor.token()? {
                Token::String(_) if text.starts_with(['{', '[']) => Self::Json(Place::Start),
                _ => Self::Edn(Place::Start),
            },
            Token::Open(_) | Token::Close(_) | Token::Discard => Self::Edn(Place::Start),
            _ => Self::Log(Log::default()),
        })
    }

    /// What `text` begins with, which is not a space. `ended` says that the file ends with it.
    fn piece<'a>(&mut self, text: &'a str, ended: bool) -> Result<Piece<'a>, Flaw> {
        let line = || line_length(text).or(ended.then_some(text.len())).ok_or(Flaw::Incomplete);
        match self {
            Self::Undetected | Self::Edn(_) if text.starts_with(';') => Ok((None, line()?)),
            Self::Undetected => {
                *self = match Self::detect(text) {
                    Err(_) if ended && !text.starts_with(['{', '[', '(']) => {
                        Self::Log(Log::default())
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

fn json_piece<'a>(place: &mut Place, text: &'a str) -> Result<Piece<'a>, Flaw> {
    let mut piece = (None, 1);
    *place = match (*place, text.chars().next()) {
        (Place::Start, Some('[')) => Place::Inside(']'),
        (Place::Inside(_) | Place::AfterItem, Some(']')) => Place::Closed,
        (Place::AfterItem, Some(',')) => Place::AfterComma,
        (Place::AfterItem, _) => return Err(Flaw::expected("`,` or `]`", text)),
        (Place::Closed, _) => return Err(Flaw::expected("the end of the file", text)),
        (before, Some('{')) => {
            let (record, length) = json::record(text)?;
            piece = (Some(record), length);
            if matches!(before, Place::Start | Place::Bare) {
                Place::Bare
            } else {
                Place::AfterItem
            }
        }
        _ => return Err(Flaw::expected("a JSON object", text)),
    };
    Ok(piece)
}

fn edn_piece<'a>(place: &mut Place, text: &'a str, ended: bool) -> Result<Piece<'a>, Flaw> {
    if let Some(discarded) = text.strip_prefix("#_") {
        let mut cursor = Cursor(discarded);
        cursor.form()?;
        let is_whole = ended || !cursor.0.is_empty();
        return if is_whole {
            Ok((None, text.len() - cursor.0.len()))
        } else {
            Err(Flaw::Incomplete)
        };
    }
    *place = match (*place, text.chars().next()) {
        (same, Some(',')) => same,
        (Place::Start, Some('[')) => Place::Inside(']'),
        (Place::Start, Some('(')) => Place::Inside(')'),
        (Place::Inside(closer), Some(found)) if found == closer => Place::Closed,
        (Place::Closed, _) if text != "#" => {
            return Err(Flaw::expected("the end of the file", text));
        }
        (before, _) => {
            let (record, length) = edn::record(text)?;
            *place = if before == Place::Start { Place::Bare } else { before };
            return Ok((Some(record), length));
        }
    };
    Ok((None, 1))
}

/// The records of a file.
pub(crate) struct Records<'a> {
    window: Window<'a>,
    syntax: Syntax,
    /// The line on which the latest piece began.
    line: u64,
}

impl<'a> Records<'a> {
    pub(crate) fn new(source: &'a mut dyn Read, meter: Meter) -> Self {
        Self { window: Window::new(source, meter), syntax: Syntax::Undetected, line: 1 }
    }

    /// The bytes of text that have been used.
    pub(crate) fn offset(&self) -> usize {
        self.window.used
    }

    /// What `take` makes of the next record and its line, or `None` at the end of the file.
    pub(crate) fn next<T>(
        &mut self,
        take: impl FnOnce(&Record<'_>, u64) -> Result<T, String>,
    ) -> Result<Option<T>, Interruption> {
        loop {
            let rest = self.window.rest();
            // Files that were joined keep their byte-order marks.
            let text = rest.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
            self.window.consume(rest.len() - text.len());
            let (text, ended) = (self.window.rest(), self.window.ended);
            if text.is_empty() && ended {
                return self.end().map(|()| None);
            }
            let piece = if text.is_empty() {
                Err(Flaw::Incomplete)
            } else {
                self.line = self.window.line;
                self.syntax.piece(text, ended)
            };
            let bad = |cause| Interruption::at(self.line, cause);
            match piece {
                Ok((Some(record), length)) => {
                    self.window.make_room_for(length)?;
                    let taken = take(&record, self.line).map_err(bad)?;
                    self.window.consume(length);
                    return Ok(Some(taken));
                }
                Ok((None, length)) => self.window.consume(length),
                Err(Flaw::Incomplete) if ended => return Err(bad(cut_off(text).into())),
                Err(Flaw::Incomplete) => self.window.extend()?,
                Err(Flaw::Bad(cause)) => return Err(bad(cause)),
            }
        }
    }

    fn end(&self) -> Result<(), Interruption> {
        match &self.syntax {
            Syntax::Json(place) | Syntax::Edn(place)
                if !matches!(place, Place::Start | Place::Bare | Place::Closed) =>
            {
                Err(Interruption::at(self.line, "the file is cut off before its closing bracket"))
            }
            Syntax::Log(log) if !log.has_operations() => Err(Interruption::Bad(FileError::new(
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

/// A crash can leave zeros at the end of a file.
fn without_padding(text: &str) -> &str {
    text.trim_end_matches(|c: char| c.is_whitespace() || c == '\0')
}

/// The length of the first line, if it has an end.
fn line_length(text: &str) -> Option<usize> {
    memchr::memchr2(b'\n', b'\r', text.as_bytes())
}

/// The length of the quoted string with which `text` begins, if it has an end.
fn string_length(text: &str) -> Option<usize> {
    let (bytes, mut at) = (text.as_bytes(), 1);
    loop {
        at += memchr::memchr2(b'"', b'\\', bytes.get(at..)?)?;
        if bytes[at] == b'"' {
            return Some(at + 1);
        }
        at += 2;
    }
}
