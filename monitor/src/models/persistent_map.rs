//! A sorted map whose copies share most of their memory, and which keeps its hash up to date as it changes.
//!
//! It is a treap (Seidel and Aragon, "Randomized Search Trees") in which a key's priority is its hash. So equal
//! maps have one shape, and comparing two maps skips the subtrees that they share.
//!
//! Keys that hash badly make a deep tree, which only costs time: nothing here recurses.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;
use std::{fmt, iter, mem};

use foldhash::quality::FixedState;
use serde::ser::SerializeMap;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use smallvec::SmallVec;

use crate::weight::weigh;

/// Cloning takes constant time. From the first change on, so does hashing, and a changed copy takes logarithmic
/// time and memory.
#[derive(Clone)]
pub(crate) struct PersistentMap<K, V> {
    /// What the map was collected or read from, which asks for no `Hash`. The first change moves it into the tree.
    unindexed: Option<Arc<BTreeMap<K, V>>>,
    root: Link<K, V>,
    /// Over the entries of the tree.
    totals: Totals,
}

type Link<K, V> = Option<Arc<Node<K, V>>>;

/// Its key lies between the keys of its two subtrees, and it [ranks](Node::rank) above them all.
#[derive(Clone)]
struct Node<K, V> {
    /// Shared, so that copying a path clones no key and no value.
    entry: Arc<(K, V)>,
    priority: u64,
    left: Link<K, V>,
    right: Link<K, V>,
}

/// Sums over the entries of a map.
#[derive(Clone, Copy, Default)]
struct Totals {
    len: usize,
    hash: u64,
    /// The bytes that the keys and values own.
    owned: usize,
}

/// The nodes that a walk has yet to visit.
type Stack<T> = SmallVec<[T; 16]>;

fn hash_of(value: impl Hash) -> u64 {
    FixedState::default().hash_one(value)
}

impl<K, V> PersistentMap<K, V> {
    pub(crate) fn len(&self) -> usize {
        self.unindexed.as_ref().map_or(self.totals.len, |entries| entries.len())
    }

    /// In the order of the keys.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        let (mut ancestors, mut next) = (Stack::new(), self.root.as_deref());
        let indexed = iter::from_fn(move || {
            ancestors.extend(iter::successors(next, |node| node.left.as_deref()));
            let node: &Node<K, V> = ancestors.pop()?;
            next = node.right.as_deref();
            Some((&node.entry.0, &node.entry.1))
        });
        self.unindexed.iter().flat_map(|entries| entries.iter()).chain(indexed)
    }
}

impl<K: Hash, V: Hash> PersistentMap<K, V> {
    /// The bytes of a node, and of an entry apart from what it owns. Each `Arc` has two counts.
    const NODE: usize = size_of::<(usize, usize, Node<K, V>)>();
    const ENTRY: usize = size_of::<(usize, usize, K, V)>();

    fn totals(&self) -> Totals {
        let mut totals = self.totals;
        for (key, value) in self.unindexed.iter().flat_map(|entries| entries.iter()) {
            totals.add(key, value);
        }
        totals
    }

    /// The bytes that a copy with a few changes does not share with its original.
    pub(crate) fn weight(&self) -> usize {
        let Totals { len, owned, .. } = self.totals();
        let nodes = len.min(4 * (len + 1).ilog2() as usize);
        nodes * Self::NODE + len.min(4) * (Self::ENTRY + owned / len.max(1))
    }

    /// The bytes of the whole tree, which copies share.
    pub(crate) fn shared_weight(&self) -> usize {
        let Totals { len, owned, .. } = self.totals();
        len * (Self::NODE + Self::ENTRY) + owned
    }
}

impl<K: Clone + Hash + Ord, V: Clone + Hash> PersistentMap<K, V> {
    pub(crate) fn get(&self, key: &K) -> Option<&V> {
        if let Some(entries) = &self.unindexed {
            return entries.get(key);
        }
        let mut node = self.root.as_deref()?;
        loop {
            node = match key.cmp(node.key()) {
                Ordering::Less => node.left.as_deref()?,
                Ordering::Equal => return Some(&node.entry.1),
                Ordering::Greater => node.right.as_deref()?,
            };
        }
    }

    pub(crate) fn insert(&mut self, key: K, value: V) {
        self.index();
        self.totals.add(&key, &value);
        let priority = hash_of(&key);
        let link = descend(&mut self.root, (priority, &key));
        if let Some(node) = link.as_mut().filter(|node| *node.key() == key) {
            let old = mem::replace(&mut Arc::make_mut(node).entry, Arc::new((key, value)));
            self.totals.subtract(&old.0, &old.1);
        } else {
            let (left, right) = split(link.take(), &key);
            *link = Some(Arc::new(Node { entry: Arc::new((key, value)), priority, left, right }));
        }
    }

