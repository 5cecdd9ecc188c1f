//! What the pool needs from a recorder.

use std::sync::Arc;

use crate::history::Event;
use crate::witness::OperationOrigin;

/// The history of a live object, rebuilt from its views.
///
/// Times in the history count announcements. Dropping the source tells the recorder to stop recording.
pub trait EventSource: Send + 'static {
    /// An operation with its arguments.
    type Op;
    /// An operation's result.
    type Ret;

    /// Passes on the fates of open operations, and then about `limit` new operations at most.
    ///
    /// An operation that is still running stops the reading, unless `patient` is false: then the
    /// operation is passed on as open.
    fn read(
        &mut self,
        limit: usize,
        patient: bool,
        sink: &mut impl FnMut(Event<Self::Op, Self::Ret>),
    ) -> ReadStatus;

    /// Tells the source that the checkers have taken every event that has been read.
    fn note_taken(&mut self) {}

    /// The numbers of the open operations whose calls have ended since the last time, but which may still take effect
    /// for a while.
    fn take_lingering(&mut self) -> Vec<u64> {
        Vec::new()
    }

    /// No operation that is yet to be read is called before this time.
    fn horizon(&self) -> u64;

    /// Whether every handle to the object is gone, so that nothing more will be recorded.
    fn is_orphaned(&self) -> bool;

    /// Whether the history has a gap that can never end.
    fn is_lost(&self) -> bool;

    /// A way to read the source's counts from any thread.
    fn count_reader(&self) -> CountReader;

    /// The way to find the names of the processes, if they have any.
    fn process_names(&self) -> Option<ProcessNames> {
        None
    }

    /// Has the source keep track of where its operations come from, if it can. This is called before the first read, or never.
    fn track_origins(&mut self) -> Option<Arc<dyn Origins>> {
        None
    }
}

/// Says where the operations of a source came from. It is asked only for the few that a witness has.
pub trait Origins: Send + Sync {
    /// The origin of the operation with this `process` and these times, as far as that is remembered.
    fn of(&self, process: u64, call: u64, end: Option<u64>) -> Option<OperationOrigin>;

    /// The process as people are to see it. A source may carry more in that number, so that an operation need not grow.
    fn plain_process(&self, process: u64) -> u64 {
        process
    }
}

/// Gives the name of the process with a number, if it has one.
pub(crate) type ProcessNames = Box<dyn Fn(u64) -> Option<serde_json::Value> + Send + Sync>;

/// Reads a source's counts, and gives `None` once the recorder is gone.
pub type CountReader = Box<dyn Fn() -> Option<RecordedCounts> + Send + Sync>;

/// How many operations clients have begun.
#[derive(Clone, Copy, Debug, Default)]
pub struct RecordedCounts {
    /// The horizon that reading all announcements leads to.
    pub announced: u64,
    /// The operations that are passed on, or will be.
    pub logged: u64,
    /// The operations that fell into a gap.
    pub missed: u64,
    /// The operations on keys outside the sample.
    pub sampled: u64,
    /// Whether recording is switched on.
    pub is_recording: bool,
    /// At a worker, the moment up to which all that had reached the broker is judged.
    pub judged: Option<std::time::Instant>,
}

/// Why a [`EventSource::read`] stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReadStatus {
    /// There was nothing more.
    Drained,
    /// The limit was reached.
    Limited,
    /// The next operation is still running.
    Stalled,
}
