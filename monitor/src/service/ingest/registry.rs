//! The registered objects, and the folder of their journals.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use foldhash::HashMap;

use super::attempts::{Attempt, Attempts};
use super::backlog::Backlog;
use super::hosted::{HostAnswer, HostPost};
use super::journal::{Journal, JournalFolder, Retention};
use super::journal_format::JournalContents;
use super::models::OfferedModels;
use super::object::{EndCause, Post, PostStatus, PostedObject};
use super::registration::{EventOrder, Registration, check_name};
use crate::dynamic::UserModel;
use crate::runtime::{Object, ObjectOptions, Pool, PoolHandle, RedactionRule, lock};
use crate::service::hosts::{RosterStatus, ServiceClock};
use crate::service::limits::Limits;
use crate::service::rejection::Rejection;
use crate::witness::Witness;

pub(crate) struct Ingest {
    pub(super) pool: Arc<PoolHandle>,
    pub(crate) clock: ServiceClock,
    limits: Limits,
    backlog: Backlog,
    redacts: RedactionRule,
    models: OfferedModels,
    /// Locked while objects come and go, which can wait for the disk.
    state: Mutex<FolderState>,
    /// Never locked for long.
    objects: Mutex<HashMap<String, Arc<PostedObject>>>,
}

pub(super) type OpenFolder = Box<dyn Fn() -> io::Result<JournalFolder> + Send>;

enum FolderState {
    /// The folder could not be opened, for this cause. To take events without the journals risks a false alarm.
    Waiting(OpenFolder, ErrorKind),
    /// The folder and the number of the next new journal, if journals are kept.
    Open(Option<(JournalFolder, u64)>),
    Closed,
}

impl Ingest {
    /// Takes up the objects whose journals are in `witness_dir`. A journal that cannot be read is an error,
    /// since clients would register its object again as new.
    pub(crate) fn start(
        pool: &mut Pool,
        witness_dir: Option<PathBuf>,
        limits: Limits,
        redacts: RedactionRule,
        models: Vec<UserModel>,
    ) -> io::Result<Arc<Self>> {
        let retention = Retention::new(limits.backlog, Backlog::share(pool.handle().budget.memory));
        let open =
            witness_dir.map(|dir| Box::new(move || JournalFolder::open(&dir, retention)) as _);
        Self::start_in(pool, (open, ServiceClock::start()), limits, redacts, models)
    }

    pub(super) fn start_in(
        pool: &mut Pool,
        (open, clock): (Option<OpenFolder>, ServiceClock),
        limits: Limits,
        redacts: RedactionRule,
        models: Vec<UserModel>,
    ) -> io::Result<Arc<Self>> {
        let state = open
            .map_or(FolderState::Open(None), |open| FolderState::Waiting(open, ErrorKind::Other));
        let (handle, state, objects) = (pool.handle().clone(), Mutex::new(state), Mutex::default());
        let backlog = Backlog::new(handle.health.clone(), limits.backlog, handle.budget.memory);
        let models = OfferedModels::new(models, handle.budget);
        let ingest = Arc::new(Self {
            pool: handle,
            clock,
            limits,
            backlog,
            redacts,
            models,
            state,
            objects,
        });
        ingest.open(&mut lock(&ingest.state))?;
        match *lock(&ingest.state) {
            FolderState::Waiting(_, ErrorKind::WouldBlock) => tracing::warn!(
                "another service has the witness folder, so no events are taken until that stops"
            ),
            FolderState::Waiting(_, error) => {
                tracing::warn!(%error, "no events are taken until the witness folder can be used");
            }
            _ => {}
        }
        let (closing, stopped) = (ingest.clone(), ingest.clone());
        pool.around_draining(move || closing.close(), move || stopped.hand_over());
        Ok(ingest)
    }

