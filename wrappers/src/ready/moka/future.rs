//! `moka::future::Cache`.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::panic::Location;
use std::sync::Arc;

use moka::future::Cache as Moka;

use crate::Ending::Returned;
use crate::models::{Cache, CacheOp, CacheReply};
use crate::record::{OpenCall, Site};
use crate::{Data, Monitored};

super::wrapper! {
    /// A checked `moka::future::Cache`. Clones share the cache.
    ///
    /// A call that is cancelled has taken effect by then, or never will. A value that such a call has put is not held to a time to
    /// live or a clear.
    ///
    /// ```
    /// use linmon::ready::moka::FutureCache;
    ///
    /// # #[tokio::main] async fn main() -> Result<(), linmon::StartError> {
    /// let monitor = linmon::Monitor::builder().start()?;
    /// let ages = FutureCache::wrap(&monitor, "ages", moka::future::Cache::new(1000));
    /// assert_eq!(ages.get_with("ada", async { 36 }).await, 36);
    /// ages.invalidate(&"ada").await;
    /// assert_eq!(ages.get(&"ada").await, None);
    /// assert_eq!(monitor.finish().verdict(), linmon::Verdict::Linearizable);
    /// # Ok(()) }
    /// ```
    FutureCache(Moka)
}

/// The put of a call that loads a value, once it has that value.
type Put<'a, K, V> = Option<OpenCall<'a, CacheOp<K, V>, CacheReply<V>>>;

impl<K: Data, V: Data, H: BuildHasher + Clone + Send + Sync + 'static> FutureCache<K, V, H> {
    /// The cache's `get`, recorded.
    #[track_caller]
    pub fn get<Q>(&self, key: &Q) -> impl Future<Output = Option<V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.get_at(Location::caller(), key)
    }

    async fn get_at<Q>(&self, site: Site, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let op = CacheOp::Get(key.to_owned(), self.clock.lookup());
        let ending = |found: &Option<V>| Returned(found.clone().into());
        self.monitored.observe_async_at(site, op, |cache| cache.get(key), ending).await
    }

    /// The cache's `insert`, recorded.
    #[track_caller]
    pub fn insert(&self, key: K, value: V) -> impl Future<Output = ()> {
        let site = Location::caller();
        async move {
            let op = CacheOp::Put(key.clone(), value.clone());
            self.monitored
                .observe_async_at(site, op, |cache| cache.insert(key, value), |()| self.stored())
                .await;
        }
    }

    /// The cache's `remove`, recorded. The value is not checked, since moka hands back one that has expired too.
    #[track_caller]
    pub fn remove<Q>(&self, key: &Q) -> impl Future<Output = Option<V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let site = Location::caller();
        async move {
            let op = CacheOp::Invalidate(key.to_owned());
            self.monitored
                .observe_async_at(site, op, |it| it.remove(key), |_| Returned(CacheReply::Done))
                .await
        }
    }

    /// The cache's `invalidate`, recorded.
    #[track_caller]
    pub fn invalidate<Q>(&self, key: &Q) -> impl Future<Output = ()>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let site = Location::caller();
        async move {
            let (op, ending) = (CacheOp::Invalidate(key.to_owned()), Returned(CacheReply::Done));
            self.monitored
                .observe_async_at(site, op, |cache| cache.invalidate(key), |()| ending)
                .await;
        }
    }

    /// The cache's `get_with`, recorded as a get, and as a put if `init` runs.
    ///
    /// A value that comes from another caller's `init` is not checked: moka shares it even if it is invalidated meanwhile.
    #[track_caller]
    pub fn get_with(&self, key: K, init: impl Future<Output = V>) -> impl Future<Output = V> {
        let site = Location::caller();
        async move {
            if let Some(value) = self.get_at(site, &key).await {
                return value;
            }
            let mut put = None;
            let init = async { self.begin_put(site, &key, init.await, &mut put).await };
            let value = self.monitored.unrecorded().get_with_by_ref(&key, init).await;
            self.end_put(put);
            value
        }
    }

    /// The cache's `optionally_get_with`, recorded as [`get_with`](Self::get_with) is.
    #[track_caller]
    pub fn optionally_get_with(
        &self,
        key: K,
        init: impl Future<Output = Option<V>>,
    ) -> impl Future<Output = Option<V>> {
        let site = Location::caller();
        async move {
            if let Some(value) = self.get_at(site, &key).await {
                return Some(value);
            }
            let mut put = None;
            let init = async { Some(self.begin_put(site, &key, init.await?, &mut put).await) };
            let value = self.monitored.unrecorded().optionally_get_with_by_ref(&key, init).await;
            self.end_put(put);
            value
        }
    }

    /// The cache's `try_get_with`, recorded as [`get_with`](Self::get_with) is.
    #[track_caller]
    pub fn try_get_with<E: Send + Sync + 'static>(
        &self,
        key: K,
        init: impl Future<Output = Result<V, E>>,
    ) -> impl Future<Output = Result<V, Arc<E>>> {
        let site = Location::caller();
        async move {
            if let Some(value) = self.get_at(site, &key).await {
                return Ok(value);
            }
            let mut put = None;
            let init = async { Ok(self.begin_put(site, &key, init.await?, &mut put).await) };
            let value = self.monitored.unrecorded().try_get_with_by_ref(&key, init).await;
            self.end_put(put);
            value
        }
    }

    /// The cache's `run_pending_tasks`.
    pub async fn run_pending_tasks(&self) {
        self.monitored.unrecorded().run_pending_tasks().await;
    }

    /// Begins the put of `value`, which moka is about to store, and hands the value on.
    async fn begin_put<'a>(&'a self, site: Site, key: &K, value: V, put: &mut Put<'a, K, V>) -> V {
        *put = self.monitored.open_async(site, CacheOp::Put(key.clone(), value.clone())).await;
        value
    }

    fn end_put(&self, put: Put<'_, K, V>) {
        if let Some(put) = put {
            put.end(self.stored());
        }
    }
}
