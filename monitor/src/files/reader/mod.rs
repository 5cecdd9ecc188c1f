//! From records to the events that a checker takes, in call order.

mod events;
mod intervals;
mod origins;
mod processes;
mod spread;

use std::path::PathBuf;

use self::events::EventFile;
use self::intervals::IntervalFile;
use self::processes::ProcessNumbers;
pub(super) use self::spread::Counts;
use self::spread::GroupedEvent;
use super::error::{FileError, ReadError};
use super::parser::{Layout, OperationParser, Record, Records};
use super::source::Source;
use crate::budget::{Meter, Reason};
use crate::dynamic::ClearReadings;
use crate::erased::to_json;
use crate::witness::{Interval, Time, Witness};

/// The history in one file, or in several.
pub(crate) struct HistoryReader<'a> {
    /// The files that have not been begun.
    sources: std::slice::IterMut<'a, Source>,
    /// The file that is being read.
    records: Option<Records<'a>>,
    path: Option<PathBuf>,
    /// The bytes of text in the earlier files.
    earlier_bytes: usize,
    history: Interpreter<'a>,
    meter: Meter,
    /// An event that has been looked at but not taken.
    ahead: Option<GroupedEvent>,
    clears: ClearReadings,
    /// How many more records are read before the history is taken to end.
    most_records: u64,
    ended: bool,
}

/// What has been made of the records so far. Only one of `events` and `intervals` is ever used.
struct Interpreter<'a> {
    parser: OperationParser<'a>,
    processes: ProcessNumbers,
    events: EventFile,
    intervals: IntervalFile,
    counts: Counts,
    /// Whether the history has several files, so that only times can order its events.
    is_merged: bool,
    /// The line of a last record whose value may have been cut short.
    doubtful: Option<u64>,
}

impl<'a> HistoryReader<'a> {
    /// `items` is the most that a collection holds at the start.
    pub(super) fn new(
        sources: &'a mut [Source],
        parser: OperationParser<'a>,
        items: u64,
        meter: &Meter,
    ) -> Self {
        let history = Interpreter {
            parser,
            processes: ProcessNumbers::default(),
            events: EventFile::default(),
            intervals: IntervalFile::new(),
            counts: Counts { items, ..Counts::default() },
            is_merged: sources.len() > 1,
            doubtful: None,
        };
        Self {
            sources: sources.iter_mut(),
            records: None,
            path: None,
            earlier_bytes: 0,
            history,
            meter: meter.clone(),
            ahead: None,
            clears: ClearReadings::default(),
            most_records: u64::MAX,
            ended: false,
        }
    }

    /// Takes the history to end after `count` records.
    pub(super) fn stop_after(&mut self, count: u64) {
        self.most_records = count;
    }

    /// The next event, or `None` at the end of a history that is well formed and not empty.
    #[inline]
    pub(crate) fn next(&mut self) -> Result<Option<GroupedEvent>, ReadError> {
        if let Some(grouped) = self.ahead.take() {
            return Ok(Some(grouped));
        }
        let mut next = self.advance();
        match (&mut next, &self.path) {
            (Ok(Some(grouped)), _) => self.clears.fill_in(&mut grouped.event),
            (Err(ReadError::Bad(error)), Some(path)) => error.place_in(path),
            _ => {}
        }
        next
    }

    #[inline]
    fn advance(&mut self) -> Result<Option<GroupedEvent>, ReadError> {
        loop {
            let Interpreter { events, intervals, counts, .. } = &mut self.history;
            if let Some(grouped) = events.pop(counts).map_err(ReadError::Bad)? {
                return Ok(Some(grouped));
            } else if self.ended {
                return Ok(intervals.pop(counts));
            }
            let taken = match &mut self.records {
                Some(records) if self.most_records > 0 => {
                    records.next(|record, line| self.history.take(record, line))?
                }
                _ => None,
            };
            self.most_records = self.most_records.saturating_sub(1);
            match taken {
                Some(_) if self.bytes() > self.allowance() => {
                    return Err(ReadError::Spent(Reason::Memory));
                }
                Some(Some(grouped)) => return Ok(Some(grouped)),
                Some(None) => {}
                None => self.next_file()?,
            }
        }
    }

