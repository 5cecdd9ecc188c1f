//! A segment tree of minima.

use std::ops::Range;

/// A row of numbers, in which a range can be lowered and the low ones taken out, in logarithmic time
/// for each.
#[derive(Debug)]
pub(super) struct MinTree {
    /// Node `i` has the children `2i` and `2i + 1`. Each node holds its minimum less its parent's,
    /// so the root holds the minimum of all, and of two children one holds zero.
    nodes: Vec<i32>,
}

/// Stands for a number that has been taken out. No run of decrements brings it back in reach.
const TAKEN: i32 = 1 << 29;

impl MinTree {
    pub(super) fn new(numbers: &[i32]) -> Self {
        let leaves = numbers.len().next_power_of_two();
        let mut tree = Self { nodes: vec![0; 2 * leaves] };
        tree.nodes[leaves..][..numbers.len()].copy_from_slice(numbers);
        tree.nodes[leaves + numbers.len()..].fill(TAKEN);
        (1..leaves).rev().for_each(|node| tree.pull(node));
        tree
    }

    #[inline]
    fn pull(&mut self, node: usize) {
        let least = self.nodes[2 * node].min(self.nodes[2 * node + 1]);
        self.nodes[2 * node] -= least;
        self.nodes[2 * node + 1] -= least;
        self.nodes[node] += least;
    }

    /// Lowers each number in `range`, which is not empty, by one.
    pub(super) fn decrement(&mut self, range: Range<usize>) {
        let leaves = self.nodes.len() / 2;
        let (mut left, mut right) = (leaves + range.start, leaves + range.end - 1);
        self.nodes[left] -= 1;
        self.nodes[right] -= i32::from(left != right);
        while left > 1 {
            if left / 2 != right / 2 {
                self.nodes[left ^ 1] -= i32::from(left % 2 == 0);
                self.nodes[right ^ 1] -= i32::from(right % 2 == 1);
                self.pull(right / 2);
            }
            self.pull(left / 2);
            (left, right) = (left / 2, right / 2);
        }
    }

    /// Takes out the numbers before position `end` that are at most `most`, and reports where they were.
    #[inline]
    pub(super) fn extract(&mut self, end: usize, most: i32, found: &mut impl FnMut(usize)) {
        if end > 0 && self.nodes[1] <= most {
            self.descend(1, self.nodes.len() / 2, end, most, found);
        }
    }

    /// `node` spans `width` leaves, and `most` is relative to its parent's minimum.
    fn descend(
        &mut self,
        node: usize,
        width: usize,
        end: usize,
        most: i32,
        found: &mut impl FnMut(usize),
    ) {
        let (first, most) = (node * width - self.nodes.len() / 2, most - self.nodes[node]);
        if width == 1 {
            self.nodes[node] += TAKEN;
            return found(first);
        }
        if self.nodes[2 * node] <= most {
            self.descend(2 * node, width / 2, end, most, found);
        }
        if self.nodes[2 * node + 1] <= most && first + width / 2 < end {
            self.descend(2 * node + 1, width / 2, end, most, found);
        }
        self.pull(node);
    }
}
