//! The channels of `crossbeam-channel`, checked.
//!
//! ```
//! use linmon::ready::crossbeam_channel::bounded;
//!
//! let monitor = linmon::Monitor::builder().start()?;
//! let (jobs, queue) = bounded(&monitor, "jobs", 1);
//! jobs.send("retry").unwrap();
//! assert!(jobs.try_send("retry").unwrap_err().is_full());
//! assert_eq!(queue.recv(), Ok("retry"));
//! assert_eq!(monitor.finish().verdict(), linmon::Verdict::Linearizable);
//! # Ok::<(), linmon::StartError>(())
//! ```
//!
//! Messages have to arrive once each and in order. Every length has to be exact, and so has every "full" and "empty", also
//! that of a timeout. The halves cannot be used in crossbeam's `select!`, which would go around the monitor.

use std::ops::ControlFlow::{Break, Continue};
use std::panic::Location;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

pub use ::crossbeam_channel::{
    RecvError, RecvTimeoutError, SendError, SendTimeoutError, TryRecvError, TrySendError,
};

use super::record::ChannelRecord;
use super::waiting::Stretch;
use crate::Ending::{Failed, Returned};
use crate::Monitor;
use crate::models::{QueueOp, Reply};
use crate::ready::Tagged;

type Halves<T> = (::crossbeam_channel::Sender<T>, ::crossbeam_channel::Receiver<T>);

/// A channel with room for `capacity` messages, which `monitor` checks under `name`.
pub fn bounded<T>(monitor: &Monitor, name: &str, capacity: usize) -> (Sender<T>, Receiver<T>) {
    wrap(monitor, name, ::crossbeam_channel::bounded(capacity))
}

/// A channel without a bound, which `monitor` checks under `name`.
pub fn unbounded<T>(monitor: &Monitor, name: &str) -> (Sender<T>, Receiver<T>) {
    wrap(monitor, name, ::crossbeam_channel::unbounded())
}

fn wrap<T>(
    monitor: &Monitor,
    name: &str,
    (sender, receiver): Halves<Tagged<T>>,
) -> (Sender<T>, Receiver<T>) {
    let record = ChannelRecord::new(monitor, name, sender.capacity());
    let (presence, stretch) = (Arc::new(()), Stretch::for_capacity(sender.capacity()));
    let receivers = Arc::downgrade(&presence);
    let sender = Sender { inner: sender, record: record.clone(), receivers, stretch };
    (sender, Receiver { presence, inner: receiver, record, stretch })
}

/// The sending half of a checked channel.
pub struct Sender<T> {
    inner: ::crossbeam_channel::Sender<Tagged<T>>,
    record: ChannelRecord,
    receivers: Weak<()>,
    stretch: Stretch,
}

impl<T> Sender<T> {
    /// The channel's `send`, recorded.
    #[track_caller]
    pub fn send(&self, message: T) -> Result<(), SendError<T>> {
        self.send_timeout(message, Duration::MAX).map_err(|error| SendError(error.into_inner()))
    }

    /// The channel's `try_send`, recorded.
    #[track_caller]
    pub fn try_send(&self, message: T) -> Result<(), TrySendError<T>> {
        let sent = self.record.send(
            Location::caller(),
            message,
            |it| self.inner.try_send(it),
            TrySendError::is_full,
        );
        sent.map_err(|error| match error {
            TrySendError::Full(it) => TrySendError::Full(it.into_inner()),
            TrySendError::Disconnected(it) => TrySendError::Disconnected(it.into_inner()),
        })
    }

    /// The channel's `send_timeout`, recorded.
    #[track_caller]
    pub fn send_timeout(&self, message: T, timeout: Duration) -> Result<(), SendTimeoutError<T>> {
        use SendTimeoutError::{Disconnected, Timeout};
        let site = Location::caller();
        let attempt = |message, wait| {
            let send = |message| self.inner.send_timeout(message, wait);
            match self.record.send(site, message, send, SendTimeoutError::is_timeout) {
                Ok(()) => Break(Ok(())),
                Err(Disconnected(message)) => Break(Err(Disconnected(message.into_inner()))),
                Err(Timeout(message)) => Continue(message.into_inner()),
            }
        };
        self.stretch.repeat(timeout, message, attempt).map_err(Timeout)?
    }

    /// The channel's `send_deadline`, recorded.
    #[track_caller]
    pub fn send_deadline(&self, message: T, deadline: Instant) -> Result<(), SendTimeoutError<T>> {
        self.send_timeout(message, deadline.saturating_duration_since(Instant::now()))
    }

    /// The channel's `len`, recorded while it has a receiver. The last receiver may throw the messages away.
    #[track_caller]
    pub fn len(&self) -> usize {
        let ending = |&len: &usize| match self.receivers.strong_count() {
            0 => Failed,
            _ => Returned(Reply::Len(len)),
        };
        self.record.observe(Location::caller(), QueueOp::Len, || self.inner.len(), ending)
    }
}

/// The receiving half of a checked channel.
pub struct Receiver<T> {
    /// Dropped before `inner`, so a sender that sees the messages thrown away also sees that no receiver is left.
    presence: Arc<()>,
    inner: ::crossbeam_channel::Receiver<Tagged<T>>,
    record: ChannelRecord,
    stretch: Stretch,
}

impl<T> Receiver<T> {
    /// The channel's `recv_deadline`, recorded.
    #[track_caller]
    pub fn recv_deadline(&self, deadline: Instant) -> Result<T, RecvTimeoutError> {
        self.recv_timeout(deadline.saturating_duration_since(Instant::now()))
    }

    /// The channel's `len`, recorded.
    #[track_caller]
    pub fn len(&self) -> usize {
        self.record.observe(
            Location::caller(),
            QueueOp::Len,
            || self.inner.len(),
            |&len| Returned(Reply::Len(len)),
        )
    }
}

super::waiting::receiving!();

/// What the two halves have in common.
macro_rules! half {
    ($half:ident) => {
        impl<T> $half<T> {
            /// Whether the [length](Self::len) is zero.
            #[track_caller]
            pub fn is_empty(&self) -> bool {
                self.len() == 0
            }

            /// Whether the [length](Self::len) is the capacity.
            #[track_caller]
            pub fn is_full(&self) -> bool {
                matches!(self.capacity(), Some(capacity) if self.len() == capacity)
            }

            /// The channel's `capacity`.
            pub fn capacity(&self) -> Option<usize> {
                self.inner.capacity()
            }

            /// Whether `other` belongs to the same channel.
            pub fn same_channel(&self, other: &Self) -> bool {
                self.inner.same_channel(&other.inner)
            }
        }
    };
}

half!(Sender);
half!(Receiver);
super::record::clone_fields!(Sender { inner, record, receivers, stretch });
super::record::clone_fields!(Receiver { presence, inner, record, stretch });
super::record::debug_by_record!(Sender, Receiver);
