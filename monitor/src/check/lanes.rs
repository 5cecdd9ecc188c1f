//! One engine for each key that is in use, and a bare state for each that is not.

use foldhash::fast::RandomState;
use hashbrown::HashMap;
use hashbrown::hash_map::Entry;
use smallvec::smallvec;

use super::express::Express;
use super::outcome::{Finding, Tally};
use super::{Setup, Windows, guarded};
use crate::budget::{Meter, Reason, hash_and_weigh, weigh_state};
use crate::engine::{Engine, Pace, Possible, Stop, Workspace};
use crate::history::{Excerpt, NEVER, Start};
use crate::model::{Data, Model, OperationOf, outcomes};
use crate::witness::Case;

/// Where a key stands. One that is not in the table is in its initial state.
enum Status<S> {
    /// Its engine is in this lane.
    Active(usize),
    Resting(Possible<S>),
    /// It has had its violation, or its check gave up.
    Stopped,
}

struct Lane<K, M: Model> {
    /// `None` while the lane is free.
    key: Option<K>,
    engine: Engine<M>,
    pushed: u64,
    /// How many of those the tally counts as checked.
    checked: u64,
    bytes: usize,
    /// Whether the key may have had operations that this engine never saw.
    resumed: bool,
}

pub(super) struct Lanes<K, M: Model> {
    setup: Setup<K, M>,
    keys: HashMap<K, Status<M::State>, RandomState>,
    lanes: Vec<Lane<K, M>>,
    express: Express<K, M>,
    free: Vec<usize>,
    /// The lane of the latest operation.
    latest: usize,
    /// With this many lanes in use, the keys at rest are put away.
    sweep_at: usize,
    /// Whether keys that are back in the initial state leave the table.
    forgets: bool,
    has_swept: bool,
    /// What the engines hold.
    bytes: usize,
    /// What the keys at rest and their states own.
    resting_bytes: usize,
    /// Whether the keys at rest outgrew the budget. Then no key that is not in the table is checked.
    has_overflowed: bool,
    /// The estimated size of one operation, with what it owns.
    pub(super) operation_bytes: usize,
    pub(super) workspace: Workspace,
    pub(super) tally: Tally,
    /// Each with its key.
    pub(super) findings: Vec<(K, Finding)>,
}

/// The bytes that a key at rest and its states own. Plain data owns none, and is not looked at.
#[inline]
fn weigh<K: Data, M: Model>(model: &M, key: &K, states: &[M::State]) -> usize {
    if !std::mem::needs_drop::<(K, M::State)>() {
        return 0;
    }
    hash_and_weigh(key).1 + states.iter().map(|state| weigh_state(model, state)).sum::<usize>()
}

impl<K: Data, M: Model> Lanes<K, M> {
    pub(super) fn new(setup: Setup<K, M>) -> Self {
        let Setup { budget, tuning, .. } = setup;
        Self {
            setup,
            keys: HashMap::default(),
            lanes: Vec::new(),
            express: Express::new(),
            free: Vec::new(),
            latest: 0,
            sweep_at: tuning.active_keys,
            forgets: true,
            has_swept: false,
            bytes: 0,
            resting_bytes: 0,
            has_overflowed: false,
            operation_bytes: size_of::<OperationOf<M>>(),
            workspace: Workspace::new(budget, tuning),
            tally: Tally::default(),
            findings: Vec::new(),
        }
    }

    /// Lanes that can run ahead of these, taking each key over with [`adopt`](Self::adopt).
    pub(super) fn fork(&self) -> Self {
        // Pending operations can make a history far harder, and these lanes wait while it runs.
        let budget = self.setup.budget.time(self.setup.budget.time / 10);
        let mut fork = Self::new(Setup { budget, ..self.setup.clone() });
        (fork.forgets, fork.has_swept) = (false, self.has_swept);
        fork.has_overflowed = self.has_overflowed;
        fork
    }

