//! A witness names the user's call of a ready wrapper, and no place inside the wrapper.

use std::collections::BTreeSet;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use linmon::models::{Map, Queue, Word};
use linmon::ready::moka::{FutureCache, SyncCache};
use linmon::ready::{crossbeam_channel, std_mpsc, tokio_mpsc};
use linmon::{Monitor, Overload};
use pollster::block_on;
use serde_json::json;

/// Repeats `act`, which makes recorded calls at `count` places, with a planted bug. The witness has to name just those places.
#[track_caller]
fn assert_sites<T>(count: usize, wrap: impl Fn(&Monitor) -> T, act: impl Fn(&mut T, u64)) {
    let builder = Monitor::builder().overload(Overload::Block).corrupt_after(Duration::ZERO);
    let monitor = builder.start().unwrap();
    let mut object = wrap(&monitor);
    (1..1000).for_each(|round| act(&mut object, round));
    let report = monitor.finish();
    let witness = json!(report.get("it").unwrap().witness());
    let operations = witness["context"].as_array().unwrap_or_else(|| panic!("{report}"));
    let sites = BTreeSet::from_iter(operations.iter().map(|it| it["origin"]["site"].as_str()));
    let is_here = |site: &Option<&str>| site.is_some_and(|site| site.starts_with(file!()));
    assert!(sites.len() == count && sites.iter().all(is_here), "{sites:?}");
}

#[test]
fn maps_name_their_callers() {
    let wrap = |monitor: &Monitor| monitor.wrap("it", Map::new(), dashmap::DashMap::new());
    assert_sites(4, wrap, |map, fresh| {
        map.insert(0, fresh);
        map.compute(0, |_| Some(fresh + 1));
        map.get(&0);
        map.clear();
    });
    let wrap = |monitor: &Monitor| monitor.wrap("it", Map::new(), papaya::HashMap::new());
    assert_sites(3, wrap, |map, fresh| {
        map.pin().get_or_insert(0, fresh);
        map.pin().update(0, |old| old + 1);
        map.pin().remove(&0);
    });
    let wrap = |monitor: &Monitor| monitor.wrap("it", Map::new(), scc::HashMap::new());
    assert_sites(4, wrap, |map, fresh| {
        map.upsert_sync(0, fresh);
        map.update_sync(&0, |_, value| *value += 1);
        let _ = block_on(map.insert_async(0, fresh));
        block_on(map.remove_async(&0));
    });
}

#[test]
fn atomics_and_queues_name_their_callers() {
    let wrap = |monitor: &Monitor| monitor.wrap("it", Word::new(0_u64), AtomicU64::new(0));
    assert_sites(2, wrap, |word, _| {
        word.fetch_add(1, SeqCst);
        let _ = word.fetch_update(SeqCst, SeqCst, |old| Some(old + 1));
    });
    let wrap =
        |monitor: &Monitor| monitor.wrap("it", Queue::new(), crossbeam_queue::SegQueue::new());
    assert_sites(2, wrap, |queue, fresh| {
        queue.push(fresh);
        queue.pop();
    });
}

#[test]
fn channels_name_their_callers() {
    let wrap = |monitor: &Monitor| crossbeam_channel::bounded(monitor, "it", 2);
    assert_sites(3, wrap, |(sender, receiver), fresh| {
        sender.send(fresh).unwrap();
        sender.is_full();
        receiver.iter().next();
    });
    let wrap = |monitor: &Monitor| std_mpsc::channel(monitor, "it");
    assert_sites(2, wrap, |(sender, receiver), fresh| {
        sender.send(fresh).unwrap();
        receiver.try_iter().next();
    });
    let wrap = |monitor: &Monitor| tokio_mpsc::channel(monitor, "it", 4);
    assert_sites(5, wrap, |(sender, receiver), fresh| {
        block_on(sender.send(fresh)).unwrap();
        sender.try_send(fresh).unwrap();
        sender.blocking_send(fresh).unwrap();
        receiver.blocking_recv();
        block_on(receiver.recv_many(&mut Vec::new(), 2));
    });
}

#[test]
fn caches_name_their_callers() {
    let wrap = |monitor: &Monitor| SyncCache::wrap(monitor, "it", moka::sync::Cache::new(9));
    assert_sites(3, wrap, |cache, fresh| {
        cache.get_with(0, || fresh);
        cache.get(&0);
        cache.invalidate(&0);
    });
    let wrap = |monitor: &Monitor| FutureCache::wrap(monitor, "it", moka::future::Cache::new(9));
    assert_sites(3, wrap, |cache, fresh| {
        block_on(cache.get_with(0, async { fresh }));
        block_on(cache.get(&0));
        block_on(cache.invalidate(&0));
    });
}
