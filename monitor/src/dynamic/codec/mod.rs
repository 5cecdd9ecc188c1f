//! The built-in models with any JSON value for a value: one file for each family.

mod auditable;
mod cache;
mod collections;
mod counter;
mod interface;
mod keyed;
mod list_append;
mod readable_set;
mod registers;
mod semaphore;
mod whole;
mod word;

pub(crate) use self::counter::Count;
pub(crate) use self::interface::Codec;
pub(super) use self::list_append::ListAppend;
pub(super) use self::readable_set::{ReadableSet, ReadableSetOp};
