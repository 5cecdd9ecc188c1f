//! moka's caches, checked against [`Cache`](crate::models::Cache).
//!
//! A get may miss, but it must never give a value that was replaced, invalidated or cleared, or is past the `time_to_live`
//! of the cache's policy. A time to idle and an `Expiry` only make more misses, and are not checked.
//!
//! moka 0.12.16 can break this, when a get meets an insert over a value that has expired or was cleared.

#[cfg(feature = "moka-future")]
mod future;
#[cfg(feature = "moka-sync")]
mod sync;

#[cfg(feature = "moka-future")]
pub use self::future::FutureCache;
#[cfg(feature = "moka-sync")]
pub use self::sync::SyncCache;

/// Defines a wrapper, with the methods that are the same for both caches.
macro_rules! wrapper {
    ($(#[$doc:meta])* $wrapper:ident($cache:ident)) => {
        $(#[$doc])*
        pub struct $wrapper<K: Data, V: Data, H = std::hash::RandomState> {
            monitored: Monitored<Cache<K, V>, $cache<K, V, H>>,
            clock: std::sync::Arc<crate::CacheClock>,
        }

        impl<K: Data, V: Data, H: BuildHasher + Clone + Send + Sync + 'static> $wrapper<K, V, H> {
            /// Puts `cache` under `monitor`. It has to be empty, and no clone of it may be written to.
            pub fn wrap(monitor: &crate::Monitor, name: &str, cache: $cache<K, V, H>) -> Self {
                // A call that is cancelled has changed the table already, or never will.
                let monitored = monitor.wrap(name, Cache::new(), cache).when_cancelled(crate::Ending::Over);
                Self { monitored, clock: Default::default() }
            }

            /// The cache's `invalidate_all`, which later gets are held to.
            pub fn invalidate_all(&self) {
                let clearing = self.monitored.begin_clear(&self.clock);
                clearing.invalidate_all();
                clearing.finish();
            }

            /// The cache's `contains_key`, which is not checked.
            pub fn contains_key<Q>(&self, key: &Q) -> bool
            where
                K: Borrow<Q>,
                Q: Hash + Eq + ?Sized,
            {
                self.monitored.unrecorded().contains_key(key)
            }

            /// The cache's `entry_count`, which is an estimate and is not checked.
            pub fn entry_count(&self) -> u64 {
                self.monitored.unrecorded().entry_count()
            }

            /// The cache's `policy`.
            pub fn policy(&self) -> moka::Policy {
                self.monitored.unrecorded().policy()
            }

            /// The ending of a put that has just returned.
            fn stored(&self) -> crate::Ending<CacheReply<V>> {
                Returned(self.clock.stored(self.policy().time_to_live()))
            }
        }

        impl<K: Data, V: Data, H> Clone for $wrapper<K, V, H> {
            fn clone(&self) -> Self {
                Self { monitored: self.monitored.clone(), clock: self.clock.clone() }
            }
        }

        impl<K: Data, V: Data, H> std::fmt::Debug for $wrapper<K, V, H> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_tuple(stringify!($wrapper)).field(&self.monitored).finish()
            }
        }
    };
}

use wrapper;
