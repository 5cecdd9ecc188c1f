//! Locking, and starting threads, as every part of the pool does.

use std::io;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

/// Starts a thread that logs wherever this one does.
pub(crate) fn spawn(
    name: &str,
    work: impl FnOnce() + Send + 'static,
) -> io::Result<JoinHandle<()>> {
    thread::Builder::new().name(name.to_owned()).spawn(logging_here(work))
}

/// Waits for `thread` to end, and says whether it has. Past the `deadline`, the thread is left to itself.
pub(crate) fn join_by(thread: JoinHandle<()>, deadline: Option<Instant>) -> bool {
    while let Some(deadline) = deadline.filter(|_| !thread.is_finished()) {
        let Some(left) = deadline.checked_duration_since(Instant::now()) else { return false };
        thread::sleep(left.min(Duration::from_millis(1)));
    }
    // A payload that got past the guards is likely to panic again when it is dropped.
    let _ = thread.join().map_err(std::mem::forget);
    true
}

/// Makes `work` log to this thread's subscriber, on whichever thread it runs.
pub(crate) fn logging_here<T>(work: impl FnOnce() -> T) -> impl FnOnce() -> T {
    let log = tracing::dispatcher::get_default(Clone::clone);
    move || {
        // With no subscriber yet, a global one that is set later must still be found.
        let _log = (!log.is::<tracing::subscriber::NoSubscriber>())
            .then(|| tracing::dispatcher::set_default(&log));
        work()
    }
}

/// Locks a mutex whose data is whole after any panic: ours guard plain counters and lists.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
