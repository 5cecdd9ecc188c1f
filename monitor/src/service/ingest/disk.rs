//! The file operations that journals need. The fault simulation supplies its own.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use crate::witness::{check_size_limit, create_private_dir};

/// Tells a file from a copy of it, such as one that is restored from a backup.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct FileId {
    pub(super) inode: u64,
    pub(super) created: Option<SystemTime>,
}

impl FileId {
    #[cfg(unix)]
    fn of(file: &File) -> io::Result<Self> {
        let metadata = file.metadata()?;
        let inode = std::os::unix::fs::MetadataExt::ino(&metadata);
        Ok(Self { inode, created: metadata.created().ok() })
    }

    /// Windows gives a file the creation time of the one that it replaces, so copies go unnoticed.
    #[cfg(not(unix))]
    fn of(_: &File) -> io::Result<Self> {
        Ok(Self::default())
    }
}

/// A folder that one process has at a time. An operation that fails may have been done in part.
pub(super) trait Disk: Send + Sync {
    /// Tells this start of the machine from others.
    fn boot(&self) -> Option<String>;

    /// The paths of the journals.
    fn list(&self) -> io::Result<Vec<PathBuf>>;

    /// The path for a file with this name.
    fn path(&self, name: &str) -> PathBuf;

    /// The file's identity, and those bytes of `range` that it has.
    fn read(&self, path: &Path, range: Range<u64>) -> io::Result<(FileId, Vec<u8>)>;

    /// Adds to a file that exists. The bytes outlive the process, but not always the machine.
    fn append(&self, path: &Path, bytes: &[u8]) -> io::Result<()>;

    /// Puts a new file at `path`, whole or not at all, and syncs it.
    fn replace(&self, path: &Path, content: &mut dyn FnMut(FileId) -> Vec<u8>) -> io::Result<()>;

    /// Removes a file if it is there, and syncs that.
    fn remove(&self, path: &Path) -> io::Result<()>;
}

pub(super) struct FileSystem {
    folder: PathBuf,
    _lock: File,
}

impl FileSystem {
    /// While another process has the folder, the error is `WouldBlock`.
    pub(super) fn open(folder: PathBuf) -> io::Result<Self> {
        create_private_dir(&folder)?;
        // A folder that is read-only still has verdicts to show.
        let path = folder.join("lock");
        let lock = File::create(&path).or_else(|error| File::open(&path).map_err(|_| error))?;
        lock.try_lock()?;
        let disk = Self { folder, _lock: lock };
        // A process died while it was writing these.
        for draft in disk.files("new")? {
            drop(fs::remove_file(draft));
        }
        Ok(disk)
    }

    fn files(&self, extension: &str) -> io::Result<Vec<PathBuf>> {
        let paths = fs::read_dir(&self.folder)?.map(|entry| Ok(entry?.path()));
        let mut paths = paths.collect::<io::Result<Vec<_>>>()?;
        paths.retain(|path| path.extension() == Some(extension.as_ref()));
        Ok(paths)
    }

    fn sync(&self) -> io::Result<()> {
        if cfg!(unix) { File::open(&self.folder)?.sync_all() } else { Ok(()) }
    }
}

impl Disk for FileSystem {
    fn boot(&self) -> Option<String> {
        fs::read_to_string("/proc/sys/kernel/random/boot_id").ok().map(|id| id.trim().to_owned())
    }

    fn list(&self) -> io::Result<Vec<PathBuf>> {
        self.files("jsonl")
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    fn read(&self, path: &Path, range: Range<u64>) -> io::Result<(FileId, Vec<u8>)> {
        let (mut file, mut bytes) = (File::open(path)?, Vec::new());
        file.seek(SeekFrom::Start(range.start))?;
        (&file).take(range.end - range.start).read_to_end(&mut bytes)?;
        Ok((FileId::of(&file)?, bytes))
    }

    /// The file is opened each time, so that nothing is written to one that has been removed.
    fn append(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        let mut file = OpenOptions::new().append(true).open(path)?;
        check_size_limit(file.metadata()?.len() + bytes.len() as u64)?;
        file.write_all(bytes)
    }

    fn replace(&self, path: &Path, content: &mut dyn FnMut(FileId) -> Vec<u8>) -> io::Result<()> {
        create_private_dir(&self.folder)?;
        let mut draft =
            tempfile::Builder::new().prefix("").suffix(".new").tempfile_in(&self.folder)?;
        let bytes = content(FileId::of(draft.as_file())?);
        check_size_limit(bytes.len() as u64)?;
        draft.write_all(&bytes)?;
        draft.as_file().sync_all()?;
        draft.persist(path)?;
        self.sync()
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        match fs::remove_file(path).and_then(|()| self.sync()) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            removed => removed,
        }
    }
}
