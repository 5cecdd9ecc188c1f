//! One engine for each key that is in use, and a bare state for each that is not.

mod express;
mod fork;
mod rest;
mod resume;
#[cfg(feature = "nats")]
mod save;
mod sieve;
mod trail;

use foldhash::fast::RandomState;
use hashbrown::HashMap;
use hashbrown::hash_map::Entry;
use smallvec::smallvec;

use self::express::Express;
use self::rest::weigh;
#[cfg(feature = "nats")]
pub(super) use self::save::SavedLanes;
use self::sieve::Sieve;
use self::trail::Trail;
use super::outcome::{Finding, Tally};
use super::{Setup, Windows, guarded};
use crate::budget::{Meter, Reason};
use crate::engine::{Engine, Pace, Possible, Stop, Workspace};
use crate::history::{Excerpt, NEVER, Start};
use crate::model::{Data, Model, OperationOf};
use crate::witness::Case;

/// Where a key stands.
enum Status<S> {
    /// Its engine is in this lane.
    Active(usize),
    Resting(Possible<S>),
    /// It waits for an operation that shows its state.
    Unknown,
    Stopped(Stopped),
}

#[derive(Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Stopped {
    /// It has had its violation, or the model has panicked on it.
    ForGood,
    /// A stretch of its history was too hard.
    ForNow,
}

/// Where the keys stand that are not in the table.
#[derive(Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Absent {
    Initial,
    Unknown,
    Unchecked,
}

struct Lane<K, M: Model> {
    /// `None` while the lane is free.
    key: Option<K>,
    engine: Engine<M>,
    /// What operations go through on their way to the engine, while the contents are unknown.
    sieve: Option<Box<Sieve<M>>>,
    pushed: u64,
    /// How many of those the engine has judged.
    checked: u64,
    /// How many of the first had been counted as unchecked before the engine started.
    carried: u64,
    bytes: usize,
    /// Whether the key may have had operations that this engine never saw.
    resumed: bool,
}

impl<K, M: Model> Lane<K, M> {
    fn free() -> Self {
        let engine = Engine::idle();
        Self {
            key: None,
            engine,
            sieve: None,
            pushed: 0,
            checked: 0,
            carried: 0,
            bytes: 0,
            resumed: false,
        }
    }

    #[inline]
    fn is_unsettled(&self) -> bool {
        self.key.is_some() && (self.checked < self.pushed || self.sieve.is_some())
    }

    /// How many of its operations the tally has yet to count.
    fn unjudged(&self) -> u64 {
        self.pushed - self.checked.max(self.carried)
            + self.sieve.as_ref().map_or(0, |it| it.uncounted())
    }

    /// Raises `checked`, and says by how many operations that the tally has yet to count.
    #[inline]
    fn judge_up_to(&mut self, checked: u64) -> u64 {
        let counted = self.checked.max(self.carried);
        self.checked = self.checked.max(checked);
        self.checked.saturating_sub(counted)
    }
}

pub(super) struct Lanes<K, M: Model> {
    setup: Setup<K, M>,
    keys: HashMap<K, Status<M::State>, RandomState>,
    absent: Absent,
    /// How often the absent keys have lost their states.
    epoch: u64,
    /// Whether any key has ever lost its state.
    has_unknown: bool,
    /// `None` if a lost state is never looked for again.
    trail: Option<Trail<K, M>>,
    has_said_lost: bool,
    /// Keys whose engines take an operation for pending that is known to be over.
    haunted: Vec<K>,
    lanes: Vec<Lane<K, M>>,
    express: Express<K, M>,
    free: Vec<usize>,
    /// The lane of the latest operation.
    latest: usize,
    /// With this many lanes in use, the keys at rest are put away.
    sweep_at: usize,
    /// With this many keys in the table and the absent ones unknown, those in the initial state leave.
    purge_at: usize,
    has_swept: bool,
    /// What the engines hold.
    bytes: usize,
    /// What the keys at rest and their states own.
    resting_bytes: usize,
    /// The estimated size of one operation, with what it owns.
    pub(super) operation_bytes: usize,
    pub(super) workspace: Workspace,
    pub(super) tally: Tally,
    /// Each with its key.
    pub(super) findings: Vec<(K, Finding)>,
}

impl<K: Data, M: Model> Lanes<K, M> {
    pub(super) fn new(setup: Setup<K, M>) -> Self {
        let Setup { budget, tuning, resumes, .. } = setup;
        Self {
            setup,
            keys: HashMap::default(),
            absent: Absent::Initial,
            epoch: 0,
            has_unknown: false,
            trail: resumes.then(Trail::new),
            has_said_lost: false,
            haunted: Vec::new(),
            lanes: Vec::new(),
            express: Express::new(),
            free: Vec::new(),
            latest: 0,
            sweep_at: tuning.active_keys.min(tuning.first_sweep),
            purge_at: 0,
            has_swept: false,
            bytes: 0,
            resting_bytes: 0,
            operation_bytes: size_of::<OperationOf<M>>(),
            workspace: Workspace::new(budget, tuning),
            tally: Tally::default(),
            findings: Vec::new(),
        }
    }

