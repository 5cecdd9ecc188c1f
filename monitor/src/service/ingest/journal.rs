//! What has to outlive the process for a stream to go on without a false alarm.
//!
//! An unknown state is not enough. A write that was announced before the restart can take effect after
//! it, so the next process has to know every operation that still may.
//!
//! A journal is JSON Lines: a header, an entry that sums up all before it, and an entry for each later
//! request, written before that is acknowledged. When it has grown long it is replaced whole.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::numbering::Receipt;
use super::registration::Registration;
use crate::format::Change;
use crate::witness::create_private_dir;

/// The version of the journals that this release writes.
const FORMAT: u32 = 1;

/// A journal is replaced when it has doubled, and grown by this many bytes besides.
const SLACK: u64 = 1 << 20;

/// How often a journal that could not be written is tried again.
const RETRY_AFTER: Duration = Duration::from_secs(1);

#[derive(Serialize, Deserialize)]
struct Header {
    format: u32,
    object: String,
    registration: Registration,
    /// Tells this start of the machine from others.
    boot: Option<String>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Entry {
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) batches: Vec<Receipt>,
    pub(super) change: Change,
}

/// The last line of a journal that was closed, and is on the disk.
const SEAL: &[u8] = b"\"sealed\"\n";

/// The folder of journals, which one process has at a time.
pub(super) struct Folder {
    path: PathBuf,
    boot: Option<String>,
    _lock: File,
}

/// The journal of an earlier process.
pub(super) struct Found {
    pub(super) path: PathBuf,
    pub(super) object: String,
    pub(super) registration: Registration,
    pub(super) entries: Vec<Entry>,
    /// Whether the entries have every request that was acknowledged.
    pub(super) is_complete: bool,
}

impl Folder {
    /// While another process has it, the error is `WouldBlock`.
    pub(super) fn open(witness_dir: &Path) -> io::Result<Self> {
        let path = witness_dir.join(".streams");
        create_private_dir(&path)?;
        let lock = File::create(path.join("lock"))?;
        lock.try_lock()?;
        let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").ok();
        Ok(Self { path, boot: boot.map(|id| id.trim().to_owned()), _lock: lock })
    }

    /// An error names the journal that cannot be read. That file is left as it is.
    pub(super) fn journals(&self) -> io::Result<Vec<Found>> {
        let mut found = Vec::new();
        for entry in fs::read_dir(&self.path)? {
            let path = entry?.path();
            if path.extension() == Some("new".as_ref()) {
                // A process died while it was writing this.
                drop(fs::remove_file(path));
            } else if path.extension() == Some("jsonl".as_ref()) {
                let named = |error| io::Error::other(format!("{}: {error}", path.display()));
                found.push(self.read(&path).map_err(named)?);
            }
        }
        found.sort_by(|a, b| a.object.cmp(&b.object));
        Ok(found)
    }

    fn read(&self, path: &Path) -> io::Result<Found> {
        #[derive(Deserialize)]
        struct Version {
            format: u32,
        }

        let bytes = fs::read(path)?;
        let (bytes, is_sealed) = bytes.strip_suffix(SEAL).map_or((&*bytes, false), |it| (it, true));
        let mut lines = bytes.split_inclusive(|&byte| byte == b'\n');
        let first = lines.next().unwrap_or_default();
        let Version { format } = serde_json::from_slice(first)?;
        if format != FORMAT {
            let cause = format!("format {format} is not known; this release reads {FORMAT}");
            return Err(io::Error::other(cause));
        }
        let Header { object, registration, boot, .. } = serde_json::from_slice(first)?;
        // A line without its end was being written when the process died, and was never acknowledged.
        let lines: Vec<_> = lines.filter(|line| line.ends_with(b"\n")).collect();
        let entries: Vec<_> =
            lines.iter().map_while(|it| serde_json::from_slice(it).ok()).collect();
        // What a process has written survives it, but not always the machine going down.
        let is_intact = is_sealed || (boot.is_some() && boot == self.boot);
        let is_complete = is_intact && !entries.is_empty() && entries.len() == lines.len();
        Ok(Found { path: path.to_owned(), object, registration, entries, is_complete })
    }

