//! The channels of `std::sync::mpsc`, checked.
//!
//! ```
//! use linmon::ready::std_mpsc as mpsc;
//!
//! let monitor = linmon::Monitor::builder().start()?;
//! let (jobs, queue) = mpsc::channel(&monitor, "jobs");
//! std::thread::spawn(move || jobs.send("retry"));
//! assert_eq!(Vec::from_iter(queue), ["retry"]);
//! assert_eq!(monitor.finish().verdict(), linmon::Verdict::Linearizable);
//! # Ok::<(), linmon::StartError>(())
//! ```
//!
//! Messages have to arrive once each and in order. Every "full" and "empty" has to be exact, also that of a timeout.

use std::panic::Location;
use std::sync::mpsc;
pub use std::sync::mpsc::{RecvError, RecvTimeoutError, SendError, TryRecvError, TrySendError};
use std::time::Duration;

use super::record::ChannelRecord;
use super::waiting::Stretch;
use crate::Monitor;
use crate::ready::Tagged;

/// A channel without a bound, which `monitor` checks under `name`.
pub fn channel<T>(monitor: &Monitor, name: &str) -> (Sender<T>, Receiver<T>) {
    let (inner, receiver) = mpsc::channel();
    let receiver = Receiver::new(receiver, monitor, name, None);
    (Sender { inner, record: receiver.record.clone() }, receiver)
}

/// A channel with room for `bound` messages, which `monitor` checks under `name`.
pub fn sync_channel<T>(
    monitor: &Monitor,
    name: &str,
    bound: usize,
) -> (SyncSender<T>, Receiver<T>) {
    let (inner, receiver) = mpsc::sync_channel(bound);
    let receiver = Receiver::new(receiver, monitor, name, Some(bound));
    (SyncSender { inner, record: receiver.record.clone() }, receiver)
}

macro_rules! sender {
    ($(#[$doc:meta])* $sender:ident) => {
        $(#[$doc])*
        pub struct $sender<T> {
            inner: mpsc::$sender<Tagged<T>>,
            record: ChannelRecord,
        }

        impl<T> $sender<T> {
            /// The channel's `send`, recorded.
            #[track_caller]
            pub fn send(&self, message: T) -> Result<(), SendError<T>> {
                let sent = self.record.send(Location::caller(), message, |it| self.inner.send(it), |_| false);
                sent.map_err(|SendError(message)| SendError(message.into_inner()))
            }
        }

        super::record::clone_fields!($sender { inner, record });
    };
}

sender! {
    /// The sending half of a checked [`channel`].
    Sender
}

sender! {
    /// The sending half of a checked [`sync_channel`].
    SyncSender
}

impl<T> SyncSender<T> {
    /// The channel's `try_send`, recorded.
    #[track_caller]
    pub fn try_send(&self, message: T) -> Result<(), TrySendError<T>> {
        use TrySendError::{Disconnected, Full};
        match self.record.send(
            Location::caller(),
            message,
            |it| self.inner.try_send(it),
            |it| matches!(it, Full(_)),
        ) {
            Ok(()) => Ok(()),
            Err(Full(message)) => Err(Full(message.into_inner())),
            Err(Disconnected(message)) => Err(Disconnected(message.into_inner())),
        }
    }
}

/// The receiving half of a checked channel.
pub struct Receiver<T> {
    inner: mpsc::Receiver<Tagged<T>>,
    record: ChannelRecord,
    stretch: Stretch,
}

impl<T> Receiver<T> {
    fn new(
        inner: mpsc::Receiver<Tagged<T>>,
        monitor: &Monitor,
        name: &str,
        bound: Option<usize>,
    ) -> Self {
        let record = ChannelRecord::new(monitor, name, bound);
        Self { inner, record, stretch: Stretch::for_capacity(bound) }
    }
}

super::waiting::receiving!();
super::record::debug_by_record!(Sender, SyncSender, Receiver);
