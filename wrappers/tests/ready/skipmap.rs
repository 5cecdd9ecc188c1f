//! The two bugs of crossbeam-skiplist 0.1.3, each caught by the monitor and confirmed without it.

use std::collections::HashSet;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread;
use std::time::Duration;

use crossbeam_skiplist::SkipMap;
use linmon::Monitored;
use linmon::harness::{Harness, Rng};
use linmon::models::Map;

type Watched = Monitored<Map<u64, u64>, SkipMap<u64, u64>>;

fn harness(act: impl Fn(&Watched, &mut Rng, u64) + Send + Sync + 'static) -> Harness<'static> {
    Harness::wrapped(|monitor| monitor.wrap("skipmap", Map::new(), SkipMap::new()), act)
}

pub(crate) fn is_caught(harness: Harness<'_>) -> bool {
    let failure = harness.rounds(2000).try_run().unwrap_err();
    println!("{failure}");
    failure.witness().is_some()
}

/// Whether `breaks` ever says yes, when four threads keep calling it.
pub(crate) fn ever(breaks: impl Fn() -> bool + Sync) -> bool {
    let broken = AtomicBool::new(false);
    let hammer = || {
        for call in (0..20_000_000).take_while(|_| !broken.load(SeqCst)) {
            broken.fetch_or(breaks(), SeqCst);
            if call % 64 == 0 {
                // Waking preempts the others, which a single core would rarely do otherwise.
                thread::sleep(Duration::from_micros(1));
            }
        }
    };
    thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(hammer)));
    broken.into_inner()
}

#[test]
fn one_thread_passes() {
    let harness = harness(|map, rng, fresh| match (rng.u8(..4), rng.u64(..4)) {
        (0, key) => map.insert(key, fresh),
        (1, key) => _ = map.remove(&key),
        (2, key) => _ = map.contains_key(&key),
        (_, key) => _ = map.get(&key),
    });
    assert_eq!(harness.rounds(1).try_run().unwrap(), 5000);
}

#[test]
fn a_key_vanishes_while_it_is_overwritten() {
    let harness =
        harness(|map, rng, fresh| if rng.bool() { map.insert(0, fresh) } else { _ = map.get(&0) });
    let failure = harness.rounds(2000).try_run().unwrap_err();
    let shown = failure.witness().expect("a violation").timeline().to_string();
    let origins = shown.lines().filter_map(|line| line.trim().strip_prefix("thread "));
    let (threads, sites): (HashSet<_>, HashSet<_>) = origins
        .map(|origin| (origin.split(' ').next(), origin.split("  ").nth(1).unwrap()))
        .unzip();
    assert!(threads.len() >= 2 && sites.len() == 2, "{shown}");
    assert!(sites.iter().all(|site| site.starts_with(file!())), "{shown}");

    let map = SkipMap::from_iter([(0, ())]);
    assert!(ever(|| {
        map.insert(0, ());
        !map.contains_key(&0)
    }));
}

#[test]
fn two_removals_get_the_same_entry() {
    // An insert follows only a removal that has succeeded, so the first bug cannot be the first to show.
    assert!(is_caught(harness(|map, _, fresh| {
        if fresh == 1 || map.remove(&0).is_some() {
            map.insert(0, fresh);
        }
    })));

    // Each entry counts how often it has been removed.
    let map = SkipMap::new();
    assert!(ever(|| {
        map.get_or_insert(0, AtomicU64::new(0));
        map.remove(&0).is_some_and(|entry| entry.value().fetch_add(1, SeqCst) > 0)
    }));
}
