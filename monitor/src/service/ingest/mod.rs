//! Objects that programs elsewhere register and post events for. Nothing here knows of HTTP.

mod journal;
mod numbering;
mod queue;
mod registration;
mod stream;

use std::io;
use std::path::Path;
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
}

pub(super) struct Ingest {
    hub: Arc<Hub>,
    limits: Limits,
    redacts: Redacts,
    /// `None` once the service is stopping.
    registry: Mutex<Option<Registry>>,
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
        let folder = witness_dir.map(Folder::open).transpose().unwrap_or_else(|error| {
            // ORDERING: a statistic, which guards no data.
            hub.health.journal_failures.fetch_add(1, Relaxed);
            tracing::warn!(%error, "no journals are kept, so objects will not survive a restart");
            None
        });
        let found = folder.as_ref().map_or(Ok(Vec::new()), Folder::journals)?;
        let mut registry = Registry { streams: HashMap::default(), folder };
        let ingest = Self { hub, limits, redacts, registry: Mutex::new(None) };
        for found in found {
            let (name, path) = (found.object.clone(), found.path.clone());
            ingest
                .add(&mut registry, &name, found.registration.clone(), Some(found))
                .map_err(|cause| io::Error::other(format!("{}: {cause}", path.display())))?;
        }
        *lock(&ingest.registry) = Some(registry);
        Ok(ingest)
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
        let mut registry = lock(&self.registry);
        let registry = registry.as_mut().ok_or(Rejection::Ended)?;
        match registry.streams.get(name) {
            Some(stream) if stream.has_ended() => Err(Rejection::Ended),
            Some(stream) if stream.registration == registration => Ok(false),
            Some(_) => Err(Rejection::Conflict("it is registered with other settings".into())),
            None if registry.streams.len() >= self.limits.objects => Err(Rejection::Conflict(
                format!("the limit of {} objects is reached", self.limits.objects),
            )),
            None => self.add(registry, name, registration, None).map(|()| true),
        }
    }

    fn stream(&self, name: &str) -> Result<Arc<Stream>, Rejection> {
        let registry = lock(&self.registry);
        let stream = registry.as_ref().ok_or(Rejection::Ended)?.streams.get(name);
        stream.cloned().ok_or_else(|| Rejection::Unknown(name.to_owned()))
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
        let mut registry = lock(&self.registry);
        self.hub.remove(object);
        registry.iter_mut().for_each(|registry| drop(registry.streams.remove(&object.name)));
    }

    /// Refuses every later request. Those that were acknowledged are in the queues by then.
    pub(super) fn close(&self) {
        let registry = lock(&self.registry).take();
        registry.iter().flat_map(|it| it.streams.values()).for_each(|stream| stream.close());
    }
}
