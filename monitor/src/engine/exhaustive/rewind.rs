//! The snapshots of a search, and going back to them when it is stuck.
//!
//! An exact frontier that is stuck has found a violation. A lossy one may only have left out the
//! pending operation that it needs, so the search closes in from two sides:
//!
//! - [`Policy::Beam`] replays from ever older snapshots with ever wider beams. If one gets through, the
//!   history is explained. If one that started from an exact snapshot and dropped nothing does not, it
//!   is a violation.
//! - [`Policy::Generous`] replays once, allowing too much. If even that is stuck, it is a violation.

use std::collections::VecDeque;

use super::explore::Policy;
use super::frontier::Frontier;
use super::snapshot::Snapshot;
use super::step::replay;
use super::tape::Tape;
use crate::budget::Reason;
use crate::engine::interface::Stop;
use crate::engine::workspace::Workspace;
use crate::erased::AnyStore;

#[derive(Clone)]
pub(super) struct Past {
    /// Oldest first. The tape begins at the first.
    snapshots: VecDeque<Snapshot>,
    /// A snapshot beside the first that leaves nothing out, for when the first is lossy. There is none
    /// once it has become too costly.
    generous: Option<Snapshot>,
    /// As far as a generous replay has got.
    generous_ahead: Option<Snapshot>,
    /// Whether [`get_past`](Self::get_past) has stopped to ask for a refutation, and has to be called again.
    is_paused: bool,
    bytes: usize,
}

/// How many returns before the culprit a witness may begin, from the most telling to the easiest to
/// certify.
const WITNESS_LENGTHS: [u64; 4] = [512, 32, 6, 0];

/// With more snapshots than this, every other one of the older half is dropped.
const MOST_SNAPSHOTS: usize = 48;

/// Replays with up to this many more pending operations are cheap. Beyond that, a refutation is the better bet.
const CHEAP_EXTRA: u32 = 2;

/// How a generous replay ended.
enum Generously {
    Explained(Box<Snapshot>),
    Stuck,
    /// As it is where pending operations lead to ever new states.
    TooCostly,
}

impl Past {
    pub(super) fn new(first: Snapshot) -> Self {
        Self {
            bytes: first.bytes + first.state_bytes,
            snapshots: [first].into(),
            generous: None,
            generous_ahead: None,
            is_paused: false,
        }
    }

    pub(super) fn is_paused(&self) -> bool {
        self.is_paused
    }

    pub(super) fn oldest(&self) -> &Snapshot {
        &self.snapshots[0]
    }

