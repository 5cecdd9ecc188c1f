//! The thread that talks to NATS, and the tasks of a producer or a worker on it.

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use tokio::sync::{oneshot, watch};
use tokio::task::{JoinSet, LocalSet};

use super::broker::Broker;
use super::consume::JetStreamBatches;
use super::produce::produce;
use super::settings::{Nats, NatsError};
use super::store::CheckpointStore;
use crate::check::StartState;
use crate::model::Spec;
use crate::remote::batch::PARTITIONS;
use crate::remote::producer::Outbox;
use crate::remote::worker::checkpoint::Checkpoint;
use crate::remote::worker::deliveries::{DeliveryQueue, EncodedCheckpoint};
use crate::remote::worker::fetch::fetch;
use crate::remote::worker::partition::{Partition, WorkerState};
use crate::remote::worker::settings::Worker;
use crate::runtime::{
    BrokerTask, EventSource, Job, ObjectHandle, ObjectOptions, Pool, PoolHandle, RedactionRule,
    join_by, spawn,
};

/// How long a worker that stops may take to store its last checkpoints.
const PATIENCE: Duration = Duration::from_secs(10);

const READ: &str = "read batches";

/// Why a worker is not ready before each of its tasks has succeeded once.
const STARTING: &str = "it is still starting";

/// What a monitor does with a broker.
#[derive(Debug)]
pub enum LinkRole {
    /// The monitor ships the histories of its objects.
    Producer(Nats),
    /// The monitor checks the histories that others ship.
    Worker(Worker),
}

/// A connection and its tasks, or by default none. A link has to be dropped after its pool.
#[derive(Default)]
pub struct Link {
    /// The thread ends when the sender is dropped.
    thread: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
    /// Only a producer has an outbox.
    outbox: Option<Arc<Outbox>>,
}

impl Link {
    /// Returns once the link is connected, or at once if the settings let it connect later.
    pub fn start(pool: &Pool, role: LinkRole, redacts: RedactionRule) -> Result<Self, NatsError> {
        let pool_handle = pool.handle().clone();
        let ((stop, stopped), (ready, started)) =
            (oneshot::channel::<()>(), std::sync::mpsc::channel());
        let run = async move {
            let mut tasks = JoinSet::new();
            let outcome = match role {
                LinkRole::Producer(nats) => start_producer(&pool_handle, nats).await.map(Some),
                LinkRole::Worker(worker) => {
                    start_worker(&pool_handle, worker, redacts, &mut tasks).await.map(|()| None)
                }
            };
            drop((ready.send(outcome), pool_handle));
            drop(stopped.await);
            if tokio::time::timeout(PATIENCE, tasks.join_all()).await.is_err() {
                tracing::warn!(
                    "the last checkpoints are not stored, so the next worker repeats some work"
                );
            }
        };
        let failed =
            |error: &dyn std::error::Error| NatsError(format!("cannot start its thread: {error}"));
        let runtime = || tokio::runtime::Builder::new_current_thread().enable_all().build();
        let thread = spawn("linmon-nats", move || {
            if let Ok(runtime) = runtime() {
                LocalSet::new().block_on(&runtime, run);
                runtime.shutdown_background();
            }
        });
        let mut link =
            Self { thread: Some((stop, thread.map_err(|error| failed(&error))?)), outbox: None };
        link.outbox = started.recv().map_err(|error| failed(&error))??;
        Ok(link)
    }

    /// Ends the connection, and waits for a worker's last checkpoints to be stored, but not past the `deadline`.
    pub fn stop(&mut self, deadline: Option<Instant>) {
        if let Some((stop, thread)) = self.thread.take() {
            drop(stop);
            join_by(thread, deadline);
        }
    }

    /// Ships the history of `source` if this is the link of a producer, and otherwise has `pool` check it.
    pub fn watch<S: Spec>(
        &self,
        pool: &PoolHandle,
        options: ObjectOptions<'_>,
        spec: S,
        start: StartState<S>,
        source: impl EventSource<Op = S::Op, Ret = S::Ret>,
    ) -> ObjectHandle {
        match &self.outbox {
            Some(outbox) => pool.forward(outbox, options, spec, start, source),
            None => pool.watch(options, spec, start, source),
        }
    }
}

