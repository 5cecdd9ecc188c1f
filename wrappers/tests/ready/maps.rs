use std::sync::Mutex;
use std::thread;

use dashmap::DashMap;
use linmon::harness::{Harness, Rng};
use linmon::models::{Map, MapOp, Reply};
use linmon::{Monitor, Monitored, Spec, Verdict};

use crate::skipmap::is_caught;
use crate::{Named, all_pass};

type Watched<T> = Monitored<Map<u64, u64>, T>;

/// `act` gets one of six methods, a key and a new value.
fn harness<T: Default + Send + Sync + 'static>(
    act: fn(&Watched<T>, u8, u64, u64),
) -> Harness<'static> {
    // A few keys are fought over, and the others make the table grow meanwhile.
    let key = |rng: &mut Rng| if rng.u8(..4) > 0 { rng.u64(..4) } else { rng.u64(..1024) };
    Harness::wrapped(
        |monitor| monitor.wrap("map", Map::new(), T::default()),
        move |map, rng, fresh| act(map, rng.u8(..6), key(rng), fresh),
    )
}

pub(crate) fn harnesses() -> Vec<Named> {
    let dashmap = harness::<DashMap<_, _>>(|map, method, key, value| match method {
        0 => _ = map.insert(key, value),
        1 => _ = map.get_or_insert(key, value),
        2 => _ = map.remove(&key),
        3 => _ = map.contains_key(&key),
        4 if value % 64 == 0 => {
            map.clear();
            map.contains_key(&key);
        }
        4 => {
            _ = map.compute(key, |old| {
                old.map_or(Some(value), |old| (old % 4 > 0).then_some(old + value % 2))
            })
        }
        _ => _ = map.get(&key),
    });
    let papaya = harness::<papaya::HashMap<_, _>>(|map, method, key, value| match method {
        0 => _ = map.pin().insert(key, value),
        1 => _ = map.pin().try_insert(key, value),
        2 => _ = map.pin().remove(&key),
        3 => _ = map.pin().contains_key(&key),
        4 => _ = map.pin().update(key, |old| old + value % 2),
        _ => _ = map.pin().get(&key),
    });
    let scc = harness::<scc::HashMap<_, _>>(|map, method, key, value| match method {
        0 => _ = map.upsert_sync(key, value),
        1 => _ = map.insert_sync(key, value),
        2 => _ = map.remove_sync(&key),
        3 => _ = map.contains_sync(&key),
        4 => _ = map.update_sync(&key, |_, old| *old += value % 2),
        _ => _ = map.read_sync(&key, |_, _| ()),
    });
    let scc_async = harness::<scc::HashMap<_, _>>(|map, method, key, value| match method {
        0 => _ = pollster::block_on(map.upsert_async(key, value)),
        1 => _ = pollster::block_on(map.insert_async(key, value)),
        2 => _ = pollster::block_on(map.remove_async(&key)),
        3 => _ = pollster::block_on(map.contains_async(&key)),
        _ => _ = pollster::block_on(map.read_async(&key, |_, _| ())),
    });
    vec![("DashMap", dashmap), ("papaya", papaya), ("scc", scc), ("scc, async", scc_async)]
}

#[test]
fn the_hash_maps_pass() {
    all_pass(harnesses(), 4, 2000);
}

#[test]
fn methods_answer_as_the_maps_do() {
    let monitor = Monitor::builder().start().unwrap();
    let map = monitor.wrap("dashmap", Map::new(), DashMap::new());
    assert_eq!(*map.get_or_insert(1_u64, 10_u64), 10);
    assert_eq!(*map.get_or_insert(1, 11), 10);
    assert_eq!(map.remove(&1), Some((1, 10)));

    let map = monitor.wrap("papaya", Map::new(), papaya::HashMap::new());
    let pinned = map.pin();
    assert_eq!([pinned.get_or_insert(1_u64, 10_u64), pinned.get_or_insert(1, 11)], [&10, &10]);

    let map = monitor.wrap("scc", Map::new(), scc::HashMap::new());
    assert_eq!([map.insert_sync(1_u64, 10_u64), map.insert_sync(1, 11)], [Ok(()), Err((1, 11))]);
    assert_eq!(map.read_sync(&1, |key, value| key + value), Some(11));
    assert_eq!(monitor.finish().verdict(), Verdict::Linearizable);
}

/// Adds one to a count, in a `Map` or a `WholeMap`. Unless it `is_atomic`, it lets go of the lock between the read and the write.
fn counting<S>(spec: fn() -> S, is_atomic: bool) -> Harness<'static>
where
    S: Spec<Op: From<MapOp<(), u64>>, Ret = Reply<u64>>,
{
    let wrap = move |monitor: &Monitor| monitor.wrap("counts", spec(), Mutex::new(None));
    Harness::wrapped(wrap, move |counts, _, _| {
        counts.read_modify_write(&(), |count, declare| {
            let mut guard = count.lock().unwrap();
            let (old, new) = (*guard, guard.unwrap_or(0) + 1);
            if !is_atomic {
                drop(guard);
                thread::yield_now();
                guard = count.lock().unwrap();
            }
            declare(old.as_ref(), Some(&new));
            *guard = Some(new);
        });
    })
}

#[test]
fn a_read_modify_write_passes_only_if_it_is_atomic() {
    let atomic = [("by key", counting(Map::new, true)), ("whole", counting(Map::whole, true))];
    all_pass(atomic.map(|(name, harness)| (name, harness.threads(8))), 3, 500);
    assert!(is_caught(counting(Map::new, false)));
}
