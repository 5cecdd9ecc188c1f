//! Histories that are loaded whole and then sorted by call: intervals, and the events of several files.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::spread::{Counts, DrainTiming, GroupedEvent, Span};
use crate::files::parser::{
    BILLION, Conclusion, Ending, EventRole, EventType, Field, OpenCall, OperationParser, Record,
    Request, Stamp,
};
use crate::history::{Hint, NEVER};
use crate::witness::Time;

struct LoadedInterval {
    process: u64,
    conclusion: Conclusion,
    timing: DrainTiming,
    /// The call and the return. For a pending operation, the call twice.
    times: [Time; 2],
    hint: Hint,
}

/// How a file's times, which may be signed or unsigned, become a checker's, in the same order.
pub(super) enum TimeScale {
    /// Times count from this time.
    Shifted(Time),
    /// The times span too much to be shifted, so each becomes its position in this list.
    Ranked(Vec<Time>),
}

impl TimeScale {
    fn fitting(times: impl Iterator<Item = Time> + Clone) -> Self {
        let widen = |(first, last): (Time, Time), time| (first.min(time), last.max(time));
        let (first, last) = times.clone().fold((0, 0), widen);
        if last - first < Time::from(NEVER) {
            return Self::Shifted(first);
        }
        let mut times: Vec<Time> = times.collect();
        times.sort_unstable();
        times.dedup();
        Self::Ranked(times)
    }

    fn for_checker(&self, time: Time) -> u64 {
        match self {
            Self::Shifted(first) => (time - first) as u64,
            Self::Ranked(times) => times.partition_point(|&other| other < time) as u64,
        }
    }

    pub(super) fn for_file(&self, time: Time) -> Time {
        match self {
            Self::Shifted(first) => time + first,
            Self::Ranked(times) => times.get(time as usize).copied().unwrap_or(time),
        }
    }
}

pub(super) struct IntervalFile {
    /// The intervals in file order.
    loaded: Vec<Option<LoadedInterval>>,
    /// The call and the position of each interval. Once sorted, the earliest is last.
    calls: Vec<(Time, usize)>,
    /// The events of the interval that was taken last.
    ready: VecDeque<GroupedEvent>,
    /// In a file of events, the open calls by process, each with its line and its time.
    open: HashMap<u64, (Request, u64, Stamp)>,
    /// The field that orders the events of all the files.
    order: Option<Field>,
    /// Whether some time has a fraction, so that all are kept in billionths.
    pub(super) is_fine: bool,
    /// How many of the intervals are [offers](OperationParser::moments_of).
    pub(super) offers: u64,
    /// In billionths: the latest call, and the earliest return that [looks endless](Stamp::is_largest).
    latest_call: Time,
    earliest_endless: Time,
    pub(super) clock: TimeScale,
    pub(super) bytes: usize,
}

impl IntervalFile {
    pub(super) fn new() -> Self {
        let (loaded, calls, ready, open) = Default::default();
        Self {
            loaded,
            calls,
            ready,
            open,
            order: None,
            is_fine: false,
            offers: 0,
            latest_call: Time::MIN,
            earliest_endless: Time::MAX,
            clock: TimeScale::Shifted(0),
            bytes: 0,
        }
    }

    /// How many intervals have not been passed on.
    pub(super) fn len(&self) -> usize {
        self.calls.len()
    }

    /// The time of the invocation that `process` has open.
    pub(super) fn open_since(&self, process: u64) -> Option<Stamp> {
        self.open.get(&process).map(|&(_, _, time)| time)
    }

    /// The intervals before they are sorted, each with its call in billionths.
    pub(super) fn loaded(&self) -> impl Iterator<Item = (Time, &Conclusion)> {
        let scale = if self.is_fine { 1 } else { BILLION };
        self.loaded.iter().flatten().map(move |it| (it.times[0] * scale, &it.conclusion))
    }

    pub(super) fn forget_loaded(&mut self) {
        self.loaded.clear();
        self.calls.clear();
    }

