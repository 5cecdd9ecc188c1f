//! The calls on one object that wait to be posted, and the reports that are made of them.

use std::collections::HashMap;
use std::fmt::Write;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::call::{Reply, Request, Sink, thread_number};
use super::error::RecorderError;
use super::lock;

/// The bytes of records after which a report goes on in another batch.
const BATCH: usize = 512 << 10;

/// Increments the counter that all hosts share, and gives the new count.
pub(super) type DrawTicket = Arc<dyn Fn() -> Option<u64> + Send + Sync>;

pub(super) enum Times {
    /// Nanoseconds since this moment.
    Clock(Instant),
    Tickets(DrawTicket),
}

impl Times {
    pub(super) fn now(&self) -> Option<u64> {
        match self {
            Self::Clock(start) => Some(start.elapsed().as_nanos() as u64),
            Self::Tickets(draw) => draw(),
        }
    }
}

/// An operation as it is posted.
#[derive(Clone)]
struct Entry {
    id: u64,
    call: u64,
    /// The other fields of its record.
    fields: String,
}

impl Entry {
    fn bytes(&self) -> usize {
        size_of::<Self>() + self.fields.capacity()
    }
}

/// How far the sender has come.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) enum Progress {
    #[default]
    Joining,
    Refused(String),
    Joined,
    Left,
}

#[derive(Default)]
struct State {
    next_id: u64,
    running: HashMap<u64, Entry>,
    ended: Vec<Entry>,
    /// The memory of `ended`, and of the batches that the sender has not had answered.
    bytes: usize,
    dropped: u64,
    pending: u64,
    progress: Progress,
    is_closed: bool,
    deadline: Option<Instant>,
}

pub(super) struct Buffer {
    pub(super) object: String,
    pub(super) times: Times,
    capacity: usize,
    state: Mutex<State>,
    /// Signals closing to the sender, and its progress to those who wait for it.
    changed: Condvar,
}

/// One request of a report.
#[derive(Default)]
pub(super) struct Batch {
    /// The parameters that stay the same in each attempt, but for the run and the number.
    pub(super) query: String,
    pub(super) body: String,
    /// How many ended operations it has, or tells of as dropped, and the memory that they count for.
    operations: u64,
    bytes: usize,
}

impl Buffer {
    pub(super) fn new(object: &str, times: Times, capacity: usize) -> Self {
        let (state, changed) = Default::default();
        Self { object: object.to_owned(), times, capacity, state, changed }
    }

    fn wait_while(
        &self,
        limit: Duration,
        is_waiting: impl Fn(&State) -> bool,
    ) -> MutexGuard<'_, State> {
        let waited = self.changed.wait_timeout_while(lock(&self.state), limit, |it| is_waiting(it));
        waited.unwrap_or_else(PoisonError::into_inner).0
    }

    /// Waits for the first answer of the service, for `limit` at most.
    pub(super) fn wait_to_join(&self, limit: Duration) -> Progress {
        self.wait_while(limit, |state| state.progress == Progress::Joining).progress.clone()
    }

    /// Waits for `limit` at most, and says whether the buffer is closed.
    pub(super) fn wait_to_close(&self, limit: Duration) -> bool {
        self.wait_while(limit, |state| !state.is_closed).is_closed
    }

    pub(super) fn is_out_of_time(&self) -> bool {
        lock(&self.state).deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }

    pub(super) fn set_progress(&self, progress: Progress) {
        lock(&self.state).progress = progress;
        self.changed.notify_all();
    }

    /// The batches of the next report, unless no ticket can be had. The first needs none, since a host that has not
    /// joined would write unseen.
    pub(super) fn report(&self, is_first: bool) -> Option<Vec<Batch>> {
        // An operation that the buffer does not have after this is called after it.
        let through = self.times.now().or(is_first.then_some(0))?;
        let mut state = lock(&self.state);
        let mut running: Vec<Entry> = state.running.values().cloned().collect();
        let (mut ended, pending) = (std::mem::take(&mut state.ended), state.pending);
        let mut dropped = state.dropped.min(u32::MAX.into());
        state.dropped -= dropped;
        drop(state);

        running.sort_unstable_by_key(|entry| entry.call);
        ended.sort_unstable_by_key(|entry| entry.call);
        let (mut running, mut ended) =
            (running.into_iter().peekable(), ended.into_iter().peekable());
        let mut batches = Vec::new();
        loop {
            let mut batch = Batch { operations: dropped, ..Batch::default() };
            while batch.body.len() < BATCH {
                if let Some(entry) = running.next() {
                    batch.add(&entry, r#","type":"invoke""#);
                } else if let Some(entry) = ended.next() {
                    batch.add(&entry, "");
                    batch.operations += 1;
                    batch.bytes += entry.bytes();
                } else {
                    break;
                }
            }
            let next = running.peek().into_iter().chain(ended.peek()).map(|it| it.call).min();
            let (through, more) = (through.min(next.unwrap_or(through)), next.is_some());
            batch.query =
                format!("through={through}&more={more}&dropped={dropped}&pending={pending}");
            batches.push(batch);
            if !more {
                return Some(batches);
            }
            dropped = 0;
        }
    }

    /// Frees the room of a batch that the sender is done with.
    pub(super) fn settle(&self, batch: &Batch, is_taken: bool) {
        let mut state = lock(&self.state);
        state.bytes -= batch.bytes;
        state.dropped += if is_taken { 0 } else { batch.operations };
    }
}

