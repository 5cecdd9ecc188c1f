//! The connection, the streams and their subjects, and what is done about a failure.

use std::fmt::Display;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use async_nats::jetstream::message::StreamMessage;
use async_nats::jetstream::stream::{
    Config, DiscardPolicy, RawMessageError, RawMessageErrorKind, RetentionPolicy, Stream,
};
use async_nats::jetstream::{self, Context};
use async_nats::{Client, Event};
use tokio::sync::{broadcast, watch};

use super::settings::{Nats, NatsError};
use crate::remote::batch::SubstreamId;
use crate::remote::worker::fetch::{BrokerError, Extent};
use crate::remote::worker::position::MessageId;
use crate::runtime::{BrokerTask, Health, lock};

/// How long a task waits after a failure, and how often failures are logged at most.
const RETRY_AFTER: Duration = Duration::from_millis(250);
const LOG_EVERY: Duration = Duration::from_secs(30);

pub(super) struct Broker {
    pub(super) client: Client,
    pub(super) jetstream: Context,
    pub(super) health: Arc<Health>,
    nats: Nats,
    /// Only a worker's readiness depends on the broker. A producer's is that of the monitored program.
    is_worker: bool,
    /// Whether it is connected.
    connection: watch::Receiver<bool>,
    /// The errors that the server sends outside any answer, as it does for a missing permission.
    complaints: broadcast::Sender<String>,
    logged: Mutex<Option<Instant>>,
    /// The latest extent of the stream, and when it was asked for.
    extent: tokio::sync::Mutex<Option<(Instant, Extent)>>,
}

