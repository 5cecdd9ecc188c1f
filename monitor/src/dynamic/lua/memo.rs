//! The latest steps of a script. A search tries the same step in the same state again and again, and a call into Lua takes
//! far longer than a look at a table.

use std::hash::Hash;
use std::sync::Mutex;

use foldhash::HashMap;

use super::machine::lock;
use crate::weight::weigh;

/// With more bytes than this, all is forgotten.
const MOST_BYTES: usize = 1 << 20;

pub(super) struct Memo<K, V>(Mutex<(HashMap<K, V>, usize)>);

impl<K: Eq + Hash, V: Clone + Hash> Memo<K, V> {
    pub(super) fn new() -> Self {
        Self(Mutex::default())
    }

    /// What `compute` gives for `key`. No lock is held while that runs.
    pub(super) fn get(&self, key: K, compute: impl FnOnce() -> V) -> V {
        if let Some(known) = lock(&self.0).0.get(&key) {
            return known.clone();
        }
        let value = compute();
        let weight = size_of::<(K, V)>() + weigh(&key) + weigh(&value);
        if weight <= MOST_BYTES {
            let (known, bytes) = &mut *lock(&self.0);
            if *bytes + weight > MOST_BYTES {
                known.clear();
                *bytes = 0;
            }
            known.insert(key, value.clone());
            *bytes += weight;
        }
        value
    }
}
