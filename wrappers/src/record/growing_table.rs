//! A table that only grows, without locks and without a size fixed in advance.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ptr;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use crate::sync::AtomicPtr;

/// Items at the indices `0..n`, in a complete binary tree: the bits of `index + 1`, after the
/// highest, spell the way from the root.
///
/// Accesses are `SeqCst` because the snapshot counts a missing item as a process that has announced
/// nothing, so adding one must take its place in the same order as the announcements.
pub(super) struct GrowingTable<T> {
    root: TableLink<T>,
}

struct TableNode<T> {
    item: T,
    children: [TableLink<T>; 2],
}

/// Null, or a node that the link owns. A link is set once, and freed only when the table is dropped.
struct TableLink<T>(AtomicPtr<TableNode<T>>, PhantomData<*mut T>);

// SAFETY: a link owns its node like a `Box`.
unsafe impl<T: Send> Send for TableLink<T> {}
// SAFETY: through a shared link, threads share an item, and may add one that another thread drops.
unsafe impl<T: Send + Sync> Sync for TableLink<T> {}

impl<T> TableLink<T> {
    fn null() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()), PhantomData)
    }

    #[inline]
    fn node(&self) -> Option<&TableNode<T>> {
        // SAFETY: a non-null pointer came from `Box::into_raw` in `set`, whose exchange published
        // the node's contents, and it is freed only by `drop`, which `&self` rules out.
        unsafe { self.0.load(SeqCst).as_ref() }
    }

    /// Sets the link, unless another thread was first.
    fn set(&self, item: T) {
        let node =
            Box::into_raw(Box::new(TableNode { item, children: [Self::null(), Self::null()] }));
        if self.0.compare_exchange(ptr::null_mut(), node, SeqCst, SeqCst).is_err() {
            // SAFETY: the box was made above and has not been shared.
            drop(unsafe { Box::from_raw(node) });
        }
    }
}

impl<T> Drop for TableLink<T> {
    fn drop(&mut self) {
        // ORDERING: `&mut self` means that every other access is already ordered before this one.
        let node = self.0.load(Relaxed);
        if !node.is_null() {
            // SAFETY: the pointer came from `Box::into_raw`, and this link is its only owner.
            drop(unsafe { Box::from_raw(node) });
        }
    }
}

impl<T> GrowingTable<T> {
    pub(super) fn new() -> Self {
        Self { root: TableLink::null() }
    }

    #[inline]
    fn link(&self, index: usize) -> Option<&TableLink<T>> {
        let path = index + 1;
        let mut link = &self.root;
        for bit in (0..path.ilog2()).rev() {
            link = &link.node()?.children[path >> bit & 1];
        }
        Some(link)
    }

    #[inline]
    pub(super) fn get(&self, index: usize) -> Option<&T> {
        Some(&self.link(index)?.node()?.item)
    }

    /// Makes sure that there is an item at `index`. The caller has seen every earlier one.
    pub(super) fn extend_to(&self, index: usize, item: T) {
        if let Some(link) = self.link(index) {
            link.set(item);
        }
    }

    pub(super) fn sum(&self, count: fn(&T) -> u64) -> u64 {
        let (mut index, mut sum) = (0, 0);
        while let Some(item) = self.get(index) {
            (index, sum) = (index + 1, sum + count(item));
        }
        sum
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &T> {
        (0..).map_while(|index| self.get(index))
    }
}
