//! Estimates of the memory that a value owns, for the budget.
//!
//! A library cannot ask the allocator, but every value can be hashed, and hashing visits all of it. A
//! [`Scale`] stands in for the hasher, and charges each visit what such a part usually takes.

use std::hash::{BuildHasher, Hash, Hasher};

/// A string, a slice or a collection: its pointer and lengths, and the allocator's header and rounding.
const ALLOCATION: usize = 40;

/// An enum's tag, with the room that its other variants need.
const VARIANT: usize = 16;

/// The one node of a B-tree that a small map with text for keys takes, as in a `serde_json::Value`.
const TREE_NODE: usize = 512;

/// An estimate of the bytes that `value` owns, besides its own size, as the memory budget makes it.
///
/// It is for [`Model::weight`](crate::Model::weight) and [`Model::shared_weight`](crate::Model::shared_weight).
/// Plain data owns nothing, and is not looked at.
#[inline]
pub fn weigh<T: Hash>(value: &T) -> usize {
    if !std::mem::needs_drop::<T>() {
        return 0;
    }
    let mut scale = Scale::around(NoHasher);
    value.hash(&mut scale);
    scale.bytes
}

/// The hash of `value`, and what [`weigh`] gives, in one pass.
#[inline]
pub(crate) fn hash_and_weigh<T: Hash>(value: &T) -> (u64, usize) {
    let mut scale = Scale::around(foldhash::fast::FixedState::default().build_hasher());
    value.hash(&mut scale);
    (scale.finish(), scale.bytes)
}

struct Scale<H> {
    inner: H,
    bytes: usize,
    latest: Visit,
}

/// What the latest visits were. Text is hashed as its bytes and then the byte `0xff`.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Visit {
    Length,
    BytesAfterLength,
    Other,
}

impl<H> Scale<H> {
    #[inline]
    fn around(inner: H) -> Self {
        Self { inner, bytes: 0, latest: Visit::Other }
    }

    #[inline]
    fn charge(&mut self, bytes: usize, visit: Visit) {
        (self.bytes, self.latest) = (self.bytes + bytes, visit);
    }
}

macro_rules! charge_integers {
    ($($method:ident: $integer:ty),*) => {$(
        #[inline]
        fn $method(&mut self, value: $integer) {
            self.charge(size_of::<$integer>(), Visit::Other);
            self.inner.$method(value);
        }
    )*};
}

impl<H: Hasher> Hasher for Scale<H> {
    #[inline]
    fn write(&mut self, bytes: &[u8]) {
        match self.latest {
            Visit::Length => self.charge(bytes.len(), Visit::BytesAfterLength),
            _ => self.charge(ALLOCATION + bytes.len(), Visit::Other),
        }
        self.inner.write(bytes);
    }

    #[inline]
    fn write_u8(&mut self, value: u8) {
        let ends_first_key = self.latest == Visit::BytesAfterLength && value == 0xff;
        self.charge(if ends_first_key { TREE_NODE } else { 1 }, Visit::Other);
        self.inner.write_u8(value);
    }

    /// Collections hash their lengths this way.
    #[inline]
    fn write_usize(&mut self, value: usize) {
        self.charge(ALLOCATION, Visit::Length);
        self.inner.write_usize(value);
    }

    /// Enums hash their tags this way.
    #[inline]
    fn write_isize(&mut self, value: isize) {
        self.charge(VARIANT, Visit::Other);
        self.inner.write_isize(value);
    }

    charge_integers!(write_u16: u16, write_u32: u32, write_u64: u64, write_u128: u128);

    #[inline]
    fn finish(&self) -> u64 {
        self.inner.finish()
    }
}

/// Ignores what it is given, so that weighing a long string does not read it.
struct NoHasher;

impl Hasher for NoHasher {
    #[inline]
    fn write(&mut self, _: &[u8]) {}

    fn finish(&self) -> u64 {
        0
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;
    use std::hash::Hash;

    use serde_json::{Value as Json, json};

    use super::weigh;
    use crate::dynamic::Value;

    #[track_caller]
    fn assert_close<T: Hash>(build: impl FnOnce() -> T) {
        let mut value = None;
        let heap = allocation_counter::measure(|| value = Some(build()));
        let (real, estimate) = (heap.bytes_current as usize, weigh(&value));
        assert!((real * 3 / 4..real * 4).contains(&estimate), "{estimate} bytes for {real}");
    }

    #[test]
    fn estimates_are_close_to_what_the_allocator_gives() {
        let document = |n: u32| json!({"id": n, "user": {"name": "x"}, "tags": [{"k": 1}, [], 2]});
        let documents = || Json::from_iter((0..100).map(document));
        assert_close(documents);
        assert_close(|| Value::from(&documents()));
        assert_close(|| BTreeMap::from_iter((0..1000).map(|n| (format!("r{n}"), Value::Null))));
        assert_close(|| Vec::from_iter((0..1000).map(|n: u32| n.to_string())));
        assert_close(|| vec![vec![0_u8; 100]; 100]);
        assert_close(|| vec![7_u64; 1000]);
    }
}
