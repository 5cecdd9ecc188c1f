//! The verifier's side of an operation's origin.
//!
//! The reader gives each caller a number, and puts that into the unused bits of the operation's process. So an operation is no
//! larger for its origin, and still has it however long a checker keeps the operation.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

use foldhash::HashMap;
use linmon_monitor::runtime::{OperationOrigin, Origins};

use super::announcer::Announcer;
use super::call_times::{CallTimes, Reading};
use super::caller::{Caller, LoggedCaller};

/// The bits that a process itself takes. Above them is the number of its caller, or zero for none.
const PROCESS_BITS: u32 = 21;

/// The bytes that the callers of one object may take. Past that the oldest are forgotten, which takes tens of thousands of
/// different threads, tasks or labels.
const MOST_BYTES: usize = 4 << 20;

/// After this many new callers, each of those that come again gets a new number, and so is not forgotten.
const GENERATION: usize = 4096;

const CACHE_BITS: u32 = 8;

type LabelledCaller = (Caller, Option<Arc<str>>);

/// The reader's part: it numbers the callers, and reads the clock.
pub(super) struct OriginTracker {
    /// Some of the entries of `numbers` that have no label.
    cache: [Option<(Caller, u64)>; 1 << CACHE_BITS],
    numbers: HashMap<LabelledCaller, u64>,
    known: Arc<KnownOrigins>,
}

/// What witnesses are made from.
#[derive(Default)]
struct KnownOrigins(Mutex<(Callers, CallTimes)>);

#[derive(Default)]
struct Callers {
    /// Their numbers are consecutive, from one more than `forgotten` on.
    latest: VecDeque<LabelledCaller>,
    forgotten: u64,
    bytes: usize,
}

impl OriginTracker {
    pub(super) fn new() -> Self {
        Self { cache: [None; _], numbers: HashMap::default(), known: Arc::default() }
    }

    pub(super) fn origins(&self) -> Arc<dyn Origins> {
        self.known.clone()
    }

    /// `process` with the number of `caller` in it.
    pub(super) fn tag(&mut self, process: u64, caller: &mut LoggedCaller) -> u64 {
        let number = match caller {
            &mut LoggedCaller::Plain(caller) => self.number(caller, None),
            LoggedCaller::Labelled(labelled) => {
                labelled.take().map_or(0, |it| self.number(it.0, Some(it.1)))
            }
        };
        number << PROCESS_BITS | process
    }

    /// As [`tag`](Self::tag), for the usual caller, which has been seen a moment ago.
    #[inline(always)]
    pub(super) fn tag_if_cached(&self, process: u64, caller: &LoggedCaller) -> Option<u64> {
        let &LoggedCaller::Plain(caller) = caller else { return None };
        let (cached, number) = self.cache[cache_slot(caller)]?;
        (cached == caller).then_some(number << PROCESS_BITS | process)
    }

    fn number(&mut self, caller: Caller, label: Option<Box<str>>) -> u64 {
        if self.numbers.len() == GENERATION {
            self.numbers.clear();
            self.cache.fill(None);
        }
        let is_plain = label.is_none();
        let entry = self.numbers.entry((caller, label.map(Arc::from)));
        let number = *entry.or_insert_with_key(|caller| self.known.lock().0.add(caller.clone()));
        if is_plain {
            self.cache[cache_slot(caller)] = Some((caller, number));
        }
        number
    }

    /// Notes the time of day. The operations that have been read so far were called before it.
    pub(super) fn read_clock(&self, announcer: &Announcer) {
        let (until, announced) = (SystemTime::now(), announcer.announced());
        self.known.lock().1.add(Reading { announced, from: SystemTime::now(), until });
    }
}

#[inline(always)]
fn cache_slot(caller: Caller) -> usize {
    (caller.spread() >> (u64::BITS - CACHE_BITS)) as usize
}

impl Callers {
    fn add(&mut self, caller: LabelledCaller) -> u64 {
        let bytes = |(_, label): &LabelledCaller| {
            2 * size_of::<LabelledCaller>() + label.as_ref().map_or(0, |label| 32 + label.len())
        };
        self.bytes += bytes(&caller);
        while self.bytes > MOST_BYTES
            && let Some(oldest) = self.latest.pop_front()
        {
            (self.bytes, self.forgotten) = (self.bytes - bytes(&oldest), self.forgotten + 1);
        }
        self.latest.push_back(caller);
        self.forgotten + self.latest.len() as u64
    }

    fn get(&self, number: u64) -> Option<&LabelledCaller> {
        self.latest.get(number.checked_sub(self.forgotten + 1)?.try_into().ok()?)
    }
}

impl KnownOrigins {
    fn lock(&self) -> MutexGuard<'_, (Callers, CallTimes)> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Origins for KnownOrigins {
    fn of(&self, process: u64, call: u64, _end: Option<u64>) -> Option<OperationOrigin> {
        let number = Some(process >> PROCESS_BITS).filter(|&number| number != 0)?;
        let (callers, times) = &*self.lock();
        let mut origin = callers.get(number).map_or_else(Default::default, |(caller, label)| {
            let mut origin = caller.origin();
            origin.label = label.as_deref().map(str::to_owned);
            origin
        });
        if let Some((earliest, latest)) = times.bounds(call) {
            origin.set_time(earliest, latest);
        }
        Some(origin)
    }

    fn plain_process(&self, process: u64) -> u64 {
        process & ((1 << PROCESS_BITS) - 1)
    }
}
