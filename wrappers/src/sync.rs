//! The concurrency primitives of the recorder and of self-enforced objects. Unit tests get loom's, so that schedule exploration
//! runs the code that ships.

#[cfg(not(test))]
pub(crate) use self::real::*;
#[cfg(test)]
pub(crate) use self::simulated::*;

#[cfg(not(test))]
mod real {
    use std::sync::atomic::Ordering;
    pub(crate) use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, fence};
    use std::sync::{Arc, Condvar, Mutex, PoisonError};
    use std::task::Waker;
    use std::time::Duration;

    pub(crate) use arc_swap::ArcSwap;

    /// Replaces `current` by `new` if that is what `cell` holds, and says whether it did.
    pub(crate) fn replace<T>(cell: &ArcSwap<T>, current: &Arc<T>, new: Arc<T>) -> bool {
        Arc::ptr_eq(&cell.compare_and_swap(current, new), current)
    }

    thread_local! {
        /// The process that this thread last borrowed.
        pub(crate) static LAST_PROCESS: std::cell::Cell<usize> = const { std::cell::Cell::new(0) };
        /// The slot that this thread's last unrecorded operation had.
        pub(crate) static LAST_SLOT: std::cell::Cell<usize> = const { std::cell::Cell::new(0) };
    }

    /// Stands between a `SeqCst` write and a `SeqCst` read that must not pass it. They keep that order
    /// by themselves, but loom knows so only of fences.
    #[inline]
    pub(crate) fn store_load() {}

    /// `std::cell::UnsafeCell` with loom's interface.
    #[derive(Default)]
    pub(crate) struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

    impl<T> UnsafeCell<T> {
        #[inline]
        pub(crate) fn with_mut<R>(&self, access: impl FnOnce(*mut T) -> R) -> R {
            access(self.0.get())
        }
    }

    /// The clients that wait for room in their logs.
    #[derive(Default)]
    pub(crate) struct RoomWaiters {
        waiting: AtomicBool,
        tasks: Mutex<Vec<Waker>>,
        woken: Condvar,
    }

    impl RoomWaiters {
        /// Sleeps until the next `wake_all`, unless `ready`. This may return early.
        pub(crate) fn wait(&self, ready: &dyn Fn() -> bool) {
            let guard = self.tasks.lock().unwrap_or_else(PoisonError::into_inner);
            self.waiting.swap(true, Ordering::SeqCst);
            if !ready() {
                drop(self.woken.wait_timeout(guard, Duration::from_millis(50)));
            }
        }

        /// Has the next `wake_all` wake `task`, unless `ready`, and says whether `task` will be woken.
        pub(crate) fn enlist(&self, task: &Waker, ready: &dyn Fn() -> bool) -> bool {
            let mut tasks = self.tasks.lock().unwrap_or_else(PoisonError::into_inner);
            self.waiting.swap(true, Ordering::SeqCst);
            let waits = !ready();
            if waits {
                tasks.push(task.clone());
            }
            waits
        }

        /// Wakes the waiting clients. A client whose swap comes after this one's sees what made it
        /// ready, and one whose swap came before holds the lock until it sleeps or has enlisted.
        pub(crate) fn wake_all(&self) {
            if self.waiting.swap(false, Ordering::SeqCst) {
                let tasks =
                    std::mem::take(&mut *self.tasks.lock().unwrap_or_else(PoisonError::into_inner));
                self.woken.notify_all();
                tasks.into_iter().for_each(Waker::wake);
            }
        }
    }
}

#[cfg(test)]
mod simulated {
    use std::sync::Arc;

    pub(crate) use loom::cell::UnsafeCell;
    pub(crate) use loom::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, fence};

    loom::thread_local! {
        pub(crate) static LAST_PROCESS: std::cell::Cell<usize> = std::cell::Cell::new(0);
        pub(crate) static LAST_SLOT: std::cell::Cell<usize> = std::cell::Cell::new(0);
    }

    pub(crate) fn store_load() {
        fence(std::sync::atomic::Ordering::SeqCst);
    }

    loom::thread_local! {
        /// Called before each of this thread's loads and stores of a register.
        pub(crate) static BEFORE_STEP: std::cell::RefCell<Option<Box<dyn FnMut()>>> = Default::default();
    }

    fn step() {
        BEFORE_STEP.with(|hook| hook.borrow_mut().as_mut().map(|hook| hook()));
    }

    /// An atomic register, which is what arc-swap provides.
    pub(crate) struct ArcSwap<T>(loom::sync::Mutex<Arc<T>>);

    impl<T: Default> Default for ArcSwap<T> {
        fn default() -> Self {
            Self(loom::sync::Mutex::new(Arc::default()))
        }
    }

    pub(crate) fn replace<T>(cell: &ArcSwap<T>, current: &Arc<T>, new: Arc<T>) -> bool {
        let mut held = cell.0.lock().unwrap();
        Arc::ptr_eq(&held, current).then(|| *held = new).is_some()
    }

    impl<T> ArcSwap<T> {
        pub(crate) fn new(value: Arc<T>) -> Self {
            Self(loom::sync::Mutex::new(value))
        }

        pub(crate) fn load_full(&self) -> Arc<T> {
            self.load()
        }

        pub(crate) fn load(&self) -> Arc<T> {
            step();
            self.0.lock().unwrap().clone()
        }

        pub(crate) fn store(&self, value: Arc<T>) {
            step();
            *self.0.lock().unwrap() = value;
        }
    }

    #[derive(Default)]
    pub(crate) struct RoomWaiters(());

    impl RoomWaiters {
        pub(crate) fn wait(&self, _ready: &dyn Fn() -> bool) {
            loom::thread::yield_now();
        }

        pub(crate) fn enlist(&self, _task: &std::task::Waker, ready: &dyn Fn() -> bool) -> bool {
            self.wait(ready);
            false
        }

        pub(crate) fn wake_all(&self) {}
    }
}
