//! How the rounds of a harness differ.

use std::time::Duration;
use std::{hint, thread};

use fastrand::Rng;

/// A thread pauses before one in so many operations, if at all.
const PERIODS: [Option<u32>; 4] = [None, Some(512), Some(64), Some(8)];

/// What is special about one round.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct RoundPlan {
    /// The round's number, counted from 1.
    pub(super) number: u32,
    pub(super) threads: usize,
    pub(super) seed: u64,
    period: Option<u32>,
}

impl RoundPlan {
    /// The rounds that `seed` stands for.
    ///
    /// The first has one thread, since a bug that needs no more is easiest to read that way. The
    /// others go through every count from two to `most_threads`.
    pub(super) fn all(seed: u64, most_threads: usize) -> impl Iterator<Item = Self> {
        let mut rng = Rng::with_seed(seed);
        let counts =
            std::iter::once(1).chain((most_threads.clamp(1, 2)..=most_threads.max(1)).cycle());
        (1..=u32::MAX).zip(counts).map(move |(number, threads)| Self {
            number,
            threads,
            seed: rng.u64(..),
            period: rng.choice(PERIODS).flatten().filter(|_| threads > 1),
        })
    }

    /// Whether the round has an [`Interrupter`](super::interrupter::Interrupter). Where threads can run side by side, every
    /// second round leaves them to that.
    pub(super) fn interrupts(&self) -> bool {
        let has_one_core = thread::available_parallelism().is_ok_and(|cores| cores.get() == 1);
        self.threads > 1 && (has_one_core || self.number.is_multiple_of(2))
    }

    /// Now and then, falls out of step with the other threads.
    ///
    /// This is for between operations: a pause inside one would make it overlap more, and excuse more.
    pub(super) fn pause(&self, rng: &mut Rng) {
        if self.period.is_some_and(|period| rng.u32(..period) == 0) {
            match rng.u8(..4) {
                // On waking it preempts another thread at any instruction, even with a single core.
                0 => thread::sleep(Duration::from_micros(rng.u64(1..50))),
                1 => thread::yield_now(),
                _ => (0..rng.u8(..)).for_each(|_| hint::spin_loop()),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thread_counts_start_at_one_and_then_cycle() {
        let counts =
            |most| RoundPlan::all(0, most).take(6).map(|plan| plan.threads).collect::<Vec<_>>();
        assert_eq!(counts(4), [1, 2, 3, 4, 2, 3]);
        assert_eq!([counts(0), counts(1)], [[1; 6]; 2]);
    }
}
