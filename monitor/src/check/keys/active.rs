//! The keys that are in use, each with its engine. Nothing here depends on the model's types but [`ActiveKeys::push`].

use super::time_share::TimeShare;
use crate::budget::{Budget, Reason};
use crate::check::conclusion::{Conclusion, judge};
use crate::check::outcome::{Finding, Tally};
use crate::check::recovery::{Filtered, OldItemFilter};
use crate::engine::{Pace, Selector, Tuning, Workspace};
use crate::erased::{AnyOperation, AnyStore, Excerpt, Opaque};
use crate::history::NEVER;
use crate::model::{Model, OperationOf, guarded};
use crate::witness::UndecidedWindow;

/// An engine is not left to gather a batch of operations that each take this many bytes.
const LARGE_OPERATION: usize = 4096;

#[derive(Clone)]
pub(super) struct ActiveKey {
    pub(super) key: Opaque,
    pub(super) selector: Selector,
    /// What operations go through on their way to the engine, while a collection's contents are unknown.
    pub(super) filter: Option<Box<OldItemFilter>>,
    /// How many operations the engine has been given.
    pushed: u64,
    /// How many of the first of those are in the tally: as checked, or as unchecked before the engine started.
    counted: u64,
    /// How many pending operations its engine had used when the tally was last updated.
    used_pending: u64,
    bytes: usize,
}

impl ActiveKey {
    fn is_unsettled(&self) -> bool {
        self.selector.unjudged() > 0 || self.filter.is_some()
    }

    /// How many of its operations the tally has yet to count.
    pub(super) fn uncounted(&self) -> u64 {
        self.pushed - self.counted + self.filter.as_ref().map_or(0, |filter| filter.uncounted())
    }

    /// Says by how many operations `counted` rises if all but the last `unjudged` are judged.
    fn count_all_but(&mut self, unjudged: u64) -> u64 {
        let newly = self.pushed.saturating_sub(unjudged).saturating_sub(self.counted);
        self.counted += newly;
        newly
    }
}

/// What the rest of the object leaves to the keys in use.
#[derive(Clone, Copy)]
pub(super) struct Allowance {
    pub(super) memory: usize,
    /// Whether there are other keys, for which a hard one has to leave some time.
    pub(super) has_other_keys: bool,
    /// Whether a key goes on after a hard window, which then has to leave some time for what follows.
    pub(super) resumes: bool,
}

pub(super) struct ActiveKeys {
    slots: Vec<Option<ActiveKey>>,
    free: Vec<usize>,
    /// Those of keys that went to rest, with their buffers.
    spare_stores: Vec<Box<dyn AnyStore>>,
    pub(super) bytes: usize,
    pub(super) workspace: Workspace,
    time_share: TimeShare,
    pub(super) tally: Tally,
    /// The keys whose checks have just ended, and why. They have left their slots.
    pub(super) ended: Vec<(Opaque, Finding)>,
}

impl ActiveKeys {
    pub(super) fn new(budget: Budget, tuning: Tuning) -> Self {
        let (slots, free, spare_stores, tally, ended) = Default::default();
        Self {
            slots,
            free,
            spare_stores,
            bytes: 0,
            workspace: Workspace::new(budget, tuning),
            time_share: TimeShare::default(),
            tally,
            ended,
        }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.slots.len() - self.free.len()
    }

