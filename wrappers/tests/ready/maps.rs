use dashmap::DashMap;
use linmon::harness::{Harness, Rng};
use linmon::models::Map;
use linmon::{Monitor, Monitored, Verdict};

use crate::{Named, all_pass};

type Watched<T> = Monitored<Map<u64, u64>, T>;

/// `act` gets one of five methods, a key and a new value.
fn harness<T: Default + Send + Sync + 'static>(
    act: fn(&Watched<T>, u8, u64, u64),
) -> Harness<'static> {
    // A few keys are fought over, and the others make the table grow meanwhile.
    let key = |rng: &mut Rng| if rng.u8(..4) > 0 { rng.u64(..4) } else { rng.u64(..1024) };
    Harness::wrapped(
        |monitor| monitor.wrap("map", Map::new(), T::default()),
        move |map, rng, fresh| act(map, rng.u8(..5), key(rng), fresh),
    )
}

pub(crate) fn harnesses() -> Vec<Named> {
    let dashmap = harness::<DashMap<_, _>>(|map, method, key, value| match method {
        0 => _ = map.insert(key, value),
        1 => _ = map.get_or_insert(key, value),
        2 => _ = map.remove(&key),
        3 => _ = map.contains_key(&key),
        _ => _ = map.get(&key),
    });
    let papaya = harness::<papaya::HashMap<_, _>>(|map, method, key, value| match method {
        0 => _ = map.pin().insert(key, value),
        1 => _ = map.pin().try_insert(key, value),
        2 => _ = map.pin().remove(&key),
        3 => _ = map.pin().contains_key(&key),
        _ => _ = map.pin().get(&key),
    });
    let scc = harness::<scc::HashMap<_, _>>(|map, method, key, value| match method {
        0 => _ = map.upsert_sync(key, value),
        1 => _ = map.insert_sync(key, value),
        2 => _ = map.remove_sync(&key),
        3 => _ = map.contains_sync(&key),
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
