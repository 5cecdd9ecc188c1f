//! The witnesses that the service shows: the dumps in its folder, and those that have none.

use std::fs;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use foldhash::HashMap;
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

use super::ingest::Ingest;
use crate::encoding::decode;
use crate::runtime::{UndumpedWitnesses, lock};
use crate::witness::{Time, WITNESS_FORMAT, Witness};

/// A larger file is not taken for a dump.
const LARGEST_DUMP: u64 = 64 << 20;

/// What the ids of witnesses without a dump begin with. No dump has a dot in its id.
const IN_MEMORY: &str = "memory.";

/// What the ids of the witnesses that only a journal has begin with.
const IN_JOURNAL: &str = "journal.";

/// The id that `witness` has in a journal. It depends on the contents alone.
fn journal_id(witness: &Witness) -> String {
    let json = serde_json::to_vec(witness).unwrap_or_default();
    format!("{IN_JOURNAL}{:08x}", crc32fast::hash(&json))
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct WitnessListing {
    pub(super) id: String,
    pub(super) object: Option<String>,
    pub(super) model: String,
    /// When the witness was stored, in seconds since 1970.
    pub(super) time: f64,
    /// Where the witness ends, which together with `object` tells most witnesses apart.
    #[serde(skip)]
    until: Option<Time>,
}

/// The fields of a dump that a listing needs. Parsing the rest would take many times the size of the file.
#[derive(Deserialize)]
struct DumpOutline {
    format: u32,
    /// Only a certificate has a kind.
    kind: Option<IgnoredAny>,
    model: String,
    object: Option<String>,
    until: Option<Time>,
    #[serde(rename = "operations")]
    _operations: IgnoredAny,
}

impl WitnessListing {
    fn of(id: String, witness: &Witness, time: SystemTime) -> Self {
        let (object, model) = (witness.object.clone(), witness.model.clone());
        Self { id, object, model, time: seconds(time), until: witness.until }
    }

    fn of_dump(id: String, json: &[u8], time: SystemTime) -> Option<Self> {
        let DumpOutline { format, kind, model, object, until, .. } =
            serde_json::from_str(&decode(json).ok()?).ok()?;
        let is_witness = kind.is_none() && (1..=WITNESS_FORMAT).contains(&format);
        is_witness.then(|| Self { id, object, model, time: seconds(time), until })
    }
}

fn seconds(time: SystemTime) -> f64 {
    time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs_f64()
}

/// The time and the size of a file, which change if it does.
type FileVersion = (SystemTime, u64);

pub(super) struct WitnessStore {
    dir: Option<PathBuf>,
    undumped: Arc<UndumpedWitnesses>,
    ingest: Option<Arc<Ingest>>,
    /// The files as they were last seen, by id. A file that is no witness has no listing.
    seen: Mutex<HashMap<String, (FileVersion, Option<WitnessListing>)>>,
}

impl WitnessStore {
    pub(super) fn new(
        dir: Option<PathBuf>,
        undumped: Arc<UndumpedWitnesses>,
        ingest: Option<Arc<Ingest>>,
    ) -> Self {
        Self { dir, undumped, ingest, seen: Mutex::default() }
    }

    fn in_journals(&self) -> impl Iterator<Item = (Witness, SystemTime)> {
        self.ingest.iter().flat_map(|ingest| ingest.earlier_witnesses())
    }

    /// Lists the witnesses, newest first. A folder that cannot be read counts as empty.
    pub(super) fn list(&self) -> Vec<WitnessListing> {
        let mut seen = lock(&self.seen);
        let files = self.dir.iter().flat_map(fs::read_dir).flatten().flatten();
        let look = |file: fs::DirEntry| {
            let id = file.file_name().to_str()?.strip_suffix(".json")?.to_owned();
            let metadata = file.metadata().ok()?;
            let version = (metadata.modified().ok()?, metadata.len());
            let listing = match seen.remove(&id) {
                Some((earlier, listing)) if earlier == version => listing,
                _ => self
                    .read(&id)
                    .and_then(|json| WitnessListing::of_dump(id.clone(), &json, version.0)),
            };
            Some((id, (version, listing)))
        };
        *seen = files.filter_map(look).collect();

        let mut listings: Vec<_> = seen.values().filter_map(|(_, it)| it.clone()).collect();
        listings.extend(self.undumped.all().iter().map(|(number, time, witness)| {
            WitnessListing::of(format!("{IN_MEMORY}{number}"), witness, *time)
        }));
        for (witness, time) in self.in_journals() {
            let stored = WitnessListing::of(journal_id(&witness), &witness, time);
            let is_copy = |other: &WitnessListing| {
                (&other.object, other.until) == (&stored.object, stored.until)
                    && self.get(&other.id).is_some_and(|it| journal_id(&it) == stored.id)
            };
            if !listings.iter().any(is_copy) {
                listings.push(stored);
            }
        }
        listings.sort_by(|a, b| b.time.total_cmp(&a.time).then_with(|| b.id.cmp(&a.id)));
        listings
    }

    pub(super) fn get(&self, id: &str) -> Option<Witness> {
        if id.starts_with(IN_JOURNAL) {
            return self.in_journals().map(|(witness, _)| witness).find(|it| journal_id(it) == id);
        }
        let Some(wanted) = id.strip_prefix(IN_MEMORY) else {
            return Witness::from_json(&self.read(id)?).ok();
        };
        let found = self.undumped.all().into_iter().find(|(it, ..)| it.to_string() == wanted);
        found.map(|(.., witness)| Witness::clone(&witness))
    }

    /// Only a plain file in the folder itself is read.
    fn read(&self, id: &str) -> Option<Vec<u8>> {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'-' || byte == b'_';
        let path =
            self.dir.as_ref().filter(|_| id.bytes().all(is_plain))?.join(format!("{id}.json"));
        fs::symlink_metadata(&path).ok().filter(|it| it.is_file() && it.len() <= LARGEST_DUMP)?;
        fs::read(path).ok()
    }
}