    pub(crate) fn remove(&mut self, key: &K) {
        self.index();
        let link = descend(&mut self.root, (hash_of(key), key));
        if let Some(node) = link.take_if(|node| node.key() == key) {
            let mut node = Arc::unwrap_or_clone(node);
            self.totals.subtract(key, &node.entry.1);
            *link = join(node.left.take(), node.right.take());
        }
    }

    fn index(&mut self) {
        if let Some(entries) = self.unindexed.take() {
            for (key, value) in Arc::unwrap_or_clone(entries) {
                self.insert(key, value);
            }
        }
    }
}

/// The link at which a node of this rank belongs. The nodes above that link are no longer shared.
fn descend<'a, K: Clone + Ord, V: Clone>(
    mut link: &'a mut Link<K, V>,
    rank: (u64, &K),
) -> &'a mut Link<K, V> {
    while let Some(node) = link.take_if(|node| node.rank() > rank) {
        let node = Arc::make_mut(link.insert(node));
        link = if rank.1 < node.key() { &mut node.left } else { &mut node.right };
    }
    link
}

/// The trees of the keys below `key`, and of the others.
fn split<K: Clone + Ord, V: Clone>(mut rest: Link<K, V>, key: &K) -> (Link<K, V>, Link<K, V>) {
    let mut trees = (None, None);
    let (mut below, mut above) = (&mut trees.0, &mut trees.1);
    while let Some(node) = rest {
        if node.key() < key {
            below = &mut Arc::make_mut(below.insert(node)).right;
            rest = below.take();
        } else {
            above = &mut Arc::make_mut(above.insert(node)).left;
            rest = above.take();
        }
    }
    trees
}

/// One tree of two, where all keys of `below` come before all keys of `above`.
fn join<K: Clone + Ord, V: Clone>(mut below: Link<K, V>, mut above: Link<K, V>) -> Link<K, V> {
    let mut root = None;
    let mut link = &mut root;
    loop {
        match (below, above) {
            (Some(low), Some(high)) if low.rank() > high.rank() => {
                link = &mut Arc::make_mut(link.insert(low)).right;
                (below, above) = (link.take(), Some(high));
            }
            (Some(low), Some(high)) => {
                link = &mut Arc::make_mut(link.insert(high)).left;
                (below, above) = (Some(low), link.take());
            }
            (low, high) => {
                *link = low.or(high);
                return root;
            }
        }
    }
}

impl<K, V> Node<K, V> {
    fn key(&self) -> &K {
        &self.entry.0
    }

    /// The key breaks ties, so that no two nodes of a tree rank alike.
    fn rank(&self) -> (u64, &K) {
        (self.priority, self.key())
    }
}

impl<K, V> Drop for Node<K, V> {
    fn drop(&mut self) {
        // Each node that is freed in this loop has lost its children, so its own `drop` goes no deeper.
        let (mut next, mut later) = (self.left.take(), Stack::new());
        later.extend(self.right.take());
        while let Some(child) = next.take().or_else(|| later.pop()) {
            if let Some(mut child) = Arc::into_inner(child) {
                next = child.left.take();
                later.extend(child.right.take());
            }
        }
    }
}

impl Totals {
    fn add(&mut self, key: &impl Hash, value: &impl Hash) {
        self.len += 1;
        self.hash = self.hash.wrapping_add(hash_of((key, value)));
        self.owned += weigh(key) + weigh(value);
    }

    fn subtract(&mut self, key: &impl Hash, value: &impl Hash) {
        self.len -= 1;
        self.hash = self.hash.wrapping_sub(hash_of((key, value)));
        self.owned = self.owned.saturating_sub(weigh(key) + weigh(value));
    }
}

impl<K, V> From<BTreeMap<K, V>> for PersistentMap<K, V> {
    fn from(entries: BTreeMap<K, V>) -> Self {
        let unindexed = (!entries.is_empty()).then(|| Arc::new(entries));
        Self { unindexed, root: None, totals: Totals::default() }
    }
}

impl<K: Ord, V> FromIterator<(K, V)> for PersistentMap<K, V> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        BTreeMap::from_iter(entries).into()
    }
}

impl<K: PartialEq, V: PartialEq> PartialEq for PersistentMap<K, V> {
    fn eq(&self, other: &Self) -> bool {
        if self.unindexed.is_some() || other.unindexed.is_some() {
            return self.len() == other.len() && self.iter().eq(other.iter());
        } else if self.totals.hash != other.totals.hash {
            return false;
        }
        let mut pairs = Stack::from_iter([(&self.root, &other.root)]);
        while let Some(pair) = pairs.pop() {
            match pair {
                (None, None) => {}
                (Some(a), Some(b)) if Arc::ptr_eq(a, b) => {}
                (Some(a), Some(b)) if Arc::ptr_eq(&a.entry, &b.entry) || a.entry == b.entry => {
                    pairs.extend([(&a.left, &b.left), (&a.right, &b.right)]);
                }
                _ => return false,
            }
        }
        true
    }
}

