//! A return that the search has not got past, and the results that may be to blame for it.

use super::known::{Label, Position};
use super::moves::Tactics;
use super::path::{Beam, Running};
use super::timeline::{Planner, Timeline};
use super::{counter, register};

/// The work on one obstacle after which a refutation is asked for, and after which the search gives up.
const WORK: (u64, u64) = (1 << 21, 1 << 28);

#[derive(Clone, Copy)]
pub(super) struct Obstacle {
    /// How many returns come before it.
    pub(super) returned: usize,
    target: Running,
    /// The label of the state that the best path was in.
    label: Option<Label>,
    /// The return of the result that a schedule could not mend.
    misfit: Option<u64>,
    /// The work that has gone into it.
    work: u64,
    /// How often a refutation has been asked for, and where the timeline ended the last time.
    refutations: u32,
    asked_at: Position,
}

impl Obstacle {
    /// The next return of `beam`.
    pub(super) fn at(beam: &Beam, misfit: Option<u64>) -> Self {
        let (returned, target, label) = (beam.returned, beam.running[0], beam.paths[0].label);
        Self { returned, target, label, misfit, work: 0, refutations: 0, asked_at: 0 }
    }

    /// Notes an attempt that took `work` and ended at `next`. Whichever of the two is further on stands for both.
    pub(super) fn note_attempt(&mut self, next: Self, work: u64) {
        let Self { returned, target, label, misfit, .. } =
            if next.returned >= self.returned { next } else { *self };
        *self = Self { returned, target, label, misfit, work: self.work + work, ..*self };
    }

    pub(super) fn is_too_hard(&self) -> bool {
        self.work > WORK.1
    }

    pub(super) fn has_asked(&self) -> bool {
        self.refutations > 0
    }

    /// Whether it is time to ask for a refutation: after each eightfold of the work, or with `news` more operations to go by.
    /// In a crowd, a model with parts has one asked for at once.
    pub(super) fn is_suspicious(
        &self,
        tactics: &Tactics,
        timeline: &Timeline,
        news: usize,
    ) -> bool {
        self.work >> (3 * self.refutations).min(63) > WORK.0
            || (timeline.has_parts
                && tactics.is_crowded
                && self.refutations <= tactics.setbacks.min(1))
            || tactics.setbacks >= 8 + 16 * self.refutations
            || (self.has_asked() && timeline.end() > self.asked_at + news)
    }

    /// The returns before `horizon` that a refutation should look at. The timeline begins at the beam `first`.
    pub(super) fn ask(&mut self, timeline: &Timeline, first: &Beam, horizon: u64) -> Vec<u64> {
        (self.refutations, self.asked_at) = (self.refutations + 1, timeline.end());
        // A result that is wrong by itself is the likeliest cause, and the quickest to refute.
        let time = self.target.known.handle.end;
        let mut suspects = match timeline.planner {
            Planner::Counter => counter::suspects(timeline, first, time..horizon),
            Planner::Register => register::stale_reads(timeline, time..horizon),
            Planner::Unknown | Planner::SignedCounter => Vec::new(),
        };
        suspects.truncate(3);
        suspects.extend(self.misfit.into_iter().chain([time]));
        suspects.extend(register::suspects(timeline, &self.target, self.label));
        suspects.dedup();
        suspects
    }
}
