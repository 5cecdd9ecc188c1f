//! The values that one reader has read, in a model's state.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;

use foldhash::quality::FixedState;
use linmon::Data;
use serde::{Deserialize, Serialize};

use super::shared::Shared;

/// A list that is cloned, hashed and extended in constant time, however long an auditor stays away.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(
    from = "Vec<V>",
    into = "Vec<V>",
    bound(serialize = "V: Data", deserialize = "V: Data + Deserialize<'de>")
)]
pub(super) struct Chain<V: Eq>(Option<Arc<ChainLink<V>>>);

#[derive(Debug)]
struct ChainLink<V: Eq> {
    value: Shared<V>,
    /// The hash of this value and all earlier ones.
    hash: u64,
    /// An estimate of their memory.
    bytes: usize,
    /// How many they are.
    len: usize,
    earlier: Chain<V>,
}

impl<V: Eq> Chain<V> {
    fn links(&self) -> impl Iterator<Item = &ChainLink<V>> {
        std::iter::successors(self.0.as_deref(), |link| link.earlier.0.as_deref())
    }

    pub(super) fn newest_first(&self) -> impl Iterator<Item = &V> {
        self.links().map(|link| &*link.value)
    }

    pub(super) fn len(&self) -> usize {
        self.0.as_ref().map_or(0, |link| link.len)
    }

    pub(super) fn bytes(&self) -> usize {
        self.0.as_ref().map_or(0, |link| link.bytes)
    }
}

impl<V: Data> Chain<V> {
    pub(super) fn push(&mut self, value: Shared<V>) {
        let hash = FixedState::default().hash_one((&*self, &value));
        let own = 2 * size_of::<usize>() + size_of::<ChainLink<V>>() + value.bytes();
        let (bytes, len) = (self.bytes() + own, self.len() + 1);
        let link = ChainLink { value, hash, bytes, len, earlier: std::mem::take(self) };
        self.0 = Some(Arc::new(link));
    }
}

impl<V: Eq> Default for Chain<V> {
    fn default() -> Self {
        Self(None)
    }
}

impl<V: Eq> Hash for Chain<V> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.as_ref().map(|link| link.hash).hash(hasher);
    }
}

impl<V: Eq> PartialEq for Chain<V> {
    fn eq(&self, other: &Self) -> bool {
        let (mut ours, mut theirs) = (self.links(), other.links());
        loop {
            match (ours.next(), theirs.next()) {
                (Some(a), Some(b)) if std::ptr::eq(a, b) => return true,
                (Some(a), Some(b)) if a.hash == b.hash && a.value == b.value => {}
                (a, b) => return a.is_none() && b.is_none(),
            }
        }
    }
}

impl<V: Eq> Eq for Chain<V> {}

impl<V: Eq> Drop for Chain<V> {
    /// The list can be far longer than the stack is deep.
    fn drop(&mut self) {
        while let Some(mut link) = self.0.take().and_then(Arc::into_inner) {
            self.0 = link.earlier.0.take();
        }
    }
}

impl<V: Data> From<Vec<V>> for Chain<V> {
    fn from(values: Vec<V>) -> Self {
        let mut chain = Self::default();
        for value in values {
            chain.push(Shared::new(value));
        }
        chain
    }
}

impl<V: Data> From<Chain<V>> for Vec<V> {
    fn from(chain: Chain<V>) -> Self {
        let mut values: Self = chain.newest_first().cloned().collect();
        values.reverse();
        values
    }
}
