//! Taking a run's events through a checker, from the initial state.

use std::fmt;
use std::io::BufRead;
use std::sync::Arc;

use foldhash::HashMap;

use super::lines::{NextLine, SealedLines};
use crate::budget::{Budget, Reason};
use crate::check::{Checker, Outcome, Setup};
use crate::dynamic::{Builtin, ObjectPart, Op, Quoted, Ret};
use crate::erased::Opaque;
use crate::evidence::Verification;
use crate::evidence::decoder::{Decoded, Decoder};
use crate::history::{Event, Fate, Hint, NEVER, Operation};
use crate::model::guarded;
use crate::witness::{Interval, RunEnd, RunHeader, RunLine, StoredFate};

/// So many gaps are listed, and the rest only counted.
const MOST_LISTED: usize = 1 << 10;

/// How many operations are kept behind an open one, and how many may be open.
const MOST_HELD: usize = 1 << 20;

/// What came of verifying a [`RunCertificate`](super::RunCertificate).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RunVerification {
    /// `Valid` only if the file is intact, has no gap, and its whole history fits the model. `Invalid` if it was cut
    /// off or altered, or its history has a violation.
    pub verification: Verification,
    /// The counts, among them that of the gaps, and the witness of a violation.
    pub outcome: Outcome,
    /// The first 1,024 gaps.
    pub gaps: Vec<RunGap>,
    /// The SHA-256 digest of an intact file's lines, in hexadecimal.
    pub digest: Option<String>,
}

/// A stretch of a run whose operations the certificate lacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RunGap {
    /// The line of the file on which it begins.
    pub line: u64,
    /// How many operations come before it.
    pub after: u64,
    /// Why it is there.
    pub reason: Reason,
}

impl fmt::Display for RunGap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a gap on line {}, after operation {}: {}", self.line, self.after, self.reason)
    }
}

impl RunVerification {
    pub(super) fn of(verification: Verification) -> Self {
        Self { verification, outcome: Outcome::default(), gaps: Vec::new(), digest: None }
    }
}

struct Replay<'a> {
    decoder: &'a Decoder<'a>,
    checker: Checker<ObjectPart, Builtin>,
    /// The request of each open operation.
    open: HashMap<u64, Opaque>,
    latest_call: u64,
    operations: u64,
    end: Option<RunEnd>,
    found: RunVerification,
}

