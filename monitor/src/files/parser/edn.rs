//! EDN's tokens and records.
//!
//! Jepsen prints whatever an operation carries, exceptions and Java objects included, so a form that
//! is only skipped need have no more than balanced brackets.

use smallvec::{SmallVec, smallvec};

use super::extras::MOST_FIELDS;
use super::names::FieldName;
use super::record::{Notation, Record, RecordText};
use super::text::{SyntaxError, line_length, string_length};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum EdnToken<'a> {
    Open(Bracket),
    Close(u8),
    /// A string, with its quotes.
    String(&'a str),
    /// A number, keyword, symbol or character.
    Atom(&'a str),
    /// A tag such as `#inst`, without its `#`. It belongs to the next form.
    Tag(&'a str),
    /// `#_`, which comments out the next form.
    Discard,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Bracket {
    List,
    Vector,
    Map,
    Set,
}

impl Bracket {
    fn closer(self) -> u8 {
        match self {
            Self::List => b')',
            Self::Vector => b']',
            Self::Map | Self::Set => b'}',
        }
    }
}

/// The text that is left to read.
pub(super) struct Lexer<'a>(pub(super) &'a str);

impl<'a> Lexer<'a> {
    fn skip_blanks(&mut self) -> Result<(), SyntaxError> {
        loop {
            let length = match self.0.as_bytes().first().ok_or(SyntaxError::Incomplete)? {
                b' ' | b',' | b'\t'..=b'\r' => 1,
                b';' => line_length(self.0).ok_or(SyntaxError::Incomplete)?,
                _ => return Ok(()),
            };
            self.0 = &self.0[length..];
        }
    }

    pub(super) fn token(&mut self) -> Result<EdnToken<'a>, SyntaxError> {
        self.skip_blanks()?;
        let text = self.0;
        let word_from = |start: usize| {
            let rest = text.as_bytes()[start..].iter();
            start + rest.take_while(|&&byte| !ends_word(byte)).count()
        };
        let atom = |length| (EdnToken::Atom(&text[..length]), length);
        let (token, length) = match text.as_bytes() {
            [b'(', ..] => (EdnToken::Open(Bracket::List), 1),
            [b'[', ..] => (EdnToken::Open(Bracket::Vector), 1),
            [b'{', ..] => (EdnToken::Open(Bracket::Map), 1),
            [b'#', b'{', ..] => (EdnToken::Open(Bracket::Set), 2),
            &[closer @ (b')' | b']' | b'}'), ..] => (EdnToken::Close(closer), 1),
            [b'"', ..] => {
                let length = string_length(text).ok_or(SyntaxError::Incomplete)?;
                (EdnToken::String(&text[..length]), length)
            }
            [b'#' | b'\\'] => return Err(SyntaxError::Incomplete),
            [b'#', b'_', ..] => (EdnToken::Discard, 2),
            // How Clojure before 1.7 prints an object: `#<Name text>`.
            [b'#', b'<', ..] => atom(text.find('>').ok_or(SyntaxError::Incomplete)? + 1),
            [b'#', b'#' | b'\'', ..] | [b'\\', ..] => atom(word_from(2)),
            [b'#', ..] => (EdnToken::Tag(&text[1..word_from(1)]), word_from(1)),
            _ => atom(word_from(1)),
        };
        self.0 = &text[length..];
        Ok(token)
    }

    /// Passes over the next form and returns its text, or passes `closer` and returns `None`.
    fn form_before(&mut self, closer: Option<u8>) -> Result<Option<&'a str>, SyntaxError> {
        let (mut discards, mut start) = (0_usize, None);
        loop {
            self.skip_blanks()?;
            let here = self.0;
            match self.token()? {
                EdnToken::Close(found)
                    if Some(found) == closer && discards == 0 && start.is_none() =>
                {
                    return Ok(None);
                }
                EdnToken::Close(found) => return Err(unexpected(found)),
                EdnToken::Discard => discards += 1,
                EdnToken::Tag(_) if discards > 0 => {}
                EdnToken::Tag(_) => start = start.or(Some(here)),
                token => {
                    if let EdnToken::Open(bracket) = token {
                        self.skip_inside(bracket)?;
                    }
                    if discards == 0 {
                        let start = start.unwrap_or(here);
                        return Ok(Some(&start[..start.len() - self.0.len()]));
                    }
                    discards -= 1;
                }
            }
        }
    }

    /// Passes over the next form and returns its text.
    pub(super) fn form(&mut self) -> Result<&'a str, SyntaxError> {
        self.form_before(None)?.ok_or(SyntaxError::Incomplete)
    }

    /// Passes the end of a collection. It does not recurse, so any depth is safe.
    pub(super) fn skip_inside(&mut self, bracket: Bracket) -> Result<(), SyntaxError> {
        let mut closers: SmallVec<[u8; 16]> = smallvec![bracket.closer()];
        while !closers.is_empty() {
            match self.token()? {
                EdnToken::Open(bracket) => closers.push(bracket.closer()),
                EdnToken::Close(found) if closers.pop() != Some(found) => {
                    return Err(unexpected(found));
                }
                _ => {}
            }
        }
        Ok(())
    }
}

fn ends_word(byte: u8) -> bool {
    matches!(
        byte,
        b' ' | b'\t'..=b'\r' | b',' | b';' | b'"' | b'(' | b')' | b'[' | b']' | b'{' | b'}'
    )
}

fn unexpected(closer: u8) -> SyntaxError {
    SyntaxError::Bad(format!("invalid EDN: unexpected `{}`", char::from(closer)))
}

/// The map with which `text` begins, tagged or not, and its length.
pub(super) fn record(text: &str) -> Result<(Record<'_>, usize), SyntaxError> {
    let mut record = Record::new(Notation::Edn);
    let length = read_map(text, |name, value| record.set(FieldName::of(name), value))?;
    record.text = RecordText::Whole(&text[..length]);
    Ok((record, length))
}

/// The first members of the map with which `text` begins, each with the text of its value.
pub(super) fn members(text: &str) -> Vec<(String, &str)> {
    let mut members = Vec::new();
    // A map that has been read as a record has no error.
    let _ = read_map(text, |name, value| {
        members.extend((members.len() < MOST_FIELDS).then(|| (name.to_owned(), value)));
        Ok(())
    });
    members
}

/// Gives `take` each name and value of the map with which `text` begins, and returns the map's length.
#[inline]
fn read_map<'a>(
    text: &'a str,
    mut take: impl FnMut(&'a str, &'a str) -> Result<(), String>,
) -> Result<usize, SyntaxError> {
    let mut cursor = Lexer(text);
    loop {
        match cursor.token()? {
            EdnToken::Tag(_) => {}
            EdnToken::Open(Bracket::Map) => break,
            _ => return Err(SyntaxError::expected("a map", text)),
        }
    }
    while let Some(name) = cursor.form_before(Some(b'}'))? {
        let Some(value) = cursor.form_before(Some(b'}'))? else {
            return Err(SyntaxError::Bad("invalid EDN: a map has a key without a value".into()));
        };
        take(name.strip_prefix(':').unwrap_or(name.trim_matches('"')), value)
            .map_err(SyntaxError::Bad)?;
    }
    Ok(text.len() - cursor.0.len())
}