impl Batch {
    fn add(&mut self, Entry { id, call, fields }: &Entry, more: &str) {
        // Writing to a string cannot fail.
        _ = writeln!(self.body, r#"{{"id":{id},"call":{call},{fields}{more}}}"#);
    }
}

impl State {
    /// Moves a running operation to the ended ones. A gap cannot end without the pending operations, so they have
    /// an eighth more room.
    fn end(&mut self, id: u64, ending: Option<&str>, is_pending: bool, capacity: usize) {
        let Some(mut entry) = self.running.remove(&id) else { return };
        self.pending += u64::from(is_pending);
        let room = if is_pending { capacity.saturating_add(capacity / 8) } else { capacity };
        let Some(ending) = ending.filter(|_| self.bytes < room) else {
            self.dropped += 1;
            return;
        };
        entry.fields.reserve_exact(ending.len());
        entry.fields += ending;
        self.bytes += entry.bytes();
        self.ended.push(entry);
    }
}

const INFO: &str = r#","type":"info""#;

impl Sink for Buffer {
    fn begin(&self, Request { heading, input }: &Request) -> Option<u64> {
        let fields = format!(r#""process":{},{heading},"input":{input}"#, thread_number());
        // Without a ticket, the service takes the call to be just after the last report.
        let call = self.times.now().unwrap_or(0);
        let mut state = lock(&self.state);
        if state.is_closed {
            return None;
        }
        let id = state.next_id;
        state.next_id += 1;
        state.running.insert(id, Entry { id, call, fields });
        Some(id)
    }

    fn end(&self, id: u64, reply: Reply, hint: Option<u64>) {
        let mut ending = match &reply {
            Reply::Ok(output) => {
                self.times.now().map(|at| format!(r#","output":{output},"return":{at}"#))
            }
            Reply::Over => self.times.now().map(|at| format!(r#","type":"over","return":{at}"#)),
            Reply::Fail => Some(r#","type":"fail""#.into()),
            Reply::Info => Some(INFO.into()),
        };
        if let Some((ending, hint)) = ending.as_mut().zip(hint) {
            *ending += &format!(r#","hint":{hint}"#);
        }
        lock(&self.state).end(id, ending.as_deref(), matches!(reply, Reply::Info), self.capacity);
    }

    fn close(&self, deadline: Option<Instant>) {
        let mut state = lock(&self.state);
        if !std::mem::replace(&mut state.is_closed, true) {
            state.deadline = deadline;
            for id in Vec::from_iter(state.running.keys().copied()) {
                state.end(id, Some(INFO), true, usize::MAX);
            }
            self.changed.notify_all();
        }
    }

    fn wait_closed(&self) -> Result<(), RecorderError> {
        let deadline = lock(&self.state).deadline;
        let limit =
            deadline.map_or(Duration::MAX, |it| it.saturating_duration_since(Instant::now()));
        let state = self.wait_while(limit, |state| state.progress != Progress::Left);
        (state.progress == Progress::Left)
            .then_some(())
            .ok_or_else(|| RecorderError::Unsent(self.object.clone()))
    }
}
