//! Files of events, which are checked as they are read.
//!
//! An invocation usually goes to the checker at once. But some do not say what the operation is: a drain, or a write
//! whose value comes with its completion. Such a call keeps its place in a queue, and later events wait behind it.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::spread::{Counts, DrainTiming, GroupedEvent, Span};
use crate::dynamic::{ObjectPart, Ret, Value};
use crate::files::error::FileError;
use crate::files::parser::{
    Conclusion, Ending, EventRole, EventType, Invocation, OpenCall, OperationParser, Record,
    Request,
};
use crate::history::{Event, Fate, Hint, Operation};
use crate::weight::weigh;

/// With this many events behind it, a call goes to the checker as it was invoked, if it can.
const MOST_WAITING: usize = if cfg!(test) { 1 << 10 } else { 1 << 16 };

struct OpenRequest {
    request: Request,
    line: u64,
    time: u64,
    group: u64,
    /// How many entries the queue had taken before this call's, or `None` if the checker has the call.
    place: Option<u64>,
    bytes: usize,
}

enum Entry {
    Event(Box<GroupedEvent>),
    /// The call that this process has open.
    Undecided(u64),
    Concluded(Box<(Conclusion, Span, DrainTiming)>),
    /// A call or a return in this group that has no event here. It shows a drain around it that it is not alone.
    Mark(u64),
    /// An invocation that has turned out to be no operation.
    Faulty(Box<FileError>),
}

#[derive(Default)]
pub(super) struct EventFile {
    /// The open calls by process, which is also the number that each is opened under.
    open: HashMap<u64, OpenRequest>,
    /// Each entry with the bytes that it is charged.
    queue: VecDeque<(Entry, usize)>,
    /// How many entries have left the queue.
    passed: u64,
    /// The events of the entry that left it last.
    ready: VecDeque<GroupedEvent>,
    /// The time of the latest event: its line, or if that is not later, the time after the last.
    time: u64,
    has_ended: bool,
    pub(super) bytes: usize,
}

impl EventFile {
    /// Takes an event, and gives it back if nothing has to go before it.
    #[inline]
    pub(super) fn take(
        &mut self,
        parser: &mut OperationParser<'_>,
        counts: &mut Counts,
        record: &Record<'_>,
        (kind, process, line): (EventType, u64, u64),
    ) -> Result<Option<GroupedEvent>, String> {
        let open = self.open.get(&process);
        let open = open.map(|it| OpenCall {
            f: it.request.f(),
            key: it.request.key(),
            line: Some(it.line),
        });
        let role = parser.role(record, kind, open)?;
        self.time = line.max(self.time + 1);
        let event = match role {
            EventRole::Remarks => None,
            EventRole::Invokes => self.invoke(parser.request(record)?, counts, process, line),
            EventRole::Completes => {
                let ending = Ending { record, kind, time: self.time, is_endless: false };
                self.complete(parser, counts, process, Some(ending))?
            }
        };
        match event {
            Some(event) if !self.queue.is_empty() => {
                let weight = event.event.weight();
                self.push(Entry::Event(Box::new(event)), weight);
                Ok(None)
            }
            event => Ok(event),
        }
    }

    fn push(&mut self, entry: Entry, weight: usize) {
        let bytes = 2 * size_of::<Entry>() + size_of::<GroupedEvent>() + weight;
        self.bytes += bytes;
        self.queue.push_back((entry, bytes));
    }

    #[inline]
    fn invoke(
        &mut self,
        request: Request,
        counts: &mut Counts,
        process: u64,
        line: u64,
    ) -> Option<GroupedEvent> {
        let (event, group, weight) = match &request {
            Request::Whole(call) if call.op.in_place_of_pending().is_none() => {
                let event = opened(call, counts, process, self.time);
                let group = event.group;
                (Some(event), group, weigh(&call.op))
            }
            _ => (None, ObjectPart { key: request.key().clone(), element: Value::Null }.group(), 0),
        };
        let place = event.is_none().then(|| self.passed + self.queue.len() as u64);
        if place.is_some() {
            self.push(Entry::Undecided(process), 0);
        }
        let bytes = 3 * size_of::<OpenRequest>() + weigh(request.key()) + weight;
        self.bytes += bytes;
        self.open
            .insert(process, OpenRequest { request, line, time: self.time, group, place, bytes });
        event
    }

