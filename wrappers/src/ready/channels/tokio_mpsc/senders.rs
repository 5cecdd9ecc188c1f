//! The sending halves.

use std::convert::Infallible;
use std::fmt;
use std::panic::Location;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::sync::mpsc::error::{SendError, SendTimeoutError, TrySendError};

use super::{ChannelRecord, block_on};
use crate::Ending::Returned;
use crate::models::{QueueOp, Reply};
use crate::ready::Tagged;
use crate::ready::channels::record::clone_fields;
use crate::record::Site;

macro_rules! sender {
    ($(#[$doc:meta])* $sender:ident) => {
        $(#[$doc])*
        pub struct $sender<T> {
            pub(super) inner: mpsc::$sender<Tagged<T>>,
            pub(super) record: ChannelRecord,
        }

        impl<T> $sender<T> {
            /// Waits until the receiver is closed or dropped.
            pub async fn closed(&self) {
                self.inner.closed().await;
            }

            /// Whether the receiver is closed or dropped.
            pub fn is_closed(&self) -> bool {
                self.inner.is_closed()
            }

            /// Whether `other` belongs to the same channel.
            pub fn same_channel(&self, other: &Self) -> bool {
                self.inner.same_channel(&other.inner)
            }
        }

        clone_fields!($sender { inner, record });
    };
}

sender! {
    /// The sending half of a checked [`channel`](super::channel).
    Sender
}

sender! {
    /// The sending half of a checked [`unbounded_channel`](super::unbounded_channel).
    UnboundedSender
}

impl<T> Sender<T> {
    /// The channel's `send`, recorded.
    #[track_caller]
    pub fn send(&self, message: T) -> impl Future<Output = Result<(), SendError<T>>> {
        let site = Location::caller();
        async move {
            let Ok(permit) = self.reserve().await else { return Err(SendError(message)) };
            permit.send_in_task(site, message).await;
            Ok(())
        }
    }

    /// The channel's `try_send`, recorded.
    #[track_caller]
    pub fn try_send(&self, message: T) -> Result<(), TrySendError<T>> {
        match self.try_reserve() {
            Ok(permit) => permit.send(message),
            Err(TrySendError::Full(())) => return Err(TrySendError::Full(message)),
            Err(TrySendError::Closed(())) => return Err(TrySendError::Closed(message)),
        }
        Ok(())
    }

    /// The channel's `send_timeout`, recorded.
    #[track_caller]
    pub fn send_timeout(
        &self,
        message: T,
        timeout: Duration,
    ) -> impl Future<Output = Result<(), SendTimeoutError<T>>> {
        let site = Location::caller();
        async move {
            match tokio::time::timeout(timeout, self.reserve()).await {
                Ok(Ok(permit)) => permit.send_in_task(site, message).await,
                Ok(Err(_)) => return Err(SendTimeoutError::Closed(message)),
                Err(_) => return Err(SendTimeoutError::Timeout(message)),
            }
            Ok(())
        }
    }

    /// The channel's `blocking_send`, recorded. In async code it blocks the thread, where tokio's panics.
    #[track_caller]
    pub fn blocking_send(&self, message: T) -> Result<(), SendError<T>> {
        block_on(self.send(message))
    }

    /// Waits for room for one message.
    pub async fn reserve(&self) -> Result<Permit<'_, T>, SendError<()>> {
        Ok(Permit { inner: self.inner.reserve().await?, record: &self.record })
    }

    /// Takes room for one message, if there is any.
    pub fn try_reserve(&self) -> Result<Permit<'_, T>, TrySendError<()>> {
        Ok(Permit { inner: self.inner.try_reserve()?, record: &self.record })
    }

    /// The room that is left, which is not checked.
    pub fn capacity(&self) -> usize {
        self.inner.capacity()
    }

    /// The room that the channel was made with.
    pub fn max_capacity(&self) -> usize {
        self.inner.max_capacity()
    }
}

impl<T> UnboundedSender<T> {
    /// The channel's `send`, recorded.
    #[track_caller]
    pub fn send(&self, message: T) -> Result<(), SendError<T>> {
        let sent =
            self.record.send(Location::caller(), message, |it| self.inner.send(it), |_| false);
        sent.map_err(|SendError(message)| SendError(message.into_inner()))
    }
}

/// Room for one message in a checked channel.
pub struct Permit<'a, T> {
    inner: mpsc::Permit<'a, Tagged<T>>,
    record: &'a ChannelRecord,
}

impl<T> Permit<'_, T> {
    /// The permit's `send`, recorded.
    #[track_caller]
    pub fn send(self, message: T) {
        let send = |message| {
            self.inner.send(message);
            Ok::<(), Infallible>(())
        };
        let Ok(()) = self.record.send(Location::caller(), message, send, |_| false);
    }

    async fn send_in_task(self, site: Site, message: T) {
        let message = Tagged::new(message);
        let (op, send) = (QueueOp::Enqueue(message.tag()), async { self.inner.send(message) });
        self.record.observe_in_task(site, op, send, |()| Returned(Reply::Done)).await;
    }
}

impl<T> fmt::Debug for Permit<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Permit").field(self.record).finish()
    }
}
