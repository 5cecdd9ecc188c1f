//! Objects that programs elsewhere register and post events for. Nothing here knows of HTTP.

mod attempts;
mod disk;
mod intake;
mod journal;
mod numbering;
mod queue;
mod records;
mod registration;
mod stream;
#[cfg(test)]
mod tests;

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, SystemTime};

use foldhash::HashMap;

pub(super) use self::attempts::{Attempt, Attempts};
use self::journal::{Folder, Journal, Retention};
use self::records::Contents;
use self::registration::{Registration, check_name};
use self::stream::{End, Stream};
pub(super) use self::stream::{Post, Status};
use super::Limits;
use crate::dynamic::Safely;
use crate::runtime::{Object, ObjectOptions, Pool, PoolHandle, RedactionRule, lock};
use crate::witness::Witness;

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
    #[error("the journal cannot be written ({0}); send it again later")]
    Disk(ErrorKind),
}

impl From<io::Error> for Rejection {
    fn from(error: io::Error) -> Self {
        Self::Disk(error.kind())
    }
}

pub(super) struct Ingest {
    pool_handle: Arc<PoolHandle>,
    limits: Limits,
    redacts: RedactionRule,
    /// Locked while objects come and go, which can wait for the disk.
    phase: Mutex<Phase>,
    /// Never locked for long.
    streams: Mutex<HashMap<String, Arc<Stream>>>,
}

type OpenFolder = Box<dyn Fn() -> io::Result<Folder> + Send>;

enum Phase {
    /// It has yet to get its folder, for this cause. Without the journals it could raise a false alarm.
    Waiting(OpenFolder, ErrorKind),
    /// With the number of the next new journal, if it keeps any.
    Open(Option<(Folder, u64)>),
    Closed,
}

impl Ingest {
    /// Takes up the objects whose journals are in `witness_dir`. It fails if one cannot be read, since
    /// its clients would then register it again as new.
    pub(super) fn start(
        pool: &mut Pool,
        witness_dir: Option<PathBuf>,
        limits: Limits,
        redacts: RedactionRule,
    ) -> io::Result<Arc<Self>> {
        let retention = Retention::new(limits.backlog);
        let open = witness_dir.map(|dir| Box::new(move || Folder::open(&dir, retention)) as _);
        Self::start_in(pool, open, limits, redacts)
    }

    fn start_in(
        pool: &mut Pool,
        open: Option<OpenFolder>,
        limits: Limits,
        redacts: RedactionRule,
    ) -> io::Result<Arc<Self>> {
        let phase = open.map_or(Phase::Open(None), |open| Phase::Waiting(open, ErrorKind::Other));
        let (pool_handle, phase, streams) =
            (pool.handle().clone(), Mutex::new(phase), Mutex::default());
        let ingest = Arc::new(Self { pool_handle, limits, redacts, phase, streams });
        ingest.open(&mut lock(&ingest.phase))?;
        match *lock(&ingest.phase) {
            Phase::Waiting(_, ErrorKind::WouldBlock) => tracing::warn!(
                "another service has the witness folder, so no events are taken until that stops"
            ),
            Phase::Waiting(_, error) => {
                tracing::warn!(%error, "no events are taken until the witness folder can be used");
            }
            _ => {}
        }
        let (closing, stopped) = (ingest.clone(), ingest.clone());
        pool.around_draining(move || closing.close(), move || stopped.hand_over());
        Ok(ingest)
    }

    /// If it is waiting for its folder, tries to get it.
    fn open(&self, phase: &mut Phase) -> io::Result<()> {
        let Phase::Waiting(open, cause) = phase else { return Ok(()) };
        let Ok(folder) = open().map_err(|error| *cause = error.kind()) else {
            let is_failure = *cause != ErrorKind::WouldBlock;
            // ORDERING: a statistic, which guards no data.
            self.pool_handle.health.journal_failures.fetch_add(is_failure.into(), Relaxed);
            return Ok(());
        };
        *phase = Phase::Closed;
        let (mut paths, mut next) = (folder.disk.list()?, 0);
        paths.sort();
        for path in paths {
            let number = path.file_stem().and_then(|stem| stem.to_str()?.parse::<u32>().ok());
            next = next.max(number.map_or(0, |number| u64::from(number) + 1));
            self.recover(&folder, &path)
                .map_err(|cause| io::Error::other(format!("{}: {cause}", path.display())))?;
        }
        *phase = Phase::Open(Some((folder, next)));
        Ok(())
    }

    /// A journal that cannot be read is left as it is.
    fn recover(&self, folder: &Folder, path: &Path) -> io::Result<()> {
        // ORDERING: see the queue. All journals together can be far larger than the backlog may be.
        while self.pool_handle.health.ingest_backlog.load(Relaxed) > self.limits.backlog as u64 {
            thread::sleep(Duration::from_millis(1));
        }
        let (file, bytes) = folder.disk.read(path, 0..u64::MAX)?;
        let contents = Contents::parse(&bytes)?;
        let (name, is_complete) = (
            contents.header.object.clone(),
            contents.is_complete(file, folder.disk.boot().as_deref()),
        );
        self.check_free(&name).map_err(io::Error::other)?;
        let (is_redacted, file) = (self.redacts.applies_to(&name), (folder, path.to_owned()));
        let stream = Stream::recover(&self.pool_handle, is_redacted, file, (contents, is_complete));
        lock(&self.streams).insert(name, Arc::new(stream.map_err(io::Error::other)?));
        Ok(())
    }

