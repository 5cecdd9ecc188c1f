//! The first byte of each value. A byte below `SHORT_NAME` is that number.

/// A name from the table, and a variant with one value. An index below `SHORT` is added to the tag.
pub(super) const SHORT_NAME: u8 = 0x80;
pub(super) const SHORT_VARIANT: u8 = 0xa0;
pub(super) const SHORT: u8 = 0x20;
/// A number, and the complement of a negative number. The bytes follow in little-endian order, and one less than
/// their count is added to the tag.
pub(super) const NUMBER: u8 = 0xc0;
pub(super) const NEGATIVE: u8 = 0xc8;
pub(super) const NONE: u8 = 0xd0;
pub(super) const SOME: u8 = 0xd1;
pub(super) const UNIT: u8 = 0xd2;
pub(super) const FALSE: u8 = 0xd3;
pub(super) const TRUE: u8 = 0xd4;
/// The bytes of the number follow in little-endian order.
pub(super) const U128: u8 = 0xd5;
pub(super) const I128: u8 = 0xd6;
pub(super) const F64: u8 = 0xd7;
/// A length follows, and the bytes.
pub(super) const TEXT: u8 = 0xd8;
pub(super) const BYTES: u8 = 0xd9;
/// Items, or keys and values, follow until `END`.
pub(super) const LIST: u8 = 0xda;
pub(super) const MAP: u8 = 0xdb;
pub(super) const END: u8 = 0xdc;
/// A name and a variant whose index follows as a number.
pub(super) const NAME: u8 = 0xdd;
pub(super) const VARIANT: u8 = 0xde;
/// Text that is the human-readable form of a value.
pub(super) const READABLE: u8 = 0xdf;