    /// The number of returns behind the latest snapshot.
    #[inline]
    pub(super) fn latest(&self) -> u64 {
        self.snapshots.back().map_or(0, |latest| latest.frontier.returned)
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    /// The oldest snapshot that leaves nothing out.
    fn complete(&self) -> Option<&Snapshot> {
        if self.oldest().frontier.lossy { self.generous.as_ref() } else { Some(self.oldest()) }
    }

    /// Takes a snapshot of `now`, and forgets what no witness and no replay will need.
    pub(super) fn remember(
        &mut self,
        now: &mut Frontier,
        tape: &mut Tape,
        store: &mut dyn AnyStore,
        workspace: &mut Workspace,
    ) -> Result<(), Reason> {
        let latest = Snapshot::of(now, store);
        let (state_bytes, mut has_replayed) = (latest.state_bytes, false);
        workspace.meter.spend(latest.bytes / 64)?;
        self.snapshots.push_back(latest);
        while self.snapshots.len() > 2
            && (!self.snapshots[2].frontier.lossy
                || now.returned - self.snapshots[1].frontier.returned > workspace.tuning.rewind)
        {
            let Frontier { lossy, returned, called, .. } = self.snapshots[1].frontier;
            let from = self.complete().filter(|_| lossy);
            has_replayed |= from.is_some();
            let moved = from.map(|it| replay_generously(it, returned, tape, store, workspace));
            self.generous = match moved.transpose()? {
                Some(Generously::Explained(snapshot)) => Some(*snapshot),
                _ => None,
            };
            self.generous_ahead.take_if(|ahead| ahead.frontier.returned < returned);
            tape.forget_before(called);
            self.snapshots.pop_front();
        }
        if has_replayed && let Some(latest) = self.snapshots.back() {
            *now = latest.restore(store);
        }
        if self.snapshots.len() > MOST_SNAPSHOTS {
            let mut keep = (0..).map(|at| at % 2 == 1 || at == 0 || at > MOST_SNAPSHOTS / 2);
            self.snapshots.retain(|_| keep.next() == Some(true));
        }
        self.bytes = state_bytes + self.snapshots.iter().map(|it| it.bytes).sum::<usize>();
        workspace.meter.hold(self.bytes)
    }

    /// A frontier that explains the return at which `stuck` got stuck, or the proof that there is none.
    ///
    /// If it `may_pause`, it asks for a refutation once before the replays get costly.
    pub(super) fn get_past(
        &mut self,
        stuck: &Frontier,
        may_pause: bool,
        tape: &Tape,
        store: &mut dyn AnyStore,
        workspace: &mut Workspace,
    ) -> Result<Frontier, Stop> {
        let reject = |from: &Snapshot, policy, store: &mut dyn AnyStore, workspace: &mut _| {
            rejection(from, stuck, tape, policy, store, workspace).unwrap_or_else(Stop::Spent)
        };
        if !stuck.lossy {
            return Err(reject(self.oldest(), Policy::Exact, store, workspace));
        }
        let has_asked = std::mem::take(&mut self.is_paused);
        let mut extra = if has_asked { CHEAP_EXTRA } else { 0 };
        loop {
            if extra == CHEAP_EXTRA && may_pause && !has_asked {
                self.is_paused = true;
                let (suspects, horizon) = (vec![stuck.time], tape.horizon);
                return Err(Stop::Stuck { suspects, horizon, reason: None });
            }
            extra += 1;
            if extra == 2
                && self.is_hopeless(stuck.returned, tape, store, workspace)?
                && let Some(from) = self.complete()
            {
                return Err(reject(from, Policy::Generous, store, workspace));
            }
            let snapshot_before = |back: u64| {
                let fits = |Snapshot { frontier, .. }: &Snapshot| {
                    !frontier.lossy || stuck.returned - frontier.returned >= back
                };
                self.snapshots.iter().rposition(fits).unwrap_or(0)
            };
            let mut starts = vec![snapshot_before(4), snapshot_before(8 << (2 * extra).min(48))];
            starts.dedup();
            for at in starts {
                let from = &self.snapshots[at];
                let mut trial = Frontier { lossy: false, ..from.restore(store) };
                if replay(&mut trial, stuck.returned, tape, Policy::Beam(extra), store, workspace)?
                {
                    trial.lossy |= from.frontier.lossy;
                    self.snapshots.truncate(at + 1);
                    return Ok(trial);
                }
                match (trial.lossy, from.frontier.lossy) {
                    (false, false) => return Err(reject(from, Policy::Exact, store, workspace)),
                    (false, true) if at == 0 => {
                        let (suspects, horizon) = (vec![stuck.time], tape.horizon);
                        return Err(Stop::Stuck {
                            suspects,
                            horizon,
                            reason: Some(Reason::Forgotten),
                        });
                    }
                    _ => {}
                }
            }
        }
    }

    /// Whether even a generous replay fails to explain the first `returned` returns.
    fn is_hopeless(
        &mut self,
        returned: u64,
        tape: &Tape,
        store: &mut dyn AnyStore,
        workspace: &mut Workspace,
    ) -> Result<bool, Reason> {
        let ahead = self.generous_ahead.take();
        let Some(from) = ahead.as_ref().or(self.complete()) else { return Ok(false) };
        match replay_generously(from, returned, tape, store, workspace)? {
            Generously::Explained(snapshot) => self.generous_ahead = Some(*snapshot),
            Generously::Stuck => return Ok(true),
            Generously::TooCostly => {}
        }
        Ok(false)
    }
}

fn replay_generously(
    from: &Snapshot,
    returned: u64,
    tape: &Tape,
    store: &mut dyn AnyStore,
    workspace: &mut Workspace,
) -> Result<Generously, Reason> {
    let mut frontier = from.restore(store);
    while frontier.returned < returned {
        let next = returned.min(frontier.returned + 16);
        let some_way = |it: &mut _| replay(&mut frontier, next, tape, Policy::Generous, store, it);
        match workspace.attempt(4 << 20, some_way)? {
            Some(true) => {}
            Some(false) => return Ok(Generously::Stuck),
            None => return Ok(Generously::TooCostly),
        }
    }
    Ok(Generously::Explained(Box::new(Snapshot::of(&frontier, store))))
}

/// Replays from a snapshot that leaves nothing out, cutting excerpts on the way to `stuck`.
fn rejection(
    from: &Snapshot,
    stuck: &Frontier,
    tape: &Tape,
    policy: Policy,
    store: &mut dyn AnyStore,
    workspace: &mut Workspace,
) -> Result<Stop, Reason> {
    let (mut frontier, mut excerpts) = (from.restore(store), Vec::new());
    let cut = |length| (stuck.returned - 1).saturating_sub(length).max(frontier.returned);
    let mut cuts = WITNESS_LENGTHS.map(cut).to_vec();
    cuts.dedup();
    for cut in cuts {
        if !replay(&mut frontier, cut, tape, policy, store, workspace)? {
            // It was explained a moment ago, so the model is not a pure function.
            return Err(Reason::Disagreement);
        }
        if policy == Policy::Generous {
            // It counts uses, and does not say which operations were used.
            frontier.configs.iter_mut().for_each(|config| config.used = Default::default());
        }
        excerpts.push(Snapshot::of(&frontier, store).excerpt(tape, stuck.time, store));
    }
    Ok(Stop::Rejected(excerpts))
}