    /// Tries to open the folder, if that has yet to succeed.
    fn open(&self, state: &mut FolderState) -> io::Result<()> {
        let FolderState::Waiting(open, cause) = state else { return Ok(()) };
        let Ok(folder) = open().map_err(|error| *cause = error.kind()) else {
            let is_failure = *cause != ErrorKind::WouldBlock;
            // ORDERING: a statistic, which guards no data.
            self.pool.health.journal_failures.fetch_add(is_failure.into(), Relaxed);
            return Ok(());
        };
        *state = FolderState::Closed;
        let (mut paths, mut next) = (folder.disk.list()?, 0);
        paths.sort();
        for path in paths {
            let number = path.file_stem().and_then(|stem| stem.to_str()?.parse::<u32>().ok());
            next = next.max(number.map_or(0, |number| u64::from(number) + 1));
            self.recover(&folder, &path)
                .map_err(|cause| io::Error::other(format!("{}: {cause}", path.display())))?;
        }
        *state = FolderState::Open(Some((folder, next)));
        Ok(())
    }

    /// A journal that cannot be read is left as it is.
    fn recover(&self, folder: &JournalFolder, path: &Path) -> io::Result<()> {
        let (file, bytes) = folder.disk.read(path, 0..u64::MAX)?;
        let mut contents = JournalContents::parse(&bytes)?;
        let is_complete = contents.is_complete(file, folder.disk.boot().as_deref());
        self.models.restore(&mut contents).map_err(io::Error::other)?;
        let (name, registration) = (contents.header.object.clone(), &contents.header.registration);
        self.check_free(&name).map_err(io::Error::other)?;
        let mut posted = self.watch(&name, registration.clone()).map_err(io::Error::other)?;
        posted.inherit(&mut contents);
        let posted = Arc::new(posted);
        lock(&self.objects).insert(name, posted.clone());
        posted.replay((folder, path.to_owned()), contents, is_complete).map_err(io::Error::other)
    }

    fn watch(&self, name: &str, registration: Registration) -> Result<PostedObject, String> {
        let options = ObjectOptions::new(name, self.redacts.applies_to(name));
        PostedObject::watch(&self.pool, (&self.backlog, self.limits.open), options, registration)
    }

    fn check_free(&self, name: &str) -> Result<(), Rejection> {
        if self.pool.has(name) {
            return Err(Rejection::Conflict("another object already has this name".into()));
        }
        Ok(())
    }

    /// No object comes or goes during `work`.
    fn while_open<T>(
        &self,
        work: impl FnOnce(Option<&mut (JournalFolder, u64)>) -> Result<T, Rejection>,
    ) -> Result<T, Rejection> {
        let state = &mut *lock(&self.state);
        if let Err(error) = self.open(state) {
            tracing::error!(%error, "cannot read a journal, so no events are taken");
        }
        match state {
            FolderState::Waiting(_, ErrorKind::WouldBlock) => Err(Rejection::Waiting),
            FolderState::Waiting(_, cause) => Err(Rejection::Disk(*cause)),
            FolderState::Open(folder) => work(folder.as_mut()),
            FolderState::Closed => Err(Rejection::Ended),
        }
    }

    /// Says whether the object is new.
    pub(crate) fn register(&self, name: &str, json: &[u8]) -> Result<bool, Rejection> {
        check_name(name).map_err(Rejection::Bad)?;
        let existing = self.find(name).map(|posted| posted.registration.clone());
        let registration = self.models.read(json, existing.as_ref()).map_err(Rejection::Bad)?;
        self.while_open(|folder| match self.find(name) {
            Some(posted) if posted.has_ended() => Err(Rejection::Ended),
            Some(posted) if posted.registration == registration => Ok(false),
            Some(_) => Err(Rejection::Conflict("it is registered with other settings".into())),
            None if lock(&self.objects).len() >= self.limits.objects => Err(Rejection::Conflict(
                format!("the limit of {} objects is reached", self.limits.objects),
            )),
            None => self.add(folder, name, registration).map(|()| true),
        })
    }

    fn add(
        &self,
        folder: Option<&mut (JournalFolder, u64)>,
        name: &str,
        registration: Registration,
    ) -> Result<(), Rejection> {
        self.check_free(name)?;
        let mut journal = None;
        if let Some((folder, next)) = folder {
            // A failure may leave a file. The next journal replaces that, so no object ever has two.
            let file = (&*folder, folder.disk.path(&format!("{next}.jsonl")));
            journal = Some(Journal::create(file, name, &registration, &self.pool.health)?);
            *next += 1;
        }
        let posted = self.watch(name, registration).map_err(Rejection::Bad)?;
        posted.start(journal);
        lock(&self.objects).insert(name.to_owned(), Arc::new(posted));
        Ok(())
    }

