//! The stored form of a journal: a header, then records.
//!
//! Each is a line of JSON, and the record of a request is followed by its body as it was posted. In format
//! 1, every line after the header is a [`JournalSnapshot`] of one request.
//!
//! The names of these fields and variants are the format. A record with an unknown one counts as damage,
//! so that a renamed field makes a gap and does not vanish.

use std::io;
use std::ops::Range;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::disk::FileId;
use super::numbering::Receipt;
use super::registration::{EventOrder, Registration};
use crate::service::hosts::{Dismissal, HostBatch, Nanos, StoredRoster};
use crate::service::posted::StoredUpdate;
use crate::witness::Witness;

/// The latest version of journals. Version 3 added `independent` to the registration, and `interpreted` to a request.
/// Version 4 added the order `hosts`, and `script`.
const FORMAT: u32 = 4;

/// The last line of a journal of format 1 that was closed.
const SEAL: &[u8] = b"\"sealed\"\n";

#[derive(Serialize, Deserialize)]
pub(super) struct JournalHeader {
    pub(super) format: u32,
    pub(super) object: String,
    pub(super) registration: Registration,
    /// The text of the model, if that is a script. The operator's file may change or go.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) script: Option<String>,
    /// The start of the machine during which the file was written.
    pub(super) boot: Option<String>,
    /// The file that this header was written to.
    pub(super) file: Option<FileId>,
    /// Whether the service stopped in good order, and synced all of the file.
    #[serde(default)]
    pub(super) sealed: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) violations: Option<Violations>,
}

impl JournalHeader {
    /// The earliest version that has all that the journal needs, so that a rollback keeps as many objects as it can.
    pub(super) fn least_format(&self) -> u32 {
        if self.registration.order == EventOrder::Hosts || self.script.is_some() {
            FORMAT
        } else {
            3
        }
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Violations {
    pub(super) count: u64,
    /// The witness of the first violation, and when that was found.
    pub(super) witness: Witness,
    pub(super) time: SystemTime,
}

/// What an object needs in order to go on from an unknown state.
#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct JournalSnapshot {
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) batches: Vec<Receipt>,
    pub(super) change: StoredUpdate,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) roster: Option<StoredRoster>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase", deny_unknown_fields)]
pub(super) enum JournalRecord {
    /// The history begins here.
    Registered,
    /// The journal can be cut here.
    Snapshot(JournalSnapshot),
    /// A new process took over here. The journal can be cut here too.
    Restart(JournalSnapshot),
    Request(RequestRecord),
    /// A gap began, as for a batch of another recorder.
    Interruption,
    /// A host joined with this request, whether or not its batch was taken.
    Heard(HostBatch),
    Dismissal(Dismissal),
    /// A request that may be a host's was refused at this time.
    Refusal(Nanos),
    /// The object's count of violations rose, for the key that has this CRC-32.
    Violation {
        count: u64,
        key: u32,
    },
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct RequestRecord {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) host: Option<HostBatch>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) batch: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) open: Option<usize>,
    /// Whether refusals, and values that come with their completions, were understood. Before format 3 they were not.
    #[serde(default)]
    pub(super) interpreted: bool,
    /// The length and the CRC-32 of the body.
    pub(super) bytes: usize,
    pub(super) crc: u32,
}

impl RequestRecord {
    /// The record of a request that has `body`, and no parameters.
    pub(super) fn of(body: &[u8]) -> Self {
        let (bytes, crc) = (body.len(), crc32fast::hash(body));
        Self { host: None, batch: None, open: None, interpreted: true, bytes, crc }
    }

    pub(super) fn receipt(&self) -> Option<Receipt> {
        self.batch.map(|number| (number, self.crc))
    }
}

pub(super) fn line(value: &impl Serialize) -> Vec<u8> {
    // These types have no maps whose keys are not strings, and so cannot fail.
    let mut line = serde_json::to_vec(value).unwrap_or_default();
    line.push(b'\n');
    line
}

/// A record, and where it is in its file.
pub(super) struct JournalEntry<'a> {
    pub(super) record: JournalRecord,
    pub(super) body: &'a [u8],
    pub(super) range: Range<usize>,
}

impl JournalEntry<'_> {
    pub(super) fn adds_events(&self) -> bool {
        use JournalRecord::{Dismissal, Heard, Interruption, Refusal, Request};

        matches!(self.record, Request(_) | Interruption | Heard(_) | Dismissal(_) | Refusal(_))
    }
}

/// A journal as it was read.
pub(super) struct JournalContents<'a> {
    pub(super) header: JournalHeader,
    /// The records before any damage.
    pub(super) records: Vec<JournalEntry<'a>>,
    pub(super) is_damaged: bool,
}

impl<'a> JournalContents<'a> {
    /// Only a header that cannot be read is an error.
    pub(super) fn parse(bytes: &'a [u8]) -> io::Result<Self> {
        #[derive(Deserialize)]
        struct Version {
            format: u32,
        }

        let line_at = |at: usize| Some(&bytes[at..=at + memchr::memchr(b'\n', &bytes[at..])?]);
        let first = line_at(0).unwrap_or(bytes);
        let Version { format } = serde_json::from_slice(first)?;
        if !(1..=FORMAT).contains(&format) {
            let cause = format!("format {format} is not known; this release reads 1 to {FORMAT}");
            return Err(io::Error::other(cause));
        }
        let mut header: JournalHeader = serde_json::from_slice(first)?;
        let (mut records, mut start) = (Vec::new(), first.len());
        // A record without its end was being written when the process died, and was never acknowledged.
        let is_damaged = loop {
            let Some(line) = line_at(start) else { break false };
            let record = match format {
                1 if line == SEAL => {
                    header.sealed = true;
                    break false;
                }
                1 => serde_json::from_slice(line).map(JournalRecord::Snapshot),
                _ => serde_json::from_slice(line),
            };
            let Ok(record) = record else { break true };
            let (mut body, mut end) = (&[][..], start + line.len());
            if let JournalRecord::Request(request) = &record {
                let Some([text @ .., _newline]) = bytes[end..].get(..=request.bytes) else {
                    break false;
                };
                if crc32fast::hash(text) != request.crc {
                    break true;
                }
                (body, end) = (text, end + text.len() + 1);
            }
            records.push(JournalEntry { record, body, range: start..end });
            start = end;
        };
        Ok(Self { header, records, is_damaged })
    }

    /// Whether the records have every request that was acknowledged. What a process has written outlives
    /// it, but not always the machine going down, and a copy may be older than the file that it was made of.
    pub(super) fn is_complete(&self, file: FileId, boot: Option<&str>) -> bool {
        let Self { header, records, is_damaged } = self;
        let is_intact = header.sealed || (boot.is_some() && boot == header.boot.as_deref());
        is_intact && header.file.is_none_or(|it| it == file) && !records.is_empty() && !is_damaged
    }
}
