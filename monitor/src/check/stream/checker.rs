//! The streaming checker: events in, findings out.
//!
//! Engines want each operation's fate along with its call, because results prune the search. So an
//! open operation *holds back* everything called after it until it is closed.
//!
//! That must not let a stalled thread hide a violation, so a [`Scout`] runs ahead when somebody wants an answer now.
//!
//! Nor may it use unbounded memory. Past a limit, the oldest open operation is let through as
//! pending for good, and if it does return after that, it counts as unchecked.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::held::{Held, HeldPhase};
use super::scout::Scout;
use crate::budget::{Meter, Reason};
use crate::check::keys::KeyTable;
use crate::check::outcome::{Finding, Tally};
use crate::check::setup::Setup;
use crate::check::windows::Windows;
use crate::engine::Pace;
use crate::erased::{AnyOperation, Opaque};
use crate::history::{Event, Fate, Hint};
use crate::model::{Data, Model};

/// An event of one key of an object.
pub(crate) type KeyedEvent<K, M> = Event<(K, <M as Model>::Op), <M as Model>::Ret>;

pub(crate) struct Checker<K, M: Model> {
    pub(super) keys: KeyTable<K, M>,
    pub(super) held: VecDeque<Held<K, M>>,
    /// How many events have left `held`.
    pub(super) released: u64,
    /// For each open operation, how many events entered `held` before it.
    pub(super) open: HashMap<u64, u64>,
    /// The open operations that have been let through, by the same number.
    pub(super) overdue: HashMap<u64, (Opaque, AnyOperation)>,
    most_held: usize,
    memory: usize,
    /// The size of a typical held operation, with what it owns.
    operation_bytes: usize,
    scout: Option<Box<Scout<K, M>>>,
    /// Operations whose fate came after they had been let through.
    pub(super) late: u64,
    pub(super) failed: u64,
    findings: Vec<Finding>,
}

