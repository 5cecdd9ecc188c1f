//! From a well-formed EDN form to a value. Forms that Clojure takes for equal give equal values.

use std::collections::BTreeMap;

use super::edn::{Bracket, EdnToken, Lexer};
use super::record::{DEEPEST, integer, is_digits, is_integer, too_deep, too_wide};
use super::time::in_utc;
use crate::dynamic::{Number, Quoted, Value};

/// The value of `form`. An error reads on from the name of what holds it.
pub(super) fn parse(form: &str) -> Result<Value, String> {
    value(&mut Lexer(form), 0).map(Option::unwrap_or_default)
}

/// The next value, or `None` at the end of the collection that it is in.
fn value(text: &mut Lexer<'_>, depth: usize) -> Result<Option<Value>, String> {
    let value = match token(text)? {
        EdnToken::Close(_) | EdnToken::Discard => return Ok(None),
        EdnToken::String(text) => unescape(&text[1..text.len() - 1]),
        EdnToken::Atom(text) => atom(text),
        EdnToken::Open(_) | EdnToken::Tag(_) if depth == DEEPEST => Err(too_deep()),
        EdnToken::Open(bracket) => {
            let items = std::iter::from_fn(|| value(text, depth + 1).transpose());
            collection(bracket, items.collect::<Result<_, _>>()?)
        }
        EdnToken::Tag(tag) if let Some(space) = tag.strip_prefix(':') => {
            namespaced(space, text, depth)
        }
        EdnToken::Tag(tag) => tagged(tag, value(text, depth + 1)?.ok_or(MALFORMED)?),
    };
    value.map(Some)
}

const MALFORMED: &str = "is not valid EDN";

/// The next token that is not commented out.
fn token<'a>(text: &mut Lexer<'a>) -> Result<EdnToken<'a>, String> {
    let mut discards = 0;
    loop {
        match text.token().map_err(|_| MALFORMED)? {
            EdnToken::Discard => discards += 1,
            EdnToken::Tag(_) if discards > 0 => {}
            token if discards == 0 => return Ok(token),
            token => {
                if let EdnToken::Open(bracket) = token {
                    text.skip_inside(bracket).map_err(|_| MALFORMED)?;
                }
                discards -= 1;
            }
        }
    }
}

/// `#:a{:x 1}` is short for `{:a/x 1}`.
fn namespaced(space: &str, text: &mut Lexer<'_>, depth: usize) -> Result<Value, String> {
    if token(text)? != EdnToken::Open(Bracket::Map) {
        return Err(MALFORMED.into());
    }
    let mut items = Vec::new();
    loop {
        let is_keyword =
            matches!(token(&mut Lexer(text.0))?, EdnToken::Atom(it) if it.starts_with(':'));
        items.push(match value(text, depth + 1)? {
            None => return collection(Bracket::Map, items),
            Some(Value::Text(name)) if is_keyword && items.len() % 2 == 0 => {
                match name.split_once('/') {
                    None => Value::Text(format!("{space}/{name}").into()),
                    Some(("_", bare)) => Value::Text(bare.into()),
                    Some(_) => Value::Text(name),
                }
            }
            Some(other) => other,
        });
    }
}

/// An instant or a UUID becomes a string in one spelling. Any other tag is part of the value.
fn tagged(tag: &str, value: Value) -> Result<Value, String> {
    Ok(match (tag, &value) {
        ("inst", Value::Text(text)) => in_utc(text).map_or(value, |it| Value::Text(it.into())),
        ("uuid", Value::Text(text)) => Value::Text(text.to_ascii_lowercase().into()),
        _ => BTreeMap::from([(format!("#{tag}"), value)]).into(),
    })
}

