//! Objects that are **not linearizable**, on purpose. They show that the monitor can say no.

use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::SeqCst;

/// A counter that adds with a load and then a store, so that concurrent additions get lost.
#[derive(Debug, Default)]
pub struct RacyCounter(AtomicI64);

impl RacyCounter {
    /// Adds `amount` and returns the previous count.
    pub fn fetch_add(&self, amount: i64) -> i64 {
        let previous = self.0.load(SeqCst);
        if previous % 1024 == 0 {
            // The window is a nanosecond wide, and a busy machine rarely switches threads in it.
            std::thread::yield_now();
        }
        self.0.store(previous.wrapping_add(amount), SeqCst);
        previous
    }

    /// The count.
    pub fn get(&self) -> i64 {
        self.0.load(SeqCst)
    }
}
