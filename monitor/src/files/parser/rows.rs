//! Splitting a row of a table into cells, by way of `csv-core`.

use csv_core::{ReadRecordResult, Reader, ReaderBuilder};

use super::text::SyntaxError;

pub(super) struct RowSplitter {
    reader: Box<Reader>,
    /// The cells of the latest row, one after the other, and where each ends. Both have room to spare.
    bytes: Vec<u8>,
    ends: Vec<usize>,
    count: usize,
}

impl RowSplitter {
    pub(super) fn new(separator: u8) -> Result<Self, SyntaxError> {
        let reader = Box::new(ReaderBuilder::new().delimiter(separator).build());
        Ok(Self { reader, bytes: vec![0; 256], ends: vec![0; 16], count: 0 })
    }

    /// Splits the row with which `text` begins, and returns its length. `ended` says that the file ends with `text`.
    pub(super) fn split(&mut self, text: &str, ended: bool) -> Result<usize, SyntaxError> {
        self.reader.reset();
        let (mut read, mut written) = (0, 0);
        self.count = 0;
        loop {
            // At the end of the file, a line break ends the row unless a quote is still open.
            let input = if read < text.len() { &text.as_bytes()[read..] } else { b"\n" };
            let (result, used, bytes, cells) = self.reader.read_record(
                input,
                &mut self.bytes[written..],
                &mut self.ends[self.count..],
            );
            (read, written, self.count) = (read + used, written + bytes, self.count + cells);
            match result {
                _ if read > text.len() && !ended => return Err(SyntaxError::Incomplete),
                ReadRecordResult::Record => return Ok(read.min(text.len())),
                _ if read > text.len() => return Err(SyntaxError::Incomplete),
                ReadRecordResult::OutputFull => self.bytes.resize(2 * self.bytes.len(), 0),
                ReadRecordResult::OutputEndsFull => self.ends.resize(2 * self.ends.len(), 0),
                ReadRecordResult::InputEmpty | ReadRecordResult::End => {}
            }
        }
    }

    pub(super) fn cells(&self) -> impl Iterator<Item = &str> {
        self.ends[..self.count].iter().scan(0, |start, &end| {
            // Only ASCII quotes and separators have been taken out of the text.
            Some(
                str::from_utf8(&self.bytes[std::mem::replace(start, end)..end]).unwrap_or_default(),
            )
        })
    }
}
