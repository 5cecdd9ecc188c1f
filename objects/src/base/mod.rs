//! The base objects from which the algorithms are built.
//!
//! The papers take each access to be one step of a sequentially consistent execution, so all are
//! `SeqCst`. Each begins with [`step`](crate::steps::step), where a test can switch to another process or stop this one.

mod array;
mod bit;
mod cell;
mod holds;
mod snapshot;
mod wide;
mod word;

pub(crate) use self::array::Array;
pub(crate) use self::bit::Bit;
pub(crate) use self::cell::{ArcCell, ClearableOnce, Once};
pub(crate) use self::holds::{Hold, Holds};
pub(crate) use self::snapshot::AtomicSnapshot;
pub(crate) use self::wide::Wide;
pub(crate) use self::word::AtomicWord;
use crate::Error;

/// Secret bytes from the system. In a test they follow from its seed.
pub(crate) fn random_key() -> Result<[u8; 32], Error> {
    let mut key = [0; 32];
    getrandom::fill(&mut key).map_err(|_| Error::Entropy)?;
    #[cfg(all(test, feature = "monitor"))]
    crate::explore::reseed(&mut key);
    Ok(key)
}

/// Whether a test has switched one of these variations of an algorithm on. In a build, it is `false`.
macro_rules! injected {
    ($($fault:ident)|+) => {{
        #[cfg(all(test, feature = "monitor"))]
        let on = $(crate::explore::is_injected(crate::explore::Fault::$fault))||+;
        #[cfg(not(all(test, feature = "monitor")))]
        let on = false;
        on
    }};
}

pub(crate) use injected;

/// `Debug` for handles, which shows neither values nor keys.
macro_rules! opaque_debug {
    ($($name:ident<$parameter:ident $(: $bound:path)?>),*) => {$(
        impl<$parameter $(: $bound)?> std::fmt::Debug for $name<$parameter> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    )*};
}

pub(crate) use opaque_debug;

/// The members of a set of small numbers.
pub(crate) fn members(mut set: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (set != 0).then_some(set.trailing_zeros() as usize);
        set &= set.wrapping_sub(1);
        lowest
    })
}
