//! Bytes to text: UTF-8 or UTF-16, with or without a byte-order mark. Nothing is ever replaced.
//!
//! A log may have lines in any encoding among its operations. For its sake, a decoder can keep each byte that is not
//! UTF-8 as a character of its own, at the end of the last private-use plane.

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum TextError {
    #[error("the file is not UTF-8 or UTF-16 text; save it as UTF-8")]
    Invalid,
    #[error("the last line is cut off in the middle of a character")]
    CutOff,
}

#[derive(Clone, Copy)]
enum Encoding {
    Utf8,
    /// UTF-16, with the function that reads a code unit.
    Utf16(fn([u8; 2]) -> u16),
}

impl Encoding {
    /// How many bytes [`detect`](Self::detect) looks at.
    const EVIDENCE: usize = 4;

    /// The encoding, and the length of its mark. Every format begins with an ASCII character, so
    /// UTF-16 without a mark shows by a zero byte.
    fn detect(start: &[u8]) -> Result<(Self, usize), TextError> {
        let (little, big) = (Self::Utf16(u16::from_le_bytes), Self::Utf16(u16::from_be_bytes));
        Ok(match start {
            [0, 0, ..] | [_, _, 0, 0, ..] => return Err(TextError::Invalid),
            [0xef, 0xbb, 0xbf, ..] => (Self::Utf8, 3),
            [0xff, 0xfe, ..] => (little, 2),
            [0xfe, 0xff, ..] => (big, 2),
            [1..0x80, 0, ..] => (little, 0),
            [0, 1..0x80, ..] => (big, 0),
            _ => (Self::Utf8, 0),
        })
    }
}

/// Decodes a file that arrives in pieces.
#[derive(Default)]
pub(crate) struct TextDecoder {
    encoding: Option<Encoding>,
    /// Bytes that do not yet make a character.
    waiting: Vec<u8>,
    /// Whether there was a byte that is not UTF-8, or `None` if such a byte is an error.
    stray_bytes: Option<bool>,
}

/// A stray byte is kept as this character plus the byte, which is 0x80 or more.
const STRAY: u32 = 0x10_ff00;

pub(crate) fn is_stray_byte(c: char) -> bool {
    u32::from(c) >= STRAY + 0x80
}

/// A stray byte as Latin-1 has it, and any other character as it is.
pub(crate) fn as_latin_1(c: char) -> char {
    if is_stray_byte(c) { char::from(u32::from(c) as u8) } else { c }
}

impl TextDecoder {
    pub(crate) fn keeping_stray_bytes() -> Self {
        Self { stray_bytes: Some(false), ..Self::default() }
    }

    pub(crate) fn has_stray_bytes(&self) -> bool {
        self.stray_bytes == Some(true)
    }

    /// Appends the text of `bytes`, up to the fault if there is one. No bytes mark the end.
    pub(crate) fn push(&mut self, bytes: &[u8], text: &mut String) -> Result<(), TextError> {
        self.waiting.extend_from_slice(bytes);
        let encoding = match self.encoding {
            Some(encoding) => encoding,
            None if self.waiting.len() < Encoding::EVIDENCE && !bytes.is_empty() => return Ok(()),
            None => {
                let (encoding, mark) = Encoding::detect(&self.waiting)?;
                self.waiting.drain(..mark);
                *self.encoding.insert(encoding)
            }
        };
        let used = match encoding {
            Encoding::Utf8 => utf8(&self.waiting, bytes.is_empty(), &mut self.stray_bytes, text)?,
            Encoding::Utf16(unit) => utf16(&self.waiting, unit, text)?,
        };
        self.waiting.drain(..used);
        if bytes.is_empty() && !self.waiting.is_empty() { Err(TextError::CutOff) } else { Ok(()) }
    }
}

/// Appends the whole characters of `bytes`, and returns how many bytes they took. `is_last` says that no more follow.
fn utf8(
    bytes: &[u8],
    is_last: bool,
    stray_bytes: &mut Option<bool>,
    text: &mut String,
) -> Result<usize, TextError> {
    if let Ok(valid) = str::from_utf8(bytes) {
        text.push_str(valid);
        return Ok(bytes.len());
    }
    let mut used = 0;
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        used += chunk.valid().len();
        let (invalid, rest) = (chunk.invalid(), &bytes[used..]);
        let may_go_on =
            invalid == rest && str::from_utf8(rest).is_err_and(|it| it.error_len().is_none());
        if invalid.is_empty() || may_go_on && !(is_last && stray_bytes.is_some()) {
            break;
        }
        *stray_bytes.as_mut().ok_or(TextError::Invalid)? = true;
        text.extend(invalid.iter().filter_map(|&byte| char::from_u32(STRAY + u32::from(byte))));
        used += invalid.len();
    }
    Ok(used)
}

/// Appends the whole characters of `bytes`, and returns how many bytes they took. `unit` reads a code unit.
fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16, text: &mut String) -> Result<usize, TextError> {
    let pairs = match bytes.as_chunks().0 {
        [whole @ .., last] if (0xd800..0xdc00).contains(&unit(*last)) => whole,
        whole => whole,
    };
    for c in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(c.map_err(|_| TextError::Invalid)?);
    }
    Ok(size_of_val(pairs))
}

/// The text of a whole file.
pub(crate) fn decode(bytes: &[u8]) -> Result<String, TextError> {
    let (mut decoder, mut text) = (TextDecoder::default(), String::new());
    decoder.push(bytes, &mut text)?;
    decoder.push(&[], &mut text)?;
    Ok(text)
}

#[cfg(test)]
mod tests {
    use super::{TextDecoder, TextError, decode};

    const TEXT: &str = "{\"é\": \"𝄞\"}";

    #[test]
    fn every_encoding_reads_the_same_in_pieces_of_any_size() {
        for text in [TEXT.to_owned(), format!("\u{feff}{TEXT}")] {
            let utf16 = |unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
            for bytes in
                [text.as_bytes().to_vec(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)]
            {
                for size in 1..8 {
                    let (mut decoder, mut decoded) = (TextDecoder::default(), String::new());
                    for piece in bytes.chunks(size).chain([&[][..]]) {
                        decoder.push(piece, &mut decoded).unwrap();
                    }
                    assert_eq!(decoded, TEXT);
                }
            }
        }
    }

    #[test]
    fn nothing_is_replaced() {
        assert_eq!(decode(b"caf\xe9 "), Err(TextError::Invalid));
        assert_eq!(decode(b"\xff\xfea\0\x00\xdca\0"), Err(TextError::Invalid));
        assert_eq!(decode(b"\xff\xfe\0\0a\0\0\0"), Err(TextError::Invalid));
        assert_eq!(decode(b"caf\xc3"), Err(TextError::CutOff));
        assert_eq!(decode(b"\xff\xfea\0b"), Err(TextError::CutOff));
    }
}
