//! The operations that the collection engine keeps.

use crate::erased::OpId;
use crate::model::Role;

/// From one time to another, both included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Span {
    pub(super) start: u64,
    pub(super) end: u64,
}

/// An operation in the window.
#[derive(Clone, Copy)]
pub(super) struct WindowEntry {
    pub(super) id: OpId,
    /// With the hash of its item.
    pub(super) role: Role<u32>,
    /// Its place in the history, which begins with an add for each item of the start state.
    pub(super) position: u64,
    /// Its times, moved on to make room for those adds.
    pub(super) span: Span,
    /// The last moment at which it can take effect. That is the end of `span`, unless it is over without a result.
    pub(super) deadline: u64,
    /// Whether it helps to show that a pending removal must have taken effect, and so is never forgotten.
    pub(super) pinned: bool,
    /// Whether it is pending, and no result has shown an item that it adds.
    pub(super) is_unused: bool,
}
