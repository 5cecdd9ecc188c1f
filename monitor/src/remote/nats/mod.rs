//! NATS JetStream as the broker, on a thread and a runtime of their own.

mod broker;
mod consume;
mod produce;
mod settings;
mod store;

use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::Duration;

use tokio::sync::{oneshot, watch};
use tokio::task::JoinSet;

use self::broker::Broker;
pub use self::settings::Nats;
use self::store::Store;
use super::Worker;
use super::account::Accounts;
use super::checkpoint::Checkpoint;
use super::mailbox::{Mailbox, Saved};
use super::partition::{Partition, Shared};
use crate::pool::{Hub, Job, Outbox, PARTITIONS, Pool, Redacts, lock, spawn};

/// How long a worker that stops may take to store its last checkpoints.
const PATIENCE: Duration = Duration::from_secs(10);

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
    pub fn start(pool: &Pool, role: Role, redacts: Redacts) -> Result<Self, NatsError> {
        let hub = pool.hub().clone();
        let ((stop, stopped), (ready, started)) =
            (oneshot::channel::<()>(), std::sync::mpsc::channel());
        let run = async move {
            let mut tasks = JoinSet::new();
            let outcome = match role {
                Role::Producer(nats) => start_producer(&hub, nats).await,
                Role::Worker(worker) => start_worker(&hub, worker, redacts, &mut tasks).await,
            };
            drop((ready.send(outcome.map(drop)), hub));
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
                runtime.block_on(run);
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

async fn start_producer(hub: &Hub, nats: Nats) -> Result<(), NatsError> {
    let (outbox, queues) =
        Outbox::new((nats.parts, nats.is_faithful), nats.buffer, hub.health.clone());
    let broker = Arc::new(Broker::connect(nats, hub.health.clone()).await?);
    for (partition, parcels) in queues.into_iter().enumerate() {
        tokio::spawn(produce::produce(broker.clone(), partition, parcels));
    }
    hub.ship_to(outbox);
    Ok(())
}

async fn start_worker(
    hub: &Arc<Hub>,
    worker: Worker,
    redacts: Redacts,
    tasks: &mut JoinSet<()>,
) -> Result<(), NatsError> {
    let (index, count) = worker.shard;
    if index >= count || count > PARTITIONS {
        return Err(NatsError(format!(
            "there is no shard {index}/{count}: they count from 0, and there can be {PARTITIONS}"
        )));
    }
    let broker = Arc::new(Broker::connect(worker.nats.clone(), hub.health.clone()).await?);
    let accounts = Arc::new(Accounts::new(hub.clone(), redacts));
    let shared = Arc::new(Shared {
        worker,
        accounts,
        budget: hub.budget,
        health: hub.health.clone(),
        lost_at: Mutex::default(),
    });
    for partition in (index..PARTITIONS).step_by(count) {
        let (job, mailbox, checkpoints) = Partition::new(partition, shared.clone(), hub);
        hub.post(vec![Box::new(job) as Box<dyn Job>]);
        tasks.spawn(serve(broker.clone(), partition, mailbox, checkpoints));
    }
    Ok(())
}

/// Feeds the job of a partition, and stores its checkpoints, until that job is gone.
async fn serve(
    broker: Arc<Broker>,
    partition: usize,
    mailbox: Arc<Mailbox>,
    mut checkpoints: watch::Receiver<Option<Saved>>,
) {
    let (store, covered) = (Store { broker: &broker, partition }, Mutex::default());
    let read = async {
        let checkpoint =
            broker.persist("load a checkpoint", || store.load()).await.unwrap_or_else(|flaw| {
                broker
                    .note("load a checkpoint, and its partition is read from the beginning", &flaw);
                Checkpoint::default()
            });
        *lock(&covered) = checkpoint.position;
        mailbox.begin_with(checkpoint);
        broker
            .persist("read batches", || consume::consume(&broker, partition, &mailbox, &covered))
            .await
    };
    let write = async {
        while checkpoints.changed().await.is_ok() {
            let store_latest = || {
                let saved = checkpoints.borrow_and_update().clone();
                async move {
                    let saved = saved.ok_or("there is none")?;
                    store.save(&saved.bytes).await.map(|()| saved)
                }
            };
            let saved = broker.persist("store a checkpoint", store_latest).await;
            *lock(&covered) = saved.position;
            if let Some(receipt) = saved.receipt {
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
