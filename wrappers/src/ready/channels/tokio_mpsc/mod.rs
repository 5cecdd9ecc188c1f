//! The channels of `tokio::sync::mpsc`, checked.
//!
//! ```
//! use linmon::ready::tokio_mpsc as mpsc;
//!
//! # #[tokio::main] async fn main() -> Result<(), linmon::StartError> {
//! let monitor = linmon::Monitor::builder().start()?;
//! let (jobs, mut queue) = mpsc::channel(&monitor, "jobs", 64);
//! tokio::spawn(async move { jobs.send("retry").await });
//! assert_eq!((queue.recv().await, queue.recv().await), (Some("retry"), None));
//! assert_eq!(monitor.finish().verdict(), linmon::Verdict::Linearizable);
//! # Ok(()) }
//! ```
//!
//! Messages have to arrive once each and in order, and the channel must never hold more than its capacity. Every length
//! and every "empty" has to be exact. "Full" is not checked, since permits take room that no message is in.
//!
//! # Waiting and cancellation
//!
//! Only the step that moves a message is an operation: the use of a permit, or the poll that finds a message. So a task that waits
//! is no open operation, and a `send` or a `recv` that is cancelled, as in `select!`, has not happened and excuses no loss.

mod receivers;
mod senders;

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};

use tokio::sync::mpsc;
pub use tokio::sync::mpsc::error;

pub use self::receivers::{Receiver, UnboundedReceiver};
pub use self::senders::{Permit, Sender, UnboundedSender};
use super::record::ChannelRecord;
use crate::Monitor;

/// A channel with room for `buffer` messages, which `monitor` checks under `name`.
///
/// # Panics
///
/// If `buffer` is zero, as tokio does.
#[track_caller]
pub fn channel<T>(monitor: &Monitor, name: &str, buffer: usize) -> (Sender<T>, Receiver<T>) {
    let (sender, receiver) = mpsc::channel(buffer);
    let record = ChannelRecord::new(monitor, name, Some(buffer));
    (Sender { inner: sender, record: record.clone() }, Receiver { inner: receiver, record })
}

/// A channel without a bound, which `monitor` checks under `name`.
pub fn unbounded_channel<T>(
    monitor: &Monitor,
    name: &str,
) -> (UnboundedSender<T>, UnboundedReceiver<T>) {
    let (sender, receiver) = mpsc::unbounded_channel();
    let record = ChannelRecord::new(monitor, name, None);
    let sender = UnboundedSender { inner: sender, record: record.clone() };
    (sender, UnboundedReceiver { inner: receiver, record })
}

super::record::debug_by_record!(Sender, UnboundedSender, Receiver, UnboundedReceiver);

/// Runs `future` on this thread, which sleeps while the future waits.
fn block_on<F: Future>(future: F) -> F::Output {
    struct Unpark(Thread);

    impl Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }

    let waker = Waker::from(Arc::new(Unpark(thread::current())));
    // A task's budget is renewed only when it yields to its runtime, which this loop never does.
    let mut future = pin!(tokio::task::coop::unconstrained(future));
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(output) => return output,
            Poll::Pending => thread::park(),
        }
    }
}
