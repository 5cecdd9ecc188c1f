//! From records to the events that a checker takes, in call order.

mod events;
mod intervals;
mod processes;

use std::io::Read;

use self::events::{EventFile, GroupedEvent};
use self::intervals::IntervalFile;
use self::processes::ProcessNumbers;
use super::error::{FileError, ReadError};
use super::parser::{OperationParser, Record, Records, ResultField};
use crate::budget::{Meter, Reason};
use crate::dynamic::{Builtin, ClearReadings};
use crate::erased::to_json;
use crate::witness::{Certificate, Witness};

/// The history in a file.
pub(crate) struct HistoryReader<'a> {
    records: Records<'a>,
    history: Interpreter<'a>,
    /// The memory budget of the whole check.
    memory: usize,
    /// An event that has been looked at but not taken.
    ahead: Option<GroupedEvent>,
    clears: ClearReadings,
    ended: bool,
}

/// What has been made of the records so far. Only one of `events` and `intervals` is ever used.
struct Interpreter<'a> {
    parser: OperationParser<'a>,
    processes: ProcessNumbers,
    events: EventFile,
    intervals: IntervalFile,
    /// The line of a last record whose value may have been cut short.
    doubtful: Option<u64>,
}

impl<'a> HistoryReader<'a> {
    /// A `source` that has nothing for now says so with `WouldBlock`.
    pub(crate) fn new(
        source: &'a mut dyn Read,
        model: &'a Builtin,
        independent: bool,
        meter: &Meter,
    ) -> Self {
        let history = Interpreter {
            parser: OperationParser::new(model, independent, ResultField::Unseen),
            processes: ProcessNumbers::default(),
            events: EventFile::default(),
            intervals: IntervalFile::new(),
            doubtful: None,
        };
        let records = Records::new(source, meter.clone());
        Self {
            records,
            history,
            memory: meter.memory,
            ahead: None,
            clears: ClearReadings::default(),
            ended: false,
        }
    }

    /// The next event, or `None` at the end of a history that is well formed and not empty.
    pub(crate) fn next(&mut self) -> Result<Option<GroupedEvent>, ReadError> {
        if let Some(grouped) = self.ahead.take() {
            return Ok(Some(grouped));
        }
        let mut next = self.read();
        if let Ok(Some(grouped)) = &mut next {
            self.clears.fill_in(&mut grouped.event);
        }
        next
    }

    #[inline]
    fn read(&mut self) -> Result<Option<GroupedEvent>, ReadError> {
        while !self.ended {
            match self.records.next(|record, line| self.history.take(record, line))? {
                Some(_) if self.bytes() > self.allowance() => {
                    return Err(ReadError::Spent(Reason::Memory));
                }
                Some(Some(grouped)) => return Ok(Some(grouped)),
                Some(None) => {}
                None if self.operations() + self.failures() == 0 => {
                    return Err(ReadError::Bad(FileError::new("no operations to check")));
                }
                None => {
                    self.history.parser.finish().map_err(ReadError::Bad)?;
                    self.history.intervals.sort();
                    self.ended = true;
                }
            }
        }
        Ok(self.history.intervals.pop())
    }

    /// Waits for the first operation, and says whether it concerns only a part of the object.
    pub(crate) fn has_parts(&mut self) -> Result<bool, ReadError> {
        loop {
            match self.next() {
                Err(ReadError::Idle) => {}
                first => {
                    self.ahead = first?;
                    return Ok(self.ahead.as_ref().is_some_and(|grouped| grouped.group != 0));
                }
            }
        }
    }

    /// Reads to the end, only to see that the file is well formed.
    pub(crate) fn skip_rest(&mut self) -> Result<(), ReadError> {
        while !self.ended {
            match self.next() {
                Ok(_) | Err(ReadError::Idle) => {}
                Err(interruption) => return Err(interruption),
            }
        }
        Ok(())
    }

    /// How many operations have been read, less those that failed.
    pub(crate) fn operations(&self) -> u64 {
        self.history.events.operations + self.history.intervals.operations
    }

    /// How many operations failed, and so did not happen.
    pub(crate) fn failures(&self) -> u64 {
        self.history.events.failures
    }

    /// The bytes of text that have been read.
    pub(crate) fn offset(&self) -> usize {
        self.records.offset()
    }

    /// In a file of events, a time before which nothing more will be called.
    pub(crate) fn horizon(&self) -> u64 {
        self.history.events.time + 1
    }

    fn bytes(&self) -> usize {
        self.history.processes.bytes + self.history.events.bytes + self.history.intervals.bytes
    }

    /// How much of the memory budget reading may take.
    fn allowance(&self) -> usize {
        let eighth = self.memory / 8;
        if self.history.intervals.operations > 0 { 7 * eighth } else { eighth }
    }

    /// How much of the memory budget is left for checking, once the first event has been read.
    pub(crate) fn spare_memory(&self) -> usize {
        self.memory.saturating_sub(self.bytes().max(self.memory / 8))
    }

    /// An error if all that `witness` shows may be that the file's last value was cut short.
    pub(crate) fn rule_out_cut(&self, witness: &Witness) -> Result<(), FileError> {
        match self.history.doubtful {
            Some(line) if witness.until == Some(line.into()) && witness.may_be_cut_short() => {
                let cause = "the last line may be cut off inside its value, as by a crash; \
                             remove it to check the rest, or end it with a newline if it is whole";
                Err(FileError::at(line, cause))
            }
            _ => Ok(()),
        }
    }

    /// Gives a witness and a certificate the file's own processes and times.
    pub(crate) fn restore(
        &self,
        witness: Option<&mut Witness>,
        certificate: Option<&mut Certificate>,
    ) {
        let Interpreter { processes, intervals: IntervalFile { clock, .. }, .. } = &self.history;
        let witnessed = witness.into_iter().flat_map(|witness| {
            witness.until = witness.until.map(|time| clock.for_file(time));
            witness.intervals()
        });
        for operation in witnessed.chain(certificate.into_iter().flat_map(|it| &mut it.operations))
        {
            operation.call = clock.for_file(operation.call);
            operation.returned = operation.returned.map(|time| clock.for_file(time));
            if let Some(number) = operation.process.as_u64() {
                operation.process = to_json(&processes.name(number));
            }
        }
    }
}

impl Interpreter<'_> {
    /// An event is passed on at once. An interval is kept for later.
    fn take(&mut self, record: &Record<'_>, line: u64) -> Result<Option<GroupedEvent>, String> {
        let Some(process) = self.processes.number(record)? else { return Ok(None) };
        self.doubtful = record.may_be_cut.then_some(line);
        match record.kind()? {
            Some(_) if self.intervals.operations > 0 => {
                Err("an event in a file of intervals".into())
            }
            None if self.events.time > 0 => Err("an interval in a file of events".into()),
            Some(kind) => self.events.take(&self.parser, record, (kind, process, line)).map(Some),
            None => self.intervals.take(&self.parser, record, process).map(|()| None),
        }
    }
}