    pub(super) fn get(&self, slot: usize) -> Option<&ActiveKey> {
        self.slots[slot].as_ref()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &ActiveKey> {
        self.slots.iter().flatten()
    }

    /// The keys that have operations left to judge.
    pub(super) fn unsettled(&self) -> Vec<Opaque> {
        self.iter().filter(|it| it.is_unsettled()).map(|it| it.key.clone()).collect()
    }

    /// Gives `key` an engine that goes on from `excerpt`, of whose operations the tally has yet to count `uncounted`.
    pub(super) fn start(
        &mut self,
        key: Opaque,
        excerpt: &Excerpt,
        uncounted: u64,
        filter: Option<Box<OldItemFilter>>,
        new_store: &dyn Fn() -> Box<dyn AnyStore>,
    ) -> usize {
        let selector = Selector::new(self.spare_stores.pop().unwrap_or_else(new_store), excerpt);
        let (pushed, bytes) = (excerpt.operations.len() as u64, selector.bytes());
        self.insert(ActiveKey {
            used_pending: selector.used_pending(),
            key,
            selector,
            filter,
            pushed,
            counted: pushed.saturating_sub(uncounted),
            bytes,
        })
    }

    pub(super) fn insert(&mut self, active: ActiveKey) -> usize {
        let slot = self.free.pop().unwrap_or(self.slots.len());
        self.slots.resize_with(self.slots.len().max(slot + 1), || None);
        self.bytes += active.bytes;
        self.slots[slot] = Some(active);
        slot
    }

    /// Frees a slot. What its key had not judged is unchecked.
    pub(super) fn remove(&mut self, slot: usize) -> Option<ActiveKey> {
        let active = self.slots[slot].take()?;
        self.tally.unchecked += active.uncounted();
        self.bytes -= active.bytes;
        self.free.push(slot);
        Some(active)
    }

    /// Takes the next operation of the key in `slot`, and says whether it is time to [`work`](Self::work) on that key.
    #[inline(always)]
    pub(super) fn push<M: Model>(&mut self, slot: usize, operation: OperationOf<M>) -> bool {
        let Some(active @ ActiveKey { filter: None, .. }) = &mut self.slots[slot] else {
            self.push_to_filter(slot, operation.erased());
            return true;
        };
        let bytes = active.selector.push::<M>(operation);
        (active.pushed, active.bytes, self.bytes) =
            (active.pushed + 1, active.bytes + bytes, self.bytes + bytes);
        active.selector.waiting() >= self.workspace.tuning.batch || bytes >= LARGE_OPERATION
    }

    #[cold]
    fn push_to_filter(&mut self, slot: usize, operation: AnyOperation) {
        match &mut self.slots[slot] {
            Some(ActiveKey { filter: Some(filter), selector, .. }) => {
                filter.push(selector.store().model(), operation, false)
            }
            _ => self.tally.unchecked += 1,
        }
    }

    /// Passes on what can leave a key's filter, given that nothing more is called before `horizon`.
    fn drain_filter(&mut self, slot: usize, horizon: u64) {
        let Some(active) = &mut self.slots[slot] else { return };
        while let Some(filtered) = active.filter.as_mut().and_then(|filter| filter.pop(horizon)) {
            match filtered {
                Filtered::Dropped { is_counted } => self.tally.unchecked += u64::from(!is_counted),
                Filtered::Passed { operation, is_counted } => {
                    active.selector.push_erased(&operation);
                    (active.pushed, active.counted) =
                        (active.pushed + 1, active.counted + u64::from(is_counted));
                }
            }
        }
        active.filter.take_if(|filter| filter.is_spent(horizon));
    }

    /// Judges the returns before `horizon` of the key in `slot`.
    pub(super) fn work(&mut self, slot: usize, horizon: u64, pace: Pace, allowance: Allowance) {
        self.drain_filter(slot, horizon);
        // An engine that has judged everything may still have to tidy up before it is at rest.
        let has_work = |it: &&mut ActiveKey| it.selector.unjudged() > 0 || pace == Pace::Tidy;
        let Some(active) = self.slots[slot].as_mut().filter(has_work) else {
            return;
        };
        let workspace = &mut self.workspace;
        if active.filter.is_some()
            && pace == Pace::Lazy
            && active.selector.waiting() < workspace.tuning.batch
        {
            return;
        }
        let horizon =
            active.filter.as_ref().and_then(|filter| filter.first_call()).unwrap_or(horizon);
        workspace.meter.memory = allowance.memory.saturating_sub(self.bytes - active.bytes);
        let is_followed = allowance.has_other_keys || (allowance.resumes && pace != Pace::Last);
        let parts = if is_followed { self.time_share.parts() } else { 1 };
        // An engine that panicked is dropped.
        let outcome =
            guarded(|| judge(&active.key, &mut active.selector, horizon, pace, parts, workspace));
        workspace.meter.share(1);

        let bytes = active.selector.bytes();
        self.bytes = self.bytes + bytes - std::mem::replace(&mut active.bytes, bytes);
        self.tally.checked += active.count_all_but(active.selector.unjudged());
        let used_before =
            std::mem::replace(&mut active.used_pending, active.selector.used_pending());
        self.tally.used_pending += active.used_pending.saturating_sub(used_before);
        self.tally.concluded += std::mem::take(&mut workspace.concluded);
        let outcome = outcome.unwrap_or(Err(Conclusion::Undecided(Reason::Panic)));
        if let Err(conclusion) =
            outcome.and_then(|()| workspace.meter.hold(bytes).map_err(Conclusion::Undecided))
        {
            self.end(slot, conclusion);
        }
    }

    #[cold]
    fn end(&mut self, slot: usize, conclusion: Conclusion) {
        let Some(ActiveKey { key, selector, .. }) = self.remove(slot) else { return };
        let finding = match conclusion {
            Conclusion::Undecided(reason) if reason.is_hardness() => {
                self.time_share.note_undecided();
                let (model, unjudged) = (selector.store().model(), selector.unjudged());
                guarded(|| UndecidedWindow::new(model, &key, &selector.window(), unjudged, reason))
                    .map_or(Finding::Undecided(reason), |it| Finding::UndecidedWindow(Box::new(it)))
            }
            Conclusion::Undecided(reason) => Finding::Undecided(reason),
            Conclusion::Violation(case) => {
                guarded(|| case.shrunk(selector.store().model(), &mut self.workspace.meter))
                    .map_or(Finding::Undecided(Reason::Panic), |witness| {
                        Finding::Violation(Box::new(witness))
                    })
            }
        };
        // A panic leaves behind whatever limit was set when it came.
        self.workspace.meter.lift(u64::MAX);
        self.ended.push((key, finding));
    }

    /// Judges the returns before `horizon` on every key.
    pub(super) fn work_on_all(&mut self, horizon: u64, pace: Pace, allowance: Allowance) {
        for slot in 0..self.slots.len() {
            if pace == Pace::Last {
                self.drain_filter(slot, NEVER);
            }
            self.work(slot, horizon, pace, allowance);
            if let Some(active) = self.slots[slot].as_mut().filter(|_| pace == Pace::Last) {
                // What has not returned by the last horizon was running when the check ended.
                let running = active.count_all_but(0);
                self.tally.checked += running;
                self.tally.pending += running;
            }
        }
    }

    /// Judges the returns before `time`, and then drops every key.
    pub(super) fn break_off(&mut self, time: u64, allowance: Allowance) {
        for slot in 0..self.slots.len() {
            self.drain_filter(slot, NEVER);
            self.work(slot, time, Pace::Now, allowance);
            self.remove(slot);
        }
        self.workspace.tuning.expects_gap = true;
    }

    /// Frees the slots of the keys that have nothing under way, and gives each with its possible states.
    pub(super) fn take_resting(&mut self) -> Vec<(Opaque, Vec<Opaque>)> {
        let mut resting = Vec::new();
        for slot in 0..self.slots.len() {
            let active = self.get(slot).filter(|active| active.filter.is_none());
            if let Some(states) = active.and_then(|active| active.selector.at_rest())
                && let Some(ActiveKey { key, selector, .. }) = self.remove(slot)
            {
                resting.push((key, states));
                self.spare_stores.push(selector.into_store());
            }
        }
        self.spare_stores.truncate(self.workspace.tuning.active_keys / 8);
        resting
    }
}
