//! A machine in memory: a disk that fails on demand, and a service that can be killed.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use fastrand::Rng;

use crate::Budget;
use crate::runtime::{Alarms, Pool, RedactionRule, Report, lock};
use crate::service::Limits;
use crate::service::hosts::ServiceClock;
use crate::service::ingest::disk::{Disk, FileId};
use crate::service::ingest::journal::{JournalFolder, Retention};
use crate::service::ingest::object::PostStatus;
use crate::service::ingest::{Ingest, Post};
use crate::service::rejection::Rejection;
use crate::service::summary::{ObjectSummary, until};

/// The name of the one object.
pub(super) const NAME: &str = "cell";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum DiskFault {
    /// An append writes half of its bytes.
    Full,
    ReadOnly,
    /// Each write happens, and is reported to have failed.
    Unconfirmed,
    /// Not even reading works.
    Unmounted,
}

#[derive(Clone)]
pub(super) struct File {
    pub(super) id: FileId,
    pub(super) bytes: Vec<u8>,
    /// How many of the bytes outlast a power cut.
    pub(super) synced: usize,
}

pub(super) type Files = BTreeMap<PathBuf, File>;

#[derive(Default)]
pub(super) struct Storage {
    pub(super) files: Files,
    pub(super) fault: Option<DiskFault>,
    /// Whether failed writes look successful, as they would to a service that ignored them.
    pub(super) hides_errors: bool,
    boot: u64,
    inodes: u64,
    /// The one process that is alive.
    process: u64,
}

impl Storage {
    fn new_id(&mut self) -> FileId {
        self.inodes += 1;
        FileId { inode: self.inodes, created: None }
    }

    /// Each file loses some of the bytes that were not synced, or has zeros in their place.
    pub(super) fn cut_power(&mut self, rng: &mut Rng) {
        self.boot += 1;
        for File { bytes, synced, .. } in self.files.values_mut() {
            bytes.truncate(rng.usize(*synced..=bytes.len()));
            let zeros = rng.usize(*synced..=bytes.len());
            bytes[zeros..].iter_mut().take(rng.usize(..2) * 20).for_each(|byte| *byte = 0);
            *synced = bytes.len();
        }
    }

    /// Replaces the files by copies of `backup`.
    pub(super) fn restore(&mut self, mut backup: Files) {
        backup.values_mut().for_each(|file| file.id = self.new_id());
        self.files = backup;
    }
}

/// The storage as one process sees it.
struct Mount {
    storage: Arc<Mutex<Storage>>,
    process: u64,
}

impl Mount {
    fn storage(&self) -> io::Result<MutexGuard<'_, Storage>> {
        let storage = lock(&self.storage);
        let is_there =
            storage.process == self.process && storage.fault != Some(DiskFault::Unmounted);
        is_there.then_some(storage).ok_or(ErrorKind::Other.into())
    }

    /// `write` is told whether the disk is full.
    fn write(&self, write: impl FnOnce(&mut Storage, bool) -> Option<()>) -> io::Result<()> {
        let mut storage = self.storage()?;
        let fault = storage.fault;
        if fault != Some(DiskFault::ReadOnly) {
            write(&mut storage, fault == Some(DiskFault::Full)).ok_or(ErrorKind::NotFound)?;
        }
        if fault.is_none() || storage.hides_errors { Ok(()) } else { Err(ErrorKind::Other.into()) }
    }
}

impl Disk for Mount {
    fn boot(&self) -> Option<String> {
        Some(lock(&self.storage).boot.to_string())
    }

    fn list(&self) -> io::Result<Vec<PathBuf>> {
        Ok(self.storage()?.files.keys().cloned().collect())
    }

    fn path(&self, name: &str) -> PathBuf {
        name.into()
    }

    fn read(&self, path: &Path, range: Range<u64>) -> io::Result<(FileId, Vec<u8>)> {
        let storage = self.storage()?;
        let File { id, bytes, .. } = storage.files.get(path).ok_or(ErrorKind::NotFound)?;
        let [start, end] = [range.start, range.end].map(|at| at.min(bytes.len() as u64) as usize);
        Ok((*id, bytes[start..end].to_vec()))
    }

    fn append(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        self.write(|storage, is_full| {
            let written = if is_full { &bytes[..bytes.len() / 2] } else { bytes };
            storage.files.get_mut(path).map(|file| file.bytes.extend_from_slice(written))
        })
    }

