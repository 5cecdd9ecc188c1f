//! Registers that hold a value of any size.
#![allow(unsafe_code)]

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use crossbeam_epoch::{self as epoch, Atomic, Guard, Owned, Shared};
use once_cell::race::OnceBox;

use crate::steps::step;

/// An atomic register. A value that has been replaced is dropped once no reader can still reach it.
///
/// An epoch is pinned only inside one access, so a process that stops between two holds nothing up.
pub(crate) struct ArcCell<T>(Atomic<Arc<T>>);

/// Replaced values are dropped later, on any thread.
impl<T: Send + Sync + 'static> ArcCell<T> {
    pub(crate) fn new(value: impl Into<Arc<T>>) -> Self {
        Self(Atomic::new(value.into()))
    }

    fn load<'g>(&self, guard: &'g Guard) -> (Shared<'g, Arc<T>>, &'g Arc<T>) {
        let pointer = self.0.load(SeqCst, guard);
        // SAFETY: the pointer is never null, and what it points to is freed only through `retire`,
        // after `guard` is unpinned, or with the cell itself, which the caller has borrowed.
        (pointer, unsafe { pointer.deref() })
    }

    pub(crate) fn read(&self) -> Arc<T> {
        step();
        self.load(&epoch::pin()).1.clone()
    }

    pub(crate) fn write(&self, value: impl Into<Arc<T>>) {
        step();
        let guard = &epoch::pin();
        let replaced = self.0.swap(Owned::new(value.into()), SeqCst, guard);
        // SAFETY: the swap took it out of the cell, and gave it to this thread alone.
        unsafe { retire(replaced, guard) };
    }

    /// Writes `new` if the cell still holds `old` itself, and not merely an equal value.
    pub(crate) fn compare_and_swap(&self, old: &Arc<T>, new: impl Into<Arc<T>>) -> bool {
        step();
        let guard = &epoch::pin();
        let (pointer, current) = self.load(guard);
        let swapped = Arc::ptr_eq(current, old)
            && self
                .0
                .compare_exchange(pointer, Owned::new(new.into()), SeqCst, SeqCst, guard)
                .is_ok();
        if swapped {
            // SAFETY: the exchange took it out of the cell, and gave it to this thread alone.
            unsafe { retire(pointer, guard) };
        }
        swapped
    }
}

/// # Safety
///
/// `replaced` must have been taken out of its cell, and be retired only this once.
unsafe fn retire<T: Send + Sync + 'static>(replaced: Shared<'_, Arc<T>>, guard: &Guard) {
    // SAFETY: only threads that are pinned now can hold the pointer, and the bounds let any thread
    // drop the value at any later time.
    unsafe { guard.defer_destroy(replaced) };
}

impl<T> Drop for ArcCell<T> {
    fn drop(&mut self) {
        // SAFETY: the pointer is not null, and `&mut self` shows that no access is under way.
        drop(unsafe { std::mem::take(&mut self.0).into_owned() });
    }
}

/// A register that keeps the first value written to it, until it is emptied for good.
pub(crate) struct ClearableOnce<T>(Atomic<Arc<T>>);

/// The tag of the null pointer in a slot that has been emptied.
const EMPTIED: usize = 1;

impl<T> Default for ClearableOnce<T> {
    fn default() -> Self {
        Self(Atomic::null())
    }
}

impl<T: Send + Sync + 'static> ClearableOnce<T> {
    pub(crate) fn read(&self) -> Option<Arc<T>> {
        step();
        self.peek()
    }

    /// Writes `value` if nothing has been written, and gives what the slot holds then.
    pub(crate) fn propose(&self, value: Arc<T>) -> Option<Arc<T>> {
        step();
        self.get_or_init(|| value, &epoch::pin()).cloned()
    }

    pub(crate) fn empty(&self) {
        step();
        self.clear();
    }

    /// As [`read`](Self::read), where the slot is a link within a base object. This and the methods below are no steps.
    pub(crate) fn peek(&self) -> Option<Arc<T>> {
        let guard = &epoch::pin();
        // SAFETY: as in `ArcCell::load`, for a pointer that may be null.
        unsafe { self.0.load(SeqCst, guard).as_ref() }.cloned()
    }

    pub(super) fn get_or_init<'g>(
        &'g self,
        new: impl FnOnce() -> Arc<T>,
        guard: &'g Guard,
    ) -> Option<&'g Arc<T>> {
        let mut held = self.0.load(SeqCst, guard);
        if held == Shared::null() {
            let exchange = self.0.compare_exchange(held, Owned::new(new()), SeqCst, SeqCst, guard);
            held = exchange.unwrap_or_else(|lost| lost.current);
        }
        // SAFETY: the pointer was in the slot while `guard` was pinned. What it points to is freed only through `retire`,
        // after `guard` is unpinned, or with the slot itself, which is borrowed for as long.
        unsafe { held.as_ref() }
    }

    pub(crate) fn clear(&self) {
        let guard = &epoch::pin();
        let held = self.0.swap(Shared::null().with_tag(EMPTIED), SeqCst, guard);
        if !held.is_null() {
            // SAFETY: the swap took it out of the slot, and gave it to this thread alone.
            unsafe { retire(held, guard) };
        }
    }
}

impl<T> ClearableOnce<T> {
    pub(crate) fn holding(value: Option<Arc<T>>) -> Self {
        value.map_or_else(Self::default, |value| Self(Atomic::new(value)))
    }

    pub(crate) fn take(&mut self) -> Option<Arc<T>> {
        // SAFETY: `&mut self` shows that no access is under way.
        let held = unsafe { std::mem::take(&mut self.0).try_into_owned() };
        held.map(|held| *held.into_box())
    }
}

impl<T> Drop for ClearableOnce<T> {
    fn drop(&mut self) {
        self.take();
    }
}

/// A register that keeps the first value written to it.
pub(crate) struct Once<T>(OnceBox<T>);

impl<T> Default for Once<T> {
    fn default() -> Self {
        Self(OnceBox::new())
    }
}

impl<T> Once<T> {
    pub(crate) fn read(&self) -> Option<&T> {
        step();
        self.0.get()
    }

    /// Writes `value` unless there is one, and gives the one that stays.
    pub(crate) fn propose(&self, value: T) -> &T {
        step();
        self.0.get_or_init(|| Box::new(value))
    }
}