    /// Takes the next operation in call order.
    #[inline(always)]
    pub(super) fn push(&mut self, key: K, operation: OperationOf<M>) {
        self.tally.pending += u64::from(operation.completion.is_none());
        // While the keys are few, each keeps its engine, and with it the context for a witness.
        if !self.has_swept {
            return self.route(key, operation, false);
        }
        let horizon = operation.call;
        self.express.push(key, operation);
        self.dispatch(horizon, false);
    }

    #[inline]
    fn dispatch(&mut self, horizon: u64, hurry: bool) {
        while let Some((key, operation, alone)) = self.express.pop(horizon, hurry) {
            self.route(key, operation, alone);
        }
    }

    /// `alone` says that it returns before the next operation on its key is called.
    #[inline(always)]
    fn route(&mut self, key: K, operation: OperationOf<M>, alone: bool) {
        if !self.follow(&key, &operation, alone) {
            self.tally.unchecked += 1;
            self.keep_to_budget(&key);
        } else if alone && guarded(|| self.apply_at_rest(&key, &operation)) == Some(true) {
            self.tally.checked += 1;
            self.keep_to_budget(&key);
        } else {
            self.push_to_lane(key, operation);
        }
    }

    #[inline(always)]
    fn push_to_lane(&mut self, key: K, operation: OperationOf<M>) {
        let horizon = operation.call;
        let Some(at) = self.lane_of(key, horizon) else {
            self.tally.unchecked += 1;
            return;
        };
        let (model, Some(sieve)) = (&*self.setup.model, &mut self.lanes[at].sieve) else {
            return self.push_to_engine(at, operation);
        };
        if let Some(collection) = model.collection() {
            sieve.push(model, &collection, operation, None);
        }
        self.sift(at, horizon);
    }

    #[inline(always)]
    fn push_to_engine(&mut self, at: usize, operation: OperationOf<M>) {
        let (lane, horizon) = (&mut self.lanes[at], operation.call);
        lane.pushed += 1;
        let is_due = lane.pushed.is_multiple_of(self.workspace.tuning.batch);
        let bytes = size_of_val(&operation) + operation.weight();
        self.operation_bytes = (15 * self.operation_bytes + bytes).div_ceil(16);
        (lane.bytes, self.bytes) = (lane.bytes + bytes, self.bytes + bytes);
        lane.engine.push(&self.setup.model, operation);
        if is_due {
            self.run(at, horizon, Pace::Lazy);
        }
    }

    #[inline(always)]
    fn lane_of(&mut self, key: K, horizon: u64) -> Option<usize> {
        if self.lanes.get(self.latest).is_some_and(|lane| lane.key.as_ref() == Some(&key)) {
            return Some(self.latest);
        }
        self.look_up_lane(key, horizon)
    }

    fn look_up_lane(&mut self, key: K, horizon: u64) -> Option<usize> {
        if self.lanes.len() - self.free.len() >= self.sweep_at {
            self.sweep(horizon);
            self.keep_to_budget(&key);
        }
        let at = self.free.last().copied().unwrap_or(self.lanes.len());
        let (origin, key) = match self.keys.entry(key) {
            Entry::Vacant(_) if self.absent != Absent::Initial => return None,
            Entry::Vacant(entry) => {
                let key = entry.key().clone();
                entry.insert(Status::Active(at));
                (smallvec![(self.setup.initial)(&key)], key)
            }
            Entry::Occupied(mut entry) => match entry.get_mut() {
                Status::Unknown | Status::Stopped(_) => return None,
                &mut Status::Active(at) => {
                    self.latest = at;
                    return Some(at);
                }
                Status::Resting(states) => {
                    let states = std::mem::take(states);
                    let freed = weigh(&*self.setup.model, entry.key(), &states);
                    self.resting_bytes = self.resting_bytes.saturating_sub(freed);
                    entry.insert(Status::Active(at));
                    (states, entry.key().clone())
                }
            },
        };
        if self.free.pop().is_none() {
            self.lanes.push(Lane::free());
        }
        let lane = &mut self.lanes[at];
        lane.engine.start(&self.setup.model, origin);
        (lane.key, lane.pushed, lane.checked, lane.carried) = (Some(key), 0, 0, 0);
        lane.resumed = self.has_swept || self.has_unknown;
        self.latest = at;
        Some(at)
    }

    /// Judges the returns before `horizon` on every key.
    pub(super) fn advance(&mut self, horizon: u64, pace: Pace) {
        self.dispatch(horizon, true);
        for at in 0..self.lanes.len() {
            if pace == Pace::Last {
                self.sift(at, NEVER);
            }
            self.catch_up(at, horizon, pace);
            let lane = &mut self.lanes[at];
            if pace == Pace::Last && lane.key.is_some() {
                // What has not returned by the last horizon was in flight when the check ended.
                let in_flight = lane.judge_up_to(lane.pushed);
                self.tally.checked += in_flight;
                self.tally.pending += in_flight;
            }
        }
        if pace == Pace::Now && !self.haunted.is_empty() {
            self.release_haunted();
        }
    }

