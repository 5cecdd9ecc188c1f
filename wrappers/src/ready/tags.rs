//! Tags, which make every item of a queue distinct whatever it holds.

use std::cell::Cell;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::Spec;
use crate::models::{Queue, QueueOp, Reply};

/// A thread takes this many tags at once, so that threads do not contend for them.
const BLOCK: u64 = 1024;

/// An item with a number that no other item in the process has.
///
/// The monitor sees only the number. So the item needs no traits, stays out of witnesses, and may
/// equal any other.
#[derive(Debug)]
pub struct Tagged<T> {
    tag: u64,
    item: T,
}

impl<T> Tagged<T> {
    /// Gives `item` a new tag. This is wait-free.
    pub fn new(item: T) -> Self {
        static BLOCKS: AtomicU64 = AtomicU64::new(0);
        thread_local!(static NEXT: Cell<u64> = const { Cell::new(0) });

        let tag = match NEXT.get() {
            // ORDERING: the counter guards no data.
            next if next.is_multiple_of(BLOCK) => BLOCKS.fetch_add(BLOCK, Relaxed),
            next => next,
        };
        NEXT.set(tag + 1);
        Self { tag, item }
    }

    /// What to record in place of the item.
    pub fn tag(&self) -> u64 {
        self.tag
    }

    /// The item. To add it to a collection again, give it a new tag.
    pub fn into_inner(self) -> T {
        self.item
    }
}

/// A queue of [`Tagged`] items: [`Queue::distinct`] over their tags.
///
/// With it, the ready wrappers of queues put the tags on and take them off.
#[derive(Clone, Copy, Debug, Default)]
pub struct TaggedQueue;

impl Spec for TaggedQueue {
    type Key = ();
    type Op = QueueOp<u64>;
    type Ret = Reply<u64>;
    type Model = Queue<u64>;

    fn into_model(self) -> Queue<u64> {
        Queue::distinct()
    }

    fn split(op: QueueOp<u64>) -> ((), QueueOp<u64>) {
        ((), op)
    }
}
