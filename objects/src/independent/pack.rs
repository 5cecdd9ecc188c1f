use crate::Error;
use crate::base::Wide;

/// The width of the processor's widest atomic word: 128, or 64 if it has no double-width
/// compare-and-swap. An object that needs more is refused; a lock never stands in.
pub fn word_bits() -> u32 {
    Wide::most_bits()
}

/// A value that is stored as a few bits of an atomic word.
///
/// Equal values must give equal bits, or the bits would tell histories apart. For the same reason they
/// must not hold an address.
pub trait Pack: Sized {
    /// How many bits it may take. A value that takes more is refused with [`Error::TooWide`].
    const BITS: u32;

    /// The value as a number.
    fn pack(&self) -> u128;

    /// The reverse of [`pack`](Self::pack). It is given nothing but what that gave.
    fn unpack(bits: u128) -> Self;
}

pub(crate) fn packed<T: Pack>(value: &T) -> Result<u128, Error> {
    let bits = value.pack();
    if bits.unbounded_shr(T::BITS) == 0 { Ok(bits) } else { Err(Error::TooWide { bits: T::BITS }) }
}

/// The lowest `count` of `bits`, and the rest.
pub(super) fn split(bits: u128, count: u32) -> (u128, u128) {
    (bits & !u128::MAX.unbounded_shl(count), bits.unbounded_shr(count))
}

macro_rules! pack_integers {
    ($($integer:ty as $unsigned:ty),*) => {$(
        impl Pack for $integer {
            const BITS: u32 = Self::BITS;

            fn pack(&self) -> u128 {
                (*self as $unsigned).into()
            }

            fn unpack(bits: u128) -> Self {
                bits as Self
            }
        }
    )*};
}

pack_integers!(u8 as u8, u16 as u16, u32 as u32, u64 as u64);
pack_integers!(i8 as u8, i16 as u16, i32 as u32, i64 as u64);

impl Pack for () {
    const BITS: u32 = 0;

    fn pack(&self) -> u128 {
        0
    }

    fn unpack(_: u128) {}
}

impl Pack for bool {
    const BITS: u32 = 1;

    fn pack(&self) -> u128 {
        (*self).into()
    }

    fn unpack(bits: u128) -> Self {
        bits == 1
    }
}

impl<T: Pack> Pack for Option<T> {
    const BITS: u32 = T::BITS.saturating_add(1);

    fn pack(&self) -> u128 {
        self.as_ref().map_or(0, |value| value.pack().saturating_mul(2) | 1)
    }

    fn unpack(bits: u128) -> Self {
        (bits != 0).then(|| T::unpack(bits >> 1))
    }
}
