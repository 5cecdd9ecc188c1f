//! From records to the events that a checker takes, in call order.

mod events;
pub(crate) mod fields;
mod intervals;

use std::io::Read;

use self::events::Events;
use self::fields::{Fields, Processes};
use self::intervals::Intervals;
use super::syntax::{Field, Record, Records, Type};
use crate::budget::{Meter, Reason};
use crate::check::KeyedEvent;
use crate::dynamic::{Builtin, Part, Safely};
use crate::erased::to_json;
use crate::files::{FileError, Interruption};
use crate::witness::{Certificate, Witness};

/// An event, and the [group](Part::group) of the part that it concerns.
pub(crate) struct Step {
    pub(crate) group: u64,
    pub(crate) event: KeyedEvent<Part, Builtin>,
}

/// The history in a file.
pub(crate) struct Reader<'a> {
    records: Records<'a>,
    history: History<'a>,
    /// The memory budget of the whole check.
    memory: usize,
    /// A step that has been looked at but not taken.
    ahead: Option<Step>,
    ended: bool,
}

/// What has been made of the records so far. Only one of `events` and `intervals` is ever used.
struct History<'a> {
    fields: Fields<'a>,
    processes: Processes,
    events: Events,
    intervals: Intervals,
    /// The line of a last record whose value may have been cut short.
    doubtful: Option<u64>,
}

impl<'a> Reader<'a> {
    /// A `source` that has nothing for now says so with `WouldBlock`.
    pub(crate) fn new(
        source: &'a mut dyn Read,
        model: &'a Builtin,
        independent: bool,
        meter: &Meter,
    ) -> Self {
        let history = History {
            fields: Fields { model, independent, results: Default::default() },
            processes: Processes::default(),
            events: Events::new(),
            intervals: Intervals::new(),
            doubtful: None,
        };
        let records = Records::new(source, meter.clone());
        Self { records, history, memory: meter.memory, ahead: None, ended: false }
    }

    /// The next step, or `None` at the end of a history that is well formed and not empty.
    pub(crate) fn next(&mut self) -> Result<Option<Step>, Interruption> {
        if let Some(step) = self.ahead.take() {
            return Ok(Some(step));
        }
        while !self.ended {
            match self.records.next(|record, line| self.history.take(record, line))? {
                Some(_) if self.bytes() > self.allowance() => {
                    return Err(Interruption::Spent(Reason::Memory));
                }
                Some(Some(step)) => return Ok(Some(step)),
                Some(None) => {}
                None if self.operations() + self.failures() == 0 => {
                    return Err(Interruption::Bad(FileError::new("no operations to check")));
                }
                None => {
                    self.history.fields.results.get().check().map_err(Interruption::Bad)?;
                    self.history.intervals.sort();
                    self.ended = true;
                }
            }
        }
        Ok(self.history.intervals.pop())
    }

    /// Waits for the first operation, and says whether it concerns only a part of the object.
    pub(crate) fn has_parts(&mut self) -> Result<bool, Interruption> {
        loop {
            match self.next() {
                Err(Interruption::Idle) => {}
                first => {
                    self.ahead = first?;
                    return Ok(self.ahead.as_ref().is_some_and(|step| step.group != 0));
                }
            }
        }
    }

    /// Reads to the end, only to see that the file is well formed.
    pub(crate) fn skip_rest(&mut self) -> Result<(), Interruption> {
        while !self.ended {
            match self.next() {
                Ok(_) | Err(Interruption::Idle) => {}
                Err(interruption) => return Err(interruption),
            }
        }
        Ok(())
    }

    /// How many operations have been read, less those that failed.
    pub(crate) fn operations(&self) -> u64 {
        self.history.events.operations + self.history.intervals.operations
    }

    /// How many failed, and so did not happen.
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

    /// How much of it is left for checking, once the first step has been read.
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
        let History { processes, intervals: Intervals { clock, .. }, .. } = &self.history;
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

impl History<'_> {
    /// An event gives a step at once. An interval is kept for later.
    fn take(&mut self, record: &Record<'_>, line: u64) -> Result<Option<Step>, String> {
        let Some(process) = self.processes.number(record)? else { return Ok(None) };
        self.doubtful = record.may_be_cut.then_some(line);
        match kind_of(record)? {
            Some(_) if self.intervals.operations > 0 => {
                Err("an event in a file of intervals".into())
            }
            None if self.events.time > 0 => Err("an interval in a file of events".into()),
            Some(kind) => self.events.take(&self.fields, record, (kind, process, line)).map(Some),
            None => self.intervals.take(&self.fields, record, process).map(|()| None),
        }
    }
}

/// The type of an event, or `None` for an interval, if it has the fields of one.
#[inline]
pub(crate) fn kind_of(record: &Record<'_>) -> Result<Option<Type>, String> {
    let has_value = record.has(Field::Value);
    let has_input_or_output = record.has(Field::Input) || record.has(Field::Output);
    match event_type(record)? {
        // To skip these as extra fields would be to read every value as null.
        Some(_) if has_input_or_output && !has_value => {
            Err("an event needs `value`, not `input` or `output`".into())
        }
        None if has_value && !has_input_or_output => {
            Err("an interval needs `input` and `output`, not `value`".into())
        }
        Some(_) if !record.has(Field::Process) => Err("`process` is missing".into()),
        kind => Ok(kind),
    }
}

/// Either kind of record may have the other's fields as extras.
fn event_type(record: &Record<'_>) -> Result<Option<Type>, String> {
    let (call, returns) = (record.has(Field::Call), record.has(Field::Return));
    match record.has(Field::Type) {
        true if call && returns => Ok(None),
        true => {
            let name = record.word(Field::Type)?;
            let unknown =
                || format!("`type` needs invoke, ok, fail or info, not {}", Safely(&name));
            Type::named(&name).map(Some).ok_or_else(unknown)
        }
        false if call || returns => Ok(None),
        false => {
            Err("a record needs `type` if it is an event, or `call` if it is an interval".into())
        }
    }
}
