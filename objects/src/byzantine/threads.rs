//! The paper's `cobegin`: two threads of one process, interleaved step by step, at any depth of the
//! recursion. A read is a future that pauses before each base read, and needs no runtime.

use std::future::poll_fn;
use std::pin::pin;
use std::task::{Context, Poll, Waker};

/// How many base reads go by between two questions whether to go on.
const STRETCH: usize = 512;

/// Lets the other thread take a step.
pub(super) async fn pause() {
    let mut has_paused = false;
    poll_fn(
        |_| if std::mem::replace(&mut has_paused, true) { Poll::Ready(()) } else { Poll::Pending },
    )
    .await;
}

/// Gives the two threads a step each in turn, until one returns.
pub(super) async fn race<T>(first: impl Future<Output = T>, second: impl Future<Output = T>) -> T {
    let (mut first, mut second, mut turn) = (pin!(first), pin!(second), false);
    poll_fn(|context| {
        turn = !turn;
        #[cfg(all(test, feature = "monitor"))]
        let turn = crate::explore::vary(turn);
        if turn { first.as_mut().poll(context) } else { second.as_mut().poll(context) }
    })
    .await
}

/// Runs `read` to its end, or until `go_on` says no.
pub(super) fn finish<T>(read: impl Future<Output = T>, go_on: impl Fn() -> bool) -> Option<T> {
    let (mut read, mut context) = (pin!(read), Context::from_waker(Waker::noop()));
    loop {
        for _ in 0..STRETCH {
            if let Poll::Ready(result) = read.as_mut().poll(&mut context) {
                return Some(result);
            }
        }
        if !go_on() {
            return None;
        }
        // It is waiting for the writer, which may need this processor.
        std::thread::yield_now();
    }
}
