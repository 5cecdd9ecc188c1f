//! Holds the threads of a round to a rate.

use std::num::NonZeroU64;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

/// All that is due within one tick starts together, so that the threads still overlap.
const TICK: Duration = Duration::from_millis(1);

/// Threads that were held up catch up on this much at most. More would be a burst at full speed.
const CATCH_UP: Duration = Duration::from_millis(25);

#[derive(Debug)]
pub(super) struct Pacer {
    /// Operations a second, for all threads together.
    rate: NonZeroU64,
    /// When the next operation is due, from the start of the round.
    next: Mutex<Duration>,
}

impl Pacer {
    pub(super) fn new(rate: NonZeroU64) -> Self {
        Self { rate, next: Mutex::default() }
    }

    /// How many operations each of `threads` has in a tick.
    pub(super) fn share(&self, threads: usize) -> u64 {
        (self.rate.get() as f64 * TICK.as_secs_f64() / threads as f64).ceil() as u64
    }

    /// Takes the turn of the next `operations`, and says when they are to start.
    pub(super) fn book(&self, operations: u64, now: Duration) -> Duration {
        let mut next = self.next.lock().unwrap_or_else(PoisonError::into_inner);
        let due = now.saturating_sub(CATCH_UP).max(*next);
        *next = due + Duration::from_secs_f64(operations as f64 / self.rate.get() as f64);
        due - Duration::from_nanos((due.as_nanos() % TICK.as_nanos()) as u64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn turns_follow_the_rate_and_a_long_delay_is_not_made_up_for() {
        let pacer = Pacer::new(NonZeroU64::new(2000).unwrap());
        let turns = |now| [(); 4].map(|()| pacer.book(1, Duration::from_millis(now)).as_millis());
        assert_eq!(turns(0), [0, 0, 1, 1]);
        assert_eq!(turns(1000), [975, 975, 976, 976]);
    }
}
