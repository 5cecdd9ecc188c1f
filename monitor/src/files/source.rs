//! Where the bytes of a history come from. A history may have to be read more than once.

use std::fs::{self, File};
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::background_reader::BackgroundReader;
use super::compression::decompressed;

/// How much of a stream's beginning is kept, so that it can be read again.
const MOST_KEPT: usize = if cfg!(test) { 1 << 20 } else { 8 << 20 };

/// Counts the bytes that are read from all the files of one history, and reports them.
#[derive(Clone)]
pub(super) struct Progress {
    bytes: Arc<AtomicU64>,
    report: Arc<dyn Fn(u64) + Send + Sync>,
}

impl Progress {
    pub(super) fn new(report: Arc<dyn Fn(u64) + Send + Sync>) -> Self {
        Self { bytes: Arc::default(), report }
    }

    // ORDERING: here and in `add`, only the thread that parses uses the count.
    pub(super) fn start_over(&self) {
        self.bytes.store(0, Ordering::Relaxed);
    }

    fn add(&self, count: usize) {
        (self.report)(self.bytes.fetch_add(count as u64, Ordering::Relaxed) + count as u64);
    }
}

pub(super) struct Source {
    path: Option<PathBuf>,
    /// `None` for a regular file, which does not stall and can be opened again.
    stream: Option<Stream>,
    progress: Progress,
}

struct Stream {
    rest: BackgroundReader,
    /// All that has been taken from `rest`, unless that was too much to keep.
    kept: Option<Vec<u8>>,
    /// How much of it the current reading has had.
    position: usize,
    room: usize,
}

impl Source {
    /// `memory` is the budget of the check.
    pub(super) fn at(path: &Path, memory: usize, progress: Progress) -> io::Result<Self> {
        let owned = path.to_owned();
        let stream = match fs::metadata(path)?.is_file() {
            true => None,
            false => Some(Stream::new(|| File::open(owned), memory)?),
        };
        Ok(Self { path: Some(path.to_owned()), stream, progress })
    }

    pub(super) fn of(
        reader: impl Read + Send + 'static,
        memory: usize,
        progress: Progress,
    ) -> io::Result<Self> {
        Ok(Self { path: None, stream: Some(Stream::new(|| Ok(reader), memory)?), progress })
    }

    pub(super) fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    pub(super) fn is_regular_file(&self) -> bool {
        self.stream.is_none()
    }

    pub(super) fn can_open(&self) -> bool {
        self.stream.as_ref().is_none_or(|stream| stream.kept.is_some())
    }

    /// The contents from their beginning. A source that has nothing for now says so with `WouldBlock`.
    pub(super) fn open(&mut self, memory: usize) -> io::Result<Box<dyn Read + '_>> {
        let progress = self.progress.clone();
        match (&mut self.stream, &self.path) {
            (Some(stream @ Stream { kept: Some(_), .. }), _) => {
                stream.position = 0;
                Ok(Box::new(Counted(stream, progress)))
            }
            (None, Some(path)) => {
                let mut file = File::open(path)?;
                // On some systems, opening `/dev/stdin` again shares its position.
                file.rewind()?;
                decompressed(Counted(file, progress), memory)
            }
            _ => Err(io::Error::other("a long stream cannot be read twice; save it to a file")),
        }
    }
}

impl Stream {
    fn new<R: Read + 'static>(
        open: impl FnOnce() -> io::Result<R> + Send + 'static,
        memory: usize,
    ) -> io::Result<Self> {
        let rest = BackgroundReader::spawn(Box::new(move || decompressed(open()?, memory)))?;
        Ok(Self { rest, kept: Some(Vec::new()), position: 0, room: MOST_KEPT.min(memory / 8) })
    }
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = match &self.kept {
            Some(kept) if self.position < kept.len() => (&kept[self.position..]).read(buffer)?,
            _ => {
                let count = self.rest.read(buffer)?;
                self.kept.take_if(|kept| kept.len() + count > self.room);
                if let Some(kept) = &mut self.kept {
                    kept.extend_from_slice(&buffer[..count]);
                }
                count
            }
        };
        self.position += count;
        Ok(count)
    }
}

struct Counted<R>(R, Progress);

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&count| self.1.add(count))
    }
}
