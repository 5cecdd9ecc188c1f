//! The four basic operations of leapfrog's `LeapMap`, on a few keys.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use leapfrog::LeapMap;
use linmon::harness::Harness;
use linmon::models::{Map, MapOp};

pub(crate) fn harness() -> Harness<'static> {
    Harness::new(
        || (Map::new(), LeapMap::<u64, u64>::new()),
        |rng, fresh| match (rng.u8(..4), rng.u64(1..=4)) {
            (0, key) => MapOp::Insert(key, fresh),
            (1, key) => MapOp::TryInsert(key, fresh),
            (2, key) => MapOp::Remove(key),
            (_, key) => MapOp::Get(key),
        },
        |map, op| match op {
            MapOp::Insert(key, value) => map.insert(key, value).into(),
            MapOp::TryInsert(key, value) => map.try_insert(key, value).into(),
            MapOp::Remove(key) => map.remove(&key).into(),
            MapOp::Get(key) => map.get(&key).and_then(|mut entry| entry.value()).into(),
            _ => unreachable!("no other operation is drawn"),
        },
    )
}

/// Without the monitor: no value is inserted twice, so none can be the one that it replaced.
pub(crate) fn an_insert_returns_its_own_value() -> bool {
    let (map, seen) = (LeapMap::<u64, u64>::new(), AtomicBool::new(false));
    let insert_from = |first| {
        for value in (first..1 << 30).step_by(2).take_while(|_| !seen.load(SeqCst)) {
            seen.fetch_or(map.insert(1, value) == Some(value), SeqCst);
        }
    };
    thread::scope(|scope| {
        scope.spawn(|| insert_from(0));
        insert_from(1);
    });
    seen.into_inner()
}
