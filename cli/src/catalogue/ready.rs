//! Objects from crates.io and the standard library, unmodified, through their ready wrappers.

use std::hint::black_box;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

use anyhow::Result;
use crossbeam_queue::{ArrayQueue, SegQueue};
use crossbeam_skiplist::SkipMap;
use dashmap::DashMap;
use fastrand::Rng;
use linmon::models::{Map, Queue, Word};

use super::collections::item;
use super::shared::share;
use crate::driver::{Client, RunSetup};

/// A wrapper has the methods of its object, so one text serves the wrapped run and the bare one.
macro_rules! casts {
    ($($(#[$doc:meta])* $name:ident($spec:expr, $object:expr) $act:expr;)*) => {$(
        $(#[$doc])*
        pub(super) fn $name(setup: RunSetup<'_>) -> Result<Vec<Client>> {
            Ok(match setup.monitor {
                None => share(setup, Arc::new($object), $act),
                Some(monitor) => share(setup, monitor.wrap(setup.name, $spec, $object), $act),
            })
        }
    )*};
}

casts! {
    dashmap(Map::new(), DashMap::<u64, u64>::new()) |map, rng, fresh| match draw(rng) {
        (0, key) => keep(map.insert(key, fresh)),
        (1, key) => keep(map.remove(&key)),
        (_, key) => keep(map.get(&key).map(|entry| *entry)),
    };

    papaya(Map::new(), papaya::HashMap::<u64, u64>::new()) |map, rng, fresh| match draw(rng) {
        (0, key) => keep(map.pin().insert(key, fresh)),
        (1, key) => keep(map.pin().remove(&key)),
        (_, key) => keep(map.pin().get(&key)),
    };

    scc(Map::new(), scc::HashMap::<u64, u64>::new()) |map, rng, fresh| match draw(rng) {
        (0, key) => keep(map.upsert_sync(key, fresh)),
        (1, key) => keep(map.remove_sync(&key)),
        (_, key) => keep(map.read_sync(&key, |_, value| *value)),
    };

    /// The skip list's `insert` unlinks the old entry before it links the new one (crossbeam issue 1023). Nothing
    /// is ever removed here, so a key that has been put must always be found.
    skipmap(Map::new(), SkipMap::<u64, u64>::new()) |map, rng, fresh| {
        if rng.bool() {
            map.insert(0, fresh);
        } else {
            keep(map.get(&0));
        }
    };

    segqueue(Queue::distinct(), SegQueue::<u64>::new()) |queue, rng, fresh| {
        if rng.bool() { queue.push(item(fresh)) } else { keep(queue.pop()) }
    };

    arrayqueue(Queue::distinct(), ArrayQueue::<u64>::new(1 << 16)) |queue, rng, fresh| {
        if rng.bool() { keep(queue.push(item(fresh))) } else { keep(queue.pop()) }
    };

    word(Word::new(0), AtomicU64::new(0)) |word, rng, _| match (rng.u8(..6), rng.u64(..5)) {
        (0, value) => word.store(value, Release),
        (1, value) => keep(word.swap(value, AcqRel)),
        (2, value) => keep(word.compare_exchange(value, rng.u64(..5), AcqRel, Acquire)),
        (3, value) => keep(word.fetch_sub(value, AcqRel)),
        (4, value) => keep(word.fetch_xor(value, AcqRel)),
        _ => keep(word.load(Acquire)),
    };
}

/// One of four kinds of operation, and a key.
fn draw(rng: &mut Rng) -> (u8, u64) {
    (rng.u8(..4), rng.u64(..16))
}

/// Keeps the compiler from leaving work out of a bare run.
fn keep<T>(result: T) {
    black_box(result);
}
