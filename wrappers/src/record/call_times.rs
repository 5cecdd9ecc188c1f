//! The time of day of a call, without a clock on the client.
//!
//! Each time that the reader looks at the logs, it notes the time of day and how many operations have been announced. A call lies
//! between the last reading that did not count it and the first that did.

use std::time::{Duration, SystemTime};

/// Readings are kept this close together at best.
const FINEST: Duration = Duration::from_millis(1);

/// Older readings are thinned out, to be apart by their age divided by this. So their number grows with the logarithm of the time.
const AGE_PER_STEP: u32 = 64;

/// Fewer readings than this are never thinned out.
const FEWEST: usize = 256;

/// A stretch of time throughout which `announced` operations had been announced.
#[derive(Clone, Copy)]
pub(super) struct Reading {
    pub(super) announced: u64,
    /// No fewer had been announced from this moment on.
    pub(super) from: SystemTime,
    /// No more had been announced until this moment.
    pub(super) until: SystemTime,
}

#[derive(Default)]
pub(super) struct CallTimes {
    /// In ascending order of their counts.
    readings: Vec<Reading>,
    /// How many were left when they were last thinned out.
    thinned: usize,
}

impl CallTimes {
    pub(super) fn add(&mut self, reading: Reading) {
        match &mut self.readings[..] {
            [.., last] if last.announced >= reading.announced => last.until = reading.until,
            [.., before, last] if between(before.until, reading.from) < FINEST => *last = reading,
            _ => self.readings.push(reading),
        }
        if self.readings.len() >= FEWEST.max(2 * self.thinned) {
            self.thin_out(reading.from);
        }
    }

    fn thin_out(&mut self, now: SystemTime) {
        let mut kept = Vec::from_iter(self.readings.first().copied());
        for [reading, next] in self.readings[1..].array_windows() {
            let step = between(next.from, now) / AGE_PER_STEP;
            if kept.last().is_none_or(|before| between(before.until, next.from) > step) {
                kept.push(*reading);
            }
        }
        kept.extend(self.readings.last());
        (self.thinned, self.readings) = (kept.len(), kept);
    }

    /// The moments between which the operation was announced that had `earlier` ones before it.
    pub(super) fn bounds(&self, earlier: u64) -> Option<(SystemTime, SystemTime)> {
        let after = self.readings.partition_point(|reading| reading.announced <= earlier);
        Some((self.readings[after.checked_sub(1)?].until, self.readings.get(after)?.from))
    }
}

/// The clock may have been set back, and then this is zero.
fn between(earlier: SystemTime, later: SystemTime) -> Duration {
    later.duration_since(earlier).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_day_of_readings_takes_little_room_and_bounds_each_call_by_a_share_of_its_age() {
        // One call at each reading: every second for a day, and then every 100 µs for ten seconds.
        let day = (0..86_400).map(Duration::from_secs);
        let burst = (864_000_000..864_100_000).map(|tick| Duration::from_micros(100 * tick));
        let moments = Vec::from_iter(day.chain(burst).map(|it| SystemTime::UNIX_EPOCH + it));
        let mut times = CallTimes::default();
        for (&moment, announced) in moments.iter().zip(0..) {
            times.add(Reading { announced, from: moment, until: moment });
            assert!(times.readings.len() < 4096);
        }
        let now = moments[moments.len() - 1];
        for (&[before, after], earlier) in moments.array_windows().zip(0..) {
            let (earliest, latest) = times.bounds(earlier).unwrap();
            assert!(earliest <= before && after <= latest, "call {earlier}");
            let allowed = (between(after, now) / AGE_PER_STEP).max(between(before, after));
            assert!(between(earliest, latest) <= allowed.max(FINEST), "call {earlier}");
        }
    }
}
