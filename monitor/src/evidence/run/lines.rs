//! The lines of a run's certificate, and whether they are the ones that were written.

use std::io::{self, BufRead, Read};

use sha2::{Digest, Sha256};

use crate::witness::seal;

/// What the last line begins with, and no other.
const SEAL: &[u8] = br#"{"sha256":"#;

pub(super) enum NextLine<'a> {
    Line(&'a [u8]),
    /// The file ends with this digest, which is that of all its other lines.
    Intact(String),
    /// The file has been damaged in this way.
    Damaged(String),
}

pub(super) struct SealedLines<'a> {
    input: &'a mut dyn BufRead,
    hasher: Sha256,
    line: Vec<u8>,
    /// The most bytes that a line may have.
    longest: usize,
    /// How many whole lines have been read.
    pub(super) count: u64,
}

impl<'a> SealedLines<'a> {
    pub(super) fn new(input: &'a mut dyn BufRead, longest: usize) -> Self {
        Self { input, hasher: Sha256::new(), line: Vec::new(), longest, count: 0 }
    }

    pub(super) fn next(&mut self) -> io::Result<NextLine<'_>> {
        self.line.clear();
        (&mut self.input).take(self.longest as u64).read_until(b'\n', &mut self.line)?;
        if !self.line.ends_with(b"\n") {
            if self.line.len() == self.longest {
                let cause = format!("line {} is too long for the memory budget", self.count + 1);
                return Err(io::Error::other(cause));
            }
            return Ok(NextLine::Damaged(format!(
                "the end is missing: it was cut off after line {}",
                self.count
            )));
        }
        self.count += 1;
        if !self.line.starts_with(SEAL) {
            self.hasher.update(&self.line);
            return Ok(NextLine::Line(&self.line));
        }
        let (digest, expected) = seal(self.hasher.clone());
        Ok(if self.line != expected.as_bytes() {
            NextLine::Damaged("the digest is not that of the lines: it was altered".into())
        } else if !self.input.fill_buf()?.is_empty() {
            NextLine::Damaged("something follows the digest: it was altered".into())
        } else {
            NextLine::Intact(digest)
        })
    }
}
