//! Limits on time and memory, and the reasons why a check can end without an answer.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use crate::history::Cause;

/// How much time and memory a check may use. Past either, the verdict is unknown.
///
/// The default is five minutes and 1 GiB. Memory is the checker's estimate of its own tables; the
/// size of a state or a value is estimated from the parts that hashing it visits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Budget {
    pub(crate) time: Duration,
    pub(crate) memory: usize,
}

impl Default for Budget {
    fn default() -> Self {
        Self { time: Duration::from_secs(300), memory: 1 << 30 }
    }
}

impl Budget {
    /// Sets the time limit.
    #[must_use]
    pub fn time(self, time: Duration) -> Self {
        Self { time, ..self }
    }

    /// Sets the memory limit, in bytes.
    #[must_use]
    pub fn memory(self, memory: usize) -> Self {
        Self { memory, ..self }
    }
}

/// Why some operations were not checked.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, thiserror::Error, serde::Serialize, serde::Deserialize,
)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Reason {
    /// The time budget was spent.
    #[error("the time budget was spent")]
    Time,
    /// The memory budget was spent.
    #[error("the memory budget was spent")]
    Memory,
    /// The model, or a trait method of one of its types, panicked, or a model in Lua
    /// [failed](crate::Outcome::model_failure).
    #[error("the model panicked")]
    Panic,
    /// An operation finished after the checker had stopped waiting and taken it as pending.
    #[error("an operation finished after the checker had stopped waiting for it")]
    LateResult,
    /// The answer depends on which pending operations took effect in the forgotten prefix.
    #[error("the answer depends on pending operations in a part of the history that is forgotten")]
    Forgotten,
    /// An engine found a violation that the certifier could not confirm within the budget.
    #[error("a suspected violation could not be certified within the budget")]
    Uncertified,
    /// An engine found a violation and the certifier did not: a bug in linmon, or a wrong
    /// [`Model::effect`](crate::Model::effect).
    #[error("two checkers disagree, which is a bug in linmon or in the model's `effect`")]
    Disagreement,
    /// An operation returns before it is called.
    #[error("an operation returns before it is called")]
    Malformed,
    /// The object's guarantee does not hold, as with a malicious writer, so nothing was judged.
    #[error("nothing is claimed of this object")]
    Excused,
    /// Nothing was recorded.
    #[error("there were no operations to check")]
    NoOperations,
    /// The verifiers fell behind, and clients went on without being recorded.
    #[error("operations were shed because the verifiers fell behind")]
    Shed,
    /// Operations ran while recording was switched off.
    #[error("recording was switched off")]
    Off,
    /// Some batches of a stream never arrived.
    #[error("a part of the stream is missing")]
    Missing,
    /// The history went to workers, and they have the verdict.
    #[error("the history was shipped, and its verdict is at the workers")]
    Shipped,
    /// The worker does not have the object's model, or the types of its keys and values.
    #[error("the worker does not have this model, or its types")]
    UnknownModel,
    /// Operations were on keys outside the sample.
    #[error("only a sample of the keys is checked")]
    Sampled,
    /// The first operations had to show what state the object was in.
    #[error("the object started in an unknown state")]
    UnknownStart,
    /// The state became unknown and will stay so: the model does not implement [`resume`](crate::Model::resume), or
    /// too many operations are pending to remember them.
    #[error("the state became unknown, and checking has no way to resume")]
    Unresumable,
    /// Checking stopped while some operations still waited for it, as when a worker is shut down.
    #[error("checking stopped before it had come to every operation")]
    Stopped,
    /// History independence was to be checked, and no observation counted.
    #[error("no observation of the memory was at a promised moment and in a known state")]
    NoObservations,
}

impl Reason {
    /// Whether it is that one stretch of history was too hard, so that a later one may not be.
    pub(crate) fn is_hardness(self) -> bool {
        matches!(self, Self::Time | Self::Memory | Self::Forgotten | Self::Uncertified)
    }
}

impl From<Cause> for Reason {
    fn from(cause: Cause) -> Self {
        match cause {
            Cause::Shed => Self::Shed,
            Cause::Off => Self::Off,
            Cause::Start => Self::UnknownStart,
            Cause::Missing => Self::Missing,
        }
    }
}

/// A [`Budget`] being spent.
///
/// Work is counted in units of some nanoseconds each, so that the clock is read rarely.
#[derive(Clone, Debug)]
pub(crate) struct Meter {
    deadline: Option<Instant>,
    /// An earlier deadline, which somebody else may set at any time.
    recall: Option<Arc<OnceLock<Instant>>>,
    share: Share,
    /// The bytes that the current user may hold.
    pub(crate) memory: usize,
    work: u64,
    next_look: u64,
    /// The work between two readings of the clock, and the latest reading.
    pace: (u64, Instant),
    /// The work at which a [limited](Self::limit) attempt is cut short.
    cutoff: u64,
    /// Whether the next [`STANDSTILL`](Self::STANDSTILL) is left out of the time.
    excuses_standstill: bool,
}

/// How much of the remaining time the current user may take.
#[derive(Clone, Copy, Debug)]
enum Share {
    All,
    /// One in so many parts of what is left when the clock is next read.
    OneIn(u32),
    Until(Instant),
}

