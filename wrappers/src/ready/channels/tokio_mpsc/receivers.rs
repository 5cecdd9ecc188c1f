//! The receiving halves.

use std::future::poll_fn;
use std::panic::Location;
use std::task::{Context, Poll};
use std::{iter, mem};

use tokio::sync::mpsc;
use tokio::sync::mpsc::error::TryRecvError;

use super::{ChannelRecord, block_on};
use crate::Ending::{self, Failed, Returned};
use crate::models::{QueueOp, Reply};
use crate::ready::Tagged;
use crate::ready::channels::record::delivered;
use crate::record::Site;

macro_rules! receiver {
    ($(#[$doc:meta])* $receiver:ident) => {
        $(#[$doc])*
        pub struct $receiver<T> {
            pub(super) inner: mpsc::$receiver<Tagged<T>>,
            pub(super) record: ChannelRecord,
        }

        impl<T> $receiver<T> {
            /// The channel's `recv`, recorded. It is cancel-safe.
            #[track_caller]
            pub fn recv(&mut self) -> impl Future<Output = Option<T>> {
                self.recv_at(Location::caller())
            }

            async fn recv_at(&mut self, site: Site) -> Option<T> {
                loop {
                    let poll = poll_fn(|context| Poll::Ready(self.inner.poll_recv(context)));
                    match self.record.observe_in_task(site, QueueOp::Dequeue, poll, polled).await {
                        Poll::Ready(message) => return message.map(Tagged::into_inner),
                        Poll::Pending => next_poll().await,
                    }
                }
            }

            /// As the channel's `recv_many`: waits for a message, and takes up to `limit` in all. It is cancel-safe.
            #[track_caller]
            pub fn recv_many(&mut self, buffer: &mut Vec<T>, limit: usize) -> impl Future<Output = usize> {
                let site = Location::caller();
                async move {
                    let before = buffer.len();
                    if limit > 0 && let Some(first) = self.recv_at(site).await {
                        buffer.push(first);
                        let next = || self.record.receive(site, || self.inner.try_recv()).ok();
                        buffer.extend(iter::from_fn(next).take(limit - 1));
                    }
                    buffer.len() - before
                }
            }

            /// The channel's `try_recv`, recorded.
            #[track_caller]
            pub fn try_recv(&mut self) -> Result<T, TryRecvError> {
                self.record.receive(Location::caller(), || self.inner.try_recv())
            }

            /// The channel's `poll_recv`, recorded.
            #[track_caller]
            pub fn poll_recv(&mut self, context: &mut Context<'_>) -> Poll<Option<T>> {
                let poll = self.record.observe(Location::caller(), QueueOp::Dequeue, || self.inner.poll_recv(context), polled);
                poll.map(|message| message.map(Tagged::into_inner))
            }

            /// The channel's `blocking_recv`, recorded. In async code it blocks the thread, where tokio's panics.
            #[track_caller]
            pub fn blocking_recv(&mut self) -> Option<T> {
                block_on(self.recv())
            }

            /// The channel's `len`, recorded.
            #[track_caller]
            pub fn len(&self) -> usize {
                self.record.observe(Location::caller(), QueueOp::Len, || self.inner.len(), |&len| Returned(Reply::Len(len)))
            }

            /// Whether the [length](Self::len) is zero.
            #[track_caller]
            pub fn is_empty(&self) -> bool {
                self.len() == 0
            }

            /// Refuses further messages. Those in the channel can still be received.
            pub fn close(&mut self) {
                self.inner.close();
            }

            /// Whether the channel is closed, or has no sender left.
            pub fn is_closed(&self) -> bool {
                self.inner.is_closed()
            }

            /// Plants a bug, for tests and demonstrations: drops the next message behind the monitor's back. Says whether there was one.
            #[doc(hidden)]
            pub async fn lose_message(&mut self) -> bool {
                self.inner.recv().await.is_some()
            }
        }
    };
}

receiver! {
    /// The receiving half of a checked [`channel`](super::channel).
    Receiver
}

receiver! {
    /// The receiving half of a checked [`unbounded_channel`](super::unbounded_channel).
    UnboundedReceiver
}

impl<T> Receiver<T> {
    /// The room that is left, which is not checked.
    pub fn capacity(&self) -> usize {
        self.inner.capacity()
    }

    /// The room that the channel was made with.
    pub fn max_capacity(&self) -> usize {
        self.inner.max_capacity()
    }
}

/// A poll may be pending though the channel has messages, so it says nothing.
fn polled<T>(poll: &Poll<Option<Tagged<T>>>) -> Ending<Reply<u64>> {
    match poll {
        Poll::Ready(message) => delivered(message.as_ref()),
        Poll::Pending => Failed,
    }
}

/// Waits until the task is polled again. The caller has arranged for it to be woken.
async fn next_poll() {
    let mut was_polled = false;
    poll_fn(|_| if mem::replace(&mut was_polled, true) { Poll::Ready(()) } else { Poll::Pending })
        .await;
}
