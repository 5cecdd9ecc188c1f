//! NATS JetStream as the broker, on a thread and a runtime of their own.

mod broker;
mod consume;
mod credentials;
mod produce;
mod settings;
mod store;

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use tokio::sync::{oneshot, watch};
use tokio::task::{JoinSet, LocalSet};

use self::broker::Broker;
use self::consume::Batches;
pub use self::settings::Nats;
use self::store::Store;
use super::Worker;
use super::checkpoint::Checkpoint;
use super::fetch::fetch;
use super::mailbox::{Mailbox, Saved};
use super::partition::{Partition, Shared};
use crate::runtime::{BrokerTask, Job, Outbox, PARTITIONS, Pool, PoolHandle, RedactionRule, spawn};

/// How long a worker that stops may take to store its last checkpoints.
const PATIENCE: Duration = Duration::from_secs(10);

const READ: &str = "read batches";

/// Why a worker is not ready before each of its tasks has succeeded once.
const STARTING: &str = "it is still starting";

/// Why a monitor cannot use a broker.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct NatsError(String);

/// What a monitor does with a broker.
#[derive(Debug)]
pub enum Role {
    /// It ships the histories of its objects.
    Producer(Nats),
    /// It checks those of others.
    Worker(Worker),
}

/// A connection and its tasks. It has to be dropped after its pool.
#[derive(Debug)]
pub struct Link(Option<(oneshot::Sender<()>, JoinHandle<()>)>);

impl Link {
    /// Returns once it is connected, unless it is to wait for that.
    pub fn start(pool: &Pool, role: Role, redacts: RedactionRule) -> Result<Self, NatsError> {
        let pool_handle = pool.handle().clone();
        let ((stop, stopped), (ready, started)) =
            (oneshot::channel::<()>(), std::sync::mpsc::channel());
        let run = async move {
            let mut tasks = JoinSet::new();
            let outcome = match role {
                Role::Producer(nats) => start_producer(&pool_handle, nats).await,
                Role::Worker(worker) => {
                    start_worker(&pool_handle, worker, redacts, &mut tasks).await
                }
            };
            drop((ready.send(outcome.map(drop)), pool_handle));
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
        let link = Self(Some((stop, thread.map_err(|error| failed(&error))?)));
        started.recv().map_err(|error| failed(&error))?.map(|()| link)
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            drop(thread.join());
        }
    }
}

async fn start_producer(pool_handle: &PoolHandle, nats: Nats) -> Result<(), NatsError> {
    let (outbox, queues) =
        Outbox::new((nats.parts, nats.is_faithful), nats.buffer, pool_handle.health.clone());
    let broker = Arc::new(Broker::connect(nats, pool_handle.health.clone(), false).await?);
    for (partition, parcels) in queues.into_iter().enumerate() {
        tokio::spawn(produce::produce(broker.clone(), partition, parcels));
    }
    pool_handle.ship_to(outbox);
    Ok(())
}

async fn start_worker(
    pool_handle: &Arc<PoolHandle>,
    worker: Worker,
    redacts: RedactionRule,
    tasks: &mut JoinSet<()>,
) -> Result<(), NatsError> {
    let (index, count) = worker.shard;
    if index >= count || count > PARTITIONS {
        return Err(NatsError(format!(
            "there is no shard {index}/{count}: they count from 0, and there can be {PARTITIONS}"
        )));
    }
    let broker =
        Arc::new(Broker::connect(worker.nats.clone(), pool_handle.health.clone(), true).await?);
    let shared = Shared::new(worker, pool_handle, redacts);
    for partition in (index..PARTITIONS).step_by(count) {
        let (job, mailbox, checkpoints) = Partition::new(partition, shared.clone(), pool_handle);
        pool_handle.post(vec![Box::new(job) as Box<dyn Job>]);
        pool_handle.health.fail(BrokerTask { partition, action: READ }, STARTING.into());
        let probes = partition == index;
        tasks.spawn_local(serve(broker.clone(), (partition, probes), mailbox, checkpoints));
    }
    Ok(())
}

/// Feeds the job of a partition, and stores its checkpoints, until that job is gone. One partition of each
/// worker `probes` the store at the start.
async fn serve(
    broker: Arc<Broker>,
    (partition, probes): (usize, bool),
    mailbox: Arc<Mailbox>,
    mut checkpoints: watch::Receiver<Option<Saved>>,
) {
    let store = Store { broker: &broker, partition };
    let [loading, reading, storing] = ["load a checkpoint", READ, "store a checkpoint"]
        .map(|action| BrokerTask { partition, action });
    let mut first_checkpoint = checkpoints.clone();
    let read = async {
        let checkpoint = broker.persist(loading, || store.load()).await.unwrap_or_else(|flaw| {
            broker.note("load a checkpoint, and its partition is read from the beginning", &flaw);
            Checkpoint::default()
        });
        mailbox.begin_with(checkpoint);
        let read_on = || async {
            let batches = Batches::open(&broker, partition).await?;
            fetch(batches, &mailbox, || broker.health.succeed(reading)).await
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