impl std::fmt::Debug for Link {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Link").field("ships", &self.outbox.is_some()).finish_non_exhaustive()
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.stop(None);
    }
}

async fn start_producer(pool_handle: &PoolHandle, nats: Nats) -> Result<Arc<Outbox>, NatsError> {
    let (outbox, queues) =
        Outbox::new((nats.parts, nats.is_faithful), nats.buffer, pool_handle.health.clone());
    let broker = Arc::new(Broker::connect(nats, pool_handle.health.clone(), false).await?);
    for (partition, batches) in queues.into_iter().enumerate() {
        tokio::spawn(produce(broker.clone(), partition, batches));
    }
    Ok(Arc::new(outbox))
}

async fn start_worker(
    pool_handle: &Arc<PoolHandle>,
    mut worker: Worker,
    redacts: RedactionRule,
    tasks: &mut JoinSet<()>,
) -> Result<(), NatsError> {
    worker.rechecks = pool_handle.rechecks;
    let (index, count) = worker.shard;
    if index >= count || count > PARTITIONS {
        return Err(NatsError(format!(
            "there is no shard {index}/{count}: they count from 0, and there can be {PARTITIONS}"
        )));
    }
    let broker =
        Arc::new(Broker::connect(worker.nats.clone(), pool_handle.health.clone(), true).await?);
    let shared = WorkerState::new(worker, pool_handle, redacts);
    for partition in (index..PARTITIONS).step_by(count) {
        let (job, queue, checkpoints) = Partition::new(partition, shared.clone(), pool_handle);
        pool_handle.post(vec![Box::new(job) as Box<dyn Job>]);
        pool_handle.health.fail(BrokerTask { partition, action: READ }, STARTING.into());
        let probes = partition == index;
        tasks.spawn_local(serve(broker.clone(), (partition, probes), queue, checkpoints));
    }
    Ok(())
}

/// Feeds the job of a partition, and stores its checkpoints, until that job is gone. One partition of each
/// worker `probes` the store at the start.
async fn serve(
    broker: Arc<Broker>,
    (partition, probes): (usize, bool),
    queue: Arc<DeliveryQueue>,
    mut checkpoints: watch::Receiver<Option<EncodedCheckpoint>>,
) {
    let store = CheckpointStore { broker: &broker, partition };
    let [loading, reading, storing] = ["load a checkpoint", READ, "store a checkpoint"]
        .map(|action| BrokerTask { partition, action });
    let mut first_checkpoint = checkpoints.clone();
    let read = async {
        let checkpoint = broker.persist(loading, || store.load()).await.unwrap_or_else(|error| {
            broker.note("load a checkpoint, and its partition is read from the beginning", &error);
            Checkpoint::default()
        });
        queue.begin_with(checkpoint);
        let read_on = || async {
            let batches = JetStreamBatches::open(&broker, partition).await?;
            fetch(batches, &queue, || broker.health.succeed(reading)).await
        };
        broker.persist(reading, read_on).await
    };
    let write = async {
        if probes {
            broker.health.fail(storing, STARTING.into());
            tokio::select! {
                () = broker.persist(storing, || store.probe()) => {}
                _ = first_checkpoint.changed() => {}
            }
        }
        while checkpoints.changed().await.is_ok() {
            let store_latest = || {
                let saved = checkpoints.borrow_and_update().clone();
                async move {
                    let saved = saved.ok_or("there is none")?;
                    store.save(&saved.bytes).await.map(|()| saved.receipt)
                }
            };
            if let Some(receipt) = broker.persist(storing, store_latest).await {
                // The next worker goes by the checkpoint, so it does no harm if this is lost.
                drop(broker.client.request(receipt, "+ACK".into()).await);
            }
        }
    };
    tokio::select! {
        never = read => match never {},
        () = write => {}
    }
}
