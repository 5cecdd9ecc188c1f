//! Objects that are **not correct**, on purpose. They show that the monitor can say no.
//!
//! Each is correct when one thread uses it.

mod coordination;
mod deny_list;

use std::collections::VecDeque;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicI64, AtomicU32, AtomicUsize};
use std::sync::{Mutex, MutexGuard, PoisonError};

pub use self::coordination::{RegisterConsensus, collecting_write_snapshot, hasty_exchanger};
pub use self::deny_list::{PrintedMember, deny_list_as_printed};

/// Now and then, lets another thread into a window that is only nanoseconds wide. Otherwise a machine
/// with few cores could run for a long time without one.
fn linger(now: bool) {
    if now {
        std::thread::yield_now();
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A counter that adds with a load and then a store, so that concurrent additions get lost.
#[derive(Debug, Default)]
pub struct RacyCounter(AtomicI64);

impl RacyCounter {
    /// Adds `amount` and returns the previous count.
    pub fn fetch_add(&self, amount: i64) -> i64 {
        let previous = self.0.load(SeqCst);
        linger(previous % 1024 == 0);
        self.0.store(previous.wrapping_add(amount), SeqCst);
        previous
    }

    /// The count.
    pub fn get(&self) -> i64 {
        self.0.load(SeqCst)
    }
}

/// A register that writes and reads its two halves one after the other. A read during a write can get a value that nobody
/// wrote, so it is not even regular.
#[derive(Debug, Default)]
pub struct TornRegister([AtomicU32; 2]);

impl TornRegister {
    /// Replaces the value.
    pub fn write(&self, value: u64) {
        self.0[0].store(value as u32, SeqCst);
        linger(value.is_multiple_of(1024));
        self.0[1].store((value >> u32::BITS) as u32, SeqCst);
    }

    /// The value.
    pub fn read(&self) -> u64 {
        let [lower, upper] = self.0.each_ref().map(|half| u64::from(half.load(SeqCst)));
        upper << u32::BITS | lower
    }
}

/// A queue made of two that take turns. A push that has drawn its turn and not yet arrived is
/// overtaken by later ones, or makes the queue look empty when it is not.
#[derive(Debug, Default)]
pub struct ShardedQueue<T> {
    shards: [Mutex<VecDeque<T>>; 2],
    pushes: AtomicUsize,
    pops: Mutex<usize>,
}

impl<T> ShardedQueue<T> {
    /// Adds `item` at the back.
    pub fn push(&self, item: T) {
        let turn = self.pushes.fetch_add(1, SeqCst);
        linger(turn.is_multiple_of(1024));
        lock(&self.shards[turn % 2]).push_back(item);
    }

    /// Removes the item at the front.
    pub fn pop(&self) -> Option<T> {
        let mut turn = lock(&self.pops);
        let item = lock(&self.shards[*turn % 2]).pop_front()?;
        *turn = turn.wrapping_add(1);
        Some(item)
    }
}

/// A stack that reads its top under the lock, and then takes the lock again to remove it. In between,
/// the top can change.
#[derive(Debug, Default)]
pub struct RacyStack<T> {
    items: Mutex<Vec<T>>,
    pops: AtomicUsize,
}

impl<T: Clone> RacyStack<T> {
    /// Adds `item` at the top.
    pub fn push(&self, item: T) {
        lock(&self.items).push(item);
    }

    /// Removes the item at the top.
    pub fn pop(&self) -> Option<T> {
        let top = lock(&self.items).last().cloned()?;
        linger(self.pops.fetch_add(1, SeqCst).is_multiple_of(1024));
        lock(&self.items).pop();
        Some(top)
    }
}
