//! The connection, the streams and their subjects, and what is done about a failure.

use std::fmt::Display;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use async_nats::jetstream::stream::{Config, DiscardPolicy, Stream};
use async_nats::jetstream::{self, Context};
use async_nats::{Client, Event};
use tokio::sync::watch;

use super::{Nats, NatsError};
use crate::format::batch::StrandId;
use crate::pool::{Health, lock};
use crate::remote::checkpoint::Position;
use crate::remote::mailbox::Extent;

pub(super) type Failure = async_nats::Error;

/// How long a task waits after a failure, and how often failures are logged at most.
const RETRY_AFTER: Duration = Duration::from_millis(250);
const LOG_EVERY: Duration = Duration::from_secs(30);

pub(super) struct Broker {
    pub(super) client: Client,
    pub(super) jetstream: Context,
    pub(super) health: Arc<Health>,
    nats: Nats,
    /// Whether it is connected.
    connection: watch::Receiver<bool>,
    logged: Mutex<Option<Instant>>,
    /// With when it was asked for.
    extent: tokio::sync::Mutex<Option<(Instant, Extent)>>,
}

impl Broker {
    pub(super) async fn connect(nats: Nats, health: Arc<Health>) -> Result<Self, NatsError> {
        let (state, connection) = watch::channel(false);
        let (gauge, address) = (health.clone(), nats.address());
        let on_event = move |event| {
            match event {
                Event::Connected => tracing::info!(address, "connected to NATS"),
                Event::Disconnected => tracing::warn!(address, "the connection to NATS is lost"),
                _ => return std::future::ready(()),
            }
            // ORDERING: a statistic, which guards no data.
            gauge.nats_connected.store((event == Event::Connected).into(), Relaxed);
            state.send_replace(event == Event::Connected);
            std::future::ready(())
        };
        let failed = |error: &dyn Display| NatsError(format!("{}: {error}", nats.address()));
        let client = nats.options()?.event_callback(on_event).connect(nats.bare_servers()?).await;
        let client = client.map_err(|error| failed(&error))?;
        let jetstream = jetstream::new(client.clone());
        let broker = Self {
            client,
            jetstream,
            health,
            nats: nats.clone(),
            connection,
            logged: Mutex::default(),
            extent: Default::default(),
        };
        if !nats.waits {
            broker
                .batches()
                .await
                .map_err(|error| failed(&format!("JetStream gives no stream: {error}")))?;
        }
        Ok(broker)
    }

    /// The stream of batches, which loses its oldest when it is full.
    pub(super) async fn batches(&self) -> Result<Stream, Failure> {
        self.stream("batches", Config { max_age: self.nats.retention.1, ..Config::default() }).await
    }

    /// What that had a moment ago. All partitions ask, and few of them reach the broker.
    pub(super) async fn extent(&self) -> Result<Extent, Failure> {
        let mut latest = self.extent.lock().await;
        match *latest {
            Some((asked, extent)) if asked.elapsed() < RETRY_AFTER => Ok(extent),
            _ => Ok(latest.insert((Instant::now(), extent_of(&self.batches().await?))).1),
        }
    }

    /// The stream of checkpoints, which loses none but refuses more.
    pub(super) async fn checkpoints(&self) -> Result<Stream, Failure> {
        self.stream("checkpoints", Config { discard: DiscardPolicy::New, ..Config::default() })
            .await
    }

    /// One that exists is taken as it is, so that an operator can make or change it.
    async fn stream(&self, kind: &str, config: Config) -> Result<Stream, Failure> {
        let config = Config {
            name: format!("{}-{kind}", self.nats.name),
            subjects: vec![format!("{}.{kind}.>", self.nats.name)],
            max_bytes: self.nats.retention.0.try_into().unwrap_or(i64::MAX),
            ..config
        };
        Ok(self.jetstream.get_or_create_stream(config).await?)
    }

    /// The subject of a strand's batches, or without one, the filter for all of the partition's.
    pub(super) fn batch_subject(&self, partition: usize, strand: Option<StrandId>) -> String {
        let strand = strand.map_or(">".to_owned(), |StrandId(incarnation, part)| {
            format!("{incarnation:x}.{part}")
        });
        format!("{}.batches.{partition}.{strand}", self.nats.name)
    }

    pub(super) fn checkpoint_subject(&self, partition: usize, piece: &str) -> String {
        format!("{}.checkpoints.{partition}.{piece}", self.nats.name)
    }

    /// Tries `attempt` until it succeeds. It is given up when the connection breaks, and is not tried without one.
    pub(super) async fn persist<T, F>(&self, task: &str, mut attempt: impl FnMut() -> F) -> T
    where
        F: Future<Output = Result<T, Failure>>,
    {
        let mut connection = self.connection.clone();
        loop {
            drop(connection.wait_for(|&is_connected| is_connected).await.map(drop));
            tokio::select! {
                done = attempt() => match done {
                    Ok(done) => return done,
                    Err(error) => self.note(task, &error),
                },
                _ = connection.changed() => {}
            }
            tokio::time::sleep(RETRY_AFTER).await;
        }
    }

    pub(super) fn note(&self, task: &str, error: &dyn Display) {
        // ORDERING: a statistic, which guards no data.
        self.health.nats_failures.fetch_add(1, Relaxed);
        let mut logged = lock(&self.logged);
        if logged.is_none_or(|at| at.elapsed() >= LOG_EVERY) {
            *logged = Some(Instant::now());
            tracing::warn!(%error, "cannot {task}");
        }
    }
}

pub(super) fn extent_of(stream: &Stream) -> Extent {
    let info = stream.cached_info();
    let stream = (info.created.unix_timestamp(), info.created.nanosecond());
    Extent {
        first: info.state.first_sequence,
        last: Position { stream, sequence: info.state.last_sequence },
    }
}

/// The reverse of [`Broker::batch_subject`].
pub(super) fn strand_of(subject: &str) -> Option<StrandId> {
    let mut tokens = subject.rsplit('.');
    let part = tokens.next()?.parse().ok()?;
    Some(StrandId(u64::from_str_radix(tokens.next()?, 16).ok()?, part))
}