    #[inline]
    fn catch_up(&mut self, at: usize, horizon: u64, pace: Pace) {
        if !self.lanes[at].is_unsettled() {
            return;
        }
        self.sift(at, horizon);
        let lane = &self.lanes[at];
        if lane.key.is_some() && lane.checked < lane.pushed {
            let held = lane.sieve.as_ref().and_then(|sieve| sieve.first_call());
            self.run(at, held.unwrap_or(horizon), pace);
        }
    }

    #[inline]
    fn run(&mut self, at: usize, horizon: u64, pace: Pace) {
        let shared = self.keys.len() > 1;
        let table = self.table_bytes();
        let Self { setup: Setup { model, budget, .. }, workspace, lanes, .. } = self;
        let lane = &mut lanes[at];
        workspace.meter.memory = budget.memory.saturating_sub(table + self.bytes - lane.bytes);
        // One hard key must not hide an easy violation on another.
        workspace.meter.share(shared);
        let advance = || lane.engine.advance(model, horizon, pace, workspace);
        // An engine that panicked is dropped, and the workspace is cleared before each use.
        let outcome = guarded(advance).unwrap_or(Err(Reason::Panic.into()));

        workspace.meter.share(false);
        let (operations, other) = lane.engine.footprint();
        let bytes = 2 * operations * self.operation_bytes + other;
        self.bytes = self.bytes + bytes - std::mem::replace(&mut lane.bytes, bytes);
        self.tally.checked += lane.judge_up_to(lane.engine.checked());
        self.tally.concluded += lane.engine.take_concluded();
        if let Err(stop) = outcome.and_then(|()| Ok(workspace.meter.hold(bytes)?)) {
            self.conclude(at, stop);
        }
    }

    #[cold]
    fn conclude(&mut self, at: usize, stop: Stop<M>) {
        let resumed = self.lanes[at].resumed;
        let Some(key) = self.lanes[at].key.clone() else { return };
        let engine = std::mem::replace(&mut self.lanes[at].engine, Engine::idle());
        self.workspace.shrink();
        let certified = match stop {
            Stop::Spent(reason) => Err(reason),
            Stop::Rejected(excerpts) => {
                let (model, meter) = (&*self.setup.model, &mut self.workspace.meter);
                let certify = || {
                    let case = Case::certify(model, &key, &excerpts, &engine.window(model), meter)?;
                    Ok(Box::new(case.resumed(resumed).shrunk(model, meter)))
                };
                guarded(certify).unwrap_or(Err(Reason::Panic))
            }
        };
        let is_hard = certified.as_ref().is_err_and(|reason| reason.is_hardness());
        self.stop(&key, if is_hard { Stopped::ForNow } else { Stopped::ForGood });
        self.findings.push((key, certified.map_or_else(Finding::Undecided, Finding::Violation)));
    }

    /// What it still has of each key's history, followed by the operations `later`.
    pub(super) fn windows<'a>(
        &mut self,
        later: impl Iterator<Item = (&'a K, &'a OperationOf<M>)>,
    ) -> Windows<K, M> {
        self.dispatch(0, true);
        let (model, mut windows) =
            (self.setup.model.clone(), HashMap::<_, _, RandomState>::default());
        for Lane { key, engine, resumed, .. } in &self.lanes {
            let Some(key) = key else { continue };
            let window = engine.window(&*model);
            windows.insert(
                key.clone(),
                Excerpt { checkpoint: window.checkpoint || *resumed, ..window },
            );
        }
        for (key, operation) in later {
            let at_rest = || {
                let starts = match self.keys.get(key) {
                    Some(Status::Resting(states)) => {
                        states.iter().cloned().map(Start::at).collect()
                    }
                    _ => vec![Start::at((self.setup.initial)(key))],
                };
                Excerpt { starts, checkpoint: self.has_swept, operations: Vec::new(), until: NEVER }
            };
            windows.entry(key.clone()).or_insert_with(at_rest).operations.push(operation.clone());
        }
        Windows { model, keys: windows.into_iter().collect() }
    }

    /// Stops checking `key`.
    pub(super) fn stop(&mut self, key: &K, how: Stopped) {
        if let Some(Status::Active(at)) = self.keys.insert(key.clone(), Status::Stopped(how)) {
            let lane = std::mem::replace(&mut self.lanes[at], Lane::free());
            self.tally.unchecked += lane.unjudged();
            self.bytes -= lane.bytes;
            self.free.push(at);
        }
    }

    /// Starts the time budget afresh.
    pub(super) fn renew(&mut self) {
        let spent = std::mem::replace(&mut self.workspace.meter, Meter::start(self.setup.budget));
        self.tally.work += spent.work();
    }
}
