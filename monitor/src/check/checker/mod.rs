//! The streaming checker: events in, findings out.
//!
//! Engines want each operation's fate along with its call, because results prune the search. So an
//! open operation *holds back* everything called after it until it is closed.
//!
//! That must not let a stalled thread hide a violation. When somebody wants an answer now, a
//! *scout* runs ahead through the held operations on copies of their keys, taking the open ones as
//! pending. That only widens the history, so a violation that the scout finds is real. The scout is
//! dropped when the operation closes.
//!
//! Nor may it use unbounded memory. Past a limit, the oldest open operation is let through as
//! pending for good, and if it does return after that, it counts as unchecked.

#[cfg(feature = "nats")]
mod save;

use std::collections::VecDeque;

use foldhash::{HashMap, HashSet};

#[cfg(feature = "nats")]
pub(crate) use self::save::SavedChecker;
use super::lanes::{Lanes, Stopped};
use super::outcome::{Finding, Tally};
use super::{Setup, Windows};
use crate::budget::{Meter, Reason};
use crate::engine::Pace;
use crate::history::{Event, Fate};
use crate::model::{Data, Model, OperationOf};

/// An event of one key of an object.
pub(crate) type KeyedEvent<K, M> = Event<(K, <M as Model>::Op), <M as Model>::Ret>;

/// An event that waits its turn.
enum Held<K, M: Model> {
    Operation(K, OperationOf<M>, Status),
    Gap(u64),
    Resume(u64),
}

#[derive(Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Status {
    Open,
    Ready,
    /// It is pending, but over by this time.
    Over(u64),
    Failed,
}

impl<K: Data, M: Model> Held<K, M> {
    fn is_open(&self) -> bool {
        matches!(self, Self::Operation(.., Status::Open))
    }

    #[inline]
    fn pass_to(self, lanes: &mut Lanes<K, M>) {
        match self {
            Self::Operation(.., Status::Failed) => {}
            Self::Operation(key, operation, Status::Over(time)) => {
                lanes.push(key.clone(), operation.clone());
                lanes.settle(&key, &operation, time);
                lanes.tally.pending -= 1;
            }
            Self::Operation(key, operation, _) => lanes.push(key, operation),
            Self::Gap(time) => lanes.gap(time),
            Self::Resume(time) => lanes.resume(time),
        }
    }
}

struct Scout<K, M: Model> {
    lanes: Lanes<K, M>,
    adopted: HashSet<K>,
    /// How many of the held events it has taken.
    taken: usize,
    /// Whether it has given up on a key.
    is_stuck: bool,
}

impl<K: Data, M: Model> Scout<K, M> {
    fn adopt(&mut self, key: &K, parent: &Lanes<K, M>) {
        if !self.adopted.contains(key) {
            self.adopted.insert(key.clone());
            self.lanes.adopt(key, parent);
        }
    }

    fn take(&mut self, held: &Held<K, M>, parent: &Lanes<K, M>) {
        self.taken += 1;
        match held {
            Held::Operation(key, operation, status) => {
                self.adopt(key, parent);
                Held::Operation(key.clone(), operation.clone(), *status).pass_to(&mut self.lanes);
            }
            &Held::Gap(time) => self.lanes.gap(time),
            &Held::Resume(time) => self.lanes.resume(time),
        }
    }
}

pub(crate) struct Checker<K, M: Model> {
    lanes: Lanes<K, M>,
    held: VecDeque<Held<K, M>>,
    /// How many events have left `held`.
    released: u64,
    /// For each open operation, how many events entered `held` before it.
    open: HashMap<u64, u64>,
    /// The open operations that have been let through, by the same number.
    overdue: HashMap<u64, (K, OperationOf<M>)>,
    most_held: usize,
    memory: usize,
    scout: Option<Scout<K, M>>,
    /// Operations whose fate came after they had been let through.
    late: u64,
    failed: u64,
    findings: Vec<Finding>,
}

impl<K: Data, M: Model> Checker<K, M> {
    /// A checker that holds back at most `most_held` operations.
    pub(crate) fn new(setup: Setup<K, M>, most_held: usize) -> Self {
        Self {
            memory: setup.budget.memory,
            lanes: Lanes::new(setup),
            held: VecDeque::new(),
            released: 0,
            open: HashMap::default(),
            overdue: HashMap::default(),
            most_held,
            scout: None,
            late: 0,
            failed: 0,
            findings: Vec::new(),
        }
    }

    #[inline(always)]
    pub(crate) fn feed(&mut self, event: KeyedEvent<K, M>) {
        match event {
            Event::Whole(operation) if self.held.is_empty() => {
                let (key, operation) = operation.split();
                self.lanes.push(key, operation);
            }
            event => self.hold(event),
        }
    }

    fn hold(&mut self, event: KeyedEvent<K, M>) {
        let held = match event {
            Event::Whole(operation) => {
                let (key, operation) = operation.split();
                Held::Operation(key, operation, Status::Ready)
            }
            Event::Opened(id, operation) => {
                self.open.insert(id, self.released + self.held.len() as u64);
                let (key, operation) = operation.split();
                Held::Operation(key, operation, Status::Open)
            }
            Event::Closed(id, fate) => return self.close(id, fate),
            Event::Gap(time, _) => Held::Gap(time),
            Event::Resume(time) => Held::Resume(time),
        };
        self.held.push_back(held);
        if self.held.len() >= self.room()
            && let Held::Operation(key, operation, status @ Status::Open) = &mut self.held[0]
        {
            *status = Status::Ready;
            self.overdue.insert(self.released, (key.clone(), operation.clone()));
        }
        self.release();
    }

