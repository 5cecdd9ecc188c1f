//! What a planner can see, and the one way in which it can change a path.

use std::hash::BuildHasher;

use foldhash::HashSet;
use foldhash::quality::FixedState;

use super::known::{Known, Position};
use super::path::{Path, Running};
use super::timeline::{Planner, Timeline};
use crate::budget::{Meter, Reason};
use crate::erased::AnyStore;
use crate::model::Effect;

/// How hard the search tries at present.
#[derive(Clone, Default)]
pub(super) struct Tactics {
    /// How many paths are kept.
    pub(super) width: usize,
    /// How often the search has gone back since it last got further than before.
    pub(super) setbacks: u32,
    /// Whether so many operations have run at once that searching return by return seldom works without clues.
    pub(super) is_crowded: bool,
    /// Varies the weights from one attempt to the next.
    pub(super) seed: u64,
    /// The operations at whose returns the search has been stuck.
    pub(super) blamed: HashSet<Position>,
}

impl Tactics {
    /// Whether this attempt follows a [schedule](super::schedule). The others search return by return.
    pub(super) fn is_scheduled(&self, timeline: &Timeline) -> bool {
        match timeline.planner {
            Planner::Unknown | Planner::SignedCounter if self.is_crowded => self.setbacks % 8 != 7,
            Planner::Unknown | Planner::SignedCounter => self.setbacks % 3 != 2,
            Planner::Counter => !self.setbacks.is_multiple_of(4),
            Planner::Register => false,
        }
    }

    /// Whether this attempt does without the pending operations that are in [doubt](super::doubt).
    pub(super) fn heeds_doubts(&self) -> bool {
        self.setbacks % 6 != 4
    }

    /// A model need not declare its reads. So this many of the updates that return soonest are applied at once in a state
    /// that they leave as it is.
    pub(super) fn tried_as_reads(&self, timeline: &Timeline) -> usize {
        if timeline.planner == Planner::Unknown && !self.is_scheduled(timeline) {
            24 << (self.setbacks / 2).min(8)
        } else {
            0
        }
    }
}

/// An operation that can take effect next.
#[derive(Clone, Copy)]
pub(super) enum Move<'a> {
    Running(&'a Running),
    Pending(Position),
}

pub(super) struct Moves<'a> {
    pub(super) timeline: &'a Timeline,
    /// In the order in which they end. The first is about to.
    pub(super) running: &'a [Running],
    pub(super) called: Position,
    /// Only the returns before this time can be judged.
    pub(super) horizon: u64,
    pub(super) tactics: &'a Tactics,
    /// For each running operation, how much it matters that it is not done yet. Planners fill it.
    pub(super) weights: Vec<f32>,
    /// The paths on which the first running operation may return.
    pub(super) proposals: Vec<Path>,
    pub(super) store: &'a mut dyn AnyStore,
    pub(super) meter: &'a mut Meter,
}

/// The debt for using a pending operation, which a later result may need more.
const PENDING_DEBT: f32 = 5.0;

/// The debt for a step after which some result seems to have no explanation.
pub(super) const DOOM: f32 = 100.0;

