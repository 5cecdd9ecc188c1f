//! The events of one object that have been accepted and wait for the verifiers.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::vec;

use super::backlog::{Backlog, BacklogCharge};
use crate::dynamic::{ClearReadings, ObjectPart, Op, Ret};
use crate::erased::to_json;
use crate::history::Event;
use crate::runtime::{
    CountReader, EventSource, Origins, ProcessNames, ReadStatus, RecordedCounts, lock,
};
use crate::service::posted::{NameTable, NewEvents, PostedEvent, PostedOrigins, RequestOrigins};

/// Events that are read leave the backlog, so reading pauses while this many bytes wait for the checkers.
const MOST_IN_TRANSIT: usize = 1 << 20;

#[derive(Default)]
pub(super) struct EventQueue(Mutex<QueueState>);

#[derive(Default)]
struct QueueState {
    requests: VecDeque<QueuedRequest>,
    bytes: usize,
    counts: RecordedCounts,
    /// How many more operations wait for the merge of hosts.
    held: u64,
    is_ended: bool,
}

/// The events of one request.
struct QueuedRequest {
    events: vec::IntoIter<PostedEvent>,
    horizon: u64,
    origins: RequestOrigins,
    charge: BacklogCharge,
}

impl EventQueue {
    /// Adds what was read from `text` bytes.
    pub(super) fn push(&self, added: NewEvents, text: usize, backlog: &Backlog) {
        let NewEvents { events, weight, logged, missed, held, horizon, origins } = added;
        let mut state = lock(&self.0);
        state.counts.logged += logged;
        state.counts.missed += missed;
        state.held = held;
        state.counts.announced = horizon;
        if !events.is_empty() {
            let bytes = text.max(origins.bytes())
                + weight
                + size_of::<QueuedRequest>()
                + events.capacity() * size_of::<PostedEvent>();
            state.bytes += bytes;
            let (events, charge) = (events.into_iter(), backlog.charge(bytes));
            state.requests.push_back(QueuedRequest { events, horizon, origins, charge });
        }
    }

    /// An estimate of the memory that the queue holds.
    pub(super) fn bytes(&self) -> usize {
        lock(&self.0).bytes
    }

    /// Ends the history with what has been pushed.
    pub(super) fn end(&self) {
        lock(&self.0).is_ended = true;
    }
}

/// The verifiers' end of a queue.
pub(super) struct QueueSource {
    queue: Arc<EventQueue>,
    names: Arc<NameTable>,
    origins: Arc<PostedOrigins>,
    current: Option<QueuedRequest>,
    horizon: u64,
    /// The bytes owned by the events that have been read, and that the checkers have yet to take.
    in_transit: usize,
    clears: ClearReadings,
}

impl QueueSource {
    pub(super) fn new(queue: Arc<EventQueue>, names: Arc<NameTable>) -> Self {
        Self {
            queue,
            names,
            origins: Arc::default(),
            current: None,
            horizon: 0,
            in_transit: 0,
            clears: ClearReadings::default(),
        }
    }

    fn next(&mut self) -> Option<PostedEvent> {
        loop {
            if let Some(event) = self.current.as_mut().and_then(|request| request.events.next()) {
                return Some(event);
            }
            let mut state = lock(&self.queue.0);
            if let Some(finished) = self.current.take() {
                state.bytes -= finished.charge.bytes();
                self.horizon = finished.horizon;
            }
            let request = self.current.insert(state.requests.pop_front()?);
            drop(state);
            self.origins.add(std::mem::take(&mut request.origins));
        }
    }
}

impl EventSource for QueueSource {
    type Op = (ObjectPart, Op);
    type Ret = Ret;

    fn read(
        &mut self,
        limit: usize,
        _patient: bool,
        sink: &mut impl FnMut(PostedEvent),
    ) -> ReadStatus {
        for _ in 0..limit {
            if self.in_transit >= MOST_IN_TRANSIT {
                break;
            }
            let Some(mut event) = self.next() else { return ReadStatus::Drained };
            self.clears.fill_in(&mut event);
            self.in_transit += event.weight();
            if let Event::Whole(operation) | Event::Opened(_, operation) = &event {
                self.horizon = operation.call + 1;
            }
            sink(event);
        }
        ReadStatus::Limited
    }

    fn note_taken(&mut self) {
        self.in_transit = 0;
    }

    fn horizon(&self) -> u64 {
        self.horizon
    }

    fn is_orphaned(&self) -> bool {
        lock(&self.queue.0).is_ended
    }

    fn is_lost(&self) -> bool {
        false
    }

    fn count_reader(&self) -> CountReader {
        let queue = Arc::downgrade(&self.queue);
        Box::new(move || {
            let queue = queue.upgrade()?;
            let QueueState { counts, held, .. } = *lock(&queue.0);
            Some(RecordedCounts { logged: counts.logged + held, is_recording: true, ..counts })
        })
    }

    fn process_names(&self) -> Option<ProcessNames> {
        let names = self.names.clone();
        Some(Box::new(move |number| names.get(number).as_ref().map(to_json)))
    }

    fn track_origins(&mut self) -> Option<Arc<dyn Origins>> {
        Some(self.origins.clone())
    }
}
