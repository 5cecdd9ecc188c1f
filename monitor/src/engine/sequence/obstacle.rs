//! The latest return, and what to do while the order does not explain it.

use crate::engine::workspace::Tuning;

/// The work on one obstacle after which a refutation is asked for, and after which the search gives up.
const WORK: (u64, u64) = (1 << 22, 1 << 29);

#[derive(Clone, Copy, Default)]
pub(super) struct Obstacle {
    pub(super) time: u64,
    pub(super) rounds: u32,
    work: u64,
    /// The work after which a refutation is asked for next.
    asks_after: u64,
    /// How many operations the window had when one was last asked for.
    asked_with: Option<usize>,
}

pub(super) enum Next {
    Search,
    Refute,
    /// What gives a fault away may come long after the place where the search is stuck.
    Wait,
    GiveUp,
}

impl Obstacle {
    pub(super) fn at(time: u64) -> Self {
        Self { time, asks_after: WORK.0, ..Self::default() }
    }

    pub(super) fn note_round(&mut self, work: u64) {
        (self.rounds, self.work) = (self.rounds + 1, self.work + work);
    }

    /// A refutation is asked for after each eightfold of the work, before giving up, and when the `window` has more to go by.
    pub(super) fn next(&mut self, window: usize, may_wait: bool, tuning: &Tuning) -> Next {
        // The exhaustive engine decides a small window sooner than a long search would give up.
        let gives_up = self.rounds > tuning.most_setbacks
            || self.work > WORK.1.min(256 * (window as u64).pow(2));
        let has_news = |&known: &usize| window > if may_wait { 2 * known } else { known };
        if self.work > self.asks_after || self.asked_with.as_ref().map_or(gives_up, has_news) {
            self.asks_after = self.asks_after.max(8 * self.work);
            self.asked_with = Some(window);
            Next::Refute
        } else if gives_up {
            Next::GiveUp
        } else if may_wait && self.work > WORK.0 {
            Next::Wait
        } else {
            Next::Search
        }
    }
}
