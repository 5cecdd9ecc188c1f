use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use portable_atomic::AtomicU128;

use crate::Error;
use crate::steps::step;

/// An atomic word of up to 128 bits, which is always one that the processor has.
#[derive(Debug)]
pub(crate) enum Wide {
    Single(AtomicU64),
    Double(AtomicU128),
}

impl Wide {
    /// Without a double-width compare-and-swap, an `AtomicU128` is a lock.
    pub(crate) fn most_bits() -> u32 {
        if AtomicU128::is_lock_free() { u128::BITS } else { u64::BITS }
    }

    /// A word for values of `bits` bits.
    pub(crate) fn new(bits: u32, value: u128) -> Result<Self, Error> {
        let most = Self::most_bits() as usize;
        Error::unless_within("the number of bits in an atomic word", bits as usize, 1, most)?;
        Ok(match bits {
            ..=u64::BITS => Self::Single(AtomicU64::new(value as u64)),
            _ => Self::Double(AtomicU128::new(value)),
        })
    }

    /// What an observer sees. This is no step of any process.
    pub(crate) fn peek(&self) -> u128 {
        match self {
            Self::Single(word) => word.load(SeqCst).into(),
            Self::Double(word) => word.load(SeqCst),
        }
    }

    pub(crate) fn read(&self) -> u128 {
        step();
        self.peek()
    }

    pub(crate) fn write(&self, value: u128) {
        step();
        match self {
            Self::Single(word) => word.store(value as u64, SeqCst),
            Self::Double(word) => word.store(value, SeqCst),
        }
    }

    pub(crate) fn compare_and_swap(&self, old: u128, new: u128) -> bool {
        step();
        match self {
            Self::Single(word) => {
                word.compare_exchange(old as u64, new as u64, SeqCst, SeqCst).is_ok()
            }
            Self::Double(word) => word.compare_exchange(old, new, SeqCst, SeqCst).is_ok(),
        }
    }
}