    fn check_free(&self, name: &str) -> Result<(), Rejection> {
        if self.pool_handle.has(name) {
            return Err(Rejection::Conflict("another object already has this name".into()));
        }
        Ok(())
    }

    /// No object comes or goes during `work`.
    fn while_open<T>(
        &self,
        work: impl FnOnce(Option<&mut (Folder, u64)>) -> Result<T, Rejection>,
    ) -> Result<T, Rejection> {
        let phase = &mut *lock(&self.phase);
        if let Err(error) = self.open(phase) {
            tracing::error!(%error, "cannot read a journal, so no events are taken");
        }
        match phase {
            Phase::Waiting(_, ErrorKind::WouldBlock) => Err(Rejection::Waiting),
            Phase::Waiting(_, cause) => Err(Rejection::Disk(*cause)),
            Phase::Open(folder) => work(folder.as_mut()),
            Phase::Closed => Err(Rejection::Ended),
        }
    }

    /// Says whether the object is new.
    pub(super) fn register(&self, name: &str, json: &[u8]) -> Result<bool, Rejection> {
        check_name(name).map_err(Rejection::Bad)?;
        let registration = Registration::from_json(json).map_err(Rejection::Bad)?;
        self.while_open(|folder| match self.find(name) {
            Some(stream) if stream.has_ended() => Err(Rejection::Ended),
            Some(stream) if stream.registration == registration => Ok(false),
            Some(_) => Err(Rejection::Conflict("it is registered with other settings".into())),
            None if lock(&self.streams).len() >= self.limits.objects => Err(Rejection::Conflict(
                format!("the limit of {} objects is reached", self.limits.objects),
            )),
            None => self.add(folder, name, registration).map(|()| true),
        })
    }

    fn add(
        &self,
        folder: Option<&mut (Folder, u64)>,
        name: &str,
        registration: Registration,
    ) -> Result<(), Rejection> {
        self.check_free(name)?;
        let mut journal = None;
        if let Some((folder, next)) = folder {
            // A failure may leave a file. The next journal replaces that, so no object ever has two.
            let file = (&*folder, folder.disk.path(&format!("{next}.jsonl")));
            journal = Some(Journal::create(file, name, &registration, &self.pool_handle.health)?);
            *next += 1;
        }
        let options = ObjectOptions::new(name, self.redacts.applies_to(name));
        let stream = Stream::start(&self.pool_handle, options, registration, journal);
        lock(&self.streams).insert(name.to_owned(), Arc::new(stream.map_err(Rejection::Bad)?));
        Ok(())
    }

    fn find(&self, name: &str) -> Option<Arc<Stream>> {
        lock(&self.streams).get(name).cloned()
    }

    fn all(&self) -> Vec<Arc<Stream>> {
        lock(&self.streams).values().cloned().collect()
    }

    fn stream(&self, name: &str) -> Result<Arc<Stream>, Rejection> {
        self.while_open(|_| self.find(name).ok_or_else(|| Rejection::Unknown(name.to_owned())))
    }

    /// Notes that a request with events has begun, before anything can refuse it. This never waits for
    /// the disk.
    pub(super) fn attempt(&self, name: &str, number: Option<u64>) -> Option<Attempt> {
        Some(self.find(name)?.attempt(number))
    }

    pub(super) fn attempts(&self, name: &str) -> Option<Arc<Attempts>> {
        Some(self.find(name)?.attempts.clone())
    }

    pub(super) fn post(&self, name: &str, post: Post<'_>) -> Result<Status, Rejection> {
        self.stream(name)?.post(post, &self.limits)
    }

    /// The first witness of each object that an earlier process found violated, with its time.
    pub(super) fn earlier_witnesses(&self) -> Vec<(Witness, SystemTime)> {
        self.all().iter().filter_map(|stream| stream.earlier_witness.clone()).collect()
    }

    /// Ends the object's history. The caller is to [`forget`](Self::forget) it once that is checked.
    pub(super) fn delete(&self, name: &str) -> Result<Arc<Object>, Rejection> {
        let stream = self.stream(name)?;
        stream.end(End::Deleted);
        Ok(stream.object.clone())
    }

    /// If its journal cannot be removed, the object stays, since a restart would bring it back.
    pub(super) fn forget(&self, object: &Arc<Object>) -> Result<(), Rejection> {
        let _phase = lock(&self.phase);
        if let Some(stream) = self.find(&object.name).filter(|it| Arc::ptr_eq(&it.object, object)) {
            stream.remove_journal()?;
            self.pool_handle.remove(object);
            lock(&self.streams).remove(&object.name);
        }
        Ok(())
    }

    /// Refuses every later request. Those that were acknowledged are in the queues by then.
    fn close(&self) {
        *lock(&self.phase) = Phase::Closed;
        self.all().iter().for_each(|stream| stream.end(End::Stopped));
    }

    /// Closes the journals, which frees the folder.
    fn hand_over(&self) {
        self.all().iter().for_each(|stream| stream.hand_over());
    }
}
