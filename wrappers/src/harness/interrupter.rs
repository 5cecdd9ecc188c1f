//! Gets threads preempted in the middle of operations, which is the only way for a race to show on one core.
//!
//! A thread that wakes from a sleep can preempt the running one at any instruction, and the scheduler then often goes on with a
//! third. But the shortest sleep takes some 50 µs on Linux, and a whole round can fit into one time slice. So the operations are
//! rationed: each sleep has a quota, which the clients spend just before it ends.
//!
//! ```text
//! interrupter  |--------- sleeps ---------|wakes|--------- sleeps ---------|wakes|
//! client 0      spins . . . . . . op op op o                                      . .
//! client 1                                       spins . . . . . . op op op o
//! ```

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use std::{hint, thread};

/// A round is interrupted about so many times, unless that leaves fewer operations than these between two interruptions.
const INTERRUPTIONS: u64 = 400;
const LEAST_BETWEEN: u64 = 8;

/// After this long a round runs freely, which bounds the cost where sleeps are long or the machine is busy.
const PATIENCE: Duration = Duration::from_millis(500);

/// The longest that clients spin in one sleep, and by how much that is adjusted after each sleep, in nanoseconds.
const LONGEST_SPIN: u64 = 64_000;
const STEP: u64 = 1_000;

// ORDERING: these atomics guard no data, and any value is safe.
#[derive(Debug)]
pub(super) struct Interrupter {
    start: Instant,
    /// How many operations should begin during one sleep. The quota is twice that.
    target: u64,
    /// How many have begun during this sleep.
    begun: AtomicU64,
    /// How long clients spin from the beginning of a sleep.
    spin: AtomicU64,
    /// When they go on, in nanoseconds from `start`.
    release: AtomicU64,
}

impl Interrupter {
    /// An interrupter for a round of so many `operations`.
    pub(super) fn new(operations: u64) -> Self {
        Self {
            start: Instant::now(),
            target: (operations / INTERRUPTIONS).max(LEAST_BETWEEN),
            begun: 0.into(),
            spin: LONGEST_SPIN.into(),
            release: 0.into(),
        }
    }

    pub(super) fn is_active(&self) -> bool {
        self.now().is_some()
    }

    /// Sleeps once, as briefly as it can.
    pub(super) fn interrupt(&self) {
        let spin = self.spin.load(Relaxed);
        self.release.store(self.now().map_or(0, |now| now + spin), Relaxed);
        self.begun.store(0, Relaxed);
        thread::sleep(Duration::from_micros(1));
        let were_early = self.begun.load(Relaxed) > self.target;
        let spin = if were_early { spin + STEP } else { spin.saturating_sub(STEP) };
        self.spin.store(spin.min(LONGEST_SPIN), Relaxed);
    }

    /// For a client before each operation: waits until an interruption is near.
    pub(super) fn wait_for_turn(&self) {
        while let Some(now) = self.now() {
            if now < self.release.load(Relaxed) {
                hint::spin_loop();
            } else if self.begun.fetch_add(1, Relaxed) < 2 * self.target {
                return;
            } else {
                thread::yield_now();
            }
        }
    }

    /// The nanoseconds from `start`, unless the patience is over.
    fn now(&self) -> Option<u64> {
        let elapsed = self.start.elapsed();
        (elapsed < PATIENCE).then_some(elapsed.as_nanos() as u64)
    }
}
