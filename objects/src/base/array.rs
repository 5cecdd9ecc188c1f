use std::ops::Deref;
use std::sync::Arc;

use crossbeam_epoch as epoch;

use super::ClearableOnce;

/// In tests, a few places fill a node, so that nodes are freed all the time.
const FANOUT_BITS: u32 = if cfg!(test) { 1 } else { 5 };
const FANOUT: usize = 1 << FANOUT_BITS;

/// An array with a place for every `u64`, which allocates places when they are first used, and can free the lowest for good.
///
/// Nothing ever moves, and no access allocates more than a few small nodes: an index with `h` digits
/// in base 32 lives in a tree of height `h`.
pub(crate) struct Array<T> {
    trees: [ClearableOnce<TreeNode<T>>; u64::BITS.div_ceil(FANOUT_BITS) as usize],
}

#[cfg_attr(
    not(test),
    expect(clippy::large_enum_variant, reason = "a leaf of words is as large as a branch")
)]
enum TreeNode<T> {
    Leaf([T; FANOUT]),
    Branch([ClearableOnce<TreeNode<T>>; FANOUT]),
}

/// A place of an [`Array`]. Its leaf lasts as long as it does.
pub(crate) struct Place<T> {
    leaf: Arc<TreeNode<T>>,
    digit: usize,
}

impl<T> Deref for Place<T> {
    type Target = T;

    fn deref(&self) -> &T {
        match &*self.leaf {
            TreeNode::Leaf(places) => &places[self.digit],
            TreeNode::Branch(_) => unreachable!("a place is made only of a leaf"),
        }
    }
}

impl<T: Default + Send + Sync + 'static> Array<T> {
    pub(crate) fn new() -> Self {
        Self { trees: std::array::from_fn(|_| ClearableOnce::default()) }
    }

    /// `None` if the place has been freed.
    pub(crate) fn at(&self, index: u64) -> Option<Place<T>> {
        self.descend(index, |_| ())
    }

    /// Frees every node whose places are all below `index`.
    pub(crate) fn free_below(&self, index: u64) {
        self.descend(index, |lower| lower.iter().for_each(ClearableOnce::clear));
    }

    /// Goes down to the place of `index`, and shows `pass` the links to the lower nodes on the way.
    fn descend(
        &self,
        index: u64,
        pass: impl Fn(&[ClearableOnce<TreeNode<T>>]),
    ) -> Option<Place<T>> {
        let (guard, mut height) = (&epoch::pin(), index.max(1).ilog2() / FANOUT_BITS);
        let (mut links, mut digit) = (&self.trees[..], height as usize);
        loop {
            pass(&links[..digit]);
            let new = || match height {
                0 => Arc::new(TreeNode::Leaf(Default::default())),
                _ => Arc::new(TreeNode::Branch(Default::default())),
            };
            let node = links[digit].get_or_init(new, guard)?;
            digit = (index >> (height * FANOUT_BITS)) as usize % FANOUT;
            match &**node {
                TreeNode::Leaf(_) => return Some(Place { leaf: node.clone(), digit }),
                TreeNode::Branch(children) => (links, height) = (children, height - 1),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

    #[test]
    fn every_index_has_a_place_of_its_own_until_it_is_freed() {
        let array = super::Array::<AtomicU64>::new();
        let indices = || {
            (0..2000).chain((11..64).flat_map(|bit| [(1 << bit) - 1, 1 << bit])).chain([u64::MAX])
        };
        indices().for_each(|index| assert_eq!(array.at(index).unwrap().swap(!index, SeqCst), 0));
        array.free_below(1501);
        for index in indices() {
            let kept = array.at(index).map(|place| place.load(SeqCst));
            assert_eq!(kept, (index >= 1500).then_some(!index));
        }
    }
}
