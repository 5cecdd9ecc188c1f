//! Objects that programs elsewhere register and post events for. Nothing here knows of HTTP.

mod journal;
mod numbering;
mod queue;
mod registration;
mod stream;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use foldhash::HashMap;

use self::journal::{Folder, Found};
use self::registration::{Registration, check_name};
use self::stream::Stream;
pub(super) use self::stream::{Post, Status};
use super::Limits;
use crate::format::Safely;
use crate::pool::{Hub, Object, Redacts, lock};

/// Why a request changes nothing.
#[derive(Debug, thiserror::Error)]
pub(super) enum Rejection {
    #[error("{0}")]
    Bad(String),
    #[error("no object is registered as {}", Safely(.0))]
    Unknown(String),
    #[error("{0}")]
    Conflict(String),
    #[error("the backlog is full; send it again later")]
    Backlog,
    #[error("the object is being deleted, or the service is stopping")]
    Ended,
    #[error("another service has the witness folder")]
    Waiting,
}

pub(super) struct Ingest {
    hub: Arc<Hub>,
    limits: Limits,
    redacts: Redacts,
    phase: Mutex<Phase>,
}

enum Phase {
    /// It has yet to get the journals in this folder. Without them it could raise a false alarm.
    Waiting(Option<PathBuf>),
    Open(Registry),
    Closed,
}

struct Registry {
    streams: HashMap<String, Arc<Stream>>,
    folder: Option<Folder>,
}

impl Ingest {
    /// Takes up the objects whose journals are in `witness_dir`. It fails if one cannot be read, since
    /// its clients would then register it again as new.
    pub(super) fn start(
        hub: Arc<Hub>,
        witness_dir: Option<&Path>,
        limits: Limits,
        redacts: Redacts,
    ) -> io::Result<Self> {
        let phase = Mutex::new(Phase::Waiting(witness_dir.map(Path::to_owned)));
        let ingest = Self { hub, limits, redacts, phase };
        if !ingest.open(&mut lock(&ingest.phase))? {
            tracing::warn!(
                "another service has the witness folder, so no events are taken until that stops"
            );
        }
        Ok(ingest)
    }

    /// Says whether it is done waiting.
    fn open(&self, phase: &mut Phase) -> io::Result<bool> {
        let Phase::Waiting(witness_dir) = phase else { return Ok(true) };
        let folder = match witness_dir.as_deref().map(Folder::open).transpose() {
            Ok(folder) => folder,
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(false),
            Err(error) => {
                // ORDERING: a statistic, which guards no data.
                self.hub.health.journal_failures.fetch_add(1, Relaxed);
                tracing::warn!(%error, "no journals are kept, so objects will not survive a restart");
                None
            }
        };
        *phase = Phase::Closed;
        let found = folder.as_ref().map_or(Ok(Vec::new()), Folder::journals)?;
        let mut registry = Registry { streams: HashMap::default(), folder };
        for found in found {
            let (name, path) = (found.object.clone(), found.path.clone());
            self.add(&mut registry, &name, found.registration.clone(), Some(found))
                .map_err(|cause| io::Error::other(format!("{}: {cause}", path.display())))?;
        }
        *phase = Phase::Open(registry);
        Ok(true)
    }

    fn with_registry<T>(
        &self,
        work: impl FnOnce(&mut Registry) -> Result<T, Rejection>,
    ) -> Result<T, Rejection> {
        let phase = &mut *lock(&self.phase);
        if let Err(error) = self.open(phase) {
            tracing::error!(%error, "cannot read a journal, so no events are taken");
        }
        match phase {
            Phase::Waiting(_) => Err(Rejection::Waiting),
            Phase::Open(registry) => work(registry),
            Phase::Closed => Err(Rejection::Ended),
        }
    }

    fn add(
        &self,
        Registry { streams, folder }: &mut Registry,
        name: &str,
        registration: Registration,
        earlier: Option<Found>,
    ) -> Result<(), Rejection> {
        if self.hub.has(name) {
            return Err(Rejection::Conflict("another object already has this name".into()));
        }
        let path = earlier.as_ref().map(|found| found.path.clone());
        let journal = folder.as_ref().map(|folder| folder.journal(path, name, &registration));
        let label = (name, self.redacts.picks(name));
        let stream = Stream::start(&self.hub, label, registration, journal, earlier);
        streams.insert(name.to_owned(), Arc::new(stream.map_err(Rejection::Bad)?));
        Ok(())
    }

    /// Says whether the object is new.
    pub(super) fn register(&self, name: &str, json: &[u8]) -> Result<bool, Rejection> {
        check_name(name).map_err(Rejection::Bad)?;
        let registration = Registration::from_json(json).map_err(Rejection::Bad)?;
        self.with_registry(|registry| match registry.streams.get(name) {
            Some(stream) if stream.has_ended() => Err(Rejection::Ended),
            Some(stream) if stream.registration == registration => Ok(false),
            Some(_) => Err(Rejection::Conflict("it is registered with other settings".into())),
            None if registry.streams.len() >= self.limits.objects => Err(Rejection::Conflict(
                format!("the limit of {} objects is reached", self.limits.objects),
            )),
            None => self.add(registry, name, registration, None).map(|()| true),
        })
    }

    fn stream(&self, name: &str) -> Result<Arc<Stream>, Rejection> {
        let stream = self.with_registry(|registry| Ok(registry.streams.get(name).cloned()))?;
        stream.ok_or_else(|| Rejection::Unknown(name.to_owned()))
    }

    pub(super) fn post(&self, name: &str, post: Post<'_>) -> Result<Status, Rejection> {
        self.stream(name)?.post(post, &self.limits)
    }

    /// Ends the object's history. The caller is to [`forget`](Self::forget) it once that is checked.
    pub(super) fn delete(&self, name: &str) -> Result<Arc<Object>, Rejection> {
        let stream = self.stream(name)?;
        stream.delete().then(|| stream.object.clone()).ok_or(Rejection::Ended)
    }

    pub(super) fn forget(&self, object: &Arc<Object>) {
        let phase = &mut *lock(&self.phase);
        self.hub.remove(object);
        if let Phase::Open(registry) = phase {
            registry.streams.remove(&object.name);
        }
    }

    /// Refuses every later request. Those that were acknowledged are in the queues by then.
    pub(super) fn close(&self) {
        let phase = std::mem::replace(&mut *lock(&self.phase), Phase::Closed);
        if let Phase::Open(registry) = phase {
            registry.streams.values().for_each(|stream| stream.close());
        }
    }
}
