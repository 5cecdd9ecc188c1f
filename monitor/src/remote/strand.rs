//! One strand at its worker: which batches it has had, and what became of their operations.

use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::Worker;
use super::account::Counts;
use super::reader::{News, Reading};
use crate::budget::{Budget, Reason};
use crate::check::{Finding, Tally, guarded};
use crate::history::Cause;
use crate::remote::batch::{Header, Strand};
use crate::remote::wire::Flaw;
use crate::runtime::Urgency;

type Tell<'a> = &'a mut dyn FnMut(News);

/// All of a [`Follower`] but its checker.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Standing {
    pub(super) strand: Strand,
    /// The number of the next batch.
    next: u64,
    /// In a gap, the number of its first batch.
    missing: Option<u64>,
    /// How many operations the batches before `next` have.
    logged: u64,
    /// Of those, how many no checker has had, and how many one has had twice.
    skipped: u64,
    repeated: u64,
    missed: u64,
    sampled: u64,
    /// The latest of its checker, and that of the checkers which were lost.
    tally: Tally,
    earlier: Tally,
    /// Whether its checker was dropped after a long silence.
    is_asleep: bool,
}

pub(crate) struct Follower {
    pub(super) standing: Standing,
    /// `None` if its operations are only counted.
    reader: Option<Box<dyn Reading>>,
    pub(super) heard: Instant,
    /// Whether it has judged all that it can.
    pub(super) is_current: bool,
}

impl Follower {
    pub(crate) fn new(strand: Strand, (worker, budget): (&Worker, Budget), tell: Tell<'_>) -> Self {
        let reader = worker.reader(&strand, budget);
        let reader = reader.map_err(|reason| tell(News::Found(Finding::Undecided(reason)))).ok();
        let tally = Tally::default();
        let standing = Standing {
            strand,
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
        Self { standing, reader, heard: Instant::now(), is_current: true }
    }

    /// Goes on from what was [saved](Self::save). Without its checker, that is after a gap.
    pub(crate) fn restore(
        (standing, saved): (Standing, Option<&[u8]>),
        means: (&Worker, Budget),
        tell: Tell<'_>,
    ) -> Self {
        let mut follower =
            Self { is_current: false, ..Self::new(standing.strand.clone(), means, tell) };
        follower.standing = standing;
        if follower.is_asleep() {
            return Self { reader: None, ..follower };
        }
        let restore =
            |(reader, saved): (&mut Box<dyn Reading>, _)| guarded(|| reader.restore(saved));
        if follower.reader.as_mut().zip(saved).and_then(restore) != Some(Ok(())) {
            follower.standing.write_off();
            follower.start_over(tell);
        }
        follower
    }

    /// Puts a reader that is new into a gap.
    fn start_over(&mut self, tell: Tell<'_>) {
        self.standing.missing = None;
        self.break_off(tell);
        // It does not have the pending operations of the earlier batches either.
        self.standing.missing = Some(0);
    }

    pub(super) fn is_asleep(&self) -> bool {
        self.standing.is_asleep
    }

    /// Its last batch has not come, and may never.
    pub(super) fn sleep(&mut self, tell: Tell<'_>) {
        self.break_off(tell);
        self.judge(Urgency::Last, tell);
        guarded(|| drop(self.reader.take()));
        self.standing.write_off();
        (self.standing.is_asleep, self.is_current) = (true, true);
    }

    pub(super) fn wake(&mut self, (worker, budget): (&Worker, Budget), tell: Tell<'_>) {
        if std::mem::take(&mut self.standing.is_asleep) {
            self.reader = worker.reader(&self.standing.strand, budget).ok();
            self.start_over(tell);
        }
    }

    pub(crate) fn save(&mut self, tell: Tell<'_>) -> (Standing, Option<Vec<u8>>) {
        self.judge(Urgency::All, tell);
        let saved = self.reader.as_mut().and_then(|reader| guarded(|| reader.save().ok())?);
        (self.standing.clone(), saved)
    }

    /// Whether the batch with this number is yet to come.
    pub(crate) fn expects(&self, number: u64) -> bool {
        number >= self.standing.next
    }

    /// Takes a batch that it [expects](Self::expects). An error says why that was skipped.
    pub(crate) fn take(
        &mut self,
        header: &Header,
        body: &[u8],
        tell: Tell<'_>,
    ) -> Result<(), Flaw> {
        if header.number > self.standing.next {
            self.break_off(tell);
        }
        let missing = self.standing.missing;
        self.standing.next = header.number;
        let taken =
            self.with_reader(tell, |reader, tell| reader.take((header, body), missing, tell));
        let standing = &mut self.standing;
        standing.skipped =
            standing.skipped.saturating_add(header.before.saturating_sub(standing.logged));
        standing.logged = standing.logged.max(header.before).saturating_add(header.operations);
        (standing.missed, standing.sampled) = (header.missed, header.sampled);
        match taken {
            Some(Ok(Some(repeated))) => {
                (standing.missing, standing.repeated) = (None, standing.repeated + repeated)
            }
            _ => standing.skipped = standing.skipped.saturating_add(header.operations),
        }
        let taken = taken.transpose().inspect_err(|_| self.break_off(tell));
        (self.standing.next, self.heard, self.is_current) =
            (header.number.saturating_add(1), Instant::now(), false);
        taken.map(drop)
    }

    /// Begins a gap at the next batch, unless it is in one.
    pub(super) fn break_off(&mut self, tell: Tell<'_>) {
        if self.standing.missing.is_none() && self.reader.is_some() {
            (self.standing.missing, self.is_current) = (Some(self.standing.next), false);
            tell(News::Gap(Cause::Missing));
            self.with_reader(tell, |reader, _| reader.break_off());
        }
    }

    pub(crate) fn judge(&mut self, urgency: Urgency, tell: Tell<'_>) {
        self.is_current =
            self.with_reader(tell, |reader, tell| reader.judge(urgency, tell)).unwrap_or(true);
    }

    /// A reader that panics is not used again.
    fn with_reader<T>(
        &mut self,
        tell: Tell<'_>,
        work: impl FnOnce(&mut dyn Reading, Tell<'_>) -> T,
    ) -> Option<T> {
        let reader = self.reader.as_mut()?;
        let done = guarded(|| (work(&mut **reader, tell), reader.tally()));
        match done {
            Some((_, tally)) => self.standing.tally = tally,
            None => {
                guarded(|| drop(self.reader.take()));
                self.standing.write_off();
                tell(News::Found(Finding::Undecided(Reason::Panic)));
            }
        }
        done.map(|(done, _)| done)
    }

    pub(super) fn counts(&self) -> Counts {
        self.standing.counts()
    }
}

impl Standing {
    fn counts(&self) -> Counts {
        let Self { logged, missed, sampled, tally, .. } = *self;
        let unchecked = tally.unchecked.saturating_add(self.skipped).saturating_sub(self.repeated);
        Counts {
            tally: self.earlier + Tally { unchecked, ..tally },
            logged,
            missed,
            sampled,
            strands: (!self.is_asleep).into(),
        }
    }

    /// Its checker is gone, and what that had not verified never will be.
    fn write_off(&mut self) {
        let tally = self.counts().tally;
        let unchecked = self.logged.saturating_sub(tally.checked + tally.failed);
        self.earlier = Tally { unchecked, ..tally };
        (self.tally, self.skipped, self.repeated) = Default::default();
    }
}
