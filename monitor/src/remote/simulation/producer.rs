//! A program that ships the seeded history of a map.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use super::broker::{self, publish};
use super::{OBJECT, PARTS, SteppedTask};
use crate::check::StartState;
use crate::history::{Event, Hint, Operation};
use crate::models::{Entry, EntryOp, Map, MapOp, Reply};
use crate::remote::producer::{Outbox, OutgoingBatch};
use crate::runtime::{
    CountReader, EventSource, ObjectOptions, Overload, PoolHandle, ReadStatus, RecordedCounts,
};
use crate::testing::{any_shape, overlapping};

type Op = MapOp<u8, u32>;
pub(super) type MapHistory = Vec<Operation<Op, Reply<u32>>>;

/// A correct history on a few keys, in call order.
pub(super) fn history(rng: &mut Rng) -> MapHistory {
    let mut history = Vec::new();
    for key in 0..rng.u8(1..=6) {
        let draw = |rng: &mut Rng, _: &_| {
            if rng.bool() { EntryOp::Get } else { EntryOp::Insert(rng.u32(..4)) }
        };
        let with_key = |op| match op {
            EntryOp::Insert(value) => MapOp::Insert(key, value),
            _ => MapOp::Get(key),
        };
        let of_key = overlapping(&Entry { absent: None }, any_shape(rng, 9), rng, draw);
        history.extend(of_key.into_iter().map(|operation| operation.map(with_key)));
    }
    history.sort_by_key(Operation::call_time);
    history
}

/// Lets one operation find a value that nobody wrote, unless none has returned.
pub(super) fn plant_fault(history: &mut MapHistory, rng: &mut Rng) -> bool {
    let completed = history.iter_mut().filter(|it| it.result().is_some());
    rng.choice(Vec::from_iter(completed)).map(|it| it.set_result(Reply::Value(99))).is_some()
}

/// The events of a history, each with the horizon before it. Some operations come open.
struct ScriptedSource(VecDeque<(u64, Event<Op, Reply<u32>>)>);

impl ScriptedSource {
    const END: u64 = 1 << 20;

    fn new(history: MapHistory, rng: &mut Rng) -> Self {
        let (mut events, mut open) = (VecDeque::new(), Vec::new());
        for (id, mut operation) in (0..).zip(history) {
            let call = operation.call;
            events.extend(open.extract_if(.., |_| rng.bool()).map(|event| (call, event)));
            if rng.u8(..4) == 0 {
                open.push(Event::Closed(id, operation.fate(), Hint::NONE));
                operation = operation.into_pending();
                events.push_back((call, Event::Opened(id, operation)));
            } else {
                events.push_back((call, Event::Whole(operation)));
            }
        }
        events.extend(open.into_iter().map(|event| (Self::END, event)));
        Self(events)
    }
}

impl EventSource for ScriptedSource {
    type Op = Op;
    type Ret = Reply<u32>;

    fn read(
        &mut self,
        _: usize,
        _: bool,
        sink: &mut impl FnMut(Event<Op, Reply<u32>>),
    ) -> ReadStatus {
        self.0.drain(..self.0.len().min(4)).for_each(|(_, event)| sink(event));
        if self.0.is_empty() { ReadStatus::Drained } else { ReadStatus::Limited }
    }

    fn horizon(&self) -> u64 {
        self.0.front().map_or(Self::END, |(horizon, _)| *horizon)
    }

    fn is_orphaned(&self) -> bool {
        self.0.is_empty()
    }

    fn is_lost(&self) -> bool {
        false
    }

    fn count_reader(&self) -> CountReader {
        Box::new(|| Some(RecordedCounts { is_recording: true, ..RecordedCounts::default() }))
    }
}

pub(super) struct Producer {
    pool_handle: Arc<PoolHandle>,
    /// Which of these a part uses is random. So its batches go on to a queue of its own, and a seed repeats.
    queues: Vec<UnboundedReceiver<OutgoingBatch>>,
    parts: Vec<(UnboundedSender<OutgoingBatch>, SteppedTask)>,
}

impl Producer {
    pub(super) fn start(
        broker: &broker::SharedBroker,
        history: MapHistory,
        (overload, buffer): (Overload, usize),
        rng: &mut Rng,
    ) -> Self {
        let pool_handle = PoolHandle::manual();
        let (mut outbox, queues) = Outbox::new((PARTS, false), buffer, pool_handle.health.clone());
        outbox.linger = Duration::ZERO;
        let options = ObjectOptions { overload, ..ObjectOptions::new(OBJECT, false) };
        drop(pool_handle.forward(
            &Arc::new(outbox),
            options,
            Map::new(),
            StartState::default(),
            ScriptedSource::new(history, rng),
        ));
        let part = |_| {
            let (broker, (queue, mut batches)) =
                (broker.clone(), unbounded_channel::<OutgoingBatch>());
            let task = SteppedTask::new(async move {
                while let Some(outgoing) = batches.recv().await {
                    let substream = outgoing.substream;
                    outgoing.ship(|batch| publish(&broker, substream, batch)).await;
                }
            });
            (queue, task)
        };
        Self { pool_handle, queues, parts: (0..PARTS).map(part).collect() }
    }

    /// Says whether it has more to do.
    pub(super) fn step(&mut self, rng: &mut Rng) -> bool {
        self.parts[rng.usize(..PARTS)].1.step();
        let has_jobs = self.pool_handle.turn_any(rng);
        for queue in self.queues.iter_mut().filter(|queue| !queue.is_empty()) {
            while let Ok(outgoing) = queue.try_recv() {
                drop(self.parts[outgoing.substream.1 as usize].0.send(outgoing));
            }
        }
        has_jobs
    }

    /// Whether its history is over, so that its parts are sending their last batches.
    pub(super) fn is_ending(&self) -> bool {
        !super::statistics(&self.pool_handle).is_some_and(|it| it.recorded_counts.is_recording)
    }
}