    /// Copies `key` from the lanes that these were forked from, unless that has been done.
    pub(super) fn adopt(&mut self, key: &K, parent: &Self) {
        // After an overflow of their own, a key that is missing may have been copied and gone further.
        if self.keys.contains_key(key) || self.has_overflowed != parent.has_overflowed {
            return;
        }
        let status = match parent.keys.get(key) {
            None => return,
            Some(Status::Stopped) => Status::Stopped,
            Some(Status::Resting(states)) => {
                self.resting_bytes += weigh(&*self.setup.model, key, states);
                Status::Resting(states.clone())
            }
            Some(&Status::Active(at)) => {
                let lane = &parent.lanes[at];
                self.bytes += lane.bytes;
                self.lanes.push(Lane {
                    key: lane.key.clone(),
                    engine: lane.engine.clone(),
                    ..*lane
                });
                Status::Active(self.lanes.len() - 1)
            }
        };
        self.keys.insert(key.clone(), status);
    }

    /// The keys that have operations left to judge.
    pub(super) fn unsettled_keys(&self) -> impl Iterator<Item = &K> {
        self.lanes
            .iter()
            .filter(|lane| lane.checked < lane.pushed)
            .filter_map(|lane| lane.key.as_ref())
    }

    /// Takes the next operation in call order.
    #[inline]
    pub(super) fn push(&mut self, key: K, operation: OperationOf<M>) {
        self.tally.pending += u64::from(operation.completion.is_none());
        // While the keys are few, each keeps its engine, and with it the context for a witness.
        if !self.has_swept {
            return self.push_to_lane(key, operation);
        }
        let horizon = operation.call;
        self.express.push(key, operation);
        self.dispatch(horizon, false);
    }

    #[inline]
    fn dispatch(&mut self, horizon: u64, hurry: bool) {
        while let Some((key, operation, alone)) = self.express.pop(horizon, hurry) {
            if alone && guarded(|| self.apply_at_rest(&key, &operation)) == Some(true) {
                self.tally.checked += 1;
                self.keep_to_budget(&key);
            } else {
                self.push_to_lane(key, operation);
            }
        }
    }

    /// Applies an operation that overlaps no other to a key that is at rest in one state. If
    /// anything is out of the ordinary, it changes nothing and says `false`.
    #[inline]
    fn apply_at_rest(&mut self, key: &K, operation: &OperationOf<M>) -> bool {
        let (initial, (op, result)) =
            ((self.setup.initial)(key), (&operation.op, operation.result()));
        let weigh = |state: &M::State| weigh(&*self.setup.model, key, std::slice::from_ref(state));
        let after = |state: &M::State| {
            let mut outcomes = outcomes(&*self.setup.model, state, op, result);
            let (next, answer) = outcomes.next()?;
            (Some(&answer) == result && outcomes.next().is_none()).then_some(next)
        };
        match self.keys.entry(key.clone()) {
            Entry::Vacant(_) if self.has_overflowed => return false,
            Entry::Vacant(entry) => {
                let Some(next) = after(&initial) else { return false };
                if next != initial {
                    self.resting_bytes += weigh(&next);
                    entry.insert(Status::Resting(smallvec![next]));
                }
            }
            Entry::Occupied(mut entry) => {
                let Status::Resting(states) = entry.get_mut() else { return false };
                let [state] = &mut states[..] else { return false };
                let Some(next) = after(state) else { return false };
                self.resting_bytes = self.resting_bytes.saturating_sub(weigh(state));
                if self.forgets && next == initial {
                    entry.remove();
                } else {
                    self.resting_bytes += weigh(&next);
                    *state = next;
                }
            }
        }
        true
    }

    #[inline]
    fn table_bytes(&self) -> usize {
        self.keys.len() * 2 * size_of::<(K, Status<M::State>)>() + self.resting_bytes
    }

    /// Gives up on the keys at rest if they have outgrown the budget. `key` is the latest in use.
    #[inline]
    fn keep_to_budget(&mut self, key: &K) {
        if self.table_bytes() > self.setup.budget.memory && !self.has_overflowed {
            self.overflow(key);
        }
    }

    #[cold]
    fn overflow(&mut self, key: &K) {
        self.keys.retain(|_, status| matches!(status, Status::Active(_)));
        self.keys.shrink_to_fit();
        (self.resting_bytes, self.has_overflowed, self.forgets) = (0, true, false);
        self.findings.push((key.clone(), Finding::Undecided(Reason::Memory)));
    }

