//! Batches: a rebuilt history on its way to a worker.
//!
//! An object's keys are dealt out to *parts*, and each part of each incarnation is a *strand* of batches
//! numbered from 0. A batch is a [`Header`] and a [document](super::wire) of records. Each record is its
//! [`kind`] and then its fields, with times as differences.
//!
//! A batch can begin with a *footing*: every operation of earlier batches that may still take effect. A
//! worker that has missed some of those resumes at the next footing.

mod dialect;
mod header;
mod kind;
mod pack;
mod twin;
mod unpack;

pub(crate) use self::dialect::{Dialect, Typed, Untyped};
pub(crate) use self::header::{BATCH, Header, Strand, StrandId};
pub(crate) use self::pack::Packer;
pub(crate) use self::twin::Signature;
pub(crate) use self::unpack::{Unpacked, unpack};
