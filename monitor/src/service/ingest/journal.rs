//! Writing one object's journal: a write-ahead log of its requests, with its violations.
//!
//! A request is appended before it is acknowledged, and refused if that fails. The next process checks the
//! requests again, so a kill loses none.
//!
//! To keep the file short, it is divided into segments. Each begins with a snapshot of the operations that
//! may still take effect, from which checking can resume in an unknown state. A segment is dropped once
//! the *next* has been checked too, which leaves that one to show the state:
//!
//! ```text
//! | dropped | dropped | kept: shows the state | kept           | kept      ...
//!                                                    ^ checked up to here
//! ```

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant, SystemTime};

use super::disk::{Disk, FileSystem};
use super::journal_format::{
    JournalEntry, JournalHeader, JournalRecord, JournalSnapshot, RequestRecord, Violations, line,
};
use super::registration::Registration;
use crate::runtime::Health;
use crate::witness::Witness;

/// How much a journal keeps.
#[derive(Clone, Copy)]
pub(super) struct Retention {
    /// The bytes of requests in a segment.
    pub(super) segment: u64,
    /// A segment with this many bytes after it is dropped even if the verifiers are stuck.
    pub(super) most: u64,
    /// Dropping segments syncs the file, so it waits this long, or until `burst` bytes can be dropped.
    pub(super) pause: Duration,
    pub(super) burst: u64,
}

impl Retention {
    /// Enough for a service that lets `backlog` bytes wait. A restart reads a journal whole, so a burst may
    /// add only half of the backlog's `share` of the memory.
    pub(super) fn new(backlog: usize, share: usize) -> Self {
        let most = backlog.max(64 << 20);
        let burst = (most.min(share) / 2) as u64;
        Self { segment: 1 << 20, most: most as u64, pause: Duration::from_secs(1), burst }
    }
}

/// The folder of journals.
#[derive(Clone)]
pub(super) struct JournalFolder {
    pub(super) disk: Arc<dyn Disk>,
    pub(super) retention: Retention,
}

impl JournalFolder {
    /// While another process has the folder, the error is `WouldBlock`.
    pub(super) fn open(witness_dir: &Path, retention: Retention) -> io::Result<Self> {
        Ok(Self { disk: Arc::new(FileSystem::open(witness_dir.join(".streams"))?), retention })
    }
}

/// The beginning of a segment.
struct SegmentStart {
    /// The bytes of records before the segment.
    offset: u64,
    /// The verifiers had been given those records by this moment.
    at: Instant,
}

/// The journal's records are those in `stored`, followed by `unwritten`.
pub(super) struct Journal {
    folder: JournalFolder,
    path: PathBuf,
    header: JournalHeader,
    health: Arc<Health>,
    stored: Range<u64>,
    unwritten: Vec<u8>,
    /// Whether the file has to be written anew before anything is appended.
    is_stale: bool,
    is_failing: bool,
    cuts: Vec<SegmentStart>,
    /// The offset at which the next segment is due.
    next_cut: u64,
    trimmed: Option<Instant>,
    /// The keys of the recorded violations that checking the requests again may find once more.
    expected: Vec<u32>,
}

impl Journal {
    fn new(
        folder: &JournalFolder,
        path: PathBuf,
        header: JournalHeader,
        health: &Arc<Health>,
    ) -> Self {
        let script = header.registration.user_model.as_ref().and_then(|it| it.script());
        Self {
            header: JournalHeader { script, boot: folder.disk.boot(), sealed: false, ..header },
            folder: folder.clone(),
            path,
            health: health.clone(),
            stored: 0..0,
            unwritten: Vec::new(),
            is_stale: true,
            is_failing: false,
            cuts: Vec::new(),
            next_cut: folder.retention.segment,
            trimmed: None,
            expected: Vec::new(),
        }
    }