impl<'a> Moves<'a> {
    pub(super) fn target(&self) -> &'a Running {
        &self.running[0]
    }

    pub(super) fn known(&self, choice: Move<'a>) -> &'a Known {
        match choice {
            Move::Running(running) => &running.known,
            Move::Pending(position) => self.timeline.get(position),
        }
    }

    /// The running operations that have not taken effect on `path`, the most urgent first.
    pub(super) fn undone<'p>(
        &self,
        path: &'p Path,
    ) -> impl Iterator<Item = &'a Running> + use<'a, 'p> {
        self.running.iter().filter(|running| !path.done.contains(running.slot))
    }

    /// Those of `pending` that have been called and that `path` has not used, the latest first.
    pub(super) fn unused<'p>(
        &self,
        pending: &'a [Position],
        path: &'p Path,
    ) -> impl Iterator<Item = Position> + use<'a, 'p> {
        let called = &pending[..pending.partition_point(|&position| position < self.called)];
        // One that took effect long ago would have shown by now.
        let recent = called.iter().rev().take(256 << self.tactics.setbacks.min(8));
        recent.copied().filter(|&position| !path.has_used(position))
    }

    /// Whether the target may return on `path`.
    pub(super) fn is_settled(&self, path: &Path) -> bool {
        let target = self.target();
        path.done.contains(target.slot)
            || path.hidden.contains(target.slot)
            || !target.known.handle.has_result
    }

    /// Whether the search has been stuck at the return of `running`.
    pub(super) fn is_blamed(&self, running: &Running) -> bool {
        !self.tactics.blamed.is_empty() && self.tactics.blamed.contains(&running.position)
    }

    /// A factor near one, which is the same for one operation throughout an attempt.
    pub(super) fn noise(&self, position: Position) -> f32 {
        let amplitude = 0.15 * self.tactics.setbacks.min(6) as f32;
        if amplitude == 0.0 {
            return 1.0;
        }
        let random = (FixedState::with_seed(self.tactics.seed).hash_one(position) >> 40) as f32
            / (1 << 23) as f32;
        1.0 + amplitude * (random - 1.0)
    }

    /// Whether `choice` has been called, and has yet to take effect on `path`. No planner is trusted to see to that.
    fn is_available(&self, path: &Path, choice: Move<'_>) -> bool {
        match choice {
            Move::Running(running) => !path.done.contains(running.slot),
            Move::Pending(position) => position < self.called && !path.has_used(position),
        }
    }

    /// `path` after `choice` and the reads that this explains, unless real time or the model does not allow that.
    pub(super) fn apply(&mut self, path: &Path, choice: Move<'a>) -> Result<Option<Path>, Reason> {
        self.apply_outcome(path, choice, 0)
    }

    /// The same with one of the outcomes of a nondeterministic model.
    pub(super) fn apply_outcome(
        &mut self,
        path: &Path,
        choice: Move<'a>,
        outcome: usize,
    ) -> Result<Option<Path>, Reason> {
        if !self.is_available(path, choice) {
            return Ok(None);
        }
        let known = self.known(choice);
        let successors = self.store.successors(path.state, known.handle.id);
        let sizes = self.store.sizes();
        self.meter.hold(sizes.state_bytes + sizes.operation_bytes)?;
        self.meter
            .spend(16 + self.running.len() / 4 + sizes.state_bytes / (128 * sizes.states.max(1)))?;
        let Some(&state) =
            successors.get(outcome).filter(|&&it| known.handle.has_result || it != path.state)
        else {
            return Ok(None);
        };
        let label = match self.timeline.planner {
            Planner::Counter | Planner::SignedCounter => {
                path.label.map(|count| count.wrapping_add_signed(known.adds))
            }
            _ if state == path.state => path.label,
            _ => known.makes,
        };
        let mut next = Path { state, label, ..path.clone() };
        match choice {
            Move::Running(running) => next.done.insert(running.slot),
            Move::Pending(position) => {
                next.used.get_or_insert_with(rpds::HashTrieSet::new_sync).insert_mut(position);
                next.debt += PENDING_DEBT * self.noise(position);
            }
        }
        let tried = self.tactics.tried_as_reads(self.timeline);
        for (rank, running) in self.running.iter().enumerate() {
            if known.effect == Effect::Overwrites && running.known.effect.is_blind() {
                next.hidden.insert(running.slot);
            }
            if state != path.state && !next.done.contains(running.slot) {
                let may_be_read = rank < tried || (tried > 0 && self.is_blamed(running));
                explain(&mut next, running, may_be_read, self.store, self.meter)?;
            }
        }
        Ok(Some(next))
    }

    /// Proposes `path`, with the target applied first if it has to be.
    pub(super) fn finish(&mut self, path: Path) -> Result<(), Reason> {
        if self.is_settled(&path) {
            self.proposals.push(path);
            return Ok(());
        }
        // A read is applied as soon as it can be, unless a wrong label hid that.
        for outcome in 0.. {
            let Some(next) = self.apply_outcome(&path, Move::Running(self.target()), outcome)?
            else {
                break;
            };
            self.proposals.push(next);
            if self.timeline.planner != Planner::Unknown {
                break;
            }
        }
        Ok(())
    }

    /// How bad `path` looks: its debt, and the weights of what it has not done.
    pub(super) fn cost(&self, path: &Path) -> f32 {
        let weights = self.running.iter().zip(&self.weights).skip(1);
        path.debt
            + weights
                .filter(|(it, _)| !path.done.contains(it.slot))
                .map(|(_, weight)| weight)
                .sum::<f32>()
    }
}

/// Applies `running` on `path` if it leaves the state as it is.
#[inline]
pub(super) fn explain(
    path: &mut Path,
    running: &Running,
    may_be_read: bool,
    store: &mut dyn AnyStore,
    meter: &mut Meter,
) -> Result<(), Reason> {
    let known = &running.known;
    if known.is_read() {
        let may_fit = known.needs.is_none() || path.label.is_none() || known.needs == path.label;
        if may_fit && store.explains(path.state, known.handle.id) {
            path.done.insert(running.slot);
            path.label = known.needs.or(path.label);
        }
        meter.spend(2 * usize::from(may_fit))
    } else if may_be_read
        && matches!(known.effect, Effect::Updates | Effect::Reveals)
        && known.handle.has_result
    {
        path.done.insert_if(
            store.successors(path.state, known.handle.id).contains(&path.state),
            running.slot,
        );
        let sizes = store.sizes();
        meter
            .hold(sizes.state_bytes)
            .and(meter.spend(16 + sizes.state_bytes / (128 * sizes.states.max(1))))
    } else {
        Ok(())
    }
}
