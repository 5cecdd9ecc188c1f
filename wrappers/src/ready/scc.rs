//! scc's `HashMap`.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::panic::Location;

use scc::HashMap;
use scc::hash_map::Entry;

use crate::Ending::{self, Returned};
use crate::models::{Map, MapOp, Reply};
use crate::{Data, Monitored};

/// What a method returns in its async form or its blocking one.
macro_rules! output {
    (async $output:ty) => { impl Future<Output = $output> };
    ($output:ty) => { $output };
}

/// The methods in their blocking form or their async one.
macro_rules! methods {
    (
        $($async:ident)?, $(.$await:tt)?, $observe:ident, $entry:ident:
        $insert:ident, $upsert:ident, $read:ident, $contains:ident, $remove:ident
    ) => {
        #[doc = concat!("As the map's `", stringify!($insert), "`, recorded.")]
        ///
        /// It goes through the map's entry, since the record needs the value that was in the way.
        #[inline]
        #[track_caller]
        pub fn $insert(&self, key: K, value: V) -> output!($($async)? Result<(), (K, V)>) {
            let site = Location::caller();
            $($async move)? {
                let op = MapOp::TryInsert(key.clone(), value.clone());
                let refused = self.$observe(
                    site,
                    op,
                    |map| $($async move)? { put_if_vacant(map.$entry(key)$(.$await)?, value) },
                    |refused| Returned(refused.as_ref().map(|(existing, _)| existing.clone()).into()),
                )$(.$await)?;
                refused.map_or(Ok(()), |(_, pair)| Err(pair))
            }
        }

        #[doc = concat!("The map's `", stringify!($upsert), "`, recorded.")]
        #[inline]
        #[track_caller]
        pub fn $upsert(&self, key: K, value: V) -> output!($($async)? Option<V>) {
            let site = Location::caller();
            $($async move)? {
                let op = MapOp::Insert(key.clone(), value.clone());
                self.$observe(site, op, |map| map.$upsert(key, value), |old| Returned(old.clone().into()))$(.$await)?
            }
        }

        #[doc = concat!("The map's `", stringify!($read), "`, recorded.")]
        #[inline]
        #[track_caller]
        pub fn $read<Q, R>(&self, key: &Q, reader: impl FnOnce(&K, &V) -> R) -> output!($($async)? Option<R>)
        where
            K: Borrow<Q>,
            Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
        {
            let site = Location::caller();
            $($async move)? {
                let read = self.$observe(
                    site,
                    MapOp::Get(key.to_owned()),
                    |map| map.$read(key, |key, value| (reader(key, value), value.clone())),
                    second,
                )$(.$await)?;
                read.map(|(result, _)| result)
            }
        }

        #[doc = concat!("The map's `", stringify!($contains), "`, recorded.")]
        #[inline]
        #[track_caller]
        pub fn $contains<Q>(&self, key: &Q) -> output!($($async)? bool)
        where
            K: Borrow<Q>,
            Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
        {
            let site = Location::caller();
            $($async move)? {
                let op = MapOp::Contains(key.to_owned());
                self.$observe(site, op, |map| map.$contains(key), |&found| Returned(found.into()))$(.$await)?
            }
        }

        #[doc = concat!("The map's `", stringify!($remove), "`, recorded.")]
        #[inline]
        #[track_caller]
        pub fn $remove<Q>(&self, key: &Q) -> output!($($async)? Option<(K, V)>)
        where
            K: Borrow<Q>,
            Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
        {
            let site = Location::caller();
            $($async move)? {
                self.$observe(site, MapOp::Remove(key.to_owned()), |map| map.$remove(key), second)$(.$await)?
            }
        }
    };
}

impl<K: Data, V: Data, H: BuildHasher> Monitored<Map<K, V>, HashMap<K, V, H>> {
    methods!(, , observe_at, entry_sync: insert_sync, upsert_sync, read_sync, contains_sync, remove_sync);
    methods! {
        async, .await, observe_async_at, entry_async:
        insert_async, upsert_async, read_async, contains_async, remove_async
    }

    /// The map's `update_sync`, recorded.
    #[track_caller]
    pub fn update_sync<R>(&self, key: &K, updater: impl FnOnce(&K, &mut V) -> R) -> Option<R> {
        self.read_modify_write(key, |map, declare| {
            // The updater works on a copy, so that one which panics leaves no change that was not declared.
            let result = map.update_sync(key, |key, value| {
                let mut new = value.clone();
                let result = updater(key, &mut new);
                declare(Some(value), Some(&new));
                *value = new;
                result
            });
            if result.is_none() {
                declare(None, None);
            }
            result
        })
    }
}

/// If the entry is taken, its value and the pair that was refused.
fn put_if_vacant<K: Data, V: Data, H: BuildHasher>(
    entry: Entry<'_, K, V, H>,
    value: V,
) -> Option<(V, (K, V))> {
    match entry {
        Entry::Occupied(entry) => Some((entry.get().clone(), (entry.key().clone(), value))),
        Entry::Vacant(entry) => {
            entry.insert_entry(value);
            None
        }
    }
}

fn second<T, V: Clone>(pair: &Option<(T, V)>) -> Ending<Reply<V>> {
    Returned(pair.as_ref().map(|(_, value)| value.clone()).into())
}
