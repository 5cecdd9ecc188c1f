//! The set of who has read what, in a model's state.

use std::fmt;
use std::hash::{Hash, Hasher};

use foldhash::HashSet;
use rpds::{HashTrieSetSync, ListSync};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::model::Data;
use crate::weight::hash_and_weigh;

/// The bytes of a pair's nodes in the set and in the list.
const NODE_BYTES: usize = 192;

/// Pairs of a reader and a value. It is cloned, hashed and extended in constant time, however many there are.
#[derive(Clone)]
pub(crate) struct Reads<V: Data> {
    set: HashTrieSetSync<(usize, V)>,
    /// The same pairs, the latest first. Their order is not part of the state, but is the same for values of any type.
    list: ListSync<(usize, V)>,
    /// The sum of the pairs' hashes.
    hash: u64,
    pub(super) bytes: usize,
}

impl<V: Data> Reads<V> {
    pub(super) fn insert(&mut self, read: (usize, V)) {
        if !self.set.contains(&read) {
            let (hash, owned) = hash_and_weigh(&read);
            self.hash = self.hash.wrapping_add(hash);
            self.bytes += NODE_BYTES + 2 * (size_of_val(&read) + owned);
            self.set.insert_mut(read.clone());
            self.list.push_front_mut(read);
        }
    }

    /// The pairs, the oldest first.
    pub(super) fn to_vec(&self) -> Vec<(usize, V)> {
        let mut reads: Vec<_> = self.list.iter().cloned().collect();
        reads.reverse();
        reads
    }

    /// Whether `listed` has every pair and, unless it `may_have_more`, no other.
    pub(super) fn is_listed_in(&self, listed: &[(usize, V)], may_have_more: bool) -> bool {
        let listed = HashSet::from_iter(listed);
        (may_have_more || listed.len() == self.set.size())
            && self.list.iter().all(|read| listed.contains(read))
    }
}

impl<V: Data> Default for Reads<V> {
    fn default() -> Self {
        Self { set: HashTrieSetSync::new_sync(), list: ListSync::new_sync(), hash: 0, bytes: 0 }
    }
}

impl<V: Data> FromIterator<(usize, V)> for Reads<V> {
    fn from_iter<T: IntoIterator<Item = (usize, V)>>(pairs: T) -> Self {
        let mut reads = Self::default();
        pairs.into_iter().for_each(|read| reads.insert(read));
        reads
    }
}

impl<V: Data> PartialEq for Reads<V> {
    /// Two copies share their lists from where they parted, so only the pairs since are compared.
    fn eq(&self, other: &Self) -> bool {
        let pairs = self.list.iter().zip(&other.list);
        let mut since_parting = pairs.take_while(|(ours, theirs)| !std::ptr::eq(*ours, *theirs));
        (self.hash, self.set.size()) == (other.hash, other.set.size())
            && since_parting.all(|(ours, _)| other.set.contains(ours))
    }
}

impl<V: Data> Eq for Reads<V> {}

impl<V: Data> Hash for Reads<V> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_u64(self.hash);
    }
}

impl<V: Data> fmt::Debug for Reads<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_vec().fmt(f)
    }
}

impl<V: Data> Serialize for Reads<V> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.to_vec().serialize(serializer)
    }
}

impl<'de, V: Data + Deserialize<'de>> Deserialize<'de> for Reads<V> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Vec::deserialize(deserializer).map(Self::from_iter)
    }
}