impl<K: Data, M: Model> Checker<K, M> {
    /// A checker that holds back at most `most_held` operations.
    pub(crate) fn new(setup: Setup<K, M>, most_held: usize) -> Self {
        Self {
            memory: setup.budget.memory,
            keys: KeyTable::new(setup),
            held: VecDeque::new(),
            released: 0,
            open: HashMap::default(),
            overdue: HashMap::default(),
            most_held,
            operation_bytes: size_of::<Held<K, M>>(),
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
                self.keys.push(key, operation);
            }
            event => self.hold(event),
        }
    }

    #[inline]
    pub(super) fn hold(&mut self, event: KeyedEvent<K, M>) {
        // A moving average. A result's weight joins that of its request.
        self.operation_bytes += event.weight().div_ceil(16);
        let held = match event {
            Event::Whole(operation) => {
                let (key, operation) = operation.split();
                Held::Operation(key, operation, HeldPhase::Ended)
            }
            Event::Opened(id, operation) => {
                self.open.insert(id, self.released + self.held.len() as u64);
                let (key, operation) = operation.split();
                Held::Operation(key, operation, HeldPhase::Open)
            }
            Event::Closed(id, fate, hint) => return self.close(id, fate, hint),
            Event::Gap(time, _) => Held::Gap(time),
            Event::Resume(time) => Held::Resume(time),
        };
        self.operation_bytes -= (self.operation_bytes - size_of_val(&held)).div_ceil(16);
        self.held.push_back(held);
        if self.is_full()
            && let Held::Operation(key, operation, phase @ HeldPhase::Open) = &mut self.held[0]
        {
            *phase = HeldPhase::Ended;
            self.overdue.insert(self.released, (Opaque::of(key), operation.erased()));
        }
        if !self.held[0].is_open() {
            self.release();
        }
    }

    /// How many operations it can hold back at present. They may take a quarter of the memory.
    #[inline]
    pub(crate) fn room(&self) -> usize {
        self.most_held.min(self.memory / (4 * self.operation_bytes))
    }

    /// Whether it holds as many operations as it has [`room`](Self::room) for. This saves the division.
    #[inline]
    fn is_full(&self) -> bool {
        self.held.len() >= self.most_held
            || (self.held.len() + 1).saturating_mul(4 * self.operation_bytes) > self.memory
    }

    fn close(&mut self, id: u64, fate: Fate<M::Ret>, hint: Hint) {
        let Some(entered) = self.open.remove(&id) else { return };
        let Some(at) = entered.checked_sub(self.released) else {
            return self.close_late(entered, &fate);
        };
        let Held::Operation(_, operation, phase) = &mut self.held[at as usize] else { return };
        operation.hint = hint;
        *phase = match fate {
            Fate::Returned(result, time) => {
                // One that came again at the end of a gap is called later here than it really was.
                operation.complete(result, time.max(operation.call));
                HeldPhase::Ended
            }
            Fate::Unknown => HeldPhase::Ended,
            Fate::Over(time) => {
                operation.end_by(time);
                HeldPhase::Ended
            }
            Fate::Failed => HeldPhase::Failed,
        };
        self.failed += u64::from(*phase == HeldPhase::Failed);
        // The scout took it as pending, which would excuse too much.
        self.scout.take_if(|scout| scout.taken > at as usize);
        self.release();
    }

    #[cold]
    fn close_late(&mut self, entered: u64, fate: &Fate<M::Ret>) {
        let Some((key, operation)) = self.overdue.remove(&entered) else { return };
        let time = match *fate {
            Fate::Unknown => return,
            Fate::Returned(_, time) | Fate::Over(time) => time,
            Fate::Failed => operation.call,
        };
        self.keys.end_late(&key, &operation, time);
        self.late += 1;
        self.findings.push(Finding::Undecided(Reason::LateResult));
    }

    /// Passes on the events that no open operation precedes.
    #[inline(never)]
    fn release(&mut self) {
        let count = self.held.iter().take_while(|held| !held.is_open()).count();
        if count > 0 {
            (self.released, self.scout) = (self.released + count as u64, None);
            self.held.drain(..count).for_each(|held| held.pass_to(&mut self.keys));
        }
    }

    /// Judges all that can be judged, given that nothing more will be called before `horizon`.
    pub(crate) fn flush(&mut self, horizon: u64) {
        let Some(Held::Operation(_, first, _)) = self.held.front() else {
            return self.keys.advance(horizon, Pace::Now);
        };
        let scout = self.scout.get_or_insert_with(|| {
            self.keys.advance(first.call, Pace::Now);
            Scout::ahead_of(&self.keys)
        });
        while let Some(held) = self.held.get(scout.taken) {
            // Its short budget is against a history that is hard, and not against one that is long.
            if scout.taken.is_multiple_of(1024) && !self.keys.meter().is_late() {
                scout.keys.renew();
            }
            scout.take(held, &self.keys);
        }
        scout.keys.advance(horizon, Pace::Now);
        // What the scout could not decide may yet be decided once the results are in.
        for (key, finding) in scout.keys.findings.drain(..) {
            if matches!(finding, Finding::Violation(_)) {
                self.keys.skip_violation(key.get(), horizon);
                self.findings.push(finding);
            } else {
                scout.is_stuck = true;
            }
        }
    }

    /// Whether an open operation holds others back, so that a flush would need a scout.
    pub(crate) fn is_held_up(&self) -> bool {
        !self.held.is_empty()
    }

    /// Whether the last flush judged every return, or has said why not.
    pub(crate) fn is_current(&self) -> bool {
        self.scout.as_ref().is_none_or(|scout| !scout.is_stuck)
    }

    /// Notes that operations which it has not been given may take effect up to `time`, so that no key resumes before.
    pub(crate) fn note_unseen(&mut self, time: u64) {
        self.keys.resume_after(time);
    }

    /// Ends the history at `horizon`. What has not returned before that is pending.
    pub(crate) fn finish(&mut self, horizon: u64) {
        self.scout = None;
        self.released += self.held.len() as u64;
        while let Some(held) = self.held.pop_front() {
            held.pass_to(&mut self.keys);
        }
        self.keys.advance(horizon, Pace::Last);
    }

    #[inline]
    pub(crate) fn has_findings(&self) -> bool {
        !self.keys.findings.is_empty() || !self.findings.is_empty()
    }

    /// What it has found since it was last asked.
    pub(crate) fn findings(&mut self) -> impl Iterator<Item = Finding> + use<K, M> {
        take_findings(&mut self.keys.findings, &mut self.findings)
    }

    pub(crate) fn tally(&self) -> Tally {
        let Tally { checked, unchecked, pending, used_pending, .. } = self.keys.tally();
        let scouted = self.scout.as_ref().map_or(0, |scout| scout.keys.tally().checked);
        let late = self.late.min(checked);
        Tally {
            checked: checked + scouted - late,
            unchecked: unchecked + late,
            pending: pending - self.late,
            used_pending: used_pending.min(pending - self.late),
            failed: self.failed,
            ..self.keys.tally()
        }
    }

    /// All that it still has of the history before `horizon`, with the open operations as pending.
    pub(crate) fn windows(&mut self, horizon: u64) -> Windows {
        let mut windows = self.keys.windows();
        for held in &self.held {
            if let Held::Operation(key, operation, HeldPhase::Open | HeldPhase::Ended) = held {
                self.keys.extend_window(&mut windows, key, operation);
            }
        }
        windows.end_before(horizon);
        windows
    }

    pub(crate) fn meter(&mut self) -> &mut Meter {
        self.keys.meter()
    }

    /// Starts the time budget afresh.
    pub(crate) fn renew(&mut self) {
        self.keys.renew();
        if let Some(scout) = &mut self.scout {
            scout.keys.renew();
        }
    }
}

fn take_findings(
    of_keys: &mut Vec<(Opaque, Finding)>,
    own: &mut Vec<Finding>,
) -> std::vec::IntoIter<Finding> {
    Vec::from_iter(of_keys.drain(..).map(|(_, finding)| finding).chain(own.drain(..))).into_iter()
}
