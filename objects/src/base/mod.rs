//! The base objects from which the algorithms are built.
//!
//! The papers take each access to be one step of a sequentially consistent execution, so all are
//! `SeqCst`. Each begins with [`step`], where a test can switch to another process or stop this one.

mod array;
mod cell;
mod snapshot;
mod word;

pub(crate) use self::array::Array;
pub(crate) use self::cell::{ArcCell, Once};
pub(crate) use self::snapshot::Snapshot;
pub(crate) use self::word::Word;

#[inline]
fn step() {
    #[cfg(all(test, feature = "monitor"))]
    crate::explore::step();
}

/// Whether a test has switched this variation of an algorithm on. In a build, it is `false`.
macro_rules! injected {
    ($fault:ident) => {{
        #[cfg(all(test, feature = "monitor"))]
        let on = crate::explore::is_injected(crate::explore::Fault::$fault);
        #[cfg(not(all(test, feature = "monitor")))]
        let on = false;
        on
    }};
}

pub(crate) use injected;

/// The members of a set of small numbers.
pub(crate) fn members(mut set: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (set != 0).then_some(set.trailing_zeros() as usize);
        set &= set.wrapping_sub(1);
        lowest
    })
}
