//! The events of one object that have been accepted and wait for the verifiers.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::vec;

use crate::dynamic::{Op, Part, Ret};
use crate::erased::to_json;
use crate::history::Event;
use crate::runtime::{
    CountReader, EventSource, Health, ProcessNames, ReadStatus, RecordedCounts, lock,
};
use crate::service::transcript::{Names, Passage, Posted};

#[derive(Default)]
pub(super) struct Queue(Mutex<Waiting>);

#[derive(Default)]
struct Waiting {
    parcels: VecDeque<Parcel>,
    bytes: usize,
    recorded_counts: RecordedCounts,
    is_ended: bool,
}

/// The events of one request. They count towards the backlog of the whole service until it is dropped.
struct Parcel {
    events: vec::IntoIter<Posted>,
    horizon: u64,
    bytes: usize,
    health: Arc<Health>,
}

impl Drop for Parcel {
    fn drop(&mut self) {
        // ORDERING: a limit that may be overshot by a request or two, and that guards no data.
        self.health.ingest_backlog.fetch_sub(self.bytes as u64, Relaxed);
    }
}

impl Queue {
    /// Adds what was read from `text` bytes.
    pub(super) fn push(&self, passage: Passage, text: usize, health: &Arc<Health>) {
        let Passage { events, logged, missed, horizon } = passage;
        let mut waiting = lock(&self.0);
        waiting.recorded_counts.logged += logged;
        waiting.recorded_counts.missed += missed;
        waiting.recorded_counts.announced = horizon;
        if !events.is_empty() {
            let bytes = text + size_of::<Parcel>() + events.capacity() * size_of::<Posted>();
            // ORDERING: as in `drop`.
            health.ingest_backlog.fetch_add(bytes as u64, Relaxed);
            waiting.bytes += bytes;
            let (events, health) = (events.into_iter(), health.clone());
            waiting.parcels.push_back(Parcel { events, horizon, bytes, health });
        }
    }

    /// An estimate of what it holds.
    pub(super) fn bytes(&self) -> usize {
        lock(&self.0).bytes
    }

    /// Ends the history with what has been pushed.
    pub(super) fn end(&self) {
        lock(&self.0).is_ended = true;
    }
}

/// The verifiers' end of a queue.
pub(super) struct Outlet {
    queue: Arc<Queue>,
    names: Arc<Names>,
    current: Option<Parcel>,
    horizon: u64,
}

impl Outlet {
    pub(super) fn new(queue: Arc<Queue>, names: Arc<Names>) -> Self {
        Self { queue, names, current: None, horizon: 0 }
    }

    fn next(&mut self) -> Option<Posted> {
        loop {
            if let Some(event) = self.current.as_mut().and_then(|parcel| parcel.events.next()) {
                return Some(event);
            }
            let mut waiting = lock(&self.queue.0);
            if let Some(finished) = self.current.take() {
                waiting.bytes -= finished.bytes;
                self.horizon = finished.horizon;
            }
            self.current = Some(waiting.parcels.pop_front()?);
        }
    }
}

impl EventSource for Outlet {
    type Op = (Part, Op);
    type Ret = Ret;

    fn read(&mut self, limit: usize, _patient: bool, sink: &mut impl FnMut(Posted)) -> ReadStatus {
        for _ in 0..limit {
            let Some(event) = self.next() else { return ReadStatus::Drained };
            if let Event::Whole(operation) | Event::Opened(_, operation) = &event {
                self.horizon = operation.call + 1;
            }
            sink(event);
        }
        ReadStatus::Limited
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
            Some(RecordedCounts { is_recording: true, ..lock(&queue.upgrade()?.0).recorded_counts })
        })
    }

    fn process_names(&self) -> Option<ProcessNames> {
        let names = self.names.clone();
        Some(Box::new(move |number| names.get(number).as_ref().map(to_json)))
    }
}
