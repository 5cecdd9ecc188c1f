//! A worker, whose jobs and tasks take one step at a time.

use std::sync::Arc;

use fastrand::Rng;
use tokio::sync::watch;

use super::broker::{self, Connection};
use super::{PARTITIONS, SteppedTask};
use crate::remote::worker::checkpoint::Checkpoint;
use crate::remote::worker::deliveries::EncodedCheckpoint;
use crate::remote::worker::fetch::fetch;
use crate::remote::worker::partition::{Partition, WorkerState};
use crate::remote::{self, Nats};
use crate::runtime::{Job, PoolHandle, RedactionRule, lock};

/// It is killed when this is dropped.
pub(super) struct SimulatedWorker {
    pub(super) pool_handle: Arc<PoolHandle>,
    shared: Arc<WorkerState>,
    broker: broker::SharedBroker,
    partitions: Vec<RunningPartition>,
}

struct RunningPartition {
    index: usize,
    job: Partition,
    reader: SteppedTask,
    checkpoints: watch::Receiver<Option<EncodedCheckpoint>>,
}

impl SimulatedWorker {
    pub(super) fn start(broker: &broker::SharedBroker, shard: usize, count: usize) -> Self {
        let pool_handle = PoolHandle::manual();
        let settings = remote::Worker::new(Nats::new(""));
        let shared = WorkerState::new(settings, &pool_handle, RedactionRule(Arc::new(|_| false)));
        let run = |index: usize| {
            let (job, queue, checkpoints) = Partition::new(index, shared.clone(), &pool_handle);
            let broker = broker.clone();
            let reader = SteppedTask::new(async move {
                let stored = broker.borrow().checkpoints[index].clone();
                queue.begin_with(
                    stored.map(|it| Checkpoint::decode(&it).unwrap()).unwrap_or_default(),
                );
                loop {
                    drop(fetch(Connection::new(&broker, index), &queue, || ()).await);
                }
            });
            RunningPartition { index, job, reader, checkpoints }
        };
        let partitions = (shard..PARTITIONS).step_by(count).map(run).collect();
        Self { pool_handle, shared, broker: broker.clone(), partitions }
    }

    pub(super) fn step(&mut self, rng: &mut Rng) {
        let running = rng.choice(&mut self.partitions).unwrap();
        match rng.u8(..32) {
            0 => running.job.save_soon(),
            1 | 2 => running.store(&self.broker),
            3..9 => drop(running.job.turn(false)),
            _ => running.reader.step(),
        }
    }

    /// Reads what a broker without mishaps has, judges it and stores checkpoints.
    pub(super) fn catch_up(&mut self) {
        for running in &mut self.partitions {
            (0..200).for_each(|_| running.reader.step());
        }
        // A partition hears in its second turn of the losses that later ones find in their first.
        for _ in 0..2 {
            for running in &mut self.partitions {
                running.job.turn(true);
                running.store(&self.broker);
            }
        }
    }

    pub(super) fn knows_of_a_loss(&self) -> bool {
        lock(&self.shared.lost_at).is_some()
    }
}

impl RunningPartition {
    fn store(&self, broker: &broker::SharedBroker) {
        let broker = &mut *broker.borrow_mut();
        if let Some(saved) = self.checkpoints.borrow().as_ref().filter(|_| !broker.fails()) {
            broker.checkpoints[self.index] = Some(saved.bytes.clone());
        }
    }
}