fn collection(bracket: Bracket, mut items: Vec<Value>) -> Result<Value, String> {
    match bracket {
        Bracket::List | Bracket::Vector => {}
        Bracket::Set => items.sort_unstable(),
        Bracket::Map => {
            let pairs = items.as_chunks().0.iter();
            let fields: BTreeMap<_, _> =
                pairs.map(|[key, value]| (key.distinct_name(), value.clone())).collect();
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
    let value = match text {
        "nil" => Some(Value::Null),
        "true" | "false" => Some(Value::Bool(text == "true")),
        _ if let Some(name) = text.strip_prefix(':') => Some(Value::Text(name.into())),
        _ if let Some(name) = text.strip_prefix('\\') => {
            character(name).map(|c| Value::Text(c.to_string().into()))
        }
        _ if let Some(digits) = text.strip_suffix('M')
            && let Some(exact) = Decimal::parse(digits) =>
        {
            Some(exact.value())
        }
        _ if let Some(whole) = whole_number(text) => Some(Value::Number(whole?)),
        _ => {
            let float =
                text.parse().ok().filter(|float: &f64| float.is_finite() && !is_integer(text));
            float.map(|float| Value::Number(float.into()))
        }
    };
    value.ok_or_else(|| format!("holds {}, which is not a value that JSON has", Quoted(text)))
}

/// An integer in any of Clojure's spellings: `255`, `255N`, `0xff`, `0377` or `16rff`.
fn whole_number(text: &str) -> Option<Result<Number, String>> {
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
    let plain = unsigned.strip_suffix('N').unwrap_or(unsigned);
    let (radix, digits) = match plain.as_bytes() {
        [b'0', b'x' | b'X', ..] => (16, &plain[2..]),
        [b'0', _, ..] => (8, plain),
        _ if is_digits(plain) => return Some(integer(text.trim_end_matches('N'))),
        _ => {
            let (radix, digits) = unsigned.split_once(['r', 'R'])?;
            (radix.parse().ok().filter(|radix| (2..=36).contains(radix))?, digits)
        }
    };
    if digits.is_empty() || !digits.chars().all(|c| c.is_digit(radix)) {
        return None;
    }
    let sign = if text.starts_with('-') { "-" } else { "" };
    let magnitude = u64::from_str_radix(digits, radix).map_err(|_| too_wide(text));
    Some(magnitude.and_then(|magnitude| integer(&format!("{sign}{magnitude}"))))
}

/// A decimal number, exactly: its sign and digits, without zeros at either end, times a power of ten.
#[derive(PartialEq, Eq)]
pub(super) struct Decimal {
    digits: String,
    exponent: i64,
}

impl Decimal {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let all = format!("{}{fraction}", whole.strip_prefix(['-', '+']).unwrap_or(whole));
        let significant = Some(all.trim_end_matches('0')).filter(|_| is_digits(&all))?;
        let shift = (all.len() - significant.len()) as i64 - fraction.len() as i64;
        let exponent = i64::from(exponent.parse::<i32>().ok()?) + shift;
        let sign = if whole.starts_with('-') { "-" } else { "" };
        Some(match significant.trim_start_matches('0') {
            "" => Self { digits: "0".into(), exponent: 0 },
            digits => Self { digits: format!("{sign}{digits}"), exponent },
        })
    }

    pub(super) fn digit_count(&self) -> usize {
        self.digits.trim_start_matches('-').len()
    }

    /// A number if one holds it exactly, or prints as it. Otherwise its digits in a string.
    fn value(&self) -> Value {
        let Self { digits, exponent } = self;
        let spelt = format!("{digits}e{exponent}");
        if let 0..20 = exponent
            && let Ok(whole) = integer(&format!("{digits}{}", "0".repeat(*exponent as usize)))
        {
            return Value::Number(whole);
        }
        match spelt.parse::<f64>() {
            Ok(float) if Self::parse(&format!("{float:e}")).as_ref() == Some(self) => {
                Value::Number(float.into())
            }
            _ => Value::Text(format!("{spelt}M").into()),
        }
    }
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
