//! One substream at its worker: which batches have come, and what became of their operations.

use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::batch_checker::{BatchChecker, Notice};
use super::objects::SubstreamCounts;
use super::settings::Worker;
use crate::budget::{Budget, Reason};
use crate::check::{Finding, Tally, guarded};
use crate::history::Cause;
use crate::remote::batch::{BatchHeader, Substream};
use crate::remote::wire::WireError;
use crate::runtime::{MOST_LOSSES, Urgency};

type Notify<'a> = &'a mut dyn FnMut(Notice);

/// The position and the counts of a [`SubstreamTracker`]. The names of the fields are part of the checkpoint format.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct SubstreamProgress {
    #[serde(rename = "strand")]
    pub(crate) substream: Substream,
    /// The number of the next batch.
    next: u64,
    /// In a gap, the number of the gap's first batch.
    missing: Option<u64>,
    /// How many operations the batches before `next` have.
    logged: u64,
    /// How many of the logged operations no checker has had.
    skipped: u64,
    /// How many of the logged operations a checker has had twice.
    repeated: u64,
    missed: u64,
    sampled: u64,
    /// Counts from the current checker.
    tally: Tally,
    /// Counts from the checkers that were lost.
    earlier: Tally,
    /// Whether the checker was dropped after a long silence.
    is_asleep: bool,
}

pub(crate) struct SubstreamTracker {
    pub(crate) progress: SubstreamProgress,
    /// `None` if the operations are only counted.
    checker: Option<Box<dyn BatchChecker>>,
    /// How many checkers have panicked since an operation was last checked.
    panics: u32,
    pub(crate) heard: Instant,
    /// Whether all that can be judged has been.
    pub(crate) is_current: bool,
}

impl SubstreamTracker {
    pub(crate) fn new(
        substream: Substream,
        (worker, budget): (&Worker, Budget),
        notify: Notify<'_>,
    ) -> Self {
        let checker = worker.checker(&substream, budget);
        let checker =
            checker.map_err(|reason| notify(Notice::Found(Finding::Undecided(reason)))).ok();
        let tally = Tally::default();
        let progress = SubstreamProgress {
            substream,
            next: 0,
            missing: None,
            logged: 0,
            skipped: 0,
            repeated: 0,
            missed: 0,
            sampled: 0,
            tally,
            earlier: tally,
            is_asleep: false,
        };
        Self { progress, checker, panics: 0, heard: Instant::now(), is_current: true }
    }

    /// Goes on from what was [saved](Self::save). If the checker cannot be restored, a gap begins.
    pub(crate) fn restore(
        (progress, saved): (SubstreamProgress, Option<&[u8]>),
        means: (&Worker, Budget),
        notify: Notify<'_>,
    ) -> Self {
        let mut tracker =
            Self { is_current: false, ..Self::new(progress.substream.clone(), means, notify) };
        tracker.progress = progress;
        if tracker.is_asleep() {
            return Self { checker: None, ..tracker };
        }
        let restore =
            |(checker, saved): (&mut Box<dyn BatchChecker>, _)| guarded(|| checker.restore(saved));
        if tracker.checker.as_mut().zip(saved).and_then(restore) != Some(Ok(())) {
            tracker.progress.write_off();
            tracker.start_over(notify);
        }
        tracker
    }

    /// Puts a new checker into a gap.
    fn start_over(&mut self, notify: Notify<'_>) {
        self.progress.missing = None;
        self.break_off(notify);
        // The checker does not have the pending operations of the earlier batches either.
        self.progress.missing = Some(0);
    }

    pub(crate) fn is_asleep(&self) -> bool {
        self.progress.is_asleep
    }

    /// Drops the checker of a substream whose last batch has not come, and may never.
    pub(crate) fn sleep(&mut self, notify: Notify<'_>) {
        self.break_off(notify);
        self.judge(Urgency::Last, notify);
        guarded(|| drop(self.checker.take()));
        self.progress.write_off();
        (self.progress.is_asleep, self.is_current) = (true, true);
    }

    /// Gives a new checker to a substream that has slept, or whose checker has panicked.
    pub(crate) fn wake(&mut self, (worker, budget): (&Worker, Budget), notify: Notify<'_>) {
        let is_lost = self.checker.is_none() && (1..MOST_LOSSES).contains(&self.panics);
        if std::mem::take(&mut self.progress.is_asleep) || is_lost {
            self.checker = worker.checker(&self.progress.substream, budget).ok();
            self.start_over(notify);
        }
    }