/// Verifies the file that `input` gives. Damage to the file explains any other fault, so it is reported first.
pub(super) fn replay(
    input: &mut dyn BufRead,
    (model, decoder): (Builtin, &Decoder<'_>),
    budget: Budget,
) -> Decoded<RunVerification> {
    let mut lines = SealedLines::new(input, budget.memory / 64);
    let unreadable = |error: std::io::Error| error.to_string();
    let header: RunHeader = match lines.next().map_err(unreadable)? {
        NextLine::Line(line) => serde_json::from_slice(line).map_err(|error| error.to_string())?,
        _ => return Err("the first line is no header".into()),
    };
    let initial = decoder.state(&header.initial)?;
    let setup = Setup {
        resumes: true,
        initial: Arc::new(move |_| initial.cloned()),
        ..Setup::new(model, budget)
    };
    let mut replay = Replay {
        decoder,
        checker: Checker::new(setup, MOST_HELD),
        open: HashMap::default(),
        latest_call: 0,
        operations: 0,
        end: None,
        found: RunVerification::of(Verification::Valid),
    };
    // `None` once the model has panicked.
    let mut taken = Some(Ok(()));
    loop {
        let number = lines.count + 1;
        match lines.next().map_err(unreadable)? {
            NextLine::Line(line) if taken == Some(Ok(())) => {
                taken = guarded(|| {
                    replay.take(line, number).map_err(|cause| format!("line {number}: {cause}"))
                });
            }
            NextLine::Line(_) => {}
            NextLine::Damaged(damage) => {
                return Ok(RunVerification::of(Verification::Invalid(damage)));
            }
            NextLine::Intact(digest) => {
                let found = taken.transpose()?.and_then(|()| guarded(|| replay.conclude()));
                let found = found
                    .unwrap_or_else(|| RunVerification::of(Verification::Undecided(Reason::Panic)));
                return Ok(RunVerification { digest: Some(digest), ..found });
            }
        }
    }
}

impl Replay<'_> {
    fn take(&mut self, line: &[u8], number: u64) -> Decoded<()> {
        if self.end.is_some() {
            return Err("it comes after the end".into());
        }
        let hint = |position: Option<u64>| position.map_or(Hint::NONE, Hint::at);
        let event = match serde_json::from_slice(line)
            .map_err(|error| Quoted(&error.to_string()).to_string())?
        {
            RunLine::Op(interval, position) => {
                Event::Whole(self.call(&interval, None)?.hinted(hint(position)))
            }
            RunLine::Open(id, interval) => {
                Event::Opened(id, self.call(&interval, Some(id))?.into_pending())
            }
            RunLine::Close(id, fate, position) => {
                Event::Closed(id, self.close(id, fate)?, hint(position))
            }
            RunLine::Gap(time, cause) => {
                let RunVerification { outcome, gaps, .. } = &mut self.found;
                let gap = RunGap { line: number, after: self.operations, reason: cause.into() };
                gaps.extend((gaps.len() < MOST_LISTED).then_some(gap));
                outcome.gaps += 1;
                outcome.reason.get_or_insert(gap.reason);
                Event::Gap(time.min(NEVER - 1), cause)
            }
            RunLine::Resume(_) if self.found.gaps.is_empty() => return Err("it ends no gap".into()),
            RunLine::Resume(time) => Event::Resume(time.min(NEVER - 1)),
            RunLine::End(end) if end.time < self.latest_call => {
                return Err("the end is before a call".into());
            }
            RunLine::End(end) => {
                self.end = Some(end);
                return Ok(());
            }
        };
        self.checker.feed(event);
        if self.checker.has_findings() {
            self.checker.findings().for_each(|finding| self.found.outcome.note(finding));
        }
        Ok(())
    }

    /// The operation of `interval`, which is open if it has an `id`.
    fn call(
        &mut self,
        interval: &Interval,
        id: Option<u64>,
    ) -> Decoded<Operation<(ObjectPart, Op), Ret>> {
        let times = [Some(interval.call), interval.returned, interval.over];
        if times.into_iter().flatten().any(|time| !(0..NEVER.into()).contains(&time)) {
            return Err("a time is out of range".into());
        }
        let operation = self.decoder.operation(interval, &|time| time as u64)?;
        if operation.call < std::mem::replace(&mut self.latest_call, operation.call) {
            return Err("it is called before the operation above it".into());
        }
        if id.is_some_and(|id| self.open.insert(id, operation.op.clone()).is_some()) {
            return Err("an operation with its number is open already".into());
        }
        if self.open.len() > MOST_HELD {
            return Err(format!("more than {MOST_HELD} operations are open"));
        }
        self.operations += 1;
        let part = self.decoder.part(&interval.key, &operation.op);
        Ok(operation.convert(Opaque::cloned, Opaque::cloned).map(|op| (part, op)))
    }

    fn close(&mut self, id: u64, fate: StoredFate) -> Decoded<Fate<Ret>> {
        let op = self.open.remove(&id).ok_or("no operation with its number is open")?;
        Ok(match fate {
            StoredFate::Returned(output, time) => {
                Fate::Returned(self.decoder.result(&op, &output)?.cloned(), time)
            }
            StoredFate::Failed => Fate::Failed,
            StoredFate::Unknown => Fate::Unknown,
            StoredFate::Over(time) => Fate::Over(time),
        })
    }

    fn conclude(mut self) -> RunVerification {
        let Some(RunEnd { time, missed, sampled }) = self.end else {
            return RunVerification::of(Verification::Invalid("the line `end` is missing".into()));
        };
        self.checker.finish(time);
        let outcome = &mut self.found.outcome;
        self.checker.findings().for_each(|finding| outcome.note(finding));
        outcome.count(self.checker.tally());
        outcome.unchecked = outcome.unchecked.saturating_add(missed).saturating_add(sampled);
        let left_out = if sampled > 0 { Reason::Sampled } else { Reason::Missing };
        outcome.reason = outcome.reason.or((outcome.unchecked > 0).then_some(left_out));
        self.found.verification = match (outcome.witness(), outcome.reason()) {
            (Some(witness), _) => {
                Verification::Invalid(format!("the history has a violation: {witness}"))
            }
            (None, Some(reason)) => Verification::Undecided(reason),
            (None, None) => Verification::Valid,
        };
        self.found
    }
}
