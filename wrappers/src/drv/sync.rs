//! The concurrency primitives of the recorder. Unit tests get loom's, so that schedule exploration
//! runs the code that ships.

#[cfg(not(test))]
pub(super) use self::real::*;
#[cfg(test)]
pub(super) use self::simulated::*;

#[cfg(not(test))]
mod real {
    use std::sync::atomic::Ordering;
    pub(in crate::drv) use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, fence};
    use std::sync::{Condvar, Mutex, PoisonError};
    use std::time::Duration;

    pub(in crate::drv) use arc_swap::ArcSwap;

    thread_local! {
        /// The process that this thread last was.
        pub(in crate::drv) static HINT: std::cell::Cell<usize> = const { std::cell::Cell::new(0) };
    }

    /// `std::cell::UnsafeCell` with loom's interface.
    #[derive(Default)]
    pub(in crate::drv) struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

    impl<T> UnsafeCell<T> {
        #[inline]
        pub(in crate::drv) fn with_mut<R>(&self, access: impl FnOnce(*mut T) -> R) -> R {
            access(self.0.get())
        }
    }

    /// Where clients wait for room in their logs.
    #[derive(Default)]
    pub(in crate::drv) struct Gate {
        waiting: AtomicBool,
        lock: Mutex<()>,
        opened: Condvar,
    }

    impl Gate {
        /// Sleeps until the gate opens, unless `ready`. It may return early.
        pub(in crate::drv) fn wait(&self, ready: impl Fn() -> bool) {
            let guard = self.lock.lock().unwrap_or_else(PoisonError::into_inner);
            self.waiting.swap(true, Ordering::SeqCst);
            if !ready() {
                drop(self.opened.wait_timeout(guard, Duration::from_millis(50)));
            }
        }

        /// Wakes the waiting clients. A client whose swap comes after this one's sees what made it
        /// ready, and one whose swap came before holds the lock until it sleeps.
        pub(in crate::drv) fn open(&self) {
            if self.waiting.swap(false, Ordering::SeqCst) {
                drop(self.lock.lock());
                self.opened.notify_all();
            }
        }
    }
}

#[cfg(test)]
mod simulated {
    use std::sync::Arc;

    pub(in crate::drv) use loom::cell::UnsafeCell;
    pub(in crate::drv) use loom::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, fence};

    loom::thread_local! {
        pub(in crate::drv) static HINT: std::cell::Cell<usize> = std::cell::Cell::new(0);
    }

    /// An atomic register, which is what arc-swap provides.
    pub(in crate::drv) struct ArcSwap<T>(loom::sync::Mutex<Arc<T>>);

    impl<T: Default> Default for ArcSwap<T> {
        fn default() -> Self {
            Self(loom::sync::Mutex::new(Arc::default()))
        }
    }

    impl<T> ArcSwap<T> {
        pub(in crate::drv) fn load(&self) -> Arc<T> {
            self.0.lock().unwrap().clone()
        }

        pub(in crate::drv) fn store(&self, value: Arc<T>) {
            *self.0.lock().unwrap() = value;
        }
    }

    #[derive(Default)]
    pub(in crate::drv) struct Gate(());

    impl Gate {
        pub(in crate::drv) fn wait(&self, _ready: impl Fn() -> bool) {
            loom::thread::yield_now();
        }

        pub(in crate::drv) fn open(&self) {}
    }
}
