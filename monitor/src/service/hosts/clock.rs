//! Bounds on when a reading of a host's clock was taken, by the service's clock.
//!
//! As in Cristian's algorithm, they come from the requests and their answers:
//!
//! ```text
//! service   stamp                              received
//!              \                               /
//! host          heard ------ reading ------ sent
//! ```
//!
//! The reading came after `stamp` and before `received`, each by at least the time that the host's clock shows in
//! between, less the drift. Only these two directions are used. So a clock that runs slow or stands still, as that
//! of a suspended machine does, loosens the bounds and never breaks them.

use std::collections::VecDeque;
use std::time::Instant;

/// A reading of the service's clock, or a span of time.
pub(crate) type Nanos = i64;

/// A time as a host gives it: a reading of its clock, or a ticket.
pub(super) type HostTime = i64;

/// A time that all hosts share: a reading of the service's clock, or a ticket.
pub(super) type SharedTime = i64;

/// The latest time that a host may give. The sum of two times cannot overflow.
pub(super) const LATEST: HostTime = (1 << 62) - 1;

/// Allows for the resolution of the clocks, and for rounding.
const MARGIN: Nanos = 1000;

/// How many exchanges are remembered for each bound. To forget one only loosens the bound.
const MOST_EXCHANGES: usize = 4096;

/// The service's monotonic clock.
pub(crate) struct ServiceClock {
    /// Tells the stamps of this process from those of another, whose clock began elsewhere.
    epoch: u64,
    read: Box<dyn Fn() -> Nanos + Send + Sync>,
}

impl ServiceClock {
    pub(crate) fn start() -> Self {
        let start = Instant::now();
        Self::reading(Box::new(move || start.elapsed().as_nanos() as Nanos))
    }

    pub(crate) fn reading(read: Box<dyn Fn() -> Nanos + Send + Sync>) -> Self {
        Self { epoch: fastrand::u64(..), read }
    }

    pub(crate) fn now(&self) -> Nanos {
        (self.read)()
    }

    /// The present time, for a host to send back.
    pub(crate) fn stamp(&self) -> String {
        format!("{:x}.{}", self.epoch, self.now())
    }

    /// The time of `stamp`, if this clock can have given it.
    pub(super) fn time_of(&self, stamp: &str) -> Option<Nanos> {
        let (epoch, time) = stamp.split_once('.')?;
        let time = time.parse().ok().filter(|time| (0..=self.now()).contains(time))?;
        (u64::from_str_radix(epoch, 16) == Ok(self.epoch)).then_some(time)
    }
}

/// What one message shows: a reading of the host's clock, and a bound on the offset at that reading.
#[derive(Clone, Copy)]
struct Exchange {
    at: HostTime,
    offset: Nanos,
}

/// Translates the times of one host. In each list, both the readings and the offsets rise.
pub(super) struct ClockBounds {
    /// `None` for tickets, which need no translation.
    drift_ppm: Option<u32>,
    /// Each answer gives a least offset for all later readings.
    answers: VecDeque<Exchange>,
    /// Each request gives a greatest offset for all earlier readings.
    requests: VecDeque<Exchange>,
}

impl ClockBounds {
    pub(super) fn new(drift_ppm: Option<u32>) -> Self {
        Self { drift_ppm, answers: VecDeque::new(), requests: VecDeque::new() }
    }

    /// The reading of a clock that is slower than the host's by the whole drift, and so never gains on the service's.
    fn slowed(&self, time: HostTime) -> Nanos {
        let drift = i128::from(time) * i128::from(self.drift_ppm.unwrap_or(0)) / 1_000_000;
        time - drift as Nanos
    }

    /// Notes that the answer with the time `stamp` had come by `heard`.
    pub(super) fn note_answer(&mut self, stamp: Nanos, heard: HostTime) {
        let offset = stamp - self.slowed(heard) - MARGIN;
        let is_tighter = self.answers.back().is_none_or(|it| it.at < heard && it.offset < offset);
        if is_tighter && self.answers.len() < MOST_EXCHANGES {
            self.answers.push_back(Exchange { at: heard, offset });
        }
    }

