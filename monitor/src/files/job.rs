//! The check of one file, from its first byte to its outcome.

use std::fs::File;
use std::io::{self, Read, Seek};

use super::FileCheck;
use super::recording::Recording;
use super::shards::{Round, Shards, Then};
use super::stream::{Stream, TICK};
use crate::budget::{Meter, Reason};
use crate::check::{Outcome, Setup, Verdict};
use crate::dynamic::{Builtin, Part};
use crate::files::{FileError, Interruption, Reader};
use crate::witness::Witness;

/// How many operations wait behind an open one before it is taken as pending. This is what keeps
/// memory flat when an invocation is never completed.
const MOST_HELD: usize = 1 << 16;

pub(super) enum Source {
    /// A regular file, which does not stall and can be read twice.
    File(File),
    Stream(Stream),
}

pub(super) fn run(options: &FileCheck, source: Source) -> Result<Outcome, FileError> {
    let budget = options.budget;
    let reserve = (budget.time / 10).max(3 * TICK);
    let plan = Plan {
        options,
        meter: Meter::start(budget),
        last_call: Meter::start(budget.time(budget.time.saturating_sub(reserve))),
        setup: options.setup()?,
    };
    let mut outcome = match source {
        Source::Stream(mut stream) => plan.pass(&mut stream, None)?,
        Source::File(mut file) => match plan.pass(&mut file, Some(MOST_HELD))? {
            outcome if outcome.reason() == Some(Reason::LateResult) => {
                file.rewind().map_err(FileError::new)?;
                plan.pass(&mut file, None)?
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

struct Plan<'a> {
    options: &'a FileCheck,
    setup: Setup<Part, Builtin>,
    /// The budget of the whole job, however many passes it takes.
    meter: Meter,
    /// Runs out a little earlier, while there is time to judge what a stalled source has sent.
    last_call: Meter,
}

impl Plan<'_> {
    /// Reads and checks `source` once. If `most_held` proves too few, it ends at once, with
    /// [`Reason::LateResult`].
    fn pass(&self, source: &mut dyn Read, most_held: Option<usize>) -> Result<Outcome, FileError> {
        let mut source = Counted { source, bytes: 0, report: &*self.options.progress.0 };
        let mut reader =
            Reader::new(&mut source, &self.setup.model, self.options.independent, &self.meter);
        let mut shards = Shards::new();
        let mut recording = self.options.certifies.then(|| Recording::within(self.meter.memory));
        let ending = self.feed(&mut reader, &mut shards, recording.as_mut(), most_held);
        let mut outcome = shards.into_outcome();
        match ending {
            // If every operation failed, nothing happened, and the empty order explains that.
            Ok(()) if reader.operations() == 0 => outcome.checked = reader.failures(),
            Ok(()) => {}
            Err(Interruption::Bad(error)) => return Err(error),
            Err(Interruption::Spent(reason)) => outcome.reason = Some(reason),
            Err(Interruption::Idle) => outcome.reason = Some(Reason::Time),
        }
        outcome.witness.iter().try_for_each(|witness| reader.rule_out_cut(witness))?;
        outcome.unchecked = reader.operations().saturating_sub(outcome.checked);
        let recording = recording.filter(|_| outcome.verdict() == Verdict::Linearizable);
        let mut certificate = recording.map(|it| it.certify(&self.setup, &mut self.meter.clone()));
        reader.restore(
            outcome.witness.as_mut(),
            certificate.as_mut().and_then(|it| it.as_mut().ok()),
        );
        outcome.certificate = certificate;
        if self.options.redacts {
            outcome.witness = outcome.witness.map(Witness::redacted);
        }
        Ok(outcome)
    }

    fn feed(
        &self,
        reader: &mut Reader<'_>,
        shards: &mut Shards,
        mut recording: Option<&mut Recording>,
        most_held: Option<usize>,
    ) -> Result<(), Interruption> {
        let threads = self.options.threads;
        let count = if reader.has_parts()? { threads } else { 1 };
        let budget = self.setup.budget.memory(reader.spare_memory() / count);
        for _ in 0..count {
            let setup = Setup { budget, ..self.setup.clone() };
            shards.add(setup, most_held.unwrap_or(usize::MAX), &self.meter);
        }
        let mut next = Some(Round::read(reader, count, &self.last_call)?);
        while let Some(round) = next {
            if self.meter.is_late() {
                return Err(Interruption::Spent(Reason::Time));
            }
            recording.iter_mut().for_each(|recording| recording.extend(&round));
            let has_more = round.then != Then::Finish;
            let in_parallel = threads > 1 && (has_more || count > 1);
            let read = || has_more.then(|| Round::read(reader, count, &self.last_call)).transpose();
            next = shards.check(round, in_parallel, read)?;
            if shards.have_violation() {
                return reader.skip_rest();
            }
            if most_held.is_some() && shards.had_late_result() {
                return Err(Interruption::Spent(Reason::LateResult));
            }
        }
        Ok(())
    }
}

/// A source that reports how far it has been read.
struct Counted<'a> {
    source: &'a mut dyn Read,
    bytes: u64,
    report: &'a dyn Fn(u64),
}

impl Read for Counted<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(buffer)?;
        self.bytes += count as u64;
        (self.report)(self.bytes);
        Ok(count)
    }
}
