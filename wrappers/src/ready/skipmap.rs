//! crossbeam's `SkipMap`. Release 0.1.3 is not linearizable: see `docs/findings.md`.

use std::borrow::Borrow;

use crossbeam_skiplist::SkipMap;
use crossbeam_skiplist::map::Entry;

use crate::Ending::{self, Returned};
use crate::models::{Map, MapOp, Reply};
use crate::{Data, Monitored};

/// These return a clone of the value, because the map's `Entry` could remove its key unseen.
impl<K: Data + Ord, V: Data> Monitored<Map<K, V>, SkipMap<K, V>> {
    /// The map's `insert`, recorded.
    #[inline]
    #[track_caller]
    pub fn insert(&self, key: K, value: V) {
        let op = MapOp::Put(key.clone(), value.clone());
        self.observe(op, |map| drop(map.insert(key, value)), |()| Returned(Reply::Done));
    }

    /// The map's `get`, recorded.
    #[inline]
    #[track_caller]
    pub fn get<Q>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Ord + ToOwned<Owned = K> + ?Sized,
    {
        self.observe(MapOp::Get(key.to_owned()), |map| map.get(key).map(value_of), found)
    }

    /// The map's `contains_key`, recorded.
    #[inline]
    #[track_caller]
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: Ord + ToOwned<Owned = K> + ?Sized,
    {
        let op = MapOp::Contains(key.to_owned());
        self.observe(op, |map| map.contains_key(key), |&found| Returned(found.into()))
    }

    /// The map's `remove`, recorded.
    #[inline]
    #[track_caller]
    pub fn remove<Q>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Ord + ToOwned<Owned = K> + ?Sized,
    {
        self.observe(MapOp::Remove(key.to_owned()), |map| map.remove(key).map(value_of), found)
    }
}

fn value_of<K, V: Clone>(entry: Entry<'_, K, V>) -> V {
    entry.value().clone()
}

fn found<V: Clone>(value: &Option<V>) -> Ending<Reply<V>> {
    Returned(value.clone().into())
}
