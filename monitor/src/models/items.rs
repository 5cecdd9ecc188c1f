use std::collections::VecDeque;
use std::fmt;
use std::hash::{BuildHasher, Hash, Hasher};
use std::marker::PhantomData;
use std::sync::Arc;

use foldhash::quality::FixedState;
use serde::de::{Error, SeqAccess, Visitor};
use serde::ser::SerializeMap;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::sequence::Unknown;
use crate::weight::weigh;

/// The state of a built-in collection: a sequence whose copies share most of their memory, and which
/// keeps its hash up to date as it changes.
///
/// Cloning and hashing take constant time. The first change to a copy takes time in proportion to a
/// small fraction of the length.
#[derive(Clone)]
pub struct Items<T> {
    /// None of them is empty.
    chunks: Arc<VecDeque<Arc<VecDeque<T>>>>,
    len: usize,
    /// The bytes that the items own.
    owned: usize,
    /// The sum of each item's hash times `BASE` to the power of the number of items after it.
    hash: u64,
    /// `BASE` to the power of `len`. It stays 1 for sorted items, whose positions say nothing.
    scale: u64,
    /// After a gap, the items that it holds besides. No method here looks at them.
    pub(super) unknown: Option<Box<Unknown>>,
}

const BASE: u64 = 0x9e37_79b9_7f4a_7c15;
const INVERSE: u64 = 0xf1de_83e1_9937_733d;
const _: () = assert!(BASE.wrapping_mul(INVERSE) == 1);

fn hash_of(item: &impl Hash) -> u64 {
    FixedState::default().hash_one(item)
}

impl<T> Items<T> {
    /// Half a kilobyte of items, or 32 large ones.
    const CHUNK: usize =
        if size_of::<T>() < 16 { 512 / size_of::<T>().next_power_of_two() } else { 32 };

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn front(&self) -> Option<&T> {
        self.chunks.front()?.front()
    }

    pub(crate) fn back(&self) -> Option<&T> {
        self.chunks.back()?.back()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &T> {
        self.slices().flatten()
    }

    pub(crate) fn slices(&self) -> impl Iterator<Item = &[T]> {
        self.chunks.iter().flat_map(|chunk| <[_; 2]>::from(chunk.as_slices()))
    }

    /// The same known items around `unknown`, unless that does not fit them.
    pub(crate) fn around(self, unknown: Unknown) -> Option<Self> {
        let fits =
            unknown.at <= self.len && unknown.most.is_none_or(|most| most >= unknown.least.max(1));
        fits.then(|| Self { unknown: Some(Box::new(unknown)), ..self })
    }

    /// The bytes that a changed copy does not share with its original.
    pub(crate) fn weight(&self) -> usize {
        let item = size_of::<T>() + self.owned / self.len.max(1);
        128 + self.chunks.len() * size_of::<usize>() + self.len.min(Self::CHUNK) * item
    }

    /// The bytes of all the chunks, which copies share.
    pub(crate) fn shared_weight(&self) -> usize {
        self.chunks.len() * 64 + self.len * size_of::<T>() + self.owned
    }
}

impl<T: Clone + Hash> Items<T> {
    /// The chunk at `at`, which this sequence no longer shares.
    fn chunk(&mut self, at: usize) -> &mut VecDeque<T> {
        Arc::make_mut(&mut Arc::make_mut(&mut self.chunks)[at])
    }

    fn take(&mut self, at: usize, take: fn(&mut VecDeque<T>) -> Option<T>) -> Option<T> {
        let item = take(self.chunk(at))?;
        if self.chunks[at].is_empty() {
            Arc::make_mut(&mut self.chunks).remove(at);
        }
        (self.len, self.owned) = (self.len - 1, self.owned - weigh(&item));
        Some(item)
    }

    pub(crate) fn push_back(&mut self, item: T) {
        self.extend([item]);
    }

    pub(crate) fn extend(&mut self, items: impl IntoIterator<Item = T>) {
        let mut items = items.into_iter().peekable();
        while items.peek().is_some() {
            let chunks = Arc::make_mut(&mut self.chunks);
            if chunks.back().is_none_or(|chunk| chunk.len() >= Self::CHUNK) {
                chunks.push_back(Arc::default());
            }
            let Some(chunk) = chunks.back_mut().map(Arc::make_mut) else { return };
            for item in items.by_ref().take(Self::CHUNK - chunk.len()) {
                self.hash = self.hash.wrapping_mul(BASE).wrapping_add(hash_of(&item));
                (self.scale, self.len) = (self.scale.wrapping_mul(BASE), self.len + 1);
                self.owned += weigh(&item);
                chunk.push_back(item);
            }
        }
    }

    pub(crate) fn push_front(&mut self, item: T) {
        if self.chunks.front().is_none_or(|chunk| chunk.len() >= Self::CHUNK) {
            Arc::make_mut(&mut self.chunks).push_front(Arc::default());
        }
        self.hash = self.hash.wrapping_add(hash_of(&item).wrapping_mul(self.scale));
        (self.scale, self.len) = (self.scale.wrapping_mul(BASE), self.len + 1);
        self.owned += weigh(&item);
        self.chunk(0).push_front(item);
    }

    pub(crate) fn pop_back(&mut self) -> Option<T> {
        let item = self.take(self.chunks.len().checked_sub(1)?, VecDeque::pop_back)?;
        self.hash = self.hash.wrapping_sub(hash_of(&item)).wrapping_mul(INVERSE);
        self.scale = self.scale.wrapping_mul(INVERSE);
        Some(item)
    }