    /// How many operations it can hold back at present. They may take a quarter of the memory.
    #[inline]
    pub(crate) fn room(&self) -> usize {
        self.most_held.min(self.memory / (4 * (size_of::<K>() + self.lanes.operation_bytes)))
    }

    fn close(&mut self, id: u64, fate: Fate<M::Ret>) {
        let Some(entered) = self.open.remove(&id) else { return };
        let Some(at) = entered.checked_sub(self.released) else {
            return self.close_late(entered, &fate);
        };
        let Held::Operation(_, operation, status) = &mut self.held[at as usize] else { return };
        *status = match fate {
            Fate::Returned(result, time) => {
                // One that came again at the end of a gap is called later here than it really was.
                operation.complete(result, time.max(operation.call));
                Status::Ready
            }
            Fate::Unknown => Status::Ready,
            Fate::Over(time) => Status::Over(time),
            Fate::Failed => Status::Failed,
        };
        self.failed += u64::from(*status == Status::Failed);
        // The scout took it as pending, which would excuse too much.
        self.scout.take_if(|scout| scout.taken > at as usize);
        self.release();
    }

    #[cold]
    fn close_late(&mut self, entered: u64, fate: &Fate<M::Ret>) {
        let Some((key, operation)) = self.overdue.remove(&entered) else { return };
        match *fate {
            Fate::Unknown => return,
            Fate::Returned(_, time) | Fate::Over(time) => self.lanes.settle(&key, &operation, time),
            Fate::Failed => self.lanes.settle(&key, &operation, 0),
        }
        self.lanes.release_later(key, &operation.op);
        self.late += 1;
        self.findings.push(Finding::Undecided(Reason::LateResult));
    }

    /// Passes on the events that no open operation precedes.
    #[inline]
    fn release(&mut self) {
        while let Some(held) = self.held.pop_front_if(|held| !held.is_open()) {
            self.released += 1;
            self.scout = None;
            held.pass_to(&mut self.lanes);
        }
    }

    /// Judges all that can be judged, given that nothing more will be called before `horizon`.
    pub(crate) fn flush(&mut self, horizon: u64) {
        let Some(Held::Operation(_, first, _)) = self.held.front() else {
            return self.lanes.advance(horizon, Pace::Now);
        };
        let scout = self.scout.get_or_insert_with(|| {
            self.lanes.advance(first.call, Pace::Now);
            let mut scout = Scout {
                lanes: self.lanes.fork(),
                adopted: HashSet::default(),
                taken: 0,
                is_stuck: false,
            };
            self.lanes.unsettled_keys().for_each(|key| scout.adopt(key, &self.lanes));
            scout
        });
        self.held.range(scout.taken..).for_each(|held| scout.take(held, &self.lanes));
        scout.lanes.advance(horizon, Pace::Now);
        // What the scout could not decide may yet be decided once the results are in.
        for (key, finding) in scout.lanes.findings.drain(..) {
            if matches!(finding, Finding::Violation(_)) {
                self.lanes.stop(&key, Stopped::ForGood);
                self.findings.push(finding);
            } else {
                scout.is_stuck = true;
            }
        }
    }

    /// Whether the last flush judged every return, or has said why not.
    pub(crate) fn is_current(&self) -> bool {
        self.scout.as_ref().is_none_or(|scout| !scout.is_stuck)
    }

    /// Lets the keys that were too hard for the budget start over from an unknown state.
    pub(crate) fn retry(&mut self) {
        self.scout = None;
        self.lanes.retry();
    }

    /// Ends the history at `horizon`. What has not returned before that is pending.
    pub(crate) fn finish(&mut self, horizon: u64) {
        self.scout = None;
        self.released += self.held.len() as u64;
        self.held.drain(..).for_each(|held| held.pass_to(&mut self.lanes));
        self.lanes.advance(horizon, Pace::Last);
    }

    #[inline]
    pub(crate) fn has_findings(&self) -> bool {
        !self.lanes.findings.is_empty() || !self.findings.is_empty()
    }

    /// What it has found since it was last asked.
    pub(crate) fn findings(&mut self) -> impl Iterator<Item = Finding> {
        self.lanes.findings.drain(..).map(|(_, finding)| finding).chain(self.findings.drain(..))
    }

    pub(crate) fn tally(&self) -> Tally {
        let Tally { checked, unchecked, pending, .. } = self.lanes.tally;
        let scouted = self.scout.as_ref().map_or(0, |scout| scout.lanes.tally.checked);
        let late = self.late.min(checked);
        Tally {
            checked: checked + scouted - late,
            unchecked: unchecked + late,
            pending: pending - self.late,
            failed: self.failed,
            ..self.lanes.tally
        }
    }

    /// All that it still has of the history before `horizon`, with the open operations as pending.
    pub(crate) fn windows(&mut self, horizon: u64) -> Windows<K, M> {
        let mut windows = self.lanes.windows(self.held.iter().filter_map(|held| match held {
            Held::Operation(key, operation, status) if *status != Status::Failed => {
                Some((key, operation))
            }
            _ => None,
        }));
        windows.keys.iter_mut().for_each(|(_, window)| window.until = horizon.saturating_sub(1));
        windows
    }

    pub(crate) fn meter(&mut self) -> &mut Meter {
        &mut self.lanes.workspace.meter
    }

    pub(crate) fn is_out_of_time(&self) -> bool {
        self.lanes.workspace.meter.is_late()
    }

    /// Starts the time budget afresh.
    pub(crate) fn renew(&mut self) {
        self.lanes.renew();
        if let Some(scout) = &mut self.scout {
            scout.lanes.renew();
        }
    }
}