    fn replace(&self, path: &Path, content: &mut dyn FnMut(FileId) -> Vec<u8>) -> io::Result<()> {
        self.write(|storage, is_full| {
            let id = storage.new_id();
            let bytes = content(id);
            if !is_full {
                storage.files.insert(path.into(), File { id, synced: bytes.len(), bytes });
            }
            Some(())
        })
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.write(|storage, _| {
            storage.files.remove(path);
            Some(())
        })
    }
}

/// The shipped ingest and verifiers, on a [`Storage`].
pub(super) struct Machine {
    storage: Arc<Mutex<Storage>>,
    retention: Retention,
    /// What the clock of the service shows.
    pub(super) uptime: Arc<AtomicI64>,
    pub(super) limits: Limits,
    service: Option<(Pool, Arc<Ingest>)>,
    runtime: tokio::runtime::Runtime,
}

impl Machine {
    /// A machine whose service is running, with segments of this many bytes.
    pub(super) fn new(segment: u64) -> Self {
        let retention = Retention { segment, most: 64 * segment, pause: Duration::ZERO, burst: 0 };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        let (storage, uptime, limits) = Default::default();
        let mut machine = Self { storage, retention, uptime, limits, service: None, runtime };
        machine.start();
        machine
    }

    pub(super) fn storage(&self) -> MutexGuard<'_, Storage> {
        lock(&self.storage)
    }

    pub(super) fn start(&mut self) {
        let (storage, retention) = (self.storage.clone(), self.retention);
        let process = self.storage().process;
        let open = move || {
            let mount = Mount { storage: storage.clone(), process };
            drop(mount.storage()?);
            Ok(JournalFolder { disk: Arc::new(mount), retention })
        };
        self.uptime = Arc::default();
        let uptime = self.uptime.clone();
        let clock = ServiceClock::reading(Box::new(move || uptime.load(SeqCst)));
        let mut pool = Pool::start(1, Budget::default(), Alarms::default()).unwrap();
        let (limits, redacts) = (self.limits, RedactionRule(Arc::new(|_| false)));
        let ingest =
            Ingest::start_in(&mut pool, (Some(Box::new(open)), clock), limits, redacts, Vec::new())
                .unwrap();
        self.service = Some((pool, ingest));
    }

    pub(super) fn stop(&mut self) -> Report {
        self.service.take().unwrap().0.finish(None)
    }

    /// The threads run to their end, but nothing that they find from now on reaches the disk.
    pub(super) fn kill(&mut self) -> Report {
        self.storage().process += 1;
        self.stop()
    }

    pub(super) fn ingest(&self) -> &Ingest {
        &self.service.as_ref().unwrap().1
    }

    pub(super) fn register(&self, order: &str) -> Result<bool, Rejection> {
        let json = format!(r#"{{"model":"register", "order":"{order}"}}"#);
        self.ingest().register(NAME, json.as_bytes())
    }

    pub(super) fn post(&self, number: Option<u64>, text: &str) -> Result<PostStatus, Rejection> {
        self.ingest().post(NAME, Post { text: text.as_bytes(), number, open: None })
    }

    /// What a `GET` of the object says, if it is there.
    pub(super) fn summary(&self, wait: Duration) -> Option<ObjectSummary> {
        let objects = lock(&self.ingest().pool.objects).clone();
        self.runtime.block_on(ObjectSummary::current(&objects, Some(self.ingest()), wait)).pop()
    }

    /// The object's verdict on all that the verifiers have been given, whatever its hosts have yet to report.
    pub(super) fn checked_so_far(&self) -> ObjectSummary {
        let (object, now) = (lock(&self.ingest().pool.objects)[0].clone(), Instant::now());
        self.ingest().pool.waker().wake();
        assert!(self.runtime.block_on(until(super::PATIENCE, || object.has_seen(now))));
        ObjectSummary::of(&object, true)
    }

    /// What a `DELETE` of the object says.
    pub(super) fn delete(&self) -> Result<ObjectSummary, Rejection> {
        let object = self.ingest().delete(NAME)?;
        self.runtime.block_on(until(Duration::MAX, || object.is_final()));
        self.ingest().forget(&object).map(|()| ObjectSummary::of(&object, true))
    }
}
