//! Calls that block, with their long waits cut into short ones.
//!
//! The checker holds back everything that is called after an open operation, and reports one that has stalled. A worker
//! may wait on its channel for hours, so each stretch of that wait is an operation of its own, which times out.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

const STRETCH: Duration = Duration::from_millis(100);

/// How long one operation on a channel may wait.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stretch(Duration);

impl Stretch {
    /// A wait on a channel without room is not cut, since the other side can tell whether somebody is waiting.
    pub(super) fn for_capacity(capacity: Option<usize>) -> Self {
        Self(if capacity == Some(0) { Duration::MAX } else { STRETCH })
    }

    /// Makes attempts for up to `timeout`, and at least one. An attempt gets what the one before it has left over, and how
    /// long it may wait. The error is what the last attempt has left over.
    pub(super) fn repeat<S, U>(
        self,
        timeout: Duration,
        mut left_over: S,
        mut attempt: impl FnMut(S, Duration) -> ControlFlow<U, S>,
    ) -> Result<U, S> {
        let deadline = (timeout != Duration::MAX).then(|| Instant::now().checked_add(timeout));
        let mut time_left = timeout;
        loop {
            left_over = match attempt(left_over, time_left.min(self.0)) {
                ControlFlow::Break(outcome) => return Ok(outcome),
                ControlFlow::Continue(left_over) => left_over,
            };
            if let Some(Some(deadline)) = deadline {
                time_left = deadline.saturating_duration_since(Instant::now());
                if time_left.is_zero() {
                    return Err(left_over);
                }
            }
        }
    }
}

/// Gives the `Receiver` of the calling module the ways to receive that crossbeam and std have in common.
macro_rules! receiving {
    () => {
        impl<T> Receiver<T> {
            /// The channel's `recv`, recorded.
            #[track_caller]
            pub fn recv(&self) -> Result<T, RecvError> {
                self.recv_timeout(Duration::MAX).map_err(|_| RecvError)
            }

            /// The channel's `try_recv`, recorded.
            #[track_caller]
            pub fn try_recv(&self) -> Result<T, TryRecvError> {
                self.record.receive(Location::caller(), || self.inner.try_recv())
            }

            /// The channel's `recv_timeout`, recorded.
            #[track_caller]
            pub fn recv_timeout(&self, timeout: Duration) -> Result<T, RecvTimeoutError> {
                let site = Location::caller();
                let receive = |wait| self.record.receive(site, || self.inner.recv_timeout(wait));
                let attempt = |(), wait| match receive(wait) {
                    Err(RecvTimeoutError::Timeout) => std::ops::ControlFlow::Continue(()),
                    outcome => std::ops::ControlFlow::Break(outcome),
                };
                self.stretch.repeat(timeout, (), attempt).unwrap_or(Err(RecvTimeoutError::Timeout))
            }

            /// Waits for each message, until the channel is empty and has no sender.
            pub fn iter(&self) -> Iter<&Self> {
                Iter(self)
            }

            /// Takes messages until the channel is empty.
            #[track_caller]
            pub fn try_iter(&self) -> impl Iterator<Item = T> {
                let site = Location::caller();
                std::iter::from_fn(move || self.record.receive(site, || self.inner.try_recv()).ok())
            }
        }

        /// Waits for each message of a [`Receiver`], which it borrows or owns.
        #[derive(Debug)]
        pub struct Iter<R>(R);

        $crate::ready::channels::waiting::receiving!(Receiver<T>);
        $crate::ready::channels::waiting::receiving!(&Receiver<T>);
    };
    ($receiver:ty) => {
        impl<T> Iterator for Iter<$receiver> {
            type Item = T;

            #[track_caller]
            fn next(&mut self) -> Option<T> {
                self.0.recv().ok()
            }
        }

        impl<T> IntoIterator for $receiver {
            type Item = T;
            type IntoIter = Iter<Self>;

            fn into_iter(self) -> Iter<Self> {
                Iter(self)
            }
        }
    };
}

pub(super) use receiving;
