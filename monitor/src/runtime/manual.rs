//! A pool without verifier threads, so that a test decides which job has the next turn.

use std::sync::Arc;

use super::{Alarms, PoolHandle};
use crate::budget::Budget;

impl PoolHandle {
    pub(crate) fn manual() -> Arc<Self> {
        let (violation_sender, _reporter) = Alarms::default().start(Budget::default()).unwrap();
        Arc::new(Self::new(1, Budget::default(), violation_sender))
    }

    /// Gives a turn to one of its jobs, and says whether it still had any.
    pub(crate) fn turn_any(&self, rng: &mut fastrand::Rng) -> bool {
        let mut slots = Vec::new();
        self.jobs.copy_slots(&mut slots);
        rng.choice(slots).map(|slot| self.jobs.give_turn(&slot, true)).is_some()
    }
}
