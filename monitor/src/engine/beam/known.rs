//! What the beam engine knows of one operation.

use crate::erased::Handle;
use crate::history::Hint;
use crate::model::Effect;

/// The place of an operation among all that the engine has been given, in call order.
pub(super) type Position = usize;

/// Stands for a state in plans: its hash, or for a counter its count. A wrong label only makes a bad plan.
pub(super) type Label = u64;

#[derive(Clone, Copy, Debug)]
pub(super) struct Known {
    pub(super) handle: Handle,
    pub(super) effect: Effect,
    /// The state in which it has to take effect.
    pub(super) needs: Option<Label>,
    /// The state that it leads to.
    pub(super) makes: Option<Label>,
    /// What it adds to a counter.
    pub(super) adds: i64,
    pub(super) hint: Hint,
    /// One bit for each part of the state that it may touch.
    pub(super) parts: u64,
}

impl Known {
    pub(super) fn is_read(&self) -> bool {
        self.effect == Effect::Reads
    }
}
