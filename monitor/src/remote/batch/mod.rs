//! Batches: a rebuilt history on its way to a worker.
//!
//! An object's keys are dealt out to *parts*, and each part of each incarnation is a *substream* of batches
//! numbered from 0. A batch is a [`BatchHeader`] and a [document](super::wire) of records. Each record is its
//! [`kind`] and then its fields, with times as differences.
//!
//! A batch can begin with a *resume header*: every operation of earlier batches that may still take effect. A
//! worker that has missed some of those resumes at the next resume header.

mod dialect;
mod header;
mod kind;
mod pack;
mod signature;
mod unpack;

pub(crate) use self::dialect::{Dialect, Typed, Untyped};
pub(crate) use self::header::{BATCH, BatchHeader, PARTITIONS, Substream, SubstreamId};
pub(crate) use self::pack::Packer;
pub(crate) use self::signature::Signature;
pub(crate) use self::unpack::{Unpacked, unpack};
