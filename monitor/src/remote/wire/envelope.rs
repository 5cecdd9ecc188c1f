//! Whole documents, and the messages that carry them with a version and a checksum.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::error::WireError;
use super::input::Input;
use super::output::Output;

/// A document of one value.
pub(crate) fn encode(value: &impl Serialize) -> Result<Vec<u8>, WireError> {
    let mut output = Output::default();
    output.value(value)?;
    Ok(output.finish())
}

pub(crate) fn decode<T: DeserializeOwned>(document: &[u8]) -> Result<T, WireError> {
    let mut input = Input::new(document)?;
    input.value().and_then(|value| input.is_empty().then_some(value).ok_or(WireError::Damaged))
}

/// A kind of message: three letters, and the version of its format. Earlier versions open too.
pub(crate) struct Envelope(pub(crate) [u8; 3], pub(crate) u8);

impl Envelope {
    /// Writes the letters and the version, a CRC-32 of the rest, and then a document for `head`, and `body`.
    pub(crate) fn seal(&self, head: &impl Serialize, body: &[u8]) -> Result<Vec<u8>, WireError> {
        let head = encode(head)?;
        let length = u32::try_from(head.len()).map_err(|_| WireError::Unfit)?.to_le_bytes();
        let mut message = [&self.0[..], &[self.1, 0, 0, 0, 0], &length, &head, body].concat();
        let sum = crc32fast::hash(&message[8..]);
        message[4..8].copy_from_slice(&sum.to_le_bytes());
        Ok(message)
    }

    pub(crate) fn open<'a, T: DeserializeOwned>(
        &self,
        message: &'a [u8],
    ) -> Result<(T, &'a [u8]), WireError> {
        let (&[a, b, c, format], rest) = message.split_first_chunk().ok_or(WireError::Damaged)?;
        if [a, b, c] == self.0 && !(1..=self.1).contains(&format) {
            return Err(WireError::Format(format));
        }
        let is_whole = |&(sum, rest): &(&[u8; 4], &[u8])| {
            [a, b, c] == self.0 && u32::from_le_bytes(*sum) == crc32fast::hash(rest)
        };
        let parts = rest.split_first_chunk().filter(is_whole).and_then(|(_, rest)| {
            let (length, rest) = rest.split_first_chunk()?;
            rest.split_at_checked(u32::from_le_bytes(*length) as usize)
        });
        let (head, body) = parts.ok_or(WireError::Damaged)?;
        Ok((decode(head)?, body))
    }
}
