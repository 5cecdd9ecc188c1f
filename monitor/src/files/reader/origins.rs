//! Finding the records of a witness's operations, on a second reading of the history.
//!
//! A checker's operations do not say which records they came from, so that an ordinary check keeps nothing for this.
//! A record is recognized by its process and its time. Intervals can share both, so those are also told apart by what they did.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use foldhash::HashMap;

use super::{HistoryReader, Interpreter};
use crate::erased::to_json;
use crate::files::error::ReadError;
use crate::files::parser::{BILLION, Conclusion, EventType, Layout, Record};
use crate::history::Fate;
use crate::witness::{Interval, OperationOrigin, Time, name_and_input};

impl HistoryReader<'_> {
    /// Gives each of `operations` its origin, and reads no further than that takes. `is_fine` says that their times are in
    /// billionths of the file's.
    pub(crate) fn find_origins(
        &mut self,
        operations: Vec<&mut Interval>,
        is_fine: bool,
    ) -> Result<(), ReadError> {
        let mut search = OriginSearch::new(operations, is_fine);
        while search.unfinished > 0 {
            let Interpreter { events, intervals, counts, .. } = &mut self.history;
            while events.pop(counts).map_err(ReadError::Bad)?.is_some() {}
            intervals.forget_loaded();
            let (history, Some(records)) = (&mut self.history, &mut self.records) else {
                if self.sources.len() == 0 {
                    break;
                }
                self.next_file()?;
                search.begin_file(self.path.as_ref().map(|path| path.display().to_string()));
                continue;
            };
            match records.next(|record, _| search.take(history, record)) {
                Ok(Some(())) | Err(ReadError::Idle) => {}
                Ok(None) => self.records = None,
                Err(interruption) => return Err(interruption),
            }
        }
        Ok(())
    }
}

struct OriginSearch<'a> {
    operations: Vec<&'a mut Interval>,
    is_fine: bool,
    /// The positions of the operations by their calls. An operation leaves this once its last record has been found.
    by_call: BTreeMap<Time, Vec<usize>>,
    unfinished: usize,
    /// By process, an open invocation that may be a wanted one: its times and its origin.
    invoked: HashMap<u64, (RangeInclusive<Time>, OperationOrigin)>,
    file: Option<String>,
}

impl<'a> OriginSearch<'a> {
    fn new(operations: Vec<&'a mut Interval>, is_fine: bool) -> Self {
        let mut by_call = BTreeMap::<_, Vec<_>>::new();
        for (at, operation) in operations.iter().enumerate() {
            by_call.entry(operation.call).or_default().push(at);
        }
        let (unfinished, invoked) = (operations.len(), HashMap::default());
        Self { operations, is_fine, by_call, unfinished, invoked, file: None }
    }

    fn begin_file(&mut self, file: Option<String>) {
        self.file = file;
        self.invoked.clear();
    }

    /// Has `history` take `record`, and notes what the record says of the wanted operations.
    fn take(&mut self, history: &mut Interpreter<'_>, record: &Record<'_>) -> Result<(), String> {
        let Some(process) = history.processes.number(record)? else { return Ok(()) };
        let (kind, before) = (record.kind(history.parser.layout)?, history.events.time());
        history.take(record, record.line)?;
        let is_streamed = history.parser.layout == Some(Layout::Events) && !history.is_merged;
        let ticks = Time::from(before) + 1..=history.events.time().into();
        if kind == Some(EventType::Invoke) {
            let stamp = history.intervals.open_since(process).filter(|_| !is_streamed);
            let times = stamp.map_or(ticks, |it| self.instant(it.billionths()));
            self.begin(history, process, times, record);
        } else if is_streamed && !history.events.is_open(process) {
            // The removals of a drain, and the end of an add to a set, are called at the completion.
            let invoked = self.invoked.remove(&process);
            for times in invoked.iter().map(|(times, _)| times.clone()).chain([ticks]) {
                let found = self.candidates(history, process, times);
                self.finish(&found, invoked.as_ref().map(|(_, origin)| origin), record);
            }
        } else if !is_streamed && history.intervals.open_since(process).is_none() {
            let invoked = self.invoked.remove(&process).map(|(_, origin)| origin);
            for (call, conclusion) in history.intervals.loaded() {
                let mut found = self.candidates(history, process, self.instant(call));
                found.retain(|&at| may_stand_for(conclusion, self.operations[at]));
                self.finish(&found, invoked.as_ref(), record);
            }
        }
        Ok(())
    }

    /// A time of the file, in `billionths`, as the operations have it.
    fn instant(&self, billionths: Time) -> RangeInclusive<Time> {
        let time = if self.is_fine { billionths } else { billionths / BILLION };
        time..=time
    }

    /// The positions of the unfinished operations that `process` called at one of `times`.
    fn candidates(
        &self,
        history: &Interpreter<'_>,
        process: u64,
        times: RangeInclusive<Time>,
    ) -> Vec<usize> {
        let called = (!times.is_empty()).then(|| self.by_call.range(times)).into_iter().flatten();
        let is_its =
            |&at: &usize| self.operations[at].process == to_json(&history.processes.name(process));
        called.flat_map(|(_, positions)| positions).copied().filter(is_its).collect()
    }

    fn origin(&self, record: &Record<'_>) -> OperationOrigin {
        OperationOrigin { file: self.file.clone(), ..record.origin() }
    }

    /// Takes an invocation. It is all that an operation has whose completion never comes.
    fn begin(
        &mut self,
        history: &Interpreter<'_>,
        process: u64,
        times: RangeInclusive<Time>,
        record: &Record<'_>,
    ) {
        let found = self.candidates(history, process, times.clone());
        if found.is_empty() {
            return;
        }
        let origin = self.origin(record);
        for at in found {
            self.operations[at].origin = Some(Box::new(origin.clone()));
        }
        self.invoked.insert(process, (times, origin));
    }

    /// Takes the last record of the operations at the positions `found`.
    fn finish(&mut self, found: &[usize], invoked: Option<&OperationOrigin>, record: &Record<'_>) {
        for &at in found {
            let origin = match invoked {
                Some(invoked) => invoked.clone().completed_by(record.origin()),
                None => self.origin(record),
            };
            let operation = &mut self.operations[at];
            operation.origin = Some(Box::new(origin));
            self.by_call.entry(operation.call).or_default().retain(|&other| other != at);
            self.unfinished -= 1;
        }
    }
}

/// Whether `operation` is one of those that a checker gets for `conclusion`.
fn may_stand_for(conclusion: &Conclusion, operation: &Interval) -> bool {
    let (call, result) = match conclusion {
        Conclusion::Single(_, Fate::Failed) | Conclusion::Nothing => return false,
        Conclusion::Single(call, Fate::Returned(result, _)) => (call, Some(result)),
        Conclusion::Single(call, _)
        | Conclusion::Drained { removal: call, .. }
        | Conclusion::MayHaveDrained(call) => (call, None),
    };
    let (f, input) = name_and_input(to_json(&call.op));
    let is_stand_in = result.is_none() && call.op.in_place_of_pending().is_some();
    to_json(&call.part) == operation.key
        && (is_stand_in || (f == operation.f.text && input == operation.input))
        && result.is_none_or(|result| to_json(result) == operation.output)
}
