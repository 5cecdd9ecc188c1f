//! A cache: it may forget anything, but it never remembers too long.
//!
//! Time and clears concern every key. They reach a key only through readings that its operations carry, so each key is
//! checked on its own. A put takes its readings after it has stored, and a get before it looks:
//!
//! ```text
//! put   |--stores--| reads the clock: the value is dead by `expires`
//! get                                   reads the clock: `now`  |--looks--|
//! ```
//!
//! A caller that is slow on either side only makes the value seem younger than it is.

use std::marker::PhantomData;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::model::{Data, Effect, Model, Resume, Spec};

/// A cache that starts empty. Each key is checked on its own.
///
/// A get may miss at any time. It never gives a value that was replaced, invalidated or cleared, or that has expired.
///
/// ```
/// # use linmon_monitor as linmon;
/// use linmon::models::{Cache, CacheOp, CacheReply, Lifetime, Lookup};
/// use linmon::{Budget, Operation, Verdict, check};
///
/// let stored = CacheReply::Stored(Lifetime { expires: Some(1000), ..Lifetime::default() });
/// let late = Lookup { now: 1001, ..Lookup::default() };
/// let history = [
///     Operation::completed(0, CacheOp::Put("ada", 36), stored, 0, 1),
///     Operation::completed(0, CacheOp::Get("ada", late), CacheReply::Hit(36), 2, 3),
/// ];
/// assert_eq!(check(Cache::new(), history, Budget::default()).verdict(), Verdict::Violation);
/// ```
#[derive(Clone, Debug)]
pub struct Cache<K, V>(PhantomData<fn(K, V)>);

/// An operation of a [`Cache`]. A clear is none: it shows in the [`Lookup`] of each later get.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum CacheOp<K, V> {
    /// Answers [`CacheReply::Hit`] or [`CacheReply::Miss`].
    Get(K, Lookup),
    /// Answers [`CacheReply::Stored`], or [`CacheReply::Done`] for a value that neither time nor a clear ends.
    Put(K, V),
    /// Answers [`CacheReply::Done`].
    Invalidate(K),
}

/// What the caller of a get reads before the call. The default rules out no value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Lookup {
    /// The time, in any unit.
    #[serde(skip_serializing_if = "is_zero")]
    pub now: u64,
    /// The highest number of a clear that has returned. Clears are numbered as they are called, from 1 up.
    #[serde(skip_serializing_if = "is_zero")]
    pub cleared: u64,
}

fn is_zero(reading: &u64) -> bool {
    *reading == 0
}

/// What the caller of a put reads after the call. The default lets the value live for ever.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Lifetime {
    /// The time, plus the value's time to live. No get with a later [`now`](Lookup::now) may give the value.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires: Option<u64>,
    /// The number of the latest clear that has been called. No get with a higher [`cleared`](Lookup::cleared) may give the value.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stamp: Option<u64>,
}

impl Lifetime {
    fn covers(self, lookup: Lookup) -> bool {
        self.expires.is_none_or(|expires| lookup.now <= expires)
            && self.stamp.is_none_or(|stamp| lookup.cleared <= stamp)
    }
}

/// The result of a [`CacheOp`]. An `Option` converts to a hit or a miss with `.into()`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum CacheReply<V> {
    /// The value that was found.
    Hit(V),
    /// No value was found.
    Miss,
    /// The value was put, and lives no longer than this.
    Stored(Lifetime),
    /// The operation has no result.
    Done,
}

impl<V> From<Option<V>> for CacheReply<V> {
    fn from(value: Option<V>) -> Self {
        value.map_or(Self::Miss, Self::Hit)
    }
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "CacheReply", rename_all = "kebab-case")]
enum TaggedCacheReply<V> {
    Hit(V),
    Miss,
    Stored(Lifetime),
    Done,
}

/// In JSON a reply is its bare value, as a [`Reply`](super::Reply) is.
impl<V: Serialize> Serialize for CacheReply<V> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            _ if !serializer.is_human_readable() => TaggedCacheReply::serialize(self, serializer),
            Self::Hit(value) => value.serialize(serializer),
            Self::Stored(lifetime) => lifetime.serialize(serializer),
            Self::Miss | Self::Done => serializer.serialize_none(),
        }
    }
}

impl<'de, V: Deserialize<'de>> Deserialize<'de> for CacheReply<V> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        TaggedCacheReply::deserialize(deserializer)
    }
}

impl<K, V> Cache<K, V> {
    /// An empty cache.
    pub fn new() -> Self {
        Self(PhantomData)
    }
}

