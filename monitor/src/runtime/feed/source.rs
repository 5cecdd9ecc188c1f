//! What the pool needs from a recorder.

use crate::history::Event;

/// The history of a live object, rebuilt from its views.
///
/// Its times count announcements. Dropping it tells the recorder to stop recording.
pub trait EventSource: Send + 'static {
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
    ) -> ReadStatus;

    /// No operation that is yet to be read is called before this time.
    fn horizon(&self) -> u64;

    /// Whether every handle to the object is gone, so that nothing more will be recorded.
    fn is_orphaned(&self) -> bool;

    /// Whether the history has a gap that can never end.
    fn is_lost(&self) -> bool;

    /// A way to take a recorded_counts from any thread.
    fn count_reader(&self) -> CountReader;

    /// If its processes have names, the way to find them.
    fn process_names(&self) -> Option<ProcessNames> {
        None
    }
}

/// Gives the name of the process with a number, if it has one.
pub type ProcessNames = Box<dyn Fn(u64) -> Option<serde_json::Value> + Send + Sync>;

/// It gives `None` once the recorder is gone.
pub type CountReader = Box<dyn Fn() -> Option<RecordedCounts> + Send + Sync>;

/// How many operations clients have begun.
#[derive(Clone, Copy, Debug, Default)]
pub struct RecordedCounts {
    /// The horizon that reading them all leads to.
    pub announced: u64,
    /// Those that are passed on, or will be.
    pub logged: u64,
    /// Those that fell into a gap.
    pub missed: u64,
    /// Those on keys outside the sample.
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
    /// It reached the limit.
    Limited,
    /// The next operation is still running.
    Stalled,
}
