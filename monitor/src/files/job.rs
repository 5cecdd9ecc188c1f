//! The check of one file, from its first byte to its outcome.

use std::fs::File;
use std::io::{self, Read, Seek};

use super::background_reader::{BackgroundReader, TICK};
use super::error::{FileError, ReadError};
use super::kept_history::KeptHistory;
use super::reader::HistoryReader;
use super::shards::{EventRound, FileShards, Then};
use crate::budget::{Budget, Meter, Reason};
use crate::check::{Outcome, Setup, Verdict};
use crate::dynamic::{Builtin, ObjectPart};
use crate::witness::{UndecidedWindow, Witness};

/// How many operations wait behind an open one before it is taken as pending. This is what keeps
/// memory flat when an invocation is never completed.
const MOST_HELD: usize = if cfg!(test) { 1 << 12 } else { 1 << 16 };

pub(super) enum FileInput {
    /// A regular file, which does not stall and can be read twice.
    File(File),
    Stream(BackgroundReader),
}

/// A meter that runs out a little before `budget`, while there is time to judge what a stalled source has sent.
pub(super) fn last_call(budget: Budget) -> Meter {
    let reserve = (budget.time / 10).max(3 * TICK);
    Meter::start(budget.time(budget.time.saturating_sub(reserve)))
}

pub(super) struct FileJob<'a> {
    pub(super) setup: Setup<ObjectPart, Builtin>,
    /// The budget of the whole job, however many passes it takes.
    pub(super) meter: Meter,
    pub(super) last_call: Meter,
    pub(super) independent: bool,
    pub(super) certifies: bool,
    pub(super) redacts: bool,
    pub(super) threads: usize,
    pub(super) on_progress: &'a dyn Fn(u64),
}

impl FileJob<'_> {
    pub(super) fn run(&self, source: FileInput) -> Result<Outcome, FileError> {
        let mut outcome = match source {
            FileInput::Stream(mut stream) => self.pass(&mut stream, None)?,
            FileInput::File(mut file) => match self.pass(&mut file, Some(MOST_HELD))? {
                outcome if outcome.reason() == Some(Reason::LateResult) => {
                    file.rewind().map_err(FileError::new)?;
                    self.pass(&mut file, None)?
                }
                outcome => outcome,
            },
        };
        // With no limit of its own, a checker stops waiting only for lack of memory.
        if outcome.reason == Some(Reason::LateResult) {
            outcome.reason = Some(Reason::Memory);
        }
        Ok(outcome)
    }

    /// Reads and checks `source` once. If `most_held` proves too few, the pass ends at once, with
    /// [`Reason::LateResult`].
    fn pass(&self, source: &mut dyn Read, most_held: Option<usize>) -> Result<Outcome, FileError> {
        let mut source = CountingReader { source, bytes: 0, report: self.on_progress };
        let mut reader =
            HistoryReader::new(&mut source, &self.setup.model, self.independent, &self.meter);
        let mut shards = FileShards::new();
        let mut kept = self.certifies.then(|| KeptHistory::within(self.meter.memory));
        let ending = self.feed(&mut reader, &mut shards, kept.as_mut(), most_held);
        let mut outcome = shards.into_outcome();
        match ending {
            // If every operation failed, nothing happened, and the empty order explains that.
            Ok(()) if reader.operations() == 0 => outcome.checked = reader.failures(),
            Ok(()) => {}
            Err(ReadError::Bad(error)) => return Err(error),
            Err(ReadError::Spent(reason)) => outcome.reason = Some(reason),
            Err(ReadError::Idle) => outcome.reason = Some(Reason::Time),
        }
        if let Some(witness) = &outcome.witness {
            reader.rule_out_cut(witness)?;
        }
        outcome.unchecked = reader.operations().saturating_sub(outcome.checked);
        let kept = kept.filter(|_| outcome.verdict() == Verdict::Linearizable);
        let mut certificate = kept.map(|it| it.certify(&self.setup, &mut self.meter.clone()));
        reader.restore(
            outcome.witness.as_mut(),
            certificate.as_mut().and_then(|it| it.as_mut().ok()),
        );
        reader.restore(outcome.first_undecided.as_mut().map(|it| &mut it.contents), None);
        outcome.certificate = certificate;
        if self.redacts {
            outcome.witness = outcome.witness.map(Witness::redacted);
            outcome.first_undecided = outcome.first_undecided.map(UndecidedWindow::redacted);
        }
        Ok(outcome)
    }

    fn feed(
        &self,
        reader: &mut HistoryReader<'_>,
        shards: &mut FileShards,
        mut kept: Option<&mut KeptHistory>,
        most_held: Option<usize>,
    ) -> Result<(), ReadError> {
        let threads = self.threads;
        let count = if reader.has_parts()? { threads } else { 1 };
        let budget = self.setup.budget.memory(reader.spare_memory() / count);
        for _ in 0..count {
            let setup = Setup { budget, ..self.setup.clone() };
            shards.add(setup, most_held.unwrap_or(usize::MAX), &self.meter);
        }
        let mut next = Some(EventRound::read(reader, count, &self.last_call)?);
        while let Some(round) = next {
            if self.meter.is_late() {
                return Err(ReadError::Spent(Reason::Time));
            }
            if let Some(kept) = &mut kept {
                kept.extend(&round);
            }
            let has_more = round.then != Then::Finish;
            let in_parallel = threads > 1 && (has_more || count > 1);
            let read =
                || has_more.then(|| EventRound::read(reader, count, &self.last_call)).transpose();
            next = shards.check(round, in_parallel, read)?;
            if shards.have_violation() {
                return reader.skip_rest();
            }
            if most_held.is_some() && shards.had_late_result() {
                return Err(ReadError::Spent(Reason::LateResult));
            }
        }
        Ok(())
    }
}

/// A source that reports how far it has been read.
struct CountingReader<'a> {
    source: &'a mut dyn Read,
    bytes: u64,
    report: &'a dyn Fn(u64),
}

impl Read for CountingReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(buffer)?;
        self.bytes += count as u64;
        (self.report)(self.bytes);
        Ok(count)
    }
}
