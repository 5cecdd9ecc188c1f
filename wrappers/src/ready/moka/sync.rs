//! `moka::sync::Cache`.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::panic::Location;
use std::sync::Arc;

use moka::sync::Cache as Moka;

use crate::Ending::Returned;
use crate::models::{Cache, CacheOp, CacheReply};
use crate::{Data, Monitored};

super::wrapper! {
    /// A checked `moka::sync::Cache`. Clones share the cache.
    ///
    /// ```
    /// use linmon::ready::moka::SyncCache;
    ///
    /// let monitor = linmon::Monitor::builder().start()?;
    /// let ages = SyncCache::wrap(&monitor, "ages", moka::sync::Cache::new(1000));
    /// assert_eq!(ages.get_with("ada", || 36), 36);
    /// ages.invalidate_all();
    /// assert_eq!(ages.get(&"ada"), None);
    /// assert_eq!(monitor.finish().verdict(), linmon::Verdict::Linearizable);
    /// # Ok::<(), linmon::StartError>(())
    /// ```
    SyncCache(Moka)
}

impl<K: Data, V: Data, H: BuildHasher + Clone + Send + Sync + 'static> SyncCache<K, V, H> {
    /// The cache's `get`, recorded.
    #[track_caller]
    pub fn get<Q>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let op = CacheOp::Get(key.to_owned(), self.clock.lookup());
        self.monitored.observe(op, |cache| cache.get(key), |found| Returned(found.clone().into()))
    }

    /// The cache's `insert`, recorded.
    #[track_caller]
    pub fn insert(&self, key: K, value: V) {
        let op = CacheOp::Put(key.clone(), value.clone());
        self.monitored.observe(op, |cache| cache.insert(key, value), |()| self.stored());
    }

    /// The cache's `remove`, recorded. The value is not checked, since moka hands back one that has expired too.
    #[track_caller]
    pub fn remove<Q>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let op = CacheOp::Invalidate(key.to_owned());
        self.monitored.observe(op, |cache| cache.remove(key), |_| Returned(CacheReply::Done))
    }

    /// The cache's `invalidate`, recorded.
    #[track_caller]
    pub fn invalidate<Q>(&self, key: &Q)
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let op = CacheOp::Invalidate(key.to_owned());
        self.monitored.observe(op, |cache| cache.invalidate(key), |()| Returned(CacheReply::Done));
    }

    /// The cache's `get_with`, recorded as a get, and as a put if `init` runs.
    ///
    /// A value that comes from another caller's `init` is not checked: moka shares it even if it is invalidated meanwhile.
    #[track_caller]
    pub fn get_with(&self, key: K, init: impl FnOnce() -> V) -> V {
        let Some(value) = self.get(&key) else {
            return self.load(&key, |cache, put| cache.get_with_by_ref(&key, || put(init())));
        };
        value
    }

    /// The cache's `optionally_get_with`, recorded as [`get_with`](Self::get_with) is.
    #[track_caller]
    pub fn optionally_get_with(&self, key: K, init: impl FnOnce() -> Option<V>) -> Option<V> {
        if let Some(value) = self.get(&key) {
            return Some(value);
        }
        self.load(&key, |cache, put| cache.optionally_get_with_by_ref(&key, || init().map(put)))
    }

    /// The cache's `try_get_with`, recorded as [`get_with`](Self::get_with) is.
    #[track_caller]
    pub fn try_get_with<E: Send + Sync + 'static>(
        &self,
        key: K,
        init: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, Arc<E>> {
        let Some(value) = self.get(&key) else {
            return self
                .load(&key, |cache, put| cache.try_get_with_by_ref(&key, || init().map(put)));
        };
        Ok(value)
    }

    /// The cache's `run_pending_tasks`.
    pub fn run_pending_tasks(&self) {
        self.monitored.unrecorded().run_pending_tasks();
    }

    /// Runs a `call` that may store a value for `key`. The put begins when the call passes that value through its function.
    #[track_caller]
    fn load<U>(
        &self,
        key: &K,
        call: impl FnOnce(&Moka<K, V, H>, &mut dyn FnMut(V) -> V) -> U,
    ) -> U {
        let (site, mut put) = (Location::caller(), None);
        let output = call(self.monitored.unrecorded(), &mut |value| {
            put = self.monitored.open(site, CacheOp::Put(key.clone(), value.clone()));
            value
        });
        if let Some(put) = put {
            put.end(self.stored());
        }
        output
    }
}