    fn find(&self, name: &str) -> Option<Arc<PostedObject>> {
        lock(&self.objects).get(name).cloned()
    }

    fn all(&self) -> Vec<Arc<PostedObject>> {
        lock(&self.objects).values().cloned().collect()
    }

    fn get(&self, name: &str) -> Result<Arc<PostedObject>, Rejection> {
        self.while_open(|_| self.find(name).ok_or_else(|| Rejection::Unknown(name.to_owned())))
    }

    /// Notes that a request with events has begun, before anything can refuse it. This never waits for
    /// the disk.
    pub(crate) fn attempt(&self, name: &str, number: Option<u64>) -> Option<Attempt> {
        self.find(name)?.attempt(number)
    }

    pub(crate) fn attempts(&self, name: &str) -> Option<Arc<Attempts>> {
        Some(self.find(name)?.attempts.clone())
    }

    pub(crate) fn post(&self, name: &str, post: Post<'_>) -> Result<PostStatus, Rejection> {
        self.get(name)?.post(post)
    }

    pub(crate) fn post_from_host(
        &self,
        name: &str,
        post: HostPost<'_>,
    ) -> Result<HostAnswer, Rejection> {
        self.get(name)?.post_from_host(post, &self.clock)
    }

    /// Has each run of the object's `host` dismissed once it is silent, and says whether there is any.
    pub(crate) fn dismiss(&self, name: &str, host: &str) -> Result<bool, Rejection> {
        self.get(name)?.dismiss(host, &self.clock)
    }

    /// How the hosts of an object stand, if it has any. This never waits for the disk.
    pub(crate) fn hosts(&self, name: &str) -> Option<RosterStatus> {
        lock(&self.find(name)?.hosts).clone()
    }

    /// The same for every object that has hosts, with its name.
    pub(crate) fn all_hosts(&self) -> Vec<(String, RosterStatus)> {
        let of = |it: &Arc<PostedObject>| Some((it.object.name.clone(), lock(&it.hosts).clone()?));
        self.all().iter().filter_map(of).collect()
    }

    /// Notes that a request to register the object, or to post for a host, was refused. This never waits for the disk.
    pub(crate) fn note_refusal(&self, name: &str) {
        if let Some(posted) = self.find(name) {
            posted.has_refused.store(true, SeqCst);
        }
    }

    pub(crate) fn has_hosts(&self) -> bool {
        lock(&self.objects).values().any(|posted| posted.registration.order == EventOrder::Hosts)
    }

    /// Lets time pass for the objects that have hosts. This has to be called several times a second.
    pub(crate) fn tick(&self) {
        // An object that is being recovered is in the list before its journal has been replayed.
        let all = {
            let _state = lock(&self.state);
            self.all()
        };
        for posted in all.iter().filter(|it| it.registration.order == EventOrder::Hosts) {
            posted.tick(&self.clock);
        }
    }

    /// The first witness of each object that an earlier process found violated, with its time.
    pub(crate) fn earlier_witnesses(&self) -> Vec<(Witness, SystemTime)> {
        self.all().iter().filter_map(|posted| posted.earlier_witness.clone()).collect()
    }

    /// Ends the object's history. The caller is to [`forget`](Self::forget) it once that is checked.
    pub(crate) fn delete(&self, name: &str) -> Result<Arc<Object>, Rejection> {
        let posted = self.get(name)?;
        posted.end(EndCause::Deleted, self.clock.now());
        Ok(posted.object.clone())
    }

    /// If its journal cannot be removed, the object stays, since a restart would bring it back.
    pub(crate) fn forget(&self, object: &Arc<Object>) -> Result<(), Rejection> {
        let _state = lock(&self.state);
        if let Some(posted) = self.find(&object.name).filter(|it| Arc::ptr_eq(&it.object, object)) {
            posted.remove_journal()?;
            self.pool.remove(object);
            lock(&self.objects).remove(&object.name);
        }
        Ok(())
    }

    /// Refuses every later request. The acknowledged requests are in the queues by then.
    fn close(&self) {
        *lock(&self.state) = FolderState::Closed;
        self.all().iter().for_each(|posted| posted.end(EndCause::Stopped, self.clock.now()));
    }

    /// Closes the journals, which frees the folder.
    fn hand_over(&self) {
        self.all().iter().for_each(|posted| posted.hand_over());
    }
}
