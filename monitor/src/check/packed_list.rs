//! A list that copies share, and that stays out of the allocator's way when it is long.

use rpds::ListSync;

const BLOCK: usize = if cfg!(test) { 2 } else { 256 };

/// It is cloned in constant time. Its older items are in blocks: a small allocation that is kept for each would
/// fragment the heap, and slow down every later one.
pub(super) struct PackedList<T> {
    /// Full blocks, the latest first.
    blocks: ListSync<Box<[T]>>,
    /// The items since, the latest first.
    loose: ListSync<T>,
}

impl<T: Clone> PackedList<T> {
    pub(super) fn new() -> Self {
        Self { blocks: ListSync::new_sync(), loose: ListSync::new_sync() }
    }

    pub(super) fn len(&self) -> usize {
        self.blocks.len() * BLOCK + self.loose.len()
    }

    pub(super) fn push(&mut self, item: T) {
        self.loose.push_front_mut(item);
        if self.loose.len() == BLOCK {
            self.blocks.push_front_mut(oldest_first(&self.loose).cloned().collect());
            self.loose = ListSync::new_sync();
        }
    }

    /// The items, the oldest first.
    pub(super) fn iter(&self) -> impl Iterator<Item = &T> {
        oldest_first(&self.blocks).flatten().chain(oldest_first(&self.loose))
    }
}

fn oldest_first<T>(list: &ListSync<T>) -> impl Iterator<Item = &T> {
    Vec::from_iter(list).into_iter().rev()
}

impl<T> Clone for PackedList<T> {
    fn clone(&self) -> Self {
        Self { blocks: self.blocks.clone(), loose: self.loose.clone() }
    }
}
