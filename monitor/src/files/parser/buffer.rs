//! The part of a file's text that has been read and not yet used.

use std::io::{ErrorKind, Read};

use crate::budget::{Meter, Reason};
use crate::encoding::TextDecoder;
use crate::files::error::{FileError, ReadError};

/// The bytes that are read at a time.
const CHUNK: usize = 64 << 10;

/// The longest record, comment or log line, in bytes of UTF-8.
const LONGEST_RECORD: usize = if cfg!(test) { 4 << 20 } else { 64 << 20 };

/// What a small value takes while it is parsed and checked.
const VALUE_BYTES: usize = 64;

pub(super) struct TextBuffer<'a> {
    source: Box<dyn Read + 'a>,
    meter: Meter,
    chunk: Vec<u8>,
    decoder: TextDecoder,
    text: String,
    /// Where in `text` the unused part begins.
    start: usize,
    /// The line on which the unused part begins.
    pub(super) line: u64,
    /// The bytes of text that have been used.
    pub(super) used: usize,
    /// Whether the text reaches the end of the file.
    pub(super) ended: bool,
}

impl<'a> TextBuffer<'a> {
    /// A `source` that has nothing for now says so with [`ErrorKind::WouldBlock`].
    pub(super) fn new(source: Box<dyn Read + 'a>, meter: Meter) -> Self {
        Self {
            source,
            meter,
            chunk: vec![0; CHUNK],
            decoder: TextDecoder::keeping_stray_bytes(),
            text: String::new(),
            start: 0,
            line: 1,
            used: 0,
            ended: false,
        }
    }

    pub(super) fn rest(&self) -> &str {
        &self.text[self.start..]
    }

    pub(super) fn has_stray_bytes(&self) -> bool {
        self.decoder.has_stray_bytes()
    }

    /// Estimates the memory that parsing the next `length` bytes takes, which has to fit the budget. A short
    /// record counts as nothing.
    #[inline]
    pub(super) fn make_room_for(&self, length: usize) -> Result<usize, ReadError> {
        if length < CHUNK {
            return Ok(0);
        }
        let values = self.rest()[..length].bytes().filter(|byte| b",:[{( ".contains(byte)).count();
        self.meter.hold(values * VALUE_BYTES).map_err(ReadError::Spent)?;
        Ok(values * VALUE_BYTES)
    }

    pub(super) fn consume(&mut self, length: usize) {
        self.line += line_breaks(&self.rest()[..length]);
        self.start += length;
        self.used += length;
    }

    /// Reads on, because the rest does not hold a whole record.
    ///
    /// That record will be parsed again from its beginning. A long rest is therefore doubled, which
    /// keeps the total work linear.
    pub(super) fn extend(&mut self) -> Result<(), ReadError> {
        self.text.drain(..std::mem::take(&mut self.start));
        let length = self.text.len();
        if length > LONGEST_RECORD {
            let cause =
                format!("a record is longer than the limit of {} MiB", LONGEST_RECORD >> 20);
            return Err(ReadError::at(self.line, cause));
        }
        let wanted = if length < CHUNK {
            length + 1
        } else {
            self.meter.hold(4 * length).map_err(ReadError::Spent)?;
            (2 * length).min(LONGEST_RECORD + 1)
        };
        while self.text.len() < wanted && !self.ended {
            self.read()?;
        }
        Ok(())
    }

    fn read(&mut self) -> Result<(), ReadError> {
        if self.meter.is_late() {
            return Err(ReadError::Spent(Reason::Time));
        }
        let count = match self.source.read(&mut self.chunk) {
            Ok(count) => count,
            Err(error) if error.kind() == ErrorKind::Interrupted => return Ok(()),
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Err(ReadError::Idle),
            Err(error) => return Err(ReadError::Bad(FileError::new(error))),
        };
        self.ended = count == 0;
        let decoded = self.decoder.push(&self.chunk[..count], &mut self.text);
        decoded.map_err(|error| ReadError::at(self.line + line_breaks(self.rest()), error))
    }
}

fn line_breaks(text: &str) -> u64 {
    memchr::memchr_iter(b'\n', text.as_bytes()).count() as u64
}
