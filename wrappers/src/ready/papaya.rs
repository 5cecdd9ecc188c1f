//! papaya's `HashMap`.

use std::borrow::Borrow;
use std::cell::{OnceCell, RefCell};
use std::fmt;
use std::hash::{BuildHasher, Hash};

use papaya::{HashMap, HashMapRef, LocalGuard, OccupiedError};

use crate::Ending::{self, Returned};
use crate::models::{Map, MapOp, Reply};
use crate::{Data, Monitored};

impl<K: Data, V: Data, H: BuildHasher> Monitored<Map<K, V>, HashMap<K, V, H>> {
    /// As the map's `pin`: the way to its operations, whose results live as long as it does.
    #[inline]
    pub fn pin(&self) -> Pinned<'_, K, V, H> {
        Pinned { monitored: self, pinned: OnceCell::new() }
    }
}

/// A monitored papaya map that is pinned, as papaya's `HashMapRef` is.
pub struct Pinned<'a, K: Data, V: Data, H> {
    monitored: &'a Monitored<Map<K, V>, HashMap<K, V, H>>,
    /// Filled by the first operation, so that waiting for the verifier before it holds up no reclamation.
    pinned: OnceCell<HashMapRef<'a, K, V, H, LocalGuard<'a>>>,
}

impl<'a, K: Data, V: Data, H: BuildHasher> Pinned<'a, K, V, H> {
    /// The map's `insert`, recorded.
    #[inline]
    #[track_caller]
    pub fn insert(&self, key: K, value: V) -> Option<&V> {
        self.observe(MapOp::Insert(key.clone(), value.clone()), |map| map.insert(key, value), found)
    }

    /// The map's `try_insert`, recorded.
    #[inline]
    #[track_caller]
    pub fn try_insert(&self, key: K, value: V) -> Result<&V, OccupiedError<'_, V>> {
        self.observe(
            MapOp::TryInsert(key.clone(), value.clone()),
            |map| map.try_insert(key, value),
            |inserted| found(&inserted.as_ref().err().map(|occupied| occupied.current)),
        )
    }

    /// As the map's `get_or_insert`, recorded.
    #[inline]
    #[track_caller]
    pub fn get_or_insert(&self, key: K, value: V) -> &V {
        self.try_insert(key, value).unwrap_or_else(|occupied| occupied.current)
    }

    /// The map's `get`, recorded.
    #[inline]
    #[track_caller]
    pub fn get<Q>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.observe(MapOp::Get(key.to_owned()), |map| map.get(key), found)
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
    pub fn remove<Q>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.observe(MapOp::Remove(key.to_owned()), |map| map.remove(key), found)
    }

    /// The map's `update`, recorded.
    #[track_caller]
    pub fn update(&self, key: K, next: impl Fn(&V) -> V) -> Option<&V> {
        self.monitored.read_modify_write(&key, |map, declare| {
            let declare = RefCell::new(declare);
            let updated = self.pinned.get_or_init(|| map.pin()).update(key.clone(), |old| {
                let new = next(old);
                declare.borrow_mut()(Some(old), Some(&new));
                new
            });
            if updated.is_none() {
                declare.borrow_mut()(None, None);
            }
            updated
        })
    }

    #[inline]
    #[track_caller]
    fn observe<'s, U>(
        &'s self,
        op: MapOp<K, V>,
        call: impl FnOnce(&'s HashMapRef<'a, K, V, H, LocalGuard<'a>>) -> U,
        describe: impl FnOnce(&U) -> Ending<Reply<V>>,
    ) -> U {
        self.monitored.observe(op, |map| call(self.pinned.get_or_init(|| map.pin())), describe)
    }
}

impl<K: Data, V: Data, H> fmt::Debug for Pinned<'_, K, V, H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Pinned").field(self.monitored).finish()
    }
}

fn found<V: Clone>(value: &Option<&V>) -> Ending<Reply<V>> {
    Returned(value.cloned().into())
}
