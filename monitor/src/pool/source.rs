//! What the pool needs from a recorder.

use crate::history::Event;

/// The history of a live object, rebuilt from its views.
///
/// Its times count announcements. Dropping it tells the recorder to stop recording.
pub trait Source: Send + 'static {
    /// An operation with its arguments.
    type Op;
    /// An operation's result.
    type Ret;

    /// Passes on the fates of open operations, and then about `limit` new operations at most.
    ///
    /// An operation that is still running stops the reading, unless `patient` is false: then it is
    /// passed on as open.
    fn read(
        &mut self,
        limit: usize,
        patient: bool,
        sink: &mut impl FnMut(Event<Self::Op, Self::Ret>),
    ) -> Reading;

    /// No operation that is yet to be read is called before this time.
    fn horizon(&self) -> u64;

    /// Whether every handle to the object is gone, so that nothing more will be recorded.
    fn is_orphaned(&self) -> bool;

    /// A way to ask, from any thread, how many operations have been announced. It gives zero once
    /// the recorder is gone.
    fn counter(&self) -> Box<dyn Fn() -> u64 + Send + Sync>;
}

/// Why a [`Source::read`] stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reading {
    /// There was nothing more.
    Drained,
    /// It reached the limit.
    Limited,
    /// The next operation is still running.
    Stalled,
}