    /// Ends the call that `process` has open. Without an `ending` it is pending.
    #[inline]
    fn complete(
        &mut self,
        parser: &mut OperationParser<'_>,
        counts: &mut Counts,
        process: u64,
        ending: Option<Ending<'_>>,
    ) -> Result<Option<GroupedEvent>, String> {
        let Some(OpenRequest { request, line, time, group, place, bytes }) =
            self.open.remove(&process)
        else {
            return Ok(None);
        };
        self.bytes -= bytes;
        let hint = ending.map_or(Hint::NONE, |ending| ending.record.hint());
        let Some(place) = place else {
            let fate = match (request, ending) {
                (Request::Whole(call), Some(ending)) => parser.fate(&call, ending)?,
                (request, ending) => overdue_fate(parser, request, ending)?,
            };
            if matches!(fate, Fate::Failed) {
                counts.operations -= 1;
                counts.failures += 1;
            }
            return Ok(Some(GroupedEvent { group, event: Event::Closed(process, fate, hint) }));
        };
        let at = (place - self.passed) as usize;
        let lack = if let Request::Blank { as_is: Err(lack), .. } = &request {
            Some(lack.clone())
        } else {
            None
        };
        let conclusion = match parser.conclude(request, ending) {
            Err(cause) if Some(&cause) == lack.as_ref() => {
                self.queue[at].0 = Entry::Faulty(Box::new(FileError::at(line, cause)));
                return Ok(None);
            }
            conclusion => conclusion?,
        };
        let mut span = Span { process, call: time, end: self.time, hint };
        let weight = conclusion.weight();
        counts.items += u64::from(conclusion.adds_item());
        if let Some([offer, added]) = parser.moments_of(&conclusion) {
            counts.offers += 1;
            let at_once = |conclusion, time| {
                Entry::Concluded(Box::new((
                    conclusion,
                    Span { call: time, end: time, ..span },
                    DrainTiming::Overlapping,
                )))
            };
            self.queue[at].0 = at_once(offer, time);
            self.push(at_once(added, self.time), 2 * weight);
            return Ok(None);
        }
        if let Conclusion::Drained { results, is_ordered: true, .. } = &conclusion {
            if self.is_alone(at, group) {
                // The removals move to the drain's return, where no other event has to make room for them.
                span.call = self.time;
                self.time += results.len() as u64 - 1;
                self.queue[at].0 = Entry::Mark(group);
                self.push(
                    Entry::Concluded(Box::new((conclusion, span, DrainTiming::InTurn))),
                    weight,
                );
                self.push(Entry::Mark(group), 0);
                return Ok(None);
            } else if results.len() > 2 {
                parser.warnings.note_unordered_drain();
            }
        }
        self.bytes += weight;
        self.queue[at].0 = Entry::Concluded(Box::new((conclusion, span, DrainTiming::Overlapping)));
        self.queue[at].1 += weight;
        self.push(Entry::Mark(group), 0);
        Ok(None)
    }

    /// Ends the history. The calls that are still waiting for their completions are pending.
    pub(super) fn finish(
        &mut self,
        parser: &mut OperationParser<'_>,
        counts: &mut Counts,
    ) -> Result<(), String> {
        self.has_ended = true;
        let waiting = self.open.iter().filter(|(_, open)| open.place.is_some());
        for process in Vec::from_iter(waiting.map(|(&process, _)| process)) {
            self.complete(parser, counts, process, None)?;
        }
        Ok(())
    }

    /// The next event that has waited, unless it has to wait on.
    #[inline]
    pub(super) fn pop(&mut self, counts: &mut Counts) -> Result<Option<GroupedEvent>, FileError> {
        while self.ready.is_empty() && !self.queue.is_empty() && self.can_pass_first() {
            let Some((entry, bytes)) = self.queue.pop_front() else { break };
            (self.bytes, self.passed) = (self.bytes - bytes, self.passed + 1);
            match entry {
                Entry::Event(event) => return Ok(Some(*event)),
                Entry::Faulty(error) => return Err(*error),
                Entry::Mark(_) => {}
                Entry::Concluded(concluded) => {
                    let (conclusion, span, timing) = *concluded;
                    counts
                        .spread(conclusion, span, timing, &mut |event| self.ready.push_back(event));
                }
                Entry::Undecided(process) => {
                    let Some(open) = self.open.get_mut(&process) else { continue };
                    let Some(call) = open.request.as_invoked() else { continue };
                    let event = opened(&call, counts, process, open.time);
                    (open.place, open.group) = (None, event.group);
                    return Ok(Some(event));
                }
            }
        }
        Ok(self.ready.pop_front())
    }

    fn can_pass_first(&self) -> bool {
        match &self.queue[0].0 {
            Entry::Undecided(process) => {
                self.queue.len() > MOST_WAITING && self.open[process].request.as_invoked().is_some()
            }
            // It may take items that are added later.
            Entry::Concluded(it) if matches!(it.0, Conclusion::MayHaveDrained(_)) => self.has_ended,
            _ => true,
        }
    }

    /// Whether no event of `group` has come since the entry at `at`.
    fn is_alone(&self, at: usize, group: u64) -> bool {
        self.queue.range(at + 1..).all(|(entry, _)| match entry {
            Entry::Event(event) => event.group != group,
            Entry::Mark(other) => *other != group,
            Entry::Undecided(process) => self.open[process].group != group,
            // The return of the call has a mark.
            Entry::Concluded(_) | Entry::Faulty(_) => true,
        })
    }

    /// The time of the latest event.
    pub(super) fn time(&self) -> u64 {
        self.time
    }

    pub(super) fn is_open(&self, process: u64) -> bool {
        self.open.contains_key(&process)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    /// A time before which no event that is still to be passed on is called.
    pub(super) fn horizon(&self) -> u64 {
        match self.queue.front() {
            None => self.time + 1,
            Some((Entry::Undecided(process), _)) => self.open[process].time,
            Some((Entry::Concluded(concluded), _)) => concluded.1.call,
            Some(_) => 0,
        }
    }
}

#[inline]
fn opened(call: &Invocation, counts: &mut Counts, process: u64, time: u64) -> GroupedEvent {
    counts.operations += 1;
    counts.items += u64::from(call.op.adds_item());
    let operation = Operation::pending(process, (call.part.clone(), call.op.clone()), time);
    GroupedEvent { group: call.part.group(), event: Event::Opened(process, operation) }
}

/// The fate of a call that went to the checker as it was invoked, since too much was waiting behind it.
#[cold]
fn overdue_fate(
    parser: &mut OperationParser<'_>,
    request: Request,
    ending: Option<Ending<'_>>,
) -> Result<Fate<Ret>, String> {
    let invoked = request.as_invoked();
    match parser.conclude(request, ending)? {
        Conclusion::Single(call, fate) if Some(&call) == invoked.as_ref() => Ok(fate),
        _ => Err(format!(
            "the value comes more than {MOST_WAITING} events after its invocation; give it in the invocation"
        )),
    }
}