    /// Notes that a request which left after `sent` had come by `received`. Says false if the earlier answers rule
    /// that out. They are then forgotten.
    #[must_use]
    pub(super) fn note_request(&mut self, sent: HostTime, received: Nanos) -> bool {
        let is_possible = self.earliest(sent) <= received;
        if !is_possible {
            (self.answers, self.requests) = Default::default();
        }
        if self.requests.back().is_none_or(|last| last.at < sent) {
            let offset = received - self.slowed(sent) + MARGIN;
            while self.requests.pop_back_if(|it| it.offset >= offset).is_some() {}
            if self.requests.len() == MOST_EXCHANGES {
                self.requests.pop_front();
            }
            self.requests.push_back(Exchange { at: sent, offset });
        }
        is_possible
    }

    /// The earliest that `time` can have been, which is `MIN` if nothing is known.
    pub(super) fn earliest(&self, time: HostTime) -> SharedTime {
        if self.drift_ppm.is_none() {
            return time;
        }
        let before = self.answers.partition_point(|it| it.at <= time).checked_sub(1);
        before.map_or(SharedTime::MIN, |at| self.slowed(time) + self.answers[at].offset)
    }

    /// The latest that `time` can have been, which is `MAX` if nothing is known.
    pub(super) fn latest(&self, time: HostTime) -> SharedTime {
        if self.drift_ppm.is_none() {
            return time;
        }
        let after = self.requests.get(self.requests.partition_point(|it| it.at < time));
        after.map_or(SharedTime::MAX, |it| self.slowed(time) + it.offset)
    }

    /// How far apart the two bounds on `time` are, if both are known.
    pub(super) fn uncertainty(&self, time: HostTime) -> Option<Nanos> {
        let (earliest, latest) = (self.earliest(time), self.latest(time));
        let is_known = earliest != SharedTime::MIN && latest != SharedTime::MAX;
        is_known.then(|| latest.saturating_sub(earliest).max(0))
    }

    /// Drops the exchanges that no time from `time` on needs.
    pub(super) fn forget_before(&mut self, time: HostTime) {
        while self.answers.get(1).is_some_and(|next| next.at <= time) {
            self.answers.pop_front();
        }
        while self.requests.pop_front_if(|it| it.at < time).is_some() {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: i64 = 1_000_000;

    #[test]
    fn a_later_request_tightens_what_a_delayed_one_left_loose() {
        let mut bounds = ClockBounds::new(Some(1000));
        bounds.note_answer(0, 700 * MS);
        assert!(bounds.note_request(800 * MS, 5100 * MS));
        assert!(bounds.uncertainty(750 * MS).unwrap() > 5000 * MS);
        assert!(bounds.note_request(5800 * MS, 5100 * MS));
        // What is left is the drift over 5.1 s.
        assert_eq!(bounds.uncertainty(750 * MS), Some(5100 * MS / 1000 + 2 * MARGIN));
        assert_eq!(bounds.earliest(699 * MS), SharedTime::MIN);
    }

    #[test]
    fn only_a_clock_that_gains_more_than_the_drift_is_a_contradiction() {
        for (elapsed, is_possible) in [(0, true), (1001 * MS, true), (1002 * MS, false)] {
            let mut bounds = ClockBounds::new(Some(1000));
            bounds.note_answer(0, 5);
            assert_eq!(bounds.note_request(5 + elapsed, 1000 * MS), is_possible);
        }
    }

    #[test]
    fn a_stamp_counts_only_at_the_clock_that_gave_it() {
        let [clock, other] = [(); 2].map(|()| ServiceClock::reading(Box::new(|| 7)));
        assert_eq!(clock.time_of(&clock.stamp()), Some(7));
        assert_eq!(other.time_of(&clock.stamp()), None);
        assert_eq!(clock.time_of(&(clock.stamp() + "0")), None);
    }
}