    /// Goes on to the next file, or ends the history.
    #[cold]
    fn next_file(&mut self) -> Result<(), ReadError> {
        let bad = |cause| ReadError::Bad(FileError::new(cause));
        let Interpreter { parser, events, intervals, counts, is_merged, .. } = &mut self.history;
        intervals.end_file(parser).map_err(bad)?;
        self.earlier_bytes += self.records.take().map_or(0, |records| records.offset());
        if let Some(source) = self.sources.next() {
            self.path = source.path().map(Into::into);
            parser.warnings.file =
                self.path.as_ref().filter(|_| *is_merged).map(|it| it.display().to_string());
            parser.layout = None;
            let bytes = source.open(self.meter.memory).map_err(|error| bad(error.to_string()))?;
            self.records = Some(Records::among_remarks(bytes, self.meter.clone()));
            return Ok(());
        }
        self.ended = true;
        events.finish(parser, counts).map_err(bad)?;
        parser.finish().map_err(ReadError::Bad)?;
        parser.review();
        intervals.sort(parser, counts);
        if counts.operations + counts.failures == 0 && intervals.len() == 0 && events.is_empty() {
            return Err(bad("no operations to check".into()));
        }
        // Each drain without a result stands for a removal of every item.
        let removals = parser.unfinished_drains.saturating_mul(counts.items);
        if removals.saturating_mul(4 * size_of::<GroupedEvent>() as u64) > self.meter.memory as u64
        {
            return Err(ReadError::Spent(Reason::Memory));
        }
        Ok(())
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
        loop {
            match self.next() {
                Ok(None) => return Ok(()),
                Ok(_) | Err(ReadError::Idle) => {}
                Err(interruption) => return Err(interruption),
            }
        }
    }

    /// What has been read. An interval that has not been passed on counts as an operation.
    pub(crate) fn counts(&self) -> Counts {
        let Interpreter { counts, intervals, .. } = &self.history;
        Counts {
            operations: counts.operations + intervals.len() as u64,
            offers: counts.offers + intervals.offers,
            ..*counts
        }
    }

    pub(super) fn parser(&self) -> &OperationParser<'a> {
        &self.history.parser
    }

    /// The bytes of text that have been read.
    pub(crate) fn offset(&self) -> usize {
        self.earlier_bytes + self.records.as_ref().map_or(0, Records::offset)
    }

    /// In a file of events, a time before which nothing more will be called.
    pub(crate) fn horizon(&self) -> u64 {
        self.history.events.horizon()
    }

    fn bytes(&self) -> usize {
        self.history.processes.bytes + self.history.events.bytes + self.history.intervals.bytes
    }

    /// How much of the memory budget reading may take.
    fn allowance(&self) -> usize {
        let eighth = self.meter.memory / 8;
        if self.history.intervals.len() > 0 { 7 * eighth } else { eighth }
    }

    /// How much of the memory budget is left for checking, once the first event has been read.
    pub(crate) fn spare_memory(&self) -> usize {
        self.meter.memory.saturating_sub(self.bytes().max(self.meter.memory / 8))
    }

    /// An error if all that `witness` shows may be that the file's last value was cut short.
    pub(crate) fn rule_out_cut(&self, witness: &Witness) -> Result<(), FileError> {
        match self.history.doubtful {
            Some(line) if witness.until == Some(line.into()) && witness.may_be_cut_short() => {
                let cause = "the last line may be cut off inside its value, as by a crash; \
                             remove it to check the rest, or end it with a newline if it is whole";
                let error = FileError::at(line, cause);
                Err(if let Some(path) = &self.path { error.in_file(path) } else { error })
            }
            _ => Ok(()),
        }
    }

    /// A checker's time as the file has it.
    pub(super) fn time(&self, time: Time) -> Time {
        self.history.intervals.clock.for_file(time)
    }

    /// Whether the file's times, as [`time`](Self::time) gives them, are in billionths.
    pub(super) fn is_fine(&self) -> bool {
        self.history.intervals.is_fine
    }

    /// Gives `operation` the file's own process and times.
    pub(crate) fn restore(&self, operation: &mut Interval) {
        operation.call = self.time(operation.call);
        operation.returned = operation.returned.map(|time| self.time(time));
        operation.over = operation.over.map(|time| self.time(time));
        if let Some(number) = operation.process.as_u64() {
            operation.process = to_json(&self.history.processes.name(number));
        }
    }

    pub(crate) fn restore_witness(&self, witness: &mut Witness) {
        witness.until = witness.until.map(|time| self.time(time));
        witness.intervals().for_each(|operation| self.restore(operation));
    }
}

impl Interpreter<'_> {
    /// An event is passed on at once, if it can be. An interval is kept for later.
    #[inline]
    fn take(&mut self, record: &Record<'_>, line: u64) -> Result<Option<GroupedEvent>, String> {
        let Some(process) = self.processes.number(record)? else { return Ok(None) };
        let Self { parser, events, intervals, counts, .. } = self;
        let kind = record.kind(parser.layout)?;
        parser.warnings.line = line;
        let trimmed = parser.without_extras(record, kind)?;
        let record = trimmed.as_ref().unwrap_or(record);
        self.doubtful = (record.may_be_cut && kind.is_some() && !self.is_merged).then_some(line);
        let layout = if kind.is_some() { Layout::Events } else { Layout::Intervals };
        match (kind, *parser.layout.get_or_insert(layout)) {
            (Some(_), Layout::Intervals) => Err("an event in a file of intervals".into()),
            (None, Layout::Events) => Err("an interval in a file of events".into()),
            (None, _) => intervals.take(parser, record, process).map(|()| None),
            (Some(kind), _) if self.is_merged => {
                intervals.take_event(parser, record, (kind, process, line)).map(|()| None)
            }
            (Some(kind), _) => events.take(parser, counts, record, (kind, process, line)),
        }
    }
}
