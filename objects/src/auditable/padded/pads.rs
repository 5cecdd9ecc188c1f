//! One-time pads, from ChaCha20 under a random key.

use chacha20::ChaCha20;
use chacha20::cipher::{KeyIvInit, StreamCipher};

use crate::Error;
use crate::base::random_key;

const WORDS: u64 = 8;

/// An endless row of random words. Copies give the same row.
#[derive(Clone)]
pub(super) struct Pads {
    key: [u8; 32],
    /// The number of the block that was used last, and its words.
    block: Option<(u64, [[u8; 8]; WORDS as usize])>,
}

impl Pads {
    pub(super) fn new() -> Result<Self, Error> {
        Ok(Self { key: random_key()?, block: None })
    }

    pub(super) fn at(&mut self, index: u64) -> u64 {
        let number = index / WORDS;
        self.block.take_if(|(cached, _)| *cached != number);
        let (_, words) = self.block.get_or_insert_with(|| {
            let (mut nonce, mut words) = ([0; 12], [[0; 8]; WORDS as usize]);
            nonce[4..].copy_from_slice(&number.to_le_bytes());
            ChaCha20::new(&self.key.into(), &nonce.into())
                .apply_keystream(words.as_flattened_mut());
            (number, words)
        });
        u64::from_le_bytes(words[(index % WORDS) as usize])
    }
}

#[cfg(test)]
mod tests {
    /// The expected bytes begin the well-known key stream of an all-zero key and nonce.
    #[test]
    fn pads_are_the_key_stream_and_do_not_depend_on_the_order_of_use() {
        let mut pads = super::Pads { key: [0; 32], block: None };
        let later = pads.at(8);
        assert_eq!(pads.at(0).to_le_bytes(), [0x76, 0xb8, 0xe0, 0xad, 0xa0, 0xf1, 0x3d, 0x90]);
        assert_eq!(pads.at(8), later);
        assert_ne!(pads.at(0), later);
    }
}
