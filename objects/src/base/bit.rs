use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use crate::steps::step;

/// A binary register.
#[derive(Debug, Default)]
pub(crate) struct Bit(AtomicBool);

impl Bit {
    pub(crate) fn new(value: bool) -> Self {
        Self(AtomicBool::new(value))
    }

    /// What an observer sees. This is no step of any process.
    pub(crate) fn peek(&self) -> u128 {
        self.0.load(SeqCst).into()
    }

    #[inline]
    pub(crate) fn read(&self) -> bool {
        step();
        self.0.load(SeqCst)
    }

    #[inline]
    pub(crate) fn write(&self, value: bool) {
        self.swap(value);
    }

    #[inline]
    pub(crate) fn swap(&self, value: bool) -> bool {
        step();
        self.0.swap(value, SeqCst)
    }
}
