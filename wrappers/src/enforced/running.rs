//! What the two constructions share: an operation from its announcement to its verdict.

use std::marker::PhantomData;

use linmon_monitor::Refusal;

/// Publishes an operation's result, if it has one, and verifies the history up to it.
pub(super) trait Finish<R>: FnOnce(Option<R>) -> Result<(), Refusal> {}

impl<R, F: FnOnce(Option<R>) -> Result<(), Refusal>> Finish<R> for F {}

/// An operation that has been announced. If it is dropped unfinished, its call has panicked or been cancelled.
pub(super) struct RunningCall<R, F: Finish<R>> {
    finish: Option<F>,
    result: PhantomData<fn(R)>,
}

impl<R: Clone, F: Finish<R>> RunningCall<R, F> {
    pub(super) fn new(finish: F) -> Self {
        Self { finish: Some(finish), result: PhantomData }
    }

    /// Gives `result` back once it is verified.
    pub(super) fn finish(mut self, result: R) -> Result<R, Refusal> {
        self.finish.take().map_or(Ok(()), |finish| finish(Some(result.clone()))).map(|()| result)
    }
}

impl<R, F: Finish<R>> Drop for RunningCall<R, F> {
    fn drop(&mut self) {
        // There is no result to hold back.
        let _ = self.finish.take().map(|finish| finish(None));
    }
}
