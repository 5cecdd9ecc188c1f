//! The standard library's atomic integers and `AtomicBool`.
//!
//! The caller's orderings are passed on as they are, and even `Relaxed` raises no false alarm. An
//! operation that precedes another in the record also happens before it, and all accesses to one
//! atomic are coherent with that order. What an ordering promises about other memory is not checked.

use std::sync::atomic::{self, Ordering};

use crate::models::{Reply, Word, WordOp};
use crate::{Ending, Monitored};

/// Methods that take an operand and return the value that they found.
macro_rules! updates {
    ($type:ty: $($method:ident => $op:ident),*) => {$(
        #[doc = concat!("The atomic's `", stringify!($method), "`, recorded.")]
        #[inline]
        #[track_caller]
        pub fn $method(&self, value: $type, order: Ordering) -> $type {
            let op = WordOp::$op(value as i128);
            self.observe(op, |it| it.$method(value, order), |&found| answer(found as i128))
        }
    )*};
}

macro_rules! atomic {
    ($atomic:ident($type:ty) { $($own:tt)* }) => {
        impl Monitored<Word<$type>, atomic::$atomic> {
            /// The atomic's `load`, recorded.
            #[inline]
            #[track_caller]
            pub fn load(&self, order: Ordering) -> $type {
                self.observe(WordOp::Load, |it| it.load(order), |&found| answer(found as i128))
            }

            /// The atomic's `store`, recorded.
            #[inline]
            #[track_caller]
            pub fn store(&self, value: $type, order: Ordering) {
                let op = WordOp::Store(value as i128);
                self.observe(op, |it| it.store(value, order), |()| Ending::Returned(Reply::Done));
            }

            /// The atomic's `compare_exchange`, recorded.
            #[inline]
            #[track_caller]
            pub fn compare_exchange(
                &self,
                current: $type,
                new: $type,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$type, $type> {
                self.observe(
                    WordOp::CompareExchange(current as i128, new as i128),
                    |it| it.compare_exchange(current, new, success, failure),
                    |&(Ok(found) | Err(found))| answer(found as i128),
                )
            }

            /// The atomic's `compare_exchange_weak`, recorded. A spurious failure did not happen.
            #[inline]
            #[track_caller]
            pub fn compare_exchange_weak(
                &self,
                current: $type,
                new: $type,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$type, $type> {
                self.observe(
                    WordOp::CompareExchange(current as i128, new as i128),
                    |it| it.compare_exchange_weak(current, new, success, failure),
                    |&result| match result {
                        Err(found) if found == current => Ending::Failed,
                        Ok(found) | Err(found) => answer(found as i128),
                    },
                )
            }

            /// As the atomic's `fetch_update`. The load and each attempt are recorded on their own.
            #[inline]
            #[track_caller]
            pub fn fetch_update(
                &self,
                set_order: Ordering,
                fetch_order: Ordering,
                mut update: impl FnMut($type) -> Option<$type>,
            ) -> Result<$type, $type> {
                let mut seen = self.load(fetch_order);
                loop {
                    let new = update(seen).ok_or(seen)?;
                    match self.compare_exchange_weak(seen, new, set_order, fetch_order) {
                        Err(found) => seen = found,
                        done => return done,
                    }
                }
            }

            updates!($type: swap => Swap, fetch_and => FetchAnd, fetch_nand => FetchNand);
            updates!($type: fetch_or => FetchOr, fetch_xor => FetchXor);
            $($own)*
        }
    };
}

macro_rules! integers {
    ($($width:literal: $($atomic:ident($type:ty)),*;)*) => {$($(
        #[cfg(target_has_atomic = $width)]
        atomic!($atomic($type) {
            updates!($type: fetch_add => FetchAdd, fetch_sub => FetchSub);
            updates!($type: fetch_max => FetchMax, fetch_min => FetchMin);
        });
    )*)*};
}

integers! {
    "8": AtomicU8(u8), AtomicI8(i8);
    "16": AtomicU16(u16), AtomicI16(i16);
    "32": AtomicU32(u32), AtomicI32(i32);
    "64": AtomicU64(u64), AtomicI64(i64);
    "ptr": AtomicUsize(usize), AtomicIsize(isize);
}

atomic!(AtomicBool(bool) {
    /// The atomic's `fetch_not`, recorded.
    #[inline]
    #[track_caller]
    pub fn fetch_not(&self, order: Ordering) -> bool {
        self.fetch_xor(true, order)
    }
});

#[inline]
fn answer(found: i128) -> Ending<Reply<i128>> {
    Ending::Returned(Reply::Value(found))
}