impl Broker {
    pub(super) async fn connect(
        nats: Nats,
        health: Arc<Health>,
        is_worker: bool,
    ) -> Result<Self, NatsError> {
        let (state, connection) = watch::channel(false);
        let complaints = broadcast::Sender::new(256);
        let (gauge, address, complain) = (health.clone(), nats.address(), complaints.clone());
        let on_event = move |event| {
            match &event {
                Event::Connected => tracing::info!(address, "connected to NATS"),
                Event::Disconnected => tracing::warn!(address, "the connection to NATS is lost"),
                Event::ServerError(error) => {
                    drop(complain.send(error.to_string()));
                    return std::future::ready(());
                }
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
            is_worker,
            connection,
            complaints,
            logged: Mutex::default(),
            extent: Default::default(),
        };
        if !nats.waits {
            let stream = broker.explained(broker.batches()).await;
            stream.map_err(|error| failed(&format!("JetStream gives no stream: {error}")))?;
        }
        Ok(broker)
    }

    /// The stream of batches, which loses its oldest when it is full.
    pub(super) async fn batches(&self) -> Result<Stream, BrokerError> {
        self.stream("batches", Config { max_age: self.nats.retention.1, ..Config::default() }).await
    }

    /// What the stream of batches has. The partitions that wait here share the next answer.
    pub(super) async fn extent(&self) -> Result<Extent, BrokerError> {
        let wanted = Instant::now();
        let mut latest = self.extent.lock().await;
        if let Some((_, extent)) = latest.filter(|(asked, _)| *asked > wanted) {
            return Ok(extent);
        }
        let (asked, stream) = (Instant::now(), self.batches().await.and_then(retaining)?);
        let info = stream.cached_info();
        // Without a leader any replica answers, however far behind it is.
        if info.cluster.as_ref().is_some_and(|it| it.leader.is_none() && !it.replicas.is_empty()) {
            return Err("the stream has no leader".into());
        }
        let last = message_id(info.state.last_sequence, info.state.last_timestamp);
        Ok(latest.insert((asked, Extent { first: info.state.first_sequence, last })).1)
    }

    /// The stream of checkpoints, which loses none but refuses more.
    pub(super) async fn checkpoints(&self) -> Result<Stream, BrokerError> {
        let config = Config { discard: DiscardPolicy::New, ..Config::default() };
        self.stream("checkpoints", config).await.and_then(retaining)
    }

    /// One that exists is taken as it is, so that an operator can make or change it.
    async fn stream(&self, kind: &str, config: Config) -> Result<Stream, BrokerError> {
        let config = Config {
            name: format!("{}-{kind}", self.nats.name),
            subjects: vec![format!("{}.{kind}.>", self.nats.name)],
            max_bytes: self.nats.retention.0.try_into().unwrap_or(i64::MAX),
            ..config
        };
        Ok(self.jetstream.get_or_create_stream(config).await?)
    }

    /// The subject of a substream's batches, or without one, the filter for all of the partition's.
    pub(super) fn batch_subject(&self, partition: usize, substream: Option<SubstreamId>) -> String {
        let substream = substream.map_or(">".to_owned(), |SubstreamId(incarnation, part)| {
            format!("{incarnation:x}.{part}")
        });
        format!("{}.batches.{partition}.{substream}", self.nats.name)
    }

    pub(super) fn checkpoint_subject(&self, partition: usize, piece: &str) -> String {
        format!("{}.checkpoints.{partition}.{piece}", self.nats.name)
    }

    /// Tries `attempt` until it succeeds. It is given up when the connection breaks, and is not tried without one.
    pub(super) async fn persist<T, F>(&self, task: BrokerTask, mut attempt: impl FnMut() -> F) -> T
    where
        F: Future<Output = Result<T, BrokerError>>,
    {
        let mut connection = self.connection.clone();
        let fail = |cause: &dyn Display| {
            if self.is_worker {
                self.health.fail(task, cause.to_string());
            }
        };
        loop {
            if !*connection.borrow() {
                fail(&format_args!("there is no connection to {}", self.nats.address()));
            }
            drop(connection.wait_for(|&is_connected| is_connected).await.map(drop));
            tokio::select! {
                done = self.explained(attempt()) => match done {
                    Ok(done) => {
                        self.health.succeed(task);
                        return done;
                    }
                    Err(error) => {
                        self.note(task.action, &error);
                        fail(&error);
                    }
                },
                _ = connection.changed() => {}
            }
            tokio::time::sleep(RETRY_AFTER).await;
        }
    }

    /// Adds to a failure what the server has complained of meanwhile. Without that, a request that is not
    /// permitted has merely timed out.
    async fn explained<T>(
        &self,
        attempt: impl Future<Output = Result<T, BrokerError>>,
    ) -> Result<T, BrokerError> {
        let mut complaints = self.complaints.subscribe();
        // The first try may only say that older complaints were overwritten.
        attempt.await.map_err(|error| {
            match complaints.try_recv().or_else(|_| complaints.try_recv()) {
                Ok(complaint) => format!("{error} ({complaint})").into(),
                Err(_) => error,
            }
        })
    }

    /// Waits until the server says that publishing on `subject` is not permitted.
    pub(super) fn denial_of(&self, subject: &str) -> impl Future<Output = String> {
        let mut complaints = self.complaints.subscribe();
        async move {
            loop {
                if let Ok(complaint) = complaints.recv().await
                    && complaint.contains(&format!("Publish to \"{subject}\""))
                {
                    return complaint;
                }
            }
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

/// Under any other retention, what a stream keeps depends on its consumers, and a worker replaces those.
fn retaining(stream: Stream) -> Result<Stream, BrokerError> {
    let Config { name, retention, .. } = &stream.cached_info().config;
    let retention = match retention {
        RetentionPolicy::Limits => return Ok(stream),
        RetentionPolicy::Interest => "interest",
        RetentionPolicy::WorkQueue => "workqueue",
    };
    Err(format!("the stream {name} has `{retention}` retention, and needs `limits`").into())
}

pub(super) fn message_id(sequence: u64, stored: impl Into<SystemTime>) -> MessageId {
    let time = stored.into().duration_since(UNIX_EPOCH).ok();
    MessageId { sequence, time: time.and_then(|time| time.as_nanos().try_into().ok()) }
}

/// The message that was asked for, unless the stream has none.
pub(super) fn found(
    answer: Result<StreamMessage, RawMessageError>,
) -> Result<Option<StreamMessage>, BrokerError> {
    match answer {
        Err(error) if error.kind() == RawMessageErrorKind::NoMessageFound => Ok(None),
        answer => Ok(Some(answer?)),
    }
}

/// The reverse of [`Broker::batch_subject`].
pub(super) fn substream_of(subject: &str) -> Option<SubstreamId> {
    let mut tokens = subject.rsplit('.');
    let part = tokens.next()?.parse().ok()?;
    Some(SubstreamId(u64::from_str_radix(tokens.next()?, 16).ok()?, part))
}
