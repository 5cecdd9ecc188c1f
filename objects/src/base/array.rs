use once_cell::race::OnceBox;

const FANOUT_BITS: u32 = 5;
const FANOUT: usize = 1 << FANOUT_BITS;

/// An array with a place for every `u64`, which allocates places when they are first used.
///
/// Nothing ever moves, and no access allocates more than a few small nodes: an index with `h` digits
/// in base 32 lives in a tree of height `h`.
pub(crate) struct Array<T> {
    trees: [OnceBox<TreeNode<T>>; u64::BITS.div_ceil(FANOUT_BITS) as usize],
}

#[expect(clippy::large_enum_variant, reason = "a leaf of words is as large as a branch")]
enum TreeNode<T> {
    Leaf([T; FANOUT]),
    Branch([OnceBox<TreeNode<T>>; FANOUT]),
}

impl<T: Default> Array<T> {
    pub(crate) fn new() -> Self {
        Self { trees: Default::default() }
    }

    pub(crate) fn at(&self, index: u64) -> &T {
        let mut height = index.max(1).ilog2() / FANOUT_BITS;
        let mut link = &self.trees[height as usize];
        loop {
            let new = || {
                if height == 0 {
                    TreeNode::Leaf(Default::default())
                } else {
                    TreeNode::Branch(Default::default())
                }
            };
            let digit = (index >> (height * FANOUT_BITS)) as usize % FANOUT;
            match link.get_or_init(|| Box::new(new())) {
                TreeNode::Leaf(places) => return &places[digit],
                TreeNode::Branch(children) => (link, height) = (&children[digit], height - 1),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

    #[test]
    fn every_index_has_a_place_of_its_own() {
        let array = super::Array::<AtomicU64>::new();
        let indices = || {
            (0..2000).chain((11..64).flat_map(|bit| [(1 << bit) - 1, 1 << bit])).chain([u64::MAX])
        };
        indices().for_each(|index| assert_eq!(array.at(index).swap(!index, SeqCst), 0));
        indices().for_each(|index| assert_eq!(array.at(index).load(SeqCst), !index));
    }
}