impl Meter {
    /// The clock is read after at most this much work, and sooner if the model is slow.
    const MOST_WORK_PER_LOOK: u64 = 4096;
    const LONGEST_STRETCH: Duration = Duration::from_millis(2);

    /// With a smaller share than this, losing the processor once would make an easy history look hard.
    const LEAST_SHARE: Duration = Duration::from_millis(100);

    /// With this long between two readings of the clock, the whole process has probably been stopped.
    const STANDSTILL: Duration = Duration::from_millis(500);

    pub(crate) fn start(budget: Budget) -> Self {
        let (now, memory) = (Instant::now(), budget.memory);
        Self {
            deadline: now.checked_add(budget.time),
            recall: None,
            share: Share::All,
            memory,
            work: 0,
            next_look: 0,
            pace: (16, now),
            cutoff: u64::MAX,
            excuses_standstill: false,
        }
    }

    /// Has it leave one standstill out of its time, so that pausing a live process leaves no window undecided. Only one is
    /// excused, since a very slow model looks the same.
    pub(crate) fn excusing_standstill(self) -> Self {
        Self { excuses_standstill: true, ..self }
    }

    /// For how long it has stood still until `now`, if that is excused.
    fn standstill(&self, now: Instant) -> Option<Duration> {
        Some(now - self.pace.1).filter(|&it| self.excuses_standstill && it >= Self::STANDSTILL)
    }

    /// Makes its time end at `recall` too, once that is set.
    pub(crate) fn with_recall(self, recall: Arc<OnceLock<Instant>>) -> Self {
        Self { recall: Some(recall), ..self }
    }

    /// From now on, takes one in so many `parts` of the remaining time, and leaves the rest to others.
    #[inline]
    pub(crate) fn share(&mut self, parts: u32) {
        self.share = if parts > 1 { Share::OneIn(parts) } else { Share::All };
    }

    #[inline]
    pub(crate) fn spend(&mut self, work: usize) -> Result<(), Reason> {
        self.work += work as u64;
        if self.work < self.next_look { Ok(()) } else { self.look() }
    }

    #[cold]
    fn look(&mut self) -> Result<(), Reason> {
        let now = Instant::now();
        if let Some(pause) = self.standstill(now) {
            self.excuses_standstill = false;
            self.deadline = self.deadline.and_then(|deadline| deadline.checked_add(pause));
            if let Share::Until(end) = &mut self.share {
                *end = end.checked_add(pause).unwrap_or(*end);
            }
        }
        if let (Share::OneIn(parts), Some(deadline)) = (self.share, self.deadline) {
            let left = deadline.saturating_duration_since(now);
            self.share = Share::Until(now + (left / parts).max(Self::LEAST_SHARE.min(left / 2)));
        }
        let has_had_its_share = matches!(self.share, Share::Until(end) if now >= end);
        if self.work >= self.cutoff || has_had_its_share || self.is_late() {
            return Err(Reason::Time);
        }
        let (stride, looked) = self.pace;
        let stride = if now - looked < Self::LONGEST_STRETCH { 4 * stride } else { stride / 4 };
        self.pace = (stride.clamp(4, Self::MOST_WORK_PER_LOOK), now);
        self.next_look = self.cutoff.min(self.work + self.pace.0);
        Ok(())
    }

    /// The units spent so far.
    pub(crate) fn work(&self) -> u64 {
        self.work
    }

    pub(crate) fn is_late(&self) -> bool {
        let recall = self.recall.as_deref().and_then(OnceLock::get);
        let now = Instant::now();
        let deadline = self.deadline.as_ref().filter(|_| self.standstill(now).is_none());
        deadline.into_iter().chain(recall).any(|&end| now >= end)
    }

    #[inline]
    pub(crate) fn hold(&self, bytes: usize) -> Result<(), Reason> {
        if bytes <= self.memory { Ok(()) } else { Err(Reason::Memory) }
    }

    /// Allows at most `work` more units until the returned limit is [restored](Self::restore).
    pub(crate) fn limit(&mut self, work: u64) -> u64 {
        let outer = self.cutoff;
        self.cutoff = outer.min(self.work.saturating_add(work));
        self.next_look = self.next_look.min(self.cutoff);
        outer
    }

    /// As [`restore`](Self::restore), without reading the clock.
    #[inline]
    pub(crate) fn lift(&mut self, outer: u64) {
        self.cutoff = outer;
    }

    pub(crate) fn restore(&mut self, outer: u64) -> Result<(), Reason> {
        self.cutoff = outer;
        self.look()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Moves the meter's past back by a minute, as if the process had been stopped for that long.
    fn stand_still(meter: &mut Meter) {
        let earlier = |time: Instant| time - Duration::from_secs(60);
        (meter.deadline, meter.pace.1) = (meter.deadline.map(earlier), earlier(meter.pace.1));
    }

    #[test]
    fn a_live_meter_excuses_one_standstill() {
        let budget = Budget::default().time(Duration::from_secs(50));
        let (mut plain, mut live) =
            (Meter::start(budget), Meter::start(budget).excusing_standstill());
        stand_still(&mut plain);
        assert_eq!(plain.look(), Err(Reason::Time));
        stand_still(&mut live);
        assert!(!live.is_late());
        assert_eq!(live.look(), Ok(()));
        stand_still(&mut live);
        assert_eq!(live.look(), Err(Reason::Time));
    }
}
