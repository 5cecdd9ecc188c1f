//! Caches.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::Result;
use linmon::CacheClock;
use linmon::models::{Cache, CacheOp};
use linmon::ready::moka::SyncCache;

use super::shared::share;
use crate::driver::{Client, RunSetup};

/// It evicts all the time. Nothing expires and nothing is cleared, since moka can bring such a value back for a moment.
pub(super) fn moka(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    macro_rules! clients {
        ($cache:expr) => {
            share(setup, $cache, |cache, rng, fresh| {
                match (rng.u8(..8), rng.u64(..64)) {
                    (0, key) => cache.invalidate(&key),
                    (1 | 2, key) => cache.insert(key, fresh),
                    (_, key) => return cache.get(&key),
                }
                None
            })
        };
    }
    let cache = moka::sync::Cache::<u64, u64>::new(32);
    Ok(match setup.monitor {
        None => clients!(cache),
        Some(monitor) => clients!(SyncCache::wrap(monitor, setup.name, cache)),
    })
}

const TIME_TO_LIVE: Duration = Duration::from_millis(20);

/// Each value with the moment at which it expires.
#[derive(Default)]
struct StaleCache(Mutex<HashMap<u64, (u64, Instant)>>);

impl StaleCache {
    fn get(&self, key: u64) -> Option<u64> {
        let (mut entries, now) =
            (self.0.lock().unwrap_or_else(PoisonError::into_inner), Instant::now());
        let (value, expires) = entries.get_mut(&key).filter(|(_, expires)| now < *expires)?;
        // The bug: a hit renews the entry.
        *expires = now + TIME_TO_LIVE;
        Some(*value)
    }

    fn put(&self, key: u64, value: u64) {
        let entry = (value, Instant::now() + TIME_TO_LIVE);
        self.0.lock().unwrap_or_else(PoisonError::into_inner).insert(key, entry);
    }
}

/// Each client reads a key, and fills it if it misses.
pub(super) fn stale(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    let Some(monitor) = setup.monitor else {
        return Ok(share(setup, Arc::new(StaleCache::default()), |cache, rng, fresh| {
            let key = rng.u64(..4);
            cache.get(key).ok_or_else(|| cache.put(key, fresh))
        }));
    };
    let cache = monitor.wrap(setup.name, Cache::new(), StaleCache::default());
    Ok(share(setup, (cache, Arc::new(CacheClock::new())), |(cache, clock), rng, fresh| {
        let key = rng.u64(..4);
        let found = cache.apply(CacheOp::Get(key, clock.lookup()), |cache| cache.get(key).into());
        if found == None.into() {
            cache.apply(CacheOp::Put(key, fresh), |cache| {
                cache.put(key, fresh);
                clock.stored(Some(TIME_TO_LIVE))
            });
        }
    }))
}
