//! The certificate of a whole run, as it is written: a header, a line for each event, an end, and a digest of all that.
//!
//! It holds no order. That of two pushes on a stack can stay open until the run ends, so no writer in flat memory could give one. It is
//! the certificate of Castañeda and Rodríguez's Theorem 8.2: a history that the clients cannot tell from the real one.

use std::io::{self, Write};

use serde::{Deserialize, Serialize};
use serde_json::Value as Json;
use sha2::{Digest, Sha256};

use super::folder::check_size_limit;
use super::interval::Interval;
use crate::erased::{AnyEvent, AnyModel};
use crate::history::{Cause, Event, Fate};

/// The version of the format.
pub(crate) const RUN_FORMAT: u64 = 1;

pub(crate) const RUN_KIND: &str = "run-certificate";

/// The first line.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct RunHeader {
    pub(crate) format: u64,
    pub(crate) kind: String,
    pub(crate) model: String,
    pub(crate) object: String,
    /// The model's initial state, in which every key starts.
    pub(crate) initial: Json,
}

/// Any later line. The first five are the kinds of [`Event`], with the position of a hint or null.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum RunLine {
    Op(Interval, Option<u64>),
    Open(u64, Interval),
    Close(u64, StoredFate, Option<u64>),
    Gap(u64, Cause),
    Resume(u64),
    End(RunEnd),
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum StoredFate {
    Returned(Json, u64),
    Failed,
    Unknown,
    Over(u64),
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct RunEnd {
    /// Every operation that was called before this time is listed, or in a gap.
    pub(crate) time: u64,
    /// How many operations fell into gaps.
    pub(crate) missed: u64,
    /// How many were on keys outside the sample.
    pub(crate) sampled: u64,
}

/// The digest in hexadecimal, and the last line of a file whose earlier bytes have gone into `hasher`.
pub(crate) fn seal(hasher: Sha256) -> (String, String) {
    let digest: String = hasher.finalize().iter().map(|byte| format!("{byte:02x}")).collect();
    let line = format!("{{\"sha256\":\"{digest}\"}}\n");
    (digest, line)
}

pub(crate) struct RunWriter<W> {
    out: W,
    hasher: Sha256,
    /// The lines that have yet to be written.
    lines: Vec<u8>,
    written: u64,
}

impl<W: Write> RunWriter<W> {
    pub(crate) fn new(out: W) -> Self {
        Self { out, hasher: Sha256::new(), lines: Vec::new(), written: 0 }
    }

    pub(crate) fn begin(&mut self, model: &AnyModel, object: &str) -> io::Result<()> {
        self.add(&RunHeader {
            format: RUN_FORMAT,
            kind: RUN_KIND.to_owned(),
            model: model.name().to_owned(),
            object: object.to_owned(),
            initial: model.initial().to_json(),
        })
    }

    pub(crate) fn write(&mut self, events: impl IntoIterator<Item = AnyEvent>) -> io::Result<()> {
        for event in events {
            self.add(&match event {
                Event::Whole(operation) => {
                    let (key, operation) = operation.split();
                    RunLine::Op(
                        Interval::stored(key.to_json(), &operation),
                        operation.hint.position(),
                    )
                }
                Event::Opened(id, operation) => {
                    let (key, operation) = operation.split();
                    RunLine::Open(id, Interval::stored(key.to_json(), &operation))
                }
                Event::Closed(id, fate, hint) => {
                    let fate = match fate {
                        Fate::Returned(result, time) => {
                            StoredFate::Returned(result.to_json(), time)
                        }
                        Fate::Failed => StoredFate::Failed,
                        Fate::Unknown => StoredFate::Unknown,
                        Fate::Over(time) => StoredFate::Over(time),
                    };
                    RunLine::Close(id, fate, hint.position())
                }
                Event::Gap(time, cause) => RunLine::Gap(time, cause),
                Event::Resume(time) => RunLine::Resume(time),
            })?;
        }
        self.flush()
    }

    /// Writes the last two lines, and gives the digest and the output.
    pub(crate) fn end(&mut self, end: RunEnd) -> io::Result<(String, &mut W)> {
        self.add(&RunLine::End(end))?;
        self.flush()?;
        let (digest, line) = seal(self.hasher.clone());
        self.lines.extend(line.bytes());
        self.flush().map(|()| (digest, &mut self.out))
    }

    fn add(&mut self, line: &impl Serialize) -> io::Result<()> {
        serde_json::to_writer(&mut self.lines, line)?;
        self.lines.push(b'\n');
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        if self.lines.is_empty() {
            return Ok(());
        }
        self.written += self.lines.len() as u64;
        check_size_limit(self.written)?;
        self.hasher.update(&self.lines);
        self.out.write_all(&self.lines)?;
        self.lines.clear();
        Ok(())
    }
}