    pub(crate) fn save(&mut self, notify: Notify<'_>) -> (SubstreamProgress, Option<Vec<u8>>) {
        self.judge(Urgency::All, notify);
        let saved = self.checker.as_mut().and_then(|checker| guarded(|| checker.save().ok())?);
        (self.progress.clone(), saved)
    }

    /// Whether the batch with this number is yet to come.
    pub(crate) fn expects(&self, number: u64) -> bool {
        number >= self.progress.next
    }

    /// Takes a batch that is [expected](Self::expects). An error says why the batch was skipped.
    pub(crate) fn take(
        &mut self,
        header: &BatchHeader,
        body: &[u8],
        notify: Notify<'_>,
    ) -> Result<(), WireError> {
        if header.number > self.progress.next {
            self.break_off(notify);
        }
        let missing = self.progress.missing;
        self.progress.next = header.number;
        let taken = self
            .with_checker(notify, |checker, notify| checker.take((header, body), missing, notify));
        let progress = &mut self.progress;
        progress.skipped =
            progress.skipped.saturating_add(header.before.saturating_sub(progress.logged));
        progress.logged = progress.logged.max(header.before).saturating_add(header.operations);
        (progress.missed, progress.sampled) = (header.missed, header.sampled);
        match taken {
            Some(Ok(Some(repeated))) => {
                (progress.missing, progress.repeated) = (None, progress.repeated + repeated)
            }
            _ => progress.skipped = progress.skipped.saturating_add(header.operations),
        }
        let taken = taken.transpose().inspect_err(|_| self.break_off(notify));
        (self.progress.next, self.heard, self.is_current) =
            (header.number.saturating_add(1), Instant::now(), false);
        taken.map(drop)
    }

    /// Begins a gap at the next batch, unless the substream is in a gap already.
    pub(crate) fn break_off(&mut self, notify: Notify<'_>) {
        if self.progress.missing.is_none() && self.checker.is_some() {
            (self.progress.missing, self.is_current) = (Some(self.progress.next), false);
            notify(Notice::Gap(Cause::Missing));
            self.with_checker(notify, |checker, _| checker.break_off());
        }
    }

    pub(crate) fn judge(&mut self, urgency: Urgency, notify: Notify<'_>) {
        self.is_current = self
            .with_checker(notify, |checker, notify| checker.judge(urgency, notify))
            .unwrap_or(true);
    }

    /// A checker that panics is not used again.
    fn with_checker<T>(
        &mut self,
        notify: Notify<'_>,
        work: impl FnOnce(&mut dyn BatchChecker, Notify<'_>) -> T,
    ) -> Option<T> {
        let checker = self.checker.as_mut()?;
        let done = guarded(|| (work(&mut **checker, notify), checker.tally()));
        match done {
            Some((_, tally)) => {
                self.progress.tally = tally;
                if tally.checked > 0 {
                    self.panics = 0;
                }
            }
            None => {
                self.panics += 1;
                guarded(|| drop(self.checker.take()));
                self.progress.write_off();
                notify(Notice::Found(Finding::Undecided(Reason::Panic)));
            }
        }
        done.map(|(done, _)| done)
    }

    pub(crate) fn counts(&self) -> SubstreamCounts {
        self.progress.counts()
    }
}

impl SubstreamProgress {
    fn counts(&self) -> SubstreamCounts {
        let Self { logged, missed, sampled, tally, .. } = *self;
        let unchecked = tally.unchecked.saturating_add(self.skipped).saturating_sub(self.repeated);
        SubstreamCounts {
            tally: self.earlier + Tally { unchecked, ..tally },
            logged,
            missed,
            sampled,
            substreams: (!self.is_asleep).into(),
        }
    }

    /// Counts as unchecked all that the checker, which is gone, had not verified.
    fn write_off(&mut self) {
        let tally = self.counts().tally;
        let unchecked = self.logged.saturating_sub(tally.checked + tally.failed);
        self.earlier = Tally { unchecked, ..tally };
        (self.tally, self.skipped, self.repeated) = Default::default();
    }
}
