//! EDN records and values.
//!
//! Jepsen prints whatever an operation carries, exceptions and Java objects included, so a form that
//! is only skipped need have no more than balanced brackets. A form that is used has to have a
//! counterpart in JSON.

use std::collections::BTreeMap;

use smallvec::{SmallVec, smallvec};

use super::record::{DEEPEST, Field, Raw, Record, integer, is_integer, too_deep};
use super::text::{SyntaxError, line_length, string_length};
use crate::dynamic::{Quoted, Value};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum EdnToken<'a> {
    Open(Bracket),
    Close(u8),
    /// A string, with its quotes.
    String(&'a str),
    /// A number, keyword, symbol or character.
    Atom(&'a str),
    /// A tag such as `#inst`, which belongs to the next form.
    Tag,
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
            [b'#', ..] => (EdnToken::Tag, word_from(1)),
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
                EdnToken::Tag if discards > 0 => {}
                EdnToken::Tag => start = start.or(Some(here)),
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
    fn skip_inside(&mut self, bracket: Bracket) -> Result<(), SyntaxError> {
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

    /// The next value of a well-formed text, or `None` at the end of the collection that it is in.
    fn value(&mut self, depth: usize) -> Result<Option<Value>, String> {
        let malformed = |_| "is not valid EDN".to_owned();
        loop {
            let value = match self.token().map_err(malformed)? {
                EdnToken::Tag => continue,
                EdnToken::Discard => {
                    self.form().map_err(malformed)?;
                    continue;
                }
                EdnToken::Close(_) => return Ok(None),
                EdnToken::String(text) => unescape(&text[1..text.len() - 1]),
                EdnToken::Atom(text) => atom(text),
                EdnToken::Open(_) if depth == DEEPEST => Err(too_deep()),
                EdnToken::Open(bracket) => {
                    let items = std::iter::from_fn(|| self.value(depth + 1).transpose());
                    collection(bracket, items.collect::<Result<_, _>>()?)
                }
            };
            return value.map(Some);
        }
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
    let mut cursor = Lexer(text);
    loop {
        match cursor.token()? {
            EdnToken::Tag => {}
            EdnToken::Open(Bracket::Map) => break,
            _ => return Err(SyntaxError::expected("a map", text)),
        }
    }
    let mut record = Record::default();
    while let Some(name) = cursor.form_before(Some(b'}'))? {
        let Some(value) = cursor.form_before(Some(b'}'))? else {
            return Err(SyntaxError::Bad("invalid EDN: a map has a key without a value".into()));
        };
        if let Some(field) = Field::named(name.strip_prefix(':').unwrap_or(name.trim_matches('"')))
        {
            record.set(field, Raw::Edn(value)).map_err(SyntaxError::Bad)?;
        } else {
            record.has_extras = true;
        }
    }
    Ok((record, text.len() - cursor.0.len()))
}

/// The value of a well-formed form. An error reads on from the name of what holds it.
pub(super) fn parse(form: &str) -> Result<Value, String> {
    Lexer(form).value(0).map(Option::unwrap_or_default)
}

fn collection(bracket: Bracket, mut items: Vec<Value>) -> Result<Value, String> {
    match bracket {
        Bracket::List | Bracket::Vector => {}
        Bracket::Set => items.sort_unstable(),
        Bracket::Map => {
            let pairs = items.as_chunks().0.iter();
            let fields: BTreeMap<_, _> =
                pairs.map(|[key, value]| (key.name(), value.clone())).collect();
            if 2 * fields.len() != items.len() {
                return Err("holds a map with a repeated key, or a key without a value".into());
            }
            return Ok(fields.into());
        }
    }
    Ok(Value::List(items.into()))
}

/// A symbol is refused: it is more likely a misspelt `nil` than a value.
fn atom(text: &str) -> Result<Value, String> {
    let digits = text.strip_suffix(['N', 'M']).unwrap_or(text);
    let value = match text {
        _ if is_integer(digits) => Some(Value::Number(integer(digits)?)),
        "nil" => Some(Value::Null),
        "true" | "false" => Some(Value::Bool(text == "true")),
        _ if let Some(name) = text.strip_prefix(':') => Some(Value::Text(name.into())),
        _ if let Some(name) = text.strip_prefix('\\') => {
            character(name).map(|c| Value::Text(c.to_string().into()))
        }
        _ => {
            let float = digits.parse().ok().filter(|float: &f64| float.is_finite());
            float.map(|float| Value::Number(float.into()))
        }
    };
    value.ok_or_else(|| format!("holds {}, which is not a value that JSON has", Quoted(text)))
}

fn character(name: &str) -> Option<char> {
    match name {
        "newline" => Some('\n'),
        "return" => Some('\r'),
        "space" => Some(' '),
        "tab" => Some('\t'),
        "backspace" => Some('\u{8}'),
        "formfeed" => Some('\u{c}'),
        _ if let Ok(c) = name.parse() => Some(c),
        _ => char::from_u32(u32::from_str_radix(name.strip_prefix('u')?, 16).ok()?),
    }
}

/// EDN has JSON's escapes, but also allows control characters as they are.
fn unescape(text: &str) -> Result<Value, String> {
    if !text.contains('\\') {
        return Ok(Value::Text(text.into()));
    }
    let mut json = String::from('"');
    for c in text.chars() {
        if c < ' ' { json += &format!("\\u{:04x}", u32::from(c)) } else { json.push(c) }
    }
    json.push('"');
    serde_json::from_str(&json).map_err(|_| format!("holds an invalid escape in {}", Quoted(text)))
}
