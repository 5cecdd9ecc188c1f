//! Batches: a rebuilt history on its way to a worker.
//!
//! An object's keys are dealt out to *parts*, and each part of each incarnation is a *strand* of batches
//! numbered from 0. A batch is a [`Header`] and a [document](super::wire) of records. Each record is its
//! [`kind`] and then its fields, with times as differences.
//!
//! A batch can begin with a *footing*: every operation of earlier batches that may still take effect. A
//! worker that has missed some of those resumes at the next footing.

mod pack;
mod twin;
mod unpack;

use serde::{Deserialize, Serialize};

pub(crate) use self::pack::Packer;
pub(crate) use self::unpack::{Dialect, Typed, Unpacked, Untyped, unpack};
use super::wire::Envelope;

pub(crate) const BATCH: Envelope = Envelope(*b"LMB", 2);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Header {
    pub(crate) strand: Strand,
    pub(crate) number: u64,
    /// How many operations the earlier batches have, and how many this one has.
    pub(crate) before: u64,
    pub(crate) operations: u64,
    /// In part 0, how many of the object's operations so far fell into gaps, and outside the sample.
    pub(crate) missed: u64,
    pub(crate) sampled: u64,
    /// No operation of a later batch is called before this time.
    pub(crate) horizon: u64,
    pub(crate) is_last: bool,
}

/// What all batches of a strand have in common.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Strand {
    pub(crate) id: StrandId,
    pub(crate) object: String,
    pub(crate) model: Signature,
    pub(crate) is_distinct: bool,
    pub(crate) is_redacted: bool,
    pub(crate) is_excused: bool,
    /// Whether its keys and values are serialized alike exactly when they are equal.
    pub(crate) is_faithful: bool,
    /// Whether clients wait, so that nothing is to be given up on lightly.
    pub(crate) blocks: bool,
    /// The width at which the producer's `usize` and `isize` wrap around.
    #[serde(default = "native_bits")]
    pub(crate) usize_bits: u32,
}

/// Format 1 does not give the producer's width.
fn native_bits() -> u32 {
    usize::BITS
}

/// A random number for each time that an object is wrapped, and the part.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct StrandId(pub(crate) u64, pub(crate) u32);

/// How a worker knows a model. The name is not enough: a priority queue of `Reverse<u64>` has the name and
/// the values of one of `u64`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Signature {
    pub(crate) name: String,
    /// The types of the key and of the model, without the paths of their modules.
    pub(crate) key: String,
    pub(crate) model: String,
    pub(crate) is_builtin: bool,
}

/// What a record is, and its fields. An *operation* is its process, its key and its request. A *call* counts
/// from the one before, and any other time from the latest call.
mod kind {
    /// The state in which each key starts. Only batch 0 has it.
    pub(super) const INITIAL: u64 = 0;
    /// The horizon of the batch before, and a time from which nothing takes effect but what the next two
    /// kinds list, and what comes later.
    pub(super) const FOOTING: u64 = 1;
    /// A number and an operation.
    pub(super) const STILL_OPEN: u64 = 2;
    /// The number of the batch in which it lost its result, and an operation.
    pub(super) const STILL_PENDING: u64 = 3;
    /// A call, an operation, the return and the result.
    pub(super) const COMPLETED: u64 = 4;
    /// A call and an operation.
    pub(super) const PENDING: u64 = 5;
    /// The same, and the number that it is opened under.
    pub(super) const OPENED: u64 = 6;
    /// Each of these four begins with that number. Then come the whole time and the result, if any.
    pub(super) const RETURNED: u64 = 7;
    pub(super) const FAILED: u64 = 8;
    pub(super) const UNKNOWN: u64 = 9;
    pub(super) const OVER: u64 = 10;
    /// The whole time, and for a gap its cause.
    pub(super) const GAP: u64 = 11;
    pub(super) const RESUME: u64 = 12;
}
