//! The compact encoding of batches and checkpoints, for any type that serde knows.
//!
//! It describes itself, so that a worker can check values whose types it does not have. And it loses
//! nothing: MessagePack and CBOR write `Some(None)` as they write `None`, which could turn a correct
//! history into a violation.
//!
//! A *document* is a table of the names of fields and variants, and then values. Each value begins with
//! one of the [`tag`]s.

mod envelope;
mod erased;
mod error;
mod input;
mod ipv6;
mod output;
mod raw;
mod tag;
#[cfg(test)]
mod tests;

pub(crate) use self::envelope::Envelope;
#[cfg(test)]
pub(crate) use self::envelope::{decode, encode};
pub(crate) use self::erased::{Readable, ValueReader, ValueWriter};
pub(crate) use self::error::WireError;
pub(crate) use self::input::Input;
pub(crate) use self::output::Output;
pub(crate) use self::raw::{RawBuf, RawValue};