impl<K: Eq, V: Eq> Eq for PersistentMap<K, V> {}

impl<K: Hash, V: Hash> Hash for PersistentMap<K, V> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_u64(self.totals().hash);
    }
}

impl<K: fmt::Debug, V: fmt::Debug> fmt::Debug for PersistentMap<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}

/// As a `BTreeMap`.
impl<K: Serialize, V: Serialize> Serialize for PersistentMap<K, V> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(Some(self.len()))?;
        self.iter().try_for_each(|(key, value)| map.serialize_entry(key, value))?;
        map.end()
    }
}

impl<'de, K: Ord + Deserialize<'de>, V: Deserialize<'de>> Deserialize<'de> for PersistentMap<K, V> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        BTreeMap::deserialize(deserializer).map(Self::from)
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[test]
    fn equals_and_hashes_as_the_entries_it_holds_however_it_was_built() {
        for seed in 0..10 {
            let rng = &mut fastrand::Rng::with_seed(seed);
            let (mut map, mut expected) = (PersistentMap::from_iter([]), BTreeMap::new());
            for step in 0..400 {
                let (copy, copied) = (map.clone(), expected.clone());
                let (key, value) = (rng.u64(..=10 * seed), "x".repeat(rng.usize(..3)));
                if rng.u8(..10) < if step < 200 { 8 } else { 2 } {
                    map.insert(key, value.clone());
                    expected.insert(key, value);
                } else {
                    map.remove(&key);
                    expected.remove(&key);
                }
                assert!(map.iter().eq(&expected) && copy.iter().eq(&copied), "seed {seed}");
                assert_eq!(map == copy, expected == copied, "seed {seed}");

                let unindexed = PersistentMap::from(expected.clone());
                let mut indexed = unindexed.clone();
                indexed.index();
                let summary =
                    |it: &PersistentMap<_, _>| (it.len(), hash_of(it), it.shared_weight());
                for afresh in [unindexed, indexed] {
                    assert_eq!((&map, summary(&map)), (&afresh, summary(&afresh)), "seed {seed}");
                    assert_eq!(afresh.get(&key), expected.get(&key), "seed {seed}");
                    if rng.u8(..50) == 0 {
                        map = afresh;
                    }
                }
            }
        }
    }

    #[test]
    fn a_changed_copy_shares_all_but_a_few_nodes() {
        fn unshared(link: &Link<u32, u32>) -> usize {
            let node = link.as_ref().filter(|node| Arc::strong_count(node) == 1);
            node.map_or(0, |node| 1 + unshared(&node.left) + unshared(&node.right))
        }
        let mut map = PersistentMap::from_iter((0..10_000).map(|key| (2 * key, 0)));
        map.index();
        for key in (0..20_000).step_by(333) {
            let mut copy = map.clone();
            copy.insert(key, 1);
            assert!((1..50).contains(&unshared(&copy.root)), "key {key}");
        }
    }

    #[test]
    fn comparing_two_changed_copies_skips_what_they_share() {
        thread_local!(static COMPARISONS: Cell<usize> = const { Cell::new(0) });

        #[derive(Clone, Debug)]
        struct Counted;

        impl PartialEq for Counted {
            fn eq(&self, _: &Self) -> bool {
                COMPARISONS.set(COMPARISONS.get() + 1);
                true
            }
        }

        impl Hash for Counted {
            fn hash<H: Hasher>(&self, _: &mut H) {}
        }

        let mut map = PersistentMap::from_iter((0..1000).map(|key| (key, Counted)));
        map.index();
        let [first, second] = [[500, 2000], [2000, 500]].map(|keys| {
            let mut copy = map.clone();
            keys.into_iter().for_each(|key| copy.insert(key, Counted));
            copy
        });
        assert_eq!(first, second);
        assert_eq!(COMPARISONS.get(), 2);
    }

    #[test]
    fn keys_that_all_hash_alike_do_not_overflow_the_stack() {
        #[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
        struct Colliding(u32);

        impl Hash for Colliding {
            fn hash<H: Hasher>(&self, _: &mut H) {}
        }

        let mut map = PersistentMap::from_iter((0..100_000).map(|key| (Colliding(key), ())));
        map.index();
        let mut copy = map.clone();
        copy.remove(&Colliding(0));
        assert!(copy != map && copy.iter().count() == 99_999);
        copy.insert(Colliding(0), ());
        assert!(copy == map);
    }
}
