//! dashmap's `DashMap`.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::panic::Location;

use dashmap::mapref::one::Ref;
use dashmap::{DashMap, Entry};

use crate::Ending::Returned;
use crate::models::{Map, MapOp, Reply};
use crate::{Data, Monitored};

impl<K: Data, V: Data, H: BuildHasher + Clone> Monitored<Map<K, V>, DashMap<K, V, H>> {
    /// The map's `insert`, recorded.
    #[inline]
    #[track_caller]
    pub fn insert(&self, key: K, value: V) -> Option<V> {
        let op = MapOp::Insert(key.clone(), value.clone());
        self.observe(op, |map| map.insert(key, value), |old| Returned(old.clone().into()))
    }

    /// The map's `get`, recorded.
    #[inline]
    #[track_caller]
    pub fn get<Q>(&self, key: &Q) -> Option<Ref<'_, K, V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.observe(
            MapOp::Get(key.to_owned()),
            |map| map.get(key),
            |entry| Returned(entry.as_deref().cloned().into()),
        )
    }

    /// The map's `contains_key`, recorded.
    #[inline]
    #[track_caller]
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let op = MapOp::Contains(key.to_owned());
        self.observe(op, |map| map.contains_key(key), |&found| Returned(found.into()))
    }

    /// The map's `remove`, recorded.
    #[inline]
    #[track_caller]
    pub fn remove<Q>(&self, key: &Q) -> Option<(K, V)>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.observe(
            MapOp::Remove(key.to_owned()),
            |map| map.remove(key),
            |entry| Returned(entry.as_ref().map(|(_, value)| value.clone()).into()),
        )
    }

    /// In place of `entry(key).or_insert(value)`, whose result could be written to unseen.
    #[inline]
    #[track_caller]
    pub fn get_or_insert(&self, key: K, value: V) -> Ref<'_, K, V> {
        let (entry, _) = self.observe(
            MapOp::TryInsert(key.clone(), value.clone()),
            |map| {
                let entry = map.entry(key);
                let was_there = matches!(entry, Entry::Occupied(_));
                (entry.or_insert(value).downgrade(), was_there)
            },
            |(entry, was_there)| Returned(was_there.then(|| entry.value().clone()).into()),
        );
        entry
    }

    /// In place of `entry(key)` and a change to it: the key gets what `next` makes of its value, in one step. Gives that too.
    #[track_caller]
    pub fn compute(&self, key: K, next: impl FnOnce(Option<&V>) -> Option<V>) -> Option<V> {
        self.read_modify_write(&key, |map, declare| {
            let entry = map.entry(key.clone());
            let old = if let Entry::Occupied(entry) = &entry { Some(entry.get()) } else { None };
            let new = next(old);
            declare(old, new.as_ref());
            match (entry, &new) {
                (entry, Some(value)) => drop(entry.insert(value.clone())),
                (Entry::Occupied(entry), None) => drop(entry.remove()),
                (Entry::Vacant(_), None) => {}
            }
            new
        })
    }

    /// As the map's `retain`. Each removal is recorded, while its shard is locked. That no key is skipped is not checked.
    #[track_caller]
    pub fn retain(&self, mut keeps: impl FnMut(&K, &V) -> bool) {
        let site = Location::caller();
        self.unrecorded().retain(|key, value| {
            let is_kept = keeps(key, value);
            if !is_kept {
                let removed = |(): &()| Returned(Reply::Value(value.clone()));
                self.observe_at(site, MapOp::Remove(key.clone()), |_| (), removed);
            }
            is_kept
        });
    }

    /// The map's `clear`, which goes shard by shard, and so is recorded as a [`retain`](Self::retain) that keeps nothing.
    #[track_caller]
    pub fn clear(&self) {
        self.retain(|_, _| false);
    }
}
