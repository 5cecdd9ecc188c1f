//! The check of one history, from its first byte to its outcome.

use std::sync::Arc;

use super::background_reader::TICK;
use super::error::{FileError, ReadError};
use super::file_check::FileCheck;
use super::kept_history::KeptHistory;
use super::parser::{Conventions, OperationParser};
use super::reader::HistoryReader;
use super::shards::{EventRound, FileShards, Then};
use super::source::{Progress, Source};
use crate::budget::{Meter, Reason};
use crate::check::{Outcome, Setup, Verdict};
use crate::dynamic::{Builtin, ObjectPart, Value};
use crate::model::guarded;
use crate::witness::{UndecidedWindow, Witness};

/// How many operations wait behind an open one before it is taken as pending. This is what keeps
/// memory flat when an invocation is never completed.
const MOST_HELD: usize = if cfg!(test) { 1 << 12 } else { 1 << 16 };

pub(super) type FileSetup = Setup<ObjectPart, Builtin>;

pub(super) struct FileJob<'a> {
    pub(super) options: &'a FileCheck,
    pub(super) setup: FileSetup,
    /// The budget of the whole job, however many passes it takes.
    pub(super) meter: Meter,
    /// A meter that runs out a little earlier, while there is time to judge what a stalled source has sent.
    last_call: Meter,
    pub(super) conventions: Conventions,
    pub(super) sources: Vec<Source>,
    progress: Progress,
}

/// One check of the whole history.
#[derive(Clone, Copy)]
struct Pass<'a> {
    options: &'a FileCheck,
    meter: &'a Meter,
    last_call: &'a Meter,
    /// If this proves too few, the pass ends at once, with [`Reason::LateResult`].
    most_held: Option<usize>,
    starts_unknown: bool,
}

/// What a pass has found, and what bears on the likely cause.
pub(super) struct Checked {
    pub(super) outcome: Outcome,
    pub(super) has_failures: bool,
    pub(super) has_nil_read: bool,
    /// Whether the outcome's times are in billionths of the file's.
    is_fine: bool,
}

impl<'a> FileJob<'a> {
    pub(super) fn new(
        options: &'a FileCheck,
        sources: Vec<Source>,
        progress: Progress,
    ) -> Result<Self, FileError> {
        let budget = options.budget;
        let reserve = (budget.time / 10).max(3 * TICK);
        let mut conventions = options.conventions;
        if let Some(initial) = &options.initial {
            conventions.start_from(initial);
        }
        Ok(Self {
            options,
            setup: options.setup(&options.model)?,
            meter: Meter::start(budget),
            last_call: Meter::start(budget.time(budget.time.saturating_sub(reserve))),
            conventions,
            sources,
            progress,
        })
    }

    pub(super) fn run(&mut self) -> Result<Outcome, FileError> {
        let mut checked = self.check(self.options.starts_unknown)?;
        if checked.outcome.reason() == Some(Reason::UnknownStart) && self.can_read() {
            checked = self.pass_from_likely_start()?.unwrap_or(checked);
        }
        let causes = self.likely_causes(&checked);
        let mut outcome = checked.outcome;
        outcome.warnings.extend(causes);
        let user_model = self.setup.model.user();
        if let Some(failure) = user_model.and_then(|it| it.failure.describe(!self.options.redacts))
        {
            // It may have failed where the check could do without its answer.
            outcome.reason.get_or_insert(Reason::Panic);
            (outcome.model_failure, outcome.certificate) = (Some(failure), None);
        }
        self.find_origins(&mut outcome, checked.is_fine);
        if self.options.redacts {
            outcome.witness = outcome.witness.map(Witness::redacted);
            outcome.first_undecided = outcome.first_undecided.map(UndecidedWindow::redacted);
        }
        Ok(outcome)
    }

    /// Gives the operations of the witness and of the undecided window their lines and extra fields.
    fn find_origins(&mut self, outcome: &mut Outcome, is_fine: bool) {
        let window = outcome.first_undecided.iter_mut().map(|window| &mut window.contents);
        let mut shown = Vec::from_iter(outcome.witness.iter_mut().chain(window));
        if shown.is_empty() || !self.can_read() {
            return;
        }
        // If reading is cut short, some operations go without an origin.
        let _ = self.read(|reader, _| {
            reader.find_origins(shown.iter_mut().flat_map(|it| it.intervals()).collect(), is_fine)
        });
        shown.into_iter().for_each(Witness::note_origins);
    }

    /// A pass from some start is a pass from an unknown one. Any other verdict says nothing.
    fn pass_from_likely_start(&mut self) -> Result<Option<Checked>, FileError> {
        let Some(initial) = self.likely_start() else { return Ok(None) };
        self.setup.initial = initial;
        Ok(Some(self.check(false)?).filter(|it| it.outcome.verdict() == Verdict::Linearizable))
    }

    pub(super) fn can_read(&self) -> bool {
        self.sources.iter().all(Source::can_open)
    }

