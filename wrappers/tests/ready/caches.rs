//! moka's caches, and two bugs of 0.12.16.

use std::pin::pin;
use std::sync::Mutex;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Waker};
use std::time::{Duration, Instant};

use linmon::harness::{Harness, Rng};
use linmon::ready::moka::{FutureCache, SyncCache};
use linmon::{Monitor, Verdict};
use moka::notification::ListenerFuture;
use pollster::block_on;

use crate::skipmap::{ever, is_caught};
use crate::{Named, all_pass};

type Moka = moka::sync::Cache<u64, u64>;

const BRIEF: Duration = Duration::from_micros(20);

/// A few keys are fought over, and the others force evictions.
fn key(rng: &mut Rng) -> u64 {
    if rng.u8(..4) > 0 { rng.u64(..4) } else { rng.u64(..64) }
}

pub(crate) fn harnesses() -> Vec<Named> {
    let sync = Harness::wrapped(
        |monitor| SyncCache::wrap(monitor, "cache", Moka::new(16)),
        |cache, rng, fresh| match (rng.u8(..10), key(rng)) {
            (0, key) => cache.insert(key, fresh),
            (1, key) => cache.invalidate(&key),
            (2, key) => _ = cache.remove(&key),
            (3, key) => _ = cache.get_with(key, || fresh),
            (4, key) => _ = cache.optionally_get_with(key, || rng.bool().then_some(fresh)),
            (5, key) => {
                _ = cache.try_get_with(key, || rng.bool().then_some(fresh).ok_or("no value"))
            }
            (_, key) => _ = cache.get(&key),
        },
    );
    let future = Harness::wrapped(
        |monitor| FutureCache::wrap(monitor, "cache", moka::future::Cache::new(16)),
        |cache, rng, fresh| {
            let (method, key, loaded) = (rng.u8(..10), key(rng), rng.bool().then_some(fresh));
            block_on(async {
                match method {
                    0 => cache.insert(key, fresh).await,
                    1 => cache.invalidate(&key).await,
                    2 => _ = cache.remove(&key).await,
                    3 => _ = cache.get_with(key, async { fresh }).await,
                    4 => _ = cache.optionally_get_with(key, async { loaded }).await,
                    5 => _ = cache.try_get_with(key, async { loaded.ok_or("no value") }).await,
                    _ => _ = cache.get(&key).await,
                }
            });
        },
    );
    vec![("moka", sync.threads(8)), ("moka, async", future.threads(8))]
}

#[test]
fn the_caches_pass() {
    all_pass(harnesses(), 4, 1000);
}

#[test]
fn expiry_and_clears_raise_no_alarm_on_one_thread() {
    let moka = || Moka::builder().time_to_live(15 * BRIEF).build();
    Harness::wrapped(
        |monitor| SyncCache::wrap(monitor, "cache", moka()),
        |cache, rng, fresh| match rng.u8(..50) {
            0 => cache.invalidate_all(),
            _ => _ = cache.get_with(key(rng), || fresh),
        },
    )
    .threads(1)
    .rounds(1)
    .operations(2000)
    .run();
}

#[test]
fn an_insert_that_is_cancelled_may_have_stored_its_value() {
    let yields = |_, _, _| -> ListenerFuture { Box::pin(tokio::task::yield_now()) };
    let moka = moka::future::Cache::builder().async_eviction_listener(yields).build();
    let monitor = Monitor::builder().start().unwrap();
    let cache = FutureCache::wrap(&monitor, "cache", moka);
    let context = &mut Context::from_waker(Waker::noop());
    block_on(cache.insert(1, 10));
    assert!(pin!(cache.insert(1, 11)).poll(context).is_pending());
    assert!(pin!(cache.get_with(2, std::future::pending())).poll(context).is_pending());
    assert_eq!(block_on(cache.get(&1)), Some(11));
    assert_eq!(monitor.finish().verdict(), Verdict::Linearizable);
}

/// Whether `cache` ever gives a value after `end_value` has returned, which clears the value or waits until it has expired.
fn gives_an_ended_value(cache: Moka, end_value: impl Fn(&Moka) + Sync) -> bool {
    // One thread at a time puts the next number, ends it, and says so.
    let (turn, ended) = (Mutex::new(()), AtomicU64::new(0));
    ever(|| {
        let ended_before = ended.load(SeqCst);
        let found = cache.get(&0);
        if let Ok(_turn) = turn.try_lock() {
            cache.insert(0, ended.load(SeqCst) + 1);
            let inserted = Instant::now();
            while inserted.elapsed() <= BRIEF {}
            end_value(&cache);
            ended.fetch_add(1, SeqCst);
        }
        found.is_some_and(|number| number <= ended_before)
    })
}

#[test]
#[ignore = "waits for a race in moka"]
fn a_cleared_value_comes_back_while_it_is_overwritten() {
    // One thread at a time writes, so that clears never race with each other.
    let turn = Mutex::new(());
    assert!(is_caught(Harness::wrapped(
        |monitor| SyncCache::wrap(monitor, "cache", Moka::new(16)),
        |cache, rng, fresh| match rng.u8(..4) {
            0 if let Ok(_turn) = turn.try_lock() => {
                cache.insert(0, fresh);
                cache.invalidate_all();
            }
            _ => _ = cache.get(&0),
        },
    )));
    assert!(gives_an_ended_value(Moka::new(16), Moka::invalidate_all));
}

#[test]
#[ignore = "waits for a race in moka"]
fn an_expired_value_comes_back_while_it_is_overwritten() {
    let moka = || Moka::builder().time_to_live(BRIEF).build();
    assert!(is_caught(Harness::wrapped(
        |monitor| SyncCache::wrap(monitor, "cache", moka()),
        |cache, _, fresh| _ = cache.get_with(0, || fresh),
    )));
    assert!(gives_an_ended_value(moka(), |_| {}));
}

#[test]
#[should_panic(expected = "entered unreachable code")]
fn get_with_panics_if_it_meets_a_try_get_with_whose_error_is_unit() {
    let cache = moka::future::Cache::<u64, u64>::new(16);
    let fails = async {
        tokio::task::yield_now().await;
        Err(())
    };
    let _ = block_on(async {
        tokio::join!(cache.try_get_with(0, fails), cache.get_with(0, async { 1 }))
    });
}