    /// Writes the journal of a new object.
    pub(super) fn create(
        (folder, path): (&JournalFolder, PathBuf),
        object: &str,
        registration: &Registration,
        health: &Arc<Health>,
    ) -> io::Result<Self> {
        let header = JournalHeader {
            format: 0,
            object: object.to_owned(),
            registration: registration.clone(),
            script: None,
            boot: None,
            file: None,
            sealed: false,
            violations: None,
        };
        let mut journal = Self::new(folder, path, header, health);
        journal.unwritten = line(&JournalRecord::Registered);
        journal.flush().map(|()| journal)
    }

    /// Goes on with an earlier process's journal, whose requests lead to `snapshot`. They stay until they are
    /// checked, since this process can be killed too.
    pub(super) fn reopen(
        (folder, path): (&JournalFolder, PathBuf),
        header: JournalHeader,
        records: &[JournalEntry<'_>],
        snapshot: JournalSnapshot,
        health: &Arc<Health>,
    ) -> Self {
        let mut journal = Self::new(folder, path, header, health);
        let records = match records {
            _ if !records.iter().any(JournalEntry::adds_events) => &[],
            // The new record takes the place of the last, so restarts alone add nothing.
            [earlier @ .., JournalEntry { record: JournalRecord::Restart(_), .. }] => earlier,
            _ => records,
        };
        if let Some((first, last)) = records.first().zip(records.last()) {
            journal.stored = first.range.start as u64..last.range.end as u64;
        }
        for entry in records {
            let offset = entry.range.start as u64 - journal.stored.start;
            match entry.record {
                JournalRecord::Snapshot(_) | JournalRecord::Restart(_) => {
                    journal.cuts.push(SegmentStart { offset, at: Instant::now() });
                }
                JournalRecord::Violation { key, .. } => journal.expected.push(key),
                _ => {}
            }
        }
        journal.begin_segment(&JournalRecord::Restart(snapshot));
        drop(journal.flush());
        journal
    }

    /// Notes that the verifiers have only now been given the requests of a [reopened](Self::reopen) journal.
    pub(super) fn note_replayed(&mut self) {
        self.cuts.iter_mut().for_each(|cut| cut.at = Instant::now());
    }

    fn length(&self) -> u64 {
        self.stored.end - self.stored.start + self.unwritten.len() as u64
    }

    fn begin_segment(&mut self, record: &JournalRecord) {
        let (offset, snapshot) = (self.length(), line(record));
        self.cuts.push(SegmentStart { offset, at: Instant::now() });
        self.unwritten.extend_from_slice(&snapshot);
        // Snapshots take half of the file at most.
        self.next_cut = self.length() + self.folder.retention.segment.max(snapshot.len() as u64);
    }

    /// Forgets every record but `snapshot`.
    fn start_over(&mut self, snapshot: JournalSnapshot) {
        (self.stored, self.unwritten, self.cuts) = Default::default();
        self.is_stale = true;
        self.begin_segment(&JournalRecord::Restart(snapshot));
    }

    /// Adds a request, which must not be acknowledged if this fails. `snapshot` sums up the earlier ones.
    pub(super) fn append(
        &mut self,
        request: RequestRecord,
        body: &[u8],
        snapshot: impl Fn() -> JournalSnapshot,
    ) -> io::Result<()> {
        if self.length() >= self.next_cut {
            self.begin_segment(&JournalRecord::Snapshot(snapshot()));
        }
        if let Err(error) = self.flush() {
            if !matches!(error.kind(), ErrorKind::NotFound | ErrorKind::UnexpectedEof) {
                return Err(error);
            }
            // Somebody has removed the file, or a part of it.
            self.start_over(snapshot());
            self.flush()?;
        }
        let written =
            self.write(&[&line(&JournalRecord::Request(request))[..], body, b"\n"].concat());
        self.account_for(written)
    }

    /// Adds a record of something that cannot be refused. If that fails, every later write tries again.
    pub(super) fn note(&mut self, record: &JournalRecord) {
        self.unwritten.extend(line(record));
        drop(self.flush());
    }

    /// Records a violation on `key`, and says whether it is news. The header keeps the first for good.
    pub(super) fn note_violation(&mut self, key: u32, witness: impl FnOnce() -> Witness) -> bool {
        if let Some(at) = self.expected.iter().position(|&it| it == key) {
            self.expected.swap_remove(at);
            return false;
        }
        let violations = self.header.violations.get_or_insert_with(|| {
            self.is_stale = true;
            Violations { count: 0, witness: witness(), time: SystemTime::now() }
        });
        violations.count = violations.count.saturating_add(1);
        let count = violations.count;
        self.note(&JournalRecord::Violation { count, key });
        true
    }

    /// Has the next write drop the segments that are no longer needed, if they are half of the file.
    /// `has_checked` says whether the verifiers are done with all that they were given before a moment.
    pub(super) fn trim(&mut self, has_checked: impl Fn(Instant) -> bool) {
        let (Retention { most, pause, burst, .. }, length) = (self.folder.retention, self.length());
        let is_rested = self.trimmed.is_none_or(|at| at.elapsed() >= pause);
        let is_due = |offset| 2 * offset >= length && (is_rested || offset >= burst);
        let mut due = self.cuts.windows(2).rev().take_while(|pair| is_due(pair[0].offset));
        let found = due.find(|pair| length - pair[1].offset > most || has_checked(pair[1].at));
        let Some(dropped) = found.map(|pair| pair[0].offset) else { return };
        self.cuts.retain(|cut| cut.offset >= dropped);
        self.cuts.iter_mut().for_each(|cut| cut.offset -= dropped);
        let from_file = dropped.min(self.stored.end - self.stored.start);
        self.stored.start += from_file;
        self.unwritten.drain(..(dropped - from_file) as usize);
        self.next_cut -= dropped;
        (self.is_stale, self.trimmed) = (true, Some(Instant::now()));
    }

    /// Closes the journal of an object whose requests have all been checked.
    pub(super) fn seal(mut self, snapshot: JournalSnapshot) {
        self.header.sealed = true;
        self.start_over(snapshot);
        drop(self.flush());
    }

    pub(super) fn remove(&mut self) -> io::Result<()> {
        let removed = self.folder.disk.remove(&self.path);
        self.account_for(removed)
    }

    /// Makes the file hold the header and every record. After a failure the file is stale.
    fn flush(&mut self) -> io::Result<()> {
        let flushed = if self.is_stale {
            self.rewrite()
        } else if self.unwritten.is_empty() {
            return Ok(());
        } else {
            let unwritten = std::mem::take(&mut self.unwritten);
            self.write(&unwritten).inspect_err(|_| self.unwritten = unwritten)
        };
        self.account_for(flushed)
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.folder.disk.append(&self.path, bytes).inspect_err(|_| self.is_stale = true)?;
        self.stored.end += bytes.len() as u64;
        Ok(())
    }

    fn rewrite(&mut self) -> io::Result<()> {
        let Self { folder: JournalFolder { disk, .. }, path, header, stored, unwritten, .. } = self;
        // A replacement that fails may still have happened, so the records move to memory first.
        if !stored.is_empty() {
            let (_, records) = disk.read(path, stored.clone())?;
            if (records.len() as u64) < stored.end - stored.start {
                return Err(ErrorKind::UnexpectedEof.into());
            }
            unwritten.splice(..0, records);
            *stored = 0..0;
        }
        let mut start = 0;
        disk.replace(path, &mut |file| {
            (header.format, header.file) = (header.least_format(), Some(file));
            let header = line(header);
            start = header.len() as u64;
            [&header[..], unwritten].concat()
        })?;
        *stored = start..start + std::mem::take(unwritten).len() as u64;
        self.is_stale = false;
        Ok(())
    }

    /// Counts every failure, and logs the first of a series.
    fn account_for(&mut self, outcome: io::Result<()>) -> io::Result<()> {
        let was_failing = std::mem::replace(&mut self.is_failing, outcome.is_err());
        outcome.inspect_err(|error| {
            // ORDERING: a statistic, which guards no data.
            self.health.journal_failures.fetch_add(1, Relaxed);
            if !was_failing {
                let object = &self.header.object;
                tracing::warn!(object, %error, "cannot write the journal, so requests are refused");
            }
        })
    }
}
