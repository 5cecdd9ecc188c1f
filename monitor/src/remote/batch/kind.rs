//! The kinds of record in a batch, each with its fields.
//!
//! An *operation* is its process, its key and its request. A *call* counts from the call before, and a return
//! from its call.

/// The state in which each key starts. Only batch 0 has it.
pub(super) const INITIAL: u64 = 0;
/// The horizon of the batch before, and a time from which nothing takes effect but the operations that the
/// resume header lists, and later ones.
pub(super) const RESUME_HEADER: u64 = 1;
/// In a resume header: the number that an operation is open under, and the operation.
pub(super) const STILL_OPEN: u64 = 2;
/// In a resume header: the number of the batch in which an operation lost its result, and the operation.
pub(super) const STILL_PENDING: u64 = 3;
/// A call, an operation, the return and the result.
pub(super) const COMPLETED: u64 = 4;
/// A call and an operation.
pub(super) const PENDING: u64 = 5;
/// A call, an operation, and the number that the operation is opened under.
pub(super) const OPENED: u64 = 6;
/// Each of the next four begins with the number of an open operation. Then come the whole time and the result, if any.
pub(super) const RETURNED: u64 = 7;
pub(super) const FAILED: u64 = 8;
pub(super) const UNKNOWN: u64 = 9;
pub(super) const OVER: u64 = 10;
/// The whole time, and for a gap its cause.
pub(super) const GAP: u64 = 11;
pub(super) const RESUME: u64 = 12;
/// The hint of the order for the next record, as its difference from the hint before.
pub(super) const HINT: u64 = 13;
