//! A source that may stall, read on a thread of its own so that the check can keep to its time.

use std::io::{self, Cursor, ErrorKind, Read};
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::thread;
use std::time::{Duration, Instant};

/// How often a stream that keeps its reader waiting hands control back.
pub(super) const TICK: Duration = Duration::from_millis(50);

const CHUNK: usize = 64 << 10;
const CHUNKS_AHEAD: usize = 4;

/// A source whose `read` gives `WouldBlock` rather than wait past the next [`TICK`].
///
/// Nothing can interrupt a thread that is blocked in a read, so the thread is not joined. It ends
/// when that read does.
pub(super) struct BackgroundReader {
    /// An empty chunk marks the end, so that a thread that dies is not taken for one.
    chunks: Receiver<io::Result<Vec<u8>>>,
    current: Cursor<Vec<u8>>,
    next_tick: Instant,
    has_ended: bool,
}

impl BackgroundReader {
    /// `open` runs on the new thread, since opening a named pipe can stall too.
    pub(super) fn spawn(
        open: Box<dyn FnOnce() -> io::Result<Box<dyn Read>> + Send>,
    ) -> io::Result<Self> {
        let (sender, chunks) = sync_channel(CHUNKS_AHEAD);
        thread::Builder::new().name("linmon-read".into()).spawn(move || {
            if let Err(error) = open().and_then(|source| pump(source, &sender)) {
                // Wrapped, so that its kind cannot pass for a tick. Nobody may be left to tell.
                let _ = sender.send(Err(io::Error::other(error)));
            }
        })?;
        Ok(Self {
            chunks,
            current: Cursor::default(),
            next_tick: Instant::now() + TICK,
            has_ended: false,
        })
    }
}

fn pump(mut source: Box<dyn Read>, sender: &SyncSender<io::Result<Vec<u8>>>) -> io::Result<()> {
    let mut buffer = vec![0; CHUNK];
    loop {
        let count = match source.read(&mut buffer) {
            Err(error) if error.kind() == ErrorKind::Interrupted => continue,
            count => count?,
        };
        if sender.send(Ok(buffer[..count].to_vec())).is_err() || count == 0 {
            return Ok(());
        }
    }
}

impl Read for BackgroundReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if !self.has_ended && self.current.position() == self.current.get_ref().len() as u64 {
            let patience = self.next_tick.saturating_duration_since(Instant::now());
            self.current = match self.chunks.recv_timeout(patience) {
                Ok(chunk) => Cursor::new(chunk?),
                Err(RecvTimeoutError::Timeout) => {
                    self.next_tick = Instant::now() + TICK;
                    return Err(ErrorKind::WouldBlock.into());
                }
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(io::Error::other("the reader panicked"));
                }
            };
            self.has_ended = self.current.get_ref().is_empty();
        }
        self.current.read(buffer)
    }
}
