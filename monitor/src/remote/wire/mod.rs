//! The compact encoding of batches and checkpoints, for any type that serde knows.
//!
//! It describes itself, so that a worker can check values whose types it does not have. And it loses
//! nothing: MessagePack and CBOR write `Some(None)` as they write `None`, which could turn a correct
//! history into a violation.
//!
//! A *document* is a table of the names of fields and variants, and then values. Each value begins with
//! one of the [`tag`]s.

mod input;
mod output;
#[cfg(test)]
mod tests;

use std::fmt::Display;

use serde::Serialize;
use serde::de::DeserializeOwned;

pub(crate) use self::input::Input;
pub(crate) use self::output::Output;

mod tag {
    //! A byte below `SHORT_NAME` is that number.

    /// With an index below `SHORT` added: a name from the table, and a variant with one value.
    pub(super) const SHORT_NAME: u8 = 0x80;
    pub(super) const SHORT_VARIANT: u8 = 0xa0;
    pub(super) const SHORT: u8 = 0x20;
    /// With one less than the count of its bytes added, which follow from the lowest: a number, and
    /// the complement of a negative one.
    pub(super) const NUMBER: u8 = 0xc0;
    pub(super) const NEGATIVE: u8 = 0xc8;
    pub(super) const NONE: u8 = 0xd0;
    pub(super) const SOME: u8 = 0xd1;
    pub(super) const UNIT: u8 = 0xd2;
    pub(super) const FALSE: u8 = 0xd3;
    pub(super) const TRUE: u8 = 0xd4;
    /// Their bytes follow, from the lowest.
    pub(super) const U128: u8 = 0xd5;
    pub(super) const I128: u8 = 0xd6;
    pub(super) const F64: u8 = 0xd7;
    /// A length follows, and the bytes.
    pub(super) const TEXT: u8 = 0xd8;
    pub(super) const BYTES: u8 = 0xd9;
    /// Items, or keys and values, follow until `END`.
    pub(super) const LIST: u8 = 0xda;
    pub(super) const MAP: u8 = 0xdb;
    pub(super) const END: u8 = 0xdc;
    /// As the short ones, with the index as a number.
    pub(super) const NAME: u8 = 0xdd;
    pub(super) const VARIANT: u8 = 0xde;
    /// As `TEXT`, for a value in its human-readable form.
    pub(super) const READABLE: u8 = 0xdf;
}

/// Why something cannot be written or read. It has no text, since serde's would quote a user's values, and
/// this goes to the log.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Flaw {
    #[error("it is damaged, or not of this kind")]
    Damaged,
    #[error("its format {0} is not known to this release")]
    Format(u8),
    #[error("a value does not fit its type")]
    Unfit,
}

impl serde::ser::Error for Flaw {
    fn custom<T: Display>(_: T) -> Self {
        Self::Unfit
    }
}

impl serde::de::Error for Flaw {
    fn custom<T: Display>(_: T) -> Self {
        Self::Unfit
    }
}

/// A document of one value.
pub(crate) fn encode(value: &impl Serialize) -> Result<Vec<u8>, Flaw> {
    let mut output = Output::default();
    output.value(value)?;
    Ok(output.finish())
}

pub(crate) fn decode<T: DeserializeOwned>(document: &[u8]) -> Result<T, Flaw> {
    let mut input = Input::new(document)?;
    input.value().and_then(|value| input.is_empty().then_some(value).ok_or(Flaw::Damaged))
}

/// A kind of message: three letters, and the version of its format. The earlier versions open too.
pub(crate) struct Envelope(pub(crate) [u8; 3], pub(crate) u8);

impl Envelope {
    /// Its letters and its version, a CRC-32 of the rest, and then a document for `head`, and `body`.
    pub(crate) fn seal(&self, head: &impl Serialize, body: &[u8]) -> Result<Vec<u8>, Flaw> {
        let head = encode(head)?;
        let length = u32::try_from(head.len()).map_err(|_| Flaw::Unfit)?.to_le_bytes();
        let mut message = [&self.0[..], &[self.1, 0, 0, 0, 0], &length, &head, body].concat();
        let sum = crc32fast::hash(&message[8..]);
        message[4..8].copy_from_slice(&sum.to_le_bytes());
        Ok(message)
    }

    pub(crate) fn open<'a, T: DeserializeOwned>(
        &self,
        message: &'a [u8],
    ) -> Result<(T, &'a [u8]), Flaw> {
        let (&[a, b, c, format], rest) = message.split_first_chunk().ok_or(Flaw::Damaged)?;
        if [a, b, c] == self.0 && !(1..=self.1).contains(&format) {
            return Err(Flaw::Format(format));
        }
        let is_whole = |&(sum, rest): &(&[u8; 4], &[u8])| {
            [a, b, c] == self.0 && u32::from_le_bytes(*sum) == crc32fast::hash(rest)
        };
        let parts = rest.split_first_chunk().filter(is_whole).and_then(|(_, rest)| {
            let (length, rest) = rest.split_first_chunk()?;
            rest.split_at_checked(u32::from_le_bytes(*length) as usize)
        });
        let (head, body) = parts.ok_or(Flaw::Damaged)?;
        Ok((decode(head)?, body))
    }
}