    /// Gives `task` the history from its beginning, and again if the history shows that it was read wrongly.
    pub(super) fn read<T>(
        &mut self,
        mut task: impl FnMut(&mut HistoryReader<'_>, &FileSetup) -> Result<T, ReadError>,
    ) -> Result<T, ReadError> {
        let items =
            if let Some(Value::List(items)) = &self.options.initial { items.len() } else { 0 };
        loop {
            self.progress.start_over();
            let model = Arc::clone(&self.setup.model);
            let parser = OperationParser::new(&model, &self.options.renames, self.conventions);
            let mut reader =
                HistoryReader::new(&mut self.sources, parser, items as u64, &self.meter);
            let result = task(&mut reader, &self.setup);
            let must_reread = reader.parser().must_reread;
            self.conventions = reader.parser().conventions;
            drop(reader);
            match result {
                Err(ReadError::Bad(_)) if must_reread && self.can_read() => {}
                Err(ReadError::Bad(error)) if must_reread => {
                    return Err(ReadError::Bad(
                        error.advising("a regular file would be read again"),
                    ));
                }
                result => return result,
            }
            if self.conventions.needs_readable_set {
                self.setup = self.options.setup("readable-set").map_err(ReadError::Bad)?;
            }
        }
    }

    fn check(&mut self, starts_unknown: bool) -> Result<Checked, FileError> {
        let (meter, last_call) = (self.meter.clone(), self.last_call.clone());
        let most_held = self.sources.iter().all(Source::is_regular_file).then_some(MOST_HELD);
        let mut pass = Pass {
            options: self.options,
            meter: &meter,
            last_call: &last_call,
            most_held,
            starts_unknown,
        };
        loop {
            let mut checked =
                self.read(|reader, setup| pass.run(reader, setup).map_err(ReadError::Bad))?;
            if checked.outcome.reason() == Some(Reason::LateResult)
                && pass.most_held.take().is_some()
            {
                continue;
            }
            // With no limit of its own, a checker stops waiting only for lack of memory.
            if checked.outcome.reason == Some(Reason::LateResult) {
                checked.outcome.reason = Some(Reason::Memory);
            }
            return Ok(checked);
        }
    }
}

impl Pass<'_> {
    fn run(self, reader: &mut HistoryReader<'_>, setup: &FileSetup) -> Result<Checked, FileError> {
        let mut shards = FileShards::new();
        let certifies = self.options.certifies && !self.starts_unknown;
        let mut kept = certifies.then(|| KeptHistory::within(self.meter.memory));
        let ending = self.feed(reader, setup, &mut shards, kept.as_mut());
        let (mut outcome, counts) = (shards.into_outcome(), reader.counts());
        outcome.warnings.extend(reader.parser().warnings.texts());
        match ending {
            Ok(()) if reader.parser().successes == 0 => {
                // If every operation failed, nothing happened, and the empty order explains that.
                outcome.checked =
                    if counts.operations == 0 { counts.failures } else { outcome.checked };
                let text = "no operation succeeded, so this verdict says nothing of the object";
                outcome.warnings.push(text.into());
            }
            Ok(()) => {}
            // A script that fails to give an operation its key stops the reading.
            Err(ReadError::Bad(_)) if reader.parser().has_model_failed => {
                outcome.reason = Some(Reason::Panic)
            }
            Err(ReadError::Bad(error)) => return Err(error),
            Err(ReadError::Spent(reason)) => outcome.reason = Some(reason),
            Err(ReadError::Idle) => outcome.reason = Some(Reason::Time),
        }
        if self.starts_unknown {
            outcome.reason.get_or_insert(Reason::UnknownStart);
        }
        if let Some(witness) = &mut outcome.witness {
            reader.rule_out_cut(witness)?;
            reader.restore_witness(witness);
        }
        if let Some(window) = &mut outcome.first_undecided {
            reader.restore_witness(&mut window.contents);
        }
        // It is not known how many of the offers were checked, unless all were. A count of zero would mean no operations.
        outcome.checked = outcome.checked.saturating_sub(counts.offers).max(outcome.checked.min(1));
        outcome.unchecked = counts.operations.saturating_sub(counts.offers + outcome.checked);
        outcome.pending += counts.replaced;
        let kept = kept.filter(|_| outcome.verdict() == Verdict::Linearizable);
        outcome.certificate = kept.map(|kept| {
            guarded(|| kept.certify(setup, &mut self.meter.clone()))
                .unwrap_or(Err(Reason::Panic.into()))
        });
        if let Some(Ok(certificate)) = &mut outcome.certificate {
            certificate.operations.iter_mut().for_each(|operation| reader.restore(operation));
        }
        Ok(Checked {
            outcome,
            has_failures: counts.failures > 0,
            has_nil_read: reader.parser().has_nil_read,
            is_fine: reader.is_fine(),
        })
    }

    fn feed(
        self,
        reader: &mut HistoryReader<'_>,
        setup: &FileSetup,
        shards: &mut FileShards,
        mut kept: Option<&mut KeptHistory>,
    ) -> Result<(), ReadError> {
        let threads = self.options.threads;
        let count = if reader.has_parts()? { threads } else { 1 };
        let budget = setup.budget.memory(reader.spare_memory() / count);
        for _ in 0..count {
            let setup = Setup { budget, ..setup.clone() };
            shards.add(
                setup,
                self.most_held.unwrap_or(usize::MAX),
                self.meter,
                self.starts_unknown,
            );
        }
        let mut next = Some(EventRound::read(reader, count, self.last_call)?);
        while let Some(round) = next {
            if self.meter.is_late() {
                return Err(ReadError::Spent(Reason::Time));
            }
            if let Some(kept) = &mut kept {
                for (shard, batch) in round.batches.iter().enumerate() {
                    batch.iter().for_each(|event| kept.add(shard, event));
                }
            }
            let has_more = round.then != Then::Finish;
            let in_parallel = threads > 1 && (has_more || count > 1);
            let read =
                || has_more.then(|| EventRound::read(reader, count, self.last_call)).transpose();
            next = shards.check(round, in_parallel, read)?;
            if shards.have_violation() {
                return reader.skip_rest();
            }
            if self.most_held.is_some() && shards.had_late_result() {
                return Err(ReadError::Spent(Reason::LateResult));
            }
        }
        Ok(())
    }
}
