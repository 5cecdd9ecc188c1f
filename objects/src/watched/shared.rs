//! A value that the parts of a model's state, and the copies of that state, all share.

use std::hash::{BuildHasher, Hash, Hasher};
use std::ops::Deref;
use std::sync::Arc;

use foldhash::quality::FixedState;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// It is cloned and hashed in constant time, and serialized as the value itself.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Shared<V: Eq>(Arc<Measured<V>>);

/// The hash comes first, so that it settles most comparisons.
#[derive(Debug, PartialEq, Eq)]
struct Measured<V> {
    hash: u64,
    bytes: usize,
    value: V,
}

impl<V: Eq + Hash> Shared<V> {
    pub(super) fn new(value: V) -> Self {
        let bytes = 2 * size_of::<usize>() + size_of::<Measured<V>>() + linmon::weigh(&value);
        Self(Arc::new(Measured { hash: FixedState::default().hash_one(&value), bytes, value }))
    }

    /// An estimate of its memory.
    pub(super) fn bytes(&self) -> usize {
        self.0.bytes
    }
}

impl<V: Eq> Deref for Shared<V> {
    type Target = V;

    fn deref(&self) -> &V {
        &self.0.value
    }
}

impl<V: Eq> Hash for Shared<V> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_u64(self.0.hash);
    }
}

impl<V: Eq + Serialize> Serialize for Shared<V> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.value.serialize(serializer)
    }
}

impl<'de, V: Eq + Hash + Deserialize<'de>> Deserialize<'de> for Shared<V> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        V::deserialize(deserializer).map(Self::new)
    }
}
