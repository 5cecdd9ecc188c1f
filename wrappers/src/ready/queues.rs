//! crossbeam's `SegQueue` and `ArrayQueue`.

use std::convert::identity;

use crossbeam_queue::{ArrayQueue, SegQueue};

use super::tags::{Tagged, TaggedQueue};
use crate::Ending::{self, Failed, Returned};
use crate::models::{BoundedQueue, Queue, QueueOp, Reply};
use crate::{Data, Monitored};

/// What all these queues have. `len` and its like promise nothing while other threads are at work.
macro_rules! common {
    ($record:expr, $unpack:expr; $($method:ident -> $type:ty),*) => {
        /// The queue's `pop`, recorded.
        #[inline]
        #[track_caller]
        pub fn pop(&self) -> Option<T> {
            let describe = |item: &Option<_>| Returned(item.as_ref().map($record).into());
            self.observe(QueueOp::Dequeue, |queue| queue.pop(), describe).map($unpack)
        }

        $(
            #[doc = concat!("The queue's `", stringify!($method), "`, which is not checked.")]
            pub fn $method(&self) -> $type {
                self.unrecorded().$method()
            }
        )*
    };
    (SegQueue: $record:expr, $unpack:expr) => {
        common!($record, $unpack; len -> usize, is_empty -> bool);
    };
    (ArrayQueue: $record:expr, $unpack:expr) => {
        common!($record, $unpack; len -> usize, is_empty -> bool, is_full -> bool, capacity -> usize);
    };
}

impl<T: Data> Monitored<Queue<T>, SegQueue<T>> {
    /// The queue's `push`, recorded.
    #[inline]
    #[track_caller]
    pub fn push(&self, item: T) {
        self.observe(QueueOp::Enqueue(item.clone()), |queue| queue.push(item), done);
    }

    common!(SegQueue: T::clone, identity);
}

impl<T> Monitored<TaggedQueue, SegQueue<Tagged<T>>> {
    /// The queue's `push`, recorded by a new tag.
    #[inline]
    #[track_caller]
    pub fn push(&self, item: T) {
        let item = Tagged::new(item);
        self.observe(QueueOp::Enqueue(item.tag()), |queue| queue.push(item), done);
    }

    common!(SegQueue: Tagged::tag, Tagged::into_inner);
}

/// The model must have the queue's capacity. Only a small one can be followed.
impl<T: Data> Monitored<BoundedQueue<T>, ArrayQueue<T>> {
    /// The queue's `push`, recorded. A refusal is checked too: the queue must have been full.
    #[inline]
    #[track_caller]
    pub fn push(&self, item: T) -> Result<(), T> {
        let describe = |pushed: &Result<_, _>| pushed.as_ref().map_or(Returned(Reply::Full), done);
        self.observe(QueueOp::Enqueue(item.clone()), |queue| queue.push(item), describe)
    }

    common!(ArrayQueue: T::clone, identity);
}

/// For any capacity.
impl<T: Data> Monitored<Queue<T>, ArrayQueue<T>> {
    /// The queue's `push`, recorded. A refusal did not happen, so whether it was right is not checked.
    #[inline]
    #[track_caller]
    pub fn push(&self, item: T) -> Result<(), T> {
        self.observe(QueueOp::Enqueue(item.clone()), |queue| queue.push(item), done_unless_refused)
    }

    common!(ArrayQueue: T::clone, identity);
}

impl<T> Monitored<TaggedQueue, ArrayQueue<Tagged<T>>> {
    /// The queue's `push`, recorded by a new tag. Whether a refusal was right is not checked.
    #[inline]
    #[track_caller]
    pub fn push(&self, item: T) -> Result<(), T> {
        let item = Tagged::new(item);
        self.observe(QueueOp::Enqueue(item.tag()), |queue| queue.push(item), done_unless_refused)
            .map_err(Tagged::into_inner)
    }

    common!(ArrayQueue: Tagged::tag, Tagged::into_inner);
}

fn done<T>((): &()) -> Ending<Reply<T>> {
    Returned(Reply::Done)
}

fn done_unless_refused<T, Item>(pushed: &Result<(), Item>) -> Ending<Reply<T>> {
    pushed.as_ref().map_or(Failed, done)
}