    pub(crate) fn pop_front(&mut self) -> Option<T> {
        self.front()?;
        let item = self.take(0, VecDeque::pop_front)?;
        self.scale = self.scale.wrapping_mul(INVERSE);
        self.hash = self.hash.wrapping_sub(hash_of(&item).wrapping_mul(self.scale));
        Some(item)
    }
}

/// A sorted sequence uses these two and none of the other ways to change.
impl<T: Clone + Hash + Ord> Items<T> {
    pub(crate) fn insert_sorted(&mut self, item: T) {
        if self.chunks.is_empty() {
            Arc::make_mut(&mut self.chunks).push_back(Arc::default());
        }
        (self.hash, self.len) = (self.hash.wrapping_add(hash_of(&item)), self.len + 1);
        self.owned += weigh(&item);
        let smaller =
            self.chunks.partition_point(|chunk| chunk.back().is_some_and(|last| *last < item));
        let at = smaller.min(self.chunks.len() - 1);
        let chunk = self.chunk(at);
        chunk.insert(chunk.partition_point(|other| *other < item), item);
        if chunk.len() > 2 * Self::CHUNK {
            let upper = Arc::new(chunk.split_off(Self::CHUNK));
            Arc::make_mut(&mut self.chunks).insert(at + 1, upper);
        }
    }

    pub(crate) fn pop_largest(&mut self) -> Option<T> {
        let item = self.take(self.chunks.len().checked_sub(1)?, VecDeque::pop_back)?;
        self.hash = self.hash.wrapping_sub(hash_of(&item));
        Some(item)
    }
}

impl<T> Default for Items<T> {
    fn default() -> Self {
        Self { chunks: Arc::default(), len: 0, owned: 0, hash: 0, scale: 1, unknown: None }
    }
}

impl<T: Eq> PartialEq for Items<T> {
    fn eq(&self, other: &Self) -> bool {
        // `Arc` compares its pointers first, so chunks that are shared cost nothing.
        (self.len, self.hash, &self.unknown) == (other.len, other.hash, &other.unknown)
            && (self.chunks == other.chunks || self.iter().eq(other.iter()))
    }
}

impl<T: Eq> Eq for Items<T> {}

impl<T> Hash for Items<T> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_u64(self.hash);
        if let Some(unknown) = &self.unknown {
            unknown.hash(hasher);
        }
    }
}

impl<T: fmt::Debug> fmt::Debug for Items<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).entries(&self.unknown).finish()
    }
}

/// A list, or an object of the `known` list and the `unknown` items. In a format that is not for people, it is whether the
/// list is sorted, the list, and the unknown items if there are any.
impl<T: Serialize> Serialize for Items<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (is_sorted, known) = (self.scale == 1, Vec::from_iter(self.iter()));
        match (serializer.is_human_readable(), &self.unknown) {
            (true, None) => known.serialize(serializer),
            (true, Some(unknown)) => {
                let mut object = serializer.serialize_map(Some(2))?;
                object.serialize_entry("known", &known)?;
                object.serialize_entry("unknown", unknown)?;
                object.end()
            }
            (false, None) => (is_sorted, known).serialize(serializer),
            (false, Some(unknown)) => (is_sorted, known, unknown).serialize(serializer),
        }
    }
}

/// Only from a format that is not for people.
impl<'de, T: Clone + Hash + Deserialize<'de>> Deserialize<'de> for Items<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(ItemsVisitor(PhantomData))
    }
}

struct ItemsVisitor<T>(PhantomData<T>);

impl<'de, T: Clone + Hash + Deserialize<'de>> Visitor<'de> for ItemsVisitor<T> {
    type Value = Items<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the items of a collection")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut parts: A) -> Result<Items<T>, A::Error> {
        let is_sorted = parts.next_element()?.ok_or_else(|| Error::invalid_length(0, &self))?;
        let list: Vec<T> = parts.next_element()?.ok_or_else(|| Error::invalid_length(1, &self))?;
        let mut items = Items::default();
        items.extend(list);
        if is_sorted {
            (items.hash, items.scale) = (items.iter().map(hash_of).fold(0, u64::wrapping_add), 1);
        }
        match parts.next_element()? {
            Some(unknown) => items.around(unknown).ok_or(Error::custom("misplaced unknown items")),
            None => Ok(items),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use super::Items;

    #[test]
    fn equals_and_hashes_as_the_sequence_it_holds_however_it_was_built() {
        let mut rng = fastrand::Rng::with_seed(0);
        let (mut items, mut expected) = (Items::default(), VecDeque::new());
        for step in 0..4000 {
            let (copy, copied) = (items.clone(), expected.clone());
            let (item, grows) =
                (rng.u128(..3), rng.u8(..10) < if step % 1000 < 500 { 7 } else { 3 });
            match (grows, rng.bool()) {
                (true, true) => drop((items.push_back(item), expected.push_back(item))),
                (true, false) => drop((items.push_front(item), expected.push_front(item))),
                (false, true) => assert_eq!(items.pop_back(), expected.pop_back()),
                (false, false) => assert_eq!(items.pop_front(), expected.pop_front()),
            }
            let mut afresh = Items::default();
            afresh.extend(expected.iter().copied());
            assert_eq!((&items, items.hash), (&afresh, afresh.hash));
            assert!(items.iter().eq(&expected) && copy.iter().eq(&copied));
        }
    }

    #[test]
    fn sorted_items_do_not_depend_on_the_order_of_insertion() {
        let mut numbers: Vec<u128> = (0..1000).map(|n| n / 3).collect();
        let [mut first, second] = [1, 2].map(|seed| {
            fastrand::Rng::with_seed(seed).shuffle(&mut numbers);
            let mut items = Items::default();
            numbers.iter().for_each(|&n| items.insert_sorted(n));
            items
        });
        assert_eq!(first, second);
        assert!(std::iter::from_fn(|| first.pop_largest()).eq((0..1000).rev().map(|n| n / 3)));
        assert_eq!(first, Items::default());
    }
}
