//! Files of intervals, which are loaded whole and then sorted by call.

use super::Step;
use super::fields::Fields;
use crate::dynamic::{Op, Part, Ret};
use crate::files::syntax::{Field, Record};
use crate::history::{Event, NEVER, Operation};
use crate::weight::weigh;
use crate::witness::Time;

struct Loaded {
    process: u64,
    op: (Part, Op),
    result: Option<Ret>,
    /// The call and the return. For a pending operation, the call twice.
    times: [Time; 2],
}

/// How a file's times, which may be signed or unsigned, become a checker's, in the same order.
pub(super) enum Clock {
    /// They count from this one.
    Shifted(Time),
    /// They span too much for that, so each is its position in this list.
    Ranked(Vec<Time>),
}

impl Clock {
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

pub(super) struct Intervals {
    /// In file order.
    loaded: Vec<Option<Loaded>>,
    /// The call and the position of each. Once sorted, the earliest is last.
    calls: Vec<(Time, usize)>,
    pub(super) clock: Clock,
    pub(super) operations: u64,
    pub(super) bytes: usize,
}

impl Intervals {
    pub(super) fn new() -> Self {
        Self {
            loaded: Vec::new(),
            calls: Vec::new(),
            clock: Clock::Shifted(0),
            operations: 0,
            bytes: 0,
        }
    }

    pub(super) fn take(
        &mut self,
        fields: &Fields<'_>,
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
        let (part, op) = fields.call(record, Field::Input)?;
        let result = returned.map(|_| fields.result(record, Field::Output, &part.key, &op));
        let (op, result) = ((part, op), result.transpose()?);
        self.bytes += size_of::<(Loaded, Time, usize)>() + weigh(&op) + weigh(&result);
        self.operations += 1;
        self.calls.push((call, self.loaded.len()));
        let times = [call, returned.unwrap_or(call)];
        self.loaded.push(Some(Loaded { process, op, result, times }));
        Ok(())
    }

    pub(super) fn sort(&mut self) {
        self.calls.sort_unstable();
        self.calls.reverse();
        self.clock = Clock::fitting(self.loaded.iter().flatten().flat_map(|loaded| loaded.times));
    }

    /// The next in call order, once they are sorted.
    pub(super) fn pop(&mut self) -> Option<Step> {
        let Loaded { process, op, result, times } = self.loaded[self.calls.pop()?.1].take()?;
        let [call, returned] = times.map(|time| self.clock.for_checker(time));
        let group = op.0.group();
        let mut operation = Operation::pending(process, op, call);
        if let Some(result) = result {
            operation.complete(result, returned);
        }
        Some(Step { group, event: Event::Whole(operation) })
    }
}
