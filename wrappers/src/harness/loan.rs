//! Lends a value that is not `Send` to a thread that may never end.
//!
//! A scoped thread has to be waited for, and an `Arc` could drop the value on the other thread.

use std::mem;
use std::ops::Deref;
use std::sync::Arc;

/// Drops the value if the loan has ended by then, and otherwise leaks it.
pub(super) struct Owner<T: ?Sized>(Arc<T>);

pub(super) struct Loan<T: ?Sized>(Arc<T>);

// SAFETY: a loan gives out only `&T`, which `T: Sync` allows on any thread. It never drops the value: while a loan exists,
// the owner's count is either held or leaked.
#[expect(unsafe_code)]
unsafe impl<T: Sync + ?Sized> Send for Loan<T> {}

pub(super) fn lend<T: ?Sized>(value: Box<T>) -> (Owner<T>, Loan<T>) {
    let value = Arc::<T>::from(value);
    (Owner(value.clone()), Loan(value))
}

impl<T: ?Sized> Drop for Owner<T> {
    fn drop(&mut self) {
        if Arc::get_mut(&mut self.0).is_none() {
            mem::forget(self.0.clone());
        }
    }
}

impl<T: ?Sized> Deref for Loan<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_owner_drops_the_value_and_only_after_the_loan() {
        let count = Arc::new(());
        let (owner, loan) = lend(Box::new(count.clone()));
        drop((loan, owner));
        assert_eq!(Arc::strong_count(&count), 1);
        drop(lend(Box::new(count.clone())));
        assert_eq!(Arc::strong_count(&count), 2);
    }
}
