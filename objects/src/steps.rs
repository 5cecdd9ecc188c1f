//! A way in between the steps of an operation: to pause a process there, or to crash it.
//!
//! Every object of this crate calls [`step`] before each access to shared memory. Unless the thread
//! has a hook, that is one read of a thread-local flag.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

type Hook = Box<dyn FnMut()>;

thread_local! {
    /// Whether `HOOK` is set. Having no destructor, this is cheaper to read.
    static IS_HOOKED: Cell<bool> = const { Cell::new(false) };
    static HOOK: Cell<Option<Hook>> = const { Cell::new(None) };
}

/// Calls this thread's hook, if it has one. In an object of your own, call it before each access to
/// shared memory.
#[inline]
pub fn step() {
    #[cfg(all(test, feature = "monitor"))]
    crate::explore::step();
    if IS_HOOKED.get() {
        call_hook();
    }
}

/// Puts a hook back when it is dropped.
struct Displaced(Option<Hook>);

fn install(hook: Option<Hook>) -> Option<Hook> {
    IS_HOOKED.set(hook.is_some());
    HOOK.replace(hook)
}

impl Drop for Displaced {
    fn drop(&mut self) {
        install(self.0.take());
    }
}

#[cold]
fn call_hook() {
    // A destructor may take steps while a crash unwinds, and a second crash would abort.
    if !std::thread::panicking()
        && let Displaced(Some(hook)) = &mut Displaced(install(None))
    {
        hook();
    }
}

/// Runs `body`, and calls `hook` before each of its steps. Steps that `hook` itself takes do not count.
pub fn with_hook<T>(hook: impl FnMut() + 'static, body: impl FnOnce() -> T) -> T {
    let _outer = Displaced(install(Some(Box::new(hook))));
    body()
}

/// Runs `body` as a process that crashes after `steps` steps, and gives `None` if it does.
///
/// The crash unwinds the stack, so it needs `panic = "unwind"`. To the monitor, the operation is then
/// pending. A crashed process takes no more steps: do not use its handle again.
pub fn crash_after<T>(mut steps: usize, body: impl FnOnce() -> T) -> Option<T> {
    let count_down = move || steps = steps.checked_sub(1).unwrap_or_else(|| crash());
    until_crash(|| with_hook(count_down, body))
}

struct Crash;

/// Ends the enclosing [`until_crash`].
pub(crate) fn crash() -> ! {
    resume_unwind(Box::new(Crash))
}

pub(crate) fn until_crash<T>(body: impl FnOnce() -> T) -> Option<T> {
    match catch_unwind(AssertUnwindSafe(body)) {
        Err(panic) if !panic.is::<Crash>() => resume_unwind(panic),
        outcome => outcome.ok(),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_destructor_may_take_steps_during_a_crash() {
        struct Guard;

        impl Drop for Guard {
            fn drop(&mut self) {
                super::step();
            }
        }

        assert_eq!(super::crash_after(0, || drop((Guard, super::step()))), None);
    }
}
