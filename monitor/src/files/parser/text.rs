//! What the parsers of all syntaxes share.

use crate::dynamic::Quoted;

/// Why a text does not begin with what a parser wants.
pub(super) enum SyntaxError {
    /// The text ends too soon.
    Incomplete,
    Bad(String),
}

impl SyntaxError {
    pub(super) fn expected(what: &str, text: &str) -> Self {
        let line = &text[..line_length(text).unwrap_or(text.len())];
        Self::Bad(format!("expected {what}, found {}", Quoted(line)))
    }
}

/// A crash can leave zeros at the end of a file.
pub(super) fn without_padding(text: &str) -> &str {
    text.trim_end_matches(|c: char| c.is_whitespace() || c == '\0')
}

/// The length of the first line, if it has an end.
pub(super) fn line_length(text: &str) -> Option<usize> {
    memchr::memchr2(b'\n', b'\r', text.as_bytes())
}

/// The length of the quoted string with which `text` begins, if it has an end.
pub(super) fn string_length(text: &str) -> Option<usize> {
    let (bytes, mut at) = (text.as_bytes(), 1);
    loop {
        at += memchr::memchr2(b'"', b'\\', bytes.get(at..)?)?;
        if bytes[at] == b'"' {
            return Some(at + 1);
        }
        at += 2;
    }
}
