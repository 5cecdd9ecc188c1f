//! The paths that the beam keeps, and the operations that are open on them.

use rpds::HashTrieSetSync;

use super::known::{Known, Label, Position};
use crate::engine::mask::Mask;
use crate::erased::StateId;

/// Where one order of the history so far has led.
#[derive(Clone)]
pub(super) struct Path {
    pub(super) state: StateId,
    pub(super) label: Option<Label>,
    /// The slots whose operations have taken effect.
    pub(super) done: Mask,
    /// The slots of the blind updates that an overwrite may have hidden. They can still take effect, but need not.
    pub(super) hidden: Mask,
    /// The pending operations that have taken effect, if there are any.
    pub(super) used: Option<HashTrieSetSync<Position>>,
    /// The penalties for what it has done that is likely to be regretted.
    pub(super) debt: f32,
}

impl Path {
    pub(super) fn has_used(&self, pending: Position) -> bool {
        self.used.as_ref().is_some_and(|used| used.contains(&pending))
    }

    /// Whether the two go on alike, as far as a plan would care.
    pub(super) fn resembles(&self, other: &Self) -> bool {
        let used = |path: &Self| path.used.as_ref().map_or(0, HashTrieSetSync::size);
        (self.state, &self.done, used(self)) == (other.state, &other.done, used(other))
    }
}

/// An operation that has been called and is going to end.
#[derive(Clone, Copy)]
pub(super) struct Running {
    pub(super) slot: usize,
    pub(super) position: Position,
    pub(super) known: Known,
    /// The position of the first operation that is called after it has ended.
    pub(super) reach: Position,
    /// For an add to a counter, the count by which it has to have taken effect.
    pub(super) limit: Label,
}

/// The search at one point of the history.
#[derive(Clone, Default)]
pub(super) struct Beam {
    /// The most promising first.
    pub(super) paths: Vec<Path>,
    /// In the order in which they end.
    pub(super) running: Vec<Running>,
    pub(super) occupied: Mask,
    /// The position of the next operation to call.
    pub(super) called: Position,
    /// How many operations have ended.
    pub(super) returned: usize,
}