    /// A journal at `path`, or at a new one. Nothing is written before [`Journal::replace`].
    pub(super) fn journal(
        &self,
        path: Option<PathBuf>,
        object: &str,
        registration: &Registration,
    ) -> Journal {
        let (object, registration) = (object.to_owned(), registration.clone());
        let header =
            line(&Header { format: FORMAT, object, registration, boot: self.boot.clone() });
        let state = State::Broken(None);
        Journal { folder: self.path.clone(), path, header, state }
    }
}

pub(super) struct Journal {
    folder: PathBuf,
    path: Option<PathBuf>,
    header: Vec<u8>,
    state: State,
}

enum State {
    /// With how many more bytes it may take.
    Open(File, u64),
    /// With when that was last found.
    Broken(Option<Instant>),
}

impl Journal {
    /// Adds `entry`. `snapshot` sums up everything before it.
    pub(super) fn append(
        &mut self,
        entry: &Entry,
        snapshot: impl FnOnce() -> Entry,
    ) -> io::Result<()> {
        match self.state {
            State::Broken(Some(since)) if since.elapsed() < RETRY_AFTER => return Ok(()),
            State::Broken(_) | State::Open(_, 0) => self.replace(&snapshot())?,
            State::Open(..) => {}
        }
        let (State::Open(file, room), line) = (&mut self.state, line(entry)) else { return Ok(()) };
        *room = room.saturating_sub(line.len() as u64);
        file.write_all(&line).inspect_err(|_| self.break_off())
    }

    /// Writes it anew, whole or not at all.
    pub(super) fn replace(&mut self, snapshot: &Entry) -> io::Result<()> {
        let text = [&self.header[..], &line(snapshot)].concat();
        let file = self.write(&text).inspect_err(|_| self.break_off())?;
        self.state = State::Open(file, text.len() as u64 + SLACK);
        Ok(())
    }

    fn write(&mut self, text: &[u8]) -> io::Result<File> {
        let mut draft =
            tempfile::Builder::new().prefix("").suffix(".new").tempfile_in(&self.folder)?;
        draft.write_all(text)?;
        draft.as_file().sync_all()?;
        let file = match &self.path {
            Some(path) => draft.persist(path)?,
            None => {
                let path = draft.path().with_extension("jsonl");
                let file = draft.persist_noclobber(&path)?;
                self.path = Some(path);
                file
            }
        };
        sync_folder(&self.folder)?;
        Ok(file)
    }

    /// It can no longer be complete, and has to say so. Cutting it down to its header does that, and
    /// works on a full disk.
    fn break_off(&mut self) {
        self.state = State::Broken(Some(Instant::now()));
        let cut = |path: &PathBuf| {
            let header = fs::read(path)?.iter().position(|&byte| byte == b'\n');
            OpenOptions::new().write(true).open(path)?.set_len(header.map_or(0, |at| at as u64 + 1))
        };
        if self.path.as_ref().is_some_and(|path| cut(path).is_err()) {
            drop(self.remove());
        }
    }

    /// Nothing is appended after this.
    pub(super) fn seal(self) -> io::Result<()> {
        let State::Open(mut file, _) = self.state else { return Ok(()) };
        file.sync_data()?;
        file.write_all(SEAL)?;
        file.sync_data()
    }

    pub(super) fn remove(&mut self) -> io::Result<()> {
        match self.path.as_ref().map(fs::remove_file) {
            Some(Err(error)) if error.kind() != io::ErrorKind::NotFound => Err(error),
            _ => sync_folder(&self.folder),
        }
    }
}

fn line(value: &impl Serialize) -> Vec<u8> {
    // These types have no maps whose keys are not strings, and so cannot fail.
    let mut line = serde_json::to_vec(value).unwrap_or_default();
    line.push(b'\n');
    line
}

fn sync_folder(folder: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(folder)?.sync_all() } else { Ok(()) }
}
