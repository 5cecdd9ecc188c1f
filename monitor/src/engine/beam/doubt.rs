//! The evidence that a pending operation has not taken effect.
//!
//! With hundreds of pending operations, one of them explains nearly any result by chance, and leads the search astray. But
//! one that takes effect at all usually does so by the time that it is *due*: when its caller gave up, or when the
//! operations called with it have returned. So each later result that fits only without it is an *objection* to it.

use std::collections::BTreeMap;

use smallvec::SmallVec;

use super::draft::{Draft, STEP_WORK};
use super::known::{Known, Position};
use super::moves::Moves;
use crate::budget::Reason;

/// With this many objections, an operation is left out of most drafts.
pub(super) const CONCLUSIVE: usize = 3;

/// How many of the latest pending operations objections are gathered against.
const MOST_EXAMINED: usize = 48;

/// An operation without a hint is due when this many that were called after it have returned.
const PEERS: usize = 16;

/// For each pending operation, the returns of the results that object to it.
#[derive(Clone, Default)]
pub(super) struct Doubts(BTreeMap<Position, SmallVec<[u64; CONCLUSIVE]>>);

impl Doubts {
    pub(super) fn objections(&self, position: Position) -> usize {
        self.0.get(&position).map_or(0, SmallVec::len)
    }

    /// Withdraws the objections of the results that return at `time` or later, which are going to be drafted again.
    pub(super) fn withdraw_from(&mut self, time: u64) {
        for objections in self.0.values_mut().rev().take(16 * MOST_EXAMINED) {
            objections.retain(|&mut returned| returned < time);
        }
    }

    pub(super) fn retain(&mut self, keeps: impl Fn(Position) -> bool) {
        self.0.retain(|&position, _| keeps(position));
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    /// Gathers the objections of the steps of `draft` from `from` to `until`, all of which fit.
    pub(super) fn gather(
        &mut self,
        moves: &mut Moves<'_>,
        draft: &Draft,
        from: usize,
        until: usize,
    ) -> Result<(), Reason> {
        let Some(last) = draft.steps[..until].iter().skip(from).map(|it| it.due).max() else {
            return Ok(());
        };
        let open = draft.spare.values().rev().filter(|it| {
            it.handle.is_pending() && it.due < last && self.objections(it.position) < CONCLUSIVE
        });
        for pending in Vec::from_iter(open.take(MOST_EXAMINED)) {
            let is_earlier = |at: &usize| draft.steps[*at].due <= pending.due;
            let place = (from..until).rfind(is_earlier).map_or(from, |at| at + 1);
            let (objections, mut state) = (self.0.entry(pending.position).or_default(), None);
            for (at, step) in draft.steps[..until].iter().enumerate().skip(place) {
                moves.meter.spend(STEP_WORK)?;
                let with = state.get_or_insert_with(|| {
                    let mut state = draft.states[at].clone();
                    let _ = moves.store.perform(&mut state, pending.handle.id);
                    state
                });
                // Nor can it explain anything once its effect has been overwritten.
                if moves.store.perform(with, step.handle.id).is_err()
                    || *with == draft.states[at + 1]
                {
                    objections.push(step.due);
                    state = None;
                }
                if objections.len() == CONCLUSIVE {
                    break;
                }
            }
        }
        Ok(())
    }
}

/// For each of `stretch`, the time by which it has probably taken effect if it ever does.
pub(super) fn due_times(moves: &Moves<'_>, stretch: &[(Position, &Known)]) -> Vec<u64> {
    let hint_and_end = |it: &Known| Some((it.hint.position()?, it.handle.end));
    let ending = stretch.iter().map(|(_, known)| *known).filter(|it| !it.handle.is_pending());
    let mut ends: Vec<_> = ending.filter_map(hint_and_end).collect();
    ends.sort_unstable();
    let due = |&(position, known): &(Position, &Known)| {
        if !known.handle.is_pending() {
            return known.handle.end;
        } else if let Some(hint) = known.hint.position() {
            let earlier = &ends[..ends.partition_point(|&(other, _)| other < hint)];
            return earlier.last().map_or(0, |&(_, end)| end).max(known.handle.call);
        }
        let peers = moves.timeline.from(position).filter(|it| !it.handle.is_pending());
        peers.take(PEERS).map(|it| it.handle.end).max().unwrap_or(known.handle.end)
    };
    stretch.iter().map(due).collect()
}