    #[inline]
    fn push_to_lane(&mut self, key: K, operation: OperationOf<M>) {
        let horizon = operation.call;
        let Some(at) = self.lane_of(key, horizon) else {
            self.tally.unchecked += 1;
            return;
        };
        let lane = &mut self.lanes[at];
        lane.pushed += 1;
        let is_due = lane.pushed.is_multiple_of(self.workspace.tuning.batch);
        if is_due {
            let owned = hash_and_weigh(&(&operation.op, operation.result())).1;
            self.operation_bytes = (3 * self.operation_bytes + size_of_val(&operation) + owned) / 4;
        }
        lane.engine.push(&self.setup.model, operation);
        if is_due {
            self.run(at, horizon, Pace::Lazy);
        }
    }

    #[inline]
    fn lane_of(&mut self, key: K, horizon: u64) -> Option<usize> {
        if self.lanes.get(self.latest).is_some_and(|lane| lane.key.as_ref() == Some(&key)) {
            return Some(self.latest);
        }
        if self.lanes.len() - self.free.len() >= self.sweep_at {
            self.sweep(horizon);
            self.keep_to_budget(&key);
        }
        let at = self.free.last().copied().unwrap_or(self.lanes.len());
        let (origin, key) = match self.keys.entry(key) {
            Entry::Vacant(_) if self.has_overflowed => return None,
            Entry::Vacant(entry) => {
                let key = entry.key().clone();
                entry.insert(Status::Active(at));
                (smallvec![(self.setup.initial)(&key)], key)
            }
            Entry::Occupied(mut entry) => match entry.get_mut() {
                Status::Stopped => return None,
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
            let engine = Engine::idle();
            self.lanes.push(Lane {
                key: None,
                engine,
                pushed: 0,
                checked: 0,
                bytes: 0,
                resumed: false,
            });
        }
        let lane = &mut self.lanes[at];
        lane.engine.start(&self.setup.model, origin);
        (lane.key, lane.pushed, lane.checked, lane.resumed) = (Some(key), 0, 0, self.has_swept);
        self.latest = at;
        Some(at)
    }

    /// Judges the returns before `horizon` on every key.
    pub(super) fn advance(&mut self, horizon: u64, pace: Pace) {
        self.dispatch(horizon, true);
        for at in 0..self.lanes.len() {
            self.catch_up(at, horizon, pace);
            let lane = &mut self.lanes[at];
            if pace == Pace::Last && lane.key.is_some() {
                // What has not returned by the last horizon was in flight when the check ended.
                let in_flight = lane.pushed - std::mem::replace(&mut lane.checked, lane.pushed);
                self.tally.checked += in_flight;
                self.tally.pending += in_flight;
            }
        }
    }

    #[inline]
    fn catch_up(&mut self, at: usize, horizon: u64, pace: Pace) {
        let lane = &self.lanes[at];
        if lane.key.is_some() && lane.checked < lane.pushed {
            self.run(at, horizon, pace);
        }
    }

    /// Frees the lanes of the keys that have nothing in flight.
    fn sweep(&mut self, horizon: u64) {
        self.has_swept = true;
        for at in 0..self.lanes.len() {
            self.catch_up(at, horizon, Pace::Tidy);
            let lane = &mut self.lanes[at];
            if lane.key.is_some()
                && let Some(states) = lane.engine.at_rest(&self.setup.model)
                && let Some(key) = lane.key.take()
            {
                self.bytes -= std::mem::take(&mut lane.bytes);
                self.free.push(at);
                if self.forgets && states[..] == [(self.setup.initial)(&key)] {
                    self.keys.remove(&key);
                } else {
                    self.resting_bytes += weigh(&*self.setup.model, &key, &states);
                    self.keys.insert(key, Status::Resting(states));
                }
            }
        }
        self.sweep_at =
            self.workspace.tuning.active_keys.max(2 * (self.lanes.len() - self.free.len()));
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
        let checked = lane.engine.checked().max(lane.checked);
        self.tally.checked += checked - std::mem::replace(&mut lane.checked, checked);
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
        self.stop(&key);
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
    pub(super) fn stop(&mut self, key: &K) {
        if let Some(Status::Active(at)) = self.keys.insert(key.clone(), Status::Stopped) {
            let lane = &mut self.lanes[at];
            self.tally.unchecked += lane.pushed - lane.checked;
            self.bytes -= std::mem::take(&mut lane.bytes);
            (lane.key, lane.engine) = (None, Engine::idle());
            self.free.push(at);
        }
    }

    /// Starts the time budget afresh.
    pub(super) fn renew(&mut self) {
        self.workspace.meter = Meter::start(self.setup.budget);
    }
}
