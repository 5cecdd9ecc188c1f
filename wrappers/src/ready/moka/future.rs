//! `moka::future::Cache`.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use moka::future::Cache as Moka;

use crate::Ending::Returned;
use crate::models::{Cache, CacheOp, CacheReply};
use crate::record::OpenCall;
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
    pub async fn get<Q>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let op = CacheOp::Get(key.to_owned(), self.clock.lookup());
        let ending = |found: &Option<V>| Returned(found.clone().into());
        self.monitored.observe_async(op, |cache| cache.get(key), ending).await
    }

    /// The cache's `insert`, recorded.
    pub async fn insert(&self, key: K, value: V) {
        let op = CacheOp::Put(key.clone(), value.clone());
        self.monitored
            .observe_async(op, |cache| cache.insert(key, value), |()| self.stored())
            .await;
    }

    /// The cache's `remove`, recorded. The value is not checked, since moka hands back one that has expired too.
    pub async fn remove<Q>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let op = CacheOp::Invalidate(key.to_owned());
        self.monitored.observe_async(op, |it| it.remove(key), |_| Returned(CacheReply::Done)).await
    }

    /// The cache's `invalidate`, recorded.
    pub async fn invalidate<Q>(&self, key: &Q)
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let (op, ending) = (CacheOp::Invalidate(key.to_owned()), Returned(CacheReply::Done));
        self.monitored.observe_async(op, |cache| cache.invalidate(key), |()| ending).await;
    }

    /// The cache's `get_with`, recorded as a get, and as a put if `init` runs.
    ///
    /// A value that comes from another caller's `init` is not checked: moka shares it even if it is invalidated meanwhile.
    pub async fn get_with(&self, key: K, init: impl Future<Output = V>) -> V {
        if let Some(value) = self.get(&key).await {
            return value;
        }
        let mut put = None;
        let init = async { self.begin_put(&key, init.await, &mut put).await };
        let value = self.monitored.unrecorded().get_with_by_ref(&key, init).await;
        self.end_put(put);
        value
    }

    /// The cache's `optionally_get_with`, recorded as [`get_with`](Self::get_with) is.
    pub async fn optionally_get_with(
        &self,
        key: K,
        init: impl Future<Output = Option<V>>,
    ) -> Option<V> {
        if let Some(value) = self.get(&key).await {
            return Some(value);
        }
        let mut put = None;
        let init = async { Some(self.begin_put(&key, init.await?, &mut put).await) };
        let value = self.monitored.unrecorded().optionally_get_with_by_ref(&key, init).await;
        self.end_put(put);
        value
    }

    /// The cache's `try_get_with`, recorded as [`get_with`](Self::get_with) is.
    pub async fn try_get_with<E: Send + Sync + 'static>(
        &self,
        key: K,
        init: impl Future<Output = Result<V, E>>,
    ) -> Result<V, Arc<E>> {
        if let Some(value) = self.get(&key).await {
            return Ok(value);
        }
        let mut put = None;
        let init = async { Ok(self.begin_put(&key, init.await?, &mut put).await) };
        let value = self.monitored.unrecorded().try_get_with_by_ref(&key, init).await;
        self.end_put(put);
        value
    }

    /// The cache's `run_pending_tasks`.
    pub async fn run_pending_tasks(&self) {
        self.monitored.unrecorded().run_pending_tasks().await;
    }

    /// Begins the put of `value`, which moka is about to store, and hands the value on.
    async fn begin_put<'a>(&'a self, key: &K, value: V, put: &mut Put<'a, K, V>) -> V {
        *put = self.monitored.open_async(CacheOp::Put(key.clone(), value.clone())).await;
        value
    }

    fn end_put(&self, put: Put<'_, K, V>) {
        if let Some(put) = put {
            put.end(self.stored());
        }
    }
}
