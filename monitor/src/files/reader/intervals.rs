//! Files of intervals, which are loaded whole and then sorted by call.

use super::events::GroupedEvent;
use crate::dynamic::{ObjectPart, Op, Ret};
use crate::files::parser::{Field, Invocation, OperationParser, Record};
use crate::history::{Event, Hint, NEVER, Operation};
use crate::weight::weigh;
use crate::witness::Time;

struct LoadedInterval {
    process: u64,
    op: (ObjectPart, Op),
    result: Option<Ret>,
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
    pub(super) clock: TimeScale,
    pub(super) operations: u64,
    pub(super) bytes: usize,
}

impl IntervalFile {
    pub(super) fn new() -> Self {
        Self {
            loaded: Vec::new(),
            calls: Vec::new(),
            clock: TimeScale::Shifted(0),
            operations: 0,
            bytes: 0,
        }
    }

    pub(super) fn take(
        &mut self,
        parser: &OperationParser<'_>,
        record: &Record<'_>,
        process: u64,
    ) -> Result<(), String> {
        let call = record.integer(Field::Call)?.ok_or("`call` needs a 64-bit integer, not null")?;
        if !record.has(Field::Return) {
            return Err("`return` is missing; it is null for an operation that is pending".into());
        }
        let returned = record.integer(Field::Return)?;
        if let Some(returned) = returned.filter(|&returned| returned < call) {
            return Err(format!("the return at {returned} is before its call at {call}"));
        }
        let Invocation { part, op, .. } = parser.call(record, Field::Input)?;
        let result = returned.map(|_| parser.result(record, Field::Output, &part.key, &op));
        let (op, result) = ((part, op), result.transpose()?);
        self.bytes += size_of::<(LoadedInterval, Time, usize)>() + weigh(&op) + weigh(&result);
        self.operations += 1;
        self.calls.push((call, self.loaded.len()));
        let times = [call, returned.unwrap_or(call)];
        self.loaded.push(Some(LoadedInterval { process, op, result, times, hint: record.hint() }));
        Ok(())
    }

    pub(super) fn sort(&mut self) {
        self.calls.sort_unstable();
        self.calls.reverse();
        self.clock =
            TimeScale::fitting(self.loaded.iter().flatten().flat_map(|loaded| loaded.times));
    }

    /// The next interval in call order, after [`sort`](Self::sort).
    pub(super) fn pop(&mut self) -> Option<GroupedEvent> {
        let LoadedInterval { process, op, result, times, hint } =
            self.loaded[self.calls.pop()?.1].take()?;
        let [call, returned] = times.map(|time| self.clock.for_checker(time));
        let group = op.0.group();
        let mut operation = Operation::pending(process, op, call).hinted(hint);
        if let Some(result) = result {
            operation.complete(result, returned);
        }
        Some(GroupedEvent { group, event: Event::Whole(operation) })
    }
}
