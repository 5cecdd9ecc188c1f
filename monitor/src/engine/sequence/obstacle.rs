//! The latest return, and what to do while the order does not explain it.

use crate::engine::workspace::Tuning;

/// The work on one obstacle after which a refutation is asked for, and after which the search gives up.
const WORK: (u64, u64) = (1 << 24, 1 << 29);

const MOST_RESTARTS: u32 = 3;

#[derive(Clone, Copy, Default)]
pub(super) struct Obstacle {
    pub(super) time: u64,
    pub(super) rounds: u32,
    work: u64,
    /// The work after which a refutation is asked for next.
    asks_after: u64,
    /// How many operations the window had when one was last asked for.
    asked_with: Option<usize>,
    /// How often the search has started over since it last got further than before, and how far that was.
    restarts: u32,
    furthest: u64,
}

pub(super) enum Next {
    Search,
    Refute,
    /// An earlier guess may have been wrong, and another search is unlikely to make it again.
    StartOver,
    GiveUp,
}

impl Obstacle {
    /// The obstacle after this one.
    pub(super) fn followed_by(self, time: u64) -> Self {
        let (restarts, furthest) =
            if time > self.furthest { (0, time) } else { (self.restarts, self.furthest) };
        Self { time, asks_after: WORK.0 << (2 * restarts), restarts, furthest, ..Self::default() }
    }

    pub(super) fn note_round(&mut self, work: u64) {
        (self.rounds, self.work) = (self.rounds + 1, self.work + work);
    }

    /// A refutation is asked for after each eightfold of the work, before giving up, and when the `window` has more to go by.
    pub(super) fn next(&mut self, window: usize, tuning: &Tuning) -> Next {
        // The exhaustive engine decides a small window sooner than a long search would give up.
        let gives_up = self.rounds > tuning.most_setbacks
            || self.work > WORK.1.min(256 * (window as u64).pow(2));
        if self.work > self.asks_after || self.asked_with.map_or(gives_up, |known| window > known) {
            self.asks_after = self.asks_after.max(8 * self.work);
            self.asked_with = Some(window);
            Next::Refute
        } else if gives_up {
            Next::GiveUp
        } else if self.restarts < MOST_RESTARTS && self.work > WORK.0 << (1 + self.restarts) {
            self.restarts += 1;
            Next::StartOver
        } else {
            Next::Search
        }
    }
}
