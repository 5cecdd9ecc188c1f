//! Schedule exploration of self-enforced objects, with loom.

mod journal;
mod registers;

use std::sync::atomic::Ordering::SeqCst;

use linmon_monitor::Operation;
use linmon_monitor::models::{CounterOp, Reply};

use crate::sync::AtomicU64;

thread_local! {
    /// Makes clients verify only what others have, and not their own return. Loom's threads share it.
    pub(super) static TRUSTS_OTHERS: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

type Call = Operation<CounterOp<u64>, Reply<u64>>;

/// The checkers need more than loom's usual stack.
fn spawn<T: Send + 'static>(
    body: impl FnOnce() -> T + Send + 'static,
) -> loom::thread::JoinHandle<T> {
    loom::thread::Builder::new().stack_size(1 << 16).spawn(body).unwrap()
}

fn load_and_store(counter: &AtomicU64) -> u64 {
    let count = counter.fetch_add(0, SeqCst);
    counter.swap(count + 1, SeqCst);
    count
}
