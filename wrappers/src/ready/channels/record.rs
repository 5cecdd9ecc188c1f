//! What all channels record, in the operations of a queue.

use crate::Ending::{self, Failed, Returned};
use crate::models::{BoundedQueue, QueueOp, Reply};
use crate::ready::{Tagged, TaggedQueue};
use crate::record::Site;
use crate::{Monitor, Monitored};

/// The history of one channel, which its halves share.
#[derive(Clone, Debug)]
pub(super) enum ChannelRecord {
    Unbounded(Monitored<TaggedQueue, ()>),
    Bounded(Monitored<BoundedQueue<u64>, ()>),
}

impl ChannelRecord {
    /// A channel without room hands each message straight over. No bounded queue does that, but an unbounded one
    /// can: it is added to and taken from at the same moment.
    pub(super) fn new(monitor: &Monitor, name: &str, capacity: Option<usize>) -> Self {
        match capacity {
            None | Some(0) => Self::Unbounded(monitor.wrap(name, TaggedQueue, ())),
            Some(capacity) => Self::Bounded(monitor.wrap(name, BoundedQueue::new(capacity), ())),
        }
    }

    #[inline]
    pub(super) fn observe<U>(
        &self,
        site: Site,
        op: QueueOp<u64>,
        call: impl FnOnce() -> U,
        ending: impl FnOnce(&U) -> Ending<Reply<u64>>,
    ) -> U {
        match self {
            Self::Unbounded(queue) => queue.observe_at(site, op, |()| call(), ending),
            Self::Bounded(queue) => queue.observe_at(site, op, |()| call(), ending),
        }
    }

    /// As [`observe`](Self::observe), but a task that has to wait for the verifiers leaves its thread to other tasks.
    #[cfg(feature = "tokio-mpsc")]
    pub(super) async fn observe_in_task<F: Future>(
        &self,
        site: Site,
        op: QueueOp<u64>,
        call: F,
        ending: impl FnOnce(&F::Output) -> Ending<Reply<u64>>,
    ) -> F::Output {
        match self {
            Self::Unbounded(queue) => queue.observe_async_at(site, op, |()| call, ending).await,
            Self::Bounded(queue) => queue.observe_async_at(site, op, |()| call, ending).await,
        }
    }

    /// Sends `message` under a new tag. A send that fails did not happen, unless its error `proves_full`.
    #[inline]
    pub(super) fn send<T, E>(
        &self,
        site: Site,
        message: T,
        send: impl FnOnce(Tagged<T>) -> Result<(), E>,
        proves_full: impl FnOnce(&E) -> bool,
    ) -> Result<(), E> {
        let message = Tagged::new(message);
        let ending = |sent: &Result<(), E>| match sent {
            Ok(()) => Returned(Reply::Done),
            Err(error) if matches!(self, Self::Bounded(_)) && proves_full(error) => {
                Returned(Reply::Full)
            }
            Err(_) => Failed,
        };
        self.observe(site, QueueOp::Enqueue(message.tag()), || send(message), ending)
    }

    /// Receives a message. Every error says that the channel was empty: for now, until a timeout, or for good.
    #[inline]
    pub(super) fn receive<T, E>(
        &self,
        site: Site,
        receive: impl FnOnce() -> Result<Tagged<T>, E>,
    ) -> Result<T, E> {
        let ending = |received: &Result<_, E>| delivered(received.as_ref().ok());
        self.observe(site, QueueOp::Dequeue, receive, ending).map(Tagged::into_inner)
    }
}

/// The ending of a receive that gave this message, or found the channel empty.
pub(super) fn delivered<T>(message: Option<&Tagged<T>>) -> Ending<Reply<u64>> {
    Returned(message.map(Tagged::tag).into())
}

/// Implements `Debug` for the halves of a channel, whatever their messages are.
macro_rules! debug_by_record {
    ($($half:ident),*) => {$(
        impl<T> std::fmt::Debug for $half<T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_tuple(stringify!($half)).field(&self.record).finish()
            }
        }
    )*};
}

/// Implements `Clone` for a half of a channel, whatever its messages are.
macro_rules! clone_fields {
    ($half:ident { $($field:ident),* }) => {
        impl<T> Clone for $half<T> {
            fn clone(&self) -> Self {
                Self { $($field: self.$field.clone()),* }
            }
        }
    };
}

pub(super) use {clone_fields, debug_by_record};
