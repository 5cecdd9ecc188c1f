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

use std::collections::VecDeque;

use foldhash::HashMap;

use super::lanes::Lanes;
use super::outcome::{Finding, Tally};
use super::{Setup, Windows};
use crate::budget::{Meter, Reason};
use crate::engine::Pace;
use crate::history::{Event, Fate};
use crate::model::{Data, Model, OperationOf};

/// An event of one key of an object.
pub(crate) type KeyedEvent<K, M> = Event<(K, <M as Model>::Op), <M as Model>::Ret>;

struct Held<K, M: Model> {
    key: K,
    operation: OperationOf<M>,
    status: Status,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Status {
    Open,
    Ready,
    Failed,
}

struct Scout<K, M: Model> {
    lanes: Lanes<K, M>,
    /// How many of the held operations it has taken.
    taken: usize,
}

pub(crate) struct Checker<K, M: Model> {
    lanes: Lanes<K, M>,
    held: VecDeque<Held<K, M>>,
    /// How many operations have left `held`.
    released: u64,
    /// For each open operation, how many entered `held` before it.
    open: HashMap<u64, u64>,
    most_held: usize,
    memory: usize,
    scout: Option<Scout<K, M>>,
    /// Operations whose fate came after they had been let through.
    late: u64,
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
            most_held,
            scout: None,
            late: 0,
            findings: Vec::new(),
        }
    }

    #[inline]
    pub(crate) fn feed(&mut self, event: KeyedEvent<K, M>) {
        let (status, operation) = match event {
            Event::Whole(operation) => (Status::Ready, operation),
            Event::Opened(id, operation) => {
                self.open.insert(id, self.released + self.held.len() as u64);
                (Status::Open, operation)
            }
            Event::Closed(id, fate) => return self.close(id, fate),
        };
        let (key, operation) = operation.split();
        if self.held.is_empty() && status == Status::Ready {
            return self.lanes.push(key, operation);
        }
        self.held.push_back(Held { key, operation, status });
        if self.held.len() > self.room() {
            self.held[0].status = Status::Ready;
            self.release();
        }
    }

    /// How many operations it can hold back at present. They may take a quarter of the memory.
    #[inline]
    pub(crate) fn room(&self) -> usize {
        self.most_held.min(self.memory / (4 * (size_of::<K>() + self.lanes.operation_bytes)))
    }

    fn close(&mut self, id: u64, fate: Fate<M::Ret>) {
        let Some(entered) = self.open.remove(&id) else { return };
        let Some(at) = entered.checked_sub(self.released) else {
            if !matches!(fate, Fate::Unknown) {
                self.late += 1;
                self.findings.push(Finding::Undecided(Reason::LateResult));
            }
            return;
        };
        let held = &mut self.held[at as usize];
        held.status = if matches!(fate, Fate::Failed) { Status::Failed } else { Status::Ready };
        if let Fate::Returned(result, time) = fate {
            held.operation.complete(result, time);
        }
        // The scout took it as pending, which would excuse too much.
        self.scout.take_if(|scout| scout.taken > at as usize);
        self.release();
    }

    /// Passes on the operations that no open one precedes.
    #[inline]
    fn release(&mut self) {
        while let Some(held) = self.held.pop_front_if(|held| held.status != Status::Open) {
            self.released += 1;
            self.scout = None;
            if held.status == Status::Ready {
                self.lanes.push(held.key, held.operation);
            }
        }
    }

    /// Judges all that can be judged, given that nothing more will be called before `horizon`.
    pub(crate) fn flush(&mut self, horizon: u64) {
        let Some(first) = self.held.front() else { return self.lanes.advance(horizon, Pace::Now) };
        let scout = self.scout.get_or_insert_with(|| {
            self.lanes.advance(first.operation.call, Pace::Now);
            Scout { lanes: self.lanes.fork(), taken: 0 }
        });
        for held in self.held.range(scout.taken..).filter(|held| held.status != Status::Failed) {
            scout.lanes.adopt(&held.key, &self.lanes);
            scout.lanes.push(held.key.clone(), held.operation.clone());
        }
        scout.taken = self.held.len();
        for key in self.lanes.unsettled_keys() {
            scout.lanes.adopt(key, &self.lanes);
        }
        scout.lanes.advance(horizon, Pace::Now);
        // What the scout could not decide may yet be decided once the results are in.
        for (key, finding) in scout.lanes.findings.drain(..) {
            if matches!(finding, Finding::Violation(_)) {
                self.lanes.stop(&key);
                self.findings.push(finding);
            }
        }
    }

    /// Ends the history at `horizon`. What has not returned before that is pending.
    pub(crate) fn finish(&mut self, horizon: u64) {
        for held in self.held.iter_mut().filter(|held| held.status == Status::Open) {
            held.status = Status::Ready;
        }
        self.release();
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
        let Tally { checked, unchecked, pending, concluded } = self.lanes.tally;
        let scouted = self.scout.as_ref().map_or(0, |scout| scout.lanes.tally.checked);
        let late = self.late.min(checked);
        Tally {
            checked: checked + scouted - late,
            unchecked: unchecked + late,
            pending: pending - self.late,
            concluded,
        }
    }

    /// All that it still has of the history before `horizon`, with the open operations as pending.
    pub(crate) fn windows(&mut self, horizon: u64) -> Windows<K, M> {
        let held = self.held.iter().filter(|held| held.status != Status::Failed);
        let mut windows = self.lanes.windows(held.map(|held| (&held.key, &held.operation)));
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