    pub(super) fn take(
        &mut self,
        parser: &mut OperationParser<'_>,
        record: &Record<'_>,
        process: u64,
    ) -> Result<(), String> {
        let call = record.time(Field::Call)?.ok_or("`call` needs a time, not null")?;
        let kind = record.event_type();
        let never_returned =
            matches!(kind, Some(EventType::Invoke | EventType::Info | EventType::Fail));
        if !record.has(Field::Return) && !never_returned {
            return Err("`return` is missing; it is null for an operation that is pending".into());
        }
        let returned = if record.has(Field::Return) { record.time(Field::Return)? } else { None };
        // An operation that did not return may have any number in that place.
        let returned =
            returned.filter(|it| !never_returned || it.billionths() >= call.billionths());
        let kind = match (kind, returned) {
            (Some(EventType::Fail), _) => EventType::Fail,
            (_, None) => EventType::Info,
            _ => EventType::Ok,
        };
        let endless = returned.filter(|it| it.is_largest()).map(Stamp::billionths);
        self.latest_call = self.latest_call.max(call.billionths());
        self.earliest_endless = self.earliest_endless.min(endless.unwrap_or(Time::MAX));
        if self.latest_call >= self.earliest_endless {
            parser.rule_out_endless_returns()?;
        }
        let is_endless = endless.is_some();
        let request = parser.request(record)?;
        let conclusion =
            parser.conclude(request, Some(Ending { record, kind, time: 0, is_endless }))?;
        self.add(parser, process, conclusion, [call, returned.unwrap_or(call)], record.hint())
    }

    /// Takes an event of one of several files.
    pub(super) fn take_event(
        &mut self,
        parser: &mut OperationParser<'_>,
        record: &Record<'_>,
        (kind, process, line): (EventType, u64, u64),
    ) -> Result<(), String> {
        let open = self.open.get(&process);
        let open = open.map(|(request, line, _)| OpenCall {
            f: request.f(),
            key: request.key(),
            line: Some(*line),
        });
        if parser.role(record, kind, open)? == EventRole::Remarks {
            return Ok(());
        }
        self.order =
            self.order.or([Field::Time, Field::Index].into_iter().find(|&it| record.has(it)));
        let time = self.order.map(|field| record.time(field)).transpose()?.flatten().ok_or(
            "events need a `time` to be merged; if the files follow each other, join them into one instead",
        )?;
        match self.open.remove(&process) {
            None => {
                self.bytes += 3 * size_of::<(Request, u64, Stamp)>();
                self.open.insert(process, (parser.request(record)?, line, time));
                Ok(())
            }
            Some((request, _, call)) => {
                self.bytes -= 3 * size_of::<(Request, u64, Stamp)>();
                let ending = Ending { record, kind, time: 0, is_endless: false };
                let conclusion = parser.conclude(request, Some(ending))?;
                self.add(parser, process, conclusion, [call, time], record.hint())
            }
        }
    }

    /// Ends one file. The calls that it leaves open are pending.
    pub(super) fn end_file(&mut self, parser: &mut OperationParser<'_>) -> Result<(), String> {
        let mut open = Vec::from_iter(self.open.drain());
        open.sort_unstable_by_key(|(_, (_, line, _))| *line);
        open.into_iter().try_for_each(|(process, (request, _, call))| {
            let conclusion = parser.conclude(request, None)?;
            self.add(parser, process, conclusion, [call; 2], Hint::NONE)
        })
    }

    fn add(
        &mut self,
        parser: &mut OperationParser<'_>,
        process: u64,
        conclusion: Conclusion,
        stamps: [Stamp; 2],
        hint: Hint,
    ) -> Result<(), String> {
        if !self.is_fine && stamps.iter().any(|stamp| matches!(stamp, Stamp::Billionths(_))) {
            self.is_fine = true;
            self.loaded
                .iter_mut()
                .flatten()
                .flat_map(|it| &mut it.times)
                .for_each(|time| *time *= BILLION);
        }
        let times @ [call, returned] = stamps.map(|stamp| match stamp {
            Stamp::Whole(time) if !self.is_fine => time,
            _ => stamp.billionths(),
        });
        if returned < call {
            return Err(format!(
                "the return at {returned} is before its call at {call}; it is null for an operation that is pending"
            ));
        }
        if let Some([offer, added]) = parser.moments_of(&conclusion) {
            self.offers += 1;
            self.push(process, offer, [call; 2], hint);
            self.push(process, added, [returned; 2], hint);
        } else {
            self.push(process, conclusion, times, hint);
        }
        Ok(())
    }