impl<K, V> Default for Cache<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K: Data, V: Data> Spec for Cache<K, V> {
    type Key = K;
    type Op = CacheOp<K, V>;
    type Ret = CacheReply<V>;
    type Model = CacheEntry<V>;

    fn into_model(self) -> CacheEntry<V> {
        CacheEntry(PhantomData)
    }

    fn split(op: CacheOp<K, V>) -> (K, CacheEntryOp<V>) {
        match op {
            CacheOp::Get(key, lookup) => (key, CacheEntryOp::Get(lookup)),
            CacheOp::Put(key, value) => (key, CacheEntryOp::Put(value)),
            CacheOp::Invalidate(key) => (key, CacheEntryOp::Invalidate),
        }
    }

    fn key(op: &CacheOp<K, V>) -> Option<&K> {
        let (CacheOp::Get(key, _) | CacheOp::Put(key, _) | CacheOp::Invalidate(key)) = op;
        Some(key)
    }
}

/// One key of a [`Cache`].
#[derive(Clone, Debug)]
pub struct CacheEntry<V>(PhantomData<fn(V)>);

/// A [`CacheOp`] without its key.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum CacheEntryOp<V> {
    /// See [`CacheOp::Get`].
    Get(Lookup),
    /// See [`CacheOp::Put`].
    Put(V),
    /// See [`CacheOp::Invalidate`].
    Invalidate,
    /// A clear in a file. It does nothing here, since the readings of the other operations account for it.
    Clear,
}

/// The only value that a key of a [`Cache`] can still give.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Cached<V> {
    pub(crate) value: V,
    pub(crate) lifetime: Lifetime,
}

impl<V: Clone> Cached<V> {
    pub(crate) fn for_ever(value: &V) -> Self {
        Self { value: value.clone(), lifetime: Lifetime::default() }
    }
}

impl<V: Data> Model for CacheEntry<V> {
    type State = Option<Cached<V>>;
    type Op = CacheEntryOp<V>;
    type Ret = CacheReply<V>;

    fn initial(&self) -> Self::State {
        None
    }

    fn step(&self, state: &mut Self::State, op: &Self::Op) -> Self::Ret {
        match op {
            CacheEntryOp::Get(lookup) => {
                let alive = state.as_ref().filter(|cached| cached.lifetime.covers(*lookup));
                return alive.map(|cached| cached.value.clone()).into();
            }
            CacheEntryOp::Put(value) => *state = Some(Cached::for_ever(value)),
            CacheEntryOp::Invalidate => *state = None,
            CacheEntryOp::Clear => {}
        }
        CacheReply::Done
    }

    /// A put without a result has no readings, and a value that lives for ever allows whatever they would have.
    fn alternatives(
        &self,
        state: &Self::State,
        op: &Self::Op,
        observed: Option<&Self::Ret>,
    ) -> Vec<(Self::State, Self::Ret)> {
        match (op, observed, state) {
            (CacheEntryOp::Get(lookup), None | Some(CacheReply::Miss), Some(cached))
                if cached.lifetime.covers(*lookup) =>
            {
                vec![(state.clone(), CacheReply::Miss)]
            }
            (CacheEntryOp::Put(value), Some(&CacheReply::Stored(lifetime)), _) => {
                vec![(
                    Some(Cached { value: value.clone(), lifetime }),
                    CacheReply::Stored(lifetime),
                )]
            }
            _ => Vec::new(),
        }
    }

    fn effect(&self, op: &Self::Op, result: Option<&Self::Ret>) -> Effect {
        match (op, result) {
            (CacheEntryOp::Get(_) | CacheEntryOp::Clear, _) => Effect::Reads,
            (_, None | Some(CacheReply::Done))
            | (CacheEntryOp::Put(_), Some(CacheReply::Stored(_))) => Effect::Overwrites,
            _ => Effect::Updates,
        }
    }

    fn resume(&self, op: &Self::Op, result: &Self::Ret) -> Resume<Self::State> {
        match (op, result) {
            (CacheEntryOp::Put(value), &CacheReply::Stored(lifetime)) => {
                Resume::At(Some(Cached { value: value.clone(), lifetime }))
            }
            (CacheEntryOp::Put(value), _) => Resume::At(Some(Cached::for_ever(value))),
            (CacheEntryOp::Invalidate, _) => Resume::At(None),
            (_, CacheReply::Hit(value)) => Resume::Partly(Some(Cached::for_ever(value))),
            _ => Resume::NotYet,
        }
    }

    fn name(&self) -> &str {
        "cache"
    }
}
