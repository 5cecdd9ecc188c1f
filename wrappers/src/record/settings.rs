//! How an object is recorded.

use linmon_monitor::Overload;

use super::view::Views;

/// How an object is recorded.
#[derive(Clone, Copy, Debug)]
pub struct RecordSettings {
    /// How views are taken.
    pub views: Views,
    /// How many entries each log has. One of them is kept free, to mark a gap.
    pub capacity: usize,
    /// How many threads the machine can run at once.
    pub processors: usize,
    /// What a client does whose log is full.
    pub overload: Overload,
    /// The share of the keys that is recorded.
    pub sample: f64,
}

impl Default for RecordSettings {
    fn default() -> Self {
        let processors = std::thread::available_parallelism().map_or(1, usize::from);
        Self {
            views: Views::default(),
            capacity: 4096,
            processors,
            overload: Overload::default(),
            sample: 1.0,
        }
    }
}

impl RecordSettings {
    /// Whether `process` has a small log. Once there are more logs than can be filled at once, the others are
    /// for threads that were preempted or that wait. Small logs keep the memory from following the number of
    /// threads.
    fn is_spare(&self, process: usize) -> bool {
        process >= (2 * self.processors).max(4)
    }

    pub(super) fn log_capacity(&self, process: usize) -> usize {
        if self.is_spare(process) { self.capacity / 16 } else { self.capacity }
    }
}