    fn push(&mut self, process: u64, conclusion: Conclusion, times: [Time; 2], hint: Hint) {
        self.bytes += size_of::<(LoadedInterval, Time, usize)>() + conclusion.weight();
        self.calls.push((0, self.loaded.len()));
        self.loaded.push(Some(LoadedInterval {
            process,
            conclusion,
            timing: DrainTiming::Overlapping,
            times,
            hint,
        }));
    }

    pub(super) fn sort(&mut self, parser: &mut OperationParser<'_>, counts: &mut Counts) {
        self.make_room_for_drains(parser);
        for ((call, _), loaded) in self.calls.iter_mut().zip(self.loaded.iter().flatten()) {
            *call = loaded.times[0];
            counts.items += u64::from(loaded.conclusion.adds_item());
        }
        self.calls.sort_unstable();
        self.calls.reverse();
        self.clock = TimeScale::fitting(self.loaded.iter().flatten().flat_map(|loaded| {
            let [call, returned] = loaded.times;
            (call..=call + loaded.extra_ticks()).chain([returned])
        }));
    }

    /// Gives each removal a tick of its own, in the drains during which nothing else on their key begins or ends. Later
    /// times move back by as much.
    fn make_room_for_drains(&mut self, parser: &mut OperationParser<'_>) {
        let is_ordered = |it: &LoadedInterval| {
            matches!(it.conclusion, Conclusion::Drained { is_ordered: true, .. })
        };
        if !self.loaded.iter().flatten().any(is_ordered) {
            return;
        }
        let ends = |it: &LoadedInterval| it.times.map(|time| (it.conclusion.group(), time));
        let mut all: Vec<_> = self.loaded.iter().flatten().flat_map(ends).collect();
        all.sort_unstable();
        let mut delays = Vec::new();
        for drain in self.loaded.iter_mut().flatten().filter(|it| is_ordered(it)) {
            let [call, returned] = ends(drain);
            if all.partition_point(|&end| end <= returned) - all.partition_point(|&end| end < call)
                == 2
            {
                drain.timing = DrainTiming::InTurn;
                delays.push((call.1, drain.extra_ticks()));
            } else if matches!(&drain.conclusion, Conclusion::Drained { results, .. } if results.len() > 2)
            {
                parser.warnings.note_unordered_drain();
            }
        }
        delays.sort_unstable();
        for at in 1..delays.len() {
            delays[at].1 += delays[at - 1].1;
        }
        for time in self.loaded.iter_mut().flatten().flat_map(|it| &mut it.times) {
            let earlier = &delays[..delays.partition_point(|(call, _)| call < time)];
            *time += earlier.last().map_or(0, |(_, delay)| *delay);
        }
    }

    /// The next event in call order, after [`sort`](Self::sort).
    pub(super) fn pop(&mut self, counts: &mut Counts) -> Option<GroupedEvent> {
        while self.ready.is_empty() {
            let LoadedInterval { process, conclusion, timing, times, hint } =
                self.loaded[self.calls.pop()?.1].take()?;
            let [call, end] = times.map(|time| self.clock.for_checker(time));
            counts.spread(conclusion, Span { process, call, end, hint }, timing, &mut |event| {
                self.ready.push_back(event)
            });
        }
        self.ready.pop_front()
    }
}

impl LoadedInterval {
    /// How many ticks after its call the last of its operations takes effect.
    fn extra_ticks(&self) -> Time {
        match (&self.conclusion, self.timing) {
            (Conclusion::Drained { results, .. }, DrainTiming::InTurn) => results.len() as Time - 1,
            _ => 0,
        }
    }
}
