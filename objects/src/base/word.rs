use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use crate::steps::step;

/// One atomic word.
#[derive(Debug, Default)]
pub(crate) struct AtomicWord(AtomicU64);

impl AtomicWord {
    pub(crate) fn new(value: u64) -> Self {
        Self(AtomicU64::new(value))
    }

    #[inline]
    fn access(&self) -> &AtomicU64 {
        step();
        &self.0
    }

    #[inline]
    pub(crate) fn read(&self) -> u64 {
        self.access().load(SeqCst)
    }

    #[inline]
    pub(crate) fn compare_and_swap(&self, old: u64, new: u64) -> bool {
        self.access().compare_exchange(old, new, SeqCst, SeqCst).is_ok()
    }

    #[inline]
    pub(crate) fn fetch_add(&self, amount: u64) -> u64 {
        self.access().fetch_add(amount, SeqCst)
    }

    #[inline]
    pub(crate) fn fetch_xor(&self, bits: u64) -> u64 {
        self.access().fetch_xor(bits, SeqCst)
    }

    /// With no result to give, this is one instruction on x86 too.
    #[inline]
    pub(crate) fn set_bits(&self, bits: u64) {
        self.access().fetch_or(bits, SeqCst);
    }
}
